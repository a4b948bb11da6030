// Puts the views together, and feeds them the machine's state ten times a second.

import { alarmsView } from "./alarms.js";
import { pause, request, session, takeToken } from "./api.js";
import { axesView } from "./axes.js";
import { $ } from "./dom.js";
import { headerView } from "./header.js";
import { pathView } from "./path.js";
import { programView } from "./program.js";
import { scopeView } from "./scope.js";
import { signalsView } from "./signals.js";
import { statisticsView } from "./statistics.js";

const POLL_MS = 100;
const STALE_MS = 1200;
const tabs = [...document.querySelectorAll("nav button")];

function open(view) {
  const chosen = tabs.find((tab) => tab.dataset.view === view && !tab.hidden) ?? tabs[0];
  for (const tab of tabs) {
    tab.setAttribute("aria-selected", tab === chosen);
    $(tab.dataset.view).hidden = tab !== chosen;
  }
  sessionStorage.setItem("view", chosen.dataset.view);
}

async function describe() {
  for (; ; await pause(1000)) {
    const described = await request("machine").catch(() => null);
    if (!described) continue;
    const { may_change: mayChange, ...machine } = described;
    session.mayChange = mayChange;
    return machine;
  }
}

takeToken();
addEventListener("hashchange", () => location.hash.startsWith("#token=") && location.reload());
const machine = await describe();
const builders = [headerView, axesView, programView, alarmsView, signalsView, scopeView, pathView, statisticsView];
const views = builders.map((build) => build(machine));
let state;
let heard = performance.now();

function show() {
  if (state) for (const view of views) view(state);
}

for (const tab of tabs) {
  tab.hidden = tab.dataset.view === "path" && !Object.keys(machine.paths).length;
  tab.onclick = () => {
    open(tab.dataset.view);
    show();
  };
}
open(sessionStorage.getItem("view"));

// Old figures must never pass for live ones, even while a request hangs.
setInterval(() => {
  if (session.connected && performance.now() - heard > STALE_MS + 2000 * machine.cycle) {
    session.connected = false;
    show();
  }
}, 200);

for (; ; await pause(POLL_MS)) {
  const next = await request("state").catch(() => null);
  if (!next) continue;
  // The machine may have been started again, with another file and another token.
  const changed = !session.connected && JSON.stringify(await describe()) !== JSON.stringify(machine);
  if (changed || next.time < state?.time) {
    location.reload();
    break;
  }
  [state, heard, session.connected] = [next, performance.now(), true];
  show();
}
