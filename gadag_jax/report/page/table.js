// The edges as a table to sort, and as a CSV file.

const PAGE_ROWS = 20;
const MEANINGS = {
  source: "The cause",
  target: "The effect",
  weight: "Of a straight edge: the change of the target for one unit of the source",
  strength: "The size of the effect in standard deviations, which does not depend on units",
  loop: "Whether the edge lies on a feedback loop",
  score: "Larger for surer edges",
  support: "The share of resampled fits, sampled graphs or penalties that hold the edge",
  direction: "The share of the pair's support that goes this way",
  sign: "Whether the target rises or falls with the source",
  decided: "No if the data do not show which way it goes",
};

const isName = (column) => column === "source" || column === "target";
const isFlag = (column) => column === "decided" || column === "loop";

// Ties keep the stronger edge first, and a weight counts by its size.
function sortedEdges(edges, { column, descending }, labels) {
  let key = (edge) => (column === "weight" ? Math.abs(edge.weight) : edge[column]);
  if (isName(column)) {
    const alphabet = [...labels.keys()].sort((a, b) => byName(labels[a], labels[b]));
    const place = new Map(alphabet.map((node, index) => [node, index]));
    key = (edge) => place.get(edge[column]);
  }
  return [...edges].sort((a, b) => (descending ? key(b) - key(a) : key(a) - key(b)));
}

function nameButton(label, click) {
  return make("button", { class: "plain", click }, make("bdi", {}, label));
}

// One page of the edges. A click on a heading calls `sortBy` with its column.
function drawTable(edges, { columns, sort, page, labels, visit, sortBy }) {
  const heading = (column) => {
    const order = column !== sort.column ? "none" : sort.descending ? "descending" : "ascending";
    const button = make("button", { class: "plain", title: MEANINGS[column], click: () => sortBy(column) }, column);
    return make("th", { "aria-sort": order }, button);
  };
  const cell = (edge, column) => {
    const value = edge[column];
    if (isName(column)) return make("td", {}, nameButton(labels[value], () => visit(value)));
    if (isFlag(column)) return make("td", {}, value ? "yes" : "no");
    if (value === null) return make("td", { title: "An edge at a category has no slope" }, "–");
    const signed = column === "sign" || column === "weight";
    return make("td", signed ? { class: signName(edge) } : {}, column === "sign" ? signName(edge) : rounded(value));
  };
  const first = page * PAGE_ROWS;
  const rows = edges.slice(first, first + PAGE_ROWS);
  document.querySelector("thead").replaceChildren(make("tr", {}, ...columns.map(heading)));
  document
    .querySelector("tbody")
    .replaceChildren(...rows.map((edge) => make("tr", {}, ...columns.map((column) => cell(edge, column)))));
  byId("page").textContent = `${first + 1} to ${first + rows.length} of ${edges.length.toLocaleString("en")}`;
  byId("page").parentElement.hidden = edges.length <= PAGE_ROWS;
  byId("previous").disabled = page === 0;
  byId("next").disabled = first + PAGE_ROWS >= edges.length;
  byId("download").disabled = edges.length === 0;
}

// As in edges.csv: a name that a spreadsheet would run as a formula gets a leading quote, which our readers take off.
function csvName(name) {
  const text = /^'*[=+\-@\t\r]/.test(name) ? `'${name}` : name;
  return /[,;"\s#\x00-\x1f\x85]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function downloadCsv(edges, columns, names) {
  const cells = names.map(csvName);
  const cell = (edge, column) => {
    if (isFlag(column)) return edge[column] ? "True" : "False";
    return isName(column) ? cells[edge[column]] : edge[column];
  };
  const rows = [columns, ...edges.map((edge) => columns.map((column) => cell(edge, column)))];
  const href = URL.createObjectURL(new Blob(rows.map((row) => `${row.join(",")}\n`), { type: "text/csv" }));
  make("a", { href, download: "report-edges.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000); // a browser may still be reading it when click() returns
}
