"""Follows waypoints: lines between them, round corners where it can, and a turn on the spot where not.

A track runs from one stop to the next. Each is laid from where the vehicle then is, a few legs a scan.
"""

import cmath
import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from axisloop.axes.trajectory.path import SEGMENTS_PER_STEP
from axisloop.axes.vehicles.chassis import Chassis, Rates, wrap
from axisloop.axes.vehicles.curves import Bend, Even, Mark
from axisloop.axes.vehicles.guide import OF_ACCELERATION, OF_VELOCITY, Guide
from axisloop.axes.vehicles.motions import Motion, Situation
from axisloop.axes.vehicles.settings import VehicleSettings
from axisloop.axes.vehicles.track import Leg, Track
from axisloop.runtime.errors import MachineError

_CHECKS_PER_SCAN = 32
_MARGIN = 0.9
"""The part of a waypoint's deviation that the plan may use."""
_SHORTEST = 1e-4
_LOST_ANGLE = 0.5
_SETTLING_SECONDS = 20.0
_REFINING_SECONDS = 1.0
"""Inside its tolerances at a stop. Fixes with noise in them would keep it at work for ever."""


@dataclass(frozen=True, slots=True)
class Waypoint:
    """A place to pass. `velocity`, `turn_rate` and `facing` hold on the leg that leads to it."""

    x: float
    y: float
    heading: float | None = None
    _: KW_ONLY
    velocity: float | None = None
    turn_rate: float | None = None
    facing: float | None = None
    """The vehicle's heading less its direction of travel: 0 is forwards, and pi backwards."""
    deviation: float | None = None
    """How far from it the vehicle may pass. With 0 it stops for any turn."""
    heading_deviation: float = 0.0
    stop: bool = False


