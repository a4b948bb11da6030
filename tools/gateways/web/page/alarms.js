// Active alarms with their remedies, above every tab, and the history of events.

import { request } from "./api.js";
import { $, make, pill, setList, setText, withoutFolder } from "./dom.js";

const LEVELS = {
  fault: ["Alarm", "danger"],
  warning: ["Warning", "caution"],
  cleared: ["Cleared", "good"],
  request: ["Command", "active"],
  info: ["Info", ""],
};
const KEPT = 500;

/** A remedy is written for the program's author. An operator has a button for the same. */
const forOperator = (remedy) =>
  remedy.replace(/Then call \S+\.reset\(\)\./, "Then press Reset.").replace(/Call \S+\.reset\(\)\./, "Press Reset.");

function alarm({ text, remedy }) {
  const [cause, ...place] = withoutFolder(text).split("\n");
  const advice = make("p", forOperator(remedy) || "Remove the cause, then press Reset.");
  return make("div.fault", { role: "alert" }, make("p", cause), place.length && make("code", place.join("\n").trim()), advice);
}

function entry({ at, level, text, remedy }, brief) {
  const date = new Date(at);
  const clock = date.toLocaleTimeString([], { hourCycle: "h23" });
  const when = brief && date.toDateString() === new Date().toDateString() ? clock : `${date.toLocaleDateString()} ${clock}`;
  const advice = remedy && !brief && make("p.quiet", forOperator(remedy));
  return make("li", make("time", when), pill(...(LEVELS[level] ?? [level])), make("div", make("p", withoutFolder(text)), advice));
}

export function alarmsView() {
  let events = [];
  let fetching = false;

  function showHistory() {
    const levels = $("history-filter").value;
    const chosen = events.filter((event) => !levels || levels.includes(event.level));
    setList($("history"), chosen, (event) => entry(event, false));
    setList($("latest"), events.slice(0, 3), (event) => entry(event, true));
    $("latest-card").hidden = !events.length;
  }

  async function catchUp() {
    fetching = true;
    const news = await request(`events?after=${events[0]?.number ?? 0}`).catch(() => []);
    events = [...news.reverse(), ...events].slice(0, KEPT);
    fetching = false;
    showHistory();
  }

  $("history-filter").onchange = showHistory;
  showHistory();
  return ({ faults, last_event: last }) => {
    // Many alarms at once must not push the controls off the other tabs.
    setList($("faults"), $("alarms").hidden ? faults.slice(0, 2) : faults, alarm);
    $("no-faults").hidden = faults.length > 0;
    $("alarm-count").hidden = !faults.length;
    setText($("alarm-count"), String(faults.length));
    if (!fetching && last > (events[0]?.number ?? 0)) catchUp();
  };
}
