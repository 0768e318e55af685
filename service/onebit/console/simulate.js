// Playing the sensors: a random signal, measured with the stored matrix.

import { Problem, call } from "./api.js";
import { synthesize } from "./basis.js";
import { base64 } from "./bits.js";
import * as format from "./format.js";
import { hadamardProduct } from "./hadamard.js";
import { readNpy } from "./npy.js";
import { pastedLines } from "./numbers.js";
import { generator, sample } from "./random.js";
import { directionScene, fieldScene } from "./scenes.js";
import { norm } from "./vectors.js";

// Few enough that random bits seldom contradict each other, and so are not taken for flips.
const RANDOM_BITS = 4;

let downloaded = {};

/**
 * The truth and its measurement. `flipped` and `lost` are percentages. `solve(measurement)` gives
 * the service's result.
 */
export async function simulate(matrix, fields, solve, signal) {
  const random = generator(fields.seed);
  const { bits, truth } = await scene(matrix, fields, random, solve, signal);
  const { rows } = matrix;
  const share = (percent) => sample(rows, Math.round((rows * percent) / 100), random);
  for (const row of share(fields.flipped)) bits[row] = !bits[row];
  const missing = share(fields.lost);
  const measurement = { packed: pack(bits), missing: missing.length ? missing : undefined };
  return { truth, measurement };
}

async function scene(matrix, { nonzeros, sources, samples }, random, solve, signal) {
  if (matrix.antennas) return directionScene(matrix.antennas, sources, random);
  if (matrix.field) return fieldScene(matrix.field, sources, random);
  const sensors = await download(matrix, signal);
  if (!matrix.examples) return sparseScene(matrix, sensors, nonzeros, random);
  const truth = samples ? pasted(matrix, samples) : await likeExamples(matrix, random, solve);
  return { bits: compare(sensors.product(truth.signal), sensors.thresholds), truth };
}

function sparseScene({ columns, basis, nonnegative }, { product, thresholds }, nonzeros, random) {
  if (nonzeros > columns) {
    throw new Problem(`The matrix has ${columns} columns, so ask for no more nonzeros than that.`, {
      field: "nonzeros",
    });
  }
  // Real signals keep to a basis's coarse end, which is what makes them smooth or stepped.
  const reach = basis ? Math.max(Math.ceil(columns / 4), 2 * nonzeros) : columns;
  const support = sample(Math.min(reach, columns), nonzeros, random);
  const heights = support.map(() => (random() < 0.5 && !nonnegative ? -1 : 1) * (0.3 + random()));
  const analog = product(synthesize({ support, values: heights }, columns, basis));

  // Thresholds reveal the amplitude of measurements about as wide as they are.
  const fitted = thresholds ? norm(thresholds) / norm(analog) / 2 : 0;
  const gain = fitted > 0 && Number.isFinite(fitted) ? fitted : 1;
  const scaled = (values) => values.map((value) => gain * value);
  return { bits: compare(scaled(analog), thresholds), truth: { support, values: scaled(heights) } };
}

function pasted({ columns }, samples) {
  const signal = pastedLines(samples, "samples").flatMap(({ numbers }) => numbers);
  if (signal.length === columns) return { signal };
  const has = format.counted(signal.length, "number");
  throw new Problem(`The signal has ${has}. Give one for each of the ${columns} columns.`, {
    field: "samples",
  });
}

/** The service does not give out the examples, but its answer to any bits resembles them. */
async function likeExamples({ rows }, random, solve) {
  const bits = Array(rows).fill(null);
  for (const row of sample(rows, Math.min(rows, RANDOM_BITS), random)) bits[row] = random() < 0.5;
  const { signal } = await solve({ bits, label: "A signal for the console to simulate" });
  const note =
    "The truth is the service's answer to a few random bits. It resembles the examples but is " +
    "smoother than a real signal, so expect larger errors. For a fair test, paste a later signal.";
  return { signal, note };
}

const compare = (analog, levels) => analog.map((value, row) => value > (levels?.[row] ?? 0));

async function download({ id, sha256, generate, has_thresholds: hasThresholds }, signal) {
  if (downloaded.sha256 !== sha256) {
    const array = async (part) =>
      readNpy(await call(`/v1/matrices/${id}/${part}`, { read: "arrayBuffer", signal })).numbers;
    const thresholds = hasThresholds ? await array("thresholds") : null;
    const product =
      generate?.kind === "hadamard"
        ? hadamardProduct.bind(null, withExactSeed(generate))
        : multiply.bind(null, await array("values"));
    downloaded = { sha256, thresholds, product };
  }
  return downloaded;
}

/** Reading JSON rounds a larger seed, which would give the bits of another matrix. */
function withExactSeed(recipe) {
  if (Number.isSafeInteger(recipe.seed)) return recipe;
  const message = "The console cannot simulate a hadamard matrix whose seed is 2^53 or more.";
  throw new Problem(`${message} Paste bits, or add one with a smaller seed.`, {
    field: "matrix_id",
  });
}

function multiply(values, vector) {
  const n = vector.length;
  return Array.from({ length: values.length / n }, (_, row) => {
    let sum = 0;
    for (let column = 0; column < n; column++) sum += values[row * n + column] * vector[column];
    return sum;
  });
}

function pack(bits) {
  const bytes = new Uint8Array(Math.ceil(bits.length / 8));
  bits.forEach((bit, row) => (bytes[row >> 3] |= bit << (7 - (row & 7))));
  return base64(bytes);
}
