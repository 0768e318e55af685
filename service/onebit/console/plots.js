// SVG plots over the indices 0 to length − 1. Each is drawn for a width in pixels.

import { svg } from "./dom.js";
import * as format from "./format.js";
import { peak } from "./vectors.js";

const MARGIN = { left: 46, right: 8, top: 12, bottom: 22 };
// With more stems than this, their heads would hide each other.
const MOST_HEADS = 400;

/** `estimate` and the optional `truth` are { support, values }. */
export function stemPlot(width, length, estimate, truth) {
  const values = [...estimate.values, ...(truth?.values ?? [])];
  const label = `Stem plot of the estimate${truth ? " against the truth" : ""}`;
  const { plot, x, y } = axes(width, width < 500 ? 220 : 250, length, range(values), label);
  const draw = ({ support, values }, stemClass, name, radius) => {
    const stems = support.map((index, i) => `M${x(index)} ${y(0)}V${y(values[i])}`);
    const heads = support.length > MOST_HEADS ? [] : support;
    const circles = heads.map((index, i) => {
      const title = svg("title", {}, `${name} at ${index}: ${format.number(values[i])}`);
      return svg("circle", { cx: x(index), cy: y(values[i]), r: radius }, title);
    });
    plot.append(svg("path", { class: stemClass, d: stems.join("") }));
    plot.append(svg("g", { class: name }, ...circles));
  };
  if (truth) draw(truth, "true-stem", "truth", 7);
  draw(estimate, "stem", "estimate", 3.5);
  return plot;
}

export function probabilityPlot(width, probabilities) {
  const label = "The probability that each coefficient is nonzero";
  const { plot, x, y } = axes(width, 76, probabilities.length, [0, 1], label);
  const bars = probabilities.map((p, index) => (p > 0.002 ? `M${x(index)} ${y(0)}V${y(p)}` : ""));
  const thickness = Math.min(Math.max(0.8 * (x(1) - x(0)), 2), 10);
  plot.append(svg("path", { class: "bars", d: bars.join(""), "stroke-width": thickness }));
  return plot;
}

export function tracePlot(width, estimate, truth) {
  const label = `The estimated signal${truth ? " against the true one" : ""}`;
  const limits = range([...estimate, ...(truth ?? [])]);
  const { plot, x, y } = axes(width, 190, estimate.length, limits, label);
  const curve = (signal, name) => {
    const points = Array.from(signal, (value, index) => `${x(index)} ${y(value)}`);
    plot.append(svg("path", { class: name, d: `M${points.join("L")}` }));
  };
  curve(estimate, "curve");
  if (truth) curve(truth, "true-curve");
  return plot;
}

/** Zero is always in view, and the ends are round, so the axis holds still between frames. */
function range(values) {
  const high = peak(values.filter((value) => value > 0));
  const low = -peak(values.filter((value) => value < 0));
  if (high === low) return [-1, 1];
  const step = roundStep((high - low) / 6);
  return [step * Math.floor(low / step), step * Math.ceil(high / step)];
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((multiple) => multiple * power >= least * 0.999);
}

function ticks(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => (first + index) * step);
}

function axes(width, height, length, [low, high], label) {
  const [left, right] = [MARGIN.left, width - MARGIN.right];
  const [top, bottom] = [MARGIN.top, height - MARGIN.bottom];
  const tenths = (value) => Math.round(10 * value) / 10;
  const x = (index) => tenths(left + 8 + ((right - left - 16) * (index + 0.5)) / length);
  const y = (value) => tenths(bottom - (bottom - top) * ((value - low) / (high - low)));
  const plot = svg("svg", { class: "plot", width, height, role: "img", "aria-label": label });
  const text = (content, atX, atY, anchor) =>
    plot.append(svg("text", { x: atX, y: atY, "text-anchor": anchor }, content));

  for (const value of ticks(low, high, roundStep(((high - low) * 25) / (bottom - top)))) {
    const d = `M${left} ${y(value)}H${right}`;
    plot.append(svg("path", { class: value ? "grid" : "zero", d }));
    text(format.number(value), left - 6, y(value) + 4, "end");
  }
  for (const index of ticks(0, length - 1, roundStep(Math.max((length * 55) / width, 1)))) {
    text(String(index), x(index), height - 3, "middle");
  }
  return { plot, x, y };
}
