"""The profile modes (2ELD2 manual, 6.4 to 6.6; CiA 402)."""

import math
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

from axisloop.tools.twins.cia402.servo import Servo, wrapped
from axisloop.tools.twins.device import NEVER

START, IMMEDIATELY, RELATIVE, HALT = 1 << 4, 1 << 5, 1 << 6, 1 << 8
ABNORMAL_STOP, TARGET_REACHED, LIMIT_ACTIVE, BIT_12, BIT_13 = 1 << 8, 1 << 10, 1 << 11, 1 << 12, 1 << 13


class Mode:
    """No mode: the motor is held still. The methods that act are called only while operation is enabled."""

    deceleration_key = 0x6084_00
    stale_bits = TARGET_REACHED
    counts_velocity = False
    """Whether 606B and 606C count as 60FF does."""
    starves_ns = NEVER
    """When the next target must have come."""
    shortfall = 0.0
    """How far the caps keep the demand from a cyclic target."""

    def __init__(self, servo: Servo) -> None:
        self.servo, self.motor, self.profile, self.values = servo, servo.motor, servo.profile, servo.values
        self.halted = False
        self.watching = False
        """Whether `step` is wanted after every sub-step, and not only when a sensor changes."""

    def enter(self, control: int) -> None:
        """Take over the motor, whatever it is doing."""
        self.halted = bool(control & HALT)
        self.motor.control_position()
        self.profile.stop(self.rate(self.deceleration_key))

    def leave(self) -> None:
        self.watching = False

    def command(self, control: int, rising: int) -> None:
        """The controlword or another object has been written."""

    def command_while_disabled(self, rising: int) -> None:
        pass

    def step(self) -> None:
        pass

    def received(self, keys: Collection[int]) -> None:
        """An RPDO has carried these objects."""

    def synchronised(self) -> None:
        pass

    def status(self) -> int:
        return 0

    def rate(self, key: int) -> float:
        return self.servo.rate(key)

    def stop_rate(self, option: int) -> float:
        """The ramp that an option code in 605A to 605E names."""
        return self.rate({2: 0x6085_00, 3: 0x60C6_00}.get(option, self.deceleration_key))

    def halt_rate(self) -> float:
        return self.stop_rate(2 if self.servo.held else self.values.get(0x605D_00, 1))


class SetPoint(NamedTuple):
    target: int
    speed: float
    acceleration: float
    deceleration: float


