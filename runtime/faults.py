"""Faults, which latch, and the stream of events that the console and the journal follow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from axisloop.runtime.tasks import NOW

Kind = Literal[
    "alarm",
    "link",
    "reboot",
    "setup",
    "following_error",
    "limit",
    "overspeed",
    "command",
    "overrun",
    "program",
    "input",
    "guardian",
    "storage",
]
Level = Literal["fault", "cleared", "warning", "info", "request"]
_QUIET_NS = 10_000_000_000


class Event(NamedTuple):
    time: float
    level: Level
    source: str
    text: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.text}\n  {self.remedy}" if self.remedy else self.text


@dataclass(eq=False)
class Fault:
    kind: Kind
    source: str
    """The name of an axis, a device, a bus or an input; or "scan", or "program"."""
    text: str
    """A whole sentence that names the source."""
    remedy: str = ""
    persists: Callable[[], bool] = bool
    """Whether the cause is still there, in which case a reset is refused."""
    axes: tuple[str, ...] = ()
    """The axes that it concerns; they stop with their stop groups. None at all means every axis."""

    def __str__(self) -> str:
        return f"{self.text}\n  {self.remedy}" if self.remedy else self.text


class Faults:
    def __init__(self) -> None:
        self.active: list[Fault] = []
        self.count = 0
        """How many are active, for the image."""
        self.on_fault: list[Callable[[Fault], None]] = []
        self.on_event: list[Callable[[Event], object]] = []
        self._quiet_ns: dict[str, int] = {}
        self._warned: set[str] = set()

    def latch(self, fault: Fault) -> None:
        """Stop what the fault concerns. A repeat of an active fault stops it again, but is told once."""
        for known in self.active:
            if (known.kind, known.source) == (fault.kind, fault.source):
                fault = known
                break
        else:
            self.active.append(fault)
            self.count += 1
            self.tell("fault", fault.source, fault.text, fault.remedy)
        for react in self.on_fault:
            react(fault)

    def clear(self, fault: Fault) -> None:
        if fault in self.active:
            self.active.remove(fault)
            self.count -= 1
            self.tell("cleared", fault.source, f"{fault.source}: the {fault.kind} fault was reset.")

    def warn(self, topic: str, source: str, text: str) -> None:
        """For what a program can cause in every scan: one warning a topic, then none for a while."""
        if NOW.ns >= self._quiet_ns.get(topic, 0):
            self._quiet_ns[topic] = NOW.ns + _QUIET_NS
            self.tell("warning", source, text)

    def warn_once(self, source: str, text: str, remedy: str = "") -> None:
        """For what set-up finds, and would find again each time."""
        if text not in self._warned:
            self._warned.add(text)
            self.tell("warning", source, text, remedy)

    def tell(self, level: Level, source: str, text: str, remedy: str = "") -> None:
        event = Event(NOW.ns / 1e9, level, source, text, remedy)
        for listen in self.on_event:
            listen(event)
