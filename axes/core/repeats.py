"""Tells a new command from one that a program has given in every scan since before a reset."""

from dataclasses import dataclass

from axisloop.axes.core.command import Command, fail
from axisloop.runtime.machine import Machine

_WHY = "the program has asked for it in every scan since the fault. Leave it out for a scan first"
_FIRST, _REPEATED, _OLD = range(3)


@dataclass
class _PowerWait:
    """The last row of scans in which an axis was asked for power. A motion left out then is not given up."""

    first: int = -2
    last: int = -2


class Repeats:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._wait = machine.part_or_new(_PowerWait, _PowerWait)
        self._scan = self._tripped = -2
        self._before: dict[str, int] = {}
        self._now: dict[str, int] = {}
        """The motions of the last scan that had a call, and of the one before it."""

    def refuses(self, motion: Command, faulted: bool) -> bool:
        """Takes note of it, and fails it if it is old. In a fault, that is left to the fault."""
        self.note_call()
        before = self._before.get(motion._call)
        age = self._now[motion._call] = _FIRST if before is None else _OLD if faulted else before or _REPEATED
        if faulted or age != _OLD:
            return False
        fail(motion, _WHY, "was refused")
        self._machine.faults.warn(f"{motion._owner} repeats", motion._owner, motion.reason)
        return True

    def note_call(self) -> None:
        """The program has a word for the axis in this scan, so what it leaves out now is given up."""
        count, wait = self._machine.count, self._wait
        if self._scan != count:
            unbroken = self._scan == count - 1 or (wait.first <= self._scan + 1 and wait.last >= count - 1)
            self._before, self._now = self._now if unbroken else {}, {}
            if self._tripped >= self._scan:
                self._before = {call: age and _OLD for call, age in self._before.items()}
            self._scan = count

    def note_fault(self) -> None:
        self._tripped = self._machine.count

    def note_wait_for_power(self) -> None:
        count, wait = self._machine.count, self._wait
        wait.first, wait.last = wait.first if wait.last >= count - 1 else count, count
