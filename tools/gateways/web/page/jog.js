// Hold-to-jog. The dead-man is in the scan; this side only keeps saying that the button is still down.

import { complain, pause, request, session } from "./api.js";

const HOLD_MS = 100;
let press = null;

function letGo() {
  if (!press) return;
  const { route, button } = press;
  press = null;
  button.classList.remove("held");
  request(`${route}/release`, {}).catch(() => {});
}

async function hold(button, axis, velocity) {
  if (press || button.disabled) return;
  const mine = (press = { button, route: `axes/${encodeURIComponent(axis)}` });
  button.classList.add("held");
  try {
    const { jog } = await request(`${mine.route}/jog`, { velocity, time: session.time });
    await keepUp(mine, jog);
  } catch (error) {
    if (press === mine) complain(error);
  }
  if (press === mine) letGo();
}

/** After any failure it stays over, even if the finger is still down when the connection comes back. */
async function keepUp(mine, jog) {
  try {
    for (; press === mine; await pause(HOLD_MS)) await request(`${mine.route}/hold`, { jog, time: session.time });
  } catch (error) {
    if (error.status !== 409) throw error;
  }
}

export function jogWhileHeld(button, axis, velocity) {
  button.onpointerdown = (event) => {
    if (event.button !== 0) return;
    // A finger that slides off the button lets go of it, as a mouse does.
    if (button.hasPointerCapture(event.pointerId)) button.releasePointerCapture(event.pointerId);
    hold(button, axis, velocity());
  };
  button.onmousedown = (event) => event.preventDefault(); // No focus, or Space would jog it later.
  button.onkeydown = (event) => {
    if (event.key === " " && !event.repeat) hold(button, axis, velocity());
  };
  button.onpointerleave = button.onblur = () => press?.button === button && letGo();
  button.oncontextmenu = (event) => event.preventDefault();
}

for (const name of ["pointerup", "pointercancel", "keyup", "blur", "pagehide"]) addEventListener(name, letGo);
document.addEventListener("visibilitychange", letGo);