class ProfilePosition(Mode):
    def __init__(self, servo: Servo) -> None:
        super().__init__(servo)
        self._current: SetPoint | None = None
        self._buffered: SetPoint | None = None
        self._aborted = self._start_held = self._acknowledged = False
        self._edges: deque[tuple[int, bool]] = deque()

    def enter(self, control: int) -> None:
        super().enter(control)
        self._aborted, self._start_held = False, False
        self._acknowledged = self.servo.behaviour.acknowledge == "stuck"

    def leave(self) -> None:
        self._current = self._buffered = None
        self._acknowledged = self.watching = False
        self._edges.clear()

    def command(self, control: int, rising: int) -> None:
        if self.halted != bool(control & HALT):
            self.halted = not self.halted
            if self.halted:
                self.profile.stop(self.halt_rate())
                if not self.servo.behaviour.halt_resumes:
                    self._current = self._buffered = None
            elif self._current:
                self._begin(self._current)
        if rising & START:
            self._take(control)
        elif self._start_held and not control & START:
            self._start_held = False
            if not self._buffered:
                self._acknowledge(False)

    def step(self) -> None:
        servo, profile, current = self.servo, self.profile, self._current
        wanted = current and not self.halted and (self._aborted or not profile.done)
        ahead = servo.position(current.target) - profile.position if current and wanted else 0
        if servo.obeys_switches and (servo.at_limit_switch(profile.velocity) or servo.at_limit_switch(ahead)):
            self._abort()
        elif current and wanted and self._aborted:
            self._begin(current)
        if self._buffered and self.profile.done and not self.halted:
            following, self._buffered = self._buffered, None
            self._begin(following)
            if not self._start_held:
                self._acknowledge(False)
        self.watching = self._buffered is not None or (self._aborted and not profile.done)

    def status(self) -> int:
        edges = self._edges
        while edges and edges[0][0] <= self.motor.time_ns:
            self._acknowledged = edges.popleft()[1]
        reached = self.servo.in_position()
        return reached * TARGET_REACHED | self._acknowledged * BIT_12 | self._aborted * ABNORMAL_STOP

    def _take(self, control: int) -> None:
        self._start_held = True
        under_way = self._current is not None and (self.halted or not self.profile.done)
        waits = under_way and not control & IMMEDIATELY
        if waits and self._buffered:
            return  # the buffer holds one set-point; another is lost
        servo = self.servo
        speed = servo.speed(self.values.get(0x6081_00, 0))
        point = SetPoint(self._target(control), speed, servo.rate(0x6083_00), servo.rate(0x6084_00))
        self._acknowledge(True)
        self._buffered, self.watching = point if waits else None, waits
        if not waits:
            self._begin(point)

    def _target(self, control: int) -> int:
        servo, value = self.servo, self.values[0x607A_00]
        demand = servo.count(self.profile.position)
        if control & RELATIVE:
            last = self._buffered or self._current
            bases = {"target": last.target if last else demand, "actual": servo.count(self.motor.position)}
            target = bases.get(servo.behaviour.relative_to, demand) + value
        else:
            distance = value - wrapped(demand)
            target = demand + (wrapped(distance) if servo.behaviour.wrap == "short" else distance)
        if servo.soft_limits and servo.homed:
            turns = demand - wrapped(demand)
            target = min(max(target, servo.soft_limits[0] + turns), servo.soft_limits[1] + turns)
        return target

    def _begin(self, point: SetPoint) -> None:
        self._current, self._aborted = point, False
        target = self.servo.position(point.target)
        if self.servo.obeys_switches and self.servo.at_limit_switch(target - self.profile.position):
            self._abort()
        elif not self.halted:
            self.profile.move_to(target, point.speed, point.acceleration, point.deceleration)

    def _abort(self) -> None:
        if self._buffered and not self._start_held:
            self._acknowledge(False)
        self._buffered, self._aborted = None, True
        if not self.servo.resumes_after_limit:
            self._current = None
        self.profile.stop(self.rate(0x6085_00))

    def _acknowledge(self, level: bool) -> None:
        behaviour = self.servo.behaviour
        if behaviour.acknowledge != "never":
            self._edges.append((self.motor.time_ns + round(behaviour.acknowledge_delay_ms * 1e6), level))


class ProfileVelocity(Mode):
    counts_velocity = True

    def enter(self, control: int) -> None:
        self.motor.control_velocity()
        self.command(control, 0)

    def command(self, control: int, rising: int) -> None:
        self.halted = bool(control & HALT)
        self.watching = self.servo.soft_limits is not None and self.servo.homed
        self.step()

    def step(self) -> None:
        servo, profile = self.servo, self.profile
        if servo.barred(profile.velocity):
            profile.stop(self.rate(0x6085_00))
            self.watching = True  # so as to set off the other way once it has stopped
        elif self.halted:
            profile.stop(self.halt_rate())
        else:
            target = self.target()
            target = 0.0 if servo.barred(target) else min(max(target, -servo.max_speed), servo.max_speed)
            profile.ramp_to(target, self.rate(0x6083_00), self.rate(0x6084_00))

    def target(self) -> float:
        return self.values[0x60FF_00] / self.servo.velocity_scale

    def status(self) -> int:
        servo, velocity = self.servo, self.motor.velocity
        reached = self.profile.done and abs(velocity - self.profile.velocity) <= servo.velocity_window
        return reached * TARGET_REACHED | (abs(velocity) < servo.zero_speed) * BIT_12

    def rate(self, key: int) -> float:
        return self.servo.rate(key, self.servo.velocity_ramp_unit)


class ProfileTorque(Mode):
    _target = 0.0

    def enter(self, control: int) -> None:
        self.command(control, 0)

    def command(self, control: int, rising: int) -> None:
        self.halted = bool(control & HALT)
        self.step()

    def step(self) -> None:
        servo = self.servo
        self._target = self.values[0x6071_00] / 10 * servo.torque_sign
        if self.halted or (servo.obeys_switches and servo.at_limit_switch(self._target)):
            self.motor.control_velocity()
            self.profile.stop(self.halt_rate() if self.halted else self.rate(0x6085_00))
        else:
            slope = self.values.get(0x6087_00, math.inf) / 10
            self.motor.control_torque(self._target, servo.max_speed, slope, servo.caps())

    def status(self) -> int:
        if self.halted:
            return TARGET_REACHED * (self.profile.done and abs(self.motor.velocity) < self.servo.zero_speed)
        return TARGET_REACHED * (self.motor.mode == "torque" and self.motor.torque_demand == self._target)
