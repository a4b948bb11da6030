"""Small machines on twins, with their insides laid open for tests."""

import json
import tempfile
from pathlib import Path

from axisloop.axes.install import joints
from axisloop.tools.testing import Simulation

JOBS = Path(__file__).parent.parent / "jobs"
BUSES = {
    "can0": {"type": "can", "channel": "can0", "bitrate": 1000000},
    "rs485": {"type": "modbus", "port": "/dev/ttyUSB0", "baud": 57600, "parity": "none"},
}
_COUNTS = {"2eld2": 10000, "cia402": 10000, "csd5": 131072}


def axis(drive="2eld2", address=1, **settings):
    """A 10 mm screw. A setting of None is left out."""
    entry = {
        "drive": drive,
        "bus": "can0" if drive in ("2eld2", "cia402") else "rs485",
        "address": address,
        "unit": "mm",
        "units_per_rev": 10,
        "counts_per_rev": _COUNTS.get(drive),
        "max_velocity": 200,
        "max_acceleration": 2000,
        **settings,
    }
    return {key: value for key, value in entry.items() if value is not None}


def write_machine(folder, axes=None, program=None, **sections):
    """Write machine.yaml, with the buses that its axes and devices name, and program.py if given."""
    axes = {"x": axis()} if axes is None else axes
    used = {entry["bus"] for entry in (*axes.values(), *sections.get("devices", {}).values())}
    buses = {name: bus for name, bus in BUSES.items() if name in used}
    if program is not None:
        (folder / "program.py").write_text(program)
        sections["programs"] = ["program.py"]
    path = folder / "machine.yaml"
    path.write_text(json.dumps({"cycle": "4 ms", "buses": buses, "axes": axes, **sections}, indent=1))
    return path


class Bench(Simulation):
    """`Bench({"x": axis(limits=[0, 100])}, simulation={...})`. Not started: tap its wires first."""

    def __init__(self, axes=None, program=None, **sections):
        with tempfile.TemporaryDirectory() as folder:
            super().__init__(write_machine(Path(folder), axes, program, **sections))
        self.machine, self.rig, self.clock, self.events = self._machine, self._rig, self._clock, self._events
        self.joints = joints(self.machine)

    def ready(self):
        """Start, then enable every axis and home those that can be."""
        self.start()
        for command in [self[name].enable() for name in self.joints]:
            self.run(command)
        for command in [self[name].home() for name, joint in self.joints.items() if joint.settings.homing]:
            self.run(command)
        return self
