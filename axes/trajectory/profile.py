"""Time-optimal, jerk-limited motion in one dimension.

Everything is built from the *ramp*: the quickest way from any velocity and acceleration to a steady
velocity. A move follows the ramp to its cruising velocity, perhaps cruises, and leaves on the ramp to its
final velocity. Where it ends is a continuous function of when it leaves, so one root search finds the
move, whatever state it starts in.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

State = tuple[float, float, float]
"""Position, velocity and acceleration."""

Phase = tuple[float, float, float]
"""Duration, acceleration at the start, and jerk."""


class Limits(NamedTuple):
    """Magnitudes, all above zero. Only the jerk may be infinite."""

    velocity: float
    acceleration: float
    jerk: float = math.inf

    def ramp_time(self, change: float) -> float:
        """The seconds between two steady velocities that differ by `change`."""
        rise = self.acceleration / self.jerk
        if change >= self.acceleration * rise:
            return change / self.acceleration + rise
        return 2 * math.sqrt(change / self.jerk)

    def within(self, other: "Limits") -> "Limits":
        """The lower of each pair."""
        return Limits(*map(min, self, other))


class Profile:
    """Phases of constant jerk. After the last, it keeps its final velocity for ever."""

    __slots__ = ("_phases", "_starts", "duration", "end")

    def __init__(self, start: State, phases: Iterable[Phase], velocity: float, position: float | None = None):
        """The final `velocity` and `position` are known exactly; the phases would add rounding."""
        self._starts: list[float] = []
        self._phases: list[tuple[float, float, float, float]] = []
        p, v, _ = start
        time = 0.0
        for duration, a, j in phases:
            if duration > 0:
                self._starts.append(time)
                self._phases.append((p, v, a, j))
                p, v, _ = _advance(p, v, a, j, duration)
                time += duration
        self.duration = time
        self.end: State = (p if position is None else position, velocity, 0.0)

    @classmethod
    def to_velocity(cls, start: State, velocity: float, limits: Limits) -> Self:
        """The quickest way to a steady `velocity`, which is taken as given, not capped."""
        return cls(start, _ramp(start[1], start[2], velocity, limits), velocity)

    @classmethod
    def to_position(cls, start: State, position: float, limits: Limits) -> Self:
        """The quickest way to rest at `position`. It overshoots and returns when it must.

        A start outside the limits is brought inside them as fast as the other limits allow.
        """
        spare = position - start[0] - ramp_distance(start[1], start[2], 0.0, limits)
        return cls.through(start, position, math.copysign(limits.velocity, spare), 0.0, limits)

    @classmethod
    def through(cls, start: State, position: float, cruise: float, final: float, limits: Limits) -> Self:
        """Passes `position` at the steady velocity `final`, and heads for `cruise` for as long as it can.

        The direct ramp to `final` must not pass `position` in the direction of `cruise`.
        """
        origin, velocity, acceleration = start
        phases = _ramp(velocity, acceleration, cruise, limits)
        approach = cls((0.0, velocity, acceleration), phases, cruise)
        sign = math.copysign(1.0, cruise)

        def excess(time: float) -> float:
            p, v, a = approach.at(time)
            return sign * (p + ramp_distance(v, a, final, limits) - (position - origin))

        if (beyond := excess(approach.duration)) <= 0:
            leave = approach.duration
            phases.append((-beyond / abs(cruise), 0.0, 0.0))
        else:
            leave = boundary(excess, 0.0, approach.duration)
            phases = _cut(phases, leave)
        _, v, a = approach.at(leave)
        return cls(start, phases + _ramp(v, a, final, limits), final, position)

    def at(self, time: float) -> State:
        """The state `time` seconds (zero or more) after the start."""
        if time >= self.duration:
            position, velocity, _ = self.end
            return position + velocity * (time - self.duration), velocity, 0.0
        index = bisect_right(self._starts, time) - 1
        return _advance(*self._phases[index], time - self._starts[index])


def ramp_distance(velocity: float, acceleration: float, target: float, limits: Limits) -> float:
    """The signed distance that the quickest change to the steady velocity `target` covers."""
    distance = 0.0
    for t, a, j in _ramp(velocity, acceleration, target, limits):
        distance += t * (velocity + t * (a / 2 + t * j / 6))
        velocity += t * (a + t * j / 2)
    return distance


def boundary(excess: Callable[[float], float], good: float, bad: float) -> float:
    """Where `excess` rises through zero between `good` and `bad`, taken from the good side.

    The Illinois method, with a bisection whenever it stalls; the number of steps is bounded.
    """
    low, high = excess(good), excess(bad)
    if low >= 0:
        return good
    close = 1e-14 * -low
    side = 0
    for step in range(80):
        guess = good + (bad - good) * (0.5 if step % 4 == 3 else low / (low - high))
        if guess in (good, bad):
            guess = (good + bad) / 2
            if guess in (good, bad):
                break
        value = excess(guess)
        if abs(value) <= close:
            return guess
        if value < 0:
            good, low, high, side = guess, value, high / 2 if side < 0 else high, -1
        else:
            bad, high, low, side = guess, value, low / 2 if side > 0 else low, 1
    return good


def _ramp(velocity: float, acceleration: float, target: float, limits: Limits) -> list[Phase]:
    _, most, jerk = limits
    change = target - velocity
    if jerk == math.inf:
        return [(abs(change) / most, math.copysign(most, change), 0.0)]
    coast = acceleration * abs(acceleration) / (2 * jerk)  # gained while the acceleration is taken away
    if abs(change - coast) <= 1e-14 * (abs(velocity) + abs(target)):  # the root below would magnify rounding
        return [(abs(acceleration) / jerk, acceleration, -math.copysign(jerk, acceleration))]
    sign = 1.0 if change > coast else -1.0
    first, change = sign * acceleration, sign * change
    peak = min(math.sqrt(max(jerk * change + first * first / 2, 0.0)), most)
    rise, fall = abs(peak - first) / jerk, peak / jerk
    hold = (change - (first + peak) / 2 * rise - peak / 2 * fall) / most if peak == most else 0.0
    return [
        (rise, acceleration, sign * math.copysign(jerk, peak - first)),
        (hold, sign * peak, 0.0),
        (fall, sign * peak, -sign * jerk),
    ]


def _cut(phases: list[Phase], time: float) -> list[Phase]:
    kept = []
    for duration, acceleration, jerk in phases:
        kept.append((min(duration, time), acceleration, jerk))
        time -= duration
    return kept


def _advance(p: float, v: float, a: float, j: float, t: float) -> State:
    return p + t * (v + t * (a / 2 + t * j / 6)), v + t * (a + t * j / 2), a + t * j
