// From pasted text to measurements. The service checks their length and their values.

import { Problem } from "./api.js";

const WORDS = new Map([
  ["true", 1],
  ["false", 0],
  ["+", 1],
  ["-", -1],
  ["?", null],
  ["null", null],
  ["none", null],
  ["nan", null],
]);
const NUMBER = /^[+-]?\d+(\.\d*)?(e[+-]?\d+)?$/;
const RUN = /^([01?]+|[-+?]+)$/;
const NEXT_ARRAY = /\]\s*,?\s*\[/;

const refusal = (message) => new Problem(message, { field: "bits" });

export const base64 = (bytes) => btoa(Array.from(bytes, (b) => String.fromCharCode(b)).join(""));

/**
 * One measurement a line if the first line is a whole one, or one a column if a list has a line for
 * each row. Otherwise the lines are joined.
 */
export function pastedMeasurements(text, notation, bitOrder, rows) {
  const lines = text
    .split(/\r\n?|\n/)
    .flatMap((line, index) => line.split(NEXT_ARRAY).map((part) => [part, `Line ${index + 1}`]))
    .filter(([line]) => /[^\s[\](){},;]/.test(line));
  if (!lines.length) throw refusal("There are no bits. Give one for each row of the matrix.");
  const size = Math.ceil(rows / 8);
  const packed = (encoded) => ({ packed: encoded, bit_order: bitOrder });
  const [parse, whole, wrap] = {
    list: [listed, rows, (bits) => ({ bits })],
    hex: [hexBytes, size, (bytes) => packed(base64(bytes))],
    base64: [letters, 4 * Math.ceil(size / 3), (characters) => packed(characters.join(""))],
  }[notation];
  const parsed = lines.map(([line, place]) => parse(line, place));
  const [first] = parsed;
  if (first.length === whole) return parsed.map(wrap);
  const isTable = parsed.length === rows && parsed.every((line) => line.length === first.length);
  if (notation !== "list" || !isTable) return [wrap(parsed.flat())];
  return first.map((_, column) => wrap(parsed.map((line) => line[column])));
}

/** The bits of a measurement that the service has accepted: 1, -1, or 0 if lost. */
export function signsOf({ bits, packed, bit_order: bitOrder, missing = [] }, rows) {
  if (bits) return bits.map((bit) => (bit === null ? 0 : bit > 0 ? 1 : -1));
  const bytes = atob(packed);
  const signs = Array.from({ length: rows }, (_, row) => {
    const shift = bitOrder === "lsb" ? row & 7 : 7 - (row & 7);
    return (bytes.charCodeAt(row >> 3) >> shift) & 1 ? 1 : -1;
  });
  for (const row of missing) signs[row] = 0;
  return signs;
}

function listed(line, place) {
  const plain = line.toLowerCase().replaceAll("−", "-").replace(/[[\](){}]/g, " ").trim();
  // A tab is a separator like a comma, so that a spreadsheet's empty cell is noticed.
  const cells = plain.replace(/[\s,;]+$/, "").split(/\s*[,;]\s*|\t/);
  return cells.flatMap((cell, column) => {
    if (!cell.trim()) {
      throw refusal(`${place} has nothing in cell ${column + 1}. Write null for a lost bit.`);
    }
    const words = cell.trim().split(/\s+/);
    return words.flatMap((word) => (RUN.test(word) ? [...word] : word)).map((w) => bit(w, place));
  });
}

function bit(word, place) {
  if (WORDS.has(word)) return WORDS.get(word);
  if (NUMBER.test(word) && [1, 0, -1].includes(Number(word))) return Number(word);
  throw refusal(
    `${place} has "${word.slice(0, 20)}", which is not a bit. Write 1 and -1, or 1 and 0, ` +
      'or change "Written as".',
  );
}

function hexBytes(line, place) {
  const words = line.split(/[\s,;:[\]{}]+/).filter(Boolean);
  return words.flatMap((word) => {
    const digits = word.replace(/^0x(?=.$)/i, "0").replace(/^0x/i, "");
    if (!/^([0-9a-f]{2})+$/i.test(digits)) {
      throw refusal(
        `${place} has "${word.slice(0, 20)}", which is not whole bytes in hex. ` +
          "Write two digits a byte, such as a0 3f or 0xa0, 0x3f.",
      );
    }
    return digits.match(/../g).map((pair) => parseInt(pair, 16));
  });
}

const letters = (line) => [...line.replace(/[\s"]/g, "")];
