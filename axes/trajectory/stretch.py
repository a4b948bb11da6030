"""How fast a curve may be run, and runs of curves that share one set of limits.

An axis on the curve q(u) has the velocity q'v, the acceleration q''v² + q'a, and the jerk
q'''v³ + 3q''va + q'j, where v, a and j belong to u. `curve_limits` picks v, a and j so that the sum of the
terms' largest magnitudes is inside each axis's limit. Any motion of u inside them is then safe.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from axisloop.axes.trajectory.geometry import Curve, Derivatives, envelope
from axisloop.axes.trajectory.profile import Limits, boundary, ramp_distance

MOST_OVERRIDE = 2.0

# The shares of an axis's acceleration and jerk that bending may take; the rest is for changes of speed.
_SHARES_AT_FEED = 0.8, 0.6
_SHARES_ABOVE_FEED = 0.5, 0.3
_ALIKE = 1.2  # short pieces whose speeds are within this ratio run as one


class Piece(NamedTuple):
    """The part of `curve` from `first`, for `length`. At its end, `passed` segments are behind."""

    curve: Curve
    first: float
    length: float
    passed: int
    bounds: Derivatives


def curve_limits(bounds: Derivatives, axes: Sequence[Limits], wanted: Limits) -> Limits:
    """Limits on u that keep every axis inside its own. The velocity leaves room for an override."""
    rows = [row for row in zip(bounds, axes, strict=True) if any(row[0])]

    def fastest(speed: float, of_acceleration: float, of_jerk: float) -> float:
        for (first, second, third), axis in rows:
            if first:
                speed = min(speed, axis.velocity / first)
            if second:
                speed = min(speed, math.sqrt(of_acceleration * axis.acceleration / second))
            if third:
                speed = min(speed, math.cbrt(of_jerk * axis.jerk / third))
        return speed

    v = max(
        fastest(wanted.velocity, *_SHARES_AT_FEED),
        fastest(wanted.velocity * MOST_OVERRIDE, *_SHARES_ABOVE_FEED),
    )
    _, a, j = wanted
    for (first, second, third), axis in rows:
        if first:
            a = min(a, (axis.acceleration - second * v * v) / first)
        if second:
            a = min(a, (axis.jerk - third * v**3) / (6 * second * v))  # half of the jerk that is left
    for (first, second, third), axis in rows:
        if first:
            j = min(j, (axis.jerk - third * v**3 - 3 * second * v * a) / first)
    return Limits(v, a, j)


def entry_speed(final: float, length: float, limits: Limits) -> float:
    """The highest steady speed from which `final`, and any speed between, can be reached in `length`.

    "Any speed between" matters: with a limit on jerk, slowing a little can take more room than stopping.
    """
    _, a, j = limits
    knee = a * a / j  # the change of speed at which a ramp first reaches full acceleration
    # The speed from which the longest ramp of all, to a third of it or to knee / 2, just fits.
    safe = math.cbrt(27 / 32 * j * length * length) if knee else math.inf
    worst = safe / 3
    if worst > knee / 2:
        worst, safe = knee / 2, math.sqrt(2 * a * length) - knee / 2
    if final <= worst:
        return safe
    change = math.sqrt((final - knee / 2) ** 2 + 2 * a * length) - final - knee / 2
    if change < knee:  # x³ + 2 final x = length √j, for x = √change
        scale = math.sqrt(2 * final / 3)
        change = (2 * scale * math.sinh(math.asinh(length * math.sqrt(j) / (2 * scale**3)) / 3)) ** 2
    return final + max(change, 0.0)


def exit_speed(entry: float, length: float, limits: Limits) -> float:
    """The lowest steady speed that can be reached in `length` from the steady speed `entry`."""

    def overrun(final: float) -> float:
        return ramp_distance(entry, 0.0, final, limits) - length

    return boundary(overrun, entry, 0.0) if overrun(0.0) > 0 else 0.0


class Stretch:
    """Pieces that are run as one move: the speed is steady only where two stretches meet.

    Short pieces are gathered, or a curve made of many could hardly change speed. Until it is `sealed` a
    stretch is hidden from the look-ahead and may lower its limits to take a piece in. After that its limits
    are a promise, so a speed that was once safe stays safe.
    """

    __slots__ = (
        "_faster",
        "_top",
        "bounds",
        "entry",
        "feed",
        "length",
        "limits",
        "pieces",
        "sealed",
        "stops",
    )

    def __init__(self, piece: Piece, limits: Limits, feed: float) -> None:
        self.pieces = deque([piece])
        self.length, self.limits, self.feed = piece.length, limits, feed
        self.bounds = piece.bounds  # they hold on every piece
        self.stops = False  # it ends in a corner that is not blended
        self.entry = 0.0  # the highest speed at its start that the look-ahead allows
        self.sealed = _is_long(piece.length, limits, feed)
        self._top = min(limits.velocity, feed)
        self._faster = 0.0  # the length of the pieces at its end that could go much faster

    def absorb(self, piece: Piece, limits: Limits, feed: float) -> bool:
        """Takes `piece` in, if that costs little time."""
        if (
            self.stops
            or _is_long(self.length, self.limits, self.feed)
            or _is_long(piece.length, limits, feed)
        ):
            return False
        own, speed = min(self.limits.velocity, self.feed), min(limits.velocity, feed)
        if speed * _ALIKE < self._top:
            return False
        faster = self._faster + piece.length if speed > own * _ALIKE else 0.0
        if faster and entry_speed(own, faster / 2, limits) > own * _ALIKE:
            return False
        if not self.sealed:
            self.limits, self.feed = self.limits.within(limits), min(self.feed, feed)
        elif feed < self.feed or any(a < b * (1 - 1e-9) for a, b in zip(limits, self.limits, strict=True)):
            return False
        self.pieces.append(piece)
        self.length += piece.length
        self.bounds = envelope(self.bounds, piece.bounds)
        self._faster = faster
        self.sealed = self.sealed or _is_long(self.length, self.limits, self.feed)
        return True

    def extend(self, following: "Stretch") -> None:
        """Takes in the next stretch, for a stop that runs across both. `limits` no longer hold after that."""
        self.pieces += following.pieces
        self.length += following.length
        self.bounds, self.stops = envelope(self.bounds, following.bounds), following.stops

    def speed(self, override: float) -> float:
        return min(self.limits.velocity, self.feed * override) if override else 0.0  # feed may be infinite


def _is_long(length: float, limits: Limits, feed: float) -> bool:
    """Whether there is room to reach full speed from rest and to stop again."""
    speed = min(limits.velocity, feed)
    return length >= speed * limits.ramp_time(speed)
