"""What the CAN wire and the RS-485 wire share: the master's adapter, its faults, and hooks for tests."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

from axisloop.runtime.ports import PortError
from axisloop.tools.twins.device import Device
from axisloop.tools.twins.timeline import Timeline

Direction = Literal["tx", "rx"]
"""As the master sees it: "tx" comes from it, "rx" from a device."""

F = TypeVar("F")
D = TypeVar("D", bound=Device, covariant=True)


@dataclass(frozen=True)
class Delayed(Generic[F]):
    """From a filter: deliver this frame later, out of its turn."""

    frame: F
    delay_ns: int


class Station(Generic[D]):
    """A twin's place on a wire."""

    def __init__(self, twin: D) -> None:
        self.twin = twin
        self.silenced = 0
        """How many faults now keep it from hearing and from sending."""
        self.seen_ns = 0
        """The latest time that the twin was told."""

    def touched(self) -> None:
        """Someone other than the wire has called the twin."""


class Wire(Generic[F]):
    """A bus, and the master's port on it."""

    def __init__(self, name: str, timeline: Timeline) -> None:
        self.name = name
        self.filter: Callable[[Direction, F], F | Delayed[F] | None] | None = None
        """Sees each frame as it ends. Returns it, another, a `Delayed` one, or None to lose it."""
        self.log: list[tuple[int, Direction, F]] | None = None
        """Set it to a list to collect (end time, direction, frame), ahead of the filter."""
        self.faults: Counter[str] = Counter()
        """The faults in force. Empty when there is none."""
        self._timeline = timeline
        self._open = True

    def set_fault(self, fault: str, active: bool) -> None:
        """Faults may overlap: one holds until it has been ended as often as it was begun."""
        self.faults += Counter({fault: 1 if active else -1})
        if fault == "unplug" and active:
            self._open = False
            self._timeline.has_news = True

    def reopen(self) -> None:
        self._timeline.catch_up()
        if "unplug" in self.faults:
            raise self._gone()
        self._open = True

    @property
    def is_open(self) -> bool:
        return self._open

    def close(self) -> None:
        self._open = False

    def _gone(self) -> PortError:
        return PortError(
            f"{self.name}: the simulated adapter was unplugged or closed. Check simulation.faults."
        )

    def _screen(self, direction: Direction, frame: F, later: Callable[[F], object]) -> F | None:
        """The frame to deliver now, if any. A delayed one is passed to `later` when its time comes."""
        now_ns = self._timeline.now_ns
        if self.log is not None:
            self.log.append((now_ns, direction, frame))
        verdict = frame if self.filter is None else self.filter(direction, frame)
        if isinstance(verdict, Delayed):
            self._timeline.at(now_ns + verdict.delay_ns, later, verdict.frame)
            return None
        return verdict
