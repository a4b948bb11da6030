"""Stand-ins for the feedback objects that some CiA 402 drives lack."""

import math
from collections import deque

_MEAN_SECONDS = 0.016
_SLOWED_NS, _NOT_STARTED_NS = 4_000_000, 200_000_000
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


class LimitEstimate:
    """For 60FD: an internal limit (status bit 11) that slows or holds the motor is taken for a switch.

    Where a TPDO brings 60FD, this judges only a limit that came and went between two of those.
    """

    def __init__(self, has_inputs: bool) -> None:
        self.busy = False
        """Call `update` in every scan while this is true, and while the bit is set."""
        self._has_inputs, self._explained = has_inputs, False
        self._way = self._counts = self._limited_ns = self._moved_ns = self._steady_ns = 0
        self._speed = 0.0

    def update(
        self, now_ns: int, limited: bool, new_inputs: bool, counts: int, velocity: float, wanted: float
    ) -> tuple[int, ...]:
        """The blocked direction, if any. `wanted` is the least velocity that the command calls for."""
        if limited:
            self._explained, self._limited_ns = new_inputs or (self.busy and self._explained), now_ns
        elif not self.busy:
            return ()
        self.busy = now_ns - self._limited_ns <= _LAG_NS
        way = ((wanted > 0) - (wanted < 0)) * (self.busy and not self._explained)
        if not way or way != self._way:
            self._way, self._speed, self._moved_ns, self._steady_ns = way, 0.0, now_ns, now_ns
        if counts != self._counts:
            self._counts, self._moved_ns = counts, now_ns
        self._speed = max(self._speed, velocity * way)
        if self._speed <= _NOISE or velocity * way >= _SHARE * min(self._speed, abs(wanted)) - _NOISE:
            self._steady_ns = now_ns
        held = now_ns - self._steady_ns > _SLOWED_NS or now_ns - self._moved_ns >= _NOT_STARTED_NS
        return (way,) if held and not (limited and self._has_inputs) else ()
