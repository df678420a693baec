import { spanOf } from "./ranges.js";

const TOKEN_KEY = "dsad-token";
const TIMEOUT_MS = 10_000;
const SERIES_SHARE = 0.1; // of the time, at most, does the agent spend on the chart

export class Unauthorized extends Error {}

export const hasToken = () => sessionStorage.getItem(TOKEN_KEY) !== null;
export const setToken = (token) => sessionStorage.setItem(TOKEN_KEY, token.trim());

/** Take a token from `#token=…`. A fragment never reaches a server, and is taken out of the address bar. */
export function adoptTokenFromAddress() {
  const [, token] = location.hash.match(/^#token=(.+)$/) ?? [];
  if (!token) return;
  setToken(new URLSearchParams(`token=${token.replaceAll("+", "%2B")}`).get("token"));
  history.replaceState(null, "", location.pathname);
}

function credentials() {
  try {
    return new Headers(hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(TOKEN_KEY)}` } : {});
  } catch {
    throw new Unauthorized(); // characters that no header can hold
  }
}

async function get(path) {
  const response = await fetch(path, { headers: credentials(), cache: "no-store", signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (response.status === 401) throw new Unauthorized();
  if (!response.ok && ![404, 503].includes(response.status)) throw new Error(`${path} answered ${response.status}`);
  return response;
}

/** The body, or null while the agent has nothing to say there. */
async function getJson(path) {
  const response = await get(path);
  return response.ok ? response.json() : null;
}

/** Fetched again only if the range, the readings or the model have changed. */
async function fetchSeries(last, basis, forecast) {
  let kept = last ?? { series: null };
  // The first answer shows which range to open on.
  for (let tries = 0; tries < 2; tries++) {
    const span = spanOf(kept.series, forecast);
    const started = performance.now();
    if (kept.series && kept.span === span && (kept.basis === basis || started < kept.restsUntil)) break;
    const series = await getJson(span === Infinity ? "v1/series" : `v1/series?span=${span}`);
    kept = { series, span, basis, restsUntil: started + (performance.now() - started) / SERIES_SHARE };
  }
  return kept;
}

/** All that the page shows. The model is fetched again only when a new one has been published. */
export async function fetchView(last) {
  const response = await get("v1/status");
  const status = await response.json();
  const sameModel = ["model_version", "model_published_at"].every((key) => last?.status[key] === status[key]);
  const lacksEstimate = sameModel && last.lacksEstimate;
  const [network, latest, alerts, episodes, forecast, summary, estimated, model] = await Promise.all([
    getJson("v1/network"),
    getJson("v1/readings?limit=1"),
    getJson("v1/alerts"),
    getJson("v1/episodes"),
    getJson("v1/forecast"),
    last?.model?.horizon ? getJson("v1/forecast/summary") : null,
    !lacksEstimate && get("v1/estimate"),
    sameModel ? last.model : status.model_version && getJson("v1/model"),
  ]);
  const effects = sameModel ? last.effects : model?.expansion && (await getJson("v1/model/effects"));
  const kept = await fetchSeries(last?.kept, JSON.stringify([latest, status.rows, status.model_version]), forecast);
  return {
    ...{ status, network, alerts, episodes, forecast, summary, model, effects, kept, series: kept.series },
    estimate: estimated.ok ? await estimated.json() : null,
    lacksEstimate: lacksEstimate || estimated.status === 404,
    // Ages are taken by the agent's clock: a device's may be far from the browser's.
    agentTime: Date.parse(response.headers.get("Date")) || Date.now(),
  };
}
