"""The life of a run: set up, run the programs, bring everything to rest."""

from enum import Enum, auto

from axisloop.runtime.errors import MachineError
from axisloop.runtime.machine import Machine
from axisloop.runtime.settings import nanoseconds
from axisloop.runtime.tasks import Procedure

_CANNOT_START = ("setup", "link")


class Phase(Enum):
    STARTING = auto()
    RUNNING = auto()
    CLOSING = auto()
    ENDED = auto()


_RUNNING = Phase.RUNNING


class Run:
    def __init__(self, machine: Machine, duration: float | None = None) -> None:
        self.machine = machine
        self.phase = Phase.STARTING
        self.attended = False
        """An operator can reset and start again, so a failure does not end the run."""
        self.held = False
        """Somebody has asked for a stop, so nothing starts by itself after the set-up."""
        self.status = 0
        self._end_ns = None if duration is None else nanoseconds(duration)
        self._open = 0
        machine.handlers["stop"] = self.stop
        for open_ in machine.openers:
            open_()

    def stop(self, status: int = 0) -> None:
        """Begin to close down. The first reason given decides the exit status."""
        if self.phase in (Phase.CLOSING, Phase.ENDED):
            return
        machine = self.machine
        self.status = status or int(bool(machine.faults.active))
        self.phase = Phase.CLOSING
        machine.programs.stop()
        self._open = len(machine.closers)
        for close in machine.closers:
            machine.background.start(self._close(close()))

    async def _close(self, closer: Procedure[None]) -> None:
        try:
            await closer
        except MachineError as error:
            self.machine.faults.tell("fault", "scan", str(error))
            self.status = self.status or 1
        self._open -= 1

    def step(self) -> bool:
        """One scan. False once the run has ended."""
        machine = self.machine
        machine.scan()
        if self.phase is _RUNNING:
            if machine.programs.finished or (machine.programs.failed and not self.attended):
                self.stop(int(machine.programs.failed))
        elif self.phase is Phase.STARTING:
            if not self.attended and any(fault.kind in _CANNOT_START for fault in machine.faults.active):
                self.stop(1)
            elif all(ready() for ready in machine.starters):
                self.phase = Phase.RUNNING
                machine.started = True
                if not self.held:
                    machine.programs.start()
        elif not self._open:
            self.phase = Phase.ENDED
            self.status = self.status or int(bool(machine.faults.active))
            machine.background.cancel()
            machine.before_programs.cancel()
            if machine.services_due:
                machine.run_services()
            return False
        if self._end_ns is not None and machine.time_ns >= self._end_ns:
            self.stop()
        return True

    def to_end(self) -> int:
        """Run, and return the exit status. Even a fault of our own is followed by an attempt to stop."""
        try:
            while self.step():
                pass
        except Exception:
            self.machine.services.clear()
            self.machine.coordinators.clear()
            self.machine.sources.clear()
            self.stop(1)
            while self.step():
                pass
            raise
        return self.status
