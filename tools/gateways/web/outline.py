"""What never changes during a run: the answer to GET /api/machine."""

from pathlib import Path
from typing import Any

from axisloop.axes.install import joints
from axisloop.runtime.machine import Machine
from axisloop.runtime.variables import Forcible, Variable, is_writable
from axisloop.tools.host.jog import fastest
from axisloop.tools.host.manual import gantries

API_VERSION = 1


def outline(machine: Machine, simulated: bool) -> dict[str, Any]:
    forcible = machine.all(Forcible)
    return {
        "api": API_VERSION,
        "name": machine.file.folder.resolve().name,
        "simulated": simulated,
        "cycle": machine.cycle,
        "programs": [Path(program.path).name for program in machine.programs.loaded],
        "buses": {name: "can" if name in machine.masters else "modbus" for name in machine.buses},
        "axes": {
            name: {
                "unit": joint.settings.unit,
                "drive": joint.settings.drive,
                "limits": joint.settings.limits,
                "homing": joint.settings.homing is not None,
                "jog_velocity": fastest(joint, referenced=True),
                "unhomed_jog_velocity": fastest(joint, referenced=False),
            }
            for name, joint in joints(machine).items()
        },
        "paths": _paths(machine),
        "signals": {
            name: {
                "type": signal.type,
                "unit": signal.unit,
                "variable": isinstance(signal, Variable),
                "forcible": name in forcible,
                "writable": is_writable(signal),
            }
            for name, signal in machine.image.items()
        },
    }


def _paths(machine: Machine) -> dict[str, dict[str, Any]]:
    """For each group that moves in a plane, the signals of its actual and its commanded x and y."""
    sides, axes = gantries(machine), joints(machine)
    paths = {}
    for name, group in (machine.file["groups"].plain() or {}).items():
        members = [sides.get(member, [member])[0] for member in group.get("axes", ())][:2]
        if f"{name}.heading" in machine.image:
            paths[name] = {
                "actual": [f"{name}.x", f"{name}.y"],
                "commanded": [f"{name}.command_x", f"{name}.command_y"],
                "heading": f"{name}.heading",
            }
        elif group["type"] == "cartesian" and len(members) == 2 and all(m in axes for m in members):
            paths[name] = {
                "actual": [f"{member}.position" for member in members],
                "commanded": [f"{member}.setpoint" for member in members],
            }
    return paths
