// The color scale of a heat map, which a few wild results cannot stretch.

import * as format from "./format.js";
import { clamp, extent, median, peak } from "./vectors.js";

// A result sets no end of the scale if it reaches this many times farther than the median one.
const OUTLIER = 3;

/**
 * `columns` are { bands, warned }. Gives `shade(value)`, from -1 to 1, the class of the legend's
 * `ramp`, and the labels of its ends. The middle is zero, unless the values vary about a baseline.
 */
export function colorScale(columns) {
  const filled = columns.filter(({ bands }) => peak(bands) > 0);
  const trusted = filled.filter(({ warned }) => !warned);
  const extents = (trusted.length ? trusted : filled).map(({ bands }) => extent(bands));
  const middle = median(extents.map(([least, most]) => (least + most) / 2));
  const offZero = extents.filter(([least, most]) => least > 0 || most < 0);
  const baseline = offZero.length > extents.length / 2 ? middle : 0;
  const reach = (ends) => peak(ends.map((value) => value - baseline));
  const usual = median(extents.map(reach).filter(Boolean)) ?? 0;
  const kept = extents.filter((ends) => reach(ends) <= OUTLIER * usual).flat();

  let [low, high] = baseline ? extent(kept) : [-peak(kept), peak(kept)];
  if (low === high) [low, high] = [low - 1, high + 1];
  const [least, most] = extent(columns.flatMap(({ bands }) => extent(bands)));
  const label = (value) => format.toStep(value, (high - low) / 20);
  const isPositive = !baseline && least >= 0;
  return {
    ramp: isPositive ? "ramp half" : "ramp",
    low: isPositive ? "0" : `${least < low ? "≤ " : ""}${label(low)}`,
    high: `${most > high ? "≥ " : ""}${label(high)}`,
    shade: (value) => clamp((2 * value - low - high) / (high - low), -1, 1),
  };
}
