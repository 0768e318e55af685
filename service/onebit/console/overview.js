// Many results at a glance: a line for each, in cells that are wide enough to see.

import { blankPlot, tenths, text, textWidth } from "./axes.js";
import { svg } from "./dom.js";
import { layersOf } from "./layers.js";
import { colorScale } from "./scale.js";

const [CELL_WIDTH, LINE_HEIGHT] = [7, 14];
const [LEFT, RIGHT] = [46, 8];
const MOST_LINES = 25;

/** A figure of the results around the `chosen` one. A click on a line calls `onPick(index)`. */
export function overviewFigure(width, results, matrix, chosen, onPick) {
  const across = width - LEFT - RIGHT;
  const [layer] = Object.values(layersOf(matrix, Math.floor(across / CELL_WIDTH)));
  const first = chosen - (chosen % MOST_LINES);
  const lines = results.slice(first, first + MOST_LINES).map((result) => ({
    bands: layer.bandsOf(result),
    warned: result.warnings.length > 0,
  }));
  const scale = colorScale(lines);
  const [height, bottom] = [LINE_HEIGHT - 2, lines.length * LINE_HEIGHT + 6];
  const plot = blankPlot(width, bottom + 20, "Heat map of the measurements");
  lines.forEach(({ bands, warned }, place) => {
    const [index, y, cell] = [first + place, 6 + place * LINE_HEIGHT, across / bands.length];
    const box = (name, x, size, opacity = 1) =>
      svg("rect", { class: name, x: tenths(x), y, width: tenths(size), height, opacity });
    const line = svg("g", { class: index === chosen ? "line chosen" : "line" });
    line.append(box("track", LEFT, across), text(String(index), LEFT - 12, y + 10, "end"));
    if (warned) line.append(box("warned", LEFT - 8, 5));
    bands.forEach((value, band) => {
      const shade = scale.shade(value);
      const name = shade > 0 ? "positive" : "negative";
      if (shade) line.append(box(name, LEFT + band * cell, cell, Math.abs(shade)));
    });
    line.addEventListener("click", () => onPick(index));
    plot.append(line);
  });
  let free = 0;
  for (const [share, words] of layer.marks) {
    const [x, half] = [LEFT + share * across, textWidth(words) / 2];
    if (x - half < free || x + half > width + RIGHT) continue;
    plot.append(text(words, x, bottom + 14));
    free = x + half + 8;
  }
  return {
    caption: `${layer.name} in measurements ${first} to ${first + lines.length - 1}`,
    keys: {
      [scale.ramp]: `${scale.low} to ${scale.high}`,
      warned: lines.some(({ warned }) => warned) && "Warning",
    },
    plot,
  };
}
