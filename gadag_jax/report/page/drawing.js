// A view as SVG. Text enters the page only as text nodes, so no name is ever read as markup.

const LONGEST_LABEL = 24;
const SVG_TAGS = new Set(["svg", "g", "path", "polygon", "rect", "text", "title"]);
// Points as [back from the tip, across], in units of the head's size.
const ARROW = [[0, 0], [1, 0.42], [1, -0.42]];
const BAR = [[0.1, 0.6], [0.38, 0.6], [0.38, -0.6], [0.1, -0.6]];

const byId = (id) => document.getElementById(id);
const byName = new Intl.Collator("en", { numeric: true }).compare;
const ruler = document.createElement("canvas").getContext("2d");

// An element. A function among the attributes listens for the event of that name.
function make(tag, attributes = {}, ...children) {
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS(byId("drawing").namespaceURI, tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children);
  return element;
}

function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

function rounded(value) {
  return String(Number(value.toPrecision(3)));
}

function shortened(label) {
  const letters = [...label];
  if (letters.length <= LONGEST_LABEL) return label;
  return [...letters.slice(0, LONGEST_LABEL / 2), "…", ...letters.slice(1 - LONGEST_LABEL / 2)].join("");
}

// `center` is the node in the middle of a ring, or null for a free layout. A click on a node calls `visit` with it.
function drawView(view, { labels, variables, effect, regulators, center, visit }) {
  const svg = byId("drawing");
  const boxes = new Map();
  for (const node of new Set([...view.main, ...endsOf(view.drawn)])) {
    const role = view.main.has(node) ? "main" : regulators.has(node) ? "regulator" : "";
    boxes.set(node, { ...boxOf(node, labels[node], role), perturbation: node >= variables });
  }
  const width = svg.clientWidth;
  const height = (center === null ? placeFreely : placeOnRing)(boxes, view.drawn, width, center);

  const strongest = Math.max(...view.drawn.map((edge) => edge.strength));
  const lines = view.drawn.map((edge) => {
    const [from, to] = [boxes.get(edge.source), boxes.get(edge.target)];
    const line = edgeShape(edge, border(from, to), border(to, from), 0.8 + (2.2 * edge.strength) / strongest);
    line.classList.toggle("weak", Boolean(view.weak));
    line.append(make("title", {}, `${from.label} ${edge.decided ? "→" : "–"} ${to.label}: ${rounded(edge.strength)}`));
    return line;
  });
  const nodes = new Map([...boxes].map(([node, box]) => [node, nodeShape(box, () => visit(node))]));
  for (const [node, shape] of nodes) {
    const own = [...view.drawn.keys()].filter((at) => [view.drawn[at].source, view.drawn[at].target].includes(node));
    const ends = [...endsOf(own.map((at) => view.drawn[at])).add(node)];
    highlightOnHover(svg, shape, [...own.map((at) => lines[at]), ...ends.map((end) => nodes.get(end))]);
  }
  svg.classList.remove("pointing");
  svg.setAttribute("viewBox", `0 0 ${width} ${height || 1}`);
  svg.replaceChildren(...lines.reverse(), ...nodes.values());
  drawLegend(view.drawn, [...boxes.values()], effect);
}

function boxOf(node, label, role) {
  const text = shortened(label);
  ruler.font = `${role === "main" ? "bold 14px" : "12px"} system-ui, sans-serif`;
  const height = role === "main" ? 26 : 19;
  return { node, label, text, role, height, width: ruler.measureText(text).width + 0.7 * height };
}

function placeFreely(boxes, edges, width) {
  for (const box of boxes.values()) box.neighbors = new Set();
  for (const { source, target } of edges) {
    boxes.get(source).neighbors.add(boxes.get(target));
    boxes.get(target).neighbors.add(boxes.get(source));
  }
  return freeLayout([...boxes.values()], width);
}

