"""The part of `Axis` that reaches the drive itself: its parameters and its family's own commands."""

from inspect import signature
from typing import Any

from axisloop.axes.core.command import Command
from axisloop.axes.core.fault_handler import FaultHandler
from axisloop.axes.core.joint import Plan
from axisloop.axes.core.parameter_queue import SAVE, ParameterQueue
from axisloop.axes.core.state import State
from axisloop.axes.drives.parameters import Parameter, find
from axisloop.axes.motions import moves
from axisloop.axes.view import AxisView, spell_call
from axisloop.runtime.errors import MachineError, suggest
from axisloop.runtime.tasks import Procedure


class DriveCommands(AxisView):
    def __init__(self, keeper: FaultHandler) -> None:
        super().__init__(keeper)
        self._errands = ParameterQueue(self._joint.machine)
        self._limited = False

    def _errand(self, call: str, plan: Plan, subject: object, writes: bool = False) -> Command:
        return self._errands.add(Command(self.name, call), plan, str(subject).strip().lower(), writes)

    def limit_torque(self, percent: float) -> Command:
        def plan() -> Procedure[None]:
            self._joint.require_able("limit_torque")
            return run(moves.bounded("percent", percent, self._joint.drive.max_torque))

        async def run(limit: float) -> None:
            self._limited = True
            await self._joint.drive.limit_torque(limit)

        return self._errand(f"limit_torque({percent!r})", plan, "limit_torque", writes=True)

    def read_parameter(self, name: str) -> Command:
        """Awaiting it gives the value, in the manual's unit."""
        call = spell_call("read_parameter", name)
        return self._errand(call, lambda: self._joint.drive.read_parameter(self._parameter(name)), name)

    def write_parameter(self, name: str, value: float) -> Command:
        """Write it if it differs, and read it back."""

        def plan() -> Procedure[bool]:
            parameter = self._parameter(name, moves.number("value", value))
            if parameter.role == "command":
                raise MachineError(f"{name} commands the drive, which only the axis's own commands may do")
            drive = self._joint.drive
            if parameter.name in drive.fixed or parameter.name in drive.own_parameters():
                raise MachineError(f"{name} cannot change during a run: the driver depends on it")
            if parameter.change in ("disabled", "pre-operational") and self.enabled:
                raise MachineError(f"{name} can be changed only while the drive is {parameter.change}")
            return self._keeper.write_parameter(parameter, value)

        return self._errand(f"write_parameter({name!r}, {value!r})", plan, name, writes=True)

    def save_parameters(self) -> Command:
        """Make the drive keep its parameters when it is switched off. Its flash wears: do this rarely."""

        def plan() -> Procedure[None]:
            self._joint.require_able("save_parameters")
            if self._limited:
                raise MachineError("it would keep this run's torque limit too. Save before limit_torque()")
            return self._joint.drive.save_parameters()

        return self._errand("save_parameters()", plan, SAVE)

    def run_command(self, name: str, *arguments: Any) -> Command:
        """A command that only this drive family has. The drive's page lists them."""
        joint, call = self._joint, spell_call("run_command", name, *arguments)
        special = joint.drive.specials.get(name)

        def plan() -> Procedure[Any]:
            if special is None:
                raise MachineError(
                    f'the drive has no command "{name}". {suggest(name, joint.drive.specials)}'
                )
            try:
                signature(special.run).bind(*arguments)
            except TypeError as error:
                raise MachineError(str(error)) from None
            if special.moves:
                joint.require_free()
            elif special.needs != "nothing" and joint.powered != (special.needs == "enabled"):
                raise MachineError(f"{joint.name} must be {special.needs} for this")
            return run()

        async def run() -> Any:
            assert special is not None
            if special.moves:
                joint.goal = None
                joint.supervisor.run_free(0.0, 0.0)
            return await special.run(*arguments)

        if special and special.moves:
            return self._order(call, State.CONTINUOUS_MOTION, plan)
        return self._beside(call, plan)

    def _parameter(self, name: str, value: float | None = None) -> Parameter:
        try:
            parameter = find(self._joint.drive.parameters, name)
            if value is not None:
                parameter.check(value)
        except ValueError as error:
            raise MachineError(str(error)) from None
        return parameter
