"""Between revolutions and a CiA 402 drive's own units, within the ranges of its objects."""

import math
from typing import Annotated

from pydantic import Field

from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.status import Cia402Status
from axisloop.axes.drives.settings import AxisSettings
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.errors import MachineError
from axisloop.runtime.settings import Positive
from axisloop.runtime.timing import Limit

INT32 = 1 << 31


class Cia402Settings(AxisSettings):
    counts_per_rev: Annotated[int, Field(ge=1, lt=INT32)]
    max_torque: Annotated[float, Field(gt=0, le=500)] = 300.0
    torque_slope: Annotated[Positive, Field(ge=0.1, le=1e6)] = 1000.0
    """Percent a second."""
    enable_timeout: Limit = 5.0
    """Some drives look for the rotor's angle when they are first enabled."""


class Cia402Scaling(Cia402Status):
    settings: Cia402Settings
    per_rev: float
    """The drive's position units in one revolution."""
    velocity_per_rev: float
    acceleration_per_rev: float
    """Its units in one revolution a second, and a second squared."""

    def begin_in_counts(self) -> None:
        self._usual_tolerance = self.tolerance
        self.count_in(*[self.settings.counts_per_rev] * 3)
        self._speeds = self._range(o.PROFILE_VELOCITY)
        self._ramps = self._range(o.ACCELERATION, o.DECELERATION)

    def count_in(self, position: float, velocity: float, acceleration: float) -> None:
        self.per_rev, self.velocity_per_rev, self.acceleration_per_rev = position, velocity, acceleration
        if self.settings.tolerance is None:
            self.tolerance = max(self._usual_tolerance, 2 / position)

    def unfit_rates(self) -> list[tuple[str, str]]:
        """The keys that the drive's units cannot express, each with the rest of a sentence about it."""
        rates = (
            ("max_velocity", self.fastest.velocity * self.velocity_per_rev),
            ("max_acceleration", self.fastest.acceleration * self.acceleration_per_rev),
            ("quick_deceleration", self.quick_deceleration * self.acceleration_per_rev),
        )
        unit = "counts" if self.velocity_per_rev == self.per_rev else "of the drive's units"
        return [
            (key, f"comes to {rate:.3g} {unit}, which the drive cannot hold.")
            for key, rate in rates
            if not 1 <= rate < INT32
        ]

    def _range(self, *entries: Entry) -> tuple[int, int]:
        lows, highs = zip((1, INT32 - 1), *map(self.objects.limits, entries), strict=True)
        return max(lows), min(highs)

    def speed(self, velocity: float) -> int:
        """The nearest, but never so much slower that a move would seem to lag."""
        units = velocity * self.velocity_per_rev
        return min(max(round(units), math.ceil(0.9 * units), self._speeds[0]), self._speeds[1])

    def ramp(self, acceleration: float) -> int:
        return min(max(round(acceleration * self.acceleration_per_rev), self._ramps[0]), self._ramps[1])

    def require_in_range(self, velocity: float | None, *ramps: float) -> None:
        """Raise `MachineError` for a profile below the drive's lowest, which would run faster."""
        rates = [(o.PROFILE_VELOCITY, velocity, self._speeds, self.velocity_per_rev)] if velocity else []
        rates += [(o.ACCELERATION, ramp, self._ramps, self.acceleration_per_rev) for ramp in ramps]
        for entry, rate, (lowest, _), per_rev in rates:
            if lowest > 1 and round(rate * per_rev) < lowest:
                least = lowest / per_rev * self.settings.units_per_rev
                raise MachineError(f"the range of the drive's {self.objects.at(entry)} begins at {least:.4g}")

    def speed_limit(self, velocity: float | None = None) -> int:
        """In rpm. With no argument, the limit that leaves the other modes room to correct."""
        top = self.settings.max_velocity / self.settings.units_per_rev
        return max(math.floor(velocity * 60) if velocity else math.ceil(top * 69), 1)
