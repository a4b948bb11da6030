"""Stand-ins for the feedback objects that some CiA 402 drives lack."""

import math
from collections import deque
from typing import NamedTuple

_MEAN_SECONDS = 0.016
_SLOWED_NS = 4_000_000
_START = 0.05
"""Seconds by which a motor may trail its command."""
_LAG_NS = 20_000_000
"""By which the measured velocity may trail the statusword."""
_SHARE, _NOISE = 0.95, 0.1
"""A speed below this share of what it was, less these turns a second, has fallen."""


class VelocityEstimate:
    """For 606C: the mean over the last positions."""

    def __init__(self, cycle: float) -> None:
        self._trail: deque[tuple[int, float]] = deque(maxlen=math.ceil(_MEAN_SECONDS / cycle) + 1)

    def update(self, time_ns: int, position: float) -> float:
        self._trail.append((time_ns, position))
        since_ns, start = self._trail[0]
        return (position - start) * 1e9 / max(time_ns - since_ns, 1)

    def clear(self) -> None:
        self._trail.clear()


class Urge(NamedTuple):
    """The least that a command calls for, in rev/s and rev/s²."""

    velocity: float = 0.0
    ramp: float = math.inf


class LimitEstimate:
    """For 60FD: an internal limit (status bit 11) that slows or holds the motor is taken for a switch.

    Where a TPDO brings 60FD, this judges only a limit that came and went between two of those.
    """

    def __init__(self, has_inputs: bool, latency: float, resolution: float) -> None:
        self.busy = False
        """Call `update` in every scan while this is true, and while the bit is set."""
        self._has_inputs, self._delay, self._least = has_inputs, latency + _START, 0.002 + 2 * resolution
        self._explained = False
        self._known = 0
        """The way in which it ran onto the switch. That stays blocked for as long as the bit is set."""
        self._way = self._counts = self._limited_ns = self._moved_ns = self._steady_ns = 0
        self._speed = 0.0
        self.free_velocity = 0.0
        """From just before the limit, if the caller has it."""

    def update(
        self, now_ns: int, limited: bool, new_inputs: bool, counts: int, velocity: float, urge: Urge
    ) -> int:
        """The blocked direction, or 0."""
        if limited:
            self._explained, self._limited_ns = new_inputs or (self.busy and self._explained), now_ns
        self.busy = now_ns - self._limited_ns <= _LAG_NS
        way = ((urge.velocity > 0) - (urge.velocity < 0)) * (self.busy and not self._explained)
        if not way or way != self._way:
            self._way, self._speed, self._moved_ns, self._steady_ns = (
                way,
                way * self.free_velocity,
                now_ns,
                now_ns,
            )
        self.free_velocity = 0.0
        if counts != self._counts:
            self._counts, self._moved_ns = counts, now_ns
        if limited and self._has_inputs:
            self._slowed(now_ns, velocity * way, urge)
            return 0
        self._known = self._known * self.busy or way * self._slowed(now_ns, velocity * way, urge)
        late = max((now_ns - self._moved_ns) / 1e9 - self._delay, 1e-9)
        return self._known or way * (min(abs(urge.velocity), urge.ramp * late / 2) * late > self._least)

    def _slowed(self, now_ns: int, speed: float, urge: Urge) -> bool:
        self._speed = max(self._speed, speed)
        if self._speed <= _NOISE or speed >= _SHARE * min(self._speed, abs(urge.velocity)) - _NOISE:
            self._steady_ns = now_ns
        return now_ns - self._steady_ns > _SLOWED_NS
