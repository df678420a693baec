import { forest, slope } from "./charts.js";
import { byId, html, show, showChoice, showEmpty } from "./dom.js";
import { effectsTable } from "./effects.js";
import { number } from "./format.js";

const Z_95 = 1.96;

let chosenTau = null;

export function drawCoefficients(view) {
  const parent = byId("coefficients");
  const { model } = view;
  if (!model) return showEmpty(parent, "There is no model yet.");

  const { fits } = model;
  const chosen = fits.find((fit) => fit.tau === chosenTau) ?? fits[Math.floor((fits.length - 1) / 2)];
  showChoice(byId("levels"), fits.map(({ tau }) => [tau, `τ ${tau}`]), chosen.tau, (tau) => {
    chosenTau = tau;
    drawCoefficients(view);
  });
  // The box itself stays, so that an update does not scroll it back to the top.
  if (!parent.querySelector(".scroll")) show(parent, html("div", { class: "scroll" }));
  if (view.effects) {
    const furthest = model.expansion.horizons?.length ? ", at the furthest horizon" : "";
    show(byId("coefficients-note"), `Importance is how far a feature usually moves it${furthest}`);
    if (!view.effects.effects.length) return showEmpty(parent.firstChild, "No feature moves the prediction.");
    return show(parent.firstChild, effectsTable(view.effects.effects, fits.indexOf(chosen)));
  }
  const penalty = chosen.penalty === "none" ? "no penalty" : `${penaltyName(chosen)}, λ ${number(chosen.lambda, 2)}`;
  show(byId("coefficients-note"), `τ ${chosen.tau}, ${penalty} · each row has its own scale around zero`);

  const terms = Object.keys(chosen.coefficients);
  const isUsed = (term) => fits.some((fit) => fit.coefficients[term] !== 0);
  const rows = terms.filter(isUsed).map((term) => row(term, fits, chosen, (fit) => slope(fit, term)));
  const head = html("tr", {}, ["Term", "", "Estimate", "95% interval"].map((text) => html("th", {}, text)));
  const table = html("table", {}, html("thead", {}, head), html("tbody", {}, rows, row("intercept", fits, chosen, intercept)));
  const unused = terms.filter((term) => !isUsed(term)).map((term) => html("bdi", {}, term));
  show(parent.firstChild, table, unused.length && html("p", { class: "unused aside" }, "Exactly zero:", unused));
}

const penaltyName = ({ penalty }) => (penalty === "lasso" ? penalty : penalty.toUpperCase());

function intercept({ intercept: value, intercept_standard_error: error }) {
  return { value, interval: error === null ? null : [value - Z_95 * error, value + Z_95 * error] };
}

function row(name, fits, chosen, estimateOf) {
  const { value, interval } = estimateOf(chosen);
  const [low, high] = interval?.map((end) => html("span", {}, number(end, 3))) ?? [];
  const reason = value !== 0 && !interval ? { title: chosen.standard_errors_reason ?? "" } : {};
  return html(
    "tr",
    {},
    html("th", { scope: "row" }, html("bdi", {}, name)),
    html("td", { class: "forest" }, forest(fits.map(estimateOf), fits.indexOf(chosen))),
    html("td", {}, number(value)),
    html("td", { class: "range", ...reason }, interval ? [low, " to ", high] : "–"),
  );
}
