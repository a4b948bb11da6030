"""`Axis`: what programs see of any drive."""

from collections.abc import Callable, Sequence
from functools import partial

from axisloop.axes.core.command import Command, CommandFailed
from axisloop.axes.core.fault_handler import FaultHandler
from axisloop.axes.core.joint import AT_REST, Joint
from axisloop.axes.core.state import State
from axisloop.axes.drives.contract import Profile
from axisloop.axes.drives.settings import Travel
from axisloop.axes.motions import coupling, moves, turret
from axisloop.axes.motions.knob import Knob
from axisloop.axes.motions.masters import VirtualAxis
from axisloop.axes.service import DriveCommands
from axisloop.axes.tables.commands import TableCommands
from axisloop.axes.trajectory.cam import Cam
from axisloop.axes.view import spell_call
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import Procedure, all_of

_FIRMER = 1.25
"""A Modbus stop starts over only for a ramp this much firmer, or it might never go out."""


class Axis(DriveCommands, TableCommands):
    """Positions are in the axis's unit, rates per second and per second squared, torque in % of rated.

    A command starts in the scan that gives it, and aborts the one before unless it is `buffered`.
    Velocity and acceleration default to the axis's maxima, and deceleration to the acceleration.
    """

    def __init__(self, keeper: FaultHandler) -> None:
        super().__init__(keeper)
        self._knob = Knob(self._joint)
        self._last_move: tuple[Procedure[None], float, Profile] | None = None

    # Power and faults

    def enable(self) -> Command:
        joint = self._joint
        if not joint.powered:
            joint.repeats.note_wait_for_power()
        if joint.command and joint.command._call == "enable()":
            return joint.command
        if joint.powered and not joint.faults and not (joint.command and joint.command._call == "disable()"):
            return self._at_once("enable()", lambda: None)
        return self._submit("enable()", None, lambda: moves.enable(joint), buffered=True)

    def disable(self) -> Command:
        """Ramp to rest, then switch the power off."""
        joint = self._joint
        joint.drop_waiting("disable()")
        if joint.faults:
            return self._beside("disable()", self._keeper.disable_in_fault)
        if joint.command and joint.command._call == "disable()":
            return joint.command
        if joint.state is State.DISABLED and not joint.command:
            return self._at_once("disable()", lambda: None)
        state = State.STOPPING if joint.powered else None
        braking = joint.braking * (joint.state is State.STOPPING)
        return self._submit("disable()", state, lambda: moves.disable(joint, braking))

    def reset(self) -> Command:
        """Leave ErrorStop, once the cause has gone. It never enables and never resumes."""
        if self._reset is None or not self._reset.busy:
            self._reset = self._beside("reset()", self._keeper.reset)
        return self._reset

    # Reference

    def home(self) -> Command:
        """Home as the machine file says, then go to the park position if there is one."""
        return self._order("home()", State.HOMING, lambda: moves.home(self._joint))

    def set_position(self, position: float) -> Command:
        """Call the present place `position`, and count the axis as homed. Nothing moves."""
        joint = self._joint

        def refer() -> None:
            joint.require_no_fault()
            if joint.state not in AT_REST:
                raise MachineError(f"{joint.name} is moving")
            joint.refer(joint.drive.position, moves.number("position", position))

        return self._at_once(spell_call("set_position", position), refer)

    # Motion

    def move_to(
        self,
        position: float,
        *,
        velocity: float | None = None,
        acceleration: float | None = None,
        deceleration: float | None = None,
        travel: Travel | None = None,
        buffered: bool = False,
    ) -> Command:
        rates = velocity, acceleration, deceleration
        call = spell_call("move_to", position)
        return self._move(call, partial(self._way_to, position, travel), rates, buffered)

    def move_to_station(
        self,
        station: int | str,
        *,
        velocity: float | None = None,
        acceleration: float | None = None,
        deceleration: float | None = None,
        travel: Travel | None = None,
        buffered: bool = False,
    ) -> Command:
        def target(deceleration: float) -> float:
            return self._way_to(turret.station_position(self._joint, station), travel, deceleration)

        rates = velocity, acceleration, deceleration
        return self._move(spell_call("move_to_station", station), target, rates, buffered)

    def move_by(
        self,
        distance: float,
        *,
        velocity: float | None = None,
        acceleration: float | None = None,
        deceleration: float | None = None,
        buffered: bool = False,
    ) -> Command:
        """From the last target if the axis rests there, and otherwise from where it is."""
        rates = velocity, acceleration, deceleration
        call = spell_call("move_by", distance)
        return self._move(
            call, lambda _: self._joint.origin + moves.number("distance", distance), rates, buffered
        )

    def move_velocity(
        self,
        velocity: float,
        *,
        acceleration: float | None = None,
        deceleration: float | None = None,
        buffered: bool = False,
    ) -> Command:
        """Done once at speed. The axis keeps moving until the next command."""

        def plan() -> Procedure[None]:
            ramps = moves.profile(self._joint, None, acceleration, deceleration)
            return self._knob.turn(moves.number("velocity", velocity), ramps)

        self._joint.repeats.note_call()
        give = self._submit if velocity == 0 else self._order
        return give(spell_call("move_velocity", velocity), State.CONTINUOUS_MOTION, plan, buffered)

    def move_torque(
        self, torque: float, *, velocity_limit: float | None = None, buffered: bool = False
    ) -> Command:
        """Done once the torque is demanded in full. The axis keeps pushing until the next command."""

        def plan() -> Procedure[None]:
            limit = moves.bounded("velocity_limit", velocity_limit, self._joint.settings.max_velocity)
            return moves.run_torque(self._joint, moves.number("torque", torque), limit)

        return self._order(spell_call("move_torque", torque), State.CONTINUOUS_MOTION, plan, buffered)

    def gear_in(
        self, master: "Axis | VirtualAxis", ratio: float, *, acceleration: float | None = None
    ) -> Command:
        """Move at `ratio` times the master's velocity until the next command. Done once in gear."""
        command = Command(self.name, f"gear_in({getattr(master, 'name', master)}, {ratio})")
        return coupling.gear_in(self._joint, command, getattr(master, "_joint", master), ratio, acceleration)

    def cam_in(
        self, master: "Axis | VirtualAxis", cam: Cam, *, master_offset: float = 0.0, offset: float = 0.0
    ) -> Command:
        """Be at `cam(master - master_offset) + offset` until the next command. Done once on the cam."""
        command = Command(self.name, f"cam_in({getattr(master, 'name', master)})")
        return coupling.cam_in(
            self._joint, command, getattr(master, "_joint", master), cam, master_offset, offset
        )

    def halt(self, *, deceleration: float | None = None) -> Command:
        """Ramp to rest. Another command may take over on the way."""
        return self._bring_to_rest("halt()", State.DISCRETE_MOTION, deceleration)

    def stop(self, *, deceleration: float | None = None) -> Command:
        """Ramp to rest, and refuse other motion until then."""
        return self._bring_to_rest("stop()", State.STOPPING, deceleration)

    def _way_to(self, position: float, travel: Travel | None, deceleration: float) -> float:
        return turret.unwrap(self._joint, position, travel, deceleration=deceleration)

    def _move(
        self, call: str, target: Callable[[float], float], rates: tuple[object, ...], buffered: bool
    ) -> Command:
        joint = self._joint

        def plan() -> Procedure[None]:
            joint.require_free("move")
            wanted = moves.profile(joint, *rates)
            goal = target(wanted.deceleration)
            if self._last_move != (joint.procedure, goal, wanted):  # Or a Modbus drive would start over.
                self._last_move = moves.move(joint, goal, wanted), goal, wanted
            assert self._last_move
            return self._last_move[0]

        return self._order(call, State.DISCRETE_MOTION, plan, buffered)

    def _bring_to_rest(self, call: str, state: State, deceleration: float | None) -> Command:
        joint = self._joint
        joint.drop_waiting(call)
        joint.repeats.note_call()
        for tell in joint.on_stop:
            tell(f"{self.name}.{call}")
        if joint.faults:
            return self._beside(call, self._keeper.came_to_rest)
        if joint.state in AT_REST:
            return self._at_once(call, lambda: None)
        most = max(joint.settings.max_acceleration, joint.settings.quick_deceleration or 0)
        try:
            rate = moves.bounded("deceleration", deceleration or joint.settings.max_acceleration, most)
        except MachineError as error:
            # A stop is never refused.
            rate = joint.settings.max_acceleration
            topic = f"{self.name}.{call}"
            joint.machine.faults.warn(topic, self.name, f"{topic}: {error}. Using {rate:g}.")
        running = joint.command._call if joint.command else None
        if joint.drive.bus_type == "modbus" and running == call and rate <= _FIRMER * joint.braking:
            rate = joint.braking
        if joint.state is State.STOPPING:
            if running != "stop()" or rate <= joint.braking:
                return self._beside(call, self._keeper.came_to_rest)
            state = State.STOPPING
        elif joint.command and (running, joint.braking) == (call, rate):
            return joint.command
        joint.braking = rate
        return self._submit(call, state, lambda: moves.stop(joint, rate))


