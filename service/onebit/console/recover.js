// The Recover view: from the form to a request, and on to its result.

import { Problem, call, cancelJob, resultsOf } from "./api.js";
import { pastedMeasurements } from "./bits.js";
import { measurementsInFile } from "./bits-file.js";
import { byId, setText } from "./dom.js";
import * as format from "./format.js";
import { filledFields, markInvalid, revealByChoice } from "./forms.js";
import { chooseExample, chosenMatrix, watchMatrices } from "./matrices.js";
import { ResultView } from "./result.js";
import { curlLine } from "./shell.js";
import { simulate } from "./simulate.js";
import { attempt, latestOnly, poll } from "./tasks.js";

const PATH = "/v1/recoveries";

const form = byId("recover-form");
const notice = byId("recover-error");
const outcome = byId("outcome");
const pending = byId("pending");
const view = new ResultView(byId("recovered"));
const nextRun = latestOnly();
/** The matrix of the result on show. */
let solvedWith = null;

export const openRecover = watchMatrices;

/** A later run takes the page over. A job that the earlier one queued goes on, under Jobs. */
async function run(work) {
  const signal = nextRun();
  setText(notice, "");
  putAway(pending);
  outcome.ariaBusy = "true";
  const error = await attempt(notice, () => work(signal));
  if (signal.aborted) return;
  outcome.ariaBusy = null;
  putAway(pending);
  if (!byId("request").hidden) putAway(byId("welcome"));
  markInvalid(form, notice, error);
  reveal(error ? notice : outcome);
}

/** Hiding a card with the focus in it would leave a keyboard nowhere. */
function putAway(card) {
  if (card.contains(document.activeElement)) {
    form.querySelector(".primary").focus({ preventScroll: true });
  }
  card.hidden = true;
}

/** On a phone, the answer lies below the form. */
function reveal(element) {
  const { top, bottom } = element.getBoundingClientRect();
  if (top > innerHeight - 160 || bottom < 0) {
    element.scrollIntoView({ block: element === notice ? "nearest" : "start" });
  }
}

async function recover(signal) {
  const matrix = chosenMatrix();
  if (!matrix) throw new Problem("Add a matrix first, or run the example.", { field: "matrix_id" });
  const fields = filledFields(form);
  const { measurements, truth } = await measure(matrix, fields, signal);
  const { method, lam, sparsity, max_iterations, label, queue } = fields;
  const json = {
    matrix_id: matrix.id,
    measurements: measurements.map((measurement) => ({ ...measurement, label })),
    options: { method, lam, sparsity, max_iterations },
  };
  const prefer = queue && "respond-async";
  const waiting = prefer ? `${prefer}, wait=60` : "wait=60";
  setText(byId("curl"), curlLine(PATH, JSON.stringify(json), waiting));
  byId("request").hidden = false;

  try {
    const results = await solve(json, prefer, signal);
    byId("recovered").hidden = false;
    view.show(results, matrix, { truth, measurements, name: `${matrix.id}-results` });
    solvedWith = matrix;
    flagOtherMatrix();
    setText(byId("announcement"), summary(results[0], matrix));
  } catch (error) {
    // The old plot would pass for the answer to the new curl command.
    if (!signal.aborted) byId("recovered").hidden = true;
    throw error;
  }
}

function flagOtherMatrix() {
  if (!solvedWith) return;
  const { id, sha256 } = chosenMatrix() ?? {};
  const words = `This result is from the matrix ${solvedWith.id}, which is no longer chosen.`;
  setText(byId("other-matrix"), id === solvedWith.id && sha256 === solvedWith.sha256 ? "" : words);
}

function summary({ sources, support }, { examples, columns }) {
  if (sources) return `Found ${format.counted(sources.length, "source")}.`;
  if (examples) return `Recovered ${format.counted(columns, "sample")}.`;
  return `Recovered a support of ${support.length}.`;
}

const solve = async (json, prefer, signal) =>
  resultsOf(await ended(await call(PATH, { json, prefer, signal }), signal));

async function measure(matrix, fields, signal) {
  const { source, bits = "", bits_file: file, notation, bit_order: bitOrder } = fields;
  if (source === "file") {
    return { measurements: await measurementsInFile(file, notation, bitOrder, matrix.rows) };
  }
  if (source === "paste") {
    return { measurements: pastedMeasurements(bits, notation, bitOrder, matrix.rows) };
  }
  const solveOne = async (one) =>
    (await solve({ matrix_id: matrix.id, measurements: [one] }, null, signal))[0];
  const { measurement, truth } = await simulate(matrix, fields, solveOne, signal);
  return { measurements: [measurement], truth };
}

/** The job is stored, so this waits through a restart of the service. */
async function ended(job, signal) {
  if (job.finished_at) return job;
  pending.querySelector("button").onclick = () =>
    // Success must not clear the notice: the poll may have reported the cancel there already.
    cancelJob(job.id).catch((error) => setText(notice, error.message));
  putAway(byId("welcome"));
  pending.hidden = false;
  reveal(outcome);
  const error = await poll(notice, signal, 0, async (stop) => {
    showProgress(job);
    job = await call(`/v1/jobs/${job.id}`, { prefer: "wait=1", signal });
    if (job.finished_at) stop();
  });
  signal.throwIfAborted();
  if (error) throw error;
  return job;
}

function showProgress({ id, status, progress: { done, total } }) {
  setText(byId("pending-text"), `Job ${format.shortId(id)} is ${status}`);
  const bar = pending.querySelector("progress");
  if (done) bar.value = done / total;
  else bar.removeAttribute("value");
}

revealByChoice(form);
form.addEventListener("change", flagOtherMatrix);

form.addEventListener("submit", (event) => {
  event.preventDefault();
  if (event.submitter?.name === "another") form.elements.seed.stepUp();
  run(recover);
});

byId("example").addEventListener("click", () => {
  form.elements.source.value = "simulate";
  form.dispatchEvent(new Event("change"));
  if (!form.reportValidity()) return;
  run(async (signal) => {
    await chooseExample();
    await recover(signal);
  });
});
