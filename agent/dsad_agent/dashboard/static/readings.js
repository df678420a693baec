// The chart of a device's readings, their band, the estimate and the forecast, against time. The report has it too.

import { extent, frame, points } from "./axes.js";
import { roundAxis } from "./charts.js";
import { html, show, svg } from "./dom.js";
import { number } from "./format.js";

const PIXELS_PER_TIME_LABEL = 76;
const PIXELS_PER_DOT = 5; // denser readings are only a line
const FEW_READINGS = 20; // have dots even if they came in one batch, and share a time
const GAP_STEPS = 3; // a longer wait breaks the line and the band
const LONGEST_POLL = 10; // seconds
const KEYS = {
  reading: "reading",
  band: "predicted band",
  hindsight: "band in hindsight",
  outlier: "outside the band",
  estimate: "estimate",
  forecast: "forecast",
  episode: "episode",
  limit: "limit",
};

const pointers = new WeakMap(); // by chart, in pixels from its left edge

/** Draws into three elements. With `now`, that time gets a line. */
export function drawSeries([parent, legend, readout], series, { readings, estimates = [], ahead, now = null, episodes = [], limits = [] }, clock) {
  const all = [...readings, ...estimates, ...ahead];
  const [start, end] = extent([...all.map(({ time }) => time), ...(now === null ? [] : [now])]);
  const room = (end - start) / 80 || series.step || 30;
  const xRange = [start - room, end + room];
  const values = all.flatMap(({ value, lower, upper }) => [value, lower, upper]).filter((value) => value !== null);
  const yTicks = roundAxis([...values, ...limits.map(({ limit }) => limit).filter((limit) => isNear(limit, extent(values)))], 6);
  const xTicks = clock.ticks(xRange, Math.max(4.5, parent.clientWidth / PIXELS_PER_TIME_LABEL - 1));
  const axes = frame(parent, `${series.target} over time`, xRange, xTicks, yTicks);
  const { chart, x, y, top, bottom } = axes;

  const longest = GAP_STEPS * Math.max(series.step, series.bucket) || Infinity;
  const stretches = runs(readings, (a, b) => b.time - a.time <= longest);
  const hasDots = readings.length <= FEW_READINGS || (x(readings.at(-1).time) - x(readings[0].time)) / readings.length >= PIXELS_PER_DOT;
  const kindOf = ({ lower, hindsight }) => (lower === null ? null : hindsight ? "hindsight" : "band");
  const bands = stretches.flatMap((stretch) => runs(stretch, (a, b) => kindOf(a) === kindOf(b))).filter(([first]) => kindOf(first));
  const dot = ({ time, value }) => svg("circle", { class: "reading", cx: x(time), cy: y(value), r: 2 });
  const diamond = ({ time, value }, r = hasDots ? 4.5 : 3) => svg("path", { class: "outlier", d: `M${x(time)},${y(value) - r}l${r},${r}l${-r},${r}l${-r},${-r}z` });
  const last = readings.at(-1)?.time;
  chart.append(
    ...episodes.filter((each) => each.start <= last && (each.end ?? last) >= start).map((each) => shade(each, [start, last], axes)),
    ...limits.filter(({ limit }) => yTicks[0][0] <= limit && limit <= yTicks.at(-1)[0]).map((each) => limitLine(each, xRange, axes)),
    ...bands.map((run) => area(run, kindOf(run[0]), axes)),
    ...bands.filter(([first]) => "middle" in first).map((run) => line(run, `middle ${kindOf(run[0])}`, axes, "middle")),
    ...(now === null ? [] : nowLine(x(now), top, bottom)),
    ...stretches.map((stretch) => line(stretch, "trace", axes)),
    ...stretches.filter((stretch) => hasDots || stretch.length === 1).flat().filter(({ outlier }) => !outlier).map(dot),
    ...readings.filter(({ outlier }) => outlier).map((reading) => diamond(reading)),
    ...runs(estimates, (a, b) => b.time - a.time <= Math.max(longest, LONGEST_POLL)).flatMap((run) => ribbon(run, axes)),
    ...(isEven(ahead) ? ribbon(ahead, axes) : ahead.map((each) => whisker(each, axes))),
  );
  const cursor = svg("line", { class: "cursor", y1: top, y2: bottom });
  chart.append(cursor);
  parent.replaceChildren(chart);

  const keys = Object.keys(KEYS).filter((key) => (key === "reading" ? readings.length : chart.querySelector(`.${key}`)));
  show(legend, keys.map((key) => html("li", {}, html("i", { class: `key ${key}` }), KEYS[key])));
  const point = () => {
    const pointer = pointers.get(parent) ?? null;
    const distance = ({ time }) => Math.abs(x(time) - pointer);
    const near = pointer !== null && all.reduce((best, each) => (distance(each) < distance(best) ? each : best));
    for (const end of ["x1", "x2"]) cursor.setAttribute(end, near ? x(near.time) : 0);
    cursor.setAttribute("visibility", near ? "visible" : "hidden");
    show(readout, near ? describe(near, clock) : series.bucket > 0 && "Thinned: the highest and lowest readings are kept");
  };
  parent.onpointermove = parent.onpointerdown = parent.onpointerleave = ({ type, pointerType, clientX }) => {
    pointers.set(parent, type === "pointerleave" && pointerType === "mouse" ? null : clientX - parent.getBoundingClientRect().left);
    point();
  };
  point();
}

