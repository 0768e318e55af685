// Numbers and times as people read them.

export const count = (value) => value.toLocaleString("en-US");

export const percent = (share) => `${Number((100 * share).toFixed(1))}%`;

export const shortId = (id) => id.slice(0, 8);

export function number(value, digits = 3) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  const plain = size === 0 || (size >= 1e-4 && size < 1e6);
  return (plain ? String(rounded) : rounded.toExponential()).replaceAll("-", "−");
}

export function duration(seconds) {
  if (seconds === 0) return "0 s";
  if (seconds < 1) return `${number(1000 * seconds, 2)} ms`;
  if (seconds < 120) return `${number(seconds, 2)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return `${Math.round(seconds / 3600)} h`;
}

export function moment(timestamp) {
  const date = new Date(timestamp);
  const today = date.toDateString() === new Date().toDateString();
  return today ? date.toLocaleTimeString() : date.toLocaleString();
}

export function shape(matrix) {
  const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
  const parts = [`${counted(matrix.rows, "bit")} for ${counted(matrix.columns, "sample")}`];
  if (matrix.basis) parts.push(`${matrix.basis} basis`);
  if (matrix.has_thresholds) parts.push("thresholds");
  return parts.join(" · ");
}
