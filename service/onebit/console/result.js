// The results of a request, a job or a frame: facts, warnings, plots and a table.

import { saveResults } from "./csv.js";
import { fromTemplate, html, setFacts, setText } from "./dom.js";
import * as format from "./format.js";
import { overviewFigure } from "./overview.js";
import { reportOf } from "./reports.js";

export class ResultView {
  #root = fromTemplate("result-template");
  #shown;
  #report;
  #width = 0;

  constructor(parent) {
    parent.append(this.#root);
    this.#part("which").addEventListener("change", () => this.#render());
    this.#part("download").addEventListener("click", () => {
      const { results, matrix, name } = this.#shown;
      saveResults(name, results.map((result, measurement) => ({ measurement, result })), matrix);
    });
    new ResizeObserver(() => {
      // Drawing changes the height, which must not happen inside the observer's own turn.
      if (this.#root.clientWidth !== this.#width) requestAnimationFrame(() => this.#draw());
    }).observe(this.#root);
  }

  /**
   * `matrix` needs only `columns`. The page may know the `truth` and the `measurements` too. `name`
   * is that of the file to download.
   */
  show(results, matrix, { truth, measurements, name } = {}) {
    this.#shown = { results, matrix, truth, measurements, name };
    setText(this.#part("about-matrix"), matrix.id ? `Matrix ${matrix.id}` : "");
    const which = this.#part("which");
    const title = ({ label }, index) => `Measurement ${index}${label ? `: ${label}` : ""}`;
    which.replaceChildren(...results.map((result, index) => new Option(title(result, index))));
    which.hidden = results.length === 1;
    this.#render();
  }

  #part(name) {
    return this.#root.querySelector(`.${name}`);
  }

  #render() {
    const { results, matrix, truth, measurements } = this.#shown;
    const index = this.#part("which").selectedIndex;
    const result = results[index];
    this.#report = reportOf(result, matrix, truth, measurements?.[index]);
    setText(this.#part("title"), result.label || `Recovered with ${result.method}`);
    setText(this.#part("about-truth"), truth?.note ?? "");
    setFacts(this.#part("facts"), { ...this.#report.facts, ...solverFacts(result) });
    this.#part("warnings").replaceChildren(
      ...result.warnings.map((warning) => html("li", { class: "notice warning" }, warning)),
    );
    this.#list(this.#report.table);
    this.#draw();
  }

  #list(table) {
    this.#part("support").hidden = !table;
    setText(this.#part("about-table"), table?.note || "");
    if (!table) return;
    const columns = Object.entries(table.columns).filter(([, cell]) => cell);
    const line = (row) => html("tr", {}, ...columns.map(([, cell]) => html("td", {}, cell(row))));
    const { tHead, tBodies } = this.#root.querySelector("table");
    this.#part("support").ariaLabel = table.name;
    tHead.replaceChildren(html("tr", {}, ...columns.map(([name]) => html("th", {}, name))));
    tBodies[0].replaceChildren(...table.rows.map(line));
  }

  #draw() {
    const width = (this.#width = this.#root.clientWidth);
    if (!width || !this.#report) return;
    const { results, matrix } = this.#shown;
    const which = this.#part("which");
    const pick = (index) => {
      which.selectedIndex = index;
      this.#render();
    };
    const overview =
      results.length > 1 && overviewFigure(width, results, matrix, which.selectedIndex, pick);
    this.#part("overview").replaceChildren(...(overview ? [figure(overview)] : []));
    const figures = this.#report.figures(width).filter(Boolean);
    this.#part("figures").replaceChildren(...figures.map(figure));
  }
}

function figure({ caption, keys = {}, plot }) {
  const legend = Object.entries(keys)
    .filter(([, meaning]) => meaning)
    .map(([name, meaning]) => html("span", {}, html("i", { class: `swatch ${name}` }), meaning));
  const title = html("span", { class: "grow" }, caption);
  return html("figure", {}, html("figcaption", { class: "legend" }, title, ...legend), plot);
}

const solverFacts = (result) => ({
  "Bits matched": format.percent(result.consistency),
  "Flip rate": result.flip_rate === null ? null : format.percent(result.flip_rate),
  "Weight λ": result.lam === null ? null : format.number(result.lam),
  Iterations: format.count(result.iterations),
});
