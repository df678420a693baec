// The small charts that the dashboard and the report share.

import { extent, frame, points, roundTicks, scale } from "./axes.js";
import { show, svg } from "./dom.js";
import { number, own } from "./format.js";

const SMALLEST_GAP = 1e-12; // a gap of zero has no logarithm
const ROW_HEIGHT = 34;

export const roundAxis = (values, wanted = 4, finest = 0) => roundTicks(extent(values), wanted, finest).map((value) => [value, number(value, 10)]);
export const powerAxis = (powers) => roundTicks(extent(powers), 4, 1).map((power) => [power, power ? `1e${number(power)}` : "1"]);

/** Each line is a class and its [x, y] pairs. One pair alone is a dot. */
export function drawLines(parent, label, xTicks, yTicks, lines) {
  const { chart, x, y } = frame(parent, label, [xTicks[0][0], xTicks.at(-1)[0]], xTicks, yTicks);
  for (const [kind, pairs] of lines) {
    const places = pairs.map(([across, up]) => [x(across), y(up)]);
    chart.append(places.length === 1 ? svg("circle", { class: kind, cx: places[0][0], cy: places[0][1], r: 4 }) : svg("polyline", { class: kind, points: points(places) }));
  }
  show(parent, chart);
}

export function drawGaps(parent, history, tolerance) {
  const curve = history.map(({ round, gap }) => [round, Math.log10(Math.max(gap, SMALLEST_GAP))]);
  const rounds = roundAxis([0, history.at(-1).round], 4, 1);
  const enough = tolerance ? [rounds[0], rounds.at(-1)].map(([round]) => [round, Math.log10(tolerance)]) : [];
  const powers = powerAxis([...curve, ...enough].map(([, power]) => power));
  drawLines(parent, "Gap by round", rounds, powers, [["mark", enough], ["curve", curve], ["point", curve.slice(-1)]]);
}

export const slope = (fit, term) => ({ value: fit.coefficients[term], interval: own(fit.intervals, term) });

/** Every level's estimate and interval beside zero, lowest τ on top. */
export function forest(estimates, chosenIndex) {
  const reach = Math.max(...estimates.flatMap(({ value, interval }) => interval ?? value).map(Math.abs)) || 1;
  const share = scale([-reach, reach], [4, 96]);
  const x = (value) => `${share(value).toFixed(2)}%`;
  const marks = estimates.map(({ value, interval }, i) => {
    const y = (ROW_HEIGHT * (i + 1)) / (estimates.length + 1);
    return svg(
      "g",
      { class: i === chosenIndex ? "level chosen" : "level" },
      interval && svg("line", { x1: x(interval[0]), x2: x(interval[1]), y1: y, y2: y }),
      svg("circle", { cx: x(value), cy: y, r: i === chosenIndex ? 3 : 2 }),
    );
  });
  return svg("svg", { "aria-hidden": true }, svg("line", { class: "zero", x1: x(0), x2: x(0), y2: ROW_HEIGHT }), marks);
}
