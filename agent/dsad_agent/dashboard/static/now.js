// The first card: the latest reading, the estimate and the forecast, above their chart.

import { byId, figure, html, show, showChoice, showEmpty } from "./dom.js";
import { ago, number, percent } from "./format.js";
import { chooseSpan, rangesOf, spanOf } from "./ranges.js";
import { drawSeries, spreads } from "./readings.js";
import { Clock, overdueBy } from "./time.js";

const MOST_ESTIMATES = 1000;
const UNREST = { noisy: "Far more restless than usual", quiet: "Far steadier than usual" };
const POWERS = /^[kMG]?W$/; // whose total people count in hours of them
const trail = []; // the estimates that this page has seen: the agent keeps only the latest

export function drawNow(view, redraw) {
  const { series, forecast, estimate, status, alerts } = view;
  const clock = new Clock(series ?? { has_zone: true, step: 0 }, view.agentTime / 1000);
  const latest = series?.points.at(-1);
  const isOverdue = Boolean(overdueBy(view) || status.silence);
  const span = spanOf(series, forecast);

  const unit = series?.unit && !series.target.split(/[\s,_()[\]]/).includes(series.unit) && series.unit;
  show(byId("target"), html("bdi", {}, series?.target ?? "Readings"), unit && html("span", { class: "unit" }, unit));
  const band = alerts?.enabled ? `${percent(alerts.nominal)} band, from τ ${alerts.tau[0]} to ${alerts.tau[1]}` : alerts && `No band: ${alerts.reason}`;
  show(byId("readings-note"), [band, latest && clock.name].filter(Boolean).join(" · "));
  showChoice(byId("ranges"), series ? rangesOf(series) : [], span, (value) => {
    chooseSpan(value);
    redraw();
  });
  show(byId("values"), readingFigure(view, clock, isOverdue), estimateFigure(view, clock), forecastFigures(view, clock), summaryFigures(view, clock));
  const cautions = new Set([...(forecast?.horizons.length ? forecast.warnings : []), ...(view.summary?.sum.length ? view.summary.warnings : []), ...(estimate?.quantiles.length ? estimate.warnings : [])]);
  for (const warning of status.warnings) cautions.delete(warning); // the next card has those
  const episode = view.episodes?.open;
  show(byId("episode"), episode && [html("strong", {}, "Episode"), html("p", {}, episodeText(episode, view.episodes, clock))]);
  byId("episode").hidden = !episode;
  show(byId("cautions"), [...cautions].map((text) => html("p", { class: "caution" }, `Note: ${text}`)));
  drawReadings(view, { clock, span, isOverdue });
}

function drawReadings({ series, forecast, summary, estimate, episodes, status }, { clock, span, isOverdue }) {
  const [parent, ...below] = ["readings", "readings-legend", "readout"].map(byId);
  remember(spreads(estimate, estimate?.quantiles.length ? [estimate] : [], "estimate"));
  // While the neighbours stand in for the sensor, the chart moves on with them.
  const last = Math.max(series?.points.at(-1)?.time ?? -Infinity, trail.at(-1)?.time ?? -Infinity);
  const [readings, estimates] = [series?.points ?? [], trail].map((each) => each.filter(({ time }) => time >= last - span));
  const ahead = spreads(forecast, forecast?.horizons ?? [], "forecast").filter(({ time }, i) => !i || time - last <= span);
  const hasAny = parent.classList.toggle("tall", readings.length + estimates.length + ahead.length > 0);
  if (!series || !hasAny) {
    parent.onpointermove = parent.onpointerdown = parent.onpointerleave = null;
    for (const each of below) show(each);
    return showEmpty(parent, series ? "Readings will appear here as they come in." : `No readings yet: ${status.reason ?? status.state}.`);
  }
  const reach = Math.min(span, last - (series.first ?? -Infinity));
  const showsNow = clock.hasZone && (isOverdue || ahead.length > 0) && last <= clock.now && clock.now - last <= reach;
  const marks = { now: showsNow ? clock.now : null, episodes: episodes?.episodes, limits: summary?.limits };
  drawSeries([parent, ...below], series, { readings, estimates, ahead, ...marks }, clock);
}

