// A card for each axis: where it is, what it is doing, and the controls for moving it by hand.

import { command, session } from "./api.js";
import { canvasOf, rangeOf, scale, trace } from "./draw.js";
import { $, fixed, make, pill, setPill, setText, toggle } from "./dom.js";
import { jogWhileHeld } from "./jog.js";

const STATES = {
  disabled: ["Disabled", ""],
  standstill: ["Standstill", "good"],
  homing: ["Homing", "active"],
  discrete_motion: ["Moving", "active"],
  continuous_motion: ["Turning", "active"],
  synchronized_motion: ["Following", "active"],
  stopping: ["Stopping", "active"],
  error_stop: ["Error stop", "danger"],
};
const JOG_SHARES = [0.01, 0.03, 0.1, 0.25, 0.5];
const TREND_SECONDS = 20;

export const isMoving = (state) => STATES[state][1] === "active";

function obstacle(state, name) {
  const now = state.image[`${name}.state`];
  if (now === "error_stop") return "Remove the cause of the fault, then press Reset.";
  return now === "disabled" ? "Enable the axis to home or jog it." : "";
}

function drawTrend(canvas, times, positions, digits) {
  const { pen, width, height, colour } = canvasOf(canvas);
  const x = scale(times.at(-1) - TREND_SECONDS, times.at(-1), 0, width - 6);
  const y = scale(...rangeOf(positions, 500 * 10 ** -digits), height - 8, 24);
  trace(pen, times, positions, x, y, colour("accent"), 1);
  pen.fillStyle = colour("faint");
  pen.fillText(`position, last ${TREND_SECONDS} s`, 8, 12);
}

function axisCard(name, axis) {
  const route = `axes/${encodeURIComponent(name)}`;
  const digits = axis.jog_velocity < 5 ? 4 : 3;
  const [position, velocity, torque] = [make("span"), make("span"), make("span")];
  const [homed, status, canvas, hint] = [pill(), pill(), make("canvas"), make("p.hint")];
  const power = make("button.power", { onclick: toggle(() => power.value === "disable", () => command(`${route}/${power.value}`)) });
  const home = make("button.home", { onclick: () => command(`${route}/home`), hidden: !axis.homing }, "Home");
  const speed = make("select", { ariaLabel: `Jog speed of ${name}` });
  const jogs = [-1, 1].map((sign) => {
    const label = `Jog ${name} ${sign > 0 ? "forward" : "backward"} while held`;
    const button = make("button.jog", { ariaLabel: label }, sign > 0 ? "Jog +" : "− Jog");
    jogWhileHeld(button, name, () => sign * speed.value);
    return button;
  });
  const reading = (value, unit) => [value, make("span.unit", unit)];
  const controls = make("div.controls", jogs[0], speed, jogs[1], power, home);
  const title = make("div.toolbar", make("h3", name, make("small", axis.drive)), homed, status);
  const readings = make(
    "div.readings",
    make("div.position", ...reading(position, axis.unit)),
    make("div.rates", ...reading(velocity, `${axis.unit}/s`), ...reading(torque, "% torque")),
  );
  const card = make("div.card.axis", { id: `axis-${name}` }, make("div", title, readings), make("div.trend", canvas), controls, hint);
  const [times, positions] = [[], []];
  let fastest;

  function offerSpeeds(most) {
    if (most === fastest) return;
    fastest = most;
    const speeds = JOG_SHARES.map((share) => +(share * axis.jog_velocity).toPrecision(2));
    const allowed = [...new Set(speeds.map((each) => Math.min(each, most)))];
    const chosen = allowed.includes(+speed.value) ? +speed.value : allowed[Math.min(1, allowed.length - 1)];
    speed.replaceChildren(...allowed.map((each) => new Option(`${+each.toPrecision(3)} ${axis.unit}/s`, each, false, each === chosen)));
  }

  function update(state) {
    const value = (key) => state.image[`${name}.${key}`];
    const measured = (key) => (value("valid") ? value(key) : null);
    if (state.time !== times.at(-1)) {
      times.push(state.time);
      positions.push(measured("position"));
    }
    while (times[0] < state.time - TREND_SECONDS) for (const list of [times, positions]) list.shift();
    if ($("machine").hidden) return;

    setText(position, fixed(measured("position"), digits));
    setText(velocity, fixed(measured("velocity"), digits - 2));
    setText(torque, fixed(measured("torque"), 1));
    setPill(status, ...STATES[value("state")]);
    homed.hidden = value("valid") && !axis.homing;
    if (value("valid")) setPill(homed, ...(value("homed") ? ["Homed"] : ["Not homed", "caution"]));
    else setPill(homed, "No feedback", "danger");
    card.classList.toggle("faulted", value("state") === "error_stop");
    drawTrend(canvas, times, positions, digits);

    const why = obstacle(state, name);
    controls.hidden = hint.hidden = !session.mayChange || state.commanded.includes(name);
    const free = session.inControl && !controls.hidden;
    const limits = axis.limits ? ` Limits: ${axis.limits.map((end) => `${end}`.replace("-", "−")).join(" to ")} ${axis.unit}.` : "";
    setText(hint, why || `Hold to jog.${state.unreferenced.includes(name) ? " No limits until homed." : limits}`);
    offerSpeeds(state.unreferenced.includes(name) ? axis.unhomed_jog_velocity : axis.jog_velocity);
    power.value = value("enabled") ? "disable" : "enable";
    setText(power, value("enabled") ? "Disable" : "Enable");
    power.disabled = !free || (value("state") === "error_stop" && !value("enabled"));
    home.disabled = !free || value("state") !== "standstill";
    for (const control of [...jogs, speed]) control.disabled = !free || Boolean(why);
  }

  $("axes").append(card);
  return update;
}

export function axesView(machine) {
  const cards = Object.entries(machine.axes).map(([name, axis]) => axisCard(name, axis));
  const verbs = ["enable", "home", "disable"];
  for (const verb of verbs) $(`${verb}-all`).onclick = () => command(verb);
  $("home-all").hidden = !Object.values(machine.axes).some((axis) => axis.homing);
  return (state) => {
    for (const update of cards) update(state);
    $("all-axes").hidden = cards.length < 2 || !session.mayChange || state.commanded.length > 0;
    $("automatic").hidden = !session.mayChange || !state.commanded.length;
    for (const verb of verbs) $(`${verb}-all`).disabled = !session.inControl;
  };
}
