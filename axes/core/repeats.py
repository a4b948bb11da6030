"""An arbiter's memory of the last scan's requests: which come again, and which are from before a reset."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar

from axisloop.axes.core.request import MOTIONS, Kind, Request
from axisloop.runtime.machine import Machine

T = TypeVar("T")
_MOTION_WORDS = MOTIONS | {Kind.HALT, Kind.STOP}


@dataclass(slots=True)
class Series(Generic[T]):
    """The calls on one topic, with no break between them."""

    request: Request
    scan: int
    scans: int = 1
    varies: bool = False
    stale: Request | None = None
    """What was being repeated at the last reset, for as long as it still is."""
    stale_scan: int = 0
    noisy: bool = False
    """Its values were changing before that reset, so a new value is no new command."""
    answer: T | None = None
    """What the arbiter last gave for this very request."""

    @property
    def old(self) -> bool:
        return self.stale is not None and (self.noisy or self.request.equals(self.stale))


@dataclass(slots=True)
class Changes:
    """Counts the writes to one thing in a drive that differ from the write before.

    As an option of a request, the count keeps a call after a change from being taken for one before it.
    """

    count: int = 0
    last: Request | None = None

    def note(self, write: Request) -> None:
        write = write.frozen()
        self.count += not write.equals(self.last)
        self.last = write


@dataclass
class _PowerWait:
    """The last row of scans in which any axis was asked for power. A motion left out then has no break."""

    first: int = -2
    last: int = -2


class Repeats(Generic[T]):
    def __init__(self, machine: Machine, stream_scans: int) -> None:
        """A stream may leave out this many scans, and still be the same stream."""
        self._machine, self._stream_scans = machine, stream_scans
        self._wait = machine.part_or_new(_PowerWait, _PowerWait)
        self._series: dict[Hashable, Series[T]] = {}
        self._scan = self._motion_scan = self._zero_scan = -2
        """The last with any request; with a motion, halt or stop; with a zero."""

    def note(self, request: Request) -> Series[T]:
        scan, topic = self._machine.completed, request.topic
        if scan != self._scan:
            self._scan = scan
            self._series = {key: series for key, series in self._series.items() if self._goes_on(series)}
        if request.kind in _MOTION_WORDS:
            self._motion_scan = scan
            if request.kind is Kind.ZERO:
                self._zero_scan = scan
        series = self._series.setdefault(topic, Series(request, scan))
        if not request.equals(series.request):
            series.request, series.varies, series.answer = request, True, None
        if series.old:
            series.stale_scan = scan
        elif scan - series.stale_scan > 1:
            series.stale = None
        series.scans += series.scan != scan
        series.scan = scan
        return series

    def note_wait_for_power(self) -> None:
        scan, wait = self._machine.completed, self._wait
        wait.first, wait.last = wait.first if wait.last >= scan - 1 else scan, scan

    def outdate(self) -> None:
        """A single call is no repetition: a sequence may try again at once after its own reset."""
        for series in self._series.values():
            if series.scans > 1 and series.request.kind in MOTIONS - {Kind.ZERO}:
                series.stale, series.stale_scan = series.request, series.scan
                series.noisy = series.varies or series.request.kind is Kind.STREAM

    def _goes_on(self, series: Series[T]) -> bool:
        stream = series.request.kind is Kind.STREAM
        if stream and self._zero_scan > series.scan:
            return False
        due = series.scan + 1 + stream * self._stream_scans
        waited_for_power = self._wait.first <= due and self._wait.last >= self._scan - 1
        return self._scan <= due or (waited_for_power and self._motion_scan < due)
