"""Homing mode (2ELD2 manual, 6.7; the directions of methods 2, 4 and 6 are CiA 402's).

A method is a list of legs. Each runs one way until a sensor's edge is passed in that same way, so
what the motor passes while it is still braking from the last leg does not count.
"""

from typing import NamedTuple

from axisloop.tools.twins.cia402.modes import ABNORMAL_STOP, BIT_12, BIT_13, HALT, START, TARGET_REACHED, Mode
from axisloop.tools.twins.cia402.servo import Servo
from axisloop.tools.twins.motor import Edge

HERE = 35, 37
STANDARD_METHODS = frozenset({*range(1, 15), *range(17, 31), 33, 34, *HERE})
HARD_STOP_METHODS = frozenset(range(-6, 0))
FAST, SLOW = 0x6099_01, 0x6099_02
ON, OFF = True, False
AHEAD, BACK = 1, -1


class Leg(NamedTuple):
    direction: int
    speed_key: int
    sensor: str
    active: bool = True


Route = list[tuple[int, int, bool]]
LEAVE_NEAR_EDGE: Route = [(BACK, SLOW, OFF)]
ROUTES: dict[int, tuple[Route, Route, Route]] = {
    # Method: from off the switch, from on it, and from the limit switch ahead.
    3: ([(AHEAD, FAST, ON), *LEAVE_NEAR_EDGE], LEAVE_NEAR_EDGE, []),
    4: ([(AHEAD, SLOW, ON)], [(BACK, FAST, OFF), (AHEAD, SLOW, ON)], []),
    7: ([(AHEAD, FAST, ON), *LEAVE_NEAR_EDGE], LEAVE_NEAR_EDGE, LEAVE_NEAR_EDGE),
    8: ([(AHEAD, SLOW, ON)], [(BACK, SLOW, OFF), (AHEAD, SLOW, ON)], [(BACK, FAST, OFF), (AHEAD, SLOW, ON)]),
    9: ([(AHEAD, FAST, OFF), (BACK, SLOW, ON)], [(AHEAD, FAST, OFF), (BACK, SLOW, ON)], [(BACK, SLOW, ON)]),
    10: ([(AHEAD, SLOW, OFF)], [(AHEAD, SLOW, OFF)], [(BACK, FAST, ON), (AHEAD, SLOW, OFF)]),
}
MIRRORS = {1: 3, 5: 3, 6: 4, 11: 7, 12: 8, 13: 9, 14: 10}
"""The methods that set out in the negative direction, and the route that each mirrors."""


class Homing(Mode):
    deceleration_key = 0x609A_00
    stale_bits = TARGET_REACHED | BIT_12

    def __init__(self, servo: Servo) -> None:
        super().__init__(servo)
        self._legs: list[Leg] = []
        self._from_limit: list[Leg] = []
        self._failed = self._heeds_limits = False
        self._free_ns = 0

    def leave(self) -> None:
        self._legs, self.watching = [], False

    def command(self, control: int, rising: int) -> None:
        if self._legs and (control & HALT or not control & START):
            self.leave()
            self.profile.stop(self.halt_rate())
        elif rising & START and not control & HALT:
            self._start(self.values[0x6098_00])

    def command_while_disabled(self, rising: int) -> None:
        if rising & START and self.values[0x6098_00] in HERE:
            self._start(self.values[0x6098_00])

    def status(self) -> int:
        stopped = not self._legs and (self.motor.mode == "off" or self.servo.in_position())
        return stopped * TARGET_REACHED | self.servo.homed * BIT_12 | self._failed * (BIT_13 | ABNORMAL_STOP)

    def step(self) -> None:
        motor, servo = self.motor, self.servo
        for edge in motor.edges:
            if edge.sensor == "index" or edge.sensor in servo.connected:
                self.passed(edge)
        if not self._legs:
            return
        leg = self._legs[0]
        if leg.sensor == "torque":
            if not motor.limited:
                self._free_ns = motor.time_ns
            if leg.active and motor.limited and motor.time_ns - self._free_ns >= servo.homing.press_ns:
                motor.control_velocity()  # drops the following error that pressing has built up
                motor.control_position()
                self._next(motor.position)
            elif not leg.active and not motor.limited and not motor.blocked:
                self._next(motor.position)
        elif self._heeds_limits and servo.at_limit_switch(leg.direction):
            if self._from_limit:
                self._legs, self._from_limit = self._from_limit, []
                self._set_off()
            else:
                self._fail()

    def passed(self, edge: Edge) -> None:
        if not self._legs or edge.sensor != self._legs[0].sensor:
            return
        leg = self._legs[0]
        if edge.active != leg.active:
            return
        if edge.direction == leg.direction:
            self._next(edge.position)
        elif edge.sensor == "home" and not edge.active and not self.servo.homing.may_overrun:
            self._fail()

    def _start(self, method: int) -> None:
        servo = self.servo
        servo.homed = self._failed = False
        self._from_limit, self._heeds_limits = [], method > 0
        if method not in servo.homing.methods:
            self._fail()
        elif method in HERE:
            self._arrive(self.motor.position)
        else:
            self._legs, self.watching = self._plan(method, 1 if servo.scale > 0 else -1), True
            self._set_off()

    def _plan(self, method: int, positive: int) -> list[Leg]:
        if method in (33, 34):
            return [Leg(positive if method == 34 else -positive, SLOW, "index")]
        if method < 0:
            ahead = positive if method % 2 else -positive
            legs = [Leg(ahead, SLOW, "torque"), Leg(-ahead, SLOW, "torque", OFF), Leg(-ahead, SLOW, "index")]
            return legs[: (method + 8) // 2]
        base = method % 16
        ahead = -positive if base in MIRRORS else positive
        sensor = "home" if base > 2 else "positive_limit" if ahead > 0 else "negative_limit"

        def laid_out(route: Route) -> list[Leg]:
            legs = [Leg(way * ahead, speed, sensor, active) for way, speed, active in route]
            return [*legs, Leg(legs[-1].direction, SLOW, "index")] if legs and method < 16 else legs

        off, on, self._from_limit = map(laid_out, ROUTES[MIRRORS.get(base, max(base, 3))])
        return on if self.servo.switch(sensor) else off

    def _set_off(self) -> None:
        leg, servo = self._legs[0], self.servo
        self._free_ns = self.motor.time_ns
        velocity = leg.direction * servo.speed(self.values.get(leg.speed_key, 0))
        self.profile.ramp_to(velocity, servo.rate(0x609A_00, braking=False), servo.rate(0x609A_00))

    def _next(self, position: float) -> None:
        self._legs, self._from_limit = self._legs[1:], []
        if self._legs:
            self._set_off()
        else:
            self._arrive(position)

    def _arrive(self, position: float) -> None:
        servo, rate = self.servo, self.rate(0x609A_00)
        self.leave()
        servo.set_origin(position, servo.homing.count_at_home)
        servo.homed = True
        if servo.homing.returns and self.profile.velocity:
            self.profile.move_to(
                position, abs(self.profile.velocity), servo.rate(0x609A_00, braking=False), rate
            )
        else:
            self.profile.stop(rate)

    def _fail(self) -> None:
        self.leave()
        self._failed = True
        self.profile.stop(self.rate(0x6085_00))
