"""Cam tables, and the smooth engagement of anything that follows a master."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from itertools import pairwise

from axisloop.axes.trajectory.profile import Limits, Profile, State
from axisloop.runtime.errors import InputError

_FLAT = (0.0, 0.0)


class Cam:
    """A follower's position as a function of its master's, through (master, follower) points.

    Between points it is a quintic, so velocity and acceleration are continuous. It never overshoots a
    point, and two points at one height make an exact dwell. A `periodic` cam repeats, each time higher by
    the difference between its last and first points. Any other starts and ends at rest, and holds its end
    values outside the table.
    """

    def __init__(self, points: Iterable[tuple[float, float]], *, periodic: bool = False) -> None:
        try:
            table = [(float(master), float(follower)) for master, follower in points]
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"A cam's points are pairs of numbers, (master, follower): {error}.") from None
        if len(table) < 2 or not all(abs(x) < 1e15 and abs(y) < 1e15 for x, y in table):
            raise InputError("A cam needs two or more points, all finite and below 1e15.")
        for number, ((before, _), (after, _)) in enumerate(pairwise(table), 2):
            if after - before < 1e-9:
                raise InputError(
                    f"A cam's master must rise, but point {number} has {after:g} after {before:g}."
                )
        self._curve = CamCurve(table, periodic)

    def __call__(self, master: float) -> float:
        """The follower's position."""
        return self._curve.follow((master, 0.0, 0.0))[0]


class CamCurve:
    """The curve through a cam's checked points, and what a coupling must know of it."""

    def __init__(self, table: list[tuple[float, float]], periodic: bool) -> None:
        self.periodic = periodic
        self._masters = [x for x, _ in table]
        self._period = table[-1][0] - table[0][0]
        self.lift = table[-1][1] - table[0][1]
        """How much higher it ends than it starts."""
        steps = [(x1 - x0, y1 - y0) for (x0, y0), (x1, y1) in pairwise(table)]
        seam = _knot(steps[-1], steps[0]) if periodic else _FLAT
        knots = [seam, *(_knot(left, right) for left, right in pairwise(steps)), seam]
        self._spans = [
            _quintic(y, step, *ends)
            for (_, y), step, ends in zip(table, steps, pairwise(knots), strict=False)
        ]
        heights = [y for _, y in table]
        self.range = min(heights), max(heights)
        probes = [_evaluate(span, n / 8) for span in self._spans for n in range(8)]
        self.peaks = max(abs(probe[1]) for probe in probes), max(abs(probe[2]) for probe in probes)
        """The largest slope and second derivative."""

    def follow(self, master: State) -> State:
        x, velocity, acceleration = master
        first, last = self._masters[0], self._masters[-1]
        turns = math.floor((x - first) / self._period) if self.periodic else 0
        x = min(max(x - turns * self._period, first), last)
        index = min(bisect_right(self._masters, x), len(self._spans)) - 1
        span = self._spans[index]
        y, slope, bend = _evaluate(span, (x - self._masters[index]) / span[0])
        return y + turns * self.lift, slope * velocity, bend * velocity**2 + slope * acceleration


def curve_of(cam: Cam) -> CamCurve:
    return cam._curve  # noqa: SLF001


class Engagement:
    """Takes a follower from its own motion onto a moving target with no step in velocity or acceleration.

    The difference between the two is run down by a profile inside `spare`, the part of the follower's
    limits that the target does not need. With `in_phase` the positions meet; without it only the velocities
    do, and whatever distance was lost on the way stays lost.
    """

    def __init__(self, follower: State, target: State, spare: Limits, *, in_phase: bool) -> None:
        gap = follower[0] - target[0], follower[1] - target[1], follower[2] - target[2]
        self._gap = (Profile.to_position if in_phase else Profile.to_velocity)(gap, 0.0, spare)
        self._time = 0.0

    @property
    def locked(self) -> bool:
        return self._time >= self._gap.duration

    def step(self, seconds: float, target: State) -> State:
        self._time += seconds
        p, v, a = self._gap.at(self._time)
        return target[0] + p, target[1] + v, target[2] + a


class Fade:
    """Takes a follower at rest onto a target that swings to and fro, without ever leaving what lies between.

    The target's share of the follower's position rises from 0 to 1 on a quintic. `swing` bounds the target's
    distance from the follower, its velocity and its acceleration; what the fade adds stays inside `spare`.
    """

    def __init__(self, position: float, swing: State, spare: Limits) -> None:
        far, fast, hard = swing
        # The quintic's first three derivatives peak at 1.875, 5.774 and 60.
        pull, bow = 3.75 * fast / spare.acceleration, 5.774 * far / spare.acceleration
        third = spare.jerk / 3
        duration = max(
            1.875 * far / spare.velocity,
            (pull + math.sqrt(pull * pull + 4 * bow)) / 2,
            math.cbrt(60 * far / third),
            math.sqrt(17.33 * fast / third),
            5.625 * hard / third,
            1e-9,
        )
        self._position, self._span = position, _quintic(0.0, (duration, 1.0), _FLAT, _FLAT)
        self._progress = 0.0

    @property
    def locked(self) -> bool:
        return self._progress >= 1

    def step(self, seconds: float, target: State) -> State:
        if self.locked:
            return target
        self._progress = min(self._progress + seconds / self._span[0], 1.0)
        share, rise, bend = _evaluate(self._span, self._progress)
        gap, v, a = target[0] - self._position, target[1], target[2]
        return self._position + share * gap, share * v + rise * gap, share * a + 2 * rise * v + bend * gap


def _knot(left: tuple[float, float], right: tuple[float, float]) -> tuple[float, float]:
    """Slope and second derivative at a point: those of the parabola through it and its neighbors.

    They are cut back until the Bézier points of both spans lie between the spans' ends.
    """
    (h0, rise0), (h1, rise1) = left, right
    s0, s1 = rise0 / h0, rise1 / h1
    slope = (s0 * h1 + s1 * h0) / (h0 + h1) if s0 * s1 > 0 else 0.0
    slope = math.copysign(min(abs(slope), 2.5 * abs(s0), 2.5 * abs(s1)), slope)
    bend = 2 * (s1 - s0) / (h0 + h1)
    for one, other in (
        (8 * slope / h0, (8 * slope - 20 * s0) / h0),
        (-8 * slope / h1, (20 * s1 - 8 * slope) / h1),
    ):
        bend = min(max(bend, min(one, other)), max(one, other))
    return slope, bend


def _quintic(
    y: float, step: tuple[float, float], start: tuple[float, float], end: tuple[float, float]
) -> tuple[float, ...]:
    """A span's width, then its coefficients over 0 to 1."""
    width, rise = step
    c1, c2 = start[0] * width, start[1] * width**2 / 2
    p, v, a = rise - c1 - c2, end[0] * width - c1 - 2 * c2, end[1] * width**2 - 2 * c2
    return width, y, c1, c2, 10 * p - 4 * v + a / 2, -15 * p + 7 * v - a, 6 * p - 3 * v + a / 2


def _evaluate(span: tuple[float, ...], t: float) -> State:
    width, c0, c1, c2, c3, c4, c5 = span
    return (
        c0 + t * (c1 + t * (c2 + t * (c3 + t * (c4 + t * c5)))),
        (c1 + t * (2 * c2 + t * (3 * c3 + t * (4 * c4 + t * 5 * c5)))) / width,
        (2 * c2 + t * (6 * c3 + t * (12 * c4 + t * 20 * c5))) / width**2,
    )
