"""One CANopen axis on its twin, and what went over the wire."""

import os
import struct
from pathlib import Path

import pytest
from pytest import approx

from support.generic import eds
from support.machines import Bench, axis

SHIPPED = {
    "eds": "elmo-gold.dcf leadshine-ld2-can.eds maxon-epos2.eds technosoft-ipos.eds trinamic-tmcm-1270.eds",
    "eds-more": "copley.eds elmo-simpliq.dcf maxon-epos4.dcf nanotec-c5e.eds nanotec-cl3.eds roboteq.eds "
    "schunk.dcf trinamic-6212.eds",
}
VENDORS = {name: folder for folder, names in SHIPPED.items() for name in names.split()}


def vendor_file(name):
    if "AXISLOOP_TEST_DATA" not in os.environ:
        pytest.skip("the vendors' files are not ours to ship: set AXISLOOP_TEST_DATA")
    return str(Path(os.environ["AXISLOOP_TEST_DATA"], VENDORS[name], name))


def one_axis(file=None, behaviour=None, twin=None, sections=None, **settings):
    """A 2ELD2, or with `file` (a path, or the arguments of `eds`) a generic drive. Its wire is logged."""
    if file is not None:
        settings |= {"drive": "cia402", "eds": file if isinstance(file, str) else eds(**file)}
    simulation = {"axes": {"x": {"behaviour": behaviour or {}, **(twin or {})}}}
    b = Bench({"x": axis(**settings)}, simulation=simulation, **(sections or {}))
    b.log = b.rig.wires["can0"].log = []
    return b


def written(b):
    """The objects that were written by SDO, in order."""
    requests = (frame[1] for _, _, frame in b.log if frame[0] == 0x601)
    return [struct.unpack_from("<HB", data, 1) for data in requests if data[0] >> 5 == 1]


def warnings(b):
    return [event.text for event in b.events if event.level == "warning"]


def holds(b, name):
    return b.run(b["x"].read_parameter(name))


def works(b, name="x"):
    """It moves, is given a new target on the way, turns and halts."""
    x, origin = b[name], b.true_position(name) - b[name].position
    x.move_to(90, velocity=60)
    b.run_for(0.4)
    b.run(x.move_to(-10))
    assert b.true_position(name) - origin == approx(-10, abs=0.03)
    b.run(x.move_velocity(50))
    b.run_for(0.1)
    assert b.true_velocity(name) == approx(50, rel=0.02)
    b.run(x.halt())
    assert b.true_velocity(name) == approx(0, abs=1) and not b.faults
