import { extent, points, scale } from "./axes.js";
import { html, meter, svg } from "./dom.js";
import { number, plainName } from "./format.js";

const [WIDTH, HEIGHT] = [240, 40];
const LEAST_SHARE = 0.2; // of the height, at which a shape can still be seen
const MOST_PARTNERS = 3;

/** A row for each feature: how much it matters at the chosen level, and its curve at every level. */
export function effectsTable(effects, chosenIndex) {
  const head = html("tr", {}, html("th", {}, "Feature"), html("th", { colspan: 2 }, "Importance"), html("th", { class: "left" }, "Effect"));
  const most = Math.max(...effects.map(({ importance }) => importance[chosenIndex])) || 1;
  return html("table", {}, html("thead", {}, head), html("tbody", {}, effects.map((effect) => row(effect, chosenIndex, most))));
}

function row(effect, chosenIndex, most) {
  const { name, axis, importance, partners, has_curve: hasCurve, has_past: hasPast, x, curves } = effect;
  const ends = [x[0], x.at(-1)].map((end) => html("span", {}, typeof end === "string" ? end : number(end, 3)));
  const notes = [hasPast && "its past counts", partners.length && `with ${partners.slice(0, MOST_PARTNERS).map(plainName).join(", ")}`];
  const aside = html("p", { class: "aside" }, notes.filter(Boolean).join("; "));
  const share = importance[chosenIndex] / most;
  const instead = hasPast ? "acts through its changes, not its level" : "acts only together with others";
  return html(
    "tr",
    {},
    html("th", { scope: "row", class: "feature" }, html("bdi", {}, plainName(name)), aside),
    html("td", { class: "meter" }, meter(share)),
    html("td", {}, number(importance[chosenIndex], 3)),
    html("td", { class: "sketch left", title: axis }, hasCurve ? html("div", {}, ends[0], sketch(curves, chosenIndex, share), ends[1]) : instead),
  );
}

/** As tall as the feature is important, so that a small effect looks small. */
function sketch(curves, chosenIndex, share) {
  const [low, high] = extent(curves.flat());
  const x = scale([0, curves[0].length - 1], [0, WIDTH]);
  const reach = (HEIGHT / 2 - 3) * Math.max(share, LEAST_SHARE);
  const y = scale([low, high], [HEIGHT / 2 + reach, HEIGHT / 2 - reach]);
  const lines = curves.map((curve, i) =>
    svg("polyline", { class: i === chosenIndex ? "level chosen" : "level", points: points(curve.map((value, at) => [x(at), y(value)])) }),
  );
  const title = svg("title", {}, `adds ${number(low, 3)} to ${number(high, 3)}`);
  return svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img" }, title, lines);
}
