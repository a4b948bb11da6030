// The whole image, searchable, with forcing; and the variables and I/O points beside the axes.

import { command, session } from "./api.js";
import { $, ask, make, pill, plain, plural, setPill, setText, toggle } from "./dom.js";

const FORCE_WARNING = "The program and the machine will act on this value, whatever the true one is, until you release it.";
// A field of type "number" would drop a comma, and make 125 of 12,5.
const WHOLE = { pattern: String.raw`\s*[+\-]?\d+\s*`, title: "A whole number" };
const DECIMAL = {
  pattern: String.raw`(?!\s*[+\-]?[1-9]\d{0,2},\d{3}\s*$)\s*[+\-]?(\d+[.,]?\d*|[.,]\d+)([eE][+\-]?\d+)?\s*`,
  title: "A number, with no thousands separator. For 1,250 write 1.25 or 1250",
};

async function change(verb, name, signal, now) {
  const label = verb === "force" ? "Force" : "Set";
  const text = verb === "force" ? FORCE_WARNING : `Of type ${signal.type}${signal.unit && `, in ${signal.unit}`}.`;
  const field = signal.type === "bool" ? null : { type: "text", inputMode: "decimal", value: now, ...(signal.type.startsWith("float") ? DECIMAL : WHOLE) };
  const answer = await ask(`${label} ${name}`, text, field ? [label] : [`${label} on`, `${label} off`], field);
  if (answer) send(verb, name, { value: field ? Number(answer.value.replace(",", ".")) : answer.button.endsWith("on") });
}

const send = (verb, name, body) => command(`signals/${encodeURIComponent(name)}/${verb}`, body);

function signalRow(name, signal, full) {
  let now, forced;
  const isBool = signal.type === "bool";
  const [value, mark] = [isBool ? pill() : make("span"), pill()];
  const write = signal.writable && make("button.write", {
    onclick: isBool ? toggle(() => now, (value) => send("write", name, { value })) : () => change("write", name, signal, now),
  });
  const force = full && signal.forcible && make("button.force", {
    onclick: () => (forced ? send("release", name) : change("force", name, signal, now)),
  });
  const row = make(
    "tr",
    make("th", { scope: "row" }, make(full ? "span.mono" : "span", name), " ", mark),
    make("td.value", value, (full || signal.unit) && make("span.unit", signal.unit)),
    full && make("td.type", signal.type),
    make("td.actions", write, force),
  );
  row.dataset.signal = name;
  const owner = name.split(".")[0];

  function update(state) {
    [now, forced] = [state.image[name], state.forced.includes(name)];
    const invalid = state.invalid.includes(name) || (name !== `${owner}.valid` && state.image[`${owner}.valid`] === false);
    if (isBool) setPill(value, plain(now), now ? "active" : "");
    else setText(value, full ? plain(now, signal.type) : plain(now, signal.type).replace(/(\.\d+?)0+$/, "$1"));
    setPill(mark, forced ? "forced" : "not valid", forced ? "caution" : "danger");
    mark.hidden = !forced && !invalid;
    row.classList.toggle("forced", forced);
    if (write) {
      setText(write, isBool ? `Turn ${now ? "off" : "on"}` : "Set…");
      write.disabled = !session.inControl || forced;
    }
    if (force) {
      setText(force, forced ? "Release" : "Force…");
      force.disabled = !session.inControl;
    }
  }
  return { name, row, update };
}

export function signalsView(machine) {
  const signals = Object.entries(machine.signals);
  const points = signals.filter(([, signal]) => signal.forcible);
  const others = signals.filter(([, signal]) => !signal.forcible);
  const brief = points.map(([name, signal]) => signalRow(name, signal, false));
  const all = [...points, ...others].map(([name, signal]) => signalRow(name, signal, true));
  for (const { name, row } of brief) $(machine.signals[name].variable ? "variables" : "points").append(row);
  for (const id of ["variables", "points"]) $(`${id}-card`).hidden = !$(id).children.length;
  $("image").append(...all.map(({ row }) => row));

  $("search").oninput = () => {
    const words = $("search").value.toLowerCase().split(/\s+/);
    for (const { name, row } of all) row.hidden = !words.every((word) => name.toLowerCase().includes(word));
    setText($("found"), plural(all.filter(({ row }) => !row.hidden).length, "signal"));
  };
  $("search").oninput();

  return (state) => {
    if (!$("machine").hidden) for (const { update } of brief) update(state);
    if (!$("signals").hidden) for (const { update } of all) update(state);
  };
}
