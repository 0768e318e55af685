// Requests to the service, and the key that they carry.

const KEY_ITEM = "onebit-key";

/**
 * An error to show in place. `field` names the form field at fault, if one is known. If the message
 * does not say which that is, `reason` has it without the field's name.
 */
export class Problem extends Error {
  constructor(message, { status, field, reason } = {}) {
    super(message);
    this.status = status;
    this.field = field;
    this.reason = reason;
  }
}

/** Fires "unauthorized" when the service wants a key, or another one. */
export const service = new EventTarget();

// A browser that is set to block site data throws on any use of storage.
function storage() {
  try {
    return sessionStorage;
  } catch {
    return null;
  }
}

let currentKey = storage()?.getItem(KEY_ITEM) ?? null;

export const hasKey = () => currentKey !== null;

export function setKey(key) {
  currentKey = key;
  if (key === null) storage()?.removeItem(KEY_ITEM);
  else storage()?.setItem(KEY_ITEM, key);
}

let clockOffset = 0;

/** Now, to about a second, by the clock that stamps the frames. The browser's may be wrong. */
export const serviceTime = () => Date.now() + clockOffset;

/** The reply, as the Response method `read` gives it. With `json` or `body`, it is a POST. */
export async function call(path, options = {}) {
  const { json, query = {}, prefer, signal, key = currentKey, read = "json" } = options;
  const body = json ? JSON.stringify(json) : options.body;
  const method = options.method ?? (body ? "POST" : "GET");
  const headers = {};
  if (json) headers["Content-Type"] = "application/json";
  if (prefer) headers.Prefer = prefer;
  if (key !== null) headers.Authorization = `Bearer ${key}`;
  const url = new URL(path, location.origin);
  for (const [name, value] of Object.entries(query)) if (value) url.searchParams.set(name, value);

  let reply;
  try {
    // With the cache on, a browser holds a request back until another for the same URL has ended.
    reply = await fetch(url, { method, headers, body, signal, cache: "no-store" });
    clockOffset = Date.parse(reply.headers.get("Date")) - Date.now() || 0;
    if (reply.ok) return await reply[read]();
  } catch {
    signal?.throwIfAborted();
    throw new Problem("The service cannot be reached. Check that it is running.");
  }
  if (reply.status === 401 && key === currentKey) service.dispatchEvent(new Event("unauthorized"));
  throw await problemOf(reply);
}

async function problemOf(reply) {
  // A proxy in front of the service may answer with something other than JSON.
  const problem = await reply.json().catch(() => null);
  const { pointer = "", detail } = problem?.errors?.[0] ?? {};
  const field = pointer.split("/").findLast((step) => /^[a-z]/.test(step));
  const message = problem?.detail ?? `The service answered with status ${reply.status}.`;
  // A JSON pointer, as in "/id: …", means nothing to someone who filled in a form.
  const reason = field && message.startsWith(`${pointer}: `) ? detail : undefined;
  const { status } = reply;
  return new Problem(reason ? `${field}: ${reason}` : message, { status, field, reason });
}

export async function listAll(path, signal) {
  const items = [];
  let cursor = null;
  do {
    const page = await call(path, { query: { cursor, limit: 1000 }, signal });
    items.push(...page.items);
    cursor = page.next_cursor;
  } while (cursor);
  return items;
}

/** The results of a job that has ended, or else the reason why it has none. */
export function resultsOf(job) {
  if (!job.results) throw new Problem(job.error?.detail ?? "The job was canceled.");
  return job.results;
}

export const cancelJob = (id) => call(`/v1/jobs/${id}/cancel`, { method: "POST" });
