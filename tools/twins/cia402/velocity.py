"""Velocity mode (2), as frequency inverters have it: a ramp function generator, in rpm."""

import math

from axisloop.tools.twins.cia402.modes import LIMIT_ACTIVE, TARGET_REACHED, ProfileVelocity
from axisloop.tools.twins.cia402.servo import Servo
from axisloop.tools.twins.cia402.units import ratio

ENABLE_RAMP, UNLOCK_RAMP, USE_REFERENCE = 1 << 4, 1 << 5, 1 << 6
RAMPS = {0x6083_00: 0x6048_00, 0x6084_00: 0x6049_00, 0x6085_00: 0x604A_00}
"""What this mode has in place of the profile modes' rates."""


def vl_scale(servo: Servo) -> float:
    """The mode's units in one turn a second. The dimension factor turns them into rpm."""
    return math.copysign(60, servo.velocity_scale) / ratio(servo.values, 0x604C_00)


class Velocity(ProfileVelocity):
    _control = 0
    _limited = False

    def command(self, control: int, rising: int) -> None:
        self._control = control
        super().command(control, rising)

    def step(self) -> None:
        if not self._control & ENABLE_RAMP:
            self.profile.stop(self.rate(0x6085_00))
        else:
            super().step()

    def target(self) -> float:
        if not self._control & UNLOCK_RAMP:
            return self.profile.velocity
        values = self.values
        wanted = values[0x6042_00] * ratio(values, 0x604B_00) if self._control & USE_REFERENCE else 0
        amount = wanted and min(max(abs(wanted), values.get(0x6046_01, 0)), values.get(0x6046_02, math.inf))
        self._limited = amount != abs(wanted)
        return math.copysign(amount, wanted) / vl_scale(self.servo)

    def status(self) -> int:
        return super().status() & TARGET_REACHED | self._limited * LIMIT_ACTIVE

    def rate(self, key: int) -> float:
        values, ramp = self.values, RAMPS.get(key, 0x604A_00)
        ramp = next((each for each in (ramp, 0x6049_00, 0x6048_00) if each | 1 in values), 0)
        if not ramp:
            return super().rate(key)
        seconds = values.get(ramp | 2, 1)
        rate = abs((values[ramp | 1] or 1e-6) / seconds / vl_scale(self.servo)) if seconds else math.inf
        return min(rate, self.servo.caps()[key != 0x6083_00])
