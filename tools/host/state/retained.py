"""The file of retained variables."""

import json
import zlib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from axisloop.runtime.errors import InputError
from axisloop.runtime.files import MEGABYTE, read_text
from axisloop.runtime.variables import convert
from axisloop.tools.host.state import disk

VERSION = 1
NAME, BACKUP = "retained.json", "retained.backup.json"

Stored = dict[str, dict[str, Any]]
"""For each name, its "type" and "value"."""

_KIND = "retained variables"
_LARGEST = 16 * MEGABYTE


def _checksum(variables: object) -> str:
    return f"{zlib.crc32(json.dumps(variables, sort_keys=True, separators=(',', ':')).encode()):08x}"


def save(path: Path, variables: Stored) -> None:
    head = json.dumps(disk.stamp(_KIND, VERSION))[1:-1]
    rows = ",\n".join(f"    {json.dumps(name)}: {json.dumps(entry)}" for name, entry in variables.items())
    text = f'{{\n  {head},\n  "checksum": "{_checksum(variables)}",\n  "variables": {{\n{rows}\n  }}\n}}\n'
    disk.replace(path, text.encode())


def load(path: Path) -> Stored:
    """Nothing if there is no file; `InputError` if it cannot be trusted."""
    if not path.exists() and not path.is_symlink():
        return {}
    backup = path.with_name(BACKUP)
    copy = f"or copy {backup} (from the start of the last run) over it, " * backup.exists()
    advice = f"It was left as it is. Mend it, {copy}or delete it to begin from the initial values."
    try:
        text = read_text(path, _LARGEST)
    except InputError as error:
        raise InputError(f"{error}\n  It holds the retained variables. {advice}") from None
    try:
        return _parse(path, text)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno} is not JSON ({error.msg.lower()}, at column {error.colno})"
        cause = cause if text.strip() else "it is empty"
    except RecursionError:
        cause = "it is nested too deeply"
    except ValueError as error:
        cause = str(error)
    raise InputError(f"{path} is damaged: {cause}.\n  {advice}")


def _parse(path: Path, text: str) -> Stored:
    content = json.loads(text, object_pairs_hook=_no_repeats)
    disk.check_stamp(path, content, _KIND, VERSION)
    variables = content.get("variables")
    if odd := content.keys() - {"format", "version", "checksum", "variables"}:
        raise ValueError(f"it has the unknown key {json.dumps(min(odd)[:40])}")
    if not isinstance(variables, dict):
        raise ValueError('it has no "variables"')
    if content.get("checksum", _checksum(variables)) != _checksum(variables):
        raise ValueError('its checksum is wrong (after an edit by hand, remove the "checksum" line)')
    for name, entry in variables.items():
        if not isinstance(entry, dict) or entry.keys() != {"type", "value"}:
            raise ValueError(f'"{name}" should have a "type" and a "value"')
        if not isinstance(entry["value"], int | float):
            raise ValueError(f'the value of "{name}" should be a number, true or false')
    return variables


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(entries := dict(pairs)) < len(pairs):
        ((name, _),) = Counter(name for name, _ in pairs).most_common(1)
        raise ValueError(f"{json.dumps(name[:40])} is there twice")
    return entries


def restore(path: Path, stored: Stored, types: Mapping[str, str]) -> tuple[dict[str, Any], list[str]]:
    """The values for variables of these types, and warnings. A value is never bent to fit a new type."""
    values, warnings = {}, []
    for name, kind in types.items():
        if name not in stored:
            continue
        old, value = stored[name]["type"], stored[name]["value"]
        try:
            values[name] = convert(name, kind, value)
            fits = values[name] == value and (old == "bool") == (kind == "bool")
        except (ValueError, OverflowError):
            fits = False
        if not fits:
            raise InputError(
                f"{path}: {name} was retained as {old} with the value {json.dumps(value)[:40]}, which does "
                f"not fit the type {kind}.\n  Change the type back, or give the variable a new name, "
                'or mend its line in this file and remove the "checksum" line.'
            )
        if old != kind:
            warnings.append(f"{name} was retained as {old} and is now {kind}. It keeps its value, {value}.")
    if others := [name for name in stored if name not in types]:
        warnings.append(f"{path} keeps {', '.join(others)}, which the machine file no longer retains.")
    return values, warnings