def joint_of(axis: Axis) -> Joint:
    if not isinstance(axis, Axis):
        raise MachineError(f"{axis!r} is not an axis")
    return axis._joint


async def home_in_stages(*axes: Axis) -> None:
    """Home and park by rising `homing.stage`, the axes of one stage together.

    Nothing moves unless every axis is ready, and one that fails stops the sequence. An axis that is homed
    by its absolute encoder only parks, since later stages count on its being out of the way.
    """
    for axis in axes:
        joint_of(axis)
    try:
        stages = homing_stages(axes)
    except MachineError as error:
        raise CommandFailed(f"home_in_stages() was refused: {error}.") from None
    for stage in stages:
        await all_of(*(begin() for begin in stage))


def homing_stages(axes: Sequence[Axis]) -> list[list[Callable[[], Command]]]:
    """The commands to give, stage by stage. Raises `MachineError` unless every axis is ready."""
    stages: dict[int, list[Callable[[], Command]]] = {}
    for axis in dict.fromkeys(axes):
        joint, homing = axis._joint, axis._joint.settings.homing
        known = joint.homed and joint.settings.absolute_encoder
        if not known:
            moves.home(joint).close()
            stages.setdefault(homing.stage if homing else 0, []).append(axis.home)
        elif homing and homing.park is not None:
            joint.require_free("move")
            park = partial(axis.move_to, homing.park, acceleration=homing.acceleration)
            stages.setdefault(homing.stage, []).append(park)
    return [stages[stage] for stage in sorted(stages)]
