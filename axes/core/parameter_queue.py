"""An axis's commands that read and write its drive's parameters, one at a time and in order.

Side by side, the older of two writes could win. And a call in every scan must not crowd the line.
"""

from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any, NamedTuple

from axisloop.axes.core.arbiter import Job
from axisloop.axes.core.command import Command
from axisloop.axes.core.joint import Joint
from axisloop.axes.core.repeats import Changes
from axisloop.axes.core.request import Kind, Request
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import Procedure

Plan = Callable[[], Procedure[Any]]
_MOST = 1000


class _Entry(NamedTuple):
    job: Job
    plan: Plan


class ParameterQueue:
    def __init__(self, joint: Joint) -> None:
        self._arbiter, self._machine = joint.arbiter, joint.machine
        self._queue: deque[_Entry] = deque()
        """The first is under way."""
        self._newest: dict[str, _Entry] = {}
        self._changes: defaultdict[str, Changes] = defaultdict(Changes)

    def read(self, request: Request, plan: Plan, parameter: str) -> Command:
        return self._add(
            request._replace(options=(self._changes.get(parameter, Changes()).count,)), plan, parameter
        )

    def write(self, request: Request, plan: Plan, parameter: str) -> Command:
        """It takes the place of a write that still waits."""
        self._changes[parameter].note(request)
        return self._add(request._replace(options=(self._changes[parameter].count,)), plan, parameter)

    def save(self, request: Request, plan: Plan) -> Command:
        total = sum(changes.count for changes in self._changes.values())
        return self._add(request._replace(options=(total,)), plan, None)

    def _add(self, request: Request, plan: Plan, parameter: str | None) -> Command:
        def begin(job: Job) -> None:
            queue, entry, last = self._queue, _Entry(job, plan), self._newest.get(parameter or "")
            plan().close()
            if len(queue) >= _MOST:
                raise MachineError(f"{_MOST} commands for its drive's parameters are waiting already")
            waits = last and last.job.outcome.busy and last is not queue[0]
            if parameter and last and waits and request.kind is last.job.request.kind is Kind.SERVICE:
                last.job.outcome.abort(job.outcome)
                queue[queue.index(last)] = entry
            else:
                queue.append(entry)
                if len(queue) == 1:
                    self._machine.background.start(self._work())
            self._newest[parameter or ""] = entry

        return self._arbiter.ask(request, begin)

    async def _work(self) -> None:
        try:
            while self._queue:
                await self._arbiter.carry_out(*self._queue[0])
                self._queue.popleft()
        finally:
            while self._queue:
                self._queue.pop().job.outcome.abort("the end of the run")
