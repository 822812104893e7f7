// The table of trials, to sort and filter, and the plot of any of its columns against another.
// Users' text enters the page only as textContent, and a chart only through `escaped`.
"use strict";

const ROWS_PER_PAGE = 15;
const DIGITS = 6;
const LOG_SCALE_RATIO = 100; // positive values that span more than this get a log scale
const [ID, OUTCOME] = [0, 1]; // places in a row
const MARKERS = {
  stale: { symbol: "x-thin", size: 6, line: { color: "#9aa5b1", width: 1 } },
  infeasible: { size: 6, color: "#9aa5b1" },
  feasible: { size: 6, color: "#1f6fb5" },
  rejected: { size: 6, color: "#e08a00" },
  failed: { size: 6, color: "#c8322b" },
};
const BEST_MARKER = { symbol: "star", size: 16, color: "#e08a00", line: { width: 1 } };
const COMPARISONS = {
  "<": (a, b) => a < b,
  "<=": (a, b) => a <= b,
  ">": (a, b) => a > b,
  ">=": (a, b) => a >= b,
  "=": (a, b) => a === b || Number(shown(a)) === b,
};

const byId = (id) => document.getElementById(id);
const isNumber = (value) => typeof value === "number";
const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function shown(value) {
  if (!isNumber(value) || Number.isInteger(value)) return String(value ?? "");
  return String(Number(value.toPrecision(DIGITS)));
}

