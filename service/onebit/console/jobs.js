// The Jobs view: a live list, with canceling and each job's outcome.

import { writeAddress } from "./address.js";
import { Problem, call, cancelJob, resultsOf } from "./api.js";
import { byId, fromTemplate, setPill, setText, syncChildren } from "./dom.js";
import * as format from "./format.js";
import { ResultView } from "./result.js";
import { attempt, latestOnly, poll } from "./tasks.js";
import { watchWorkers } from "./workers.js";

const PAGE_SIZE = 20;

const body = byId("jobs-table").tBodies[0];
const filter = byId("jobs-filter");
const dialog = byId("job-dialog");
const view = new ResultView(byId("job-result"));
const nextList = latestOnly();
const nextDetail = latestOnly();
const jobOf = new WeakMap();
/** The cursors that led to this page. */
let trail = [];
let older = null;
/** The row whose job is open in the dialog. The focus returns to it. */
let opener = null;

export function openJobs(signal, { status, job }) {
  if (status && status !== filter.value) {
    filter.value = [...filter.options].some(({ value }) => value === status) ? status : "";
    trail = [];
  }
  if (job) showOutcome(job);
  watchWorkers(signal);
  watchJobs();
  signal.addEventListener("abort", nextList);
}

function watchJobs() {
  const signal = nextList();
  writeAddress("jobs", { status: filter.value });
  poll(byId("jobs-error"), signal, 1000, async () => {
    const query = { status: filter.value, cursor: trail.at(-1), limit: PAGE_SIZE };
    const page = await call("/v1/jobs", { query, signal });
    const jobs = await withRowInUse(page.items, signal);
    older = page.next_cursor;
    syncChildren(body, jobs, { key: (job) => job.id, create: createRow, update: updateRow });
    byId("jobs-table").hidden = !jobs.length;
    byId("no-jobs").hidden = jobs.length > 0;
    // The buttons stay once they have appeared, since one may have the focus.
    if (older) byId("jobs-pages").hidden = false;
    byId("jobs-newer").ariaDisabled = String(!trail.length);
    byId("jobs-older").ariaDisabled = String(!older);
  });
}

/** The row with the focus keeps its place after its job has left the page or the filter. */
async function withRowInUse(jobs, signal) {
  const row = dialog.open ? opener : document.activeElement.closest("#jobs-table tr");
  let held = row?.isConnected && jobOf.get(row);
  if (!held || jobs.some((job) => job.id === held.id)) return jobs;
  if (!held.finished_at) held = await call(`/v1/jobs/${held.id}`, { signal }).catch(() => held);
  signal.throwIfAborted();
  const above = new Set();
  for (let other = row; other; other = other.previousElementSibling) above.add(other.dataset.key);
  const isAbove = (job) => above.has(job.id) || job.created_at > held.created_at;
  const place = jobs.findLastIndex(isAbove) + 1;
  return [...jobs.slice(0, place), held, ...jobs.slice(place)];
}

function createRow(job) {
  const row = fromTemplate("job-template");
  const button = row.querySelector("button");
  setText(row.querySelector("code"), format.shortId(job.id));
  row.querySelector("code").title = job.id;
  setText(row.querySelector(".matrix"), job.matrix_id);
  setText(row.querySelector(".owner"), job.owner ?? "");
  setText(row.querySelector(".submitted"), format.moment(job.created_at));
  button.addEventListener("click", () => act(row, button));
  button.addEventListener("blur", () => {
    button.classList.remove("armed");
    updateRow(row, jobOf.get(row));
  });
  return row;
}

function updateRow(row, job) {
  // A list that was on its way during a cancel must not bring the job back to life.
  if (jobOf.get(row)?.finished_at) return;
  jobOf.set(row, job);
  const { done, total } = job.progress;
  setPill(row.querySelector(".pill"), job.status);
  row.querySelector("progress").value = done / total;
  setText(row.querySelector(".progress span"), `${format.count(done)} of ${format.count(total)}`);
  const seconds = (new Date(job.finished_at) - new Date(job.started_at)) / 1000;
  if (job.started_at && job.finished_at) {
    setText(row.querySelector(".took"), format.duration(Math.max(seconds, 0)));
  }

  const button = row.querySelector("button");
  if (job.finished_at) button.classList.remove("armed");
  const action = job.finished_at ? "View" : button.matches(".armed") ? "Confirm" : "Cancel";
  setText(button, action);
  const spoken = action === "Confirm" ? "Confirm canceling" : action;
  button.ariaLabel = `${spoken} job ${format.shortId(job.id)}`;
}

/** Canceling takes two presses, because new jobs push the rows down under the pointer. */
function act(row, button) {
  const job = jobOf.get(row);
  // Safari does not focus a button on a click.
  button.focus();
  if (job.finished_at) {
    opener = row;
    showOutcome(job.id);
  } else if (button.classList.toggle("armed")) {
    updateRow(row, job);
  } else {
    attempt(byId("cancel-error"), async () => updateRow(row, await cancelJob(job.id)));
  }
}

function showOutcome(id) {
  const signal = nextDetail();
  const notice = dialog.querySelector("[role=alert]");
  setText(byId("job-title"), `Job ${id}`);
  setText(notice, "");
  byId("job-result").hidden = true;
  dialog.showModal();
  writeAddress("jobs", { job: id });
  attempt(notice, async () => {
    const job = await call(`/v1/jobs/${encodeURIComponent(id)}`, { signal });
    if (!job.finished_at) throw new Problem(`The job is ${job.status}. View it when it has ended.`);
    const results = resultsOf(job);
    const matrix = await matrixOf(job, signal);
    byId("job-result").hidden = false;
    view.show(results, matrix, { name: `job-${format.shortId(id)}` });
  });
}

/** A finished job may outlive its matrix, whose ID may since have gone to another. */
async function matrixOf(job, signal) {
  try {
    const matrix = await call(`/v1/matrices/${job.matrix_id}`, { signal });
    if (new Date(matrix.created_at) <= new Date(job.created_at)) return matrix;
  } catch (error) {
    if (error.status !== 404) throw error;
  }
  const reach = ({ signal, support }) => signal?.length ?? (support.at(-1) ?? 0) + 1;
  return { columns: Math.max(...job.results.map(reach)) };
}

function turnTo(cursors) {
  trail = cursors;
  older = null;
  watchJobs();
}

dialog.addEventListener("close", () => {
  // The event comes late, and a new address may have opened another job by then.
  if (!dialog.open) writeAddress("jobs", { job: null });
});
filter.addEventListener("change", () => turnTo([]));
byId("jobs-newer").addEventListener("click", () => turnTo(trail.slice(0, -1)));
byId("jobs-older").addEventListener("click", () => older && turnTo([...trail, older]));
