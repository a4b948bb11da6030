"""The file that holds a drive's parameters."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from axisloop.axes.drives.contract import Drive
from axisloop.axes.drives.parameters import Parameter, Value, find, spell
from axisloop.axes.drives.registry import family_named
from axisloop.runtime.document import Node
from axisloop.runtime.errors import InputError
from axisloop.runtime.files import read_bytes, read_text
from axisloop.runtime.yaml_reader import load_yaml
from axisloop.tools.commissioning.parameters import Difference, Parameters, check, describe, on_canopen, parse
from axisloop.tools.host.state import disk

VERSION = 1
_FORMAT = "axisloop parameters"
_MODEL = ("vendor", "product")


def write_backup(path: Path, source: Parameters, values: Mapping[Parameter, Value | None]) -> Path | None:
    """The file appears whole or not at all. One that held something else is kept: returns where."""
    lines = [
        f"# Parameters of {_one_line(source.drive.label)}, read on {datetime.now(UTC):%Y-%m-%d %H:%M} UTC.",
        "# Lines may be changed or removed. What is not listed is neither compared nor restored.",
        f"format: {_FORMAT}",
        f"version: {VERSION}",
        f"drive: {source.family}",
        *(f"{key}: 0x{number:X}" for key, number in source.model.items()),
        "parameters:",
    ]
    for row, value in values.items():
        key = json.dumps(row.name) if row.name[0].isdigit() else row.name
        entry = f"# {key}: no value" if value is None else f"{key}: {spell(row, value)}"
        lines.append(f"  {entry:<26} # {_one_line('; '.join(filter(None, (row.title, describe(row)))))}")
    path, data, kept = Path(os.path.realpath(path)), "\n".join([*lines, ""]).encode(), None
    try:
        old = read_bytes(path) if path.exists() else b""
        if old and old.partition(b"\n")[2] != data.partition(b"\n")[2]:  # The first line has the time.
            names = (path.with_name(f"{path.name}.~{number}~") for number in count(1))
            kept = next(name for name in names if not os.path.lexists(name))
            disk.replace(kept, old)
        disk.replace(path, data)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}.") from None
    return kept


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


class Backup:
    def __init__(self, path: Path, family: str, drive: Drive) -> None:
        """Raises `InputError` for all that can be found wrong without asking the drive."""
        self._file = file = load_yaml(path)
        self._drive, self._lines = drive, read_text(path).split("\n")
        if file["format"].value != _FORMAT:
            raise file.error(f'is no backup of parameters: it lacks the line "format: {_FORMAT}".')
        if (version := file["version"].parse(int)) != VERSION:
            newer = " The file is from a newer axisloop: upgrade." * (version > VERSION)
            raise file["version"].error(f"is {version}, but should be {VERSION}.{newer}")
        file.only(("format", "version", "drive", *_MODEL, "parameters"))
        if (written := file["drive"].parse(str)) != family:
            raise file["drive"].error(f'is "{written}", so the file is not for {drive.label}.')
        needed = family_named(family).needs_eds
        self._model = {key: file[key].parse(int) for key in _MODEL if key in file or needed}
        if drive.vendor and self._model["vendor"]:  # Before another maker's objects are called unknown.
            self.require_model({"vendor": drive.vendor})
        self.values: dict[Parameter, Value] = {}
        self.commands: list[Parameter] = []
        """What the file lists, but is never restored. Older backups of CANopen drives hold some."""
        self._nodes: dict[Parameter, Node] = {}
        for name, node in file["parameters"].items():
            self._take(name, node)
        if not self.values and not self.commands:
            raise file.error('lists no "parameters".')

    def _take(self, name: str, node: Node) -> None:
        try:
            row = find(self._drive.parameters, name)
            if row.role in ("command", "process") and on_canopen(self._drive):
                self.commands.append(row)
                return
            if not row.numeric and not isinstance(node.value, str):
                raise ValueError(f'{row.name} ({row.title}) needs its value in quotes, such as "10"')
            if row.role not in ("setting", "link") or row.access != "rw":
                raise ValueError(f"{row.name} ({row.title}) is no setting")
            if row in self._nodes:
                raise ValueError(f"{row.name} is already set at {self._nodes[row].where}")
            self.values[row], self._nodes[row] = parse(row, self._text(node)), node
        except ValueError as error:
            raise _blame(node, error) from None

    def _text(self, node: Node) -> str:
        """A panel's digits, typed without their 0x, would be another number. So 0x must reach `parse`."""
        if type(node.value) is int:
            line = "".join(self._lines[int(node.where.rpartition(":")[2]) - 1 :][:1])
            written = (int(digits, 16) for digits in re.findall(r"0x([0-9a-fA-F]+)", line.partition("#")[0]))
            return hex(node.value) if node.value in written else str(node.value)
        return "" if node.value is None else str(node.plain())

    def require_model(self, model: Mapping[str, int]) -> None:
        for key, number in model.items():
            if self._model[key] != number:
                raise self._file[key].error(
                    f"is 0x{self._model[key]:X}, but {self._drive.label} reports 0x{number:X}. "
                    "The file is for another kind of drive."
                )

    def vet(self, differences: Iterable[Difference]) -> None:
        """Ranges bind only what is to be written: a drive may hold a value that its manual rules out."""
        for row, _, value in differences:
            try:
                check(self._drive, row, value)
            except ValueError as error:
                raise _blame(self._nodes[row], error) from None


def _blame(node: Node, error: ValueError) -> InputError:
    return InputError(f"{node.where}: {error}{'.' * (str(error)[-1] not in '.?')}")
