"""What a vehicle can be doing. A motion starts and ends at rest, and gives the joints' rates scan by scan."""

import math
from collections.abc import Callable
from typing import NamedTuple

from axisloop.axes.trajectory.profile import Profile
from axisloop.axes.vehicles.chassis import VELOCITY, Chassis, Rates
from axisloop.axes.vehicles.curves import Mark
from axisloop.axes.vehicles.smoother import Smoother
from axisloop.axes.vehicles.track import Track

_ALIGNED = 0.01
"""Radians by which the steering may be off when the wheel sets off."""


class Situation(NamedTuple):
    seconds: float
    """Since the last step."""
    mark: Mark
    """Where the vehicle is once its joints are on their setpoints."""
    cap: float


class Motion:
    halted = False
    """Once set, it brakes on its curve at the chassis's limits, whatever its own rates, and is finished."""
    aim: Mark | None = None
    """Where the vehicle should be, if not just where its setpoints lead."""
    failure = ""

    @property
    def finished(self) -> bool:
        raise NotImplementedError

    def step(self, now: Situation) -> Rates:
        raise NotImplementedError


class Trip(Motion):
    """A relative move. It counts by the wheels alone, so a new pose does not change it."""

    def __init__(self, chassis: Chassis, lay: Callable[[Track], None]) -> None:
        self._chassis, self._lay = chassis, lay
        self._track: Track | None = None

    @property
    def finished(self) -> bool:
        track = self._track
        return self.halted if track is None else track.finished or (self.halted and track.at_rest)

    def step(self, now: Situation) -> Rates:
        if self._track is None:
            self._track = Track(self._chassis, Mark(0.0, 0.0, 0.0, now.mark.steering))
            self._lay(self._track)
        if self.halted:
            self._track.stop()
        return self._track.advance(now.seconds, now.cap)


class Cruise(Motion):
    """At the velocity and turn rate last asked for, both scaled alike to fit the limits and the cap."""

    def __init__(self, chassis: Chassis, cycle: float) -> None:
        self._chassis, self._smoother = chassis, Smoother(chassis, cycle)
        self._velocity, self._turn_rate = 0j, 0.0
        self._steering = Profile((0.0, 0.0, 0.0), (), 0.0)
        self._angle: float | None = None
        self._time = 0.0
        self._fresh = False

    def ask(self, velocity: complex, turn_rate: float) -> None:
        self._velocity, self._turn_rate, self._fresh = velocity, turn_rate, True

    @property
    def steady(self) -> bool:
        return not self._fresh and self._smoother.steady and self._time >= self._steering.duration

    @property
    def _going(self) -> bool:
        return not self.halted and bool(self._velocity or self._turn_rate)

    @property
    def finished(self) -> bool:
        return not self._going and self._smoother.at_rest and self._time >= self._steering.duration

    def step(self, now: Situation) -> Rates:
        chassis, steering, self._fresh = self._chassis, now.mark.steering, False
        target = chassis.rates(self._velocity, self._turn_rate) if self._going else chassis.still
        if chassis.steers:
            target = self._steer(target[0], steering), 0.0
        if (speed := chassis.speed(target, steering)) > now.cap:
            target = [rate * now.cap / speed for rate in target]
        rates = self._smoother.step(target, steering)
        self._time += now.seconds
        return (rates[0], self._steering.at(self._time)[1]) if chassis.steers else rates

    def _steer(self, speed: float, steering: float) -> float:
        """Head the steering for its angle, and return the speed that suits the wheel meanwhile."""
        chassis, limits = self._chassis, self._chassis.joints[1]
        angle = chassis.steering(self._velocity.real, self._turn_rate) if speed else None
        if angle is not None and not self._velocity and steering < 0:
            angle, speed = -angle, -speed  # On the spot, either side will do.
        if angle != self._angle:
            state = steering, *self._steering.at(self._time)[1:]
            self._angle, self._time = angle, 0.0
            if angle is None:
                self._steering = Profile.to_velocity(state, 0.0, limits)
            else:
                self._steering = Profile.to_position(state, angle, limits)
        if angle is None or (self._smoother.at_rest and abs(angle - steering) > _ALIGNED):
            return 0.0
        speed /= max(chassis.load((speed, 0.0), angle, VELOCITY), 1)
        return speed if self._time >= self._steering.duration else speed * max(math.cos(angle - steering), 0)
