// Running work so that its errors appear in place.

import { Problem } from "./api.js";
import { setText } from "./dom.js";

const RETRY_MS = 2000;

/** Run `work`, and put its error in `notice`. Returns the error, or null. */
export async function attempt(notice, work) {
  try {
    await work();
    setText(notice, "");
    return null;
  } catch (error) {
    if (error.name === "AbortError") return error;
    // The key form is showing, and says it better.
    const wantsKey = error.status === 401 && !notice.closest("#key-form");
    setText(notice, wantsKey ? "Enter an API key at the top of the page." : error.message);
    if (!(error instanceof Problem)) reportError(error);
    return error;
  }
}

/**
 * Repeat `work(stop)` while the tab is in view, until it calls `stop` or `signal` aborts. An error
 * that waiting cannot mend ends it too, and is returned.
 */
export async function poll(notice, signal, pauseMs, work) {
  let stopped = false;
  while (!signal.aborted) {
    const error = await attempt(notice, () => work(() => (stopped = true)));
    if (stopped || [401, 403, 404].includes(error?.status)) return error;
    await new Promise((resume) => setTimeout(resume, error ? RETRY_MS : pauseMs));
    while (document.hidden) {
      await new Promise((resume) =>
        document.addEventListener("visibilitychange", resume, { once: true }),
      );
    }
  }
  return null;
}

/** Returns a function that gives a new signal each time, and aborts the one before. */
export function latestOnly() {
  let controller;
  return () => {
    controller?.abort();
    controller = new AbortController();
    return controller.signal;
  };
}
