"""What must be known of a running machine before anyone but its programs may act on it."""

from collections.abc import Iterable

from axisloop.axes.axis import Axis, joint_of
from axisloop.axes.core.command import Command
from axisloop.axes.core.motion import Handover
from axisloop.axes.groups.base import Group
from axisloop.axes.motions.stop import STOP, bring_to_rest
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
    return joint_of(axis).idle


def stop_in_step(axes: Iterable[Axis]) -> list[Command]:
    """Groups stay on their paths, and followers with their masters."""
    return [bring_to_rest(joint_of(axis), STOP, None, Handover.IN_STEP) for axis in axes]


def heed(commands: Iterable[Command]) -> list[Command]:
    """Returns those that have failed. The caller reports failures itself, so none needs a warning."""
    return [command for command in commands if command.error]
