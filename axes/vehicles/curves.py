"""The pieces of a vehicle's track, as curves that `trajectory.path.Path` can run.

`Path` times a curve by the bounds on its derivatives, and reports what `at` gives. Here the two differ. The
bounds are those of the joints and of the body. `at` gives a `Mark`, followed by the joints' slopes.
"""

import cmath
import math
from typing import NamedTuple

from axisloop.axes.trajectory.geometry import Derivatives, Point
from axisloop.axes.trajectory.profile import State
from axisloop.axes.vehicles.chassis import Chassis, Rates, Swing

_PEAKS = 35 / 16, 7.5132, 52.5, 840.0
"""Of the first four derivatives of `_share`."""
_GAUSS = (
    (0.1834346424956498, 0.3626837833783620),
    (0.5255324099163290, 0.3137066458778873),
    (0.7966664774136267, 0.2223810344533745),
    (0.9602898564975363, 0.1012285362903763),
)
_SAMPLES = [((1 + sign * node) / 2, weight / 2) for node, weight in _GAUSS for sign in (-1, 1)]


class Mark(NamedTuple):
    """A point of a track."""

    x: float
    y: float
    heading: float
    steering: float
    reached: float = 0
    """How many waypoints are behind."""
    limit: float = 0.0
    """The speed that was asked for here."""

    @property
    def place(self) -> complex:
        return complex(self.x, self.y)


class Curve:
    length: float
    feed: float
    """The fastest that the distance along it may grow, whatever the joints could do."""
    first: Mark

    def sample(self, u: float) -> tuple[Mark, Rates]:
        raise NotImplementedError

    def derivatives(self) -> Derivatives:
        """Of each joint, then of travel, of turning, and of the motion across the track."""
        raise NotImplementedError

    def at(self, u: float) -> list[State]:
        mark, slopes = self.sample(u)
        return [(value, 0.0, 0.0) for value in mark] + [(0.0, slope, 0.0) for slope in slopes]

    @property
    def last(self) -> Mark:
        return self.sample(self.length)[0]

    @property
    def end(self) -> Point:
        return tuple(state[0] for state in self.at(self.length))


class Even(Curve):
    """One of three even motions: along a line by `shift`, on the spot by `turn`, or of the steering alone."""

    def __init__(
        self, chassis: Chassis, first: Mark, shift: complex = 0j, turn: float = 0.0, steer: float = 0.0
    ) -> None:
        self.first = first
        self.length = abs(shift) + abs(turn) * chassis.radius + abs(steer)
        self.feed = chassis.joints[-1].velocity if steer else first.limit
        self.direction, self._turn, self._steer = (part / (self.length or 1) for part in (shift, turn, steer))
        if steer:
            self._slopes: Rates = 0.0, self._steer.real
        else:
            self._slopes = chassis.rates(self.direction * cmath.rect(1, -first.heading), self._turn.real)
            if turn and first.steering < 0:
                self._slopes = -self._slopes[0], 0.0

    def sample(self, u: float) -> tuple[Mark, Rates]:
        x, y, heading, steering, reached, limit = self.first
        shift = self.direction * u
        heading, steering = heading + self._turn.real * u, steering + self._steer.real * u
        return Mark(x + shift.real, y + shift.imag, heading, steering, reached, limit), self._slopes

    def derivatives(self) -> Derivatives:
        return [(abs(slope), 0.0, 0.0) for slope in (*self._slopes, self.direction, self._turn, 0.0)]


class Bend(Curve):
    """Sets off in `direction`, which changes by `bend` while the heading changes by `turn`.

    Both follow `_share`, whose first three derivatives start and end at zero, so that not even a steering
    axis sees a step in acceleration. A corner takes `reach` from the line on each side, and passes its
    waypoint half-way.
    """

    def __init__(
        self,
        chassis: Chassis,
        first: Mark,
        direction: complex,
        length: float,
        bend: float,
        turn: float,
        turn_rate: float,
        reach: float = 0.0,
    ) -> None:
        self._chassis, self.first, self.length, self.reach = chassis, first, length, reach
        self._direction, self._bend, self._turn = direction, bend, turn
        sharpest = self._swing(turn).first
        self.feed = min(first.limit / chassis.fastest(1, sharpest), turn_rate / (sharpest or 1e-300))

    def sample(self, u: float) -> tuple[Mark, Rates]:
        first, length, turn = self.first, self.length, self._turn
        x = min(max(u / length, 0.0), 1.0)
        place = first.place + self._direction * length * _travelled(self._bend, x)
        share, middle = _share(x), x * (1 - x)
        heading = first.heading + turn * share
        course = self._direction * cmath.rect(1, self._bend * share - heading)
        curvature = turn * 140 * middle**3 / length
        change = turn * 420 * middle**2 * (1 - 2 * x) / length**2
        steering = self._chassis.steering(course.real, curvature)
        reached = first.reached + (self.reach > 0 and x >= 0.5)
        mark = Mark(place.real, place.imag, heading, steering, reached, first.limit)
        return mark, self._chassis.rates(course, curvature, change)

    def derivatives(self) -> Derivatives:
        turn, bend = self._swing(self._turn), self._swing(self._bend)
        course = self._direction * cmath.rect(1, -self.first.heading)
        joints = self._chassis.bounds(course, self._swing(self._bend - self._turn), turn)
        return [*joints, (1.0, 0.0, 0.0), turn[:3], (0.0, bend.first, bend.second)]

    def _swing(self, angle: float) -> Swing:
        return Swing(*(abs(angle) * peak / self.length**order for order, peak in enumerate(_PEAKS, 1)))


def corner_shape(bend: float) -> tuple[float, float]:
    """For a corner of length 1: its reach, and how far from the waypoint it passes."""
    middle = _travelled(bend, 0.5)
    reach = middle.real + middle.imag * math.tan(bend / 2)
    return reach, abs(middle - reach)


def _share(x: float) -> float:
    return x**4 * (35 + x * (-84 + x * (70 - 20 * x)))


def _travelled(bend: float, x: float) -> complex:
    """Where a bend of length 1 that starts along the real axis has got to. Its halves mirror each other."""
    if x > 0.5:
        half = _travelled(bend, 0.5)
        return half + (half - _travelled(bend, 1 - x)).conjugate() * cmath.rect(1, bend)
    return x * sum([cmath.rect(weight, bend * _share(x * node)) for node, weight in _SAMPLES])