function element(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// A test of one cell, from what the reader typed. A text must begin one of the cell's words, so
// that "feasible" does not find "infeasible".
function filterOf(typed) {
  const text = typed.trim().toLowerCase();
  if (!text) return () => true;
  const number = (part) => (part.trim() ? Number(part.replace("−", "-")) : NaN);
  const [low, high] = text.split("..").map(number);
  const [, sign = "=", rest] = text.match(/^(<=|>=|<|>|=)?(.*)$/s);
  const beginsWord = new RegExp(`(?<![\\p{L}\\p{N}])${text.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&")}`, "iu");
  return (value) => {
    if (!isNumber(value)) return value !== null && beginsWord.test(value);
    if (high === undefined) return COMPARISONS[sign](value, number(rest));
    return !(value < low) && !(value > high) && !(isNaN(low) && isNaN(high));
  };
}

class Explorer {
  sortedBy = ID;
  direction = 1;
  first = 0;

  constructor(root) {
    this.root = root;
    [this.head, this.body] = [root.querySelector("thead"), root.querySelector("tbody")];
    byId("trials-previous").onclick = () => this.showRows(this.first - ROWS_PER_PAGE);
    byId("trials-next").onclick = () => this.showRows(this.first + ROWS_PER_PAGE);
    byId("scatter-x").onchange = byId("scatter-y").onchange = () => this.plot();
  }

  async take(data) {
    const isSame = JSON.stringify(data.columns) === JSON.stringify(this.data?.columns);
    this.data = data;
    byId("trials-note").textContent = data.note;
    if (!isSame) this.buildControls();
    await this.update(this.first);
  }

  buildControls() {
    const [across, upward] = [byId("scatter-x"), byId("scatter-y")];
    for (const part of [this.head, across, upward]) part.replaceChildren();
    const [headings, filters] = [element(this.head, "tr"), element(this.head, "tr")];
    this.sortedBy = ID;
    this.data.columns.forEach(({ heading, role }, column) => {
      element(element(headings, "th"), "button", { textContent: heading, onclick: () => this.sort(column) });
      const input = { type: "search", ariaLabel: `Filter ${heading}`, oninput: () => this.update(0) };
      element(element(filters, "td"), "input", input);
      if (role === "field" && column !== ID) return;
      for (const menu of [across, upward]) element(menu, "option", { value: column, textContent: heading });
    });
    const firstOf = (role) => this.data.columns.findIndex((column) => column.role === role);
    [across.value, upward.value] = [firstOf("variable"), firstOf("output")];
  }

  sort(column) {
    this.direction = column === this.sortedBy ? -this.direction : 1;
    this.sortedBy = column;
    this.update(0);
  }

  update(first) {
    const filters = [...this.head.querySelectorAll("input")].map((input) => filterOf(input.value));
    this.rows = this.data.rows.filter((row) => filters.every((passes, column) => passes(row[column])));
    this.rows.sort((one, other) => {
      const [a, b] = [one[this.sortedBy], other[this.sortedBy]];
      if (a === null || b === null) return (a === null) - (b === null); // empty cells come last
      const order = isNumber(a) && isNumber(b) ? a - b : String(a).localeCompare(b, "en", { numeric: true });
      return this.direction * order;
    });
    this.head.querySelectorAll("th").forEach((cell, column) => {
      cell.ariaSort = column !== this.sortedBy ? null : this.direction > 0 ? "ascending" : "descending";
    });
    this.showRows(first < this.rows.length ? first : 0);
    return this.plot();
  }

  showRows(first) {
    const [page, count] = [this.rows.slice(first, first + ROWS_PER_PAGE), this.rows.length];
    this.first = first;
    this.body.replaceChildren();
    for (const row of page) {
      const line = element(this.body, "tr", { className: row[ID] === this.data.best ? "best" : "" });
      row.forEach((value, column) => {
        const cell = element(line, "td", { textContent: shown(value), title: value ?? "" });
        const limits = this.data.columns[column].limits;
        if (limits && isNumber(value) && (value < (limits[0] ?? value) || value > (limits[1] ?? value))) {
          cell.className = "broken";
        }
      });
    }
    byId("trials-previous").disabled = first === 0;
    byId("trials-next").disabled = first + ROWS_PER_PAGE >= count;
    const range = `${first + 1} to ${first + page.length} of ${count.toLocaleString("en")}`;
    byId("trials-count").textContent = count ? range : "No trial passes the filters";
  }

  plot() {
    const [x, y] = [byId("scatter-x"), byId("scatter-y")].map((menu) => Number(menu.value));
    const rows = this.rows.filter((row) => row[x] !== null && row[y] !== null);
    const point = (value) => (isNumber(value) ? value : escaped(value));
    const trace = (name, marker, some) => ({
      type: "scatter",
      mode: "markers",
      name,
      marker,
      x: some.map((row) => point(row[x])),
      y: some.map((row) => point(row[y])),
      text: some.map((row) => escaped(`Trial ${row[ID]}: ${shown(row[x])}, ${shown(row[y])}`)),
      hoverinfo: "text",
    });
    const traces = Object.entries(MARKERS).map(([outcome, marker]) =>
      trace(outcome[0].toUpperCase() + outcome.slice(1), marker, rows.filter((row) => row[OUTCOME] === outcome)),
    );
    traces.push(trace(`Trial ${this.data.best}`, BEST_MARKER, rows.filter((row) => row[ID] === this.data.best)));
    const layout = {
      ...structuredClone(this.data.layout),
      xaxis: this.axis(x, rows),
      yaxis: this.axis(y, rows),
      shapes: [...this.limitLines(x, "x", "y"), ...this.limitLines(y, "y", "x")],
      showlegend: true,
      uirevision: `${x} ${y}`, // the reader's zoom stays, until other columns are chosen
    };
    return Plotly.react(byId("scatter"), traces.filter((item) => item.x.length), layout, CONFIG);
  }

  axis(column, rows) {
    const { heading, role, log, limits = [] } = this.data.columns[column];
    const title = { text: escaped(heading), standoff: 8 };
    const values = [...rows.map((row) => row[column]), ...limits.filter(isNumber)];
    if (!values.every(isNumber)) return { title, type: "category", categoryorder: "category ascending" };
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const spansDecades = role === "output" && low > 0 && high > LOG_SCALE_RATIO * low;
    return { title, type: log || spansDecades ? "log" : "linear", minorloglabels: "complete" };
  }

  limitLines(column, along, other) {
    return (this.data.columns[column].limits ?? []).filter(isNumber).map((limit) => ({
      type: "line",
      line: { color: "#c8322b", dash: "dash", width: 1.5 },
      [`${other}ref`]: "paper",
      [`${along}0`]: limit,
      [`${along}1`]: limit,
      [`${other}0`]: 0,
      [`${other}1`]: 1,
    }));
  }
}

let explorer;

async function drawTrials() {
  const root = byId("explorer");
  if (!root) return;
  if (explorer?.root !== root) explorer = new Explorer(root);
  await explorer.take(JSON.parse(byId("trial-data").textContent));
}
