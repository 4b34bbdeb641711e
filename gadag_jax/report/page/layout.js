// Where the nodes go. Each is a box {x, y, width, height}, in pixels, and they keep clear of each other.
// A layout sets x and y within the given width, and returns the height that it needs. Nothing is random.

const MARGIN = 8;
const RING_ROW = 25; // the least height of a row on the ring
const ROOM = 4.6; // the area for each box, in units of its own
const ROOMIEST = 4; // how many times that a small graph may take, to fill a drawing of USUAL_HEIGHT
const USUAL_HEIGHT = 480;
const SHORTEST_EDGE = 18; // room for a head and some line
const STRESS_SWEEPS = 40;

// One box in the middle, and the others on an ellipse, down the left side and then down the right.
function ringLayout(center, left, right, width) {
  const rows = Math.max(left.length, right.length);
  const height = Math.max(380, (rows + 1) * RING_ROW);
  const widest = Math.max(0, ...[...left, ...right].map((box) => box.width));
  const radius = Math.min(width / 2 - widest - MARGIN, 0.55 * height);
  Object.assign(center, { x: width / 2, y: height / 2 });
  for (const [side, boxes] of [[-1, left], [1, right]]) {
    const row = Math.min(height / (boxes.length + 1), 2 * RING_ROW);
    boxes.forEach((box, index) => {
      const rise = (index - (boxes.length - 1) / 2) * row;
      const run = radius * Math.sqrt(1 - 0.75 * (rise / (height / 2)) ** 2);
      Object.assign(box, { x: center.x + side * (run + box.width / 2), y: center.y + rise, side });
    });
  }
  return height;
}

// Each connected part by itself, in rows, largest first. Every box has a set of `neighbors`.
function freeLayout(boxes, width) {
  const areaOf = (part) => part.reduce((sum, box) => sum + ROOM * (box.width + MARGIN) * box.height, 0);
  const stretch = Math.min(Math.max((width * USUAL_HEIGHT) / areaOf(boxes), 1), ROOMIEST);
  const rows = [];
  for (const part of partsOf(boxes)) {
    const tile = placePart(part, stretch * areaOf(part), width);
    let row = rows.find((each) => each.width + tile.width <= width);
    if (!row) rows.push((row = { tiles: [], width: 0, height: 0 }));
    row.tiles.push(tile);
    row.width += tile.width;
    row.height = Math.max(row.height, tile.height);
  }
  let top = 0;
  for (const row of rows) {
    const gap = (width - row.width) / row.tiles.length;
    let left = gap / 2;
    for (const tile of row.tiles) {
      for (const box of tile.part) {
        box.x += left;
        box.y += top + (row.height - tile.height) / 2;
      }
      left += tile.width + gap;
    }
    top += row.height;
  }
  return top;
}

// The number of edges from a box to each one that is joined to it.
function hopsFrom(start) {
  const hops = new Map([[start, 0]]);
  for (const [box, steps] of hops) {
    for (const next of box.neighbors) if (!hops.has(next)) hops.set(next, steps + 1);
  }
  return hops;
}

function partsOf(boxes) {
  const parts = [];
  for (const box of boxes) {
    if (!parts.some((part) => part.includes(box))) parts.push([...hopsFrom(box).keys()]);
  }
  return parts.sort((a, b) => b.length - a.length);
}

// Within a tile of about the given area, distances follow those in the graph.
function placePart(part, area, mostWidth) {
  const widest = Math.max(...part.map((box) => box.width));
  const side = Math.max(1.1 * Math.sqrt(area), 2 * widest + 5 * MARGIN + SHORTEST_EDGE);
  const width = side > 0.7 * mostWidth ? mostWidth : side; // little could stand beside it
  const height = area / Math.min(side, width) + 2 * MARGIN;
  const points = leastStress(part.map(hopsFrom).map((hops) => part.map((box) => hops.get(box))));
  for (const [axis, length, size] of [["x", width, widest], ["y", height, RING_ROW]]) {
    const places = points.map((point) => point[axis]);
    const [low, high] = [Math.min(...places), Math.max(...places)];
    const scale = (length - size - 4 * MARGIN) / Math.max(high - low, 1);
    part.forEach((box, index) => (box[axis] = length / 2 + scale * (places[index] - (low + high) / 2)));
  }
  separate(part, width, height);
  return { part, width, height };
}

// Move one pair at a time towards its distance, by shrinking steps that favour near pairs (stochastic stress descent).
function leastStress(distance) {
  const count = distance.length;
  const points = distance.map((_, index) => ({ x: Math.cos(2.4 * index), y: Math.sin(2.4 * index) }));
  const firstStep = Math.max(...distance.map((row) => Math.max(...row))) ** 2; // moves every pair all the way
  const stride = 1000003; // a prime: stepping by it visits every pair once, in a scattered sequence
  for (let sweep = 0; sweep < STRESS_SWEEPS; sweep++) {
    const step = firstStep * (0.03 / firstStep) ** (sweep / STRESS_SWEEPS);
    for (let turn = 0; turn < count * count; turn++) {
      const pair = ((turn + 7 * sweep) * stride) % (count * count);
      const [i, j] = [Math.floor(pair / count), pair % count];
      if (i >= j) continue;
      const [a, b, wanted] = [points[i], points[j], distance[i][j]];
      const [dx, dy] = [a.x - b.x, a.y - b.y];
      const length = Math.sqrt(dx * dx + dy * dy) || 1e-6;
      const move = (Math.min(step / wanted ** 2, 1) * (length - wanted)) / (2 * length);
      a.x -= move * dx;
      a.y -= move * dy;
      b.x += move * dx;
      b.y += move * dy;
    }
  }
  return points;
}

// Push overlapping boxes apart, the shorter way, until none is left or the sweeps run out.
function separate(boxes, width, height) {
  const clamp = (place, size, length) => Math.min(Math.max(place, size / 2 + 3), length - size / 2 - 3);
  for (let sweep = 0, moved = true; moved && sweep < 200; sweep++) {
    moved = false;
    boxes.forEach((a, index) => {
      for (const b of boxes.slice(index + 1)) {
        const gap = a.neighbors.has(b) ? SHORTEST_EDGE : MARGIN / 2;
        const x = (a.width + b.width) / 2 + gap - Math.abs(a.x - b.x);
        const y = (a.height + b.height) / 2 + gap - Math.abs(a.y - b.y);
        if (x <= 0 || y <= 0) continue;
        const axis = x < y ? "x" : "y";
        const push = (Math.min(x, y) / 2 + 0.5) * (a[axis] < b[axis] ? -1 : 1);
        a[axis] += push;
        b[axis] -= push;
        moved = true;
      }
      a.x = clamp(a.x, a.width, width);
      a.y = clamp(a.y, a.height, height);
    });
  }
}
