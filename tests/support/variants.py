"""One test on every drive variant: which can do what, how each gets going, and how late its bus may be."""

import math

import pytest

from support.machines import Bench, axis
from support.tables import FAMILIES, HERE, POSITIONERS

CANOPEN = ["2eld2", "cia402"]
"""These also have torque, paths, gears and gantries."""
TURNERS = [*CANOPEN, "csd5 velocity", "fda6000"]
"""These have `move_velocity`."""
READ_SWITCHES = [family for family in FAMILIES if not family.startswith("csd5")]
"""These report their limit switches."""

every_variant = pytest.mark.parametrize("family", FAMILIES)
every_positioner = pytest.mark.parametrize("family", POSITIONERS)
every_turner = pytest.mark.parametrize("family", TURNERS)
both_canopen = pytest.mark.parametrize("family", CANOPEN)

_FAR = 2000
"""The 16-bit dialect reaches 3276.7."""
_CREEP = {"csd5": 0.05, "fda6000c": 0.1, "fda7000c": 0.2}
"""Seconds for which these twins' position loops still close in after a ramp, with the factory's gains."""


def on(families, *cases):
    """Rows for `parametrize`: each case on each of these variants."""
    return [(family, case) for family in families for case in cases]


every_group_motion = pytest.mark.parametrize(
    ("family", "motion"), on(CANOPEN, "line_to") + on(POSITIONERS, "move_to")
)


def variant(family, address=1, **settings):
    """An `axis`. `homing` is left out where the drive cannot home, and an FDA searches for its wired dog."""
    if family not in POSITIONERS:
        settings["homing"] = None
    elif family.startswith("fda") and settings.get("homing", HERE) not in (None, HERE):
        settings["dog"] = "wired"
    return axis(address=address, **FAMILIES[family] | settings)


def axes_of(family, names="x", **settings):
    return {name: variant(family, n, **settings) for n, name in enumerate(names, 1)}


def switches(family, names="x", **mechanics):
    """The `simulation` of axes whose drives heed the switches in these mechanics."""
    behaviour = {"wired_switches": True} if family.startswith("fda") else {}
    return {"axes": {name: {**mechanics, "behaviour": behaviour} for name in names}}


def go(b, velocity, name="x", by_move=False):
    """Start at this velocity: by a long move if the drive has no velocity mode, or can and is asked to."""
    drive = b.joints[name].drive
    if drive.lacks("run_velocity") or (by_move and not drive.lacks("move")):
        return b[name].move_by(math.copysign(_FAR, velocity), velocity=abs(velocity))
    return b[name].move_velocity(velocity)


def cruise(b, velocity, names="x"):
    """`go`, until each axis is at speed."""
    for name, command in [(name, go(b, velocity, name)) for name in names]:
        if b.joints[name].drive.lacks("run_velocity"):
            b.run_until(lambda name=name: b.true_velocity(name) / velocity > 0.99, timeout=5)
        else:
            b.run(command)


def cruising(axes, velocity=100, **sections):
    """A machine with all its axes at speed."""
    b = Bench(axes, **sections).ready()
    cruise(b, velocity, axes)
    return b


def bus_delay(b, name="x"):
    """Seconds by which this drive may answer later than one on CANopen, for which it is 0."""
    drive = b.joints[name].drive
    return 0.0 if drive.bus_type == "can" else drive.latency - 3 * b.machine.cycle


def settle(b, seconds=0.0, name="x"):
    """Wait for rest: this long on CANopen, and longer by what the bus and the servo need."""
    b.run_for(seconds + bus_delay(b, name) + _CREEP.get(b.joints[name].settings.drive, 0))


def near(b, place, within=0.02, name="x"):
    """Equal to this place, or to the tolerance of a drive whose positions are coarser than `within`."""
    return pytest.approx(place, abs=max(within, b.joints[name].tolerance))
