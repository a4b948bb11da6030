"""From a machine file to a machine with its programs bound. No port is opened here."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from pkgutil import resolve_name

from axisloop.runtime.canopen import budget
from axisloop.runtime.document import Node
from axisloop.runtime.errors import InputError
from axisloop.runtime.machine import Machine
from axisloop.runtime.yaml_reader import load_yaml, override

FORMAT_VERSION = 1

SECTIONS = {
    "variables": "axisloop.runtime.variables:install",
    "axes": "axisloop.axes.install:install_axes",
    "devices": "axisloop.axes.io:install_devices",
    "io": "axisloop.axes.io:install_points",
    "stop": "axisloop.axes.install:install_stops",
    "tables": "axisloop.axes.tables:install",
    "groups": "axisloop.axes.groups:install",
    "fleet": "axisloop.tools.gateways.fleet:install",
    "panel": "axisloop.tools.gateways.panel:install",
}
"""Each is `install(machine, node)`, called in this order if the file has the section."""
_ALWAYS = ("stop", "panel")
_READ_ELSEWHERE = ("version", "cycle", "programs", "buses", "supervision", "realtime", "simulation")


def read(path: Path, overrides: Iterable[str] = ()) -> Node:
    if path.suffix == ".py":
        raise InputError(f"{path} is a program. The machine file comes first, as in: machine.yaml {path}")
    file = load_yaml(path)
    for assignment in overrides:
        override(file, assignment)
    return file


def assemble(file: Node, programs: Sequence[Path] | None = None) -> Machine:
    """`programs` take the place of the file's own; None keeps those."""
    if "version" in file and file["version"].parse(int) != FORMAT_VERSION:
        raise file["version"].error(f"should be {FORMAT_VERSION}. The file may be for a newer axisloop.")
    file.only((*SECTIONS, *_READ_ELSEWHERE))
    machine = Machine(file)
    for key, install in SECTIONS.items():
        if file[key].value is not None or key in _ALWAYS:
            resolve_name(install)(machine, file[key])
    if not machine.names:
        raise file.error('describes no machine. It needs "buses" and "axes".')
    _budget(machine)
    machine.programs.load(
        [node.file() for node in file["programs"].elements()] if programs is None else programs
    )
    return machine


def _budget(machine: Machine) -> None:
    for name, master in machine.masters.items():
        master.plan()
        if (load := master.budget.planned_load) > budget.MOST:
            cycles = (quarter / 4000 for quarter in range(math.ceil(machine.cycle * 4000), 4001))
            fits = next((c for c in cycles if master.budget_at(c).planned_load <= budget.MOST), None)
            advice = f"A cycle of {fits * 1000:g} ms would fit" if fits else "No cycle would fit"
            raise machine.file["cycle"].error(
                f"of {machine.cycle * 1000:g} ms is too short for {name}: its {len(master.nodes)} nodes "
                f"would load it to {load:.0%}, and {budget.MOST:.0%} is the most. {advice}; "
                "or raise the bit rate, or add a bus."
            )
    for key in ("input_age", "watchdog"):
        if getattr(machine.supervision, key) < 2 * machine.cycle:
            raise machine.file["supervision"][key].error("should be two cycles at least.")
