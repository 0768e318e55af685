// Results as CSV, with a line for each number or source.

import { synthesize } from "./basis.js";
import { save } from "./dom.js";

// A spreadsheet would run the first as a formula, and turn the others into a number, a date or a
// truth value. A leading apostrophe keeps them text.
const MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*";
const NOT_TEXT = [
  /^\s*[=+\-@＝＋－＠]|^['\t\r\n]/,
  /^[\s($€£.,]*\d[\d\s.,:/%)+\-etz$€£]*([ap]m)?$/i,
  new RegExp(`^\\s*(${MONTH}[\\s./-]*\\d[\\d\\s,./-]*|\\d+[\\s./-]*${MONTH}[\\d\\s./-]*)$`, "i"),
  /^\s*(true|false|#[a-z/0]+[!?]?)\s*$/i,
];
// The most lines that common spreadsheets load.
const SHEET_LINES = 2 ** 20;
const MOST_FRAMES = 1000;

/** Texts are always quoted, since a spreadsheet may also split lines at semicolons or tabs. */
function cell(value) {
  if (value instanceof Date) return value.toISOString();
  if (typeof value !== "string") return value ?? "";
  const guard = NOT_TEXT.some((pattern) => pattern.test(value)) ? "'" : "";
  return `"${guard}${value.replaceAll('"', '""')}"`;
}

/** `entries` are { result, ...what names it }. One with nothing to list still has a line. */
export function saveResults(name, entries, matrix) {
  const records = entries.flatMap(({ result, ...identity }) => {
    const lines = result ? linesOf(result, matrix) : [];
    const about = result && { label: result.label, method: result.method, scale: result.scale };
    return (lines.length ? lines : [{}]).map((line, index) => ({
      ...identity,
      ...about,
      ...line,
      warnings: (index === 0 && result?.warnings.join(" ")) || null,
    }));
  });
  const filled = new Set();
  for (const record of records) {
    for (const key in record) if (record[key] != null && key !== "warnings") filled.add(key);
  }
  const headings = [...filled, "warnings"];
  const lines = records.map((record) => `${headings.map((key) => cell(record[key]))}\r\n`);
  // Without the byte order mark, Excel does not read UTF-8.
  save(`${name}.csv`, new Blob([`\ufeff${headings}\r\n`, lines.join("")], { type: "text/csv" }));
}

/** How many frames to put in one file, so that a spreadsheet can load it. */
export const framesInFile = (matrix) =>
  hasSamples(matrix)
    ? Math.min(Math.max(Math.floor((SHEET_LINES - 1) / matrix.columns), 1), MOST_FRAMES)
    : MOST_FRAMES;

const hasSamples = ({ basis, examples }) => basis || examples;

function linesOf(result, matrix) {
  const { sources, support, values, deviations, probabilities } = result;
  if (sources) return sources.map(sourceLine);
  if (hasSamples(matrix)) {
    const signal = result.signal ?? synthesize(result, matrix.columns, matrix.basis);
    return Array.from(signal, (value, index) => {
      return { index, name: matrix.names?.[index], value, deviation: deviations?.[index] };
    });
  }
  return support.map((index, position) => ({
    index,
    name: result.names?.[position],
    value: values[position],
    deviation: deviations?.[index],
    probability: probabilities?.[index],
  }));
}

function sourceLine({ position, deviation, strength }, rank) {
  const axes = position.length === 1 ? ["degrees"] : ["x", "y"];
  const parts = axes.flatMap((axis, at) => [
    [axis, position[at]],
    [`${axis}_deviation`, deviation[at]],
  ]);
  return { source: rank + 1, ...Object.fromEntries(parts), strength };
}
