"""An axis's commands that read and write its drive's parameters, one at a time and in order.

Side by side, the older of two writes could win. And a call in every scan must not crowd the line.
"""

from collections import deque
from typing import NamedTuple

from axisloop.axes.core import command as handles
from axisloop.axes.core.command import Command
from axisloop.axes.core.joint import Plan
from axisloop.runtime.errors import MachineError
from axisloop.runtime.machine import Machine

SAVE = "save_parameters"
"""The subject that concerns all others."""
_MOST = 1000


class _Errand(NamedTuple):
    command: Command
    plan: Plan
    subject: str
    writes: bool


class ParameterQueue:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._queue: deque[_Errand] = deque()
        """The first is under way."""
        self._newest: dict[str, _Errand] = {}

    def add(self, command: Command, plan: Plan, subject: str, writes: bool = False) -> Command:
        """The same call again gets the same handle, and a write takes the place of one that waits."""
        queue, last = self._queue, self._newest.get(subject)
        try:
            plan().close()
            if len(queue) >= _MOST:
                raise MachineError(f"{_MOST} commands for its drive's parameters are waiting already")
        except MachineError as error:
            return handles.refuse(self._machine, command, error)
        errand = _Errand(command, plan, subject, writes)
        if last is None or not last.command.busy:
            queue.append(errand)
            if len(queue) == 1:
                self._machine.background.start(self._work())
        elif last.command._call == command._call and (subject != SAVE or last is queue[-1]):
            return last.command
        elif writes and last.writes and last is not queue[0]:
            handles.abort(last.command, command)
            queue[queue.index(last)] = errand
        else:
            queue.append(errand)
        self._newest[subject] = errand
        return command

    async def _work(self) -> None:
        try:
            while self._queue:
                await handles.carry_out(self._machine, *self._queue[0][:2])
                self._queue.popleft()
        finally:
            while self._queue:
                handles.abort(self._queue.pop().command, "the end of the run")
