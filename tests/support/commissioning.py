"""The commissioning commands in this process, on twins in virtual time that outlast each command."""

import os
from pathlib import Path

import pytest
from click.testing import CliRunner

from axisloop.tools import cli
from axisloop.tools.cli.commands import discover
from axisloop.tools.commissioning import contact
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.host.simulation import build_rig
from axisloop.tools.twins.clock import VirtualClock
from support.machines import axis, write_machine

FAMILIES = {
    "2eld2": axis("2eld2", 3),
    "csd5": axis("csd5", 4),
    "fda6000": axis("fda6000", 5),
    "fda6000c": axis("fda6000c", 6),
    "narrow": axis("fda6000c", 7, dialect="standard"),
    "fda7000c": axis("fda7000c", 31),
}
ALL = {f"x{name}": entry for name, entry in FAMILIES.items()}
CHANGES = {  # a parameter, and a value that the twin does not start with
    "2eld2": ("Pr0.04", 777),
    "csd5": ("Ft-4.06", -12),
    "fda6000": ("P3-04", -123.4),
    "fda6000c": ("P5-03", -12.345),
    "narrow": ("P5-03", -12.3),
    "fda7000c": ("P03-06", 432.1),
}


def vendors_eds(name):
    if "AXISLOOP_TEST_DATA" not in os.environ:
        pytest.skip("needs the vendors' EDS files: set AXISLOOP_TEST_DATA")
    return str(Path(os.environ["AXISLOOP_TEST_DATA"], "eds", name))


def invoke(*arguments):
    return CliRunner().invoke(cli.main, list(map(str, arguments)), catch_exceptions=False)


class Workshop:
    def __init__(self, folder, monkeypatch):
        self.folder, self._monkeypatch = folder, monkeypatch

    def build(self, axes, **sections):
        self.path = write_machine(self.folder, axes, **sections)
        self.rig = rig = build_rig(assemble(read(self.path), ()))
        for module in (contact, discover):
            self._monkeypatch.setattr(module, "build_rig", lambda machine: rig)
        for wire in rig.wires.values():
            wire.log = []
        return self

    def __call__(self, command, *arguments):
        return invoke(command, self.path, *arguments, "--sim")

    def wait(self, seconds):
        clock = VirtualClock(self.rig)
        clock.stall(round(seconds * 1e9))
        self.rig.advance(clock.now())
        for port in self.rig.ports.values():
            port.receive()

    def sent(self):
        """The frames that we have sent since the last call."""
        frames = [frame for wire in self.rig.wires.values() for _, way, frame in wire.log if way == "tx"]
        for wire in self.rig.wires.values():
            wire.log.clear()
        return frames

    def writes(self):
        """Those of them that are anything but a read."""
        return [frame for frame in self.sent() if not _reads(frame)]


def _reads(frame):
    if isinstance(frame, bytes):
        return frame[1] in (3, 4, 0x50)
    can_id, data = frame
    return 0x600 < can_id < 0x680 and data[0] >> 5 in (2, 3)


@pytest.fixture
def shop(tmp_path, monkeypatch):
    return Workshop(tmp_path, monkeypatch)
