"""One FDA axis, x, on its twin."""

import re

import pytest

from axisloop.runtime.errors import MachineError
from support.machines import Bench, axis

KINDS = {
    "6000": {"drive": "fda6000"},
    "wide": {"drive": "fda6000c"},
    "standard": {"drive": "fda6000c", "dialect": "standard"},
    "7000c": {"drive": "fda7000c"},
}
POSITIONERS = ("wide", "standard", "7000c")
TURRET = {"unit": "deg", "units_per_rev": 12, "modulo": 360, "max_velocity": 240, "max_acceleration": 1200}


class FdaBench(Bench):
    def __init__(self, kind, behaviour=None, twin=None, mechanics=None, sections=None, **settings):
        entry = axis(address=2, **KINDS[kind] | settings)
        if kind != "6000":
            entry.setdefault("homing", {"method": "here"})
        simulated = {"behaviour": behaviour or {}, "parameters": twin or {}, **(mechanics or {})}
        super().__init__({"x": entry}, simulation={"axes": {"x": simulated}}, **sections or {})
        self.x, self.drive, self.twin = self["x"], self.joints["x"].drive, self.rig.twins["x"]
        self.wire = self.rig.wires["rs485"]
        self.wire.log = []

    @property
    def place(self):
        return self.true_position("x")

    @property
    def speed(self):
        return self.true_velocity("x")

    @property
    def powered(self):
        """By the twin's BRAKE output."""
        return bool(self.output("x", 1 if self.drive.settings.drive == "fda6000" else 3))

    def sent(self):
        return [frame.hex().upper() for _, direction, frame in self.wire.log if direction == "tx"]

    def words(self):
        """Every command word so far, as it was on the wire."""
        heads = ("020603E8", "020607D0")
        return [int(frame[-8:-4], 16) for frame in self.sent() if frame.startswith(heads)]

    def written(self):
        return [write.name for write in self.twin.writes]

    def extremes(self, command):
        """Run a command, and give the lowest and the highest true velocity on the way."""
        speeds = []
        self.run_until(lambda: speeds.append(self.speed) or not command.busy, 60)
        self.run(command)
        return min(speeds), max(speeds)

    def lose(self, direction, wanted, count=1):
        """Drop the first requests that are `wanted`, or the replies to them. Returns those that were hit."""
        hit, armed = [], []

        def sieve(way, frame):
            if way == "tx":
                armed[:] = [frame] if len(hit) < count and wanted(frame) else []
                hit.extend(armed)
            return None if armed and way == direction else frame

        self.wire.filter = sieve
        return hit

    def fails(self, command, text):
        """The text may be in the error, or in the remedy of the fault behind it."""
        with pytest.raises(MachineError) as caught:
            self.run(command)
        told = "\n".join([str(caught.value), *self.faults])
        assert re.search(text, told), told

    def does_not_start(self, text):
        with pytest.raises(MachineError, match=text):
            self.start()
        assert not self.powered
