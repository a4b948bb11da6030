"""Two motors that drive one beam: a group with one coordinate, which faults on skew."""

import math

from axisloop.axes.axis import Axis, joint_of
from axisloop.axes.core.joint import Joint
from axisloop.axes.core.state import State
from axisloop.axes.groups.base import GroupSettings
from axisloop.axes.groups.cartesian import AxisGroup
from axisloop.axes.groups.space import Coordinate, travel_of
from axisloop.runtime.document import Node
from axisloop.runtime.errors import MachineError
from axisloop.runtime.image import Column
from axisloop.runtime.machine import Machine
from axisloop.runtime.settings import Positive
from axisloop.runtime.tasks import NOW


class GantrySettings(GroupSettings):
    axes: tuple[str, str]
    max_skew: Positive
    homing_skew: Positive | None = None
    """How far the sides may drift apart while each looks for its own switch. By default, 10 max_skews."""


class SkewSupervisor:
    """Watches the two sides whenever one has power, whoever commands them.

    Once both are homed, skew is the difference of their positions. Before that, it is how much the
    difference has changed. A beam that is already past the limit may be moved towards square, never away.
    No reset forgets the skew, so trying again and again cannot rack the beam step by step.
    """

    def __init__(self, name: str, sides: tuple[Joint, Joint], settings: GantrySettings) -> None:
        self._name, self._sides = name, sides
        self._most = settings.max_skew
        self._most_homing = settings.homing_skew or 10 * settings.max_skew
        self.skew = 0.0
        self._least = 0.0
        self._last: tuple[int, float, float] | None = None
        self._was_homing = self._racked = self._beyond = False
        """`_racked` lasts from a skew fault until the beam is square."""
        self._unknown = False
        """A side has moved unseen, so until both are homed we cannot tell which way is square."""
        self._ceiling = math.inf
        """Past this skew only motion towards square is taken. It is set as the first fault comes to rest."""

    @property
    def position(self) -> float:
        return (self._sides[0].position + self._sides[1].position) / 2

    @property
    def setpoint(self) -> float:
        return (self._sides[0].setpoint + self._sides[1].setpoint) / 2

    def pulls(self, side: Joint) -> bool:
        return self._beyond and self._away(side, side.velocity)

    def require_room(self, side: Joint, heading: float) -> None:
        if abs(self.skew) > self._ceiling and (not heading or self._away(side, heading)):
            a = self._sides[0]
            raise MachineError(
                f"the gantry {self._name} is {abs(self.skew):.4g} {a.settings.unit} out of square. "
                f"Square it first, as by {a.name}.move_by({-self.skew:.4g}). "
                "If it is square, call set_position on both sides"
            )

    def check_commands(self) -> None:
        """Before the drives are told. Out of square, the sides may move together, but not apart."""
        if self._racked:
            arbiters = [side.arbiter for side in self._sides]
            a, b = (_sign(each.motion.heading) if each.motion else 0 for each in arbiters)
            new = any(each.commanded and each.motion is not each.running for each in arbiters)
            if new and (a - b) * self.skew > 0:
                self._trip("max_skew", self._most)

    def _away(self, side: Joint, heading: float) -> bool:
        return heading * (self.skew if side is self._sides[0] else -self.skew) > 0

    def check(self) -> None:
        a, b = self._sides
        if not (a.drive.ready and b.drive.ready):
            self._last = None  # A drive that is set up again counts anew.
            self._unknown |= any(side.powered and abs(side.velocity) > side.crawl for side in self._sides)
        elif a.drive.updated_ns == b.drive.updated_ns == NOW.ns:  # Or the speed would show as skew.
            homing = State.HOMING in (a.state, b.state)
            self._measure(homing)
            self._judge(homing)

    def _measure(self, homing: bool) -> None:
        a, b = self._sides
        last, self._last = self._last, (NOW.ns, a.drive.position, b.drive.position)
        if a.homed and b.homed and not homing:
            self.skew, self._unknown = a.unwrapped - b.unwrapped, False
        elif self._unknown and not (a.powered or b.powered):
            self.skew = 0.0
        elif last is not None:
            seconds = (NOW.ns - last[0]) / 1e9
            steps = [
                (side.drive.position - was) * side.scale for side, was in zip((a, b), last[1:], strict=True)
            ]
            # Homing sets a drive's counter anew, which is no motion.
            counts_anew = homing or self._was_homing
            if not counts_anew or all(_possible(*each, seconds) for each in zip((a, b), steps, strict=True)):
                self.skew += steps[0] - steps[1]

    def _judge(self, homing: bool) -> None:
        (a, b), size = self._sides, abs(self.skew)
        moving, faulted = a.arbiter.moving or b.arbiter.moving, bool(a.faults or b.faults)
        stands = not (a.powered or b.powered) or (faulted and not (a.reaction or b.reaction))
        fresh_start = stands or self._was_homing > homing
        self._least, self._was_homing = size if fresh_start else min(self._least, size), homing
        if size <= self._most:
            self._racked, self._ceiling = False, math.inf
        elif self._racked and stands:
            self._ceiling = min(self._ceiling, size + self._most / 2)
        key, most = ("homing_skew", self._most_homing) if homing else ("max_skew", self._most)
        was_beyond, self._beyond = self._beyond, size > max(most, self._least + self._most / 2)
        self._beyond |= was_beyond and faulted and moving and size > self._most
        if self._beyond and not was_beyond:
            self._trip(key, most)

    def _trip(self, key: str, most: float) -> None:
        (a, b), self._racked = self._sides, True
        text = (
            f"it is {abs(self.skew):.4g} {a.settings.unit} out of square with {b.name}, and {key} is {most:g}"
        )
        a.fault("following_error", text, f"Look for a jam on either side of {self._name}.")
        b.fault("following_error", f"it is out of square with {a.name}")


