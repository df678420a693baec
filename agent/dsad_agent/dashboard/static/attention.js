// What needs attention: each trouble with its device, its cause, and what to do.

import { byId, html, show } from "./dom.js";
import { ago, number, own, plural } from "./format.js";
import { overdueBy } from "./time.js";

const DRIFTS = {
  high: "reads higher than usual",
  low: "reads lower than usual",
  noisy: "varies far more than usual",
  quiet: "varies far less than usual",
};
const MOST_NOTICES = 100;
const TONES = ["bad", "warn", "busy"];

export function drawAttention(view) {
  const all = [...ownTroubles(view), ...view.network.devices.flatMap((device) => troublesOf(device, view))]
    .filter(Boolean)
    .sort((a, b) => TONES.indexOf(a.tone) - TONES.indexOf(b.tone));
  const more = all.length - MOST_NOTICES;
  const alarms = all.filter(({ tone }) => tone !== "busy");
  show(byId("attention-title"), alarms.length ? "Needs attention" : all.length ? "Warming up" : "Nothing needs attention");
  byId("attention").classList.toggle("calm", !all.length);
  show(byId("notices"), all.slice(0, MOST_NOTICES).map(notice), more > 0 && html("p", { class: "aside" }, `and ${plural(more, "other")}`));
  Object.assign(byId("alarm"), { hidden: !alarms.length, className: `pill ${alarms[0]?.tone}` });
  show(byId("alarm"), `${alarms.length} to check`);
}

function notice({ tone, label, device, why, advice }) {
  const cause = html("p", {}, device && [html("bdi", { class: "device" }, device), ": "], why);
  return html("div", { class: `notice ${tone}` }, html("strong", {}, label), html("div", {}, cause, advice && html("p", { class: "aside" }, advice)));
}

const trouble = (tone, label, device, why, advice) => why && { tone, label, device, why, advice };

function ownTroubles(view) {
  const { status } = view;
  const age = !status.silence && overdueBy(view);
  const { id, state, reason, other_settings: others } = status;
  const meanwhile = status.model_version && "The last model is still served.";
  return [
    state === "failed" && trouble("bad", "Failed", id, reason, meanwhile),
    state === "waiting" && trouble(reason?.startsWith("collecting") ? "busy" : "warn", "Waiting", null, reason, meanwhile),
    state === "fitting" && !status.model_version && trouble("busy", "Fitting", null, "the first model is on its way"),
    age && trouble("warn", "Overdue", id, `the latest reading is from ${ago(1000 * age)}`, "Check the sensor and its clock."),
    view.episodes?.open?.kind === "spike" && trouble("warn", "Episode", id, "a reading lies far from what is usual"),
    ...(view.summary?.limits ?? []).map(({ direction, limit, active }) => active && trouble("warn", "Limit", id, `likely to go ${direction} ${number(limit, 6)}`)),
    ...status.problems.map((problem) => trouble("bad", "Problem", id, problem)),
    ...status.warnings.map((warning) => trouble("warn", "Warning", id, warning)),
    ...status.neighbours.filter((each) => each.state === "refused").map((each) => trouble("bad", "Refused", each.id, each.reason)),
    others.length && trouble("warn", "Other settings", others.join(", "), "not yet seen with this agent's [model]", "Give every device the same config."),
    status.model_outdated && trouble("warn", "Outdated", null, "the served model was fitted under earlier settings"),
  ];
}

function troublesOf({ id, reachable, asleep, failure, health }, { status }) {
  const isOwn = id === status.id;
  const isMissing = status.missing_devices.includes(id);
  const found = [trouble("warn", "Quarantine", id, own(status.quarantined, id), "Its latest rows are left out of the fit until they look sound again.")];
  if (asleep) return found;
  // What a device that is away last said of itself is stale.
  if (!reachable) {
    const why = status.neighbours.find((each) => each.id === id)?.reason ?? "no neighbour has a link to it";
    const outcome = isMissing ? `The model goes on without ${id}.` : "Fits wait for it.";
    return [...found, trouble("bad", isMissing ? "Missing" : "Unreachable", id, why, `${outcome} Check its power, its network and its agent.`)];
  }
  const silence = isOwn ? status.silence : health.silent && (health.silence ?? "its sensor sends no values");
  const doubt = health.drift_against === "neighbours" ? "Its neighbours do not show this." : "It may also be weather that the model lacks.";
  return [
    ...found,
    !isOwn && trouble("bad", "Failed", id, failure),
    isMissing && !failure && trouble("bad", "Missing", id, "it takes no part in the fit", `The model goes on without ${id}.`),
    trouble("bad", "Silent", id, silence, "Its agent runs. Check the sensor, and what delivers its readings."),
    !isOwn && trouble("warn", "Problem", id, health.problem),
    health.drift && trouble("warn", "Episode", id, DRIFTS[health.drift_kind], `Look for a change at the site, and check the sensor. ${doubt}`),
  ];
}
