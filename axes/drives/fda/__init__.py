"""HIGEN (OTIS-LG) FDA drives: the FDA6000 for speed, and the FDA6000C and FDA7000C positioners."""

from axisloop.axes.drives.fda.fda6000 import Fda6000
from axisloop.axes.drives.fda.fda6000c import Fda6000c
from axisloop.axes.drives.fda.fda7000c import Fda7000c

__all__ = ["Fda6000", "Fda6000c", "Fda7000c"]
