"""The commands that reach the drive itself: its parameters, its table, and its family's own commands."""

import math
from collections.abc import Callable
from functools import partial
from inspect import signature
from itertools import islice
from numbers import Integral
from typing import Any

from axisloop.axes.core.command import Command
from axisloop.axes.core.fault_handler import FaultHandler
from axisloop.axes.core.parameter_queue import ParameterQueue
from axisloop.axes.core.repeats import Changes
from axisloop.axes.core.request import Kind, Request
from axisloop.axes.core.state import State
from axisloop.axes.drives.arguments import bounded, is_list, number
from axisloop.axes.drives.contract import Special
from axisloop.axes.drives.parameters import Parameter, Value, find
from axisloop.axes.motions import stored_table
from axisloop.axes.motions.velocity import DriveMotion
from axisloop.axes.trajectory.index_table import MAX_ROWS
from axisloop.runtime.errors import MachineError, suggest
from axisloop.runtime.tasks import Procedure


class DriveCommands:
    def __init__(self, handler: FaultHandler) -> None:
        self._handler, self._joint, self._drive = handler, handler.joint, handler.joint.drive
        self._queue = ParameterQueue(handler.joint)
        self._limited, self._downloads = False, Changes()

    def limit_torque(self, percent: float) -> Command:
        def plan() -> Procedure[None]:
            self._joint.require_able("limit_torque")
            return run(bounded("percent", percent, self._drive.max_torque))

        async def run(limit: float) -> None:
            self._limited = True
            await self._drive.limit_torque(limit)

        return self._queue.write(
            Request("limit_torque", Kind.SERVICE, None, (percent,)), plan, "limit_torque"
        )

    def read_parameter(self, name: str) -> Command:
        request = Request("read_parameter", Kind.READ, None, (name,))
        return self._queue.read(
            request, lambda: self._drive.read_parameter(self._parameter(name)), _key(name)
        )

    def write_parameter(self, name: str, value: Value) -> Command:
        def plan() -> Procedure[bool]:
            parameter = self._parameter(name)
            exact = _checked(parameter, value)
            if parameter.role == "command":
                raise MachineError(f"{name} commands the drive, which only the axis's own commands may do")
            if parameter.name in self._drive.fixed or parameter.name in self._drive.own_parameters():
                raise MachineError(f"{name} cannot change during a run: the driver depends on it")
            if parameter.change in ("disabled", "pre-operational") and self._joint.powered:
                raise MachineError(f"{name} can be changed only while the drive is {parameter.change}")
            return self._handler.write_parameter(parameter, exact)

        return self._queue.write(
            Request("write_parameter", Kind.SERVICE, None, (name, value)), plan, _key(name)
        )

    def save_parameters(self) -> Command:
        def plan() -> Procedure[None]:
            self._joint.require_able("save_parameters")
            if self._limited:
                raise MachineError("it would keep this run's torque limit too. Save before limit_torque()")
            return self._drive.save_parameters()

        return self._queue.save(Request("save_parameters", Kind.SERVICE), plan)

    def run_command(self, name: str, arguments: tuple[Any, ...]) -> Command:
        joint, special = self._joint, self._drive.specials.get(str(name))

        def checked() -> Special:
            if special is None:
                raise MachineError(
                    f'the drive has no command "{name}". {suggest(str(name), self._drive.specials)}'
                )
            try:
                signature(special.run).bind(*arguments)
            except TypeError as error:
                raise MachineError(str(error)) from None
            return special

        def plan() -> Procedure[Any]:
            command = checked()
            if command.needs != "nothing" and joint.powered != (command.needs == "enabled"):
                raise MachineError(f"{joint.name} must be {command.needs} for this")
            return run(command)

        async def run(command: Special) -> Any:
            return await command.run(*arguments)

        def motion() -> DriveMotion:
            command = checked()
            velocity = number("velocity", arguments[0]) if command.at_velocity else None
            return DriveMotion(joint, partial(command.run, *arguments), velocity)

        if special and special.moves:
            request = Request("run_command", Kind.STREAM, State.CONTINUOUS_MOTION, (name, *arguments))
            return joint.arbiter.submit(request, motion)
        return joint.arbiter.beside(Request("run_command", Kind.SERVICE, None, (name, *arguments)), plan)

    def download_table(self, table: object) -> Command:
        request = stored_table.transfer(stored_table.DOWNLOAD, self._joint, table)
        self._downloads.note(request)
        return self._transfer(request, partial(stored_table.download, self._joint, table))

    def verify_table(self, table: object) -> Command:
        request = stored_table.transfer("verify_table", self._joint, table)
        return self._transfer(request, partial(stored_table.verify, self._joint, table))

    def upload_table(self, indexes: object) -> Command:
        numbers = tuple(islice(indexes, MAX_ROWS)) if is_list(indexes) else indexes
        request = Request("upload_table", Kind.SERVICE, None, (numbers,))
        return self._transfer(request, partial(stored_table.upload, self._joint, numbers))

    def _transfer(self, request: Request, plan: Callable[[], Procedure[Any]]) -> Command:
        """After another download, it is no repetition of one before."""
        return self._joint.arbiter.beside(
            request._replace(options=(*request.options, self._downloads.count)), plan
        )

    def _parameter(self, name: str) -> Parameter:
        try:
            return find(self._drive.parameters, str(name))
        except ValueError as error:
            raise MachineError(str(error)) from None


def _checked(parameter: Parameter, given: Any) -> Value:
    value: Value = bytes(given) if isinstance(given, bytearray) else given
    if isinstance(given, Integral) and (parameter.type == "bool" or not isinstance(given, bool)):
        value = int(given)
    elif parameter.numeric and not (parameter.real and type(given) is float and math.isfinite(given)):
        value = number("value", given)
    try:
        parameter.check(value)
    except ValueError as error:
        raise MachineError(str(error)) from None
    return value


def _key(name: object) -> str:
    return str(name).strip().lower()
