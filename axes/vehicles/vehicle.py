"""`Vehicle`: what programs see of a group of wheels."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from numbers import Real
from typing import NamedTuple, cast

from axisloop.axes.core.command import Command, Outcome
from axisloop.axes.core.request import Kind, Points, Request
from axisloop.axes.core.state import State
from axisloop.axes.drives.arguments import bounded, is_list, number
from axisloop.axes.groups.base import Group
from axisloop.axes.motions.stop import HALT
from axisloop.axes.vehicles.chassis import wrap
from axisloop.axes.vehicles.curves import Even
from axisloop.axes.vehicles.journey import Journey, Waypoint
from axisloop.axes.vehicles.motions import Cruise, Trip
from axisloop.axes.vehicles.pilot import Pilot
from axisloop.axes.vehicles.track import Track
from axisloop.runtime.document import Node
from axisloop.runtime.errors import MachineError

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

    def __init__(self, journey: Journey, outcome: Outcome) -> None:
        super().__init__(outcome)
        self._journey = journey

    @property
    def reached(self) -> int:
        """How many of its waypoints are behind."""
        return self._journey.reached

    def extend(self, waypoints: Iterable[Point]) -> None:
        """Add waypoints at its end. Raises `MachineError` if one is wrong, or if the route has ended."""
        if not self.busy:
            raise MachineError(f"{self} has ended, so it cannot be extended")
        _extend(self._journey, waypoints)


class Vehicle(Group):
    """In metres, radians and seconds. Forwards, to the left and anticlockwise are positive.

    A command aborts the one before. Only `drive` takes over from `drive` on the move: otherwise the vehicle
    first brakes on its track, and the new motion begins from rest.
    """

    def __init__(self, pilot: Pilot, node: Node) -> None:
        super().__init__(pilot, node)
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

    def __repr__(self) -> str:
        return "<Vehicle {}: at ({:.3f}, {:.3f}), heading {:.3f}>".format(self.name, *self.pose)

    def set_pose(self, x: float, y: float, heading: float) -> Command:
        """Take a fix from outside, at rest or on the move. A route under way steers back to its track."""

        def fix() -> None:
            self._odometry.set_pose(_place("x", x), _place("y", y), number("heading", heading))

        return self._arbiter.at_once(Request("set_pose", Kind.SERVICE, None, (x, y, heading)), fix)

    # Motion

    def drive(self, velocity: float, turn_rate: float = 0.0, *, sideways: float = 0.0) -> Command:
        """Done once at speed. The vehicle brakes unless this is called again within `command_timeout`."""

        def plan() -> Cruise | None:
            wanted = complex(number("velocity", velocity), self._across(sideways))
            return self._pilot.cruise(wanted, number("turn_rate", turn_rate))

        straight = isinstance(sideways, Real) and not sideways
        request = Request.stream("drive", (velocity, turn_rate, sideways)[: 3 - straight], ())
        command = self._pilot.submit(request, plan)
        if request.kind is Kind.STREAM:
            self._pilot.renew(command)
        return command

    def drive_by(
        self,
        distance: float,
        *,
        sideways: float = 0.0,
        velocity: float | None = None,
        acceleration: float | None = None,
    ) -> Command:
        def plan() -> Trip:
            chassis = self._chassis
            shift = complex(_place("distance", distance), _place("sideways", self._across(sideways)))
            speed = _rate("velocity", velocity, chassis.travel.velocity)
            ramp = _rate("acceleration", acceleration, chassis.travel.acceleration)

            def lay(track: Track) -> None:
                track.steer(0.0)
                track.put(Even(chassis, track.last._replace(limit=speed), shift), ramp)

            return Trip(chassis, lay)

        return self._pilot.submit(
            Request(
                "drive_by",
                Kind.RELATIVE,
                State.DISCRETE_MOTION,
                (distance,),
                (sideways, velocity, acceleration),
            ),
            plan,
        )

    def turn_by(self, angle: float, *, turn_rate: float | None = None) -> Command:
        """On the spot."""

        def plan() -> Trip:
            turn = _place("angle", angle)
            speed = _rate("turn_rate", turn_rate, self._top_turn_rate) * self._chassis.radius
            return Trip(self._chassis, lambda track: track.spin(turn, speed))

        return self._pilot.submit(
            Request("turn_by", Kind.RELATIVE, State.DISCRETE_MOTION, (angle,), (turn_rate,)), plan
        )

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
        request = Request("go_to", Kind.ABSOLUTE, State.DISCRETE_MOTION, (x, y), (heading, velocity, facing))
        return self._follow(request, [Waypoint(x, y, heading, velocity=velocity, facing=facing)])

    def follow(self, waypoints: Iterable[Point]) -> Route:
        """Pass each `Waypoint` or `(x, y)` without a stop, and come to rest at the last."""
        listed = Points(waypoints)
        return self._follow(Request("follow", Kind.ABSOLUTE, State.DISCRETE_MOTION, (listed,)), listed.items)

    def halt(self) -> Command:
        """Brake on the track. Another command may follow at once."""
        return self._pilot.bring_to_rest(HALT)

    # Behind the commands

    def _follow(self, request: Request, waypoints: Iterable[Point]) -> Route:
        journey = Journey(self._chassis, self._pilot.settings, self._pilot.machine.cycle, self._check)

        def plan() -> Journey:
            if not self.localized:
                raise MachineError(f"it has moved unseen. Call {self.name}.set_pose(...) first")
            _extend(journey, waypoints)
            return journey

        return cast(Route, self._pilot.submit(request, plan, partial(Route, journey)))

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
    return vehicle._pilot  # noqa: SLF001


def _extend(journey: Journey, waypoints: Iterable[Point]) -> None:
    if not is_list(waypoints):
        raise MachineError(f"waypoints should be a list, not {waypoints!r}")
    journey.extend(waypoints)


def _place(name: str, value: object) -> float:
    if abs(amount := number(name, value)) > FARTHEST:
        raise MachineError(f"{name} should be at most {FARTHEST:g} either way, not {amount:g}")
    return amount if abs(amount) > 1e-9 else 0.0


def _rate(name: str, value: object, most: float) -> float:
    if (amount := bounded(name, value, most)) < SLOWEST:
        raise MachineError(f"{name} should be at least {SLOWEST:g}, not {amount:g}")
    return amount
