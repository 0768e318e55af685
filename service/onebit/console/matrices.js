// Choosing a matrix.

import { writeAddress } from "./address.js";
import { call, listAll } from "./api.js";
import { byId, html, setText, syncOptions } from "./dom.js";
import * as format from "./format.js";
import { describeMatrixTo } from "./forms.js";
import { showDetails } from "./matrix-details.js";
import { askForMatrices } from "./matrix-form.js";
import { poll } from "./tasks.js";

const EXAMPLE = {
  id: "console-example",
  generate: { kind: "gaussian", rows: 400, columns: 128, seed: 1 },
};

const select = byId("recover-form").elements.matrix_id;
let known = new Map();
let edits = 0;
/** The ID that the address named, if there is no such matrix. */
let absent = null;
// Only the reply to an upload says how its files were read.
const reports = new Map();

export const chosenMatrix = () => known.get(select.value);

export function watchMatrices(signal, wanted) {
  let named = wanted.matrix;
  poll(byId("matrices-error"), signal, 5000, async () => {
    const before = edits;
    const matrices = await listAll("/v1/matrices", signal);
    // A list from before a matrix was added or deleted here would undo that.
    if (edits === before) {
      known = new Map(matrices.map((matrix) => [matrix.id, matrix]));
      if (named) absent = known.has(named) ? null : named;
      show(named);
    }
    named = null;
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
  edits += 1;
  absent = null;
  known.set(matrix.id, matrix);
  reports.set(matrix.id, matrix.files);
  show(matrix.id);
}

function show(id) {
  syncOptions(select, [...known.keys()].sort());
  if (known.has(id)) select.value = id;
  const matrix = chosenMatrix();
  setText(byId("matrix-facts"), matrix ? format.shape(matrix) : "None yet. Add one.");
  showReport(reports.get(select.value));
  const warning = `There is no matrix "${absent}". Choose or add one.`;
  setText(byId("no-such-matrix"), absent ? warning : "");
  byId("matrix-details").hidden = !matrix;
  writeAddress("recover", { matrix: matrix?.id });
  describeMatrixTo(select.form, matrix);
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

askForMatrices(choose);

select.addEventListener("change", () => {
  absent = null;
  show();
});

byId("matrix-details").addEventListener("click", () => {
  const matrix = chosenMatrix();
  showDetails(matrix, () => {
    edits += 1;
    known.delete(matrix.id);
    show();
  });
});
