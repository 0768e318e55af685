// The state of the workers and the queue.

import { call } from "./api.js";
import { byId, html, setFacts, setPill, setText, syncChildren } from "./dom.js";
import * as format from "./format.js";
import { poll } from "./tasks.js";

const NO_WORKERS = "No worker is running, so queued jobs and frames wait. Start onebit-worker.";

export function watchWorkers(signal) {
  poll(byId("status-error"), signal, 1000, async () => {
    const status = await call("/v1/status", { signal });
    setFacts(byId("status"), {
      Workers: format.count(status.workers.length),
      Running: format.count(status.running),
      Queued: format.count(status.queued),
      "Longest wait": format.duration(status.oldest_wait_seconds),
      "Open frames": format.count(status.open_frames),
    });
    setText(byId("no-workers"), status.workers.length ? "" : NO_WORKERS);
    const workers = status.workers.sort((a, b) => a.name.localeCompare(b.name));
    syncChildren(byId("workers"), workers, {
      key: (worker) => worker.name,
      create: ({ name }) => html("li", {}, html("code", {}, name), html("span", { class: "pill" })),
      update(item, { job_id: jobId }) {
        setPill(item.lastElementChild, jobId ? "busy" : "idle");
        item.title = jobId ? `Solving job ${jobId}` : "";
      },
    });
  });
}
