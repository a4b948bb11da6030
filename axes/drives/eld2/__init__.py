"""Leadshine 2ELD2-CAN. Each of its two axes is a node of its own."""

from axisloop.axes.drives.eld2.drive import Eld2

__all__ = ["Eld2"]
