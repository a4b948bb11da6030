"""A group's coordinates, and the checks on what programs ask of them."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any, NamedTuple

from axisloop.axes.core.joint import Joint
from axisloop.axes.drives.arguments import is_list, number
from axisloop.axes.motions import turret
from axisloop.axes.motions.follower import limits_of
from axisloop.axes.trajectory.geometry import Arc, Line, Point, Segment, outside
from axisloop.axes.trajectory.profile import Limits
from axisloop.runtime.errors import MachineError, suggest

_SAME = 1e-7
_SHARE_OF_CAP = 0.8
"""Of a drive's cap on acceleration. An axis needs the rest to correct its error, or it overshoots."""
_LANDING_SECONDS = 0.25
"""For the last stretch onto a soft limit: long enough for a velocity loop's overshoot to fade."""


class Coordinate(NamedTuple):
    """One axis, or the two motors of a gantry."""

    name: str
    joints: tuple[Joint, ...]
    max_skew: float = 0.0


def _path_limits(joint: Joint) -> Limits:
    limits = limits_of(joint)
    usable = (_SHARE_OF_CAP * cap.rate for cap in joint.caps.of_drive("acceleration"))
    return limits._replace(acceleration=min([limits.acceleration, *usable]))


class Space:
    def __init__(self, coordinates: Sequence[Coordinate]) -> None:
        self.coordinates = coordinates
        self.names = [coordinate.name for coordinate in coordinates]
        self.joints = [joint for coordinate in coordinates for joint in coordinate.joints]
        self.indexes = [index for index, coordinate in enumerate(coordinates) for _ in coordinate.joints]
        """The coordinate of each joint."""
        self._take_limits()
        for joint in self.joints:
            joint.caps.on_change.append(self._take_limits)
        self.travel = [travel_of(*coordinate.joints) for coordinate in coordinates]
        self.has_gantry = len(self.joints) > len(coordinates)

    def _take_limits(self) -> None:
        each = (map(_path_limits, coordinate.joints) for coordinate in self.coordinates)
        self.limits = [Limits(*map(min, zip(*limits, strict=True))) for limits in each]

    def position(self) -> Point:
        return tuple(sum(joint.position for joint in c.joints) / len(c.joints) for c in self.coordinates)

    def origin(self) -> Point:
        """Where a motion from rest begins. Raises `MachineError` if positions cannot be trusted."""
        for name, joints, max_skew in self.coordinates:
            joints[0].require_reference()
            if len(joints) > 1 and not all(joint.homed for joint in joints):
                raise MachineError(f"the gantry {name} is not homed. Await {name}.home() first")
            if (skew := abs(joints[0].unwrapped - joints[-1].unwrapped)) > max_skew:
                raise MachineError(
                    f"the gantry {name} is {skew:.4g} {joints[0].settings.unit} out of square. "
                    f"Move {joints[0].name} to {joints[1].name}'s position first"
                )
        return tuple(sum(joint.origin for joint in c.joints) / len(c.joints) for c in self.coordinates)

    def point(self, given: object, start: Point) -> Point:
        """A checked target. On an endless axis it is the turn that `travel` chooses, seen from `start`."""
        point = list(numbers("a point", given, self.names))
        for joint, index in zip(self.joints, self.indexes, strict=True):
            if joint.settings.modulo:
                point[index] = turret.unwrap(joint, point[index], origin=start[index])
            low, high = self.travel[index]
            if not min(low, start[index]) - 1e-9 <= point[index] <= max(high, start[index]) + 1e-9:
                raise self._outside(index, point[index])
        return tuple(point)

    def check(self, given: list[Any], start: Point) -> Iterator[Point]:
        """Turns each item into a checked point, in place, as it is asked for."""
        for place, item in enumerate(given):
            try:
                start = given[place] = self.point(item, start)
            except MachineError as error:
                raise MachineError(f"at points[{place}], {error}") from None
            yield start

    def arc(self, start: Point, given: object, center: object, clockwise: bool, plane: Any) -> Arc:
        i, j = self._plane(plane)
        end = self.point(given, start)
        members = [*self.coordinates[i].joints, *self.coordinates[j].joints]
        if len({joint.settings.unit for joint in members}) > 1 or any(m.settings.modulo for m in members):
            raise MachineError(
                f"{self.names[i]} and {self.names[j]} need one unit, and no modulo, for an arc"
            )
        slack = 2 * max(joint.tolerance for joint in members)
        here = self.position()
        measured = (end[i], end[j]) == (here[i], here[j]) or any(joint.goal is None for joint in members)
        if _SAME < (chord := math.hypot(end[i] - start[i], end[j] - start[j])) <= slack and not measured:
            raise MachineError(
                f"the arc ends only {chord:.2g} from its start. For a full circle, end it at "
                f"({start[i]:.12g}, {start[j]:.12g}); for a short step, use line_to"
            )
        try:
            middle = numbers("center", center, [self.names[i], self.names[j]])
            arc = Arc(start, end, middle, clockwise, (i, j), slack)
        except ValueError as error:
            raise MachineError(str(error)) from None
        # An axis may rest a count past its limit.
        travel = [(min(low, at), max(high, at)) for (low, high), at in zip(self.travel, start, strict=True)]
        if beyond := outside(arc.box(0.0, arc.length), travel):
            raise self._outside(*beyond)
        return arc

    def landing(self, segment: Segment, wanted: Limits) -> list[tuple[Segment, Limits]]:
        """A segment that ends on a soft limit stops a little short first, since a servo overshoots."""
        end, slopes, rate, short = segment.end, None, math.inf, 0.0
        for joint, index in zip(self.joints, self.indexes, strict=True):
            limits, most = joint.supervisor.limits, joint.settings.max_acceleration
            if min(limits.room(end[index], 1), limits.room(end[index], -1)) < limits.overshoot * most:
                slopes = slopes or [state[1] for state in segment.at(segment.length)]
                if slope := slopes[index]:
                    rate = min(rate, limits.landing_deceleration(end[index], slope) / abs(slope))
                    short = limits.overshoot
        shares = zip(self.limits, slopes or (), strict=False)
        highest = min([wanted.acceleration, *(axis.acceleration / abs(s) for axis, s in shares if s)])
        if rate >= highest:
            return [(segment, wanted)]
        length = segment.length - short * highest
        soft = wanted._replace(acceleration=min(rate, 4 * short * highest / _LANDING_SECONDS**2))
        if length <= 0:
            return [(segment, soft)]
        first = copy(segment)
        first.length, first.end = length, tuple(state[0] for state in segment.at(length))
        return [(first, wanted), (Line(first.end, end), soft)]

    def _plane(self, plane: Any) -> tuple[int, int]:
        if len(self.names) < 2:
            raise MachineError("an arc needs two axes")
        if plane is None:
            return 0, 1
        names = (
            [str(getattr(axis, "name", axis)) for axis in plane] if isinstance(plane, tuple | list) else []
        )
        if len(names) != 2 or names[0] == names[1]:
            raise MachineError(f"plane should name two axes, as in {tuple(self.names[:2])}")
        for name in names:
            if name not in self.names:
                raise MachineError(f'the group has no axis "{name}". {suggest(name, self.names)}')
        return self.names.index(names[0]), self.names.index(names[1])

    def _outside(self, index: int, position: float) -> MachineError:
        (low, high), unit = self.travel[index], self.coordinates[index].joints[0].settings.unit
        return MachineError(
            f"{self.names[index]} would reach {position:.9g} {unit}, outside its limits [{low:g}, {high:g}]"
        )


def travel_of(*joints: Joint) -> tuple[float, float]:
    """The limits that all of them share."""
    lows, highs = zip(*(joint.settings.limits or (-math.inf, math.inf) for joint in joints), strict=True)
    return max(lows), min(highs)


def numbers(what: str, given: Any, names: Sequence[str]) -> Point:
    """One number for each name. A single one needs no brackets."""
    if isinstance(given, dict | set):
        raise MachineError(f"{what} should be a tuple, ({', '.join(names)}), not {given!r}")
    values = tuple(given) if is_list(given) else (given,)
    if len(values) != len(names):
        raise MachineError(f"{what} should be ({', '.join(names)}), not {given!r}")
    return tuple(map(number, names, values))


def rates(velocity: object, acceleration: object, jerk: object = None) -> Limits:
    """Along the path. What is left out is as high as the axes allow."""
    given = {"velocity": velocity, "acceleration": acceleration, "jerk": jerk}
    limits = Limits(*(math.inf if value is None else number(key, value) for key, value in given.items()))
    for key, value in zip(given, limits, strict=True):
        if value < 1e-9:
            raise MachineError(f"{key} should be above 0, not {value:g}")
    return limits
