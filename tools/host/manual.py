"""What must be known of a running machine before anyone but its programs may act on it."""

from axisloop.axes.axis import Axis, joint_of
from axisloop.axes.core.joint import AT_REST
from axisloop.axes.core.state import State
from axisloop.axes.groups.base import Group
from axisloop.runtime.machine import Machine


def commanded_axes(machine: Machine) -> list[Axis]:
    """The axes that the running programs have asked for, by their own names or through a group."""
    things = machine.programs.arguments() if machine.programs.running else []
    reached = [axis for thing in things for axis in (thing.axes if isinstance(thing, Group) else [thing])]
    return [axis for axis in machine.all(Axis).values() if any(axis is thing for thing in reached)]


def gantries(machine: Machine) -> dict[str, list[str]]:
    """The two sides of each. By hand they only ever move together."""
    groups = machine.file["groups"].plain() or {}
    return {name: list(group["axes"]) for name, group in groups.items() if group["type"] == "gantry"}


def rests(axis: Axis) -> bool:
    joint = joint_of(axis)
    return (
        axis._keeper.calm if joint.state is State.ERROR_STOP else joint.state in AT_REST and not joint.command
    )
