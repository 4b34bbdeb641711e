// The page's state, and what each control does to it.

const LISTED_REGULATORS = 25;
const LISTED_MATCHES = 12;

const { names, variables, words, labels, graphs, first } = JSON.parse(byId("data").textContent);
const [cause, effect] = words; // what the two ends of an edge are called
const isRanking = graphs[first].value === "score";
const state = {
  graph: null, // one of `graphs`
  edges: [], // all that the page holds of it
  passing: [], // those that pass the threshold
  regulators: [], // of the passing edges; in a fit, of those whose direction is decided
  center: null, // a node, or null for the overview
  reach: 1,
  listed: [], // the table's edges, sorted
  sort: { column: graphs[first].value, descending: true },
  page: 0,
};

function chooseGraph(index) {
  state.graph = graphs[index];
  state.edges = edgesOf(state.graph);
  byId("threshold").value = thresholdFor(state.graph.shown);
  byId("slider").disabled = state.graph.complete < 2;
  applyThreshold();
}

// The roundest number that lets this many edges pass, and those that tie with the last.
function thresholdFor(count) {
  if (count === state.graph.total) return 0;
  const last = state.edges[count - 1].strength;
  const next = state.edges.find((edge) => edge.strength < last)?.strength ?? 0;
  for (let digits = 1; digits < 7; digits++) {
    const round = Number(((last + next) / 2).toPrecision(digits));
    if (next < round && round <= last) return round;
  }
  return last;
}

// The slider moves through the number of edges, evenly on a log scale: from all on the left to one on the right.
function countAtSlider() {
  return Math.round(state.graph.complete ** (1 - byId("slider").value / byId("slider").max));
}

function applyThreshold({ moveSlider = true } = {}) {
  const { complete, total } = state.graph;
  const threshold = Number(byId("threshold").value);
  state.passing = state.edges.slice(0, complete).filter((edge) => edge.strength >= threshold);
  state.regulators = regulatorsOf(state.passing.filter((edge) => edge.decided || isRanking));
  const count = state.passing.length;
  if (moveSlider) byId("slider").value = byId("slider").max * (1 - Math.log(count || 1) / Math.log(complete));
  const limit = count === complete && complete < total ? ", which is all that this page holds" : "";
  byId("passing").textContent = `${count.toLocaleString("en")} of ${counted(total, "edge")}${limit}`;
  show();
}

function currentView() {
  const { center, passing, reach } = state;
  if (center === null) return overview(passing, regulatorsOf(passing), reach);
  const view = neighborhood(passing, center, reach);
  if (view.edges.length) return view;
  const best = state.edges.filter((edge) => edge.source === center || edge.target === center).slice(0, WEAK_EDGES);
  return { ...neighborhood(best, center, 1), weak: true, more: false };
}

function show() {
  const view = currentView();
  const { center, reach } = state;
  const regulators = new Set(state.regulators.map((regulator) => regulator.node));
  showRegulators(); // first, since their names decide how much width is left
  drawView(view, { labels, variables, effect, regulators, visit, center: reach === 1 || view.weak ? center : null });
  const [title, note, tableTitle] = center === null ? overviewWords(view) : neighborhoodWords(view);
  byId("view-title").textContent = title;
  byId("view-note").textContent = note;
  byId("edges-title").textContent = tableTitle;
  byId("edges-note").textContent = `${counted(view.edges.length, "edge")}. Click a heading to sort by it.`;
  byId("widen").disabled = !view.more || reach === MOST_REACH;
  byId("narrow").disabled = reach === 1;
  byId("overview").disabled = center === null;
  list(view.edges);
}

function overviewWords(view) {
  const tableTitle = "Edges that pass the threshold";
  if (!view.edges.length) return ["No edges", state.edges.length ? "Lower the threshold." : "", tableTitle];
  if (view.more) {
    const share = `${view.main.size} of ${counted(regulatorsOf(view.edges).length, cause)}`;
    return [`The main ${cause}s`, `${share}, each with its strongest ${effect}s.`, tableTitle];
  }
  const joined = [...endsOf(view.edges)].filter((node) => node < variables).length;
  return ["The whole network", `${joined} of ${counted(variables, "variable")} have an edge.`, tableTitle];
}

function neighborhoodWords(view) {
  const { center, reach } = state;
  const label = labels[center];
  if (view.weak) {
    const note = view.edges.length
      ? "None of its edges passes the threshold. These are its strongest."
      : `It has no edge${state.graph.complete < state.graph.total ? " among those that this page holds" : ""}.`;
    return [label, note, `Edges of ${label} under the threshold`];
  }
  const own = view.edges.filter((edge) => edge.source === center || edge.target === center);
  const count = (end) => own.filter((edge) => edge.decided && edge[end] === center).length;
  const open = onePerPair(own.filter((edge) => !edge.decided)).length;
  let note = `${counted(count("target"), cause)}, ${counted(count("source"), effect)}`;
  note += open ? `, and ${counted(open, "link")} of undecided direction.` : ".";
  if (reach > 1) note += ` Within ${reach} steps: ${counted(view.neighbors, "variable")}.`;
  const drawn = endsOf(view.drawn).size - 1;
  if (drawn < view.neighbors) note += ` The ${reach > 1 ? "nearest and " : ""}strongest ${drawn} are drawn.`;
  return [label, note, reach > 1 ? `Edges within ${reach} steps of ${label}` : `Edges of ${label}`];
}

