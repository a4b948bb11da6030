"""Why a replay differs: what is no longer as the recorded run had it."""

from pathlib import PurePath

from axisloop.tools.host.recording.header import Header, this_axisloop

_NOTHING = (
    "Programs, machine file and axisloop are as recorded. So a program depends on something that is not "
    "kept, such as the wall clock, random numbers, a file or the order of a set."
)


def other_axisloop(recorded: Header) -> str:
    """Empty if this is the very axisloop that made the recording."""
    release, code = this_axisloop()
    if (recorded.axisloop, recorded.code) == (release, code):
        return ""
    theirs = f"{recorded.axisloop} (code {recorded.code or 'unknown'})"
    return (
        f"It was recorded by axisloop {theirs}, and this is {release} (code {code}), whose drivers may send "
        "other frames for the same program. To replay it, install that one. "
        "To read its frames with this one, add --extract."
    )


def explain(recorded: Header, now: Header, own_programs: bool, own_machine: bool) -> str:
    """`own_programs`, `own_machine`: these came from the disk, and not from the recording."""
    changed: list[str] = []
    if own_programs:
        before = [text for _, text in recorded.programs]
        changed += [path for path, text in now.programs if text not in before]
        if not changed and before != [text for _, text in now.programs]:
            changed.append("the list of programs")
        changed += [name for name, text in now.modules.items() if recorded.modules.get(name) != text]
    if own_machine:
        changed += [path for path, content in now.files.items() if content not in recorded.files.values()]
        theirs, ours = _settings(recorded), _settings(now)
        changed += [key for key in theirs | ours if theirs.get(key) != ours.get(key)]
    listed = ", ".join(changed[:10]) + ", and more" * (len(changed) > 10)
    reasons = [f"Changed since the recording: {listed}." if changed else "", other_axisloop(recorded)]
    return "\n".join(filter(None, reasons)) or _NOTHING


def _settings(header: Header) -> dict[str, object]:
    """By dotted key. A file that has only moved is no change."""
    found: dict[str, object] = {}
    waiting = [(key, value) for key, value in header.machine.items() if key != "programs"]
    while waiting:
        key, value = waiting.pop()
        if isinstance(value, dict):
            waiting += [(f"{key}.{name}", item) for name, item in value.items()]
        else:
            found[key] = PurePath(value).name if isinstance(value, str) and value in header.files else value
    return dict(reversed(found.items()))
