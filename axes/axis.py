"""`Axis`: what programs see of any drive."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, cast

from axisloop.axes.core.command import Command, CommandFailed
from axisloop.axes.core.fault_handler import FaultHandler
from axisloop.axes.core.joint import Joint
from axisloop.axes.core.request import Kind, Request
from axisloop.axes.core.state import AT_REST, State
from axisloop.axes.drives.arguments import number
from axisloop.axes.drives.settings import Travel
from axisloop.axes.motions import power, stored_table, teach, turret
from axisloop.axes.motions.cam import CamIn
from axisloop.axes.motions.drive_commands import DriveCommands
from axisloop.axes.motions.gear import GearIn
from axisloop.axes.motions.homing import Home
from axisloop.axes.motions.position import Move
from axisloop.axes.motions.rates import profile
from axisloop.axes.motions.stop import HALT, STOP, bring_to_rest
from axisloop.axes.motions.table import Sequencer, TableRun
from axisloop.axes.motions.torque import Torque
from axisloop.axes.motions.velocity import Velocity
from axisloop.axes.trajectory.cam import Cam
from axisloop.axes.trajectory.index_table import IndexTable, TableRow
from axisloop.axes.virtual_axis import VirtualAxis, master_of
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import all_of

HOME = Request("home", Kind.HOMING, State.HOMING)


class Axis:
    """Positions are in the axis's unit, rates per second and per second squared, torque in % of rated.

    A command starts in the scan that gives it, and aborts the one before unless it is `buffered`.
    Velocity and acceleration default to the axis's maxima, and deceleration to the acceleration.
    """

    def __init__(self, handler: FaultHandler) -> None:
        self._handler, self._joint, self._arbiter = handler, handler.joint, handler.joint.arbiter
        self._drive = DriveCommands(handler)

    @property
    def name(self) -> str:
        return self._joint.name

    @property
    def unit(self) -> str:
        return self._joint.settings.unit

    @property
    def position(self) -> float:
        return self._joint.position

    @property
    def velocity(self) -> float:
        return self._joint.velocity

    @property
    def torque(self) -> float:
        return self._joint.torque

    @property
    def state(self) -> State:
        return self._joint.state

    @property
    def enabled(self) -> bool:
        return self._joint.powered

    @property
    def homed(self) -> bool:
        return self._joint.homed

    @property
    def valid(self) -> bool:
        """Whether the feedback is recent enough to trust."""
        return self._joint.drive.valid

    @property
    def fault(self) -> str | None:
        """The first fault since the last reset, with its remedy."""
        return str(self._joint.faults[0]) if self._joint.faults else None

    @property
    def station(self) -> int | str | None:
        """The station at which the axis is, if any."""
        return turret.station_here(self._joint)

    def __repr__(self) -> str:
        return f"<Axis {self.name}: {self.state} at {self.position:g} {self.unit}>"

    # Power and faults

    def enable(self) -> Command:
        return power.enable(self._joint)

    def disable(self) -> Command:
        """Ramp to rest, then switch the power off."""
        return power.disable(self._handler)

    def reset(self) -> Command:
        """Leave ErrorStop, once the cause has gone. It never enables and never resumes."""
        return self._arbiter.beside(Request("reset", Kind.SERVICE), self._handler.reset)

    # Reference

    def home(self) -> Command:
        """Home as the machine file says, then go to the park position if there is one."""
        return self._arbiter.submit(HOME, lambda: Home(self._joint))

    def set_position(self, position: float) -> Command:
        """Call the present place `position`, and count the axis as homed. Nothing"""
        joint = self._joint

        def refer() -> None:
            joint.require_no_fault()
            if joint.state not in AT_REST:
                raise MachineError(f"{joint.name} is moving")
            joint.refer(joint.drive.position, number("position", position))

        return self._arbiter.at_once(Request("set_position", Kind.SERVICE, None, (position,)), refer)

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
        def target(deceleration: float) -> float:
            return turret.unwrap(self._joint, position, travel, deceleration=deceleration)

        options = velocity, acceleration, deceleration, travel
        return self._move("move_to", Kind.ABSOLUTE, position, options, buffered, target)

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
            position = turret.station_position(self._joint, station)
            return turret.unwrap(self._joint, position, travel, deceleration=deceleration)

        options = velocity, acceleration, deceleration, travel
        return self._move("move_to_station", Kind.ABSOLUTE, station, options, buffered, target)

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

        def target(_: float) -> float:
            return self._joint.origin + number("distance", distance)

        options = velocity, acceleration, deceleration
        return self._move("move_by", Kind.RELATIVE, distance, options, buffered, target)

    def move_velocity(
        self,
        velocity: float,
        *,
        acceleration: float | None = None,
        deceleration: float | None = None,
        buffered: bool = False,
    ) -> Command:
        """Done once at speed. The axis keeps moving until the next command."""

        def plan() -> Velocity:
            ramps = profile(self._joint, None, acceleration, deceleration)
            return Velocity(self._joint, number("velocity", velocity), ramps)

        request = Request.stream("move_velocity", (velocity,), (acceleration, deceleration), buffered)
        return self._arbiter.submit(request, plan)

    def move_torque(
        self, torque: float, *, velocity_limit: float | None = None, buffered: bool = False
    ) -> Command:
        """Done once the torque is demanded in full. The axis keeps pushing until the next command."""

        def plan() -> Torque:
            limit = self._joint.caps.bounded("velocity_limit", velocity_limit, "velocity")
            return Torque(self._joint, number("torque", torque), limit)

        return self._arbiter.submit(
            Request.stream("move_torque", (torque,), (velocity_limit,), buffered), plan
        )

    def gear_in(
        self, master: "Axis | VirtualAxis", ratio: float, *, acceleration: float | None = None
    ) -> Command:
        """Move at `ratio` times the master's velocity until the next command. Done once in gear."""
        request = Request(
            "gear_in", Kind.COUPLING, State.SYNCHRONIZED_MOTION, (master, ratio), (acceleration,)
        )
        return self._arbiter.submit(
            request, lambda: GearIn(self._joint, _inside(master), ratio, acceleration)
        )

    def cam_in(
        self, master: "Axis | VirtualAxis", cam: Cam, *, master_offset: float = 0.0, offset: float = 0.0
    ) -> Command:
        """Be at `cam(master - master_offset) + offset` until the next command. Done once on the cam."""
        options = cam, master_offset, offset
        request = Request("cam_in", Kind.COUPLING, State.SYNCHRONIZED_MOTION, (master,), options)
        return self._arbiter.submit(request, lambda: CamIn(self._joint, _inside(master), *options))

    def halt(self, *, deceleration: float | None = None) -> Command:
        """Ramp to rest. Another command may take over on the way."""
        return bring_to_rest(self._joint, HALT, deceleration)

    def stop(self, *, deceleration: float | None = None) -> Command:
        """Ramp to rest, and refuse other motion until then."""
        return bring_to_rest(self._joint, STOP, deceleration)

    def _move(
        self,
        name: str,
        kind: Kind,
        place: object,
        options: tuple[object, ...],
        buffered: bool,
        target: Callable[[float], float],
    ) -> Command:
        """The `options` begin with the three rates. `target` gets the deceleration."""

        def plan() -> Move:
            self._joint.require_free("move")
            wanted = profile(self._joint, *options[:3])
            return Move(self._joint, target(wanted.deceleration), wanted)

        request = Request(name, kind, State.DISCRETE_MOTION, (place,), options, bool(buffered))
        return self._arbiter.submit(request, plan)

    # Index tables

    def run_table(
        self,
        table: IndexTable,
        start: int | str | TableRow | None = None,
        *,
        on_drive: bool = False,
        buffered: bool = False,
    ) -> TableRun:
        """Run from this row, or from the first. It is refused unless every row that follows can be run.

        With `on_drive` the table is downloaded, and the drive sequences it.
        """
        arguments = (table,) if start is None else (table, _key(start))
        request = Request(
            "run_table", Kind.ABSOLUTE, State.DISCRETE_MOTION, arguments, (on_drive,), bool(buffered)
        )
        sequencer = (stored_table.DriveSequencer if on_drive else Sequencer)(self._joint, table, start)
        handle = partial(TableRun, self._joint, sequencer)
        return cast(TableRun, self._arbiter.submit(request, sequencer.check, handle))

    def teach(self, table: IndexTable, row: int | str | TableRow) -> Command:
        """Make the present position that of an absolute row, until the run ends. Awaiting it gives that."""
        joints = {name: joint_of(axis) for name, axis in self._joint.machine.all(Axis).items()}
        request = Request("teach", Kind.SERVICE, None, (table, _key(row)))
        return self._arbiter.at_once(request, lambda: teach.teach(self._joint, table, row, joints))

    def download_table(self, table: IndexTable) -> Command:
        """Put the table into the drive's own, writing only what differs, and read it back."""
        return self._drive.download_table(table)

    def verify_table(self, table: IndexTable) -> Command:
        """Fails, naming the differences, unless the drive holds this table. It changes no row."""
        return self._drive.verify_table(table)

    def upload_table(self, indexes: Iterable[int]) -> Command:
        """Awaiting it gives an `IndexTable` of these rows of the drive's own, and those that they lead to."""
        return self._drive.upload_table(indexes)

    # The drive itself

    def limit_torque(self, percent: float) -> Command:
        return self._drive.limit_torque(percent)

    def read_parameter(self, name: str) -> Command:
        """Awaiting it gives the value: a number in the manual's unit, or a `str` or `bytes` for a string."""
        return self._drive.read_parameter(name)

    def write_parameter(self, name: str, value: float | str | bytes) -> Command:
        """Write it if it differs, and read it back."""
        return self._drive.write_parameter(name, value)

    def save_parameters(self) -> Command:
        """Make the drive keep its parameters when it is switched off. Its flash wears: do this rarely."""
        return self._drive.save_parameters()

    def run_command(self, name: str, *arguments: Any) -> Command:
        """A command that only this drive family has. The drive's page lists them."""
        return self._drive.run_command(name, arguments)


def _key(row: object) -> object:
    return row.index if isinstance(row, TableRow) else row


def _inside(master: object) -> object:
    if isinstance(master, VirtualAxis):
        return master_of(master)
    return joint_of(master) if isinstance(master, Axis) else master


def joint_of(axis: Axis) -> Joint:
    if not isinstance(axis, Axis):
        raise MachineError(f"{axis!r} is not an axis")
    return axis._joint  # noqa: SLF001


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
        joint = joint_of(axis)
        homing = joint.settings.homing
        known = joint.homed and joint.settings.absolute_encoder
        if not known:
            Home(joint)
            stages.setdefault(homing.stage if homing else 0, []).append(axis.home)
        elif homing and homing.park is not None:
            joint.require_free("move")
            park = partial(axis.move_to, homing.park, acceleration=homing.acceleration)
            stages.setdefault(homing.stage, []).append(park)
    return [stages[stage] for stage in sorted(stages)]
