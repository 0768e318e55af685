// From pasted text to numbers. `field` is the form field that an error blames.

import { Problem } from "./api.js";
import * as format from "./format.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

/** Each line that is not blank, as { place, numbers }. */
export function pastedLines(text, field) {
  return text.split("\n").flatMap((written, index) => {
    const place = `Line ${index + 1}`;
    const plain = written.replaceAll("−", "-").replace(/[[\](){}]/g, " ");
    const line = plain.trim().replace(/[,;]$/, "");
    if (!line) return [];
    // A line has one kind of separator, so a decimal comma is refused and not read as two numbers.
    const cells = line.split([";", "\t", ","].find((mark) => line.includes(mark)) ?? / +/);
    const numbers = cells.map((cell) => {
      if (NUMBER.test(cell.trim()) && Number.isFinite(Number(cell))) return Number(cell);
      const message = `${place} has "${cell.trim().slice(0, 20)}", which is not a number.`;
      throw new Problem(`${message} Write numbers such as 0.5, -2, with no header.`, { field });
    });
    return [{ place, numbers }];
  });
}

/** Rows that all have the same one of the `widths`, which `layout` puts in words. */
export function pastedTable(text, field, widths, layout) {
  const lines = pastedLines(text, field);
  for (const { place, numbers } of lines) {
    if (numbers.length !== lines[0].numbers.length || !widths.includes(numbers.length)) {
      const has = format.counted(numbers.length, "number");
      throw new Problem(`${place} has ${has}. Write ${layout}.`, { field });
    }
  }
  return lines.map(({ numbers }) => numbers);
}
