"""Clocks that run a rig inside the master's process."""

from axisloop.runtime.ports import Clock
from axisloop.tools.twins.rig import Rig

_CLOSE_NS = 300_000  # a plain sleep that ends this near to a precise deadline could overshoot it


class VirtualClock:
    """Time passes only in `wait` and `stall`, so a run is as fast as it can be, and the same every time."""

    def __init__(self, rig: Rig) -> None:
        self._timeline = rig.timeline

    def now(self) -> int:
        return self._timeline.now_ns

    def wait(self, until_ns: int, precise: bool = False) -> int:
        now_ns = self._timeline.run(until_ns, stop_at_news=True)
        self._timeline.has_news = False
        return now_ns

    def stall(self, ns: int) -> None:
        """Leap ahead as if the master had frozen. The wires and the twins carry on meanwhile."""
        self._timeline.run(self._timeline.now_ns + ns)


class PacedClock:
    """Keeps a rig in step with a real clock."""

    def __init__(self, rig: Rig, real_clock: Clock) -> None:
        self._timeline = rig.timeline
        self._real = real_clock
        rig.timeline.present = real_clock.now

    def now(self) -> int:
        return self._real.now()

    def wait(self, until_ns: int, precise: bool = False) -> int:
        timeline, interrupted = self._timeline, False
        while True:
            timeline.catch_up()
            now_ns = self._real.now()
            if timeline.has_news or interrupted or now_ns >= until_ns:
                timeline.has_news = False
                return now_ns
            next_ns = min(timeline.next_ns, until_ns)
            interrupted = self._real.wait(next_ns, precise and until_ns - next_ns < _CLOSE_NS) < next_ns
