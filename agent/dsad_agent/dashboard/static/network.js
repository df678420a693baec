import { extent } from "./axes.js";
import { devicesOf } from "./devices.js";
import { byId, show, svg } from "./dom.js";
import { plural, shortName } from "./format.js";
import { layOut } from "./layout.js";

const MOST_NAMED = 16; // in a larger network, only this device and those in trouble are named
const MARGIN = { side: 76, top: 42, bottom: 42 };
const LETTER_WIDTH = 7.5;

let cached = { shape: null, places: [] };

export function drawNetwork(view) {
  const parent = byId("network");
  const { network } = view;
  const devices = devicesOf(view);
  const links = linksOf(devices);
  const places = fit(positions(devices.length, links), parent);
  const live = links.filter((link) => link.live).length;
  const summary = `${live} of ${plural(links.length, "link")} live`;
  show(byId("network-note"), summary);

  const lines = links.map(({ ends: [a, b], live }) => {
    const [[x1, y1], [x2, y2]] = [places[a], places[b]];
    const state = live ? "live" : "dead";
    const title = svg("title", {}, `${devices[a].id} – ${devices[b].id}: ${state}`);
    return svg("line", { class: `link ${state}`, x1, y1, x2, y2 }, title);
  });
  const { clientWidth: width, clientHeight: height } = parent;
  const nodes = devices.map((device, i) => node(device, places[i], freeSide(i, places, links), network, width));
  show(parent, svg("svg", { width, height, role: "img", "aria-label": summary }, lines, nodes));
}

/** What a missing device last said of its links is stale, so a link is live only if both ends take part. */
function linksOf(devices) {
  const index = new Map(devices.map((device, i) => [device.id, i]));
  const links = new Map();
  devices.forEach((device, a) => {
    for (const [peer, up] of Object.entries(device.links)) {
      if (!index.has(peer)) continue;
      const ends = [a, index.get(peer)].sort((x, y) => x - y);
      const live = up && device.member && (links.get(`${ends}`)?.live ?? true);
      links.set(`${ends}`, { ends, live });
    }
  });
  return [...links.values()];
}

function positions(size, links) {
  const edges = links.map((link) => link.ends).sort();
  const shape = `${size} ${edges}`;
  if (cached.shape !== shape) cached = { shape, places: layOut(size, edges) };
  return cached.places;
}

/** Centre the places in `parent`, as large as fits. */
function fit(places, parent) {
  const room = [parent.clientWidth - 2 * MARGIN.side, parent.clientHeight - MARGIN.top - MARGIN.bottom];
  const ranges = [0, 1].map((axis) => extent(places.map((place) => place[axis])));
  const zooms = ranges.map(([low, high], axis) => room[axis] / Math.max(high - low, 1e-6));
  const zoom = zooms.map((own) => Math.min(own, 1.3 * Math.min(...zooms)));
  const start = [MARGIN.side, MARGIN.top];
  const along = (value, axis) => start[axis] + room[axis] / 2 + zoom[axis] * (value - (ranges[axis][0] + ranges[axis][1]) / 2);
  return places.map((place) => place.map((value, axis) => Math.round(along(value, axis))));
}

/** The direction that leads away from a node's links. */
function freeSide(index, places, links) {
  const [x, y] = places[index];
  const peers = links.filter(({ ends }) => ends.includes(index)).map(({ ends: [a, b] }) => places[a + b - index]);
  return peers.reduce(([dx, dy], [peerX, peerY]) => [dx + x - peerX, dy + y - peerY], [0, 0]);
}

/** Beside the node if that side is free and has room for the text; otherwise above or below it. */
function labelPlace(x, [dx, dy], clearance, lines, width) {
  const room = (dx < 0 ? x : width - x) - clearance + 5;
  if (Math.abs(dx) > 2 * Math.abs(dy) && LETTER_WIDTH * Math.max(...lines.map((line) => line.length)) < room) {
    return { x: Math.sign(dx) * (clearance + 5), y: 11 - 7 * lines.length, "text-anchor": dx < 0 ? "end" : "start" };
  }
  return { x: 0, y: dy < 0 ? 8 - clearance - 14 * lines.length : clearance + 14, "text-anchor": "middle" };
}

function node(device, [x, y], side, network, width) {
  const { id, tone, word } = device;
  const self = id === network.id;
  const roomy = network.devices.length <= MOST_NAMED;
  const radius = roomy ? 9 : Math.max(2, 36 / Math.sqrt(network.devices.length));
  const name = shortName(id);
  const clearance = radius + (self ? 4 : 0);
  const place = labelPlace(x, side, clearance, word ? [name, word] : [name], width);
  return svg(
    "g",
    { class: `node ${tone}${self ? " self" : ""}`, transform: `translate(${x} ${y})` },
    svg("title", {}, [id, self && "this device", word].filter(Boolean).join(" · ")),
    self && svg("circle", { class: "halo", r: clearance }),
    svg("circle", { class: "body", r: radius }),
    (roomy || self || word) &&
      svg("text", { class: "name", ...place }, name, word && svg("tspan", { class: "verdict", x: place.x, dy: 14 }, word)),
  );
}
