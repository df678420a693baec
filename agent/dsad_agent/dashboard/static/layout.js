// Places a graph so that distances on the page follow distances in hops (stress majorization).
// It has no randomness: every agent draws the same picture.

const SWEEPS = 120;
const MOST_RELAXED_NODES = 300; // a larger graph stays on its circle

/** A position [x, y] for each of `size` nodes; `edges` are pairs of indices. */
export function layOut(size, edges) {
  const neighbours = Array.from({ length: size }, () => []);
  for (const [a, b] of edges) {
    neighbours[a].push(b);
    neighbours[b].push(a);
  }
  const places = onCircle(depthFirstOrder(neighbours));
  if (size <= 2 || size > MOST_RELAXED_NODES) return places;
  return relaxed(places, neighbours.map((_, node) => hops(neighbours, node)));
}

function depthFirstOrder(neighbours) {
  const seen = new Set();
  const stack = [...neighbours.keys()].reverse();
  while (stack.length) {
    const node = stack.pop();
    if (!seen.has(node)) stack.push(...neighbours[node].slice().sort((a, b) => b - a));
    seen.add(node);
  }
  return [...seen];
}

function onCircle(order) {
  const places = [];
  order.forEach((node, i) => {
    const angle = Math.PI * (1 + (2 * i) / order.length);
    places[node] = [Math.cos(angle), Math.sin(angle)];
  });
  return places;
}

function hops(neighbours, start) {
  const distance = new Map([[start, 0]]);
  for (const [node, steps] of distance) {
    for (const next of neighbours[node]) if (!distance.has(next)) distance.set(next, steps + 1);
  }
  const beyond = Math.max(...distance.values(), 1) + 1;
  return neighbours.map((_, node) => distance.get(node) ?? beyond);
}

function relaxed(places, distances) {
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    places = places.map(([x, y], node) => {
      let [sumX, sumY, total] = [0, 0, 0];
      places.forEach(([otherX, otherY], other) => {
        if (other === node) return;
        const wanted = distances[node][other];
        const stretch = wanted / (Math.hypot(x - otherX, y - otherY) || 1);
        const weight = wanted ** -2;
        sumX += weight * (otherX + stretch * (x - otherX));
        sumY += weight * (otherY + stretch * (y - otherY));
        total += weight;
      });
      // Half a step, and all at once, so that a symmetric graph stays symmetric.
      return [(x + sumX / total) / 2, (y + sumY / total) / 2];
    });
  }
  return places;
}
