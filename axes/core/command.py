"""The handle that every command returns, with PLCopen's meaning."""

from collections.abc import Callable, Generator
from typing import Any

from axisloop.axes.core.request import Request
from axisloop.runtime.errors import MachineError
from axisloop.runtime.machine import Machine
from axisloop.runtime.tasks import Procedure


class CommandFailed(MachineError):
    """Raised by awaiting a command that was refused, or that a fault ended."""


class CommandAborted(MachineError):
    """Raised by awaiting a command that another took over from."""


class Outcome:
    """The side of a handle that programs do not see. It ends once; later endings do nothing."""

    def __init__(self, machine: Machine, owner: str, request: Request) -> None:
        self.machine, self.owner, self.request = machine, owner, request
        self.status, self.busy, self.reason = "busy", True, ""
        self.result: Any = None
        self.heeded = False
        """The program awaits it or has read its `error`, so a refusal needs no warning."""
        self.reported = False
        """The program has been given it since it ended."""
        self.polled = False
        self.held_scan = -1
        """Awaiting it outlasts this scan: a stop holds for it, or a loop would spin on a polled handle."""

    def finish(self, result: object = None) -> None:
        if self.busy:
            self.status, self.busy, self.result = "done", False, result

    def abort(self, by: object) -> None:
        if self.busy:
            self.status, self.busy, self.reason = "aborted", False, f"{self} was aborted by {by}."

    def fail(self, cause: object, verb: str = "failed") -> None:
        if self.busy:
            text = str(cause)
            self.status, self.busy = "error", False
            self.reason = f"{self} {verb}: {text}{'' if text.endswith(('.', '?')) else '.'}"

    def refuse(self, cause: object, verb: str = "was refused") -> None:
        """Fail, with no fault. If the program does not look, a warning tells of it."""

        def tell() -> None:
            if not self.heeded:
                self.machine.faults.warn(f"{self.owner}.{self.request.name}", self.owner, self.reason)

        if self.busy:
            self.fail(cause, verb)
            self.machine.programs.after_step.append(tell)

    async def carry_out(self, plan: Callable[[], Procedure[Any]]) -> None:
        """For a procedure that takes no axis over. A `MachineError` ends the command and nothing else."""
        try:
            self.finish(await plan())
        except CommandAborted as error:
            taken_over(error)(self)
        except MachineError as error:
            self.refuse(error, "failed")
        finally:
            self.abort("the end of the run")

    def __str__(self) -> str:
        return f"{self.owner}.{self.request}"


Ending = Callable[[Outcome], None]
"""Ends a handle, as failed or as aborted."""


def aborted_by(cause: object) -> Ending:
    return lambda outcome: outcome.abort(cause)


def taken_over(error: CommandAborted) -> Ending:
    """For a handle that was waiting for one which has been aborted."""
    return aborted_by(f"another command: {str(error).rstrip('.')}")


def failed_for(cause: object) -> Ending:
    """Only the first line of a fault's text."""
    return lambda outcome: outcome.fail(str(cause).partition("\n")[0])


class Command:
    """Await it, or poll it. It is busy until it ends as exactly one of done, aborted and error."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    @property
    def busy(self) -> bool:
        return self._outcome.busy

    @property
    def done(self) -> bool:
        return self._outcome.status == "done"

    @property
    def aborted(self) -> bool:
        return self._outcome.status == "aborted"

    @property
    def error(self) -> bool:
        self._outcome.heeded = True
        return self._outcome.status == "error"

    @property
    def reason(self) -> str:
        """Why it was aborted or failed."""
        return self._outcome.reason

    @property
    def result(self) -> Any:
        return self._outcome.result

    def __await__(self) -> Generator[None, None, Any]:
        outcome = self._outcome
        outcome.heeded = True
        while outcome.busy:
            yield
        if outcome.held_scan == outcome.machine.completed:
            yield
        outcome.reported = True
        if outcome.polled:
            outcome.held_scan = outcome.machine.completed
        if not self.done:
            raise (CommandAborted if self.aborted else CommandFailed)(outcome.reason)
        return outcome.result

    def __str__(self) -> str:
        return str(self._outcome)

    def __repr__(self) -> str:
        return f"<Command {self}: {self._outcome.status}>"
