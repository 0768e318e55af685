// Creating a stream.

import { Problem, call, listAll } from "./api.js";
import { byId, setText, syncOptions } from "./dom.js";
import * as format from "./format.js";
import { describeMatrixTo, dialogForm, revealByChoice } from "./forms.js";
import { attempt } from "./tasks.js";

const form = byId("stream-form");
const select = form.elements.matrix_id;
let matrices = [];

export function askForStreams(onCreated) {
  const open = dialogForm(form, async (fields) => {
    const { id, matrix_id, method, sparsity, deadline_seconds, period_seconds } = fields;
    const options = { method, sparsity };
    const rules = { min_fraction: fields.min_fraction / 100, track: "track" in fields };
    const json = { id, matrix_id, options, deadline_seconds, period_seconds, ...rules };
    onCreated(await call("/v1/streams", { json }));
  });
  for (const button of document.querySelectorAll(".stream-add")) {
    button.addEventListener("click", () => {
      open();
      attempt(form.querySelector(".notice"), listMatrices);
    });
  }
}

async function listMatrices() {
  matrices = await listAll("/v1/matrices");
  syncOptions(select, matrices.map(({ id }) => id));
  describe();
  if (!matrices.length) throw new Problem("A stream needs a matrix. Add one under Recover first.");
}

function describe() {
  const matrix = matrices.find(({ id }) => id === select.value);
  setText(byId("stream-matrix-facts"), matrix ? format.shape(matrix) : "");
  describeMatrixTo(form, matrix);
}

// A frame is solved by the same methods as any other measurement.
byId("stream-method").append(...byId("method-fields").cloneNode(true).children);
revealByChoice(form);
select.addEventListener("change", describe);
