"""Tells a new command from one that a program has given in every scan since before a reset."""

from axisloop.axes.command import Command, fail
from axisloop.runtime.machine import Machine

_WHY = "the program has asked for it in every scan since the fault. Leave it out for a scan first"


class Repeats:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._call, self._scan, self._old = "", -2, False

    def refuses(self, motion: Command, faulted: bool) -> bool:
        """Takes note of it, and fails it if it is old. In a fault, that is left to the fault."""
        count = self._machine.count
        self._old = motion._call == self._call and self._scan >= count - 1 and (self._old or faulted)
        self._call, self._scan = motion._call, count
        if faulted or not self._old:
            return False
        fail(motion, _WHY, "was refused")
        self._machine.faults.warn(f"{motion._owner} repeats", motion._owner, motion.reason)
        return True

    def carry_on(self, faulted: bool) -> None:
        """For a call that asks for the same in another way, as for power in place of its motion."""
        if self._scan >= self._machine.count - 1:
            self._scan, self._old = self._machine.count, self._old or faulted
