// SVG plots over indices. Their `frame` is { width, length, names }: see `indexAxes`.

import { circle, indexAxes, range } from "./axes.js";
import { svg } from "./dom.js";
import * as format from "./format.js";
import { clamp, extent } from "./vectors.js";

// With more stems than this, their heads would hide each other.
const MOST_HEADS = 400;
// The pixels that a sample needs for a dot of its own on a curve.
const DOT_ROOM = 10;

/** `estimate` and the optional `truth` are { support, values }. `band` is [lows, highs] or null. */
export function stemPlot(frame, estimate, truth, band) {
  const limits = range([0, ...estimate.values, ...(truth?.values ?? []), ...(band?.flat() ?? [])]);
  const label = `Stem plot of the estimate${truth ? " against the truth" : ""}`;
  const { plot, x, y } = indexAxes(frame, frame.width < 500 ? 220 : 250, limits, label);
  const draw = ({ support, values }, stemClass, name, radius) => {
    const stems = support.map((index, i) => `M${x(index)} ${y(0)}V${y(values[i])}`);
    const heads = support.length > MOST_HEADS ? [] : support;
    const circles = heads.map((index, i) => {
      const title = `${name} at ${frame.names?.get(index) ?? index}: ${format.number(values[i])}`;
      return circle(x(index), y(values[i]), radius, title);
    });
    plot.append(svg("path", { class: stemClass, d: stems.join("") }));
    plot.append(svg("g", { class: name }, ...circles));
  };
  if (band) plot.append(bandShape(frame, band, x, y, 0.5));
  if (truth) draw(truth, "true-stem", "truth", 7);
  draw(estimate, "stem", "estimate", 3.5);
  return plot;
}

export function probabilityPlot(frame, probabilities) {
  const label = "The probability that each coefficient is nonzero";
  const { plot, x, y } = indexAxes(frame, 76, [0, 1], label);
  const bars = probabilities.map((p, index) => (p > 0.002 ? `M${x(index)} ${y(0)}V${y(p)}` : ""));
  const thickness = clamp(0.8 * (x(1) - x(0)), 2, 10);
  plot.append(svg("path", { class: "bars", d: bars.join(""), "stroke-width": thickness }));
  return plot;
}

/** Zero need not be in view: a real signal may vary little about a large baseline. */
export function tracePlot(frame, height, estimate, truth, band) {
  const label = `The estimated signal${truth ? " against the true one" : ""}`;
  const limits = range([...estimate, ...(truth ?? []), ...(band?.flat() ?? [])]);
  const { plot, x, y } = indexAxes(frame, height, limits, label);
  const curve = (signal, name) => {
    const points = Array.from(signal, (value, index) => `${x(index)} ${y(value)}`);
    plot.append(svg("path", { class: name, d: `M${points.join("L")}` }));
  };
  const dot = (value, index) => {
    const amount = band ? format.within(value, band[1][index] - value) : format.number(value, 5);
    return circle(x(index), y(value), 3, `${frame.names?.get(index) ?? index}: ${amount}`);
  };
  if (band) plot.append(bandShape(frame, band, x, y, frame.length > 1 ? 0 : 0.5));
  curve(estimate, "curve");
  if (truth) curve(truth, "true-curve");
  if (frame.length * DOT_ROOM <= frame.width) {
    plot.append(svg("g", { class: "estimate" }, ...Array.from(estimate, dot)));
  }
  return plot;
}

/** A sample holds its level for `reach` to either side. Those in one pixel share the widest. */
function bandShape({ width, length }, [lows, highs], x, y, reach) {
  const step = Math.ceil(length / width);
  const [upper, lower] = [[], []];
  for (let start = 0; start < length; start += step) {
    const end = Math.min(start + step, length);
    const [[low], [, high]] = [lows, highs].map((edge) => extent(edge.slice(start, end)));
    for (const at of [x(start - reach), x(end - 1 + reach)]) {
      upper.push(`${at} ${y(high)}`);
      lower.push(`${at} ${y(low)}`);
    }
  }
  return svg("path", { class: "band", d: `M${[...upper, ...lower.reverse()].join("L")}Z` });
}
