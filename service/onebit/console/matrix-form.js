// Adding a matrix.

import { call } from "./api.js";
import { byId } from "./dom.js";
import { dialogForm, revealByChoice } from "./forms.js";
import { pastedLines, pastedTable } from "./numbers.js";

// The side of the square of sensors that the form starts with, and their spacing.
const [FIELD_SIDE, FIELD_SPACING] = [15, 7];

const form = byId("matrix-form");

export function askForMatrices(onAdded) {
  const open = dialogForm(form, async (fields) => onAdded(await register(fields)));
  byId("matrix-add").addEventListener("click", open);
}

function register({ origin, ...fields }) {
  if (origin === "generate") {
    const { id, basis, ...generate } = fields;
    return call("/v1/matrices", { json: { id, basis, generate } });
  }
  if (origin !== "upload") {
    const geometry = origin === "antennas" ? antennasOf(fields) : fieldOf(fields);
    return call("/v1/matrices", { json: { id: fields.id, [origin]: geometry } });
  }
  const body = new FormData();
  for (const [name, value] of Object.entries(fields)) body.set(name, value);
  return call("/v1/matrices/upload", { body });
}

function antennasOf({ positions, snapshots, span }) {
  const layout = "x, y for one antenna on each line";
  return { positions: pastedTable(positions, "positions", [2], layout), snapshots, span };
}

function fieldOf({ positions, threshold, area, radius, exponent }) {
  const layout = "x, y on every line, or x, y, threshold on every line";
  const rows = pastedTable(positions, "positions", [2, 3], layout);
  return {
    positions: rows.map(([x, y]) => [x, y]),
    thresholds: rows.map(([, , own]) => own ?? threshold),
    area: pastedLines(area, "area").flatMap(({ numbers }) => numbers),
    radius,
    exponent,
  };
}

byId("sensor-positions").value = Array.from({ length: FIELD_SIDE ** 2 }, (_, index) =>
  [index % FIELD_SIDE, Math.floor(index / FIELD_SIDE)].map((n) => 1 + FIELD_SPACING * n).join(", "),
).join("\n");

// Examples are of little use without thresholds that suit them.
form.addEventListener("change", ({ target }) => {
  const { examples, thresholds, suggest_thresholds: suggest } = form.elements;
  if (target !== examples && target !== thresholds) return;
  suggest.checked = examples.files.length > 0 && thresholds.files.length === 0;
});

revealByChoice(form);
