"""The motor as a drive's modes see it: through the position counter, the limits and the drive's settings."""

import math
from collections.abc import MutableMapping
from dataclasses import dataclass

from axisloop.tools.twins.canopen_slave.dictionary import I8, fit
from axisloop.tools.twins.cia402.behaviour import DriveBehaviour
from axisloop.tools.twins.motor import Motor

STAND_INS = {0x6084_00: 0x6083_00, 0x6085_00: 0x6084_00, 0x609A_00: 0x6083_00, 0x60C6_00: 0x6085_00}
"""The rate that serves in place of one that a drive lacks."""


def wrapped(count: int) -> int:
    return (count + 0x8000_0000 & 0xFFFF_FFFF) - 0x8000_0000


@dataclass
class HomingRules:
    methods: frozenset[int]
    count_at_home: int = 0
    returns: bool = True
    """Whether the motor comes back to the home point after it has braked."""
    may_overrun: bool = True
    """Whether it may brake right through the home switch."""
    press_ns: int = 0
    """How long the torque must stay at its limit to be a hard stop."""


class Servo:
    """Positions are the motor's revolutions, unless they are called counts."""

    def __init__(self, motor: Motor, values: MutableMapping[int, int], behaviour: DriveBehaviour) -> None:
        self.motor, self.profile, self.values, self.behaviour = motor, motor.profile, values, behaviour
        self.homed = self.held = False
        self.sync_interval_s = 0.01
        self._origin, self._origin_count = motor.position, behaviour.initial_position

        # What each drive works out from its own parameters.
        self.scale = self.velocity_scale = 1.0
        """Counts in a revolution, and the units of 60FF in 1 rev/s. Negative if reversed."""
        self.speed_unit = self.ramp_unit = self.velocity_ramp_unit = 1.0
        """The drive's units in 1 rev/s, in 1 rev/s², and in 1 rev/s² in profile velocity mode."""
        self.increments = 1.0
        """The encoder's, in a revolution."""
        self.torque_sign = 1
        self.max_speed = math.inf
        self.position_window = self.velocity_window = self.zero_speed = 0.0
        self.soft_limits: tuple[int, int] | None = None
        self.obeys_switches = True
        self.resumes_after_limit = False
        """Whether a move that a limit switch has stopped goes on when the switch is released."""
        self.homing = HomingRules(frozenset())
        self.connected = {"home", "negative_limit", "positive_limit"}
        self.forced: set[str] = set()

    def set_origin(self, position: float, count: int) -> None:
        self._origin, self._origin_count = position, count

    def count(self, position: float) -> int:
        """The counter's reading there, before it wraps."""
        return round((position - self._origin) * self.scale) + self._origin_count

    def position(self, count: int) -> float:
        return (count - self._origin_count) / self.scale + self._origin

    def encoder_count(self, position: float) -> int:
        return wrapped(round(self.count(position) * self.increments / abs(self.scale)))

    def caps(self, unit: float | None = None) -> tuple[float, float]:
        """The highest acceleration and deceleration, in rev/s²."""
        up, unit = self.values.get(0x60C5_00, 0), unit or self.ramp_unit
        return (abs(up) or math.inf) / unit, (abs(self.values.get(0x60C6_00, up)) or math.inf) / unit

    def rate(self, key: int, unit: float | None = None, braking: bool = True) -> float:
        """An acceleration in rev/s², within its cap. One of zero gets nowhere. Some files allow a sign."""
        values = self.values
        capped_by = 0x60C6_00 if braking and key != 0x6083_00 and 0x60C6_00 in values else 0x60C5_00
        while key not in values and key in STAND_INS:
            key = STAND_INS[key]
        value = abs(values.get(key, math.inf)) or (math.inf if key == 0x60C6_00 else 1e-6)
        most = abs(values.get(capped_by, 0))
        return (most if 0 < most < value else value) / (unit or self.ramp_unit)

    def speed(self, value: int) -> float:
        return min((abs(value) or 1e-6) / self.speed_unit, self.max_speed)

    def period_s(self) -> float:
        """Of the cyclic modes: 60C2, or for a drive without it the time between SYNCs."""
        values = self.values
        if 0x60C2_01 not in values:
            return self.sync_interval_s
        return abs(values[0x60C2_01]) * 10.0 ** fit(values.get(0x60C2_02, -3), I8) or 1e-3

    def switch(self, sensor: str) -> bool:
        return sensor in self.forced or (sensor in self.connected and getattr(self.motor, sensor))

    def switch_bits(self) -> int:
        """Bits 0 to 2 of 60FD. The limit switches are named by the direction of counting."""
        limits = ("negative_limit", "positive_limit")[:: 1 if self.scale > 0 else -1]
        return sum(self.switch(sensor) << bit for bit, sensor in enumerate((*limits, "home")))

    def at_limit_switch(self, direction: float) -> bool:
        return bool(direction) and self.switch("positive_limit" if direction > 0 else "negative_limit")

    def barred(self, direction: float) -> bool:
        """Whether a limit switch or a software limit forbids turning this way."""
        if self.obeys_switches and self.at_limit_switch(direction):
            return True
        if self.soft_limits is None or not self.homed or not direction:
            return False
        count = wrapped(self.count(self.profile.position))
        return count >= self.soft_limits[1] if direction * self.scale > 0 else count <= self.soft_limits[0]

    def in_position(self) -> bool:
        profile = self.profile
        return profile.done and abs(profile.position - self.motor.position) <= self.position_window
