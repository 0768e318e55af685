// The results of a request, a job or a frame: figures, warnings, plots and the support.

import { synthesize } from "./basis.js";
import { onScaleOf, snrDecibels, supportRows } from "./compare.js";
import { fromTemplate, html, setFacts, setPill, setText } from "./dom.js";
import * as format from "./format.js";
import { probabilityPlot, stemPlot, tracePlot } from "./plots.js";

const MOST_ROWS = 200;
const UNITS = { unit: "unit norm", absolute: "real units" };

export class ResultView {
  #root = fromTemplate("result-template");
  #shown;
  #width = 0;

  constructor(parent) {
    parent.append(this.#root);
    this.#part("which").addEventListener("change", () => this.#render());
    new ResizeObserver(() => {
      // Drawing changes the height, which must not happen inside the observer's own turn.
      if (this.#root.clientWidth !== this.#width) requestAnimationFrame(() => this.#draw());
    }).observe(this.#root);
  }

  /** `matrix` needs only `columns` and `basis`. `truth` is optional. */
  show(results, matrix, truth) {
    this.#shown = { results, matrix, truth };
    const which = this.#part("which");
    const name = ({ label }, index) => `Measurement ${index}${label ? `: ${label}` : ""}`;
    which.replaceChildren(...results.map((result, index) => new Option(name(result, index))));
    which.hidden = results.length === 1;
    this.#render();
  }

  #part(name) {
    return this.#root.querySelector(`.${name}`);
  }

  #current() {
    const { results, matrix, truth } = this.#shown;
    const result = results[this.#part("which").selectedIndex];
    return { result, matrix, truth: truth && onScaleOf(result, truth) };
  }

  #render() {
    const { result, matrix, truth } = this.#current();
    const rows = supportRows(result, truth);
    const what = `Coefficients ${matrix.basis ? `in the ${matrix.basis} basis` : "by index"}`;
    setText(this.#part("title"), result.label || `Recovered with ${result.method}`);
    setText(this.#part("units"), `${what}, ${UNITS[result.scale]}`);
    this.#part("with-truth").hidden = !truth;
    setFacts(this.#part("facts"), { ...(truth && accuracy(rows)), ...figures(result, truth) });
    this.#part("warnings").replaceChildren(
      ...result.warnings.map((warning) => html("li", { class: "notice warning" }, warning)),
    );
    this.#list(rows, result.probabilities, truth);
    this.#draw();
  }

  #list(rows, probabilities, truth) {
    const columns = Object.entries({
      Index: (row) => String(row.index),
      Estimate: (row) => format.number(row.estimate),
      Truth: truth && ((row) => format.number(row.truth)),
      Probability: probabilities && ((row) => format.percent(probabilities[row.index])),
      Verdict: truth && ((row) => setPill(html("span", { class: "pill" }), row.verdict)),
    }).filter(([, cell]) => cell);
    const size = (row) => Math.max(Math.abs(row.estimate), Math.abs(row.truth));
    const largest = new Set([...rows].sort((a, b) => size(b) - size(a)).slice(0, MOST_ROWS));
    const line = (row) => html("tr", {}, ...columns.map(([, cell]) => html("td", {}, cell(row))));

    const { tHead, tBodies } = this.#root.querySelector("table");
    tHead.replaceChildren(html("tr", {}, ...columns.map(([name]) => html("th", {}, name))));
    tBodies[0].replaceChildren(...rows.filter((row) => largest.has(row)).map(line));
    const note = `The table has the ${MOST_ROWS} largest of ${format.count(rows.length)}.`;
    setText(this.#part("left-out"), rows.length > MOST_ROWS ? note : "");
  }

  #draw() {
    const width = (this.#width = this.#root.clientWidth);
    if (!width || !this.#shown) return;
    const { result, matrix, truth } = this.#current();
    const signal = (sparse) => sparse && synthesize(sparse, matrix.columns, matrix.basis);
    const plots = {
      stems: stemPlot(width, matrix.columns, result, truth),
      probabilities: result.probabilities && probabilityPlot(width, result.probabilities),
      trace: matrix.basis && tracePlot(width, result.signal ?? signal(result), signal(truth)),
    };
    for (const [name, plot] of Object.entries(plots)) {
      this.#part(name).parentElement.hidden = !plot;
      this.#part(name).replaceChildren(plot || "");
    }
  }
}

function accuracy(rows) {
  const total = (verdict) => rows.filter((row) => row.verdict === verdict).length;
  const snr = snrDecibels(rows);
  return {
    Found: `${total("found")} of ${total("found") + total("missed")}`,
    "False alarms": format.count(total("false alarm")),
    SNR: snr > 200 ? "exact" : `${format.number(snr)} dB`,
  };
}

const figures = (result, truth) => ({
  Support: truth ? null : format.count(result.support.length),
  "Bits matched": format.percent(result.consistency),
  "Flip rate": result.flip_rate === null ? null : format.percent(result.flip_rate),
  "Weight λ": result.lam === null ? null : format.number(result.lam),
  Iterations: format.count(result.iterations),
});
