"""The part of the CSD5's firmware that every operating mode shares: the shaft, the counter and timers.

Positions and speeds here are revolutions in the drive's forward direction, which Ft-0.02 can reverse.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Generator

from axisloop.tools.twins.csd5 import codes
from axisloop.tools.twins.csd5.behaviour import Behaviour
from axisloop.tools.twins.motor import Motor

Task = Generator[None, None, None]
"""A sequence, which is resumed after each sub-step of the motor and at each timer."""


class Trip(Exception):
    """Raised by a sequence to put the drive in alarm."""

    def __init__(self, fault: int) -> None:
        super().__init__(f"fault {fault:#04x}")
        self.fault = fault


def wrap(counts: int) -> int:
    return (counts + 2**31) % 2**32 - 2**31


class Servo:
    def __init__(
        self, motor: Motor, counts_per_rev: int, behaviour: Behaviour, settings: dict[str, int]
    ) -> None:
        self.motor = motor
        self.counts_per_rev = counts_per_rev
        self.behaviour = behaviour
        self.settings = settings
        """The parameters in force."""
        self.inputs = 0
        self.homed = False
        self.forward = 1
        self.timers: list[tuple[int, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self._origin = 0.0

    def after(self, delay_ns: int, action: Callable[[], object]) -> None:
        heapq.heappush(self.timers, (self.motor.time_ns + max(delay_ns, 1), next(self._order), action))

    def deadline(self, delay_ns: int) -> int:
        """A time at which the running sequence is resumed, even if the motor rests."""
        self.after(delay_ns, lambda: None)
        return self.motor.time_ns + delay_ns

    def sleep(self, delay_ns: int) -> Task:
        end_ns = self.deadline(delay_ns)
        while self.motor.time_ns < end_ns:
            yield

    @property
    def position(self) -> float:
        return self.forward * self.motor.position

    @property
    def demand(self) -> float:
        return self.forward * self.motor.profile.position

    @property
    def heading(self) -> int:
        """The direction of the demand: 1, -1 or 0."""
        velocity = self.forward * self.motor.profile.velocity
        return (velocity > 0) - (velocity < 0)

    def counts(self, position: float) -> int:
        return wrap(round((position - self._origin) * self.counts_per_rev))

    def set_counter(self, position: float, counts: int) -> None:
        self._origin = position - counts / self.counts_per_rev

    def set_polarity(self, forward: int) -> None:
        if forward != self.forward:
            counts = self.counts(self.position)
            self.forward = forward
            self.set_counter(self.position, counts)

    def rate(self, name: str) -> float:
        """An acceleration parameter, in rev/s²."""
        misprinted = self.behaviour.misprinted_rates and name in ("IN00.01", "IN01.04")
        return self.settings[name] * (100 if misprinted or self.behaviour.all_rates_as_misprinted else 0.01)

    def move_to(self, target: float, speed: float, acceleration: float, deceleration: float) -> None:
        self.motor.profile.move_to(self.forward * target, speed, acceleration, deceleration)

    def ramp_to(self, velocity: float, acceleration: float, deceleration: float) -> None:
        self.motor.profile.ramp_to(self.forward * velocity, acceleration, deceleration)

    def stop(self, deceleration: float) -> Task:
        self.motor.profile.stop(deceleration)
        while not self.motor.profile.done:
            yield

    def at_limit_switch(self, direction: float) -> bool:
        """/P-OT and /N-OT are on while travel is allowed."""
        return bool(direction) and not self.inputs & (codes.P_OT if direction > 0 else codes.N_OT)

    def overtravel(self, direction: float) -> bool:
        if self.at_limit_switch(direction):
            return True
        if not (direction and self.settings["IN00.04"] and self.homed):
            return False
        counts = self.counts(self.position)
        return counts > self.settings["IN00.05"] if direction > 0 else counts < self.settings["IN00.06"]

    def stop_for_overtravel(self, distance_counts: int) -> Task:
        """Within the given distance or, if that is 0, as hard as the current of Ft-4.05 can."""
        motor = self.motor
        if distance_counts:
            deceleration = motor.profile.velocity**2 * self.counts_per_rev / (2 * distance_counts)
        else:
            motor.profile.reset(motor.position, motor.velocity)
            deceleration = (self.settings["Ft-4.05"] + motor.mechanics.friction) / motor.inertia
        yield from self.stop(deceleration or math.inf)
