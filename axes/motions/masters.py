"""What a geared axis or a cam can follow: a virtual axis, or the feedback of a real one."""

import math

from axisloop.axes.core import command as handles
from axisloop.axes.core.command import Command
from axisloop.axes.core.joint import Joint
from axisloop.axes.core.state import State as AxisState
from axisloop.axes.motions import moves
from axisloop.axes.motions.follower import DELAY_SCANS
from axisloop.axes.trajectory.profile import Limits, Profile, State
from axisloop.runtime.document import Node
from axisloop.runtime.errors import MachineError
from axisloop.runtime.faults import Fault
from axisloop.runtime.image import Column
from axisloop.runtime.machine import Machine
from axisloop.runtime.settings import Positive, Settings
from axisloop.runtime.tasks import NOW

_MEMORY = 0.6
"""What the estimate of a real master keeps of its past, each scan."""


class VirtualSettings(Settings):
    type: str
    unit: str = "rev"
    max_velocity: Positive
    max_acceleration: Positive
    max_jerk: Positive | None = None


class VirtualAxis:
    """A master with no motor. It starts at 0, needs no enabling, and stops when a follower faults.

    A command aborts the one before it.
    """

    def __init__(self, name: str, machine: Machine, settings: VirtualSettings) -> None:
        self._name, self._machine = name, machine
        self._limits = Limits(settings.max_velocity, settings.max_acceleration, settings.max_jerk or math.inf)
        self._state: State = (0.0, 0.0, 0.0)
        self._profile, self._time, self._last_ns = Profile(self._state, (), 0.0), 0.0, 0
        self._command: Command | None = None
        self._followers: set[Joint] = set()
        machine.coordinators.append(self._step)
        machine.faults.on_fault.append(self._react)
        unit = settings.unit
        machine.image.publish(
            name, self, position=Column("float", unit), velocity=Column("float", f"{unit}/s")
        )

    @property
    def name(self) -> str:
        return self._name

    @property
    def position(self) -> float:
        return self._state[0]

    @property
    def velocity(self) -> float:
        return self._state[1]

    def move_to(
        self, position: float, *, velocity: float | None = None, acceleration: float | None = None
    ) -> Command:
        command = Command(self._name, f"move_to({position})")
        try:
            target, limits = moves.number("position", position), self._within(velocity, acceleration)
        except MachineError as error:
            return handles.refuse(self._machine, command, error)
        return self._begin(command, Profile.to_position(self._state, target, limits))

    def move_velocity(self, velocity: float, *, acceleration: float | None = None) -> Command:
        """Done once at speed. It keeps moving until the next command."""
        command = Command(self._name, f"move_velocity({velocity})")
        try:
            limits = self._within(abs(moves.number("velocity", velocity)) or None, acceleration)
        except MachineError as error:
            return handles.refuse(self._machine, command, error)
        return self._begin(command, Profile.to_velocity(self._state, float(velocity), limits))

    def halt(self) -> Command:
        return self._begin(Command(self._name, "halt()"), Profile.to_velocity(self._state, 0.0, self._limits))

    def _within(self, velocity: object, acceleration: object) -> Limits:
        return Limits(
            moves.bounded("velocity", velocity, self._limits.velocity),
            moves.bounded("acceleration", acceleration, self._limits.acceleration),
            self._limits.jerk,
        )

    def _begin(self, command: Command, profile: Profile) -> Command:
        if self._command:
            handles.abort(self._command, command)
        self._command, self._profile, self._time = command, profile, 0.0
        return command

    def _step(self) -> None:
        self._time += (NOW.ns - self._last_ns) / 1e9 if self._last_ns else self._machine.cycle
        self._state, self._last_ns = self._profile.at(self._time), NOW.ns
        if self._command and self._time >= self._profile.duration:
            handles.finish(self._command)
            self._command = None

    def _react(self, fault: Fault) -> None:
        if not fault.axes or any(fault in joint.faults for joint in self._followers):
            if self._command:
                handles.fail(self._command, fault.text.partition("\n")[0])
            self.halt()


class VirtualMaster:
    def __init__(self, axis: VirtualAxis, follower: Joint) -> None:
        self._axis, self._follower = axis, follower
        self.name, self.state = axis.name, axis._state

    def attach(self) -> None:
        self._axis._followers.add(self._follower)

    def detach(self) -> None:
        self._axis._followers.discard(self._follower)

    def update(self) -> None:
        self.state = self._axis._state


class RealMaster:
    """Estimates where an axis will be when this scan's setpoints fall due, from its positions alone.

    The filter is a critically damped alpha-beta-gamma, so a steady acceleration leaves no error.
    """

    def __init__(self, joint: Joint) -> None:
        if joint.drive.bus_type == "modbus":
            raise MachineError(
                f"{joint.drive.label} cannot be a master: its position does not come every scan"
            )
        self._joint, self._offset, self.name = joint, joint.offset, joint.name
        self._last_ns = joint.drive.updated_ns
        self._seen: State = (joint.unwrapped, joint.velocity, 0.0)
        self.update()

    def attach(self) -> None:
        pass

    def detach(self) -> None:
        pass

    def update(self) -> None:
        joint, keep = self._joint, _MEMORY
        if not joint.drive.valid:
            raise MachineError(f"its master, {self.name}, has no feedback")
        if joint.state is AxisState.HOMING or joint.offset != self._offset:
            raise MachineError(f"the position of its master, {self.name}, is being set anew")
        if (seconds := (joint.drive.updated_ns - self._last_ns) / 1e9) > 0:
            p, v, a = ahead(self._seen, seconds)
            miss, self._last_ns = joint.unwrapped - p, joint.drive.updated_ns
            self._seen = (
                p + (1 - keep**3) * miss,
                v + 1.5 * (1 - keep) ** 2 * (1 + keep) * miss / seconds,
                a + (1 - keep) ** 3 * miss / seconds**2,
            )
        self.state = ahead(self._seen, (NOW.ns - self._last_ns) / 1e9 + DELAY_SCANS * joint.machine.cycle)


def ahead(state: State, seconds: float) -> State:
    p, v, a = state
    return p + seconds * (v + a * seconds / 2), v + a * seconds, a


def build(name: str, machine: Machine, node: Node) -> VirtualAxis:
    return VirtualAxis(name, machine, node.parse(VirtualSettings))
