"""What every group of real axes shares: its members, and their power."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Annotated, Any

from pydantic import Field

from axisloop.axes.axis import Axis, joint_of
from axisloop.axes.core.command import Command, CommandAborted, abort, finish, refuse, run_beside
from axisloop.axes.core.stop_groups import StopGroups
from axisloop.runtime.document import Node
from axisloop.runtime.errors import MachineError
from axisloop.runtime.machine import Machine
from axisloop.runtime.settings import Settings
from axisloop.runtime.tasks import Procedure, all_of, any_of, until


class GroupSettings(Settings):
    type: str
    gain: Annotated[float, Field(ge=1, le=500)] | None = None
    """Of the position correction on drives that take velocity, in 1/s."""


class Group:
    def __init__(self, name: str, machine: Machine, axes: Sequence[Axis], node: Node) -> None:
        self._name, self._machine, self._axes = name, machine, tuple(axes)
        self._joints = [joint_of(axis) for axis in axes]
        self._disabling: Command | None = None
        self._enabling: Command | None = None
        """One that waits for `_disabling`."""
        names = [axis.name for axis in axes]
        if twice := [member for member in names if names.count(member) > 1]:
            raise node.error(f"has {twice[0]} twice.")
        machine.part(StopGroups).bind(*names)
        if not any(joint.drive.lacks("begin_stream") for joint in self._joints):
            for joint in self._joints:
                machine.masters[joint.settings.bus].nodes[joint.settings.address].streams = True

    @property
    def name(self) -> str:
        return self._name

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self._axes

    def enable(self) -> Command:
        disabling = self._disabling
        if not (disabling and disabling.busy):
            return self._for_all("enable()", Axis.enable)

        async def run() -> None:
            await until(lambda: not disabling.busy)
            await all_of(*(axis.enable() for axis in self._axes))

        if not (self._enabling and self._enabling.busy):
            self._enabling = self._beside("enable()", run())
        return self._enabling

    def disable(self) -> Command:
        """Stop, then switch the power off."""

        async def run() -> None:
            with suppress(MachineError):  # However the stop ends, each axis ramps to rest for itself.
                await stopping
            await all_of(*(axis.disable() for axis in self._axes))

        if self._enabling:
            abort(self._enabling, f"{self._name}.disable()")
        stopping = self.stop()
        self._disabling = self._beside("disable()", run())
        return self._disabling

    def reset(self) -> Command:
        """Reset every member. It never enables and never resumes."""
        return self._for_all("reset()", Axis.reset)

    def stop(self) -> Command:
        raise NotImplementedError

    def _refused_as_old(self, motion: Command) -> bool:
        return self._joints[0].repeats.refuses(motion, any(joint.faults for joint in self._joints))

    def _for_all(self, call: str, action: Callable[[Axis], Command]) -> Command:
        return self._beside(call, all_of(*map(action, self._axes)))

    def _beside(self, call: str, procedure: Procedure[Any]) -> Command:
        """The procedure is given up once its handle has ended, and an aborted member aborts the handle."""
        command = Command(self._name, call)

        async def run() -> None:
            try:
                await any_of(until(lambda: not command.busy), procedure)
            except CommandAborted as error:
                abort(command, f"another command: {str(error).rstrip('.')}")

        return run_beside(self._machine, command, run())


def at_once(machine: Machine, command: Command, action: Callable[[], object]) -> Command:
    try:
        action()
    except MachineError as error:
        return refuse(machine, command, error)
    finish(command)
    return command
