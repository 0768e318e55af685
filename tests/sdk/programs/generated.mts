// Uses only the generated client, as programs of the first release do.

import { client, createMatrix, recover } from "onebit-client";

client.setConfig({ baseUrl: process.env.ONEBIT_URL, auth: process.env.ONEBIT_KEY });

await createMatrix({
  body: { id: "example", generate: { kind: "gaussian", rows: 64, columns: 16, seed: 7 } },
  throwOnError: true,
});

const { data: job } = await recover({
  body: { matrix_id: "example", measurements: [{ packed: "CKfH4apKBTA=" }], options: { lam: 0.5 } },
  headers: { Prefer: "wait=30" },
  throwOnError: true,
});
console.log(job.results?.[0].support); // [ 3, 11 ]

import { getMatrixValues, recoverRaw, uploadMatrix } from "onebit-client";

const { data: npy } = await getMatrixValues({ path: { id: "example" }, throwOnError: true });

const { data: matrix } = await uploadMatrix({
  body: { id: "dithered", file: npy, thresholds: new Blob(["0.1\n".repeat(64)]) },
});
console.log(matrix?.rows, matrix?.has_thresholds); // 64 true

const { data: raw } = await recoverRaw({
  path: { id: "example" },
  headers: { Prefer: "wait=30" },
  body: new Blob([Uint8Array.of(0x08, 0xa7, 0xc7, 0xe1, 0xaa, 0x4a, 0x05, 0x30)]),
});
console.log(raw?.results?.[0].support); // [ 3, 11 ]
