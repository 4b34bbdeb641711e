"use strict";
// Which part of a graph to show. Nodes are indices, and every list of edges has the strongest first.

const WHOLE_NODES = 60; // an overview shows a graph of up to so many nodes, and WHOLE_EDGES, whole
const WHOLE_EDGES = 150;
const OVERVIEW_REGULATORS = 14;
const OVERVIEW_TARGETS = 8; // of each of those regulators
const NEIGHBORS = 50; // how many nodes a neighborhood draws, and how many more with each widening
const EDGES_PER_NODE = 2; // more than this is a tangle
const WEAK_EDGES = 6; // shown of a node that has none above the threshold
const MOST_REACH = 4;

// One object for each edge of a graph of the page's data.
function edgesOf({ columns, value }) {
  const names = Object.keys(columns);
  return columns.source.map((_, index) => {
    const edge = {};
    for (const name of names) edge[name] = columns[name][index];
    edge.strength = Math.abs(edge[value]);
    edge.sign ??= Math.sign(edge.weight ?? 0);
    return edge;
  });
}

function signName(edge) {
  return ["negative", "unsigned", "positive"][edge.sign + 1];
}

function endsOf(edges) {
  return new Set(edges.flatMap((edge) => [edge.source, edge.target]));
}

// Each node that has targets, with its edges and their summed strength; strongest first.
function regulatorsOf(edges) {
  const found = new Map();
  for (const edge of edges) {
    if (!found.has(edge.source)) found.set(edge.source, { node: edge.source, edges: [], strength: 0 });
    const regulator = found.get(edge.source);
    regulator.edges.push(edge);
    regulator.strength += edge.strength;
  }
  return [...found.values()].sort((a, b) => b.strength - a.strength);
}

// Of a pair that is joined both ways, only the stronger edge, unless the two are a feedback loop.
function onePerPair(edges) {
  const seen = new Set();
  return edges.filter(({ source, target, loop }) => {
    const pair = loop ? `${source} to ${target}` : `${Math.min(source, target)} ${Math.max(source, target)}`;
    return !seen.has(pair) && seen.add(pair);
  });
}

// A view has the `edges` that the table lists, those that are `drawn`, the `main` nodes, and whether there is `more`.
function overview(edges, regulators, reach) {
  if (edges.length <= WHOLE_EDGES * reach && endsOf(edges).size <= WHOLE_NODES * reach) {
    return { edges, drawn: onePerPair(edges), main: new Set(), more: false };
  }
  const leading = regulators.slice(0, OVERVIEW_REGULATORS * reach);
  const main = new Set(leading.map((regulator) => regulator.node));
  // With few regulators there is room for more of their targets.
  const targets = Math.round((OVERVIEW_REGULATORS * OVERVIEW_TARGETS * reach) / Math.max(leading.length, 2));
  const own = leading.flatMap((regulator) => regulator.edges.slice(0, targets));
  return { edges, drawn: onePerPair(own.sort((a, b) => b.strength - a.strength)), main, more: true };
}

// The edges on all walks of up to `reach` steps from the center, in either direction. The nearest are drawn first.
function neighborhood(edges, center, reach) {
  const distance = new Map([[center, 0]]);
  const arrival = new Map(); // the edge by which each node was first reached
  const within = (edge, steps) => distance.get(edge.source) < steps || distance.get(edge.target) < steps;
  for (let step = 1; step <= reach; step++) {
    for (const edge of edges.filter((each) => within(each, step))) {
      const far = distance.has(edge.source) ? edge.target : edge.source;
      if (distance.has(far)) continue;
      distance.set(far, step);
      arrival.set(far, edge);
    }
  }
  const around = edges.filter((edge) => within(edge, reach));
  const tree = [...arrival.values()].slice(0, NEIGHBORS * reach);
  const nodes = endsOf(tree);
  const among = around.filter((edge) => nodes.has(edge.source) && nodes.has(edge.target));
  return {
    edges: around,
    drawn: onePerPair([...tree, ...among]).slice(0, EDGES_PER_NODE * nodes.size),
    main: new Set([center]),
    neighbors: arrival.size,
    more: tree.length < arrival.size || edges.filter((edge) => within(edge, reach + 1)).length > around.length,
  };
}

// The nodes whose label holds the text: the name itself, then those that begin with it, shortest first.
function search(labels, text) {
  const folded = text.toLowerCase();
  const rank = (label) => (label === text ? 0 : label.toLowerCase().startsWith(folded) ? 1 : 2);
  return [...labels.keys()]
    .filter((node) => labels[node].toLowerCase().includes(folded))
    .sort((a, b) => rank(labels[a]) - rank(labels[b]) || labels[a].length - labels[b].length);
}
