"""A simulated axis of the Leadshine 2ELD2-CAN."""

from axisloop.tools.twins.eld2.drive import Eld2

__all__ = ["Eld2"]