// Regulators on the left and targets on the right, by name, which keeps the genes of an operon together.
// What does not fit one side goes on at the other.
function placeOnRing(boxes, edges, width, center) {
  const sorted = (nodes) => nodes.map((node) => boxes.get(node)).sort((a, b) => byName(a.label, b.label));
  const parents = sorted(edges.filter((edge) => edge.target === center).map((edge) => edge.source));
  const children = sorted(edges.filter((edge) => edge.source === center).map((edge) => edge.target));
  const rows = Math.max(Math.ceil(edges.length / 2), 15);
  const split = Math.min(Math.max(parents.length, edges.length - rows), rows);
  const ring = [...new Set([...parents, ...children])];
  return ringLayout(boxes.get(center), ring.slice(0, split), ring.slice(split), width);
}

// Where an edge meets a box: at the inner end of one on a ring, or else on the way to the other box.
function border(box, other) {
  if (box.side) return { x: box.x - box.side * (box.width / 2 + 1), y: box.y };
  const toward = other.side ? border(other) : other;
  const [dx, dy] = [toward.x - box.x, toward.y - box.y];
  const share = Math.min((box.width / 2 + 1) / Math.abs(dx), (box.height / 2 + 1) / Math.abs(dy));
  return { x: box.x + share * dx, y: box.y + share * dy };
}

// It ends in an arrow, in a bar if it is negative, and in nothing if its direction is undecided.
function edgeShape(edge, from, to, thickness) {
  const angle = Math.atan2(to.y - from.y, to.x - from.x);
  const [cos, sin, size] = [Math.cos(angle), Math.sin(angle), edge.decided ? 6 + 1.5 * thickness : 0];
  const at = ([back, across]) => [to.x - size * (back * cos + across * sin), to.y - size * (back * sin - across * cos)];
  const aside = edge.loop ? `translate(${-4 * sin} ${4 * cos})` : ""; // clear of an edge that comes back
  const head = edge.sign < 0 ? BAR : ARROW;
  return make(
    "g",
    { class: `edge ${signName(edge)} ${edge.decided ? "" : "undecided"}`, transform: aside },
    make("path", { d: `M${from.x},${from.y}L${at([head[1][0], 0])}`, "stroke-width": thickness }),
    make("polygon", { points: head.map(at).join(" ") }),
  );
}

function nodeShape({ x, y, width, height, label, text, role, perturbation }, click) {
  const keydown = (event) => event.key === "Enter" && click();
  return make(
    "g",
    { class: `node ${role}${perturbation ? " perturbation" : ""}`, role: "button", tabindex: 0, click, keydown },
    make("rect", { x: x - width / 2, y: y - height / 2, width, height, rx: 5 }),
    make("text", { x, y }, text),
    make("title", {}, label),
  );
}

function highlightOnHover(svg, shape, near) {
  for (const [event, on] of [["mouseenter", true], ["mouseleave", false]]) {
    shape.addEventListener(event, () => {
      svg.classList.toggle("pointing", on);
      for (const element of near) element.classList.toggle("near", on);
    });
  }
}

// Only the looks that occur.
function drawLegend(edges, boxes, effect) {
  const key = (shape, words) => make("span", {}, make("svg", { width: 34, height: 16 }, shape), words);
  const line = (sign, decided) => edgeShape({ sign, decided }, { x: 0, y: 8 }, { x: 33, y: 8 }, 2);
  const keys = [[1, "positive"], [-1, "negative"], [0, "no sign"]]
    .filter(([sign]) => edges.some((edge) => edge.sign === sign))
    .map(([sign, words]) => key(line(sign, true), words));
  if (edges.some((edge) => !edge.decided)) keys.push(key(line(0, false), "direction undecided"));
  const box = (role) => make("g", { class: `node ${role}` }, make("rect", { x: 6, y: 1, width: 26, height: 13, rx: 4 }));
  if (boxes.some((each) => each.role === "regulator")) keys.push(key(box("regulator"), `has ${effect}s`));
  if (boxes.some((each) => each.perturbation)) keys.push(key(box("perturbation"), "perturbation"));
  if (edges.length) keys.push(make("span", {}, "Thicker is stronger. Click a name to go to it."));
  byId("legend").replaceChildren(...keys);
}
