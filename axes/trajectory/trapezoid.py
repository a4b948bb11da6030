"""The profile that drives run by themselves."""

import math
from typing import NamedTuple, Self


class Trapezoid(NamedTuple):
    """A move from rest to rest."""

    distance: float
    peak: float
    acceleration: float
    deceleration: float

    @classmethod
    def of(cls, distance: float, velocity: float, acceleration: float, deceleration: float) -> Self:
        reach = math.sqrt(2 * distance / (1 / acceleration + 1 / deceleration))
        return cls(distance, min(velocity, reach), acceleration, deceleration)

    @property
    def duration(self) -> float:
        ramps = self.peak / 2 * (1 / self.acceleration + 1 / self.deceleration)
        return self.distance / self.peak + ramps if self.peak else 0.0

    def left_after(self, time: float) -> float:
        if time * self.acceleration <= self.peak:
            return self.distance - self.acceleration * max(time, 0) ** 2 / 2
        remaining = max(self.duration - time, 0)
        if remaining * self.deceleration <= self.peak:
            return self.deceleration * remaining**2 / 2
        return self.peak * (remaining - self.peak / self.deceleration / 2)
