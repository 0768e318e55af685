// Choosing a matrix, and adding one.

import { call, listAll } from "./api.js";
import { byId, html, setText, syncOptions } from "./dom.js";
import * as format from "./format.js";
import { filledFields, markInvalid, revealByChoice } from "./forms.js";
import { pastedLines, pastedTable } from "./numbers.js";
import { attempt, poll } from "./tasks.js";

const EXAMPLE = {
  id: "console-example",
  generate: { kind: "gaussian", rows: 400, columns: 128, seed: 1 },
};

// The side of the square of sensors that the form starts with, and their spacing.
const [FIELD_SIDE, FIELD_SPACING] = [15, 7];

const select = byId("recover-form").elements.matrix_id;
const dialog = byId("matrix-dialog");
const form = byId("matrix-form");
const notice = form.querySelector(".notice");
let known = new Map();
let additions = 0;
// Only the reply to an upload says how its files were read.
const reports = new Map();

export const chosenMatrix = () => known.get(select.value);

export function watchMatrices(signal) {
  poll(byId("matrices-error"), signal, 5000, async () => {
    const before = additions;
    const matrices = await listAll("/v1/matrices", signal);
    // A list from before an addition would undo the choice of the new matrix.
    if (additions !== before) return;
    known = new Map(matrices.map((matrix) => [matrix.id, matrix]));
    show();
  });
}

export async function chooseExample() {
  try {
    choose(await call("/v1/matrices", { json: EXAMPLE }));
  } catch (error) {
    // A gateway may not store a matrix, but any other makes an example too.
    if (error.status !== 403 || !chosenMatrix()) throw error;
  }
}

function choose(matrix) {
  additions += 1;
  known.set(matrix.id, matrix);
  reports.set(matrix.id, matrix.files);
  show(matrix.id);
}

function show(id) {
  syncOptions(select, [...known.keys()].sort());
  if (id) select.value = id;
  const matrix = chosenMatrix();
  setText(byId("matrix-facts"), matrix ? format.shape(matrix) : "None yet. Add one.");
  showReport(reports.get(select.value));
  const kind = ["antennas", "field", "examples"].find((name) => matrix?.[name]) ?? "sparse";
  if (select.form.elements.matrix_kind.value === kind) return;
  select.form.elements.matrix_kind.value = kind;
  select.form.dispatchEvent(new Event("change"));
}

let shownReport;

function showReport(files) {
  const report = byId("matrix-report");
  report.hidden = !files?.some((file) => file.left_out_count || file.warnings.length);
  if (report.hidden || files === shownReport) return;
  shownReport = files;
  const items = (texts, style) =>
    files.flatMap((file) => texts(file).map((text) => html("li", style, `${file.name}: ${text}`)));
  const [doubts, notes] = report.children;
  doubts.replaceChildren(...items((file) => file.warnings, { class: "notice warning" }));
  notes.replaceChildren(...items(leftOut, {}));
}

function leftOut({ left_out: listed, left_out_count: count }) {
  const notes = listed.map(
    ({ axis, number, text, reason }) =>
      `Left out ${axis} ${number}${text && ` (${text})`} as ${reason}.`,
  );
  return count > notes.length ? [...notes, `Left out ${count - notes.length} more.`] : notes;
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
select.addEventListener("change", () => show());

byId("matrix-add").addEventListener("click", () => {
  setText(notice, "");
  markInvalid(form, null);
  dialog.showModal();
});

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (form.ariaBusy) return;
  form.ariaBusy = "true";
  const error = await attempt(notice, async () => {
    choose(await register(filledFields(form)));
    dialog.close();
  });
  markInvalid(form, error);
  form.ariaBusy = null;
});
