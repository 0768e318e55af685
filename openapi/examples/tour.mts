// A tour of the TypeScript SDK. It reads ONEBIT_URL and ONEBIT_KEY, the secret of an admin key.

import {
  client,
  createMatrix,
  createStream,
  getFrame,
  getJob,
  type Job,
  postSlice,
  type Problem,
  recover,
} from "onebit-client";

// What sensors with the matrix below send for a signal that is 0.8 at index 3 and -0.6 at 11.
const bits = [..."0000100010100111110001111110000110101010010010100000010100110000"].map(Number);

/** An operation returns its errors. This one place throws them. */
function ok<T>({ data, error }: { data?: T; error?: Problem }): T {
  if (data !== undefined) return data;
  // Only the service's own errors have a code: those of the network or a proxy do not.
  throw error?.code ? new Error(`${error.code}: ${error.detail}`) : error;
}

function support(job: Job): string {
  if (!job.results) throw new Error(`The job is ${job.status}: ${job.error?.detail}`);
  return `[${job.results[0].support.join(", ")}]`;
}

client.setConfig({
  baseUrl: process.env.ONEBIT_URL ?? "http://127.0.0.1:8000",
  auth: process.env.ONEBIT_KEY,
});
const wait = { Prefer: "wait=30" };

// Register a matrix.
const matrix = ok(
  await createMatrix({
    body: { id: "tour", generate: { kind: "gaussian", rows: 64, columns: 16, seed: 7 } },
  }),
);
console.log(`matrix: ${matrix.rows} x ${matrix.columns}`);

// Small work is answered inline. `wait` covers a service so busy that it queues even this.
const body = { matrix_id: matrix.id, measurements: [{ bits }] };
let job = ok(await recover({ body, headers: wait }));
console.log(`inline: ${support(job)}`);

// Queue a job and poll it. With the key, sending the request again would give the same job.
const headers = { Prefer: "respond-async", "Idempotency-Key": crypto.randomUUID() };
job = ok(await recover({ body, headers }));
while (job.id && !job.finished_at) {
  job = ok(await getJob({ path: { id: job.id }, headers: wait }));
}
console.log(`queued: ${support(job)}`);

// Feed a frame from two gateways. A number from the clock is still new after a restart.
ok(await createStream({ body: { id: "tour", matrix_id: matrix.id } }));
const path = { id: "tour", number: Date.now() };
ok(await postSlice({ path, body: { offset: 40, bits: bits.slice(40) } }));
ok(await postSlice({ path, body: { offset: 0, bits: bits.slice(0, 40) } }));
const frame = ok(await getFrame({ path, headers: wait }));
console.log(`frame: ${frame.result ? `[${frame.result.support.join(", ")}]` : frame.status}`);

// Handle an error: programs test `code`, people read `detail`.
const { error } = await recover({ body: { ...body, measurements: [{ bits: bits.slice(0, 63) }] } });
if (error?.code === "wrong_bit_count") {
  console.log(`error: ${error.status} at ${error.errors[0].pointer}: ${error.detail}`);
}
