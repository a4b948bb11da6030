"""Brings a vehicle back onto its track, after a new pose from outside for example.

The track leaves a share of every limit unused, and the correction keeps inside that share.
"""

import cmath
import math

from axisloop.axes.vehicles.chassis import Chassis, Rates, wrap
from axisloop.axes.vehicles.curves import Mark
from axisloop.axes.vehicles.smoother import Smoother

OF_VELOCITY, OF_ACCELERATION = 0.05, 0.1
_GAIN, _USUAL_LAG = 2.0, 0.1
"""In 1/s, with the smoother's usual lag. A loop around this one has a third of it; one inside, twice it."""
_MOST_ANGLE = 0.15
"""Between the vehicle and the track, and between the steering and its plan."""
_CREEP = 0.03
"""The speed under which steering no longer helps."""
_NOTHING = 0.0005


class Guide:
    def __init__(self, chassis: Chassis, cycle: float) -> None:
        self._chassis = chassis
        self.smoother = Smoother(chassis, cycle, OF_VELOCITY, OF_ACCELERATION)
        self._quick = _GAIN * min(_USUAL_LAG / self.smoother.lag, 1)
        self._gain = self._quick / (1 + chassis.steers)
        self._acceleration = OF_ACCELERATION * chassis.travel.acceleration / 2
        self.content = True
        """Nothing more can be gained where it stands."""
        self.gap = self.turn = 0.0
        """The distance and the angle that it could make good without driving on."""

    def step(self, aim: Mark, planned: Rates, mark: Mark, limit: float) -> Rates:
        """What to add to the `planned` rates. It keeps the speed within `limit`, and 0 switches it off."""
        chassis = self._chassis
        target = self._correction(aim, planned, mark, limit) if limit else chassis.still
        self.content = not any(planned) and max(map(abs, target)) < _NOTHING
        return self.smoother.step(chassis.still if self.content else target, mark.steering)

    def _correction(self, aim: Mark, planned: Rates, mark: Mark, limit: float) -> Rates:
        chassis, gain = self._chassis, self._gain
        velocity, _ = chassis.twist(planned, aim.steering)
        gap, turn = (aim.place - mark.place) * cmath.rect(1, -aim.heading), wrap(aim.heading - mark.heading)
        if not chassis.sidles:
            speed = velocity.real
            turn += _clamp(
                gain / 3 * gap.imag * speed / (speed**2 + 0.1 * abs(speed) + _CREEP**2), _MOST_ANGLE
            )
            gap = complex(gap.real)
        self.gap, self.turn = abs(gap), 0.0 if chassis.steers else abs(turn)
        shift = gap and gap / abs(gap) * _close(abs(gap), gain, self._acceleration)
        if (total := abs(velocity + shift)) > (most := max(limit, abs(velocity))):
            shift = (velocity + shift) * most / total - velocity
        turning = min(self._acceleration / chassis.radius, OF_ACCELERATION * chassis.turning.acceleration)
        turn_rate = _close(turn, gain, turning)
        if not chassis.steers:
            return chassis.rates(shift, turn_rate)
        wheel = complex(shift.real, turn_rate * chassis.radius) * cmath.rect(1, -aim.steering)
        offset = _clamp(wheel.imag * planned[0] / (planned[0] ** 2 + _CREEP**2), _MOST_ANGLE)
        angle = _clamp(aim.steering + offset, math.pi / 2)
        steering = OF_ACCELERATION * chassis.joints[1].acceleration
        return wheel.real, _close(angle - mark.steering, 2 * self._quick, steering)


def _close(gap: float, gain: float, acceleration: float) -> float:
    """The rate at which to close a gap. A wide one is closed no faster than can be braked."""
    return math.copysign(min(gain * abs(gap), math.sqrt(acceleration * abs(gap))), gap)


def _clamp(value: float, most: float) -> float:
    return min(max(value, -most), most)
