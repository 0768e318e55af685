// Playing the sensors: a random sparse signal, measured with the stored matrix.

import { Problem, call } from "./api.js";
import { synthesize } from "./basis.js";
import { base64 } from "./bits.js";
import { hadamardProduct } from "./hadamard.js";
import { norm } from "./vectors.js";

let downloaded = {};

/** The true coefficients and their measurement. `flipped` and `lost` are percentages. */
export async function simulate(matrix, { nonzeros, seed, flipped, lost }, signal) {
  const { rows, columns } = matrix;
  if (nonzeros > columns) {
    throw new Problem(`The matrix has ${columns} columns, so ask for no more nonzeros than that.`, {
      field: "nonzeros",
    });
  }
  const { product, thresholds } = await download(matrix, signal);
  const random = generator(seed);
  // Real signals keep to a basis's coarse end, which is what makes them smooth or stepped.
  const reach = matrix.basis ? Math.max(Math.ceil(columns / 4), 2 * nonzeros) : columns;
  const support = sample(Math.min(reach, columns), nonzeros, random);
  const heights = support.map(() => (random() < 0.5 ? -1 : 1) * (0.3 + random()));
  const analog = product(synthesize({ support, values: heights }, columns, matrix.basis));

  // Thresholds reveal the amplitude of measurements about as wide as they are.
  const fitted = thresholds ? norm(thresholds) / norm(analog) / 2 : 0;
  const gain = fitted > 0 && Number.isFinite(fitted) ? fitted : 1;
  const bits = analog.map((value, row) => gain * value > (thresholds?.[row] ?? 0));
  const share = (percent) => sample(rows, Math.round((rows * percent) / 100), random);
  for (const row of share(flipped)) bits[row] = !bits[row];
  const missing = share(lost);

  return {
    truth: { support, values: heights.map((height) => gain * height) },
    measurement: { packed: pack(bits), missing: missing.length ? missing : undefined },
  };
}

async function download({ id, sha256, generate, has_thresholds: hasThresholds }, signal) {
  if (downloaded.sha256 !== sha256) {
    const array = async (part) =>
      npyNumbers(await call(`/v1/matrices/${id}/${part}`, { read: "arrayBuffer", signal }));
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

/** The service writes .npy 1.0: ten bytes that end with the header's length, the header, data. */
const npyNumbers = (buffer) =>
  new Float64Array(buffer, 10 + new DataView(buffer).getUint16(8, true));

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

/** `count` of the numbers below `size`, in order, with every such set as likely as any other. */
function sample(size, count, random) {
  const chosen = [];
  for (let index = 0; chosen.length < count; index++) {
    if (random() * (size - index) < count - chosen.length) chosen.push(index);
  }
  return chosen;
}

/** Uniform on [0, 1): a counter through MurmurHash3's finalizer. Math.random takes no seed. */
function generator(seed) {
  let counter = seed;
  return () => {
    counter = (counter + 0x9e3779b9) >>> 0;
    let mixed = Math.imul(counter ^ (counter >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32;
  };
}
