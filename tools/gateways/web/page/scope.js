// The scope: a lane for each signal, with every scan's sample.

import { followSamples } from "./api.js";
import { Capture, toCsv } from "./capture.js";
import { canvasOf, label, rangeOf, rule, scale, ticks, trace } from "./draw.js";
import { $, make, plain, setText } from "./dom.js";

const MOST_CHANNELS = 8;
const [LEFT, RIGHT, BOTTOM, TITLE] = [70, 16, 26, 26];
const pens = () => getComputedStyle(document.body).getPropertyValue("--pens").trim().split(/\s+/);

/** The numbers to draw for a column, their range, and the labels of the lane's grid. */
function laneOf(column, type, height) {
  if (type === "bool") return [column.map(Number), [0, 1], [[0, "off"], [1, "on"]]];
  if (type === "str") {
    const words = [...new Set(column)].sort();
    const marks = words.map((word, place) => [place, word.slice(0, 10)]);
    return [column.map((word) => words.indexOf(word)), [0, Math.max(words.length - 1, 1)], marks];
  }
  const range = rangeOf(column, type.startsWith("float") ? 1e-4 : 2);
  return [column, range, ticks(...range, height / 36).map((value) => [value, value])];
}

function draw(machine, picture, pointer) {
  const { pen, width, height, colour } = canvasOf($("scope-canvas"));
  const { names, times, columns, start, end, firedAt } = picture;
  const [faint, grid, colours] = [colour("faint"), colour("line"), pens()];
  const x = scale(start, end, LEFT, width - RIGHT);
  const zero = firedAt ?? end;
  const pointed = pointer === null ? -1 : times.findIndex((time) => x(time) >= pointer);
  const each = (height - BOTTOM) / names.length;
  const moments = ticks(start - zero - 1e-9, end - zero + 1e-9, width / 130);

  names.forEach((name, place) => {
    const { type, unit } = machine.signals[name];
    const [top, bottom] = [place * each + TITLE, (place + 1) * each - 4];
    const [values, range, marks] = laneOf(columns[place], type, bottom - top);
    const y = scale(...range, bottom - 6, top + 6);
    pen.fillStyle = colour("well");
    pen.fillRect(LEFT, top, width - RIGHT - LEFT, bottom - top);
    for (const moment of moments) rule(pen, x(zero + moment), top, 0, bottom, grid);
    for (const [value, text] of marks) {
      rule(pen, LEFT, y(value), width - RIGHT, 0, grid);
      label(pen, text, LEFT - 8, y(value), "right", faint);
    }
    trace(pen, times, values, x, y, colours[place], 0.25 + 2 * machine.cycle, !type.startsWith("float"));
    const font = pen.font;
    pen.font = font.replace("12px", "bold 14px");
    label(pen, name, LEFT, top - 11, "left", colours[place]);
    label(pen, `${plain(columns[place].at(pointed), type)} ${unit}`, width - RIGHT, top - 11, "right", colour("ink"));
    pen.font = font;
    if (firedAt !== null) rule(pen, x(firedAt), top, x(firedAt) + 2, bottom, faint);
    if (pointed >= 0) rule(pen, x(times[pointed]), top, 0, bottom, colour("ink"));
  });
  for (const moment of moments) label(pen, `${moment} s`, x(zero + moment), height - 10, "center", faint);
  return pointed < 0 ? "" : ` · cursor at ${(times[pointed] - zero).toFixed(3)} s`;
}

function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  make("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10000);
}

export function scopeView(machine) {
  const [axis] = Object.keys(machine.axes);
  const usual = axis ? ["position", "velocity", "torque"].map((key) => `${axis}.${key}`) : ["scan.time"];
  const remembered = JSON.parse(sessionStorage.getItem("channels") ?? "[]").filter((name) => Object.hasOwn(machine.signals, name));
  let names = remembered.length ? remembered : usual;
  let capture;
  let pointer = null;

  function show() {
    if ($("scope").hidden) return;
    const picture = capture.picture;
    const cursor = draw(machine, picture, pointer);
    setText($("scope-status"), `${capture.status} · ${picture.times.length} scans${cursor}`);
    setText($("scope-hold"), !capture.held ? "Hold" : capture.trigger ? "Arm" : "Run");
    $("export").disabled = !picture.times.length;
  }

  function restart() {
    const [edge, signal] = [$("trigger-edge").value, $("trigger-signal").value];
    const trigger = { edge, signal, level: Number($("trigger-level").value), repeat: $("trigger-mode").value === "repeat" };
    $("trigger-details").hidden = !edge;
    capture = new Capture(names, Number($("span").value), edge && signal ? trigger : null);
    show();
  }

  function choose(chosen) {
    names = chosen;
    sessionStorage.setItem("channels", JSON.stringify(names));
    const chips = names.map((name, place) => {
      const onclick = () => choose(names.filter((other) => other !== name));
      const chip = make("button", { onclick, ariaLabel: `Remove ${name}` }, `${name}  ×`);
      chip.style.setProperty("--pen", pens()[place]);
      return chip;
    });
    $("channels").replaceChildren(...chips);
    const options = (list, selected) => list.map((name) => new Option(name, name, false, name === selected));
    const others = Object.keys(machine.signals).filter((name) => !names.includes(name));
    $("add-channel").replaceChildren(new Option("Add a signal…", ""), ...options(others));
    $("add-channel").disabled = names.length >= MOST_CHANNELS;
    const numeric = names.filter((name) => machine.signals[name].type !== "str");
    $("trigger-signal").replaceChildren(...options(numeric, $("trigger-signal").value));
    restart();
  }

  $("add-channel").onchange = (event) => choose([...names, event.target.value]);
  for (const id of ["span", "trigger-edge", "trigger-signal", "trigger-level", "trigger-mode"]) $(id).onchange = restart;
  $("scope-hold").onclick = () => (capture.held ? restart() : ((capture.held = true), show()));
  $("export").onclick = () => download(`${machine.name}-scope.csv`, toCsv(capture.picture));
  $("scope-canvas").onpointermove = $("scope-canvas").onpointerdown = (event) => (pointer = event.offsetX);
  $("scope-canvas").onpointerleave = (event) => event.pointerType === "mouse" && (pointer = null);
  choose(names);

  // An armed trigger keeps watching while the operator is on another tab to start the move.
  const wanted = () => (capture.held || ($("scope").hidden && !capture.trigger) ? [] : names);
  let trouble = "";
  followSamples(wanted, (samples) => ((trouble = ""), capture.add(samples)), (text) => (trouble = text));
  return () => {
    show();
    if (trouble) setText($("scope-status"), trouble);
  };
}
