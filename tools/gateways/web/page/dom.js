// Building the page. Whatever comes from the machine enters it as a text node, never as markup.

const DOUBLE_TAP_MS = 700;

export const $ = (id) => document.getElementById(id);

/** make("button.jog", {onclick}, "text", child) */
export function make(what, ...parts) {
  const [tag, ...classes] = what.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  if (parts[0]?.constructor === Object) Object.assign(element, parts.shift());
  element.append(...parts.filter((part) => part));
  return element;
}

/** Leaves equal text alone, so that a selection survives and a screen reader stays quiet. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const shown = new WeakMap();

/** Rebuilds the children only when the data has changed. */
export function setList(element, items, build) {
  const key = JSON.stringify(items);
  if (shown.get(element) === key) return;
  shown.set(element, key);
  element.replaceChildren(...items.map(build));
}

/** The click handler of a button that switches both ways. The second half of a double tap never switches on. */
export function toggle(isOn, turn) {
  let last = -Infinity;
  return ({ timeStamp }) => {
    if (isOn() || timeStamp - last > DOUBLE_TAP_MS) turn(!isOn());
    last = timeStamp;
  };
}

export function pill(text, tone = "") {
  return make("span", { className: `pill ${tone}` }, text);
}

export function setPill(element, text, tone = "") {
  setText(element, text);
  element.className = `pill ${tone}`;
}

export function fixed(value, digits) {
  if (value === null) return "–";
  const text = value.toFixed(digits);
  return Number(text) === 0 ? text.replace("-", "") : text.replace("-", "−");
}

export function plain(value, type) {
  if (typeof value === "boolean") return value ? "on" : "off";
  if (typeof value !== "number") return value ?? "–";
  return type.startsWith("float") ? fixed(value, value && Math.abs(value) < 0.1 ? 6 : 3) : fixed(value, 0);
}

export const withoutFolder = (text) => text.replace(/^[^\n:]*\/(?=[^/\n]+\.py\b)/, "");

export const plural = (count, word) => `${count} ${word}${count === 1 ? "" : "s"}`;

let toastTimer;

export function toast(text) {
  const element = $("toast");
  setText(element, text);
  element.hidden = false;
  element.onclick = () => (element.hidden = true);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(element.onclick, 8000);
}

/** Resolves to {button, value}, or to null if cancelled. `field` has the input's properties, if there is one. */
export function ask(title, text, buttons, field) {
  const dialog = $("ask");
  const input = $("ask-value");
  setText($("ask-title"), title);
  setText($("ask-text"), text);
  Object.assign(input, { hidden: !field, disabled: !field, value: "", pattern: ".*", title: "", inputMode: "text", ...field });
  $("ask-buttons").replaceChildren(
    ...buttons.map((label) => make("button.primary", { value: label }, label)),
    make("button", { value: "", formNoValidate: true, autofocus: !field }, "Cancel"),
  );
  dialog.returnValue = "";
  // Not modal, so that Stop stays within reach.
  dialog.show();
  input.select();
  dialog.onkeydown = (event) => {
    if (event.key === "Escape") dialog.close();
  };
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue ? { button: dialog.returnValue, value: input.value } : null);
  });
}