def _sign(value: float) -> int:
    return (value > 0) - (value < 0)


def _possible(side: Joint, step: float, seconds: float) -> bool:
    homing, fastest = side.settings.homing, side.settings.max_velocity
    return abs(step) <= 2 * seconds * ((homing and homing.velocity) or fastest / 10) + side.tolerance


def build(name: str, machine: Machine, node: Node) -> AxisGroup:
    settings = node.parse(GantrySettings)
    a, b = (joint_of(member.choose(machine.all(Axis), "axis")) for member in node["axes"].elements())
    try:
        a.require_streaming()
        b.require_streaming()
    except MachineError as error:
        raise node["axes"].error(f"cannot make a gantry: {error}.") from None
    low, high = travel_of(a, b)
    stages = {side.settings.homing and side.settings.homing.stage for side in (a, b)}
    quick = {side.settings.quick_deceleration or side.settings.max_acceleration for side in (a, b)}
    for wrong, need in (
        (a.settings.unit != b.settings.unit, "one unit"),
        (a.settings.modulo or b.settings.modulo, 'no "modulo"'),
        (a.settings.max_acceleration != b.settings.max_acceleration, 'one "max_acceleration" to stop by'),
        (len(quick) > 1, 'one "quick_deceleration" to stop by'),
        (low >= high, "limits that overlap"),
        (any(s.settings.homing and s.settings.homing.park is not None for s in (a, b)), 'no "homing.park"'),
        (len(stages) > 1, "one homing stage, so that they home together"),
    ):
        if wrong:
            raise node["axes"].error(f"cannot make a gantry: {a.name} and {b.name} need {need}.")
    group = AxisGroup(name, machine, node, [Coordinate(name, (a, b), settings.max_skew)], settings.gain)
    supervisor = a.beam = b.beam = SkewSupervisor(name, (a, b), settings)
    a.caps.mates, b.caps.mates = [b.caps], [a.caps]
    machine.inputs.append(supervisor.check)
    machine.coordinators.append(supervisor.check_commands)
    length = Column("float", a.settings.unit)
    machine.image.publish(name, supervisor, position=length, setpoint=length, skew=length)
    return group
