// The page's title, and the figures about the model and its fit.

import { drawGaps } from "./charts.js";
import { byId, figure, show, showEmpty } from "./dom.js";
import { ago, count, number, plural } from "./format.js";

const STATE_TONES = { waiting: "warn", fitting: "busy", ready: "good", failed: "bad" };

export function drawSummary(view) {
  const { id, state } = view.status;
  document.title = `${id} · dsad`;
  show(byId("device"), id);
  Object.assign(byId("state"), { hidden: false, className: `pill ${STATE_TONES[state]}`, textContent: state });
  show(byId("figures"), modelFigure(view), lossFigure(view), rowsFigure(view), roundFigure(view));
}

function rowsFigure({ model }) {
  if (!model) return figure("Data", "–", []);
  return figure("Data", `${plural(model.rows, "row")} fitted`, [`on ${plural(model.devices.length, "device")}`]);
}

function modelFigure({ status, model, agentTime }) {
  if (!model) return figure("Model", "–", ["none yet"]);
  const age = status.model_published_at && `published ${ago(agentTime - Date.parse(status.model_published_at))}`;
  const marks = [status.model_outdated && "outdated", status.model_pinned && "pinned"];
  const flaws = [...marks, model.partial && "partial", !model.fits.every((fit) => fit.converged) && "not converged"].filter(Boolean);
  return figure("Model", `version ${model.version}`, [age, flaws.join(", ")], flaws.length ? "warn" : "");
}

function lossFigure({ status: { recent_loss: recent } }) {
  if (!recent) return figure("Recent loss", "–", ["too few readings scored yet"]);
  const aside = `repeating the last value: ${number(recent.naive_loss, 3)}`;
  return figure("Recent loss", number(recent.loss, 3), [aside, !recent.held_out && "on fitted rows"]);
}

function roundFigure({ status, model }) {
  const stage = status.stage && status.stage !== "rounds" ? status.stage : "of the running fit";
  if (status.state === "fitting") return figure("Round", count(status.round), [stage]);
  return figure("Round", count(model?.rounds ?? status.round), [model ? "ended the last fit" : "not started"]);
}

/** Of the running fit, or else of the level that took the served model longest. */
export function drawConvergence({ status, model }) {
  const isLive = !model || (status.state === "fitting" && status.history.length > 1);
  const rounds = (fit) => fit.history.at(-1)?.round ?? 0;
  const { history } = isLive ? status : model.fits.reduce((slow, fit) => (rounds(fit) > rounds(slow) ? fit : slow));
  const note = history.length && (isLive ? `this fit · now ${number(history.at(-1).gap, 2)}` : `version ${model.version} · ${model.warm_start ? "warm" : "cold"} start`);
  show(byId("convergence-note"), note && `Gap by round of ${note}`);
  if (history.length) drawGaps(byId("convergence"), history);
  else showEmpty(byId("convergence"), "No gap has been measured yet.");
}
