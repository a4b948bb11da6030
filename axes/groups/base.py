"""What every group of real axes shares: its members, and their power."""

from collections.abc import Callable
from typing import Annotated

from pydantic import Field

from axisloop.axes.axis import Axis
from axisloop.axes.core.command import Command
from axisloop.axes.core.request import Kind, Request
from axisloop.axes.core.state import State
from axisloop.axes.core.stop_groups import StopGroups
from axisloop.axes.groups.coordinator import Coordinator
from axisloop.axes.motions.stop import STOP
from axisloop.runtime.document import Node
from axisloop.runtime.errors import MachineError
from axisloop.runtime.settings import Settings
from axisloop.runtime.tasks import Procedure, all_of


class GroupSettings(Settings):
    type: str
    gain: Annotated[float, Field(ge=1, le=500)] | None = None
    """Of the position correction on drives that take velocity, in 1/s."""


class Group:
    def __init__(self, coordinator: Coordinator, node: Node) -> None:
        self._coordinator, self._arbiter, self._joints = coordinator, coordinator.arbiter, coordinator.joints
        machine, names = coordinator.machine, [joint.name for joint in self._joints]
        self._axes = tuple(machine.all(Axis)[name] for name in names)
        if twice := [member for member in names if names.count(member) > 1]:
            raise node.error(f"has {twice[0]} twice.")
        machine.part(StopGroups).bind(*names)
        if not any(joint.drive.lacks("begin_stream") for joint in self._joints):
            for joint in self._joints:
                machine.masters[joint.settings.bus].nodes[joint.settings.address].streams = True

    @property
    def name(self) -> str:
        return self._coordinator.name

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self._axes

    @property
    def paused(self) -> bool:
        return self._coordinator.paused

    def enable(self) -> Command:
        return self._for_all("enable", Axis.enable)

    def disable(self) -> Command:
        """Stop, then switch the power off."""
        self._coordinator.brake(f"{self.name}.disable()", State.STOPPING)
        return self._for_all("disable", Axis.disable)

    def reset(self) -> Command:
        """Reset every member. It never enables and never resumes."""
        return self._for_all("reset", Axis.reset)

    def stop(self) -> Command:
        """Brake on the path, abort every motion, and refuse others until at rest."""
        return self._coordinator.bring_to_rest(STOP)

    def pause(self) -> Command:
        """Brake on the path, and hold every motion until `resume`. Done at rest."""
        return self._coordinator.pause()

    def resume(self) -> Command:
        return self._arbiter.at_once(Request("resume", Kind.SERVICE), self._coordinator.resume)

    def _for_all(self, name: str, action: Callable[[Axis], Command]) -> Command:
        """It is the same request for as long as the members give the same handles."""
        commands = tuple(map(action, self._axes))

        def plan() -> Procedure[object] | None:
            if refused := [command for command in commands if command.error]:
                raise MachineError(refused[0].reason)
            return None if all(command.done for command in commands) else all_of(*commands)

        return self._arbiter.beside(Request(name, Kind.SERVICE, options=commands), plan)
