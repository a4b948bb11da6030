// Talking to the server.

import { toast } from "./dom.js";

const TIMEOUT_MS = 2500;

export const session = {
  /** The newest scan time that this page has seen. A jog quotes it. */
  time: 0,
  connected: false,
  mayChange: false,
  get inControl() {
    return this.connected && this.mayChange;
  },
};

/** The token comes in the fragment, which no server or log sees, and does not stay in the address bar. */
export function takeToken(token = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token")) {
  if (!token) return;
  sessionStorage.setItem("token", token.replace(/^.*#token=/, "").replace(/[^!-~]/g, ""));
  history.replaceState(null, "", location.pathname);
}

export async function request(path, body) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`api/${path}`, {
    method: body ? "POST" : "GET",
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  const answer = await response.json();
  if (response.status === 401) session.mayChange = false;
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status });
  if (typeof answer.time === "number") session.time = Math.max(session.time, answer.time);
  return answer;
}

export function complain(error) {
  toast(error.status ? `Not done: ${error.message}` : "There was no answer. The command may not have arrived.");
}

export function command(path, body = {}) {
  return request(path, body).catch(complain);
}

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Hands `take` every scan's values of the signals that `wanted()` names, for as long as it names any. */
export async function followSamples(wanted, take, tell) {
  for (let after = session.time; ; await pause(80)) {
    const names = wanted();
    if (!names.length || document.hidden || !session.connected) {
      after = session.time;
      continue;
    }
    try {
      const samples = await request(`samples?${new URLSearchParams({ signals: names, after })}`);
      after = samples.time.at(-1) ?? after;
      if (String(names) === String(wanted())) take(samples);
    } catch (error) {
      tell(error.status ? error.message : "No connection");
    }
  }
}
