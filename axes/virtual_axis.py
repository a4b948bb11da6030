"""`VirtualAxis`: what programs see of a master with no motor."""

import math
from collections.abc import Callable
from functools import partial

from axisloop.axes.core.command import Command
from axisloop.axes.core.request import Kind, Request
from axisloop.axes.core.state import State
from axisloop.axes.drives.arguments import bounded, number
from axisloop.axes.motions.virtual import VirtualMaster
from axisloop.axes.trajectory.profile import Limits, Profile
from axisloop.runtime.document import Node
from axisloop.runtime.image import Column
from axisloop.runtime.machine import Machine
from axisloop.runtime.settings import Positive, Settings


class VirtualSettings(Settings):
    type: str
    unit: str = "rev"
    max_velocity: Positive
    max_acceleration: Positive
    max_jerk: Positive | None = None


class VirtualAxis:
    """A master with no motor. It starts at 0, needs no enabling, and stops when a follower faults.

    A command aborts the one before it.
    """

    def __init__(self, master: VirtualMaster) -> None:
        self._master = master

    @property
    def name(self) -> str:
        return self._master.name

    @property
    def position(self) -> float:
        return self._master.position

    @property
    def velocity(self) -> float:
        return self._master.velocity

    def move_to(
        self, position: float, *, velocity: float | None = None, acceleration: float | None = None
    ) -> Command:
        def plan() -> Callable[..., Profile]:
            target = number("position", position)
            return partial(Profile.to_position, position=target, limits=self._within(velocity, acceleration))

        request = Request(
            "move_to", Kind.ABSOLUTE, State.DISCRETE_MOTION, (position,), (velocity, acceleration)
        )
        return self._master.move(request, plan)

    def move_velocity(self, velocity: float, *, acceleration: float | None = None) -> Command:
        """Done once at speed. It keeps moving until the next command."""

        def plan() -> Callable[..., Profile]:
            limits = self._within(abs(number("velocity", velocity)) or None, acceleration)
            return partial(Profile.to_velocity, velocity=float(velocity), limits=limits)

        request = Request.stream("move_velocity", (velocity,), (acceleration,))
        return self._master.move(request, plan)

    def halt(self) -> Command:
        return self._master.halt()

    def _within(self, velocity: object, acceleration: object) -> Limits:
        most = self._master.limits
        return Limits(
            bounded("velocity", velocity, most.velocity),
            bounded("acceleration", acceleration, most.acceleration),
            most.jerk,
        )


def master_of(axis: VirtualAxis) -> VirtualMaster:
    return axis._master  # noqa: SLF001


def build(name: str, machine: Machine, node: Node) -> VirtualAxis:
    settings = node.parse(VirtualSettings)
    limits = Limits(settings.max_velocity, settings.max_acceleration, settings.max_jerk or math.inf)
    master, unit = VirtualMaster(name, machine, limits), settings.unit
    machine.image.publish(name, master, position=Column("float", unit), velocity=Column("float", f"{unit}/s"))
    return VirtualAxis(master)
