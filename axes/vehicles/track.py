"""Times a vehicle's curves with the look-ahead of `Path`, and rounds the corners between its lines."""

import cmath
import math
from typing import Any, NamedTuple

from axisloop.axes.trajectory.path import Path, _Move
from axisloop.axes.trajectory.profile import Limits
from axisloop.axes.trajectory.stretch import Piece, curve_limits
from axisloop.axes.vehicles.chassis import Chassis, Rates, wrap
from axisloop.axes.vehicles.curves import Bend, Curve, Even, Mark, corner_shape

_SHARPEST = 0.8 * math.pi
_PATIENCE = 3.0
"""A corner may take this many times as long as a stop and a turn on the spot."""
_MARK = len(Mark._fields)


class Leg(NamedTuple):
    line: Even
    deviation: float
    """How far from its end the corner to the next leg may pass."""
    turn_rate: float


class Track(Path):
    def __init__(
        self, chassis: Chassis, start: Mark, of_velocity: float = 1.0, of_acceleration: float = 1.0
    ) -> None:
        """It takes these shares of the limits. The share of the jerk is that of the acceleration."""
        across = Limits(math.inf, chassis.travel.acceleration)
        self._full_limits = rows = (*chassis.joints, chassis.travel, chassis.turning, across)
        shares = [Limits(v * of_velocity, a * of_acceleration, j * of_acceleration) for v, a, j in rows]
        super().__init__((*start, *chassis.still), shares)
        self._chassis = chassis
        self.mark = self.last = start
        """Where it is, and where it ends."""
        self._leg: Leg | None = None
        self._corners: dict[Curve, tuple[Leg, Leg, Bend]] = {}
        """By the line that each leads into, until the look-ahead takes it."""

    # Building. All but `join` begin and end at rest.

    def put(self, curve: Curve, acceleration: float = math.inf, blends: bool = False) -> None:
        segment: Any = curve
        self.add(segment, Limits(curve.feed, acceleration), float(blends))
        self.last, self._leg = curve.last, None

    def steer(self, angle: float) -> None:
        if self._chassis.steers and abs(angle - self.last.steering) > 1e-6:
            # No cap but zero slows the steering.
            self.put(Even(self._chassis, self.last._replace(limit=1e-9), steer=angle - self.last.steering))

    def spin(self, turn: float, speed: float, acceleration: float = math.inf) -> None:
        if turn:
            self.steer(math.copysign(math.pi / 2, self.last.steering))
            self.put(Even(self._chassis, self.last._replace(limit=speed), turn=turn), acceleration)

    def begin(self, leg: Leg) -> None:
        self.put(leg.line, blends=True)
        self._leg = leg

    def join(self, leg: Leg) -> bool:
        """Run into this leg without a stop. False, and nothing changes, if it is too sharp or too late."""
        before = self._leg
        if before is None or (corner := self._round(before, leg, math.inf)) is None:
            return False
        self._corners[leg.line] = before, leg, corner
        if not self.queued:
            segment: Any = leg.line
            if self._loose:
                self._blend_late(self._loose, _Move(segment, Limits(leg.line.feed, math.inf), 1.0))
            self._corners.pop(leg.line, None)
            if not self._stretches or self._stretches[-1].stops:
                return False
            self._loose = None
        self.begin(leg)
        return True

    # Running

    def use_full_limits(self) -> None:
        """For a stop, once nothing else needs the rest of the limits."""
        self._axes = self._full_limits

    def advance(self, seconds: float, cap: float) -> Rates:
        self.set_override(min(cap / (self.mark.limit or 1e-9), 1.0))
        states = self.step(seconds)
        self.mark = Mark(*[state[0] for state in states[:_MARK]])
        return [state[1] for state in states[_MARK:]]

    # What `Path` asks

    def _corner(self, move: _Move, following: _Move, most: float) -> Any:
        line: Any = following.segment
        if line not in self._corners:
            return None
        before, after, corner = self._corners.pop(line)
        return corner if corner.reach <= most else self._round(before, after, most)

    def _append(self, piece: Piece, wanted: Limits) -> None:
        curve: Any = piece.curve
        super()._append(piece, wanted._replace(velocity=curve.feed))

    def _round(self, before: Leg, after: Leg, most: float) -> Bend | None:
        chassis, a, b = self._chassis, before.line, after.line
        bend, turn = cmath.phase(b.direction / a.direction), wrap(b.first.heading - a.first.heading)
        if abs(bend) > _SHARPEST or not (chassis.sidles or abs(turn - bend) < 1e-6):
            return None
        speed, turn_rate = min(a.feed, b.feed), min(before.turn_rate, after.turn_rate)
        spin = Even(chassis, a.first._replace(limit=min(speed, turn_rate * chassis.radius)), turn=turn)
        spinning = self._time_alone(spin) + chassis.travel.ramp_time(speed * abs(bend) / math.pi)
        reach, gap = corner_shape(bend)
        length = min(
            before.deviation / (gap or 1e-300),
            min(most, a.length / 2, b.length / 2) / reach,
            speed * (1 + 3 * spinning),  # A wider one would be no faster.
        )
        if length < 1e-6:
            return None
        first = a.sample(a.length - reach * length)[0]._replace(limit=speed)
        turn = turn if chassis.sidles else bend
        corner = Bend(chassis, first, a.direction, length, bend, turn, turn_rate, reach * length)
        stopping = 2 * corner.reach / speed + chassis.travel.ramp_time(speed) + spinning
        if chassis.steers:
            stopping += 2 * self._time_alone(Even(chassis, first, steer=math.pi / 2))
        return corner if length < _PATIENCE * stopping * self._limits(corner).velocity else None

    def _limits(self, curve: Curve) -> Limits:
        limits = curve_limits(curve.derivatives(), self._axes, Limits(curve.feed, math.inf))
        return limits._replace(velocity=min(limits.velocity, curve.feed))

    def _time_alone(self, curve: Curve) -> float:
        """Roughly, from rest to rest."""
        if not curve.length:
            return 0.0
        limits = self._limits(curve)
        speed = min(limits.velocity, math.sqrt(limits.acceleration * curve.length))
        return curve.length / speed + limits.ramp_time(speed)
