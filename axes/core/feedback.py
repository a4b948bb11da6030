"""An axis as it is measured. This is the only place where users' units and the motor's revolutions meet."""

from typing import Any

from axisloop.axes.drives.contract import Drive
from axisloop.axes.drives.settings import AxisSettings
from axisloop.runtime.image import Signal
from axisloop.runtime.machine import Machine


class Feedback:
    def __init__(self, name: str, settings: AxisSettings, drive: Drive, machine: Machine) -> None:
        self.name, self.settings, self.drive, self.machine = name, settings, drive, machine
        self._sign = -1.0 if settings.reverse else 1.0
        self._modulo = settings.modulo
        self.scale = settings.units_per_rev * self._sign
        """Units for one motor revolution; negative on a reversed axis."""
        self.crawl = min(0.1 * settings.units_per_rev, 0.1 * settings.max_velocity)
        """A measured speed up to this is rest."""
        self.offset = 0.0
        self.homed = False
        self.referenced = False
        """Whether positions mean something, so that soft limits and absolute moves apply."""
        self.reference_lost = False
        """It had soft limits, and has lost the reference that they need."""
        self.powered = False
        """Whether the drive ought to be enabled."""
        self.goal: float | None = None
        """The commanded position while there is one. At rest, relative moves count from it."""
        self.interlock: Signal[Any] | None = None

    @property
    def unwrapped(self) -> float:
        return self.drive.position * self.scale + self.offset

    @property
    def position(self) -> float:
        """The only position here that wraps on a `modulo` axis."""
        position = self.drive.position * self.scale + self.offset
        if not self._modulo:
            return position
        # A turret that rests a count short of a full turn reads 0, not 359.999.
        wrapped = position % self._modulo
        return 0.0 if self._modulo - wrapped <= self.tolerance / 2 else wrapped

    @property
    def velocity(self) -> float:
        return self.drive.velocity * self.scale + 0.0

    @property
    def torque(self) -> float:
        return self.drive.torque * self._sign + 0.0

    @property
    def tolerance(self) -> float:
        return self.drive.tolerance * self.settings.units_per_rev

    @property
    def setpoint(self) -> float:
        if self.goal is None:
            return self.position
        return self.goal % self._modulo if self._modulo else self.goal

    @property
    def interlock_open(self) -> bool:
        return self.interlock is not None and not (self.interlock.valid and self.interlock.value)

    def to_drive(self, position: float) -> float:
        return (position - self.offset) / self.scale

    def from_drive(self, revolutions: float) -> float:
        return revolutions * self.scale + self.offset
