"""`AxisGroup`: what programs see of axes that move together."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain, pairwise, starmap
from typing import Annotated

from pydantic import Field

from axisloop.axes.axis import Axis, homing_stages, joint_of
from axisloop.axes.core.command import Command, abort, refuse
from axisloop.axes.core.joint import AT_REST
from axisloop.axes.core.state import State
from axisloop.axes.groups.base import Group, GroupSettings, at_once
from axisloop.axes.groups.mover import Mover, Order
from axisloop.axes.groups.space import Coordinate, Space, rates
from axisloop.axes.motions import moves
from axisloop.axes.motions.members import require_streaming
from axisloop.axes.trajectory.geometry import Line, Point, Segment
from axisloop.axes.trajectory.profile import Limits
from axisloop.axes.trajectory.stretch import MOST_OVERRIDE
from axisloop.runtime.document import Node
from axisloop.runtime.errors import MachineError
from axisloop.runtime.image import Column
from axisloop.runtime.machine import Machine
from axisloop.runtime.tasks import all_of, next_scan, until

Target = Sequence[float] | float


class AxisGroup(Group):
    """A point has a number for each of the group's axes, in the machine file's order.

    Motions queue: each starts where the one before it ends, and only `stop` gives them up. Velocity,
    acceleration and jerk count along the path, and are lowered wherever an axis's own limits ask for it.
    """

    def __init__(
        self, name: str, machine: Machine, node: Node, coordinates: Sequence[Coordinate], gain: float | None
    ) -> None:
        self._space = Space(coordinates)
        super().__init__(name, machine, [machine.all(Axis)[joint.name] for joint in self._space.joints], node)
        self._mover = Mover(name, self._space, gain)
        self._homing: Command | None = None
        flag = Column("bool")
        machine.image.publish(
            name, self._mover, moving=flag, paused=flag, override=Column("float"), queued=Column("int")
        )

    @property
    def position(self) -> tuple[float, ...]:
        return self._space.position()

    @property
    def queued(self) -> int:
        """How many motions have not ended, the running one included."""
        return self._mover.queued

    @property
    def paused(self) -> bool:
        return self._mover.paused

    @property
    def override(self) -> float:
        """A factor on every velocity, from 0 to 2. On a path it takes effect at once."""
        return self._mover.override

    @override.setter
    def override(self, factor: float) -> None:
        if not 0 <= moves.number("override", factor) <= MOST_OVERRIDE:
            raise MachineError(f"{self.name}.override should be from 0 to {MOST_OVERRIDE:g}, not {factor:g}")
        self._mover.override = float(factor) if factor >= 1e-3 else 0.0

    @property
    def start_skew(self) -> float:
        """The most seconds between the starts of the members in `move_to`. Zero if all are on CAN."""
        slow = [joint.drive.latency for joint in self._joints if joint.drive.bus_type == "modbus"]
        return max(slow, default=0.0)

    def __repr__(self) -> str:
        return f"<AxisGroup {self.name} at {_show(self.position)}>"

    def home(self) -> Command:
        """Home the members by rising `homing.stage`, those of one stage together."""
        if self._homing and self._homing.busy:
            return self._homing
        try:
            if self._mover.busy:
                raise MachineError(f"{self.name} is moving. Await {self.name}.stop() first")
            first, *later = homing_stages(self._axes) or [[]]
            begun = [begin() for begin in first]
            if refused := next((command for command in begun if command.error), None):
                raise MachineError(refused.reason)
        except MachineError as error:  # A refusal must not stop anything.
            return refuse(self._machine, Command(self.name, "home()"), error)

        async def run() -> None:
            try:
                await all_of(*begun)
                for stage in later:
                    await all_of(*(begin() for begin in stage))
            except MachineError:
                for axis in self._axes:
                    axis.stop()
                raise

        self._homing = self._beside("home()", run())
        return self._homing

    # Motion

    def move_to(
        self, point: Target, *, velocity: float | None = None, acceleration: float | None = None
    ) -> Command:
        """Start together and arrive together, on any mix of drives. The way is only nearly straight."""

        def order(command: Command, start: Point) -> Order:
            end, wanted = self._space.point(point, start), rates(velocity, acceleration)
            if self._space.has_gantry:  # Two drives' own profiles would let its sides drift apart.
                return self._path(command, start, end, [Line(start, end)], wanted, 0.0)
            for joint in self._joints:
                joint.require_able("move")
            return Order(command, start, end, wanted)

        return self._queue(f"move_to({_show(point)})", order)

    def line_to(
        self,
        point: Target,
        *,
        velocity: float | None = None,
        acceleration: float | None = None,
        jerk: float | None = None,
        blend: float = 0.0,
    ) -> Command:
        """`blend` is how far the path may cut the corner at `point`, if another line or arc is queued."""

        def order(command: Command, start: Point) -> Order:
            end = self._space.point(point, start)
            return self._path(
                command, start, end, [Line(start, end)], rates(velocity, acceleration, jerk), blend
            )

        return self._queue(f"line_to({_show(point)})", order)

    def arc_to(
        self,
        point: Target,
        *,
        center: Sequence[float],
        clockwise: bool,
        plane: tuple[str, str] | None = None,
        velocity: float | None = None,
        acceleration: float | None = None,
        jerk: float | None = None,
        blend: float = 0.0,
    ) -> Command:
        """An arc in the `plane` of two axes, by default the first two. Back to its start, a circle."""

        def order(command: Command, start: Point) -> Order:
            arc = self._space.arc(start, point, center, bool(clockwise), plane)
            return self._path(command, start, arc.end, [arc], rates(velocity, acceleration, jerk), blend)

        return self._queue(f"arc_to({_show(point)})", order)

    def follow(
        self,
        points: Iterable[Target],
        *,
        velocity: float | None = None,
        acceleration: float | None = None,
        jerk: float | None = None,
        blend: float = 0.0,
    ) -> Command:
        """Lines through any number of points. All are checked first, some in each scan."""

        def order(command: Command, start: Point) -> Order:
            if not isinstance(points, Iterable):
                raise MachineError(f"points should be a list of points, not {points!r}")
            space, given = self._space, list(points)
            if any(joint.settings.modulo for joint in self._joints):
                raise MachineError('its end cannot be foreseen on an axis with "modulo". Use line_to')
            end = space.point(given[-1], start) if given else start
            lines = starmap(Line, pairwise(chain([start], given)))
            made = self._path(command, start, end, lines, rates(velocity, acceleration, jerk), blend)
            made.checks = space.check(given, start)
            return made

        return self._queue("follow(...)", order)

    def pause(self) -> Command:
        """Ramp to rest on the path, and keep the queue. Done once at rest."""
        mover, was_moving, was_paused = self._mover, self._mover.moving, self._mover.paused

        async def wait_for(other: AxisGroup) -> None:
            await next_scan()  # The program may be about to pause that too.
            await until(lambda: not (other._mover.moving and other.paused))
            if other._mover.moving:
                mover.paused &= was_paused
                raise MachineError(f"it is {other.name} that moves its axes. Pause {other.name}")

        async def run() -> None:
            for other in self._machine.all(AxisGroup).values():
                if other is not self and any(map(other._mover.holds, self._joints)):
                    await wait_for(other)
            await until(lambda: not (self._homing and self._homing.busy))
            await until(lambda: not (mover.moving and mover.paused))
            if mover.moving:
                abort(command, "the end of the pause")
            elif was_moving and mover.interruption:
                mover.interruption(command)

        mover.paused = True
        command = self._beside("pause()", run())
        return command

    def resume(self) -> Command:
        self._mover.paused = False
        return at_once(self._machine, Command(self.name, "resume()"), lambda: None)

    def stop(self) -> Command:
        """Ramp to rest on the path, and give up the queue and any pause. Members on their own stop too."""
        mover, call = self._mover, f"{self.name}.stop()"
        ours = [axis for axis in self._axes if mover.holds(axis._joint)]

        async def run() -> None:
            await until(lambda: not mover.stopping)
            # A fault, or a later command to a member, may have ended the ramp on the path.
            braking = [axis for axis in ours if axis.state in (State.STOPPING, State.ERROR_STOP)]
            if any(axis not in braking and axis.state not in AT_REST for axis in ours):
                abort(command, "a command to a member")
            await all_of(*alone, *(axis.stop() for axis in braking))

        for joint in self._joints:
            joint.drop_waiting(call)
        if self._homing:
            abort(self._homing, call)
        mover.stop(call)
        alone = [axis.stop() for axis in self._axes if axis not in ours]
        command = self._beside("stop()", run())
        return command

    def _path(
        self,
        command: Command,
        start: Point,
        end: Point,
        segments: Iterable[Segment],
        wanted: Limits,
        blend: float,
    ) -> Order:
        for joint in self._joints:
            require_streaming(joint)
        if moves.number("blend", blend) < 0:
            raise MachineError(f"blend should be 0 or more, not {blend:g}")
        return Order(command, start, end, wanted, iter(segments), float(blend))

    def _queue(self, call: str, order: Callable[[Command, Point], Order]) -> Command:
        command = Command(self.name, call)
        if not self._refused_as_old(command):
            self._mover.submit(command, partial(order, command))
        return command


def _show(point: object) -> str:
    if isinstance(point, tuple | list):
        return f"({', '.join(map(_show, point[:12]))})"
    return f"{point:g}" if isinstance(point, float) else repr(point)[:60]


class CartesianSettings(GroupSettings):
    axes: Annotated[tuple[str, ...], Field(min_length=1)]


def build(name: str, machine: Machine, node: Node) -> AxisGroup:
    settings = node.parse(CartesianSettings)
    known = {key: Coordinate(key, (joint_of(axis),)) for key, axis in machine.all(Axis).items()}
    for key, group in machine.all(AxisGroup).items():
        if group._space.names == [key]:  # a gantry
            known[key] = group._space.coordinates[0]
    coordinates = [member.choose(known, "axis or gantry") for member in node["axes"].elements()]
    return AxisGroup(name, machine, node, coordinates, settings.gain)