/** Quantiles in the form of a reading. Only those with a time have a place. */
export function spreads(document, entries, kind) {
  return entries
    .filter(({ time }) => time !== null)
    .map(({ time, quantiles }) => ({
      kind,
      time,
      value: quantiles[quantiles.length === 1 ? 0 : document.tau.indexOf(0.5)] ?? null,
      lower: quantiles[0],
      upper: quantiles.at(-1),
    }));
}

function runs(items, goesOn) {
  const found = [];
  items.forEach((item, i) => (i && goesOn(items[i - 1], item) ? found.at(-1).push(item) : found.push([item])));
  return found;
}

function area(run, kind, { x, y }) {
  const edge = (side) => [
    [x(run[0].time) - 2, y(run[0][side])],
    ...run.map((each) => [x(each.time), y(each[side])]),
    [x(run.at(-1).time) + 2, y(run.at(-1)[side])],
  ];
  return svg("polygon", { class: kind, points: points([...edge("upper"), ...edge("lower").reverse()]) });
}

function line(run, kind, { x, y }, key = "value") {
  return svg("polyline", { class: kind, points: points(run.map((each) => [x(each.time), y(each[key])])) });
}

function whisker({ kind, time, value, lower, upper }, { x, y }) {
  return svg(
    "g",
    { class: `whisker ${kind}` },
    svg("line", { x1: x(time), x2: x(time), y1: y(lower), y2: y(upper) }),
    value !== null && svg("circle", { cx: x(time), cy: y(value), r: 4 }),
  );
}

function ribbon(run, axes) {
  const [first] = run;
  if (run.length === 1) return [whisker(first, axes)];
  return [area(run, first.kind, axes), ...(first.value === null ? [] : [line(run, first.kind, axes)])];
}

/** Only a range of horizons is joined up: nothing is forecast for the times between a few far ones. */
function isEven(ahead) {
  const gaps = ahead.slice(1).map(({ time }, i) => time - ahead[i].time);
  return gaps.length >= 3 && gaps.every((gap) => gap <= 1.5 * gaps[0]);
}

/** A spike is one reading long, and must still be seen. */
function shade({ start, end, text }, [first, last], { x, top, bottom }) {
  const [left, right] = [x(Math.max(start, first)) - 2, x(Math.min(end ?? last, last)) + 2];
  return svg("rect", { class: "episode", x: left, y: top, width: right - left, height: bottom - top }, svg("title", {}, text));
}

/** A far limit would flatten the readings. */
const isNear = (limit, [low, high]) => Math.max(low - limit, limit - high) <= high - low;

function limitLine({ direction, limit }, [start, end], { x, y, top }) {
  const label = svg("text", { x: x(start) + 4, y: y(limit) + (y(limit) < top + 16 ? 14 : -5) }, `${direction} ${number(limit, 6)}`);
  return svg("g", { class: "limit" }, svg("line", { x1: x(start), x2: x(end), y1: y(limit), y2: y(limit) }), label);
}

function nowLine(at, top, bottom) {
  return [svg("line", { class: "mark", x1: at, x2: at, y1: top, y2: bottom }), svg("text", { x: at - 4, y: top + 12, "text-anchor": "end" }, "now")];
}

function describe({ kind = "reading", time, value, lower, upper }, clock) {
  const band = lower === null || lower === upper ? "" : ` (${number(lower)} to ${number(upper)})`;
  return `${clock.moment(time)}: ${kind} ${value === null ? "" : number(value, 6)}${band}`;
}
