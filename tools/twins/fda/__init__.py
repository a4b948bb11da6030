"""Simulated HIGEN FDA drives, written from the three protocol manuals."""

from axisloop.tools.twins.fda.fda6000 import Fda6000
from axisloop.tools.twins.fda.fda6000c import Fda6000c
from axisloop.tools.twins.fda.fda7000c import Fda7000c

__all__ = ["Fda6000", "Fda6000c", "Fda7000c"]
