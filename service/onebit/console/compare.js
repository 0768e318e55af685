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

/** One { source, truth, verdict } for each source, then for each missed one. Nearest pair first. */
export function sourceRows(sources, truth) {
  if (!truth) return sources.map((source) => ({ source }));
  const pairs = sources.flatMap((source) =>
    truth.sources.map((actual) => [distance(source.position, actual.position), source, actual]),
  );
  const [partners, missed] = [new Map(), new Set(truth.sources)];
  for (const [gap, source, actual] of pairs.sort(([a], [b]) => a - b)) {
    if (gap <= truth.tolerance && !partners.has(source) && missed.delete(actual)) {
      partners.set(source, actual);
    }
  }
  const row = (source) => {
    const partner = partners.get(source);
    return { source, truth: partner, verdict: partner ? "found" : "false alarm" };
  };
  return [...sources.map(row), ...[...missed].map((each) => ({ truth: each, verdict: "missed" }))];
}

/** Between places, or the shorter way round between directions. */
function distance(a, b) {
  const gap = norm(a.map((value, axis) => value - b[axis]));
  return a.length === 1 ? Math.min(gap, 360 - gap) : gap;
}

/** The bases are orthonormal, so the coefficients give the signal's own ratio. */
export function snrDecibels(rows) {
  const error = norm(rows.map((row) => row.estimate - row.truth));
  return 20 * Math.log10(norm(rows.map((row) => row.truth)) / error);
}
