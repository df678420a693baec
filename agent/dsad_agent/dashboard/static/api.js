const TOKEN_KEY = "dsad-token";
const TIMEOUT_MS = 10_000;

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
  if (!response.ok && response.status !== 503) throw new Error(`${path} answered ${response.status}`);
  return response;
}

/** The body, or null while the agent has nothing to say there. */
async function getJson(path) {
  const response = await get(path);
  return response.ok ? response.json() : null;
}

/** All that the page shows. The model is fetched again only when a new one has been published. */
export async function fetchView(last) {
  const response = await get("v1/status");
  const status = await response.json();
  const sameModel = ["model_version", "model_published_at"].every((key) => last?.status[key] === status[key]);
  const [network, readings, alerts, model] = await Promise.all([
    getJson("v1/network"),
    getJson("v1/readings"),
    getJson("v1/alerts"),
    sameModel ? last.model : status.model_version && getJson("v1/model"),
  ]);
  const effects = sameModel ? last.effects : model?.expansion && (await getJson("v1/model/effects"));
  // Ages are taken by the agent's clock: a device's may be far from the browser's.
  const agentTime = Date.parse(response.headers.get("Date")) || Date.now();
  return { status, network, readings, alerts, model, effects, agentTime };
}
