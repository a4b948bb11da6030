import math
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import click

from axisloop.axes.drives.parameters import Parameter, find, show
from axisloop.runtime.errors import InputError, MachineError, suggest
from axisloop.runtime.machine import Machine
from axisloop.tools.cli.options import machine_argument, set_option
from axisloop.tools.commissioning import parameters as rows
from axisloop.tools.commissioning.backup import Backup, write_backup
from axisloop.tools.commissioning.contact import find_joint, reach
from axisloop.tools.commissioning.parameters import Difference, Parameters, describe
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.host.output.files import check_replaceable


class _Job:
    """Each action checks its arguments first. The port opens when it touches `link`."""

    def __init__(self, machine: Machine, axis: str, stack: ExitStack, **flags: bool) -> None:
        self._machine, self._stack, self._flags = machine, stack, flags
        self._joint = find_joint(machine, axis)
        self._drive = self._joint.drive
        self._written: list[Parameter] = []

    @cached_property
    def link(self) -> Parameters:
        return Parameters(
            self._stack.enter_context(reach(self._machine, self._joint.name, self._flags["sim"]))
        )

    @contextmanager
    def _arguments(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise InputError(f"{self._drive.label}: {error}{'.' * (str(error)[-1] not in '.?')}") from None

    def get(self, *names: str) -> int:
        with self._arguments():
            wanted = [find(self._drive.parameters, name) for name in names]
            for row in (row for row in wanted if "r" not in row.access):
                raise ValueError(f"{row.name} ({row.title}) cannot be read")
        values = [self.link.read(row) for row in wanted]
        for row, value in zip(wanted, values, strict=True):
            print(f"{row.name} = {show(row, value)}  ({'; '.join(filter(None, (row.title, describe(row))))})")
            if row in self.link.refusals:
                print(f"{row.name} was not read: {self.link.refusals[row]}.", file=sys.stderr)
        return int(None in values)

    def set(self, name: str, text: str) -> int:
        with self._arguments():
            row = find(self._drive.parameters, name)
            value = rows.parse(row, text)
            rows.check(self._drive, row, value)
        for difference in self.link.compare([(row, value)]):
            answers = self.link.write(row, value)
            self._tell(difference)
            self._advise(answers)
        if not self._written:
            print(f"{row.name} is {show(row, value)} already.")
        return 0

    def list(self, *words: str) -> int:
        found = rows.search(self._drive.parameters, words)
        if not found:
            print(f'{self._drive.label} has no parameter that matches "{" ".join(words)}".', file=sys.stderr)
            return 1
        table = [[row.name, row.title, describe(row)] for row in found]
        for line, row in zip(table, found if self._flags["values"] else (), strict=False):
            line.insert(1, show(row, self.link.read(row)) if "r" in row.access else "")
        widths = [min(max(map(len, column)), 48) for column in zip(*table, strict=True)]
        for line in table:
            print("  ".join(map(str.ljust, line, widths)).rstrip())
        return 0

    def backup(self, name: str) -> int:
        path = Path(name)
        check_replaceable(path, "backup", self._machine.file)
        values = {row: self.link.read(row) for row in rows.settings_of(self._drive)}
        left_out = {row: row.why for row in self._drive.parameters if row.why} | self.link.refusals
        for row, value in values.items():
            if isinstance(value, float) and not math.isfinite(value):
                values[row], left_out[row] = None, f"it holds {value}, which is no number"
        if all(value is None for value in values.values()):
            raise MachineError(f"{self._drive.label} gave no setting at all, so {path} was not written.")
        if kept := write_backup(path, self.link, values):
            print(f"What {path} held is now in {kept}.", file=sys.stderr)
        absent = sum(value is None for value in values.values())
        more = f" The drive has no value for {absent} more." * bool(absent)
        print(f"{path}: {len(values) - absent} parameters of {self._drive.label}.{more}")
        if rows.on_canopen(self._drive):
            print("Commands and live values, such as controlwords and targets, are in no backup.")
        _list_left_out(left_out)
        return 0

    def _load(self, name: str) -> Backup:
        file = Backup(Path(name), self._joint.settings.drive, self._drive)
        file.require_model(self.link.model)
        if file.commands:
            print(f"Skipped, since they command the drive: {', '.join(row.name for row in file.commands)}.")
        return file

    def diff(self, name: str) -> int:
        file = self._load(name)
        differences = self.link.compare(file.values.items())
        _list_differences(differences)
        print(f"{len(differences)} of {len(file.values)} parameters differ.")
        return int(bool(differences))

    def restore(self, name: str) -> int:
        file = self._load(name)
        wanted = {
            row: value for row, value in file.values.items() if row.role != "link" or self._flags["link"]
        }
        spared = self.link.compare(entry for entry in file.values.items() if entry[0] not in wanted)
        answers = True
        try:
            left, answers = self.link.restore(wanted, file.vet, self._tell)
        finally:
            print(f"{len(self._written)} of {len(wanted)} parameters were written.")
            self._advise(answers)
        for heading, differences in (("Left alone, without --link:", spared), ("Not restored:", left)):
            if differences:
                print(heading)
                _list_differences(differences)
        return int(bool(left))

    def save(self) -> int:
        if reason := self._drive.lacks("save_parameters"):
            raise InputError(f"{self._drive.label} cannot save: {reason}.")
        self.link.save()
        print(f"{self._drive.label} has saved its parameters to flash.")
        return 0

    def _tell(self, written: Difference) -> None:
        row = written.parameter
        self._written += [row] * (row not in self._written)
        print(f"{row.name}: {show(row, written.held)} -> {show(row, written.wanted)}  ({row.title})")

    def _advise(self, answers: bool) -> None:
        if not self._written:
            return
        if not answers:
            print("The drive took that, and no longer answers as the machine file has it. Update the file.")
        elif any(row.role == "link" for row in self._written):
            print("Once a new address or rate is in force, the machine file needs it too.")
        if self._flags["sim"]:
            print('These twins end with the command. For lasting ones, use "axisloop sim".')
        elif not self._drive.lacks("save_parameters"):
            command = f"axisloop params {self._machine.file.source} save {self._joint.name}"
            print(f"That lasts until the drive is switched off. To keep it: {command}")
        if late := [row.name for row in self._written if row.change == "power cycle"]:
            print(f"In force only after a save and a power cycle: {', '.join(late)}.")


def _list_left_out(reasons: Mapping[Parameter, str]) -> None:
    """The members of one object share a line."""
    for (_, why), group in groupby(reasons, lambda row: (row.address >> 8, reasons[row])):
        first, *others = group
        print(f"Left out: {first.name} ({first.title}){f' and {len(others)} more' * bool(others)}: {why}.")


def _list_differences(differences: Sequence[Difference]) -> None:
    for row, held, wanted in differences:
        print(f"{row.name}: {show(row, held)} in the drive, {show(row, wanted)} in the file  ({row.title})")


class _Action(NamedTuple):
    run: Callable[..., int]
    takes: str
    flag: str = ""


_ACTIONS = {
    "get": _Action(_Job.get, "NAME..."),
    "set": _Action(_Job.set, "NAME VALUE"),
    "list": _Action(_Job.list, "", "values"),
    "search": _Action(_Job.list, "WORD...", "values"),
    "backup": _Action(_Job.backup, "FILE"),
    "diff": _Action(_Job.diff, "FILE"),
    "restore": _Action(_Job.restore, "FILE", "link"),
    "save": _Action(_Job.save, ""),
}


# A negative VALUE looks like an option.
@click.command("params", context_settings={"ignore_unknown_options": True})
@machine_argument
@click.argument("action")
@click.argument("axis")
@click.argument("arguments", nargs=-1)
@click.option("--values", is_flag=True, help="With list and search: read each from the drive too.")
@click.option("--link", is_flag=True, help="With restore: also the address, the rate and the like.")
@click.option("--sim", is_flag=True, help="Talk to a twin, which lasts for this one command.")
@set_option
def command(
    machine: Path,
    action: str,
    axis: str,
    arguments: tuple[str, ...],
    overrides: tuple[str, ...],
    **flags: bool,
) -> int:
    """A drive's parameters, by the manual's names.

    \b
    get AXIS NAME...      Read
    set AXIS NAME VALUE   Write if it differs, and read back
    list AXIS             Every name, with its range and unit
    search AXIS WORD...   Those whose name or title has every word
    backup AXIS FILE      Write all settings to a YAML file
    diff AXIS FILE        Compare; the exit status is 1 on a difference
    restore AXIS FILE     Write what differs, and read it back
    save AXIS             Make the drive keep its settings, in flash
    """
    for word in (str(machine), action, axis, *arguments):
        if re.match(r"--|-[^\d.]", word):
            raise click.NoSuchOption(word)
    if action not in _ACTIONS:
        raise InputError(f'params has no action "{action}". {suggest(action, _ACTIONS)}')
    run, takes, flag = _ACTIONS[action]
    if not (arguments if takes.endswith("...") else len(arguments) == len(takes.split())):
        raise InputError(f"Write it as: axisloop params MACHINE {action} AXIS {takes}".rstrip())
    for name in (name for name in ("values", "link") if flags[name] and name != flag):
        raise InputError(f"--{name} does not go with {action}.")
    with ExitStack() as stack:
        return run(_Job(assemble(read(machine, overrides), ()), axis, stack, **flags), *arguments)
