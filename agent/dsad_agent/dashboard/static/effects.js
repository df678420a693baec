import { extent, points, scale } from "./axes.js";
import { html, svg } from "./dom.js";
import { number } from "./format.js";

const [WIDTH, HEIGHT] = [240, 40];
const MOST_PARTNERS = 3;

/** A row for each feature: its curve at every level, and how much it matters at the chosen one. */
export function effectsTable(effects, chosenIndex) {
  const head = html("tr", {}, ["Feature", "Curve", "Over", "Importance"].map((text) => html("th", {}, text)));
  return html("table", {}, html("thead", {}, head), html("tbody", {}, effects.map((effect) => row(effect, chosenIndex))));
}

function row({ name, importance, together, x, curves }, chosenIndex) {
  const products = Object.keys(together).sort((a, b) => together[b] - together[a]);
  const partners = [...new Set(products.flatMap((product) => product.split(" × ")))].filter((other) => other !== name);
  const [first, last] = [x[0], x.at(-1)].map((end) => html("span", {}, typeof end === "string" ? end : number(end, 3)));
  const aside = partners.length && html("p", { class: "aside" }, `with ${partners.slice(0, MOST_PARTNERS).join(", ")}`);
  return html(
    "tr",
    {},
    html("th", { scope: "row", class: "feature" }, html("bdi", {}, name), aside),
    html("td", { class: "sketch" }, sketch(curves, chosenIndex)),
    html("td", { class: "range" }, first, " to ", last),
    html("td", {}, number(importance[chosenIndex], 3)),
  );
}

function sketch(curves, chosenIndex) {
  const [low, high] = extent(curves.flat());
  const x = scale([0, curves[0].length - 1], [0, WIDTH]);
  const y = low < high ? scale([low, high], [HEIGHT - 4, 4]) : () => HEIGHT / 2;
  const lines = curves.map((curve, i) =>
    svg("polyline", { class: i === chosenIndex ? "estimate chosen" : "estimate", points: points(curve.map((value, at) => [x(at), y(value)])) }),
  );
  const title = svg("title", {}, `adds ${number(low, 3)} to ${number(high, 3)}`);
  return svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img" }, title, lines);
}
