// The scope's memory: samples of every scan, the trigger, and the CSV file.

const BEFORE_TRIGGER = 0.2;

/** Text that a spreadsheet would take for a formula gets a quote in front, as in a trace. */
function cell(value) {
  if (typeof value !== "string") return value === null ? "" : String(+Number(value).toPrecision(12));
  const text = /^[=+\-@\t\r]/.test(value) ? `'${value}` : value;
  return /[",;\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export function toCsv({ names, times, columns }) {
  const rows = times.map((time, index) => [time.toFixed(6), ...columns.map((column) => cell(column[index]))]);
  return [["time", ...names.map(cell)], ...rows].map((row) => `${row.join(",")}\n`).join("");
}

export class Capture {
  /** `trigger` is null, or {signal, edge, level, repeat}. */
  constructor(names, span, trigger) {
    Object.assign(this, { names, span, trigger, times: [], columns: names.map(() => []) });
    this.firedAt = null;
    /** The last whole picture around a trigger. */
    this.shot = null;
    this.held = false;
  }

  add({ time, values }) {
    const { times, columns, trigger, span } = this;
    const watched = trigger && columns[this.names.indexOf(trigger.signal)];
    const sign = trigger?.edge === "falling" ? -1 : 1;
    const beyond = (value) => sign * value > sign * trigger.level;
    for (let index = 0; index < time.length && !this.held; index++) {
      times.push(time[index]);
      columns.forEach((column, place) => column.push(values[this.names[place]][index]));
      if (!watched || times.length < 2) continue;
      if (this.firedAt === null) {
        if (beyond(watched.at(-1)) && !beyond(watched.at(-2))) this.firedAt = time[index];
      } else if (time[index] >= this.firedAt + (1 - BEFORE_TRIGGER) * span) {
        this.shot = this.cut(this.firedAt - BEFORE_TRIGGER * span, this.firedAt);
        [this.firedAt, this.held] = [null, !trigger.repeat];
      }
    }
    const old = times.findIndex((each) => each >= times.at(-1) - 1.1 * span);
    for (const list of [times, ...columns]) list.splice(0, old);
  }

  cut(start, firedAt = null) {
    const end = start + this.span;
    const from = Math.max(this.times.findIndex((time) => time >= start), 0);
    const part = (list) => list.slice(from, this.times.findLastIndex((time) => time <= end + 1e-9) + 1);
    return { names: this.names, start, end, firedAt, times: part(this.times), columns: this.columns.map(part) };
  }

  get picture() {
    if (this.shot) return this.shot;
    if (this.firedAt !== null) return this.cut(this.firedAt - BEFORE_TRIGGER * this.span, this.firedAt);
    return this.cut((this.times.at(-1) ?? 0) - this.span);
  }

  get status() {
    if (this.held) return this.shot ? "Captured" : "Held";
    if (!this.trigger) return "Live";
    return this.firedAt === null ? "Waiting for the trigger" : "Triggered";
  }
}
