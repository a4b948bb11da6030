// The path of a group or a vehicle, seen from above, to one scale in both directions.

import { followSamples } from "./api.js";
import { canvasOf, label, rangeOf, rule, scale, ticks } from "./draw.js";
import { $, fixed, setText } from "./dom.js";

const KEPT_POINTS = 20000;
const [LEFT, BOTTOM] = [60, 26];

function polyline(pen, points, x, y, colour, lineWidth, dashes) {
  Object.assign(pen, { strokeStyle: colour, lineWidth });
  pen.setLineDash(dashes);
  pen.beginPath();
  for (const [across, up, joined] of points) pen[joined ? "lineTo" : "moveTo"](x(across), y(up));
  pen.stroke();
}

function marker(pen, x, y, heading, colour) {
  pen.translate(x, y);
  pen.fillStyle = colour;
  pen.beginPath();
  if (heading === undefined) pen.arc(0, 0, 6, 0, 2 * Math.PI);
  else {
    pen.rotate(-heading);
    for (const corner of [[14, 0], [-10, 9], [-5, 0], [-10, -9]]) pen.lineTo(...corner);
  }
  pen.fill();
}

function draw(actual, commanded, here, heading, unit) {
  const { pen, width, height, colour } = canvasOf($("path-canvas"));
  const points = [...actual, ...commanded, here];
  const [xs, ys] = [0, 1].map((place) => rangeOf(points.map((point) => point[place]), 1));
  const [wide, high] = [width - LEFT, height - BOTTOM];
  const perPixel = 1.15 * Math.max((xs[1] - xs[0]) / wide, (ys[1] - ys[0]) / high);
  const around = ([low, top], pixels) => [-1, 1].map((sign) => (low + top + sign * pixels * perPixel) / 2);
  const [across, up] = [around(xs, wide), around(ys, high)];
  const [x, y] = [scale(...across, LEFT, width), scale(...up, high, 0)];
  pen.fillStyle = colour("well");
  pen.fillRect(LEFT, 0, wide, high);
  for (const value of ticks(...across, wide / 90)) {
    rule(pen, x(value), 0, 0, high, colour("line"));
    label(pen, value, x(value), high + 14, "center", colour("faint"));
  }
  for (const value of ticks(...up, high / 90)) {
    rule(pen, LEFT, y(value), width, 0, colour("line"));
    label(pen, value, LEFT - 8, y(value), "right", colour("faint"));
  }
  label(pen, unit, LEFT - 8, high + 14, "right", colour("faint"));
  polyline(pen, commanded, x, y, colour("faint"), 1.5, [6, 5]);
  polyline(pen, actual, x, y, colour("accent"), 2.5, []);
  marker(pen, x(here[0]), y(here[1]), heading, colour("ink"));
}

export function pathView(machine) {
  const choice = $("path-choice");
  const path = () => machine.paths[choice.value];
  let trails, lastTime, trouble;
  let opened = false;

  function clear() {
    [trails, lastTime] = [{ actual: [], commanded: [] }, -Infinity];
  }

  function take({ time, values }) {
    trouble = "";
    time.forEach((now, index) => {
      const joined = now - lastTime < 0.25 + 2 * machine.cycle;
      lastTime = now;
      for (const [kind, trail] of Object.entries(trails)) {
        const [x, y] = path()[kind].map((name) => values[name][index]);
        const last = trail.at(-1);
        if (!joined || x !== last[0] || y !== last[1]) trail.push([x, y, joined]);
      }
    });
    for (const trail of Object.values(trails)) trail.splice(0, trail.length - KEPT_POINTS);
  }

  choice.append(...Object.keys(machine.paths).map((name) => new Option(name, name)));
  choice.onchange = $("path-clear").onclick = clear;
  clear();
  followSamples(() => (opened ? [...path().actual, ...path().commanded] : []), take, (text) => (trouble = text));

  return ({ image }) => {
    if ($("path").hidden) return;
    opened = true;
    const { actual, heading } = path();
    const { unit } = machine.signals[actual[0]];
    const here = actual.map((name) => image[name]);
    draw(trails.actual, trails.commanded, trails.actual.at(-1) ?? here, heading && image[heading], unit);
    const facing = heading ? ` · heading ${fixed((image[heading] * 180) / Math.PI, 1)}°` : "";
    setText($("path-status"), trouble || `x ${fixed(here[0], 3)} ${unit} · y ${fixed(here[1], 3)} ${unit}${facing}`);
  };
}
