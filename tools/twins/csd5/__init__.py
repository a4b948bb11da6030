"""A simulated RS OEMax CSD5 servo drive, written from its Modbus manual (revision A)."""

from axisloop.tools.twins.csd5.drive import Csd5

__all__ = ["Csd5"]
