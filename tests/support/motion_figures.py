"""Measures the figures for coordinated motion and turrets: `python -m support.motion_figures [PART...]`."""

import math
import random
import sys

import pytest

from axisloop.axes.trajectory.profile import Profile
from axisloop.tools.testing import Simulation
from support.groups import group_of, off_lines, record, screw
from support.machines import JOBS, Bench, axis
from support.motion import random_limits
from support.tables import FAMILIES, HERE, POSITIONERS


def gantry_job(loss, seed=0):
    """The true positions on its line, and on its circle."""
    settings = {"simulation.buses.can0.pdo_loss": loss, "simulation.seed": seed}
    sim = Simulation(JOBS / "gantry/machine.yaml", settings=settings)
    rows = record(sim, "x", "y")
    sim.run_until(lambda: sim["xy.queued"].value)
    sim.run_until(lambda: not sim["xy.queued"].value)
    count = len(rows)
    sim.run()
    return rows[:count], rows[count:]


def gantry_errors(line, circle):
    off_circle = max(abs(math.dist(row, (170, 50)) - 50) for row in circle)
    return max(off_lines(row, [(0, 0), (120, 50)]) for row in line), off_circle


def ruckig_duration(start, target, limits):
    ruckig = pytest.importorskip("ruckig", reason="ruckig has no wheel for this platform")
    given, result = ruckig.InputParameter(1), ruckig.Trajectory(1)
    given.current_position, given.current_velocity, given.current_acceleration = ([x] for x in start)
    given.target_position = [target]
    given.max_velocity, given.max_acceleration, given.max_jerk = ([x] for x in limits)
    assert ruckig.Ruckig(1).calculate(given, result) == ruckig.Result.Working
    return result.duration


def skews(bench, point):
    """Seconds between the members of g as they pass 1% of a `move_to`, and as they pass 99%."""
    start, places = [bench.true_position(name) for name in "xy"], []
    move = bench["g"].move_to(point)
    bench.run_until(lambda: places.append([bench.true_position(name) for name in "xy"]) or not move.busy)
    assert move.done, move.reason

    def passes(index, share):
        way = [(place[index] - start[index]) / (point[index] - start[index]) for place in places]
        scan = next(scan for scan, gone in enumerate(way) if gone > share)
        return (scan - (way[scan] - share) / (way[scan] - way[scan - 1])) * bench.machine.cycle

    return [abs(passes(0, share) - passes(1, share)) for share in (0.01, 0.99)]


def turret_error(family):
    """Degrees off after 10,000 indexes of 7 stations, a seventh of a turn being no whole number of counts."""
    turret = {"unit": "deg", "units_per_rev": 360, "modulo": 360, "stations": 7, "homing": HERE}
    x = axis(**FAMILIES[family], **turret, max_velocity=3600, max_acceleration=180_000)
    b = Bench({"x": x}, cycle="10 ms").ready()

    async def index(x):
        for count in range(1, 10_001):
            await (x.move_to_station(count % 7) if count <= 5000 else x.move_by(360 / 7))

    b.run(index, timeout=1e5)
    b.run_for(0.5)
    return b.true_position("x") - 10_000 * 360 / 7


def gantry():
    for loss, seeds in ((0, 1), (0.01, 20)):
        errors = [gantry_errors(*gantry_job(loss, seed)) for seed in range(seeds)]
        line, circle = map(max, zip(*errors, strict=True))
        print(f"{loss:.0%} lost, worst of {seeds}: line {line:.4f} mm, circle {circle:.4f} mm")


def profiles():
    rng, rest, ratios = random.Random(1), (0.0, 0.0, 0.0), []
    for _ in range(10_000):
        limits, target = random_limits(rng), rng.choice((-1, 1)) * 10 ** rng.uniform(-4, 3)
        ours = Profile.to_position(rest, target, limits).duration
        ratios.append(ours / ruckig_duration(rest, target, limits))
    print(f"10,000 moves from rest, against ruckig's time: {min(ratios) - 1:+.1e} to {max(ratios) - 1:+.1e}")


def skew():
    for drives in ("2eld2 2eld2", "csd5 csd5", "fda7000c fda7000c", "2eld2 csd5", "2eld2 fda7000c"):
        first, second = drives.split()
        b, rng = group_of({"x": screw(1, first), "y": screw(2, second)}).ready(), random.Random(1)
        found = [skews(b, [rng.uniform(10, 50) * (-1) ** n for _ in "xy"]) for n in range(20)]
        start, end = (max(column) * 1e3 for column in zip(*found, strict=True))
        print(
            f"{drives}: start {start:.1f} ms, end {end:.1f} ms, start_skew {b['g'].start_skew * 1e3:.0f} ms"
        )


def turrets():
    for family in POSITIONERS:
        print(f"{family}: {turret_error(family):+.4f} deg", flush=True)


if __name__ == "__main__":
    for part in (gantry, profiles, skew, turrets):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
