"""What a trial found, for the terminal and as a file. Neither names the host or a path."""

import json
import textwrap
from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from axisloop.tools.commissioning.verify.findings import BUS_SETTING, Answer
from axisloop.tools.commissioning.verify.session import Session

FORMAT, VERSION = "axisloop verify report", 1
_BUS_KEYS = {"type", "interface", "bitrate", "baud", "parity", "stop_bits", "timeout", "sdo_timeout"}


def _unrestored(session: Session) -> dict[str, str]:
    return {change.name: change.was for change in reversed(session.trial.changes)}


def as_json(session: Session) -> str:
    trial, joint = session.trial, session.trial.joint
    report: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "axisloop": version("axisloop"),
        "date": f"{datetime.now(UTC):%Y-%m-%d}",
        "simulated": session.sim,
        "moved": session.moved,
        "identity": trial.identity,
        "bus": joint.machine.buses[trial.bus].settings.model_dump(mode="json", include=_BUS_KEYS),
        "axis": joint.settings.model_dump(mode="json", exclude={"eds"}, exclude_unset=True),
        "points": {
            key: {"question": point.question, **finding._asdict()} for key, point, finding in trial.found
        },
        "settings": trial.found.settings,
        "troubles": session.troubles,
        "not_put_back": _unrestored(session),
    }
    return json.dumps(report, indent=1, ensure_ascii=False) + "\n"


def as_text(session: Session) -> str:
    return "\n".join(_lines(session))


def _lines(session: Session) -> Iterator[str]:
    trial, found = session.trial, session.trial.found
    yield f"axisloop {version('axisloop')}: {trial.joint.drive.label}{', simulated' * session.sim}"
    yield from (f"  {name}: {value}" for name, value in trial.identity.items())
    yield ""
    for _, point, finding in found:
        verdict = finding.verdict.upper() if finding.verdict in ("change", "problem") else finding.verdict
        answer = "" if finding.answer is None else f" {_spell(finding.answer, 'yes', 'no')}"
        yield f"{verdict:<10}{point.question}{answer}"
        if finding.evidence != found.unreached:
            text = f"{finding.evidence[0].upper()}{finding.evidence[1:].rstrip('.')}. {finding.remedy}"
            yield textwrap.fill(text, 100, initial_indent=" " * 12, subsequent_indent=" " * 12)
    counts = (f"{len(found.keys_with(v))} {v}" for v in ("ok", "change", "problem", "undecided"))
    yield f"\n{', '.join(counts)}."
    if any(finding.evidence == found.unreached for _, _, finding in found):
        yield f"Where no reason is given for an undecided point: {found.unreached}."
    if session.moved:
        settings = trial.joint.settings
        yield f"It went {trial.farthest * settings.units_per_rev:.2g} {settings.unit} from its start at most."
    yield from session.troubles
    if left := _unrestored(session):
        yield "Not put back. These were:"
        yield from (f"  {name}: {was}" for name, was in left.items())
    if not found.settings:
        yield "Nothing that was decided calls for another setting."
        return
    yield "\nSet in the machine file:\n"
    own = {name: value for name, value in found.settings.items() if not name.startswith(BUS_SETTING)}
    if of_bus := sorted(found.settings.keys() - own.keys()):
        yield f"buses:\n  {trial.bus}:"
        yield from (f"    {name.rpartition('.')[2]}: {found.settings[name]}" for name in of_bus)
    if own:
        yield f"axes:\n  {trial.name}:"
    group = ""
    for name, value in sorted(own.items()):
        before, (group, _, key) = group, name.rpartition(".")
        if group and group != before:
            yield f"    {group}:"
        yield f"    {'  ' * bool(group)}{key}: {_spell(value, 'true', 'false')}"


def _spell(value: Answer, yes: str, no: str) -> str:
    if isinstance(value, bool):
        return yes if value else no
    return value if isinstance(value, str) else f"{value:.10g}"
