"""The shortest ramp to rest along a path that the axes' own limits allow.

It uses the sums in `stretch.py`, but at the present speed, and only for the curves that the ramp covers.
So the slower the motion is, the more of each limit a bend leaves for braking.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

from axisloop.axes.trajectory.geometry import Derivatives, envelope
from axisloop.axes.trajectory.profile import Limits, Profile, State, ramp_distance
from axisloop.axes.trajectory.stretch import Stretch

_ROUNDING = 1 + 1e-9
_MOST_PIECES = 24
"""Beyond these, whole stretches stand for their pieces, so that the work has a bound."""


def shortest_stop(
    state: State, stretches: Sequence[Stretch], behind: float, axes: Sequence[Limits]
) -> Profile | None:
    """None if no single ramp keeps the limits and ends before the next planned stop.

    `state` counts from the start of the first stretch, which has dropped the length `behind`.
    """
    position, velocity, acceleration = state
    ahead = _bounds_ahead(stretches, behind)
    covered, bounds = next(ahead)
    while limits := _ramp_limits(bounds, axes, velocity, acceleration):
        rest = position + ramp_distance(velocity, acceleration, 0.0, limits)
        if rest <= covered:
            return Profile.to_velocity(state, 0.0, limits)
        while covered < rest:
            if (following := next(ahead, None)) is None:
                return None
            covered, bounds = following[0], envelope(bounds, following[1])
    return None


def _bounds_ahead(stretches: Sequence[Stretch], behind: float) -> Iterator[tuple[float, Derivatives]]:
    """Where each part of the path ends, and its bounds, up to the next planned stop."""
    start, end, count = behind, 0.0, _MOST_PIECES
    for stretch in stretches:
        end += stretch.length
        for piece in islice(stretch.pieces, max(count, 0)):
            start += piece.length
            yield start, piece.bounds
        count -= len(stretch.pieces)
        if count < 0:
            yield end, stretch.bounds
        if stretch.stops:
            return
        start = end


def _ramp_limits(bounds: Derivatives, axes: Sequence[Limits], v: float, a: float) -> Limits | None:
    """The limits of a ramp to rest that sets off at the speed `v` with the acceleration `a`."""
    top = v
    for _ in range(4):  # The speed rises until `a` is taken away, and at that speed there is less jerk.
        if (limits := _limits_below(top, abs(a), bounds, axes)) is None:
            return None
        coast = a * abs(a) / (2 * limits.jerk)
        if (peak := v + max(coast, 0.0)) <= top:
            allowed = all(
                row[0] * peak <= axis.velocity * _ROUNDING for row, axis in zip(bounds, axes, strict=True)
            )
            return limits if allowed and v + coast >= 0 else None  # Below zero it would run backwards.
        top = v + 1.2 * coast
    return None


def _limits_below(v: float, present: float, bounds: Derivatives, axes: Sequence[Limits]) -> Limits | None:
    """What bending at speeds up to `v` leaves. None unless that includes the `present` acceleration."""
    a = j = math.inf
    for (first, second, third), axis in zip(bounds, axes, strict=True):
        if second * v * v + first * present > axis.acceleration * _ROUNDING:
            return None
        if first:
            a = min(a, (axis.acceleration - second * v * v) / first)
        if second * v:
            a = min(a, (axis.jerk - third * v**3) / (6 * second * v))  # half of the jerk that is left
    a = max(a, present)
    for (first, second, third), axis in zip(bounds, axes, strict=True):
        if (left := axis.jerk - third * v**3 - 3 * second * v * a) <= 0:
            return None
        if first:
            j = min(j, left / first)
    return Limits(v, a, j) if a > 0 else None
