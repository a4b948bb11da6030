"""`AxisGroup`: what programs see of axes that move together."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain, pairwise, starmap
from typing import Annotated

from pydantic import Field

from axisloop.axes.axis import HOME, Axis, homing_stages, joint_of
from axisloop.axes.core.arbiter import Job
from axisloop.axes.core.command import Command
from axisloop.axes.core.motion import Task
from axisloop.axes.core.request import Kind, Points, Request
from axisloop.axes.core.state import State
from axisloop.axes.drives.arguments import number
from axisloop.axes.groups.base import Group, GroupSettings
from axisloop.axes.groups.mover import Mover, Order
from axisloop.axes.groups.space import Coordinate, Space, rates
from axisloop.axes.trajectory.geometry import Line, Point, Segment
from axisloop.axes.trajectory.profile import Limits
from axisloop.axes.trajectory.stretch import MOST_OVERRIDE
from axisloop.runtime.document import Node
from axisloop.runtime.errors import MachineError
from axisloop.runtime.image import Column
from axisloop.runtime.machine import Machine
from axisloop.runtime.tasks import all_of, until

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
        self._mover = Mover(name, self._space, gain)
        super().__init__(self._mover, node)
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
    def override(self) -> float:
        """A factor on every velocity, from 0 to 2. On a path it takes effect at once."""
        return self._mover.override

    @override.setter
    def override(self, factor: float) -> None:
        if not 0 <= number("override", factor) <= MOST_OVERRIDE:
            raise MachineError(f"{self.name}.override should be from 0 to {MOST_OVERRIDE:g}, not {factor:g}")
        self._mover.override = float(factor) if factor >= 1e-3 else 0.0

    @property
    def start_skew(self) -> float:
        """The most seconds between the starts of the members in `move_to`. Zero if all are on CAN."""
        return max(joint.drive.start_delay for joint in self._joints)

    def __repr__(self) -> str:
        return f"<AxisGroup {self.name} at ({', '.join(f'{value:g}' for value in self.position)})>"

    def home(self) -> Command:
        """Home the members by rising `homing.stage`, those of one stage together."""

        arbiter = self._arbiter

        def begin(job: Job) -> None:
            arbiter.require(State.HOMING)
            first, *later = homing_stages(self._axes) or [[]]
            arbiter.admit(job, lambda: Task(partial(run, [start() for start in first], later)))
            # The group is free again in the very scan in which the programs find its members at standstill.
            self._mover.machine.before_programs.start(until(lambda: arbiter.step() or not job.outcome.busy))

        async def run(begun: list[Command], later: list[list[Callable[[], Command]]]) -> None:
            try:
                await all_of(*begun)
                for stage in later:
                    await all_of(*(start() for start in stage))
            except MachineError:
                for axis in self._axes:
                    axis.stop()
                raise

        return arbiter.ask(HOME, begin)

    # Motion

    def move_to(
        self, point: Target, *, velocity: float | None = None, acceleration: float | None = None
    ) -> Command:
        """Start together and arrive together, on any mix of drives. The way is only nearly straight."""

        def order(start: Point) -> Order:
            end, wanted = self._space.point(point, start), rates(velocity, acceleration)
            if self._space.has_gantry:  # Two drives' own profiles would let its sides drift apart.
                return self._path(start, end, [Line(start, end)], wanted, 0.0)
            for joint in self._joints:
                joint.require_able("move")
            return Order(start, end, wanted)

        return self._queue("move_to", point, order)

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

        def order(start: Point) -> Order:
            end = self._space.point(point, start)
            return self._path(start, end, [Line(start, end)], rates(velocity, acceleration, jerk), blend)

        return self._queue("line_to", point, order)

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

        def order(start: Point) -> Order:
            arc = self._space.arc(start, point, center, bool(clockwise), plane)
            return self._path(start, arc.end, [arc], rates(velocity, acceleration, jerk), blend)

        return self._queue("arc_to", point, order)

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
        listed = Points(points)

        def order(start: Point) -> Order:
            if not isinstance(listed.items, list):
                raise MachineError(f"points should be a list of points, not {points!r}")
            space, given = self._space, listed.items
            if any(joint.settings.modulo for joint in self._joints):
                raise MachineError('its end cannot be foreseen on an axis with "modulo". Use line_to')
            end = space.point(given[-1], start) if given else start
            lines = starmap(Line, pairwise(chain([start], given)))
            made = self._path(start, end, lines, rates(velocity, acceleration, jerk), blend)
            made.checks = space.check(given, start)
            return made

        return self._queue("follow", listed, order)

    def _path(
        self,
        start: Point,
        end: Point,
        segments: Iterable[Segment],
        wanted: Limits,
        blend: float,
    ) -> Order:
        for joint in self._joints:
            joint.require_streaming()
        if number("blend", blend) < 0:
            raise MachineError(f"blend should be 0 or more, not {blend:g}")
        return Order(start, end, wanted, iter(segments), float(blend))

    def _queue(self, name: str, target: object, order: Callable[[Point], Order]) -> Command:
        return self._mover.submit(
            Request(name, Kind.RELATIVE, State.DISCRETE_MOTION, (target,), (), True), order
        )


class CartesianSettings(GroupSettings):
    axes: Annotated[tuple[str, ...], Field(min_length=1)]


def build(name: str, machine: Machine, node: Node) -> AxisGroup:
    settings = node.parse(CartesianSettings)
    known = {key: Coordinate(key, (joint_of(axis),)) for key, axis in machine.all(Axis).items()}
    for mover in machine.parts:
        if isinstance(mover, Mover) and mover.space.names == [mover.name]:  # a gantry
            known[mover.name] = mover.space.coordinates[0]
    coordinates = [member.choose(known, "axis or gantry") for member in node["axes"].elements()]
    return AxisGroup(name, machine, node, coordinates, settings.gain)
