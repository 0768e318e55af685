// Numbers and times as people read them.

export const count = (value) => value.toLocaleString("en-US");

export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export const percent = (share) => `${Number((100 * share).toFixed(1))}%`;

export const shortId = (id) => id.slice(0, 8);

export function number(value, digits = 3) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  const plain = size === 0 || (size >= 1e-4 && size < 10 ** Math.max(digits, 6));
  return (plain ? String(rounded) : rounded.toExponential()).replaceAll("-", "−");
}

/** With the digits that tell it from a value `step` away. */
export function toStep(value, step) {
  const power = (size) => Math.floor(Math.log10(Math.abs(size)) + 1e-9);
  if (Math.abs(value) < step / 2 || !value) return "0";
  return number(value, Math.min(Math.max(power(value) + 1 - Math.min(power(step), 0), 1), 15));
}

export const within = (value, reach) =>
  reach ? `${toStep(value, reach / 10)} ± ${number(reach, 2)}` : number(value, 6);

export const place = (position, step) => position.map((value) => toStep(value, step)).join(", ");

export function duration(seconds) {
  if (seconds === 0) return "0 s";
  if (seconds < 1) return `${number(1000 * seconds, 2)} ms`;
  if (seconds < 120) return `${number(seconds, 2)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172_800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86_400)} days`;
}

export function moment(timestamp) {
  const date = new Date(timestamp);
  const today = date.toDateString() === new Date().toDateString();
  return today ? date.toLocaleTimeString() : date.toLocaleString();
}

export const day = (timestamp) =>
  new Date(timestamp).toLocaleDateString([], { month: "short", day: "numeric" });

export const clock = (timestamp, withSeconds) =>
  new Date(timestamp).toLocaleTimeString([], { timeStyle: withSeconds ? "medium" : "short" });

export function shape(matrix) {
  const { antennas, field } = matrix;
  const bits = counted(matrix.rows, "bit");
  if (antennas) {
    const { positions, snapshots, span } = antennas;
    const size = [counted(positions.length, "antenna"), counted(snapshots, "snapshot"), bits];
    return [...size, `directions within ±${number(span)}°`].join(" · ");
  }
  if (field) {
    const [x0, y0, x1, y1] = field.area;
    const area = `${number(x1 - x0)} × ${number(y1 - y0)}`;
    return `A field of ${counted(matrix.rows, "sensor")} · sources in an area of ${area}`;
  }
  const parts = [
    `${bits} for ${counted(matrix.columns, matrix.names ? "named column" : "sample")}`,
    matrix.basis && `${matrix.basis} basis`,
    matrix.examples && counted(matrix.examples, "example"),
    matrix.nonnegative && "nonnegative",
    matrix.has_thresholds && "thresholds",
  ];
  return parts.filter(Boolean).join(" · ");
}
