"""Vehicles on twins, and where their wheels have truly taken them.

python -m support.vehicles measures how well the AGV job's square closes.
"""

import math

from axisloop.tools.testing import Simulation
from support.machines import JOBS, Bench, axis

WHEEL = {"unit": "m", "units_per_rev": 0.0314159, "max_velocity": 1.2, "max_acceleration": 0.8}
STEERING = {"unit": "deg", "units_per_rev": 7.2, "max_velocity": 120, "max_acceleration": 400}
CORNERS = ("front_left", "front_right", "rear_left", "rear_right")
GROUPS = {
    "differential": {"left": "left", "right": "right", "track": 0.5},
    "steered": {"wheel": "wheel", "steering": "steering", "wheelbase": 0.8},
    "mecanum": {**{name: name for name in CORNERS}, "track": 0.4, "wheelbase": 0.5},
}


def body_step(kind, steps, steering):
    """Forwards, to the left, and anticlockwise: the textbook formulas, for the sizes in GROUPS."""
    if kind == "differential":
        left, right = steps
        return (left + right) / 2, 0, (right - left) / 0.5
    if kind == "steered":
        return steps[0] * math.cos(steering), 0, steps[0] * math.sin(steering) / 0.8
    a, b, c, d = steps
    return (a + b + c + d) / 4, (-a + b + c - d) / 4, (-a + b - c + d) / 4 / 0.45


class Truth:
    """Integrates the mechanics' positions, scan by scan. `trail` holds (x, y, heading, speed, turn rate)."""

    def __init__(self, sim, kind="differential"):
        self._sim, self._kind = sim, kind
        self._names = [name for name in GROUPS[kind].values() if isinstance(name, str)]
        self._last = self._read()
        self.x = self.y = self.heading = 0.0
        self.trail = []
        sim._machine.services.append(self._update)

    def _read(self):
        return [self._sim.true_position(name) for name in self._names]

    def _update(self):
        last, now = self._last, self._read()
        steps = [b - a for a, b in zip(last, now, strict=True)]
        forwards, left, turn = body_step(self._kind, steps, math.radians(last[1] + now[1]) / 2)
        cos, sin = math.cos(self.heading + turn / 2), math.sin(self.heading + turn / 2)
        self.x += forwards * cos - left * sin
        self.y += forwards * sin + left * cos
        self.heading += turn
        self._last = now
        speeds = [self._sim.true_velocity(name) for name in self._names]
        forwards, left, turn = body_step(self._kind, speeds, math.radians(now[1]))
        self.trail.append((self.x, self.y, self.heading, math.hypot(forwards, left), turn))

    @property
    def speed(self):
        return self.trail[-1][3]

    def off(self, x, y):
        return math.hypot(self.x - x, self.y - y)

    def askew(self, heading):
        return abs(math.remainder(self.heading - heading, math.tau))

    def nearest(self, x, y):
        """The distance and the speed at which it passed a place."""
        return min((math.hypot(row[0] - x, row[1] - y), row[3]) for row in self.trail)


def vehicle_bench(kind="differential", group=None, wheel=None, **sections):
    """Not yet started. Its vehicle is "vehicle", and `.truth` follows the mechanics."""
    names = [name for name in GROUPS[kind].values() if isinstance(name, str)]
    axes = {
        name: axis(address=n + 1, **(STEERING if name == "steering" else WHEEL | (wheel or {})))
        | {"reverse": "right" in name}
        for n, name in enumerate(names)
    } | sections.pop("axes", {})
    groups = {"vehicle": {"type": kind, **GROUPS[kind], **(group or {})}}
    bench = Bench(axes, cycle="10 ms", groups=groups, **sections)
    bench.truth = Truth(bench, kind)
    return bench


def drive_the_square(pdo_loss, seed=0):
    settings = {"simulation.buses.can0.pdo_loss": pdo_loss, "simulation.seed": seed}
    with Simulation(JOBS / "agv/machine.yaml", settings=settings) as sim:
        truth = Truth(sim)
        sim.run()
    return truth


if __name__ == "__main__":
    for loss, seeds in ((0, 1), (0.01, 20)):
        ends = [drive_the_square(loss, seed) for seed in range(seeds)]
        off, askew = max(end.off(0, 0) for end in ends), max(end.askew(0) for end in ends)
        print(f"{loss:.0%} lost, worst of {seeds}: {off * 1000:.4f} mm, {math.degrees(askew):.5f} degrees")
