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
    old: bool = False
    """It began before the last reset."""
    answer: T | None = None
    """What the arbiter last gave for this very request."""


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
        series = self._series.get(topic)
        if series and series.request != request:
            # A value that has been steady and changes after the reset is a new command. Noise is not.
            if series.old and not series.varies and request.kind is not Kind.STREAM:
                series = None
            else:
                series.request, series.varies, series.answer = request, True, None
        if series is None:
            series = self._series[topic] = Series(request, scan)
        series.scans += series.scan != scan
        series.scan = scan
        return series

    def note_wait_for_power(self) -> None:
        scan, wait = self._machine.completed, self._wait
        wait.first, wait.last = wait.first if wait.last >= scan - 1 else scan, scan

    def outdate(self) -> None:
        """A single call is no repetition: a sequence may try again at once after its own reset."""
        for series in self._series.values():
            series.old = series.scans > 1 and series.request.kind in MOTIONS - {Kind.ZERO}

    def _goes_on(self, series: Series[T]) -> bool:
        left_out, wait = self._scan - series.scan - 1, self._wait
        if series.request.kind is Kind.STREAM and self._zero_scan > series.scan:
            return False
        if left_out <= (self._stream_scans if series.request.kind is Kind.STREAM else 0):
            return True
        latest = series.scan == self._motion_scan or (
            series.request.kind is Kind.STREAM and self._stream_scans
        )
        return (
            bool(latest)
            and wait.first <= series.scan + 1 + self._stream_scans
            and wait.last >= self._scan - 1
        )
