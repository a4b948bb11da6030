"""Curves in any number of axes: lines, arcs, and the blends that join them.

A curve is a function of the distance `u` along it. It gives, for each axis, the position with its first
two derivatives by `u`, and it knows bounds on the first three. From those alone the planner works out how
fast the curve may be run.
"""

import math
from collections.abc import Sequence
from typing import Protocol

from axisloop.axes.trajectory.profile import State

Point = tuple[float, ...]
Box = Sequence[tuple[float, float]]
"""The lowest and the highest position of each axis."""

Derivatives = Sequence[tuple[float, float, float]]
"""For each axis, the largest magnitudes of the first three derivatives."""


class Curve(Protocol):
    length: float

    def at(self, u: float) -> list[State]: ...

    def derivatives(self) -> Derivatives: ...


def envelope(one: Derivatives, other: Derivatives) -> Derivatives:
    """Bounds that hold on both curves."""
    return [
        (a if a > x else x, b if b > y else y, c if c > z else z)  # faster than `max`
        for (a, b, c), (x, y, z) in zip(one, other, strict=True)
    ]


class Line:
    __slots__ = ("_terms", "end", "length", "start")
    curvature = 0.0

    def __init__(self, start: Point, end: Point) -> None:
        self.start, self.end = start, end
        self.length = math.dist(start, end)
        self._terms = [(a, (b - a) / (self.length or 1.0)) for a, b in zip(start, end, strict=True)]

    def at(self, u: float) -> list[State]:
        return [(origin + slope * u, slope, 0.0) for origin, slope in self._terms]

    def derivatives(self) -> Derivatives:
        return [(abs(slope), 0.0, 0.0) for _, slope in self._terms]

    def box(self, first: float, last: float) -> Box:
        """What the part between two distances covers."""
        ends = zip(self.at(first), self.at(last), strict=True)
        return [(min(a[0], b[0]), max(a[0], b[0])) for a, b in ends]


class Arc:
    """Part or all of a circle in the plane of two axes. The other axes move evenly, which makes a helix."""

    __slots__ = ("_drift", "_phases", "_radius", "_rate", "_terms", "curvature", "end", "length", "start")

    def __init__(
        self,
        start: Point,
        end: Point,
        center: Sequence[float],
        clockwise: bool,
        plane: tuple[int, int] = (0, 1),
        slack: float = 1e-9,
    ) -> None:
        """An `end` within `slack` of `start`, in the plane, means a full circle.

        The ends' distances from `center` may differ by `slack`; the difference is spread along the arc.
        """
        i, j = plane
        x0, y0, x1, y1 = start[i] - center[0], start[j] - center[1], end[i] - center[0], end[j] - center[1]
        radius, other = math.hypot(x0, y0), math.hypot(x1, y1)
        if radius <= slack:
            raise ValueError("the arc starts at its center, so it has no radius")
        if abs(radius - other) > slack:
            raise ValueError(f"the arc starts {radius:.9g} from its center but ends {other:.9g} from it")
        sign = -1.0 if clockwise else 1.0
        angle = math.atan2(y0, x0)
        full = math.hypot(x1 - x0, y1 - y0) <= slack
        sweep = math.tau if full else (sign * (math.atan2(y1, x1) - angle)) % math.tau
        # Each axis of the plane is radius * cos(phase + rate * u), on top of a line that takes up the rest.
        self._phases = {i: angle, j: angle - math.pi / 2}
        origin, goal = list(start), list(end)
        for axis, phase in self._phases.items():
            origin[axis] -= radius * math.cos(phase)
            goal[axis] -= radius * math.cos(phase + sign * sweep)
        self.start, self.end = start, end
        self.length = math.hypot(radius * sweep, math.dist(origin, goal))
        self._drift = [(a, (b - a) / self.length) for a, b in zip(origin, goal, strict=True)]
        self._radius, self._rate = radius, sign * sweep / self.length
        self.curvature = radius * self._rate**2
        self._terms = [
            (*line, radius * (axis in plane), self._phases.get(axis, 0.0))
            for axis, line in enumerate(self._drift)
        ]

    def at(self, u: float) -> list[State]:
        states, rate = [], self._rate
        for origin, slope, radius, phase in self._terms:
            angle = phase + rate * u
            swing = radius * math.cos(angle)
            states.append(
                (origin + slope * u + swing, slope - radius * rate * math.sin(angle), -rate * rate * swing)
            )
        return states

    def derivatives(self) -> Derivatives:
        bounds = [(abs(slope), 0.0, 0.0) for _, slope in self._drift]
        rate = abs(self._rate)
        for axis, phase in self._phases.items():
            cos = max(map(abs, self._cosines(phase, 0.0, self.length)))
            sin = max(map(abs, self._cosines(phase - math.pi / 2, 0.0, self.length)))
            slope = bounds[axis][0] + self._radius * rate * sin
            bounds[axis] = (slope, self.curvature * cos, self.curvature * rate * sin)
        return bounds

    def box(self, first: float, last: float) -> Box:
        """What the part between two distances covers."""
        box = []
        for axis, (origin, slope) in enumerate(self._drift):
            low, high = sorted((origin + slope * first, origin + slope * last))
            least, most = self._cosines(self._phases[axis], first, last) if axis in self._phases else (0, 0)
            box.append((low + self._radius * least, high + self._radius * most))
        return box

    def _cosines(self, phase: float, first: float, last: float) -> tuple[float, float]:
        a, b = sorted((phase + self._rate * first, phase + self._rate * last))
        least = -1.0 if (math.pi - a) % math.tau <= b - a else min(math.cos(a), math.cos(b))
        most = 1.0 if -a % math.tau <= b - a else max(math.cos(a), math.cos(b))
        return least, most


