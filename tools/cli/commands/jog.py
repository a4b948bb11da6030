import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from axisloop.axes.motions.table_route import require_suited
from axisloop.axes.trajectory.index_table import IndexTable
from axisloop.runtime.errors import InputError, MachineError, suggest
from axisloop.runtime.machine import Machine
from axisloop.tools.cli.options import FILE, log_options, machine_argument, set_option
from axisloop.tools.commissioning import keyboard
from axisloop.tools.commissioning.contact import find_joint
from axisloop.tools.commissioning.pendant import KEYS, TEACH_KEYS, Pendant
from axisloop.tools.host import runner
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.host.options import Options


@click.command("jog")
@machine_argument
@click.argument("axis")
@click.option("--velocity", type=float, help="To begin with. By default a tenth of max_velocity.")
@click.option("--table", metavar="NAME", help="Teach positions into this index table.")
@click.option("--sim", is_flag=True, help="Run on twins, with no hardware.")
@click.option("--state-dir", type=FILE, help="As for run.")
@set_option
@log_options
def command(
    machine: Path,
    axis: str,
    velocity: float | None,
    table: str | None,
    overrides: tuple[str, ...],
    **options: Any,
) -> int:
    """Move an axis from the keyboard, for as long as a key is held. No program runs."""
    file = read(machine, overrides)
    if "fleet" in file:
        del file.value["fleet"]  # Nobody else may command the machine meanwhile.
    assembled = assemble(file, ())
    settings = find_joint(assembled, axis).settings
    if velocity is not None and not 0 < velocity <= settings.max_velocity:
        raise InputError(
            f"--velocity should be above 0, and at most {settings.max_velocity:g} {settings.unit}/s."
        )
    pendant = Pendant(assembled, axis, velocity, None if table is None else _table(assembled, axis, table))
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError("jog needs a terminal: its standard input is none.")

    def greet() -> bool:
        assembled.faults.tell(
            "info", "jog", f"Ready to jog {axis} at {pendant.velocity:g} {settings.unit}/s."
        )
        return True

    print(KEYS, *[TEACH_KEYS] * bool(table), sep="\n", file=sys.stderr)
    assembled.starters.append(greet)
    with ExitStack() as stack:
        worker = keyboard.launch(assembled, (str(machine), overrides, table or ""), stack)
        pendant.save = lambda index, position: worker.send(("save", index, position))
        status = runner.run(assembled, Options(**options))
    if worker.process.returncode and not status:
        raise MachineError("Not every taught position was saved.")
    return status


def _table(machine: Machine, axis: str, name: str) -> IndexTable:
    tables = machine.all(IndexTable)
    if name not in tables:
        raise InputError(f'{machine.file.source} has no table "{name}". {suggest(name, tables)}')
    try:
        table = require_suited(find_joint(machine, axis), tables[name])
    except MachineError as error:
        raise InputError(f"{axis}: {error}.") from None
    if not any(row.type == "absolute" for row in table):
        raise InputError(f"{name} has no absolute row to teach. Add the rows first, with any position.")
    return table