function remember([latest]) {
  if (!latest) return;
  while (trail.at(-1)?.time >= latest.time) trail.pop();
  if (trail.push(latest) > MOST_ESTIMATES) trail.shift();
}

/** The agent's own text has the device's clock, and the page has the browser's. */
function episodeText({ kind, direction, size, start }, { unit }, clock) {
  const departure = `${number(Math.abs(size), 2)}${unit ? ` ${unit}` : ""} ${direction === "high" ? "above" : "below"} normal`;
  return `${UNREST[kind] ?? departure} ${kind === "spike" ? "at" : "since"} ${clock.moment(start)}`;
}

function amount(value, unit) {
  return [number(value), unit && html("span", { class: "unit" }, unit)];
}

const between = (low, high) => `${number(low)} to ${number(high)}`;

function readingFigure({ series, status }, clock, isOverdue) {
  const latest = series?.points.at(-1);
  if (!latest) return figure("Latest reading", "–", [status.silence ?? "none has come in yet"]);
  const { time, value, lower, upper, outlier, hindsight } = latest;
  const when = clock.moment(time) + (clock.hasZone && time <= clock.now + 1 ? `, ${ago(1000 * (clock.now - time))}` : "");
  const verdict = lower !== null && !hindsight && `${outlier ? (value > upper ? "above" : "below") : "within"} ${between(lower, upper)}`;
  if (isOverdue) return figure("Last reading", amount(value, series.unit), [when, status.silence ?? "the next is overdue"], "old");
  return figure("Latest reading", amount(value, series.unit), [when, verdict]);
}

/** The median and the band. Where no level is the median, the band alone. */
function quantileFigure(label, { tau, unit }, quantiles, ...asides) {
  const middle = tau.indexOf(0.5);
  const [low, high] = [quantiles[0], quantiles.at(-1)];
  if (tau.length === 1) return figure(label, amount(low, unit), [...asides, `τ ${tau[0]}`]);
  const chance = `${percent(tau.at(-1) - tau[0])} likely`;
  if (middle < 0) return figure(label, [number(low), " to ", ...amount(high, unit)], [...asides, chance]);
  return figure(label, amount(quantiles[middle], unit), [...asides, `${chance}: ${between(low, high)}`]);
}

function estimateFigure({ estimate, status }, clock) {
  const label = "Estimate from neighbours";
  if (!estimate?.quantiles.length) return estimate && status.silence && figure(label, "–", [estimate.reason]);
  return quantileFigure(label, estimate, estimate.quantiles, estimate.time !== null && clock.moment(estimate.time));
}

/** The nearest horizon and the furthest. */
function forecastFigures({ forecast, model }, clock) {
  if (!forecast || (model && !model.horizon)) return [];
  if (!forecast.horizons.length) return [figure("Forecast", "–", [forecast.reason])];
  return [...new Set([forecast.horizons[0], forecast.horizons.at(-1)])].map(({ horizon, time, quantiles }) => {
    const lead = time === null ? `${horizon} reading${horizon === "1" ? "" : "s"}` : horizon;
    return quantileFigure(`Forecast, ${lead} ahead`, forecast, quantiles, time !== null && `for ${clock.moment(time)}`);
  });
}

/** The total and the peak of all horizons, and the chance of passing each limit. */
function summaryFigures({ summary }, clock) {
  if (!summary?.sum.length) return [];
  const { readings, step, unit, to, limits } = summary;
  const hours = (readings * step) / 3600;
  const span = Number.isInteger(hours) && hours ? `next ${hours} h` : `next ${readings} readings`;
  const isPower = POWERS.test(unit ?? "") && step;
  const total = isPower ? [{ ...summary, unit: `${unit}h` }, summary.sum.map((each) => (each * step) / 3600)] : [summary, summary.sum];
  const until = to !== null && `until ${clock.moment(to)}`;
  return [
    readings > 1 && quantileFigure(`Total, ${span}`, ...total, !isPower && `the sum of ${readings} readings`),
    readings > 1 && quantileFigure(`Peak, ${span}`, summary, summary.max, until),
    ...limits.map(({ direction, limit, chance, active }) => figure(`Chance ${direction} ${number(limit, 6)}`, percent(chance), [until], active ? "warn" : "")),
  ];
}
