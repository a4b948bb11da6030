"""Judges sampled motion against limits."""

import math
from itertools import pairwise

from axisloop.axes.trajectory.profile import Limits


def random_limits(rng):
    jerk = math.inf if rng.random() < 0.2 else 10 ** rng.uniform(3, 5.5)
    return Limits(10 ** rng.uniform(1, 2.7), 10 ** rng.uniform(2, 3.7), jerk)


def assert_inside(states, step, limits):
    """The states keep the limits, and their positions, velocities and accelerations tell one story."""
    most_v, most_a, most_j = (limit * (1 + 1e-6) for limit in limits)
    slip = min(most_a * step**2 / 4, most_j * step**3 / 12) + 1e-8
    for n, ((p0, v0, a0), (p1, v1, a1)) in enumerate(pairwise(states)):
        assert abs(v1) <= most_v, n
        assert abs(a1) <= most_a, n
        assert abs(v1 - v0) <= most_a * step + 1e-9, n
        assert abs(a1 - a0) <= most_j * step + 1e-6, n
        assert abs(p1 - p0 - (v0 + v1) / 2 * step) <= slip, n
        assert abs(v1 - v0 - (a0 + a1) / 2 * step) <= most_j * step**2 / 4 + 1e-8, n
