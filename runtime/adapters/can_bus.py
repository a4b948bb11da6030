"""Chooses the port for a CAN bus."""

import os

from axisloop.runtime.adapters.base import Write
from axisloop.runtime.adapters.python_can import PythonCan, controller_report
from axisloop.runtime.adapters.slcan import Slcan
from axisloop.runtime.adapters.socketcan import SocketCan
from axisloop.runtime.canopen.master import CanSettings
from axisloop.runtime.ports import CanPort
from axisloop.runtime.realtime import RealClock

__all__ = ["controller_report", "open_can"]


def open_can(name: str, settings: CanSettings, clock: RealClock, write: Write = os.write) -> CanPort:
    kind = {"socketcan": SocketCan, "slcan": Slcan}.get(settings.interface, PythonCan)
    return kind(name, settings, clock, write)
