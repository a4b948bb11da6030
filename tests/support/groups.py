"""Machines with groups, and a record of where their mechanics went."""

import math
from itertools import pairwise

from support.machines import Bench
from support.tables import HERE
from support.variants import variant


def screw(address, family="2eld2", **settings):
    usual = {"max_jerk": 40_000, "limits": [-300, 300], "homing": HERE}
    return variant(family, address, **usual | settings)


def plane(family="2eld2", **sections):
    """Two unequal axes as the group xy, enabled and homed."""
    axes = {
        "x": screw(1, family),
        "y": screw(2, family, units_per_rev=5, max_velocity=150, max_acceleration=1000, reverse=True),
    }
    return Bench(axes, groups={"xy": {"type": "cartesian", "axes": ["x", "y"]}}, **sections).ready()


def group_of(axes, **sections):
    return Bench(axes, groups={"g": {"type": "cartesian", "axes": list(axes)}}, **sections)


def record(sim, *names, of="true_position"):
    """A list that gets the true positions, or velocities, of these axes in every scan from now on."""
    rows = []
    sim._machine.services.append(lambda: rows.append(tuple(map(getattr(sim, of), names))))
    return rows


def off_lines(point, corners):
    """The distance from the nearest of the lines through these corners."""

    def off(a, b):
        along = sum((p - s) * (e - s) for p, s, e in zip(point, a, b, strict=True)) / math.dist(a, b) ** 2
        return math.dist(point, [s + (e - s) * min(max(along, 0), 1) for s, e in zip(a, b, strict=True)])

    return min(off(a, b) for a, b in pairwise(corners))


def speed(sim, *names):
    return math.hypot(*map(sim.true_velocity, names))
