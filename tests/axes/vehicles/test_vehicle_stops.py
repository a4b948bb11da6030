"""A vehicle's stop uses the chassis's own limits, and stays on the curve."""

import math

import pytest

from axisloop.axes import Waypoint
from support.vehicles import GROUPS, WHEEL, vehicle_bench

BRAKING = WHEEL["max_acceleration"]
LAG = 0.05 + 0.04
"""Half of the time in which the deceleration builds up, and the seconds until the mechanics follow a call."""


def ready(kind="differential"):
    bench = vehicle_bench(kind).ready()
    return bench, bench["vehicle"], bench.truth


def shortest(speed):
    return speed**2 / (2 * BRAKING) + speed * LAG


@pytest.mark.parametrize("kind", GROUPS)
@pytest.mark.parametrize("how", ["stop", "halt"])
def test_a_stop_ignores_the_low_acceleration_of_the_move(kind, how):
    bench, vehicle, truth = ready(kind)
    vehicle.drive_by(5, acceleration=0.05)
    bench.run_until(lambda: truth.speed > 0.12)
    start = truth.x
    bench.run(getattr(vehicle, how)())
    assert truth.x - start < shortest(0.12)
    assert truth.speed < 1e-3
    assert (truth.y, truth.heading) == pytest.approx((0, 0), abs=1e-4)


def test_a_pause_keeps_the_ramp_of_the_move_until_a_stop_comes():
    bench, vehicle, truth = ready()
    vehicle.drive_by(5, acceleration=0.05)
    bench.run_until(lambda: truth.speed > 0.15)
    vehicle.pause()
    bench.run_for(1)
    assert truth.speed == pytest.approx(0.1, abs=0.01)
    start, speed = truth.x, truth.speed
    bench.run(vehicle.stop())
    assert truth.x - start < shortest(speed)


@pytest.mark.parametrize("kind", GROUPS)
def test_a_stop_in_a_corner_stays_on_the_curve(kind):
    def into_the_corner():
        bench, vehicle, truth = ready(kind)
        vehicle.follow([Waypoint(2, 0, deviation=0.3, facing=0), Waypoint(3.5, 1.5, facing=0)])
        bench.run_until(lambda: truth.heading > 0.15)
        return bench, vehicle, truth

    bench, vehicle, stopped = into_the_corner()
    place, speed = (stopped.x, stopped.y), stopped.speed
    bench.run(vehicle.stop())
    assert stopped.off(*place) < 2.2 * shortest(speed)  # The bend itself takes a part of each limit.

    bench, _, through = into_the_corner()
    bench.run_for(3)
    x, y, heading, *_ = min(through.trail, key=lambda row: stopped.off(*row[:2]))
    across = (stopped.y - y) * math.cos(heading) - (stopped.x - x) * math.sin(heading)
    assert abs(across) < 0.002
    assert stopped.askew(heading) < 0.01