class Journey(Motion):
    def __init__(
        self, chassis: Chassis, settings: VehicleSettings, cycle: float, check: Callable[[Any], Waypoint]
    ) -> None:
        """`check` makes a waypoint of what the user gave, or raises `MachineError`."""
        self._check = check
        self._unchecked: deque[object] = deque()
        self._chassis, self._settings, self._guide = chassis, settings, Guide(chassis, cycle)
        self.reached = self._laid = 0
        self._ahead: deque[Waypoint] = deque()
        self._track: Track | None = None
        self._goal = Waypoint(0.0, 0.0)
        """The last that was laid."""
        self._open = False
        """More legs may join the track."""
        self._settling = self._refining = 0.0

    def extend(self, waypoints: Iterable[object]) -> None:
        """The first few are checked now, and the rest of a long list over the next scans."""
        given = list(waypoints)
        count = 0 if self._unchecked else _CHECKS_PER_SCAN
        self._ahead += [self._check(point) for point in given[:count]]
        self._unchecked += given[count:]

    @property
    def finished(self) -> bool:
        track = self._track
        done = (
            (track is None or track.at_rest) if self.halted else not (track or self._ahead or self._unchecked)
        )
        return done and self._guide.smoother.at_rest

    def step(self, now: Situation) -> Rates:
        if not self.halted:
            self._lay(now.mark)
        if (track := self._track) is None:
            return self._guide.smoother.step(self._chassis.still, now.mark.steering)
        if self.halted:
            track.stop()
            if self._guide.smoother.at_rest:
                track.use_full_limits()
        cap = 0.0 if self.halted else now.cap
        # `now.mark` is where the last scan's rates led, so it is compared with the last scan's aim.
        aim, planned = track.mark, track.advance(now.seconds, cap)
        self.aim, self.reached = track.mark, int(track.mark.reached)
        off, askew = abs(aim.place - now.mark.place), abs(wrap(aim.heading - now.mark.heading))
        if (off > self._settings.max_deviation or askew > _LOST_ANGLE) and not self.halted:
            self._fail(f"its pose is {off:.3f} m and {askew:.3f} rad off the route")
        limit = min(cap, aim.limit or self._speed(self._goal)) if self._refining < _REFINING_SECONDS else 0.0
        correction = self._guide.step(aim, planned, now.mark, limit)
        if track.finished and cap:
            self._arrive(track, now)
        return [rate + more for rate, more in zip(planned, correction, strict=True)]

    def _fail(self, cause: str) -> None:
        self.failure, self.halted = cause, True

    def _arrive(self, track: Track, now: Situation) -> None:
        goal, self._open = self._goal, False
        if turn := self._turn_left(goal, track.last.heading):
            return track.spin(turn, self._spin_speed(goal))
        self._settling += now.seconds
        guide, settings = self._guide, self._settings
        if guide.gap <= settings.tolerance and guide.turn <= settings.heading_tolerance:
            self._refining += now.seconds
        settled = guide.content and (self._ahead or guide.smoother.at_rest)
        if not settled and self._settling < _SETTLING_SECONDS:
            return None
        off = abs(complex(goal.x, goal.y) - now.mark.place)
        if off > max(goal.deviation or 0, settings.tolerance) + _SHORTEST:
            return self._fail(f"it stopped {off:.3f} m from ({goal.x:g}, {goal.y:g})")
        self._track, self.aim, self.reached = None, None, self._laid
        self._settling = self._refining = 0.0
        return None

    def _turn_left(self, goal: Waypoint, heading: float, sweep: float = 0.0) -> float:
        """The turn to the goal's heading, or 0 if the vehicle has it somewhere in a sweep from `heading`."""
        turn = 0.0 if goal.heading is None else wrap(goal.heading - heading - sweep / 2)
        allowed = abs(sweep) / 2 + max(goal.heading_deviation, self._settings.heading_tolerance)
        return turn if abs(turn) > allowed else 0.0

    # Laying the track

    def _lay(self, mark: Mark) -> None:
        try:
            for _ in range(min(len(self._unchecked), _CHECKS_PER_SCAN)):
                self._ahead.append(self._check(self._unchecked.popleft()))
        except MachineError as error:
            self._fail(str(error))
            return
        if self._track is None and self._ahead:
            self._track = self._set_off(self._ahead[0], mark._replace(reached=self._laid))
            self._take()
        # One leg more than the look-ahead takes in a scan, so that it never has to plan a stop and undo it.
        while self._track and self._open and self._ahead and self._track.queued <= SEGMENTS_PER_STEP:
            self._open = self._join(self._track, self._ahead[0])
            if self._open:
                self._take()

    def _take(self) -> None:
        self._goal = self._ahead.popleft()
        self._laid += 1
        self._open = not self._goal.stop

    def _set_off(self, goal: Waypoint, mark: Mark) -> Track:
        chassis = self._chassis
        track = Track(chassis, mark, 1 - OF_VELOCITY, 1 - OF_ACCELERATION)
        shift = complex(goal.x, goal.y) - mark.place
        if near := abs(shift) <= self._settings.tolerance:  # Too near to be worth a turn.
            forwards = cmath.rect(1, mark.heading)
            shift = shift if chassis.sidles else forwards * (shift / forwards).real
            if abs(shift) < (self._settings.tolerance if chassis.steers else _SHORTEST):
                return track
        elif abs(turn := self._turn_to(goal, shift, mark.heading)) > self._settings.heading_tolerance:
            track.spin(turn, self._spin_speed(goal))
        else:
            track.last = mark._replace(heading=mark.heading + turn)
        track.steer(0.0)
        first = track.last._replace(limit=self._speed(goal))
        if not near and self._glides(goal) and (turn := self._turn_left(goal, first.heading)):
            turn_rate = goal.turn_rate or math.inf
            track.put(Bend(chassis, first, shift / abs(shift), abs(shift), 0.0, turn, turn_rate))
        elif near:
            track.put(Even(chassis, first, shift))
        else:
            track.begin(self._leg(goal, first, shift))
        return track

    def _join(self, track: Track, goal: Waypoint) -> bool:
        before, last = self._goal, track.last
        shift = complex(goal.x, goal.y) - last.place
        if abs(shift) < _SHORTEST or (self._glides(goal) and self._turn_left(goal, last.heading)):
            return False
        turn = self._turn_to(goal, shift, last.heading)
        if abs(shift) <= min(self._settings.tolerance, abs(turn) * self._chassis.radius):
            return False  # All but the same place, and not worth the turn.
        if self._turn_left(before, last.heading, turn):
            return False
        if before.deviation == 0 and abs(turn) > self._settings.heading_tolerance:
            return False
        first = last._replace(heading=last.heading + turn, reached=self._laid, limit=self._speed(goal))
        return track.join(self._leg(goal, first, shift))

    def _leg(self, goal: Waypoint, first: Mark, shift: complex) -> Leg:
        deviation = _MARGIN * (goal.deviation or self._settings.tolerance)
        return Leg(Even(self._chassis, first, shift), deviation, goal.turn_rate or math.inf)

    def _glides(self, goal: Waypoint) -> bool:
        """A vehicle that can move sideways need not face the way it goes."""
        return self._chassis.sidles and goal.facing is None

    def _turn_to(self, goal: Waypoint, shift: complex, heading: float) -> float:
        return 0.0 if self._glides(goal) else wrap(cmath.phase(shift) + (goal.facing or 0.0) - heading)

    def _speed(self, goal: Waypoint) -> float:
        return min(goal.velocity or math.inf, self._chassis.travel.velocity)

    def _spin_speed(self, goal: Waypoint) -> float:
        return min(self._speed(goal), (goal.turn_rate or math.inf) * self._chassis.radius)
