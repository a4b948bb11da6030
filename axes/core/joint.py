"""The inside of an axis: feedback in the user's unit, PLCopen's state, and the one procedure that runs.

This is the only place where users' units and the motor's revolutions meet.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from axisloop.axes.core import command as handles
from axisloop.axes.core.command import Command
from axisloop.axes.core.repeats import Repeats
from axisloop.axes.core.state import State
from axisloop.axes.core.supervisor import Supervisor
from axisloop.axes.drives.contract import Ability, Drive
from axisloop.axes.drives.settings import AxisSettings
from axisloop.runtime.errors import MachineError
from axisloop.runtime.faults import Fault, Kind
from axisloop.runtime.image import Column, Signal
from axisloop.runtime.machine import Machine
from axisloop.runtime.tasks import ASLEEP, NOW, Procedure

Plan = Callable[[], Procedure[Any]]
"""Checks a command against the axis as it is now, raising `MachineError`, and returns its procedure.

That may be the one which is running, if it serves the new command too.
"""

_LASTING = (State.CONTINUOUS_MOTION, State.SYNCHRONIZED_MOTION)
_MOST_WAITING = 1000
AT_REST = (State.DISABLED, State.STANDSTILL)


class _Waiting(NamedTuple):
    command: Command
    state: State | None
    plan: Plan


class Joint:
    def __init__(self, name: str, settings: AxisSettings, drive: Drive, machine: Machine) -> None:
        self.name, self.settings, self.drive, self.machine = name, settings, drive, machine
        self._sign = -1.0 if settings.reverse else 1.0
        self.scale = settings.units_per_rev * self._sign
        """Units for one motor revolution; negative on a reversed axis."""
        self.offset = 0.0
        self.state = State.DISABLED
        self.homed = False
        self.referenced = False
        """Whether positions mean something, so that soft limits and absolute moves apply."""
        self.reference_lost = False
        """It had soft limits, and has lost the reference that they need."""
        self.powered = False
        """Whether the drive ought to be enabled."""
        self.goal: float | None = None
        """The commanded position while there is one. At rest, relative moves count from it."""
        self.faults: list[Fault] = []
        """What has stopped this axis since its last reset."""
        self.interlock: Signal[Any] | None = None
        self.on_stop: list[Callable[[str], None]] = []
        """Told of each halt and stop, since a group may have an order that has not taken the axis yet."""
        self.closed = False
        self.braking = 0.0
        """The deceleration of the last halt or stop."""
        self.command: Command | None = None
        self.procedure: Procedure[Any] | None = None
        self.supervisor, self.repeats = Supervisor(self), Repeats(machine)
        self._queue: deque[_Waiting] = deque()
        self._modulo = settings.modulo
        drive.on_fault = self.fault

        unit = settings.unit
        machine.image.publish(
            name,
            self,
            drive,
            position=Column("float", unit),
            velocity=Column("float", f"{unit}/s"),
            torque=Column("float", "%"),
            state=Column("str", "", "state._value_"),
            setpoint=Column("float", unit),
            enabled=Column("bool", "", "drive.enabled"),
            homed=Column("bool"),
            valid=Column("bool", "", "drive.valid"),
            inputs=Column("int", "", "drive.inputs"),
            outputs=Column("int", "", "drive.outputs"),
        )

    # Units

    @property
    def unwrapped(self) -> float:
        return self.drive.position * self.scale + self.offset

    @property
    def position(self) -> float:
        """The only position here that wraps on a `modulo` axis."""
        position = self.drive.position * self.scale + self.offset
        if not self._modulo:
            return position
        # A turret that rests a count short of a full turn reads 0, not 359.999.
        wrapped = position % self._modulo
        return 0.0 if self._modulo - wrapped <= self.tolerance / 2 else wrapped

    @property
    def velocity(self) -> float:
        return self.drive.velocity * self.scale + 0.0

    @property
    def torque(self) -> float:
        return self.drive.torque * self._sign + 0.0

    @property
    def tolerance(self) -> float:
        return self.drive.tolerance * self.settings.units_per_rev

    @property
    def setpoint(self) -> float:
        if self.goal is None:
            return self.position
        return self.goal % self._modulo if self._modulo else self.goal

    @property
    def origin(self) -> float:
        """Where a relative move counts from: the last target at rest, so that errors do not add up."""
        return self.goal if self.goal is not None and self.state is State.STANDSTILL else self.unwrapped

    @property
    def interlock_open(self) -> bool:
        return self.interlock is not None and not (self.interlock.valid and self.interlock.value)

    def to_drive(self, position: float) -> float:
        return (position - self.offset) / self.scale

    def from_drive(self, revolutions: float) -> float:
        return revolutions * self.scale + self.offset

    def refer(self, revolutions: float, position: float) -> None:
        """Call this place of the motor by this position."""
        self.offset = position - revolutions * self.scale
        self.homed = self.referenced = True
        self.reference_lost = False
        self.goal = None
        self.supervisor.relax()

    # The scan

    def step(self) -> None:
        while (procedure := self.procedure) is not None:
            try:
                hint = procedure.send(None)
            except StopIteration as end:
                if self.procedure is procedure:
                    self.complete(end.value)
            except MachineError as error:
                if self.procedure is procedure:
                    self.fault("command", str(error), "")
            else:
                if self.procedure is procedure:
                    self.drive.asleep = hint is ASLEEP
                    return
                procedure.close()
        self.drive.asleep = True

    # Commands

    def order(self, command: Command, state: State, plan: Plan, buffered: bool = False) -> Command:
        """`submit`, for a motion that a program asks for."""
        if self.repeats.refuses(command, bool(self.faults)):
            return command
        return self.submit(command, state, plan, buffered)

    def submit(self, command: Command, state: State | None, plan: Plan, buffered: bool = False) -> Command:
        """Begin a command in this scan, or after those before it. A refusal leaves the running one alone."""
        try:
            if self.closed:
                raise MachineError("the run is ending")
            if buffered and self.command is not None:
                if len(self._queue) >= _MOST_WAITING:
                    raise MachineError(f"{_MOST_WAITING} commands are waiting already")
                self._queue.append(_Waiting(command, state, plan))
                return command
            procedure = plan()
        except MachineError as error:
            return handles.refuse(self.machine, command, error)
        self.replace(procedure, lambda old: handles.abort(old, command))
        self.command, self.state = command, state or self.state
        return command

    def replace(self, procedure: Procedure[Any], end: Callable[[Command], None]) -> None:
        """Put this procedure in place of all that runs or waits, and `end` their handles."""
        for command in (self.command, *(waiting.command for waiting in self._queue)):
            if command is not None:
                end(command)
        self._queue.clear()
        old, self.procedure, self.command = self.procedure, procedure, None
        if old is procedure:
            return
        self.drive.asleep = False
        self.supervisor.relax()
        # A procedure that faults its own axis is running now; `step` closes it when it yields.
        if old is not None and not old.cr_running:  # type: ignore[attr-defined]
            old.close()

    def drop_waiting(self, by: str) -> None:
        while self._queue:
            handles.abort(self._queue.pop().command, by)

    def complete(self, result: object) -> None:
        command, self.command, self.procedure = self.command, None, None
        if self.state not in _LASTING:
            self.rest()
        if command is not None:
            handles.finish(command, result)
        if self._queue:
            rest, self._queue = self._queue, deque()
            first = rest.popleft()
            if self.submit(*first).busy:
                self._queue = rest
                return
            for waiting in rest:
                handles.fail(waiting.command, f"{first.command} before it was refused")

    def rest(self) -> None:
        """Enter the state that fits an axis with nothing to do."""
        self.state = State.ERROR_STOP if self.faults else State.STANDSTILL if self.powered else State.DISABLED
        self.supervisor.relax()

    def require_no_fault(self) -> None:
        if self.faults:
            cause = self.faults[0].text.partition("\n")[0]
            raise MachineError(f"{self.name} needs {self.name}.reset() after this fault: {cause}")
        if not self.drive.ready:
            raise MachineError("its drive is not set up yet")

    def require_able(self, ability: Ability) -> None:
        if reason := self.drive.lacks(ability):
            raise MachineError(f"{self.drive.label}: {reason}")

    def require_free(self, ability: Ability | None = None, heading: float = 0.0) -> None:
        """Raise `MachineError` unless a motion in this direction may begin."""
        if ability:
            self.require_able(ability)
        self.require_no_fault()
        if self.state in (State.STOPPING, State.HOMING):
            raise MachineError(f"{self.name} is {self.state}")
        if not self.powered:
            raise MachineError(f"{self.name} is disabled. Await {self.name}.enable() first")
        if self.interlock_open:
            raise MachineError(f'its interlock "{self.settings.interlock}" is open')
        if self.reference_lost and ability != "home":
            self.require_reference()
        if self.drive.blocked * heading * self.scale > 0:
            raise MachineError("the limit switch in that direction is pressed")

    def require_reference(self) -> None:
        if not self.referenced:
            why = "has lost the reference for its limits" if self.reference_lost else "is not homed"
            remedy = "home()" if self.settings.homing else "set_position(...)"
            raise MachineError(f"{self.name} {why}. Await {self.name}.{remedy} first")

    def require_within_limits(self, position: float) -> None:
        low, high = self.settings.limits or (position, position)
        if self.referenced and not low - 1e-9 <= position <= high + 1e-9:
            raise MachineError(f"{position:g} {self.settings.unit} is outside the limits [{low:g}, {high:g}]")

    def fault(self, kind: Kind, text: str, remedy: str = "") -> None:
        """Latch a fault of this axis. `text` is a clause, or whole sentences that also give the remedy."""
        text, _, advice = text.partition(". ")
        during = f" during {self.command._call}" if self.command else ""
        sentence = f"{self.drive.label}: {text.rstrip('.')}, at {NOW.ns / 1e9:.3f} s{during}."
        remedy = " ".join(part.rstrip(".") + "." for part in (advice, remedy) if part)
        if self.machine.programs.running:
            remedy += f"{' Then call' if remedy else 'Call'} {self.name}.reset()."
        self.machine.faults.latch(Fault(kind, self.name, sentence, remedy, axes=(self.name,)))
