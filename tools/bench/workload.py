"""The machines that the benchmarks run: every axis moving, a program running, all supervision on."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from axisloop.axes.drives.descriptor import CanDescriptor, Descriptor
from axisloop.axes.drives.registry import families

_SHUTTLE = """\
from axisloop.runtime import all_of

async def shuttle(axis, reach):
    await axis.enable()
    while True:
        await axis.move_to(reach)
        await axis.move_to(0)

async def main({names}):
    await all_of(*(shuttle(axis, 300 + 7 * n) for n, axis in enumerate([{names}])))
"""
_PATHS = """\
from axisloop.runtime import all_of

async def circle(plane):
    await plane.enable()
    while True:
        await plane.arc_to((0, 0), center=(300, 0), clockwise=False, velocity=100)

async def main({names}):
    await all_of(*map(circle, [{names}]))
"""
AXES_PER_BUS = 8


class Figure(NamedTuple):
    name: str
    ours: float
    reference: float
    unit: str
    beside: str

    @property
    def ratio(self) -> float | None:
        return self.ours / self.reference if self.reference else None


def axis(kind: type[Descriptor], bus: str, address: int) -> dict[str, Any]:
    """Of the family that stands for this kind of bus."""
    drive, keys = next((family.name, family.bench_keys) for family in families(kind) if family.bench_keys)
    return {
        "drive": drive,
        "bus": bus,
        "address": address,
        "unit": "mm",
        "units_per_rev": 10,
        **keys,
        "max_velocity": 200,
        "max_acceleration": 2000,
        "limits": [-1000, 1000],
    }


def write(folder: Path, machine: dict[str, Any], program: str | None = None) -> Path:
    if program:
        (folder / "program.py").write_text(program)
        machine = {**machine, "programs": ["program.py"]}
    (folder / "machine.yaml").write_text(json.dumps(machine))
    return folder / "machine.yaml"


def moving_axes(folder: Path, count: int, cycle: str = "4 ms", paths: bool = False, **sections: Any) -> Path:
    """CANopen axes that shuttle on the drives' own profiles, or that draw circles in pairs."""
    axes = {
        f"a{n}": axis(CanDescriptor, f"can{n // AXES_PER_BUS}", n % AXES_PER_BUS + 1) for n in range(count)
    }
    buses = {a["bus"]: {"type": "can", "channel": a["bus"], "bitrate": 1_000_000} for a in axes.values()}
    planes = {f"p{n}": {"type": "cartesian", "axes": [f"a{n}", f"a{n + 1}"]} for n in range(0, count, 2)}
    machine = {"cycle": cycle, "buses": buses, "axes": axes, "groups": planes if paths else None, **sections}
    return write(
        folder, machine, (_PATHS if paths else _SHUTTLE).format(names=", ".join(planes if paths else axes))
    )
