"""Keeps an axis's `max_velocity` and `max_acceleration` within the caps that its drive has."""

from collections.abc import Callable

from axisloop.axes.core.feedback import Feedback
from axisloop.axes.drives.arguments import bounded
from axisloop.axes.drives.contract import Cap
from axisloop.axes.drives.settings import Rate


class Caps:
    def __init__(self, axis: Feedback) -> None:
        self._axis, self._configured = axis, axis.settings
        self.mates: list[Caps] = []
        """Of the axes that must brake as this one does."""
        self.on_change: list[Callable[[], None]] = []
        self._sources: dict[Rate, str] = {}

    def update(self) -> None:
        """The drive's caps may have changed."""
        for caps in (self, *self.mates):
            caps.apply()

    def of_drive(self, rate: Rate) -> list[Cap]:
        """With the rate in the axis's unit."""
        cap = self._axis.drive.caps.get(rate)
        return [cap._replace(rate=cap.rate * self._configured.units_per_rev)] if cap else []

    def apply(self) -> None:
        axis, settings, self._sources = self._axis, self._configured, {}
        shared = (cap for mate in self.mates for cap in mate.of_drive("acceleration"))
        found: dict[Rate, list[Cap]] = {
            "velocity": self.of_drive("velocity"),
            "acceleration": self.of_drive("acceleration"),
        }
        found["acceleration"] += [Cap(cap.rate, f"the other side's {cap.source}") for cap in shared]
        for rate, caps in found.items():
            if caps and (lowered := settings.capped(rate, (cap := min(caps)).rate)) != settings:
                axis.machine.faults.warn_once(
                    axis.name, f"{axis.drive.label}: {settings.capping(rate, *cap)}"
                )
                settings, self._sources[rate] = lowered, cap.source
        if settings != axis.settings:
            axis.settings = settings
            axis.drive.take_limits(settings)
        for tell in self.on_change:  # A cap just above the settings matters to a path too.
            tell()

    def why(self, rate: Rate) -> str:
        """For a message that gives a limit."""
        return f" (capped by {self._sources[rate]})" if rate in self._sources else ""

    def bounded(self, name: str, value: object, rate: Rate) -> float:
        """A command's velocity or acceleration. The highest allowed is the default."""
        return bounded(name, value, getattr(self._axis.settings, f"max_{rate}"), self.why(rate))
