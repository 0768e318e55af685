// From a file to measurements: text as it would be pasted, packed bytes, or a NumPy array.

import { Problem } from "./api.js";
import { base64, pastedMeasurements } from "./bits.js";
import * as format from "./format.js";
import { isNpy, readNpy } from "./npy.js";

// A browser holds each bit several times over on its way into a request.
const MOST_MEGABYTES = 16;
const OTHER_FORMATS = "The command onebit recover reads more formats, and larger files.";

export async function measurementsInFile(file, notation, bitOrder, rows) {
  try {
    return measurementsOf(await contentOf(file), notation, bitOrder, rows);
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    throw new Problem(`${file.name}: ${error.message}`, { field: "bits_file" });
  }
}

async function contentOf(file) {
  if (file.size > MOST_MEGABYTES * 2 ** 20) {
    throw new Problem(`It is larger than ${MOST_MEGABYTES} MiB. ${OTHER_FORMATS}`);
  }
  const buffer = await file.arrayBuffer().catch(() => {
    throw new Problem("It has changed or gone since it was chosen. Choose it again.");
  });
  if (!buffer.byteLength) throw new Problem("It is empty. Choose a file with bits in it.");
  return new Uint8Array(buffer);
}

function measurementsOf(bytes, notation, bitOrder, rows) {
  const array = isNpy(bytes) && arrayOf(bytes);
  if (notation === "packed") return fromPacked(array ? bytesOf(array) : bytes, bitOrder, rows);
  if (array) return fromArray(array, rows);
  return pastedMeasurements(textOf(bytes), notation, bitOrder, rows);
}

function arrayOf(bytes) {
  const array = readNpy(bytes.buffer);
  if (array && array.shape.length <= 2 && array.numbers.length) return array;
  throw new Problem(
    "It is not a whole array of plain numbers with one or two dimensions. " +
      "Save it again with numpy.save(name, bits.astype(float)).",
  );
}

function bytesOf({ numbers, isFortran }) {
  if (numbers instanceof Uint8Array && !isFortran) return numbers;
  throw new Problem('It is not rows of bytes, as from numpy.packbits. Change "Written as".');
}

function textOf(bytes) {
  // Excel and PowerShell write UTF-16.
  const encoding = bytes[0] === 0xff && bytes[1] === 0xfe ? "utf-16le" : "utf-8";
  const text = new TextDecoder(encoding).decode(bytes);
  if (!/[\0-\x08\ufffd]/.test(text)) return text;
  throw new Problem(
    `It is neither text nor .npy. If it is packed bytes, say so in "Written as". ${OTHER_FORMATS}`,
  );
}

function fromPacked(bytes, bitOrder, rows) {
  const size = Math.ceil(rows / 8);
  if (bytes.length % size) {
    const [has, takes] = [bytes.length, size].map((count) => format.counted(count, "byte"));
    throw new Problem(
      `It has ${has}, but each measurement of this matrix takes ${takes}. Check the matrix.`,
    );
  }
  return Array.from({ length: bytes.length / size }, (_, index) => ({
    packed: base64(bytes.subarray(index * size, (index + 1) * size)),
    bit_order: bitOrder,
  }));
}

/** A measurement in each row, or else in each column. */
function fromArray({ shape, numbers, isFortran }, rows) {
  const [height, width] = shape.length === 1 ? [1, ...shape] : shape;
  if (width !== rows && height !== rows) {
    throw new Problem(
      `Its shape is ${shape.join(" × ")}, but the matrix has ${format.counted(rows, "row")}. ` +
        'Give one bit for each, or choose packed bytes in "Written as".',
    );
  }
  const bit = (row, column) => {
    const value = Number(numbers[isFortran ? column * height + row : row * width + column]);
    if (Number.isNaN(value)) return null;
    if ([1, 0, -1].includes(value)) return value;
    throw new Problem(`It holds ${value}, which is not a bit. Give 1 and -1, or 1 and 0.`);
  };
  const bitOf = width === rows ? bit : (column, row) => bit(row, column);
  return Array.from({ length: numbers.length / rows }, (_, index) => ({
    bits: Array.from({ length: rows }, (_, at) => bitOf(index, at)),
  }));
}
