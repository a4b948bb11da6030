"""The queue of events that a rig's wires and scripts share."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Any

from axisloop.tools.twins.device import NEVER


class Timeline:
    def __init__(self) -> None:
        self.now_ns = 0
        self.has_news = False
        """A wire has something that is worth waking the master for. The clock clears it."""
        self.present: Callable[[], int] | None = None
        """Tells the time, when time passes by itself."""
        self._events: list[tuple[int, int, Callable[..., object], tuple[Any, ...]]] = []
        self._order = count()

    @property
    def next_ns(self) -> int:
        return self._events[0][0] if self._events else NEVER

    def at(self, time_ns: int, action: Callable[..., object], *arguments: object) -> None:
        """Events of the same instant run in the order in which they were made."""
        heappush(self._events, (time_ns, next(self._order), action, arguments))

    def run(self, until_ns: int, stop_at_news: bool = False) -> int:
        events = self._events
        while not (stop_at_news and self.has_news):
            if not events or events[0][0] > until_ns:
                if until_ns > self.now_ns:
                    self.now_ns = until_ns
                break
            time_ns, _, action, arguments = heappop(events)
            if time_ns > self.now_ns:
                self.now_ns = time_ns
            action(*arguments)
        return self.now_ns

    def catch_up(self) -> int:
        """The present time. For calls from outside; from within an event it leaves time alone."""
        present = self.present
        if present is not None:
            self.present = None
            try:
                self.run(present())
            finally:
                self.present = present
        return self.now_ns
