// The state of the machine at a glance, Start, Reset and Stop, and the banners.

import { command, request, session, takeToken } from "./api.js";
import { isMoving } from "./axes.js";
import { $, ask, plain, plural, setText, toast } from "./dom.js";

async function unlock() {
  const text = "It is the end of the address that axisloop printed when it started, after “token=”.";
  const answer = await ask("Enter the token", text, ["Unlock"], { type: "password" });
  if (!answer) return;
  takeToken(answer.value);
  session.mayChange = (await request("machine")).may_change;
  if (!session.mayChange) toast("That is not this run’s token.");
}

function summarise(machine, state, inFault) {
  const moving = Object.keys(machine.axes).filter((name) => isMoving(state.image[`${name}.state`]));
  const motion = moving.length ? `${moving.join(", ")} in motion` : "all axes at rest";
  if (!session.connected) return ["danger", "No connection", ""];
  if (inFault) {
    const sources = new Set(state.faults.map((fault) => fault.source));
    return ["danger", "Fault", sources.size ? [...sources].join(", ") : "press Reset"];
  }
  return {
    starting: ["", "Starting", "setting the drives up"],
    running: ["good", "Running", motion],
    stopped: ["", moving.length ? "Manual" : "Stopped", motion],
  }[state.status] ?? ["", "Shutting down", motion];
}

export function headerView(machine) {
  setText($("name"), machine.name);
  setText($("about"), `${+(machine.cycle * 1000).toFixed(3)} ms cycle${machine.simulated ? " · simulated" : ""}`);
  for (const verb of ["start", "reset", "stop"]) $(verb).onclick = () => command(verb);
  $("release-all").onclick = () => command("release");
  $("unlock").onclick = unlock;

  return (state) => {
    const stopped = Object.keys(machine.axes).some((name) => state.image[`${name}.state`] === "error_stop");
    const inFault = state.faults.length > 0 || stopped;
    const [tone, word, detail] = summarise(machine, state, inFault);
    $("status").className = tone;
    setText($("status-word"), word);
    setText($("status-detail"), detail);
    document.title = `${word} · ${machine.name}`;
    document.body.classList.toggle("stale", !session.connected);

    $("start").disabled = !session.inControl || state.status !== "stopped" || inFault;
    $("reset").disabled = !session.inControl || !inFault;
    $("stop").disabled = !session.mayChange;
    $("lost").hidden = session.connected;
    $("locked").hidden = session.mayChange;
    $("forces").hidden = !state.forced.length;
    $("release-all").disabled = !session.inControl;
    const forced = state.forced.map((name) => `${name} = ${plain(state.image[name], machine.signals[name].type)}`);
    const more = forced.length > 5 ? `, and ${plural(forced.length - 5, "other")}` : "";
    setText($("forced"), forced.slice(0, 5).join(", ") + more);
  };
}
