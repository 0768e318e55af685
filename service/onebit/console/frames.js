// Following one stream: its latest frames as a heat map, and one of them in full.

import { call } from "./api.js";
import { synthesize } from "./basis.js";
import { byId, setText } from "./dom.js";
import * as format from "./format.js";
import { HeatMap, MOST_FRAMES, toBands } from "./heatmap.js";
import { ResultView } from "./result.js";
import { poll } from "./tasks.js";

const domain = byId("stream-domain");
const following = byId("frame-follow");
const view = new ResultView(byId("frame-result"));
const heatMap = new HeatMap(byId("heatmap"), (frame) => {
  following.checked = false;
  render(frame);
});
let matrix = null;
/** In the order in which they finished. */
let frames = [];
let picked = null;
let bands = new WeakMap();

export async function followFrames(stream, signal) {
  let cursor = null;
  matrix = null;
  frames = [];
  following.checked = true;
  setText(byId("frames-error"), "");
  render();
  const error = await poll(byId("frames-error"), signal, 150, async () => {
    if (!matrix) describe(stream, await call(`/v1/matrices/${stream.matrix_id}`, { signal }));
    const query = { cursor, last: cursor ? null : MOST_FRAMES, limit: MOST_FRAMES };
    // After an error the first reply must come at once, to take the notice away.
    const prefer = byId("frames-error").textContent ? null : "wait=20";
    const page = await call(`/v1/streams/${stream.id}/frames`, { query, prefer, signal });
    // A full page means that the stream is ahead, so skip to its end.
    cursor = cursor && page.items.length === MOST_FRAMES ? null : page.next_cursor;
    const renewed = new Set(page.items.map((frame) => frame.number));
    frames = [...frames.filter((frame) => !renewed.has(frame.number)), ...page.items];
    frames = frames.slice(-MOST_FRAMES);
    render();
  });
  if (error?.status === 404) setText(byId("frames-error"), "This stream has been deleted.");
}

function describe(stream, itsMatrix) {
  matrix = itsMatrix;
  domain.hidden = !matrix.basis;
  const deadline = `deadline ${format.duration(stream.deadline_seconds)}`;
  const facts = [format.shape(matrix), stream.options.method, deadline];
  setText(byId("stream-facts"), facts.filter(Boolean).join(" · "));
}

/** A stream that is not dense sends no signal, but the support and its values give it. */
function bandsOf(frame) {
  const { result } = frame;
  if (result && !bands.has(frame)) {
    const basis = domain.value === "signal" ? matrix.basis : null;
    const sent = basis && result.signal;
    bands.set(frame, toBands(sent ?? synthesize(result, matrix.columns, basis)));
  }
  return bands.get(frame) ?? null;
}

function render(frame = following.checked ? frames.at(-1) : picked) {
  const byNumber = [...frames].sort((a, b) => a.number - b.number);
  heatMap.draw(byNumber, bandsOf, matrix?.columns, frame);
  byId("no-frames").hidden = frames.length > 0;
  byId("frame").hidden = !frame;
  if (frame && frame !== picked) showFrame(frame);
  picked = frame;
}

function showFrame({ number, status, received, expected, result, error }) {
  const bits = `${format.count(received)} of ${format.count(expected)} bits`;
  setText(byId("frame-title"), `Frame ${number} · ${bits}`);
  setText(byId("frame-error"), result ? "" : (error?.detail ?? `The frame was ${status}.`));
  byId("frame-result").hidden = !result;
  if (result) view.show([result], matrix);
}

following.addEventListener("change", () => render());
// The support's table can take the focus, and a failed frame would hide it.
byId("frame-result").addEventListener("focusin", () => (following.checked = false));

domain.addEventListener("change", () => {
  bands = new WeakMap();
  render();
});
