// What to show of each kind of result: { facts, table, figures }. A falsy part is left out.
//
// A table has a `name`, `rows`, and `columns` from each heading to a row's cell. `figures(width)`
// gives a list of { caption, keys, plot }, whose keys go from a swatch's class to its meaning.

import { synthesize } from "./basis.js";
import { signsOf } from "./bits.js";
import { onScaleOf, snrDecibels, sourceRows, supportRows } from "./compare.js";
import { html, setPill } from "./dom.js";
import * as format from "./format.js";
import { probabilityPlot, stemPlot, tracePlot } from "./plots.js";
import { mapPlot, polarPlot } from "./source-plots.js";
import { norm } from "./vectors.js";

const MOST_ROWS = 200;
const UNITS = { unit: "unit norm", absolute: "real units" };
const BAND = "±2 deviations";

/** `truth` and `measurement` are optional. */
export function reportOf(result, matrix, truth, measurement) {
  if (result.sources) return sourcesReport(result, matrix, truth, measurement);
  // A job may outlive its matrix. Only an answer from examples has deviations alone.
  const isDense = matrix.examples || (result.deviations && !result.probabilities);
  if (isDense) return denseReport(result, matrix, truth);
  return sparseReport(result, matrix, truth && onScaleOf(result, truth));
}

function sparseReport(result, matrix, truth) {
  const { columns: length, basis } = matrix;
  const { probabilities } = result;
  const rows = supportRows(result, truth);
  const size = (row) => Math.max(Math.abs(row.estimate), Math.abs(row.truth));
  const largest = [...rows].sort((a, b) => size(b) - size(a));
  const names = namesOf(result, matrix, largest.map((row) => row.index));
  const snr = truth && snrDecibels(rows);
  const band = bandOf(result);
  const signal = (sparse) => sparse && synthesize(sparse, length, basis);
  const estimate = basis && (result.signal ?? signal(result));
  const what = basis ? `in the ${basis} basis` : `by ${names ? "name" : "index"}`;
  return {
    facts: truth
      ? { ...tally(rows), SNR: snr > 200 ? "exact" : `${format.number(snr)} dB` }
      : { Support: format.count(rows.length) },
    table: {
      name: "Support",
      rows: largest.slice(0, MOST_ROWS).sort((a, b) => (names ? 0 : a.index - b.index)),
      note:
        rows.length > MOST_ROWS &&
        `The table has the ${MOST_ROWS} largest of ${format.count(rows.length)}.`,
      columns: {
        [names ? "Name" : "Index"]: (row) => names?.get(row.index) ?? String(row.index),
        Estimate: (row) => format.number(row.estimate),
        Truth: truth && ((row) => format.number(row.truth)),
        Probability: probabilities && ((row) => format.percent(probabilities[row.index])),
        Verdict: truth && verdict,
      },
    },
    figures: (width) => [
      {
        caption: `Coefficients ${what}, ${UNITS[result.scale]}`,
        // Deviations are those of samples, which a basis's coefficients are not.
        keys: { dot: truth && "Estimate", band: !basis && band && BAND, ring: truth && "Truth" },
        plot: stemPlot({ width, length, names }, result, truth, basis ? null : band),
      },
      probabilities && {
        caption: "Probability of being nonzero",
        plot: probabilityPlot({ width, length, names }, probabilities),
      },
      basis && {
        caption: "Signal by sample",
        keys: traceKeys(truth, band),
        plot: tracePlot({ width, length }, 190, estimate, signal(truth), band),
      },
    ],
  };
}

function denseReport(result, matrix, truth) {
  const length = matrix.columns;
  const signal = result.signal ?? synthesize(result, length, null);
  const names = namesOf(result, matrix, [...signal.keys()]);
  const band = bandOf(result);
  const rms = (values) => format.number(norm(values) / Math.sqrt(length));
  const errors = truth?.signal.map((value, index) => Math.abs(value - signal[index]));
  const covered = band && errors?.filter((error, index) => error <= 2 * result.deviations[index]);
  return {
    facts: {
      "RMS error": errors && rms(errors),
      "RMS deviation": band && rms(result.deviations),
      "In the band": covered && format.percent(covered.length / length),
    },
    figures: (width) => [
      {
        caption: `Signal by ${names ? "name" : "sample"}, ${UNITS[result.scale]}`,
        keys: traceKeys(truth, band),
        plot: tracePlot({ width, length, names }, 280, signal, truth?.signal, band),
      },
    ],
  };
}

function sourcesReport({ sources }, { antennas, field }, truth, measurement) {
  const rows = sourceRows(sources, truth);
  const isDirection = (rows[0]?.source ?? rows[0]?.truth)?.position.length === 1;
  const signs = field && measurement && signsOf(measurement, field.positions.length);
  const cell = (show) => (row) => (row.source ? show(row.source) : "");
  const along = (axis) =>
    cell(({ position, deviation }) => format.within(position[axis], 2 * deviation[axis]));
  const keys = { dot: "Estimate", [field ? "line" : "band"]: BAND, ring: truth && "Truth" };
  return {
    facts: truth ? tally(rows) : { Sources: format.count(sources.length) },
    table: rows.length > 0 && {
      name: "Table of sources",
      rows,
      note: "Strongest first. ± is two deviations, provided that the number of sources is right.",
      columns: {
        "#": cell((source) => String(sources.indexOf(source) + 1)),
        ...(isDirection ? { Degrees: along(0) } : { x: along(0), y: along(1) }),
        Strength: cell(({ strength }) => format.number(strength)),
        Truth:
          truth &&
          ((row) => (row.truth ? format.place(row.truth.position, truth.tolerance / 100) : "")),
        Verdict: truth && verdict,
      },
    },
    figures: (width) => [
      antennas && {
        caption: "Degrees from the y axis toward x. Longer is stronger.",
        keys,
        plot: polarPlot(width, antennas, sources, truth?.sources),
      },
      field && {
        caption: "The area, with y upward",
        keys: {
          ...keys,
          fired: signs && "Fired",
          quiet: signs ? "Quiet" : "Sensor",
          lost: signs?.includes(0) && "Lost",
        },
        plot: mapPlot(width, field, sources, truth?.sources, signs),
      },
    ],
  };
}

/** A Map from those indices to their names, if the columns have any. */
function namesOf({ support, names }, matrix, indices) {
  if (matrix.names) return new Map(indices.map((index) => [index, matrix.names[index]]));
  return names && new Map(support.map((index, position) => [index, names[position]]));
}

const bandOf = ({ signal, deviations }) =>
  deviations && [-2, 2].map((side) => signal.map((value, i) => value + side * deviations[i]));

const traceKeys = (truth, band) => ({
  line: (truth || band) && "Estimate",
  band: band && BAND,
  dashes: truth && "Truth",
});

const verdict = (row) => setPill(html("span", { class: "pill" }), row.verdict);

function tally(rows) {
  const total = (name) => rows.filter((row) => row.verdict === name).length;
  return {
    Found: `${total("found")} of ${total("found") + total("missed")}`,
    "False alarms": format.count(total("false alarm")),
  };
}
