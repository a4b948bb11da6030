"""Kinematics: how the joints' rates and the body's motion give each other, and the limits of both."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

from axisloop.axes.trajectory.geometry import Derivatives
from axisloop.axes.trajectory.profile import Limits

Rates = Sequence[float]
"""A value for each joint: the wheels, and then the steering if there is any."""

VELOCITY, ACCELERATION = 0, 1
_STEEPEST = 0.65
"""The most that the second derivative of atan reaches."""


class Swing(NamedTuple):
    """The largest magnitudes of an angle's derivatives by distance."""

    first: float = 0.0
    second: float = 0.0
    third: float = 0.0
    fourth: float = 0.0


def wrap(angle: float) -> float:
    return math.remainder(angle, math.tau)


def arc(place: complex, heading: float, shift: complex, turn: float) -> tuple[complex, float]:
    """The pose after an even motion, which is an exact arc. `shift` is in the vehicle's frame."""
    half = turn / 2
    return place + shift * cmath.rect(math.sin(half) / half if half else 1.0, heading + half), heading + turn


class Chassis:
    sidles = steers = False
    radius: float
    """From the vehicle's origin to its wheels: what makes a speed of a turn rate."""

    def __init__(self, joints: Sequence[Limits], travel: Limits, turning: Limits) -> None:
        """What is infinite in the body's limits is left to the wheels."""
        self._travel, self.turning = travel, turning
        self.still: Rates = (0.0,) * len(joints)
        self.limit(joints)

    def limit(self, joints: Sequence[Limits]) -> None:
        wheels = Limits(*map(min, zip(*joints[: len(joints) - self.steers], strict=True)))
        self.joints, self.travel = joints, self._travel.within(wheels)

    def twist(self, rates: Rates, steering: float) -> tuple[complex, float]:
        """The body's velocity and turn rate. Given the joints' steps, it gives the body's."""
        raise NotImplementedError

    def rates(self, velocity: complex, turn_rate: float, turn_change: float = 0.0) -> Rates:
        """The other way round. `turn_change` is the derivative of `turn_rate`, at a steady speed."""
        raise NotImplementedError

    def steering(self, velocity: float, turn_rate: float) -> float:
        return 0.0

    def bounds(self, course: complex, drift: Swing, turn: Swing) -> Derivatives:
        """Bounds on each joint's derivatives by distance, along a curve.

        It starts with `course` as the direction of travel in the vehicle's frame. That changes by `drift`,
        and the heading by `turn`.
        """
        raise NotImplementedError

    def load(self, rates: Rates, steering: float, order: int) -> float:
        """The largest share of any limit that these velocities, or accelerations, take."""
        velocity, turn_rate = self.twist(rates, steering)
        return max(
            abs(velocity) / self.travel[order],
            abs(turn_rate) / self.turning[order],
            *(abs(rate) / limits[order] for rate, limits in zip(rates, self.joints, strict=True)),
        )

    def speed(self, rates: Rates, steering: float) -> float:
        return self.fastest(*self.twist(rates, steering))

    def fastest(self, velocity: complex, turn_rate: float) -> float:
        """What a speed limit applies to: the outer wheel's speed over the ground."""
        along, around = abs(velocity), abs(turn_rate) * self.radius
        return math.hypot(along, around) if self.steers else along + around


class FixedWheels(Chassis):
    """A wheel's rate is the body's velocity along its `grip`, plus its `lever` times the turn rate."""

    def __init__(
        self,
        wheels: Sequence[tuple[complex, float]],
        joints: Sequence[Limits],
        travel: Limits,
        turning: Limits,
    ) -> None:
        super().__init__(joints, travel, turning)
        self._wheels = wheels
        self.radius = max(abs(lever) for _, lever in wheels)
        self.sidles = any(grip.imag for grip, _ in wheels)
        # The layouts are symmetric, so the least-squares inverse is a mean.
        count = len(wheels)
        self._shares = [(grip / count, 1 / (lever * count)) for grip, lever in wheels]

    def twist(self, rates: Rates, steering: float) -> tuple[complex, float]:
        velocity, turn_rate = 0j, 0.0
        for rate, (moves, turns) in zip(rates, self._shares, strict=True):
            velocity += rate * moves
            turn_rate += rate * turns
        return velocity, turn_rate

    def rates(self, velocity: complex, turn_rate: float, turn_change: float = 0.0) -> Rates:
        return [(velocity * grip.conjugate()).real + lever * turn_rate for grip, lever in self._wheels]

    def bounds(self, course: complex, drift: Swing, turn: Swing) -> Derivatives:
        return [
            (
                abs(grip if drift.first else (course * grip.conjugate()).real) + abs(lever) * turn.first,
                abs(grip) * drift.first + abs(lever) * turn.second,
                abs(grip) * (drift.first**2 + drift.second) + abs(lever) * turn.third,
            )
            for grip, lever in self._wheels
        ]


class SteeredWheel(Chassis):
    """One wheel drives and steers, `wheelbase` ahead of the middle of a fixed axle, which is the origin."""

    steers = True

    def __init__(self, wheelbase: float, joints: Sequence[Limits], travel: Limits, turning: Limits) -> None:
        super().__init__(joints, travel, turning)
        self.radius = wheelbase

    def twist(self, rates: Rates, steering: float) -> tuple[complex, float]:
        return complex(rates[0] * math.cos(steering)), rates[0] * math.sin(steering) / self.radius

    def rates(self, velocity: complex, turn_rate: float, turn_change: float = 0.0) -> Rates:
        along, across = velocity.real, turn_rate * self.radius
        speed = math.hypot(along, across)
        steering_rate = along * turn_change * self.radius / speed**2 if turn_change else 0.0
        return math.copysign(speed, along or across), steering_rate

    def steering(self, velocity: float, turn_rate: float) -> float:
        return math.atan(turn_rate * self.radius / velocity) if velocity else math.pi / 2

    def bounds(self, course: complex, drift: Swing, turn: Swing) -> Derivatives:
        # With z for the wheelbase times the curvature, the wheel rolls by hypot(1, z) and steers to atan(z).
        z, dz, ddz, dddz = (self.radius * bound for bound in turn)
        return [
            (math.hypot(1, z), dz, ddz + dz**2),
            (dz, ddz + _STEEPEST * dz**2, dddz + 3 * _STEEPEST * dz * ddz + 2 * dz**3),
        ]
