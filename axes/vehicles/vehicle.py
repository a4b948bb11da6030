"""`Vehicle`: what programs see of a group of wheels."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from axisloop.axes.axis import Axis
from axisloop.axes.core.command import Command, refuse
from axisloop.axes.core.joint import AT_REST
from axisloop.axes.core.state import State
from axisloop.axes.drives.arguments import bounded, number
from axisloop.axes.groups.base import Group, at_once
from axisloop.axes.vehicles.chassis import wrap
from axisloop.axes.vehicles.curves import Even
from axisloop.axes.vehicles.journey import Journey, Waypoint
from axisloop.axes.vehicles.motions import Trip
from axisloop.axes.vehicles.pilot import Pilot
from axisloop.axes.vehicles.track import Track
from axisloop.axes.view import spell_call
from axisloop.runtime.document import Node
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import until

C = TypeVar("C", bound=Command)
Point = Waypoint | Sequence[float]
FARTHEST = 1e7
"""Metres. Any map on Earth fits, and a float still holds a position to a nanometre or two."""
SLOWEST = 1e-4


class Pose(NamedTuple):
    x: float
    y: float
    heading: float
    """From -pi to pi, anticlockwise from the x axis."""


class Route(Command):
    """The handle of `Vehicle.follow`."""

    def __init__(self, owner: str, call: str, journey: Journey) -> None:
        super().__init__(owner, call)
        self._journey = journey

    @property
    def reached(self) -> int:
        """How many of its waypoints are behind."""
        return self._journey.reached

    def extend(self, waypoints: Iterable[Point]) -> None:
        """Add waypoints at its end. Raises `MachineError` if one is wrong, or if the route has ended."""
        if not self.busy:
            raise MachineError(f"{self} has ended, so it cannot be extended")
        if not isinstance(waypoints, Iterable):
            raise MachineError(f"waypoints should be a list, not {waypoints!r}")
        self._journey.extend(waypoints)


class Vehicle(Group):
    """In metres, radians and seconds. Forwards, to the left and anticlockwise are positive.

    A command aborts the one before. Only `drive` takes over from `drive` on the move: otherwise the vehicle
    first brakes on its track, and the new motion begins from rest.
    """

    def __init__(self, pilot: Pilot, axes: Sequence[Axis], node: Node) -> None:
        super().__init__(pilot.name, pilot.machine, axes, node)
        self._pilot, self._chassis, self._odometry = pilot, pilot.chassis, pilot.odometry

    @property
    def pose(self) -> Pose:
        return Pose(self._odometry.x, self._odometry.y, wrap(self._odometry.heading))

    @property
    def localized(self) -> bool:
        """False once it has moved while a drive was not counting, until `set_pose`."""
        return self._odometry.localized

    @property
    def velocity(self) -> float:
        return self._odometry.velocity

    @property
    def sideways(self) -> float:
        return self._odometry.sideways

    @property
    def turn_rate(self) -> float:
        return self._odometry.turn_rate

    @property
    def enabled(self) -> bool:
        return all(joint.powered for joint in self._joints)

    @property
    def moving(self) -> bool:
        """Whether its own commands are moving it."""
        return self._pilot.moving

    @property
    def paused(self) -> bool:
        return self._pilot.paused

    def __repr__(self) -> str:
        return "<Vehicle {}: at ({:.3f}, {:.3f}), heading {:.3f}>".format(self._name, *self.pose)

    def set_pose(self, x: float, y: float, heading: float) -> Command:
        """Take a fix from outside, at rest or on the move. A route under way steers back to its track."""

        def fix() -> None:
            self._odometry.set_pose(_place("x", x), _place("y", y), number("heading", heading))

        return at_once(self._machine, Command(self._name, spell_call("set_pose", x, y, heading)), fix)

    # Motion

    def drive(self, velocity: float, turn_rate: float = 0.0, *, sideways: float = 0.0) -> Command:
        """Done once at speed. The vehicle brakes unless this is called again within `command_timeout`."""

        def begin(command: Command) -> None:
            wanted = complex(number("velocity", velocity), self._across(sideways))
            self._pilot.cruise(command, wanted, number("turn_rate", turn_rate))

        command = Command(self._name, spell_call("drive", velocity, turn_rate))
        return self._begin(command, begin, stands=velocity == turn_rate == sideways == 0)

    def drive_by(
        self,
        distance: float,
        *,
        sideways: float = 0.0,
        velocity: float | None = None,
        acceleration: float | None = None,
    ) -> Command:
        def begin(command: Command) -> None:
            chassis = self._chassis
            shift = complex(_place("distance", distance), _place("sideways", self._across(sideways)))
            speed = _rate("velocity", velocity, chassis.travel.velocity)
            ramp = _rate("acceleration", acceleration, chassis.travel.acceleration)

            def lay(track: Track) -> None:
                track.steer(0.0)
                track.put(Even(chassis, track.last._replace(limit=speed), shift), ramp)

            self._pilot.start(command, Trip(chassis, lay))

        return self._begin(Command(self._name, spell_call("drive_by", distance)), begin)

    def turn_by(self, angle: float, *, turn_rate: float | None = None) -> Command:
        """On the spot."""

        def begin(command: Command) -> None:
            turn = _place("angle", angle)
            speed = _rate("turn_rate", turn_rate, self._top_turn_rate) * self._chassis.radius
            self._pilot.start(command, Trip(self._chassis, lambda track: track.spin(turn, speed)))

        return self._begin(Command(self._name, spell_call("turn_by", angle)), begin)

    def go_to(
        self,
        x: float,
        y: float,
        heading: float | None = None,
        *,
        velocity: float | None = None,
        facing: float | None = None,
    ) -> Command:
        """Turn towards the place, drive there, and turn to `heading`. Mecanum wheels do it all at once."""
        return self._follow(
            spell_call("go_to", x, y), [Waypoint(x, y, heading, velocity=velocity, facing=facing)]
        )

    def follow(self, waypoints: Iterable[Point]) -> Route:
        """Pass each `Waypoint` or `(x, y)` without a stop, and come to rest at the last."""
        return self._follow("follow(...)", waypoints)

    def pause(self) -> Command:
        """Brake on the track, and hold every motion until `resume`. Done at rest."""
        pilot = self._pilot
        pilot.paused = True
        return self._beside("pause()", until(lambda: not (pilot.paused and pilot.moving)))

    def resume(self) -> Command:
        def release() -> None:
            self._pilot.paused = False

        return at_once(self._machine, Command(self._name, "resume()"), release)

    def halt(self) -> Command:
        """Brake on the track. Another command may follow at once."""
        return self._bring_to_rest("halt()", Axis.halt)

    def stop(self) -> Command:
        """Brake on the track, and refuse other motion until at rest."""
        self._pilot.stopping = self._pilot.busy
        return self._bring_to_rest("stop()", Axis.stop)

    # Behind the commands

    def _bring_to_rest(self, call: str, alone: Callable[[Axis], Command]) -> Command:
        command = Command(self._name, call)
        if not self._pilot.busy:
            if any(axis.state not in (*AT_REST, State.ERROR_STOP) for axis in self._axes):
                return self._for_all(call, alone)  # They have commands of their own.
            return at_once(self._machine, command, lambda: None)
        self._pilot.halt(command)
        return self._beside(call, until(lambda: not self._pilot.busy or self._pilot.commanded))

    def _begin(self, command: C, begin: Callable[[C], None], stands: bool = False) -> C:
        self._joints[0].repeats.note_call()
        if not stands and self._refused_as_old(command):
            return command
        try:
            self._pilot.require_free()
            begin(command)
        except MachineError as error:
            refuse(self._machine, command, error)
        return command

    def _follow(self, call: str, waypoints: Iterable[Point]) -> Route:
        journey = Journey(self._chassis, self._pilot.settings, self._machine.cycle, self._check)

        def begin(route: Route) -> None:
            if not self.localized:
                raise MachineError(f"it has moved unseen. Call {self._name}.set_pose(...) first")
            route.extend(waypoints)
            self._pilot.start(route, journey)

        return self._begin(Route(self._name, call, journey), begin)

    def _check(self, point: Point) -> Waypoint:
        if not isinstance(point, Waypoint):
            if not isinstance(point, Sequence) or len(point) not in (2, 3):
                raise MachineError(
                    f"a waypoint should be (x, y), (x, y, heading) or a Waypoint, not {point!r}"
                )
            point = Waypoint(*point)
        _place("x", point.x), _place("y", point.y)
        for name, least in _LEAST.items():
            if (value := getattr(point, name)) is not None and number(name, value) < least:
                raise MachineError(f"{name} should be at least {least:g}, not {value:g}")
        if point.facing and not self._chassis.sidles and abs(math.sin(point.facing)) > 1e-9:
            raise MachineError(f"it cannot move sideways, so facing should be 0 or pi, not {point.facing:g}")
        return point

    def _across(self, value: float) -> float:
        if number("sideways", value) and not self._chassis.sidles:
            raise MachineError("only mecanum wheels can move sideways")
        return value

    @property
    def _top_turn_rate(self) -> float:
        chassis = self._chassis
        return min(chassis.turning.velocity, chassis.joints[0].velocity / chassis.radius)


_LEAST = {
    "heading": -math.inf,
    "facing": -math.inf,
    "velocity": SLOWEST,
    "turn_rate": SLOWEST,
    "deviation": 0.0,
    "heading_deviation": 0.0,
}


def pilot_of(vehicle: Vehicle) -> Pilot:
    return vehicle._pilot


def _place(name: str, value: object) -> float:
    if abs(amount := number(name, value)) > FARTHEST:
        raise MachineError(f"{name} should be at most {FARTHEST:g} either way, not {amount:g}")
    return amount if abs(amount) > 1e-9 else 0.0


def _rate(name: str, value: object, most: float) -> float:
    if (amount := bounded(name, value, most)) < SLOWEST:
        raise MachineError(f"{name} should be at least {SLOWEST:g}, not {amount:g}")
    return amount
