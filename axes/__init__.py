"""Axes, and what is built from them."""

from axisloop.axes.axis import Axis, home_in_stages
from axisloop.axes.command import Command, CommandAborted, CommandFailed
from axisloop.axes.groups.cartesian import AxisGroup
from axisloop.axes.groups.masters import VirtualAxis
from axisloop.axes.io.module import Device
from axisloop.axes.state import State
from axisloop.axes.tables.run import TableRun
from axisloop.axes.tables.table import IndexTable, TableRow
from axisloop.axes.trajectory.cam import Cam
from axisloop.axes.vehicles.journey import Waypoint
from axisloop.axes.vehicles.vehicle import Pose, Route, Vehicle

__all__ = [
    "Axis",
    "AxisGroup",
    "Cam",
    "Command",
    "CommandAborted",
    "CommandFailed",
    "Device",
    "IndexTable",
    "Pose",
    "Route",
    "State",
    "TableRow",
    "TableRun",
    "Vehicle",
    "VirtualAxis",
    "Waypoint",
    "home_in_stages",
]
