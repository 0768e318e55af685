// What the plots share: round ticks, and the frame of a plot over indices.

import { svg } from "./dom.js";
import * as format from "./format.js";
import { clamp, extent } from "./vectors.js";

const MARGIN = { left: 46, right: 8, top: 12, bottom: 22 };
// A generous mean, in pixels. Text cannot be measured before it is on the page.
const LETTER_WIDTH = 7;
const MOST_LETTERS = 14;

export const tenths = (value) => Math.round(10 * value) / 10;

export const blankPlot = (width, height, label) =>
  svg("svg", { class: "plot", width, height, role: "img", "aria-label": label });

export const text = (content, x, y, anchor = "middle") =>
  svg("text", { x: tenths(x), y: tenths(y), "text-anchor": anchor }, content);

/** A mark that says `title` under the pointer. */
export const circle = (cx, cy, r, title) => svg("circle", { cx, cy, r }, svg("title", {}, title));

/** Round ends around the values, so that the axis holds still between frames. */
export function range(values) {
  const [low, high] = extent(values);
  if (high === low) return [low - 1, high + 1];
  const step = roundStep((high - low) / 6);
  return [step * Math.floor(low / step), step * Math.ceil(high / step)];
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((multiple) => multiple * power >= least * 0.999);
}

export function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => (first + index) * step);
}

/** Round values at least `least` apart, each as [value, label]. */
export function ticks(low, high, least) {
  const step = roundStep(least);
  return multiples(low, high, step).map((value) => [value, format.toStep(value, step)]);
}

/** The pixels that the longest of those labels takes, with a gap. */
export const labelWidth = (marks) => 8 + Math.max(0, ...marks.map(([, label]) => textWidth(label)));

export const textWidth = (words) => LETTER_WIDTH * [...words].length;

export function shorten(name) {
  const letters = [...name];
  return letters.length > MOST_LETTERS ? `${letters.slice(0, MOST_LETTERS - 1).join("")}…` : name;
}

/** `names` maps indices to what stands in place of their numbers. Earlier ones get room first. */
export function indexAxes({ width, length, names }, height, [low, high], label) {
  const [top, bottom] = [MARGIN.top, height - MARGIN.bottom];
  const levels = ticks(low, high, ((high - low) * 25) / (bottom - top));
  const [left, right] = [Math.max(MARGIN.left, labelWidth(levels) - 6), width - MARGIN.right];
  const x = (index) => tenths(left + 8 + ((right - left - 16) * (index + 0.5)) / length);
  const y = (value) => tenths(bottom - (bottom - top) * ((value - low) / (high - low)));
  const plot = blankPlot(width, height, label);

  for (const [value, words] of levels) {
    const d = `M${left} ${y(value)}H${right}`;
    plot.append(svg("path", { class: value ? "grid" : "zero", d }));
    plot.append(text(words, left - 6, y(value) + 4, "end"));
  }
  const marks = names
    ? namesThatFit(names, x, width)
    : ticks(0, length - 1, Math.max((length * 55) / width, 1)).map(([i]) => [x(i), String(i)]);
  plot.append(...marks.map(([at, words]) => text(words, at, height - 3)));
  return { plot, x, y };
}

function namesThatFit(names, x, width) {
  const placed = [];
  for (const [index, name] of names) {
    const words = shorten(name);
    const half = textWidth(words) / 2;
    const at = clamp(x(index), half, width - half);
    const isClear = ([other, , itsHalf]) => Math.abs(at - other) > half + itsHalf + 8;
    if (placed.every(isClear)) placed.push([at, words, half]);
  }
  return placed;
}
