// Adds the charts to the report's tables. page.py puts the dashboard's scripts before this one.

const { target, central, tolerance, fits, effects, devices, horizon } = JSON.parse(byId("data").textContent);
const tau = fits.map((fit) => fit.tau);
const MOST_LANES = 30;
const LANE_HEIGHT = 22;
const drawings = []; // run again when the width changes

function addFigure(parent, title, caption, draw) {
  const chart = html("div", { class: "chart" });
  const plots = parent.querySelector(":scope > .plots") ?? parent.appendChild(html("div", { class: "plots" }));
  plots.append(html("figure", {}, html("h3", {}, html("bdi", {}, title)), chart, html("figcaption", { class: "aside" }, caption)));
  drawings.push(() => draw(chart, title));
}

/** An upright axis of names. The first is at the top, at 0, and the next at -1. */
function lanes(chart, names) {
  chart.style.minHeight = `${LANE_HEIGHT * Math.max(names.length, 3) + 40}px`;
  return [[0.4 - names.length, ""], ...names.map((name, i) => [-i, shortName(name)]).reverse(), [0.6, ""]];
}

const onlySome = (all) => all.length > MOST_LANES && ` These are the first ${MOST_LANES} of ${count(all.length)}.`;

function deviceCard({ name, y, quantiles, times, is_held: isHeld, forecast }) {
  const hasTimes = !times.includes(null) && times[0] < times.at(-1);
  const places = hasTimes ? times : times.map((_, i) => i + 1 - times.length);
  const clock = hasTimes ? new Clock({ has_zone: false, step: usualStep(times) }, times.at(-1)) : ROW_COUNTER;
  const readings = quantiles.map((row, i) => ({ time: places[i], value: y[i], lower: row[0], upper: row.at(-1), middle: row[central], hindsight: !isHeld[i] }));
  const [, due, rows] = hasTimes && Array.isArray(forecast) ? forecast : [[], [], []];
  const ahead = spreads({ tau }, due.map((time, i) => ({ time, quantiles: rows[i] })), "forecast");
  const parts = [html("div", { class: "chart" }), html("ul", { class: "legend" }), html("p", { class: "readout" })];
  const lead = horizon && ` forecast ${/^\d+$/.test(horizon) ? plural(Number(horizon), "reading") : horizon} ahead`;
  const band = `${tau.length > 1 ? `band from τ ${tau[0]} to ${tau.at(-1)}` : `τ ${tau[0]}`}${lead ? `,${lead}` : ""}`;
  const rowsAre = isHeld.every(Boolean) ? "on held-back rows" : isHeld.some(Boolean) ? "grey on rows that were fitted" : "on rows that were fitted";
  const notes = [target, band, rowsAre, hasTimes ? "times in UTC" : "by readings before the last"];
  const heading = html("div", {}, html("h2", {}, html("bdi", {}, name)), html("p", { class: "aside" }, notes.filter(Boolean).join(" · ")));
  drawings.push(() => drawSeries(parts, { target, step: usualStep(places), bucket: 0 }, { readings, ahead }, clock));
  return html("section", { class: "card full" }, heading, parts[0], html("div", { class: "heading" }, parts.slice(1)));
}

const ROW_COUNTER = { ticks: (range, most) => roundAxis(range, most, 1).filter(([at]) => range[0] <= at && at <= range[1]), moment: number };

function usualStep(times) {
  const steps = times.slice(1).map((time, i) => time - times[i]).filter(Boolean);
  return steps.sort((a, b) => a - b)[steps.length >> 1] ?? 0;
}

function addCurve(parent, { name, axis, x, curves }) {
  const shown = [...new Set([0, tau.length - 1, central])];
  const kind = (level) => (level === central ? "curve" : level < central ? "curve lower" : "curve upper");
  const keys = shown.toSorted((a, b) => a - b).map((level) => html("li", {}, html("i", { class: `key ${kind(level)}` }), `τ ${tau[level]}`));
  const isText = typeof x[0] === "string";
  const legend = html("ul", { class: "legend" }, keys, html("li", {}, `Change in ${target} by ${axis}.`, isText && onlySome(x)));
  addFigure(parent, plainName(name), legend, (chart, title) => {
    const changes = roundAxis(curves.flat());
    if (!isText) return drawLines(chart, title, roundAxis(x, 5), changes, shown.map((level) => [kind(level), x.map((at, i) => [at, curves[level][i]])]));
    const dots = shown.flatMap((level) => curves[level].slice(0, MOST_LANES).map((change, i) => [kind(level), [[change, -i]]]));
    drawLines(chart, title, changes, lanes(chart, x.slice(0, MOST_LANES)), dots);
  });
}

