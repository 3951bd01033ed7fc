// Tables that sort, filter and save. Users' text reaches the document only as textContent.

const SHOWN_ROWS = Number(document.body.dataset.shownRows);
const PRINTED_ROWS = Number(document.body.dataset.printedRows);
const FEW_ROWS = 10; // A table this short needs no filter.
const collator = new Intl.Collator("en", { numeric: true });

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const grouped = (count) => count.toLocaleString("en-US");
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

/** The number that a cell shows, or NaN if it is blank. */
const numberIn = (text) => parseFloat(text.replaceAll(",", "").replace("inf", "Infinity"));

/** As tables/write.py: an apostrophe goes before whatever a spreadsheet would run as a formula. */
function csvField(value) {
  if (typeof value === "number") return Number.isNaN(value) ? "" : String(value);
  const formula = /^([\s\x85]*[=+\-@]|[\t\r])/.test(value) && !/^[+-]?\d+(\.\d+)?$/.test(value);
  const text = formula ? `'${value}` : value;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function saveCsv(name, rows) {
  const text = rows.map((row) => `${row.map(csvField).join(",")}\n`).join("");
  // Excel takes a file for UTF-8 only if it begins with a byte order mark.
  const mark = /[^\0-\x7f]/.test(text) ? "\ufeff" : "";
  const href = URL.createObjectURL(new Blob([mark, text], { type: "text/csv" }));
  element("a", { href, download: `${name}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Drives a figure that holds a table. A row is an array of the cells' text. */
class TableView {
  constructor(figure, rows, { savable = true } = {}) {
    this.scroll = figure.querySelector(".scroll");
    this.body = figure.querySelector("tbody");
    this.headers = [...figure.querySelectorAll("th")];
    this.numeric = this.headers.map((header) => header.classList.contains("number"));
    this.order = null;
    this.limit = SHOWN_ROWS;
    this.search = element("input", {
      type: "search",
      placeholder: "Filter rows",
      ariaLabel: "Filter rows",
      oninput: () => this.restart(),
    });
    figure.querySelector(".count")?.remove();
    this.count = element("p", { className: "count", role: "status" });
    this.scroll.after(this.count);
    if (rows.length > FEW_ROWS) {
      const title = figure.querySelector("h3")?.textContent ?? "table";
      const onclick = () => this.save(title.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "-"));
      const save = element("button", { onclick, hidden: !savable }, "Save as CSV");
      this.scroll.before(element("div", { className: "tools" }, this.search, save));
    }
    for (const [column, header] of rows.length > 2 ? this.headers.entries() : []) {
      const onclick = () => this.sortBy(column);
      header.replaceChildren(element("button", { onclick }, header.textContent));
    }
    addEventListener("beforeprint", () => this.draw(Math.max(this.limit, PRINTED_ROWS)));
    addEventListener("afterprint", () => this.draw());
    this.show(rows);
  }

  /** Put in new rows, under the reader's own order and filter. */
  show(rows) {
    this.rows = rows;
    this.matching = this.sorted(this.filtered(rows));
    this.draw();
  }

  restart() {
    this.limit = SHOWN_ROWS;
    this.scroll.scrollTop = 0;
    this.show(this.rows);
  }

  /** Numbers start with the largest and text with A. A third click restores the first order. */
  sortBy(column) {
    const first = this.numeric[column] ? -1 : 1;
    if (this.order?.column !== column) this.order = { column, sign: first };
    else this.order = this.order.sign === first ? { column, sign: -first } : null;
    for (const header of this.headers) header.ariaSort = null;
    if (this.order) this.headers[column].ariaSort = this.order.sign > 0 ? "ascending" : "descending";
    this.restart();
  }

  /** Keep the rows whose labels hold every word. Numbers count only if no label matches. */
  filtered(rows) {
    const words = folded(this.search.value).split(/\s+/).filter(Boolean);
    if (!words.length) return rows;
    const having = (searched) =>
      rows.filter((row) => {
        const text = folded(row.filter(searched).join(" "));
        return words.every((word) => text.includes(word));
      });
    const named = having((_, column) => !this.numeric[column]);
    return named.length ? named : having(() => true);
  }

  /** Blank cells go last in either direction. */
  sorted(rows) {
    if (!this.order) return rows;
    const { column, sign } = this.order;
    // Cells such as "12%" and "-3.5 (0.2)" are text, but belong in order of their numbers.
    const numeric =
      this.numeric[column] ||
      rows.every((row) => /^([+-]?\d[\d,.]*(%|\s.*)?)?$/.test(row[column]));
    const compare = numeric ? (a, b) => (a > b) - (a < b) : collator.compare;
    const keyed = rows
      .filter((row) => row[column] !== "")
      .map((row) => [numeric ? numberIn(row[column]) : row[column], row]);
    keyed.sort(([a], [b]) => sign * compare(a, b));
    return keyed.map(([, row]) => row).concat(rows.filter((row) => row[column] === ""));
  }

  draw(limit = this.limit) {
    const shown = this.matching.slice(0, limit);
    const cells = (row) => row.map((text) => element("td", {}, text));
    this.body.replaceChildren(...shown.map((row) => element("tr", {}, ...cells(row))));
    const [found, all] = [this.matching.length, this.rows.length];
    const said = [];
    if (found < all) {
      said.push(`Rows that match “${this.search.value}”: ${grouped(found)} of ${grouped(all)}. `);
    }
    if (shown.length < found) {
      const onclick = () => this.draw((this.limit += 5 * SHOWN_ROWS));
      said.push(`These are the first ${grouped(shown.length)} of ${grouped(found)} rows.`);
      said.push(element("button", { onclick }, "Show more"));
    }
    this.count.replaceChildren(...said);
  }

  save(name) {
    const values = (row) => row.map((text, at) => (this.numeric[at] ? numberIn(text) : text));
    saveCsv(name, [this.headers.map((header) => header.textContent), ...this.matching.map(values)]);
  }
}

/** The rows in a figure's table, and those that html.py left as text in its noscript element. */
function rowsOf(figure) {
  const entities = { "&amp;": "&", "&lt;": "<", "&gt;": ">", "&#34;": '"', "&#39;": "'" };
  const plain = (text) => text.replace(/&[#\w]+;/g, (entity) => entities[entity]);
  const shown = [...figure.querySelector("tbody").rows];
  const others = figure.querySelector("noscript")?.textContent.split(/<\/?tbody>/)[1] ?? "";
  return shown
    .map((row) => [...row.cells].map((cell) => cell.textContent))
    .concat(others.split("<tr><td>").slice(1).map((row) => row.split("<td>").map(plain)));
}

async function start(widgets) {
  for (const figure of document.querySelectorAll("section > .table")) {
    if (figure.querySelector("td")) new TableView(figure, rowsOf(figure));
  }
  for (const root of document.querySelectorAll("[data-widget]")) {
    await widgets[root.dataset.widget](root, JSON.parse(root.querySelector("script").textContent));
    root.previousElementSibling.remove();
    root.hidden = false;
  }
  document.body.dataset.ready = "";
}
