"""Any CiA 402 drive, from its EDS or DCF."""

from axisloop.axes.drives.generic.drive import Generic

__all__ = ["Generic"]
