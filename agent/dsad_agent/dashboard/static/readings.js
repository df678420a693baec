import { extent, frame, points, roundTicks } from "./axes.js";
import { byId, html, show, showEmpty, svg } from "./dom.js";
import { clock, number, plural } from "./format.js";

const PIXELS_PER_READING = 7;
const FORECAST_ROOM = 3; // in readings
const PIXELS_PER_TIME_LABEL = 130;

export function drawReadings({ readings: recent, alerts }) {
  const parent = byId("readings");
  const readings = recent?.readings.slice(-Math.floor(parent.clientWidth / PIXELS_PER_READING)) ?? [];
  show(byId("readings-note"), recent && [html("bdi", {}, recent.target), describe(readings, alerts), foretold(recent.forecast)]);
  if (!readings.length) return showEmpty(parent, "No new readings have come in yet.");

  const values = readings.flatMap(({ value, lower, upper }) => (lower === null ? [value] : [value, lower, upper]));
  const ahead = recent.forecast?.quantiles ?? [];
  const yTicks = roundTicks(extent([...values, ...ahead]), 6).map((value) => [value, number(value, 10)]);
  const xRange = [-0.5, readings.length - 0.5 + (ahead.length && FORECAST_ROOM)];
  const { chart, x, y } = frame(parent, "Readings and their band", xRange, timeTicks(readings, parent), yTicks);
  chart.append(...bands(readings, x, y), ...readings.map((reading, i) => marker(reading, x(i), y)));
  if (ahead.length) {
    const at = x(readings.length + FORECAST_ROOM / 2);
    chart.append(svg("line", { class: "forecast", x1: at, x2: at, y1: y(ahead[0]), y2: y(ahead.at(-1)) }));
  }
  show(parent, chart);
}

function foretold(forecast) {
  if (!forecast) return "";
  const { time, quantiles } = forecast;
  const band = [...new Set([quantiles[0], quantiles.at(-1)])].map((edge) => number(edge, 3)).join(" to ");
  return ` · forecast${time === null ? "" : ` for ${clock(time)}`}: ${band}`;
}

function describe(readings, alerts) {
  if (!alerts?.enabled) return alerts ? ` · ${alerts.reason}` : "";
  const outliers = readings.filter((reading) => reading.outlier).length;
  const band = ` between τ ${alerts.tau[0]} and ${alerts.tau[1]}`;
  return readings.length ? `${band} · ${plural(outliers, "outlier")} in the last ${readings.length}` : band;
}

// Readings stand at equal distances, in order of arrival: a batch shares one time.
function timeTicks(readings, parent) {
  const gaps = Math.max(1, Math.floor(parent.clientWidth / PIXELS_PER_TIME_LABEL) - 1);
  const places = new Set(Array.from({ length: gaps + 1 }, (_, i) => Math.round((i * (readings.length - 1)) / gaps)));
  return [...places].map((i) => [i, clock(readings[i].time)]);
}

/** One polygon for each run of readings that had a band. */
function bands(readings, x, y) {
  const runs = [[]];
  readings.forEach((reading, i) => (reading.lower === null ? runs.push([]) : runs.at(-1).push(i)));
  return runs
    .filter((run) => run.length)
    .map((run) => {
      const edge = (side) => [
        [x(run[0] - 0.5), y(readings[run[0]][side])],
        ...run.map((i) => [x(i), y(readings[i][side])]),
        [x(run.at(-1) + 0.5), y(readings[run.at(-1)][side])],
      ];
      return svg("polygon", { class: "band", points: points([...edge("upper"), ...edge("lower").reverse()]) });
    });
}

function marker({ time, value, lower, upper, outlier }, x, y) {
  const expected = lower === null ? "" : `, expected ${number(lower)} to ${number(upper)}`;
  const title = svg("title", {}, `${clock(time)}: ${number(value, 6)}${expected}`);
  if (!outlier) return svg("circle", { class: "reading", cx: x, cy: y(value), r: 2 }, title);
  return svg(
    "g",
    {},
    svg("line", { class: "excess", x1: x, x2: x, y1: y(value), y2: y(value > upper ? upper : lower) }),
    svg("path", { class: "outlier", d: `M${x},${y(value) - 5}l5,5l-5,5l-5,-5z` }, title),
  );
}