function addPath(parent, fit) {
  const path = (fit.path ?? []).filter(({ lambda }) => lambda > 0).sort((a, b) => b.lambda - a.lambda);
  if (!path.length) return;
  const powers = path.map(({ lambda }) => Math.log10(lambda));
  const chosen = (ticks) => ["mark", fit.lambda > 0 ? [ticks[0], ticks.at(-1)].map(([y]) => [Math.log10(fit.lambda), y]) : []];
  const entered = [...new Set(path.flatMap(({ coefficients }) => Object.keys(coefficients)))];
  const terms = entered.slice(0, MOST_LANES);
  const lines = terms.map((term, lane) => {
    const values = path.map(({ coefficients }) => own(coefficients, term) ?? 0);
    const largest = Math.max(...values.map(Math.abs)) || 1;
    const outline = values.map((value, i) => [powers[i], (0.42 * value) / largest - lane]);
    return [fit.coefficients[term] ? "area" : "area faint", [[powers[0], -lane], ...outline, [powers.at(-1), -lane]]];
  });
  const caption = ["Each coefficient by λ, on its own scale: positive above its line, negative below. Grey ones are 0 at the chosen λ, which is dashed.", onlySome(entered)];
  if (terms.length) {
    addFigure(parent, "λ path", caption, (chart, title) => {
      const ticks = lanes(chart, terms);
      drawLines(chart, title, powerAxis(powers), ticks, [...lines, chosen(ticks)]);
    });
  }
  addFigure(parent, "Choice of λ", "BIC by λ. It weighs the loss against the number of terms, and lower is better.", (chart, title) => {
    const ticks = roundAxis(path.map(({ bic }) => bic));
    drawLines(chart, title, powerAxis(powers), ticks, [["curve", path.map(({ bic }, i) => [powers[i], bic])], chosen(ticks)]);
  });
}

/** A last cell for each row of a table, drawn from the name in its first. */
function addColumn(article, kind, title, draw) {
  article.querySelector("thead tr").append(html("th", { class: kind }, title));
  for (const row of article.querySelectorAll("tbody tr")) row.append(html("td", { class: kind }, draw(row.firstChild.textContent)));
}

const fitOf = (article) => fits.find((fit) => fit.tau === Number(article.firstChild.dataset.tau));

document.querySelector("main").prepend(...devices.map(deviceCard));
for (const article of document.querySelectorAll("#holdout article")) {
  const fit = fitOf(article);
  addColumn(article, "meter", "coverage and its aim", (device) => {
    const score = own((fit ?? fits[0]).holdout, device);
    return score && (fit ? meter(score.coverage, fit.tau) : meter(score.band_coverage, tau.at(-1) - tau[0]));
  });
}
for (const article of document.querySelectorAll("#causes article")) {
  const fit = fitOf(article);
  for (const effect of effects.slice(0, MOST_LANES)) if (effect.has_curve) addCurve(article, effect);
  if (!fit) continue;
  addColumn(article, "forest", "beside zero, at each τ", (term) => own(fit.coefficients, term) && forest(fits.map((each) => slope(each, term)), fits.indexOf(fit)));
  addPath(article, fit);
}
for (const fit of fits.filter(({ history }) => history.length)) {
  const enough = tolerance && (fit.tolerance ?? tolerance);
  const finish = fit.finishing_steps && ` The fit ends with ${plural(fit.finishing_steps, "interior-point step")}.`;
  const caption = ["The gap by round: how far the network still is from its optimum.", enough && " The tolerance is dashed.", finish];
  addFigure(byId("fit"), `Convergence at τ ${fit.tau}`, caption, (chart) => drawGaps(chart, fit.history, enough));
}
const drawAll = () => drawings.forEach((draw) => draw());
addEventListener("resize", drawAll);
drawAll();
