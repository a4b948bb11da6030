"""The inside of an axis: its feedback, its arbiter, its supervisor, and what it requires of a motion."""

from typing import Literal, Protocol

from axisloop.axes.core.arbiter import Arbiter
from axisloop.axes.core.caps import Caps
from axisloop.axes.core.feedback import Feedback
from axisloop.axes.core.limits import BOTH_SWITCHES
from axisloop.axes.core.motion import Subject
from axisloop.axes.core.state import State
from axisloop.axes.core.supervisor import Supervisor
from axisloop.axes.drives.contract import Ability, Drive
from axisloop.axes.drives.settings import AxisSettings
from axisloop.runtime.errors import MachineError
from axisloop.runtime.faults import Fault, Kind
from axisloop.runtime.image import Column
from axisloop.runtime.machine import Machine
from axisloop.runtime.tasks import NOW

Reaction = Literal["controlled", "quick", "disable"]
"""In rising order: IEC 60204-1's stop categories 2, 1 and 0."""


class Beam(Protocol):
    """What joins the two sides of a gantry."""

    def pulls(self, side: "Joint") -> bool:
        """Whether this side is moving further out of square than the beam allows."""

    def require_room(self, side: "Joint", heading: float) -> None:
        """Raise `MachineError` if a motion this way, or 0 for homing, could rack it further."""


class Gear(Protocol):
    def master_deceleration(self) -> float:
        """The highest at which the follower can stay in step, if it is stopping with its master."""


class Joint(Feedback, Subject):
    def __init__(self, name: str, settings: AxisSettings, drive: Drive, machine: Machine) -> None:
        super().__init__(name, settings, drive, machine)
        self.faults: list[Fault] = []
        """What has stopped this axis since its last reset."""
        self.reaction: Reaction | None = None
        """The reaction to a fault that is under way."""
        self.unconfirmed = False
        """The drive has not confirmed that it is off."""
        self.groups: list[Arbiter] = []
        self.followers: list[Gear] = []
        self.beam: Beam | None = None
        self.caps = Caps(self)
        self.arbiter = Arbiter(name, machine, self)
        self.supervisor = Supervisor(self, self.arbiter, self.fault)
        drive.on_fault = self.fault

        unit = settings.unit
        machine.image.publish(
            name,
            self,
            drive,
            position=Column("float", unit),
            velocity=Column("float", f"{unit}/s"),
            torque=Column("float", "%"),
            state=Column("str", "", "arbiter.state._value_"),
            setpoint=Column("float", unit),
            enabled=Column("bool", "", "drive.enabled"),
            homed=Column("bool"),
            valid=Column("bool", "", "drive.valid"),
            inputs=Column("int", "", "drive.inputs"),
            outputs=Column("int", "", "drive.outputs"),
        )

    @property
    def state(self) -> State:
        return self.arbiter.state

    @property
    def origin(self) -> float:
        """Where a relative move counts from: the last target at rest, so that errors do not add up."""
        return self.unwrapped if self.goal is None or self.arbiter.moving else self.goal

    @property
    def idle(self) -> bool:
        """No command and no reaction to a fault is under way."""
        if self.faults:
            return self.reaction is None
        return self.arbiter.active is None or not (self.arbiter.moving or self.arbiter.active.outcome.busy)

    def refer(self, revolutions: float, position: float) -> None:
        """Call this place of the motor by this position."""
        self.offset = position - revolutions * self.scale
        self.homed = self.referenced = True
        self.reference_lost = False
        self.goal = None
        self.arbiter.outdate()
        self.supervisor.expect_rest()

    # For its arbiter

    @property
    def rest_state(self) -> State:
        return State.ERROR_STOP if self.faults else State.STANDSTILL if self.powered else State.DISABLED

    def wake(self) -> None:
        self.drive.asleep = False

    def changed(self) -> None:
        if self.arbiter.moving:
            self.supervisor.expect_nothing()
        else:
            self.supervisor.expect_rest()

    def failed(self, error: MachineError) -> None:
        self.fault("command", str(error))

    # What a motion requires. Each raises `MachineError`.

    def require_no_fault(self) -> None:
        if self.faults:
            cause = self.faults[0].text.partition("\n")[0]
            raise MachineError(f"{self.name} needs {self.name}.reset() after this fault: {cause}")
        if not self.drive.ready:
            raise MachineError("its drive is not set up yet")

    def require_able(self, ability: Ability) -> None:
        if reason := self.drive.lacks(ability):
            raise MachineError(f"{self.drive.label}: {reason}")

    def require_streaming(self) -> None:
        if reason := self.drive.lacks("begin_stream"):
            raise MachineError(f"{self.drive.label} would need a setpoint every scan, and {reason}")

    def require_free(self, ability: Ability | None = None, heading: float = 0.0) -> None:
        """A motion in this direction may begin."""
        if ability:
            self.require_able(ability)
        self.require_no_fault()
        self.arbiter.require(State.HOMING if ability == "home" else State.DISCRETE_MOTION)
        if self.interlock_open:
            raise MachineError(f'its interlock "{self.settings.interlock}" is open')
        if self.reference_lost and ability != "home":
            self.require_reference()
        if len(self.drive.blocked) > 1 and (heading or ability == "home"):
            raise MachineError(BOTH_SWITCHES)
        if any(way * heading * self.scale > 0 for way in self.drive.blocked):
            raise MachineError("the limit switch in that direction is pressed")
        if self.beam and (heading or ability == "home"):
            self.beam.require_room(self, heading)

    def require_standstill(self) -> None:
        self.require_free()
        if self.arbiter.active:
            raise MachineError(f"{self.name} is busy. Await its command, or {self.name}.halt(), first")

    def require_reference(self) -> None:
        if not self.referenced:
            why = "has lost the reference for its limits" if self.reference_lost else "is not homed"
            remedy = "home()" if self.settings.homing else "set_position(...)"
            raise MachineError(f"{self.name} {why}. Await {self.name}.{remedy} first")

    def require_within_limits(self, position: float, origin: float | None = None) -> None:
        """From an `origin` outside the limits, any step back towards them is allowed."""
        low, high = self.settings.limits or (position, position)
        origin = low if origin is None else origin
        if self.referenced and not min(low, origin) - 1e-9 <= position <= max(high, origin) + 1e-9:
            raise MachineError(f"{position:g} {self.settings.unit} is outside the limits [{low:g}, {high:g}]")

    def fault(self, kind: Kind, text: str, remedy: str = "") -> None:
        """Latch a fault of this axis. `text` is a clause, or whole sentences that also give the remedy."""
        text, _, advice = text.partition(". ")
        job = self.arbiter.active
        doing = job and job.motion and job.outcome.busy and (job.motion.during() or job.request)
        during = f" during {doing}" if doing else ""
        sentence = f"{self.drive.label}: {text.rstrip('.')}, at {NOW.ns / 1e9:.3f} s{during}."
        remedy = " ".join(part.rstrip(".") + "." for part in (advice, remedy) if part)
        if self.machine.programs.running:
            remedy += f"{' Then call' if remedy else 'Call'} {self.name}.reset()."
        self.machine.faults.latch(Fault(kind, self.name, sentence, remedy, axes=(self.name,)))
