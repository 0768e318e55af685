// Frames as the columns of a heat map. It is also a slider that picks one of them.

import { setText } from "./dom.js";
import * as format from "./format.js";
import { peak } from "./vectors.js";

export const MOST_FRAMES = 120;
const FEWEST_SLOTS = 30;
// A third of the canvas's height on the page, so that a lone coefficient is thick enough to see.
const MOST_BANDS = 128;
const STRIP_HEIGHT = 18;

/** A vector as at most MOST_BANDS numbers. Each is the largest in its band, with its sign. */
export function toBands(vector) {
  const bands = new Float64Array(Math.min(vector.length, MOST_BANDS));
  vector.forEach((value, index) => {
    const band = Math.floor((index * bands.length) / vector.length);
    if (Math.abs(value) > Math.abs(bands[band])) bands[band] = value;
  });
  return bands;
}

export class HeatMap {
  #figure;
  #cells;
  #frames = [];
  #position = -1;

  constructor(figure, onPick) {
    this.#figure = figure;
    this.#cells = figure.querySelector(".cells");
    const pick = (position) =>
      onPick(this.#frames[Math.min(Math.max(position, 0), this.#frames.length - 1)]);

    this.#cells.addEventListener("click", ({ clientX }) => {
      const { left, width } = this.#cells.getBoundingClientRect();
      pick(Math.floor(((clientX - left) / width) * this.#slots()));
    });
    this.#cells.addEventListener("keydown", (event) => {
      const step = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
      const jump = { Home: 0, End: MOST_FRAMES }[event.key];
      if (event.altKey || event.metaKey || (step ?? jump) === undefined) return;
      event.preventDefault();
      pick(jump ?? this.#position + step);
    });
  }

  /** `bandsOf(frame)` is null for a frame with no result. `length` is that of a signal. */
  draw(frames, bandsOf, length, picked) {
    this.#frames = frames;
    this.#position = frames.findIndex((frame) => frame.number === picked.number);
    this.#figure.hidden = !frames.length;
    if (!frames.length) return;
    const columns = frames.map(bandsOf);
    const largest = peak(columns.map((bands) => peak(bands ?? [])));
    this.#paint(columns, Math.min(length, MOST_BANDS), largest);

    const label = (selector, text) => setText(this.#figure.querySelector(selector), text);
    const [first, last] = [frames[0].number, frames.at(-1).number];
    label(".indices span", String(length - 1));
    label(".span", `Frames ${first} to ${last}, left to right`);
    label(".low", format.number(-largest, 2));
    label(".high", format.number(largest, 2));
    Object.assign(this.#cells, {
      ariaValueMin: first,
      ariaValueMax: last,
      ariaValueNow: picked.number,
    });
    const cursor = this.#cells.querySelector(".cursor");
    cursor.hidden = this.#position < 0;
    cursor.style.width = `${100 / this.#slots()}%`;
    cursor.style.left = `${(100 * this.#position) / this.#slots()}%`;
  }

  #slots() {
    return Math.max(this.#frames.length, FEWEST_SLOTS);
  }

  #paint(columns, height, largest) {
    const style = getComputedStyle(this.#figure);
    const names = ["--positive", "--negative", "--received", "--failed"];
    const [positive, negative, received, failed] = names.map((n) => style.getPropertyValue(n));
    const map = this.#blank(".values", height);
    const strip = this.#blank(".received", STRIP_HEIGHT);
    strip.fillStyle = received;
    columns.forEach((bands, x) => {
      const frame = this.#frames[x];
      strip.fillRect(x, STRIP_HEIGHT, 1, (-STRIP_HEIGHT * frame.received) / frame.expected);
      if (!bands) {
        Object.assign(map, { fillStyle: failed, globalAlpha: 1 }).fillRect(x, 0, 1, height);
      }
      bands?.forEach((value, band) => {
        if (!value) return;
        map.fillStyle = value > 0 ? positive : negative;
        map.globalAlpha = Math.abs(value) / largest;
        map.fillRect(x, height - 1 - band, 1, 1);
      });
    });
  }

  /** One pixel for each cell. The style sheet stretches them. */
  #blank(selector, height) {
    const canvas = this.#cells.querySelector(selector);
    return Object.assign(canvas, { width: this.#slots(), height }).getContext("2d");
  }
}
