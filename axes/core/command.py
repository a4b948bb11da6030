"""The handle that every command returns, with PLCopen's meaning."""

from collections.abc import Callable, Generator
from typing import Any

from axisloop.runtime.errors import MachineError
from axisloop.runtime.machine import Machine
from axisloop.runtime.tasks import Procedure


class CommandFailed(MachineError):
    """Raised by awaiting a command that was refused, or that a fault ended."""


class CommandAborted(MachineError):
    """Raised by awaiting a command that another took over from."""


class Command:
    """Await it, or poll it. It is busy until it ends as exactly one of done, aborted and error."""

    def __init__(self, owner: str, call: str) -> None:
        self._owner, self._call = owner, call
        self._outcome = "busy"
        self._seen = False
        self.reason = ""
        """Why it was aborted or failed."""
        self.result: Any = None

    @property
    def busy(self) -> bool:
        return self._outcome == "busy"

    @property
    def done(self) -> bool:
        return self._outcome == "done"

    @property
    def aborted(self) -> bool:
        return self._outcome == "aborted"

    @property
    def error(self) -> bool:
        self._seen = True
        return self._outcome == "error"

    def __await__(self) -> Generator[None, None, Any]:
        self._seen = True
        while self._outcome == "busy":
            yield
        if self._outcome != "done":
            raise (CommandAborted if self.aborted else CommandFailed)(self.reason)
        return self.result

    def __str__(self) -> str:
        return f"{self._owner}.{self._call}"

    def __repr__(self) -> str:
        return f"<Command {self}: {self._outcome}>"


# A handle is ended only by its owner, so these are no methods of the public class.


def finish(command: Command, result: object = None) -> None:
    if command.busy:
        command._outcome, command.result = "done", result


def abort(command: Command, by: object) -> None:
    if command.busy:
        command._outcome, command.reason = "aborted", f"{command} was aborted by {by}."


def fail(command: Command, cause: object, verb: str = "failed") -> None:
    if command.busy:
        text = str(cause)
        command._outcome = "error"
        command.reason = f"{command} {verb}: {text}{'' if text.endswith(('.', '?')) else '.'}"


def refuse(machine: Machine, command: Command, cause: object, verb: str = "was refused") -> Command:
    """Fail a command, with no fault. If the program does not look, a warning tells of it."""

    def tell() -> None:
        if not command._seen:
            machine.faults.warn(str(command).partition("(")[0], command._owner, command.reason)

    fail(command, cause, verb)
    machine.programs.after_step.append(tell)
    return command


def run_beside(machine: Machine, command: Command, procedure: Procedure[Any]) -> Command:
    """Run a procedure that takes no axis over."""
    machine.background.start(carry_out(machine, command, lambda: procedure))
    return command


async def carry_out(machine: Machine, command: Command, plan: Callable[[], Procedure[Any]]) -> None:
    """A `MachineError` ends the command and nothing else."""
    try:
        finish(command, await plan())
    except MachineError as error:
        if command.busy:
            refuse(machine, command, error, "failed")
    finally:
        abort(command, "the end of the run")
