"""Runs a trial on a port, and brings it to a safe end however it ends."""

import signal
from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from functools import partial

from axisloop.runtime.errors import MachineError
from axisloop.runtime.machine import Machine
from axisloop.runtime.realtime import RealClock
from axisloop.runtime.run import Phase, Run
from axisloop.runtime.tasks import any_of, next_scan, sleep
from axisloop.tools.commissioning.contact import Contact, reach
from axisloop.tools.commissioning.verify.findings import Undecided
from axisloop.tools.commissioning.verify.trial import Trial
from axisloop.tools.host import signals
from axisloop.tools.host.guardian.link import GuardianLink
from axisloop.tools.host.ports import claim_all

_STALL = 0.25
"""Seconds that the guardian bears at least, since this is no real-time process."""
_TRIES = 3


class Session:
    def __init__(self, trial: Trial, sim: bool, moves: bool) -> None:
        self.trial, self.sim, self.moves = trial, sim, moves
        self.moved = False
        self.troubles: list[str] = []
        self.signal = 0
        self._guard: _Guard | None = None

    def run(self) -> None:
        """Raises `MachineError` only while nothing has been written."""
        trial = self.trial
        with ExitStack() as stack:
            if self.moves and not self.sim:
                self._guard = _Guard(trial, stack)
                self._contact = Contact(trial.joint, self._guard.clock, self._guard.port, greet=False)
            else:
                self._contact = stack.enter_context(
                    reach(trial.joint.machine, trial.name, self.sim, greet=False)
                )
            trial.clock = self._contact.clock
            self._contact.run(trial.read(), feedback=False)
            if self.moves:
                self._check_limits()
            if trial.obstacle:
                trial.found.unreached = "needs --move, once the drive is fit to be moved"
                self.troubles.append(f"It cannot be moved: {trial.obstacle}.")
            elif self.moves:
                self._move()

    def _check_limits(self) -> None:
        """They bind where they would in a run before any homing."""
        trial, settings = self.trial, self.trial.joint.settings
        if not settings.limits or (settings.homing and not settings.absolute_encoder):
            return
        here = trial.position * trial.joint.scale + (settings.homing.position if settings.homing else 0)
        (low, high), travel = settings.limits, trial.travel * settings.units_per_rev
        if not low + travel <= here <= high - travel:
            trial.forbid(
                f"at {here:g} {settings.unit} it has not {travel:g} {settings.unit} each way inside the "
                f"limits [{low:g}, {high:g}]. Move it away from the limit, or give a smaller --travel"
            )

    def _move(self) -> None:
        trial, self.moved = self.trial, True
        trial.found.unreached = "the trial ended before it"
        noting = signals.noted(partial(setattr, self, "signal"), signal.SIGQUIT)
        with noting, self._guard.watching() if self._guard else nullcontext():
            try:
                self._run(trial.move(), heeds=True)
            except (MachineError, Undecided) as error:
                self.troubles.append(f"The trial ended early. {str(error).rstrip('.')}.")
            finally:
                self._end()
        if self._guard:
            self.troubles += self._guard.troubles

    def _end(self) -> None:
        """A drive whose stop is in doubt keeps the slow speeds and near targets of the trial."""
        changes = self.trial.changes
        if error := self._insist(self.trial.make_safe):
            self.troubles.append(f"ITS STOP WAS NOT CONFIRMED. Switch it off. {error}")
            return
        if self._guard:
            self._guard.stand_down()
        for place in reversed(range(len(changes))):
            if error := self._insist(changes[place].undo):
                self.troubles.append(f"{changes[place].name} could not be put back. {error}")
                return
            del changes[place]

    def _insist(self, procedure: Callable[[], Awaitable[None]]) -> str:
        for _ in range(_TRIES):
            try:
                self._run(procedure())
                return ""
            except MachineError as error:
                cause = str(error)
            with suppress(MachineError):
                self._run(sleep(0.1))
        return cause

    def _run(self, procedure: Awaitable[None], heeds: bool = False) -> None:
        async def attend() -> None:
            while True:
                lost = self._guard.beat() if self._guard else False
                if heeds and self.signal:
                    raise MachineError(f"stopped by {signal.Signals(self.signal).name}")
                if heeds and lost:
                    raise MachineError("the guardian has gone")
                await next_scan()

        self._contact.run(any_of(attend(), procedure), feedback=False)


class _Guard:
    """The guardian, for this one bus. It gets the trial's frames, since the driver's may be wrong."""

    def __init__(self, trial: Trial, stack: ExitStack) -> None:
        whole = trial.joint.machine
        self._machine = machine = Machine(whole.file)
        machine.masters = {name: bus for name, bus in whole.masters.items() if name == trial.bus}
        machine.lines = {name: bus for name, bus in whole.lines.items() if name == trial.bus}
        machine.supervision = whole.supervision.model_copy(
            update={"stall": max(whole.supervision.stall, _STALL)}
        )
        machine.inputs.clear()
        machine.parts.append(trial)
        self.troubles: list[str] = []
        machine.faults.on_event.append(lambda event: self.troubles.append(_TAKEN_OVER))
        self._life, self.clock = Run(machine), RealClock(spin=0)
        self._link = GuardianLink(machine, claim_all(machine, stack), stack)
        self.port = self._link.open_ports(self.clock, stack)[trial.bus]

    def watching(self) -> AbstractContextManager[None]:
        return self._link.watching(self._life, None)

    def beat(self) -> bool:
        """True if the guardian has just been lost."""
        for step in self._machine.inputs:
            step()
        return any(self._machine.sources["guardian"]())

    def stand_down(self) -> None:
        self._life.phase = Phase.ENDED


_TAKEN_OVER = "This process stood still for too long, so the guardian took over and stopped the drive."
