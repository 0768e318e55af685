// The Streams view: choosing the stream to follow.

import { listAll } from "./api.js";
import { byId, setText, syncOptions } from "./dom.js";
import { followFrames } from "./frames.js";
import { simulateLine } from "./shell.js";
import { latestOnly, poll } from "./tasks.js";

const select = byId("stream-choice");
const nextStream = latestOnly();
let streams = [];
let followed = null;

// An ID can be deleted and used again.
const isSame = (a, b) => a.id === b.id && a.created_at === b.created_at;

export function openStreams(signal) {
  let resuming = true;
  signal.addEventListener("abort", nextStream);
  poll(byId("streams-error"), signal, 1000, async () => {
    const before = streams;
    streams = await listAll("/v1/streams", signal);
    // A deleted stream's frames stay in view until a new stream appears.
    const current = followed && streams.find((stream) => isSame(stream, followed));
    const isNew = (stream) => resuming || !before.some((other) => isSame(other, stream));
    const next = current ?? newest(streams.filter(isNew));
    if (next && (resuming || !current)) follow(next);
    else if (resuming) followed = null;
    resuming = false;
    show();
  });
}

const newest = (candidates) =>
  candidates.sort((a, b) => new Date(b.created_at) - new Date(a.created_at))[0];

function follow(stream) {
  followed = stream;
  followFrames(stream, nextStream());
}

function show() {
  byId("stream").hidden = !followed;
  byId("no-streams").hidden = Boolean(followed);
  setText(byId("simulate-line"), simulateLine());
  if (!followed) {
    byId("frame").hidden = true;
    return;
  }
  syncOptions(select, [...new Set([followed, ...streams].map((stream) => stream.id))].sort());
  if (select.value !== followed.id) select.value = followed.id;
}

select.addEventListener("change", () => {
  const stream = streams.find(({ id }) => id === select.value);
  if (stream) follow(stream);
  show();
});
