// An estimate beside the truth, where there is one.

import { norm } from "./vectors.js";

/** Signs alone carry no amplitude, so a unit-norm estimate is judged against a unit-norm truth. */
export function onScaleOf(result, truth) {
  const size = result.scale === "unit" ? norm(truth.values) : 1;
  return { support: truth.support, values: truth.values.map((value) => value / size) };
}

/** One { index, estimate, truth, verdict } for each index in either support, in order. */
export function supportRows(result, truth) {
  const byIndex = ({ support, values }) => new Map(support.map((index, i) => [index, values[i]]));
  const estimated = byIndex(result);
  const actual = truth ? byIndex(truth) : new Map();
  const indices = [...new Set([...estimated.keys(), ...actual.keys()])].sort((a, b) => a - b);
  return indices.map((index) => ({
    index,
    estimate: estimated.get(index) ?? 0,
    truth: actual.get(index) ?? 0,
    verdict: !actual.has(index) ? "false alarm" : estimated.has(index) ? "found" : "missed",
  }));
}

/** The bases are orthonormal, so the coefficients give the signal's own ratio. */
export function snrDecibels(rows) {
  const error = norm(rows.map((row) => row.estimate - row.truth));
  return 20 * Math.log10(norm(rows.map((row) => row.truth)) / error);
}
