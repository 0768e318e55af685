// What a heat map can show of results. Each is cut into bands, which are its cells.
//
// A layer has a `name`, `bandsOf(result)`, and `marks`: [share of the way along, label].

import { shorten, ticks } from "./axes.js";
import { synthesize } from "./basis.js";
import { clamp } from "./vectors.js";

// Fewer than for a signal, since a source fills one band and must be easy to follow.
const SOURCE_BANDS = 60;
const MOST_NAMES = 24;

/** A vector as at most `most` numbers. Each is the one in its band that is farthest from `rest`. */
export function toBands(vector, most, rest = 0) {
  const bands = new Float64Array(Math.min(vector.length, most)).fill(rest);
  vector.forEach((value, index) => {
    const band = Math.floor((index * bands.length) / vector.length);
    if (Math.abs(value - rest) > Math.abs(bands[band] - rest)) bands[band] = value;
  });
  return bands;
}

/** The layers that suit a matrix, by their IDs, with at most `most` bands. The first is usual. */
export function layersOf(matrix, most) {
  const { antennas, field, basis, columns, examples } = matrix;
  if (antennas) {
    const { span } = antennas;
    return { direction: { name: "Direction", ...sourcesAlong(0, -span, span, "°", most) } };
  }
  if (field) {
    const [x0, y0, x1, y1] = field.area;
    return {
      x: { name: "x of the sources", ...sourcesAlong(0, x0, x1, "", most) },
      y: { name: "y of the sources", ...sourcesAlong(1, y0, y1, "", most) },
    };
  }
  const marks = indexMarks(matrix);
  // A result that is not dense has no signal, but the support and its values give it.
  const signal = {
    name: "Signal",
    marks,
    bandsOf(result) {
      const samples = result.signal ?? synthesize(result, columns, basis);
      const mean = samples.reduce((sum, value) => sum + value, 0) / columns;
      return toBands(samples, most, examples ? mean : 0);
    },
  };
  if (!basis || examples) return { signal };
  const bandsOf = (result) => toBands(synthesize(result, columns, null), most);
  return { signal, coefficients: { name: "Coefficients", marks, bandsOf } };
}

function indexMarks({ columns, names }) {
  const step = names && columns <= MOST_NAMES ? 1 : Math.max(columns / 8, 1);
  const label = (index) => shorten(names?.[index] ?? String(index));
  return ticks(0, columns - 1, step).map(([index]) => [(index + 0.5) / columns, label(index)]);
}

/** The strength of the sources by one number of their position. */
function sourcesAlong(axis, low, high, unit, most) {
  const share = (value) => (value - low) / (high - low);
  const length = Math.min(most, SOURCE_BANDS);
  return {
    marks: ticks(low, high, (high - low) / 9).map(([at, label]) => [share(at), label + unit]),
    bandsOf({ sources }) {
      const bands = new Float64Array(length);
      for (const { position, strength } of sources) {
        const band = clamp(Math.floor(share(position[axis]) * length), 0, length - 1);
        bands[band] = Math.max(bands[band], strength);
      }
      return bands;
    },
  };
}
