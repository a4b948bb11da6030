"""Axes, and what is built from them."""

from axisloop.axes.axis import Axis, home_in_stages
from axisloop.axes.core.command import Command, CommandAborted, CommandFailed
from axisloop.axes.core.state import State
from axisloop.axes.groups.cartesian import AxisGroup
from axisloop.axes.io.module import Device
from axisloop.axes.motions.table import TableRun
from axisloop.axes.trajectory.cam import Cam
from axisloop.axes.trajectory.index_table import IndexTable, TableRow
from axisloop.axes.vehicles.journey import Waypoint
from axisloop.axes.vehicles.vehicle import Pose, Route, Vehicle
from axisloop.axes.virtual_axis import VirtualAxis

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
