// Sources on a polar plot or a map. Error bars reach two deviations to either side.

import { blankPlot, circle, labelWidth, multiples, tenths, text, ticks } from "./axes.js";
import { svg } from "./dom.js";
import * as format from "./format.js";
import { clamp, extent, peak } from "./vectors.js";

const DEGREE_STEPS = [0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 45, 90];
const MAP_HEIGHT = 420;

/** Each source is a ray as long as it is strong. The y axis points up, and x to the right. */
export function polarPlot(width, { span }, sources, truth) {
  const edge = (span * Math.PI) / 180;
  const across = span < 90 ? Math.sin(edge) : 1;
  const radius = Math.min(span > 90 ? 170 : 260, (width / 2 - 40) / across);
  const middle = radius + 30;
  const height = Math.ceil(middle + (span > 90 ? 30 - radius * Math.cos(edge) : 12));
  const label = `Polar plot of the directions${truth ? " against the truth" : ""}`;
  const plot = blankPlot(width, height, label);
  const at = (degrees, share) => {
    const angle = (degrees * Math.PI) / 180;
    const [x, y] = [Math.sin(angle), -Math.cos(angle)].map((part) => part * share * radius);
    return [tenths(width / 2 + x), tenths(middle + y)];
  };
  const ray = (degrees, share) => `M${at(0, 0)}L${at(degrees, share)}`;
  // In two halves, since one SVG arc cannot close a circle.
  const arc = (from, to, share) => {
    const turn = (end) => `A${share * radius} ${share * radius} 0 0 1 ${at(end, share)}`;
    return `${at(from, share)}${turn((from + to) / 2)}${turn(to)}`;
  };
  const path = (name, d) => plot.append(svg("path", { class: name, d }));

  const step = DEGREE_STEPS.find((degrees) => (degrees * Math.PI * radius) / 180 >= 48);
  for (const degrees of multiples(-span, span, step).filter((value) => value > -180)) {
    const [x, y] = at(degrees, 1 + 20 / radius);
    path("grid", ray(degrees, 1));
    plot.append(text(`${format.toStep(degrees, step)}°`, x, y + 4));
  }
  path("grid", `M${arc(-span, span, 0.5)}`);
  path("zero", `M${arc(-span, span, 1)}${span < 180 ? `L${at(0, 0)}Z` : ""}`);

  const strongest = peak([...sources, ...(truth ?? [])].map(({ strength }) => strength)) || 1;
  const limit = span < 180 ? span : Infinity;
  for (const { position, deviation } of sources) {
    const reach = Math.min(2 * deviation[0], 180);
    const [from, to] = [-reach, reach].map((side) => clamp(position[0] + side, -limit, limit));
    path("band", `M${at(0, 0)}L${arc(from, to, 1)}Z`);
  }
  const draw = (some, stemClass, name, size) => {
    const ends = some.map(({ position, strength }) => [position[0], (0.92 * strength) / strongest]);
    const head = (end) => circle(...at(...end), size, `${name}: ${format.number(end[0], 4)}°`);
    path(stemClass, ends.map((end) => ray(...end)).join(""));
    plot.append(svg("g", { class: name }, ...ends.map(head)));
  };
  if (truth) draw(truth, "true-stem", "truth", 7);
  draw(sources, "stem", "estimate", 3.5);
  return plot;
}

/** The area and the sensors, to one scale. The optional `signs` are each sensor's bit. */
export function mapPlot(width, { positions, area }, sources, truth, signs) {
  const [[x0, x1], [y0, y1]] = [0, 1].map((axis) =>
    extent([area[axis], area[axis + 2], ...positions.map((place) => place[axis])]),
  );
  const margin = labelWidth(ticks(y0, y1, (y1 - y0) / 10)) + 6;
  const scale = Math.min((width - margin - 16) / (x1 - x0), MAP_HEIGHT / (y1 - y0));
  const left = Math.max(margin, (width - scale * (x1 - x0)) / 2);
  const x = (value) => tenths(left + scale * (clamp(value, x0, x1) - x0));
  const y = (value) => tenths(12 + scale * (y1 - clamp(value, y0, y1)));
  const label = `Map of the sources${truth ? " against the truth" : ""}`;
  const plot = blankPlot(width, Math.ceil(y(y0) + 24), label);
  const path = (name, d) => plot.append(svg("path", { class: name, d }));

  path("area", `M${x(area[0])} ${y(area[1])}H${x(area[2])}V${y(area[3])}H${x(area[0])}Z`);
  const room = Math.max(labelWidth(ticks(x0, x1, (x1 - x0) / 10)), 40) / scale;
  for (const [value, words] of ticks(x0, x1, room)) plot.append(text(words, x(value), y(y0) + 19));
  for (const [value, words] of ticks(y0, y1, 40 / scale)) {
    plot.append(text(words, left - 8, y(value) + 4, "end"));
  }

  // A round cap makes a dot of a line with no length, so thousands of sensors are one element.
  const size = clamp((0.3 * Math.max(x(x1) - left, y(y0))) / Math.sqrt(positions.length), 2, 6);
  const state = (row) => (!signs || signs[row] < 0 ? "quiet" : signs[row] ? "fired" : "lost");
  for (const name of ["lost", "quiet", "fired"]) {
    const dots = positions.map(([a, b], row) => (state(row) === name ? `M${x(a)} ${y(b)}h0` : ""));
    const stroke = { "stroke-width": name === "fired" ? 1.3 * size : 0.8 * size };
    plot.append(svg("path", { class: `sensors ${name}`, d: dots.join(""), ...stroke }));
  }

  const heads = (some, name, radius) => {
    const head = ({ position: [a, b] }) =>
      circle(x(a), y(b), radius, `${name}: ${format.place([a, b], 0.1 / scale)}`);
    plot.append(svg("g", { class: name }, ...some.map(head)));
  };
  if (truth) heads(truth, "truth", 8);
  for (const { position: [a, b], deviation: [da, db] } of sources) {
    path("stem", `M${x(a - 2 * da)} ${y(b)}H${x(a + 2 * da)}`);
    path("stem", `M${x(a)} ${y(b - 2 * db)}V${y(b + 2 * db)}`);
  }
  heads(sources, "estimate", 3.5);
  sources.forEach(({ position: [a, b] }, rank) => {
    plot.append(svg("g", { class: "rank" }, text(String(rank + 1), x(a) + 9, y(b) - 8, "start")));
  });
  return plot;
}
