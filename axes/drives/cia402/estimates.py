"""Stand-ins for the feedback objects that some CiA 402 drives lack."""

import math
from collections import deque

_MEAN_SECONDS = 0.016
_STOPPED_NS, _NOT_STARTED_NS = 12_000_000, 200_000_000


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
    """For 60FD: an internal limit (status bit 11) that holds the motor against its command is a switch."""

    def __init__(self) -> None:
        self._counts = self._moved_ns = self._way = 0

    def update(self, time_ns: int, counts: int, urge: float) -> tuple[int, ...]:
        """`urge` has the sign of the command, and is 0 unless the limit is active."""
        way, step = (urge > 0) - (urge < 0), counts - self._counts
        if not way or step:
            self._counts, self._moved_ns = counts, time_ns
            self._way = way if step * way > 1 else self._way * (way == self._way)
        patience_ns = _STOPPED_NS if way == self._way else _NOT_STARTED_NS
        return (way,) if way and time_ns - self._moved_ns >= patience_ns else ()
