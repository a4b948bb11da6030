"""The modes that take a new target at each SYNC: interpolated position, and the cyclic synchronous ones."""

import math
from collections.abc import Collection

from axisloop.tools.twins.cia402.modes import BIT_12, HALT, START, TARGET_REACHED, Mode
from axisloop.tools.twins.cia402.servo import wrapped
from axisloop.tools.twins.device import NEVER

GRACE_PERIODS = 2.5
"""One lost RPDO makes a gap of two periods."""


class Cyclic(Mode):
    target_key: int
    _following = False

    def enter(self, control: int) -> None:
        self.received((self.target_key,))
        self._following = self._follows(control)
        self._take_over()
        if not self._following:
            self._stop(self.halt_rate())

    def leave(self) -> None:
        self._following, self.starves_ns = False, NEVER

    def command(self, control: int, rising: int) -> None:
        before, self._following = self._following, self._follows(control)
        if before and not self._following:
            self._stop(self.halt_rate())
        elif self._following and not before:
            self._take_over()

    def received(self, keys: Collection[int]) -> None:
        if self.servo.behaviour.cyclic_needs_rpdo and self.target_key in keys:
            self.starves_ns = self.motor.time_ns + round(GRACE_PERIODS * self.servo.period_s() * 1e9)

    def synchronised(self) -> None:
        if self._following:
            self._follow()

    def status(self) -> int:
        return BIT_12 * self._following

    def _follows(self, control: int) -> bool:
        return self.servo.behaviour.cyclic_ignores_halt or not control & HALT

    def _take_over(self) -> None:
        """Until the first SYNC."""
        self.motor.control_velocity()
        self.profile.reset(self.profile.position, self.profile.velocity)

    def _stop(self, rate: float) -> None:
        self.motor.control_velocity()
        self.profile.stop(rate)

    def _follow(self) -> None:
        raise NotImplementedError


class CyclicPosition(Cyclic):
    """Goes to its target in one period of 60C2, from the first SYNC on: a stale target makes it jump.

    Where a cap forbids that, the demand falls behind and catches up as fast as the caps allow.
    """

    target_key = 0x607A_00
    _target = _velocity = 0.0
    _arrival_ns = 0

    def leave(self) -> None:
        if self._following:
            self._keep_moving()
        super().leave()

    def _take_over(self) -> None:
        self.motor.control_position()
        self._target, self._velocity = self.profile.position, self.profile.velocity
        self.profile.stop(self.rate(self.deceleration_key))

    def _stop(self, rate: float) -> None:
        self._keep_moving()
        self.shortfall = 0.0
        self.profile.stop(rate)

    def _keep_moving(self) -> None:
        """The demand rests for an instant at each target. A stop begins from the speed between them."""
        if self.motor.mode == "position" and self.motor.time_ns < self._arrival_ns:
            self.profile.reset(self.profile.position, self._velocity)
        self._arrival_ns = 0

    def _count(self) -> int:
        return self.values[0x607A_00] + self.values.get(0x60B0_00, 0)

    def _follow(self) -> None:
        servo, profile = self.servo, self.profile
        here, period_s = profile.position, servo.period_s()
        demand = servo.count(here)
        behind, self._target = self._target - here, servo.position(demand + wrapped(self._count() - demand))
        distance = self._target - here
        if servo.barred(distance):
            self._velocity = self.shortfall = 0.0
            profile.reset(here)
            return
        up, down = servo.caps()
        wanted = velocity = distance / period_s
        if abs(behind) > down * period_s**2:  # no faster than it can brake again
            velocity += math.copysign(math.sqrt(down * abs(behind)), behind) - behind / period_s
        before = self._velocity
        change = (up if (velocity - before) * before >= 0 else down) * period_s
        velocity = min(max(velocity, before - change), before + change)
        self._velocity = velocity = min(max(velocity, -servo.max_speed), servo.max_speed)
        end = self._target if velocity == wanted else here + velocity * period_s
        self.shortfall = self._target - end
        self._arrival_ns = self.motor.time_ns + round(1.5e9 * period_s)
        if velocity:
            profile.move_to(end, abs(velocity), math.inf, math.inf)
        else:
            profile.reset(here)


class InterpolatedPosition(CyclicPosition):
    """Linear, with a buffer of one record. Controlword bit 4 turns it on."""

    target_key = 0x60C1_01

    def status(self) -> int:
        return super().status() | TARGET_REACHED * self.servo.in_position()

    def _follows(self, control: int) -> bool:
        return control & (START | HALT) == START

    def _count(self) -> int:
        return self.values[0x60C1_01]


class CyclicVelocity(Cyclic):
    target_key = 0x60FF_00
    counts_velocity = True

    def step(self) -> None:
        if self.servo.barred(self.profile.velocity):
            self._stop(self.rate(0x6085_00))

    def _follow(self) -> None:
        servo, values = self.servo, self.values
        target = (values[0x60FF_00] + values.get(0x60B1_00, 0)) / servo.velocity_scale
        if servo.barred(target) or servo.barred(self.profile.velocity):
            self._stop(self.rate(0x6085_00))
        else:
            self.profile.ramp_to(min(max(target, -servo.max_speed), servo.max_speed), *servo.caps())


class CyclicTorque(Cyclic):
    target_key = 0x6071_00

    def _follow(self) -> None:
        servo = self.servo
        target = (self.values[0x6071_00] + self.values.get(0x60B2_00, 0)) / 10 * servo.torque_sign
        if servo.obeys_switches and servo.at_limit_switch(target):
            self._stop(self.rate(0x6085_00))
        else:
            self.motor.control_torque(target, servo.max_speed, ramps=servo.caps())