Segment = Line | Arc


class Blend:
    """Replaces the last `reach` of one segment and the first `reach` of the next.

    Both segments run at once and their motions add: the share of the second rises from 0 to 1 as
    3x² - 2x³. Position, tangent and curvature are continuous at both ends, for any two segments at any
    angle, so no axis sees a step in acceleration. In a sharp corner the tool covers less than `u`.
    """

    __slots__ = ("_after", "_before", "length", "reach")

    def __init__(self, before: Segment, after: Segment, reach: float) -> None:
        self._before, self._after, self.reach, self.length = before, after, reach, 2 * reach

    def at(self, u: float) -> list[State]:
        x = u / self.length
        gone = self.length * x**3 * (1 - x / 2)
        share, growth = x * x * (3 - 2 * x), 6 * x * (1 - x) / self.length
        rest = 1 - share
        first = self._before.at(self._before.length - self.reach + u - gone)
        return [
            (p + q - corner, dp * rest + dq * share, ddp * rest**2 + ddq * share**2 + (dq - dp) * growth)
            for (p, dp, ddp), (q, dq, ddq), corner in zip(
                first, self._after.at(gone), self._after.start, strict=True
            )
        ]

    def derivatives(self) -> Derivatives:
        bounds = []
        turns = _turns(self._before, self._after)
        both = envelope(self._before.derivatives(), self._after.derivatives())
        for (first, second, third), turn in zip(both, turns, strict=True):
            gap = turn + second * self.reach  # the most that the two tangents differ by
            third += 4.5 * second / self.length + 6 * gap / self.length**2
            bounds.append((first, second + 1.5 * gap / self.length, third))
        return bounds

    def fits(self, travel: Box) -> bool:
        """Whether the blend is sure to stay inside a box that both segments are inside."""
        before, after = self._before, self._after
        if not (before.curvature or after.curvature):
            return True  # it lies in the triangle of the corner
        boxes = before.box(before.length - self.reach, before.length), after.box(0.0, self.reach)
        sums = [(a[0] + b[0] - c, a[1] + b[1] - c) for a, b, c in zip(*boxes, after.start, strict=True)]
        return outside(sums, travel) is None


def blend(before: Segment, after: Segment, tolerance: float, most: float, travel: Box) -> Blend | None:
    """The widest blend that strays at most `tolerance` from the segments and passes that near the corner.

    It takes no more than `most`, or half, of either. None means that the corner needs a stop.
    """
    turn, curvature = math.hypot(*_turns(before, after)), max(before.curvature, after.curvature)
    # The blend strays at most 3/16 * reach * (turn + curvature * reach).
    room = 16 / 3 * tolerance
    divisor = turn + math.sqrt(turn * turn + 4 * curvature * room)
    reach = min(2 * room / divisor if divisor else most, most, before.length / 2, after.length / 2)
    if tolerance <= 0 or reach < 1e-12:
        return None
    candidates = (Blend(before, after, reach / shrink) for shrink in (1, 3, 9))
    return next((candidate for candidate in candidates if candidate.fits(travel)), None)


def outside(box: Box, travel: Box) -> tuple[int, float] | None:
    """The first axis on which `box` leaves `travel`, and the position that it reaches."""
    for axis, ((low, high), (least, most)) in enumerate(zip(box, travel, strict=True)):
        rounding = 1e-12 * (1 + abs(low) + abs(high))
        if low < least - rounding or high > most + rounding:
            return axis, low if low < least - rounding else high
    return None


def _turns(before: Segment, after: Segment) -> list[float]:
    return [abs(b[1] - a[1]) for a, b in zip(before.at(before.length), after.at(0.0), strict=True)]
