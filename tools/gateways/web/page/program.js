// The line at which each program waits, and what has become of the last edit.

import { command, session } from "./api.js";
import { $, make, setList, setText, withoutFolder } from "./dom.js";

function place({ file, line, text }) {
  return make("div", { title: file }, make("span.quiet", `${withoutFolder(file)} waits at line ${line}`), make("code", text));
}

export function programView(machine) {
  $("program-card").hidden = !machine.programs.length;
  $("reload").onclick = () => command("reload");
  return ({ waiting, status, edit }) => {
    const idle = `${machine.programs.join(", ")}: ${status === "running" ? "runs every scan" : "not running"}`;
    setList($("waiting"), waiting.length ? waiting : [idle], (item) => (item === idle ? make("p.quiet", idle) : place(item)));
    $("edit").hidden = edit.status === "current";
    $("edit").className = edit.status;
    const words = {
      broken: `The edit was not loaded, and the old program stays. ${withoutFolder(edit.message)}`,
      ready: "An edit is ready. Loading it starts the program from its beginning, so the machine may move.",
    };
    setText($("edit-message"), words[edit.status] ?? edit.message);
    $("reload").hidden = edit.status !== "ready";
    $("reload").disabled = !session.inControl;
  };
}
