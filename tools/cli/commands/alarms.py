import os
import sys
from collections.abc import Sequence
from pathlib import Path

import click

from axisloop.axes.drives.alarms import Alarm
from axisloop.axes.install import joints
from axisloop.runtime.errors import InputError, MachineError
from axisloop.tools.cli.options import FILE, machine_argument, set_option
from axisloop.tools.commissioning import alarms
from axisloop.tools.commissioning.contact import Contact, find_joint, reach
from axisloop.tools.commissioning.parameters import Parameters
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.host.state.journal import read_journal
from axisloop.tools.host.state.link import state_folder

_SEARCHED, _SHOWN = 20_000, 20
"""Entries of the journal."""


@click.command("alarms")
@machine_argument
@click.argument("axes", nargs=-1)
@click.option("--clear", is_flag=True, help="Disable each drive that has an alarm, and reset the alarm.")
@click.option("--clear-history", is_flag=True, help="Erase the drive's own list of past alarms.")
@click.option("--state-dir", type=FILE, help="Where the journal is. By default MACHINE.state.")
@click.option("--sim", is_flag=True, help="Talk to twins, which last for this one command.")
@set_option
def command(
    machine: Path,
    axes: tuple[str, ...],
    clear: bool,
    clear_history: bool,
    state_dir: Path | None,
    sim: bool,
    overrides: tuple[str, ...],
) -> int:
    """Show the present and past alarms of AXES, or of all, with remedies.

    The exit status is 1 if an alarm is present at the end, or a drive could not be asked.
    """
    assembled = assemble(read(machine, overrides), ())
    for name in axes:
        drive = find_joint(assembled, name).drive
        if clear_history and (reason := drive.lacks("clear_alarm_history")):
            raise InputError(f"{drive.label} cannot erase its history: {reason}.")
    if state_dir and not os.path.isdir(state_dir):
        raise InputError(f"{state_dir} is not a directory.")
    folder = state_folder(assembled, state_dir, sim)
    journal = read_journal(folder, _SEARCHED) if folder else []

    status = 0
    for name in dict.fromkeys(axes or joints(assembled)):
        try:
            with reach(assembled, name, sim) as contact:
                status |= _attend(contact, clear, clear_history)
        except MachineError as error:
            print(error, file=sys.stderr)
            status = 1
    others = joints(assembled).keys() - axes if axes else ()
    if faults := [entry for entry in journal if entry.level == "fault" and entry.source not in others]:
        print(f"The journal in {folder}, newest first:")
        for entry in faults[: -_SHOWN - 1 : -1]:
            for line in filter(None, (f"{entry.at}  {entry.text}\n  {entry.remedy}".rstrip().splitlines())):
                print("  " + "".join(character for character in line if character.isprintable()))
    return status


def _attend(contact: Contact, clear: bool, clear_history: bool) -> bool:
    """Says whether an alarm remains."""
    drive = contact.drive
    Parameters(contact)  # Another family's codes would mean something else.
    present = contact.run(drive.read_alarms())
    print(f"{drive.label}:{' no alarm' * (not present)}")
    _show("now", present)
    try:
        _show("past", contact.run(drive.read_alarm_history()))
    except MachineError as error:
        print(f"  past alarms cannot be read: {str(error).removeprefix(drive.label + ': ')}")
    if clear and present:
        contact.run(alarms.clear(drive))
        present = contact.run(drive.read_alarms())
        still = ", ".join(alarm.code for alarm in present)
        print(
            f"  Still present: {still}. Remove the cause." if present else "  Cleared. The drive is disabled."
        )
    if clear_history and (reason := drive.lacks("clear_alarm_history")):
        print(f"  Its history cannot be erased: {reason}.")
    elif clear_history:
        contact.run(drive.clear_alarm_history())
        print("  Its history is erased.")
    return bool(present)


def _show(when: str, found: Sequence[Alarm]) -> None:
    for place, alarm in enumerate(found):
        print(f"  {when:<4}  {alarm.code}, {alarm.name}")
        if alarm not in found[:place]:
            print(f"        {alarm.remedy}")