function showRegulators() {
  const row = ({ node, edges, strength }) => {
    const parts = { positive: 0, unsigned: 0, negative: 0 };
    for (const edge of edges) parts[signName(edge)] += edge.strength;
    const bar = Object.entries(parts).map(([sign, part]) => {
      const piece = make("span", { class: sign });
      piece.style.width = `${(100 * part) / state.regulators[0].strength}%`;
      return piece;
    });
    const button = nameButton(shortened(labels[node]), () => visit(node));
    button.append(make("span", { class: "bar" }, ...bar), make("span", { class: "count" }, edges.length));
    button.title = `${labels[node]}: summed strength ${rounded(strength)}`;
    button.setAttribute("aria-current", node === state.center);
    return make("li", {}, button);
  };
  document.querySelector("#regulators .note").textContent = state.regulators.length
    ? `By the summed strength of their ${isRanking ? "" : "decided "}edges, with the number of ${effect}s.`
    : "No edge here has a decided direction.";
  document.querySelector("#regulators ol").replaceChildren(...state.regulators.slice(0, LISTED_REGULATORS).map(row));
}

function list(edges) {
  const strongestFirst = [...edges].sort((a, b) => b.strength - a.strength);
  state.listed = sortedEdges(strongestFirst, state.sort, labels);
  turnTo(0);
}

function turnTo(page) {
  state.page = page;
  drawTable(state.listed, { columns: Object.keys(state.graph.columns), sort: state.sort, page, labels, visit, sortBy });
}

function sortBy(column) {
  state.sort = { column, descending: column === state.sort.column ? !state.sort.descending : !isName(column) };
  list(state.listed);
}

function centerOn(center) {
  Object.assign(state, { center, reach: 1 });
  show();
}

// A step that the browser's Back button undoes.
function visit(center) {
  history.replaceState({ center: state.center }, "");
  history.pushState({ center }, "");
  clearSearch();
  centerOn(center);
  revealNetwork();
}

function revealNetwork() {
  if (byId("network").getBoundingClientRect().top < 0) byId("network").scrollIntoView();
}

function clearSearch() {
  byId("search").value = "";
  byId("matches").replaceChildren();
}

// The best match is shown while one types, and the next best are offered.
function answerSearch() {
  const text = byId("search").value.trim();
  const [best, ...others] = text ? search(labels, text) : [null];
  if (best === undefined) return byId("matches").replaceChildren(`No name contains “${text}”.`);
  const offered = others.slice(0, LISTED_MATCHES).map((node) => nameButton(labels[node], () => visit(node)));
  if (others.length > LISTED_MATCHES) offered.push(`and ${(others.length - LISTED_MATCHES).toLocaleString("en")} more`);
  byId("matches").replaceChildren(...(others.length ? ["Also:", ...offered] : []));
  centerOn(best);
  revealNetwork();
}

function changeReach(change) {
  state.reach += change;
  show();
}

byId("search").oninput = answerSearch;
byId("threshold").oninput = () => applyThreshold();
byId("slider").oninput = () => {
  byId("threshold").value = thresholdFor(countAtSlider());
  applyThreshold({ moveSlider: false });
};
byId("penalty").onchange = () => chooseGraph(byId("penalty").selectedIndex);
byId("widen").onclick = () => changeReach(1);
byId("narrow").onclick = () => changeReach(-1);
byId("overview").onclick = () => visit(null);
byId("previous").onclick = () => turnTo(state.page - 1);
byId("next").onclick = () => turnTo(state.page + 1);
byId("download").onclick = () => downloadCsv(state.listed, Object.keys(state.graph.columns), names);
window.onpopstate = (event) => {
  if (!event.state) return; // a jump to a heading
  clearSearch();
  centerOn(event.state.center);
};

byId("threshold-name").textContent = `Least ${graphs[first].value.replace("weight", "absolute weight")}`;
document.querySelector("#regulators h2").textContent = `Main ${cause}s`;
if (graphs.length > 1) {
  const option = ({ lam, total }) => make("option", {}, `${rounded(lam)} (${counted(total, "edge")})`);
  byId("penalty").append(...graphs.map(option));
  byId("penalty").selectedIndex = first;
  byId("penalties").hidden = false;
}
chooseGraph(first);
