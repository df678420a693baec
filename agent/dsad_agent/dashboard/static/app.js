import { adoptTokenFromAddress, fetchView, hasToken, setToken, Unauthorized } from "./api.js";
import { drawAttention } from "./attention.js";
import { drawCoefficients } from "./coefficients.js";
import { drawDevices } from "./devices.js";
import { byId } from "./dom.js";
import { drawNetwork } from "./network.js";
import { drawNow } from "./now.js";
import { drawConvergence, drawSummary } from "./summary.js";

const POLL_MS = 1000;

let view = null;

function draw() {
  if (!view || byId("board").hidden) return;
  // A chart comes after the table beside it, from which it takes its height.
  for (const part of [drawSummary, drawNow, drawAttention, drawDevices, drawNetwork, drawCoefficients, drawConvergence]) part(view, draw);
}

function showConnection(tone, text) {
  const connection = byId("connection");
  if (connection.textContent !== text) Object.assign(connection, { className: tone, textContent: text });
  byId("board").classList.toggle("stale", tone === "bad");
}

function showLogin(wanted) {
  byId("login").hidden = !wanted;
  byId("board").hidden = wanted;
  if (!wanted) return;
  showConnection("", "");
  byId("login-error").textContent = hasToken() ? "The agent did not accept that token." : "";
  byId("token").select();
}

async function poll() {
  if (view && document.hidden) return setTimeout(poll, POLL_MS);
  try {
    view = await fetchView(view);
  } catch (error) {
    if (error instanceof Unauthorized) return showLogin(true);
    showConnection("bad", "No answer, retrying");
    return setTimeout(poll, POLL_MS);
  }
  setTimeout(poll, POLL_MS);
  showLogin(false);
  showConnection("good", "Live");
  draw();
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value);
  byId("login").hidden = true;
  poll();
});
addEventListener("resize", draw);
adoptTokenFromAddress();
poll();
