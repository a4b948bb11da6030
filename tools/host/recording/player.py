"""A clock, ports and sources that answer from a recording, and check each call against it."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from axisloop.runtime.machine import Machine
from axisloop.runtime.ports import PortError, frame_text
from axisloop.runtime.programs import Overstayed
from axisloop.runtime.variables import Variable
from axisloop.tools.host.recording import steps
from axisloop.tools.host.recording.container import Unusable
from axisloop.tools.host.recording.header import Header
from axisloop.tools.host.recording.recorder import Stamp
from axisloop.tools.host.recording.steps import Step


class Halt(BaseException):
    """Ends a replay in the midst of a scan. There is no machine to stop, so the run must not catch it."""


class CutShort(Halt):
    pass


class Refused(Halt):
    pass


class Differs(Halt):
    def __init__(self, recorded: str, now: str) -> None:
        super().__init__(f"  recorded: {recorded}\n  now:      {now}")


class Player:
    """It is also the scan's clock."""

    def __init__(
        self, machine: Machine, header: Header, blocks: Iterable[Any], unchanged: bool, trusted: bool
    ) -> None:
        """`unchanged`: the programs are those of the run. `trusted`: code in the recording may run."""
        self._machine, self._unchanged, self._trusted = machine, unchanged, trusted
        self._steps = _steps(blocks)
        self._next: Step | None = None
        self._names: Sequence[str] = list(header.variables)
        self._variables = machine.all(Variable)
        self._values = {name: value for name, value in header.variables.items() if name in self._variables}
        self.stamp = Stamp()
        self.sent = 0
        self.ports = {name: _Port(name, name in machine.masters, self) for name in machine.buses}
        for name in header.sources:
            machine.sources[name] = partial(self._requests, name)
        machine.coordinators.insert(0, self._interrupt)
        machine.services.append(self._compare_variables)

    def peek(self) -> Step:
        if self._next is None:
            self._next = next(self._steps)
        return self._next

    def take(self) -> Step:
        step, self._next = self.peek(), None
        return step

    def now(self) -> int:
        return self._time(steps.NOW)

    def wait(self, until_ns: int, precise: bool = False) -> int:
        return self._time(steps.WAIT)

    def end(self, status: int) -> None:
        if (step := self.take()) != (steps.END, status):
            raise Differs(describe(step), describe((steps.END, status)))

    def _time(self, kind: str) -> int:
        if (step := self.take())[0] != kind:
            raise Differs(describe(step), describe((kind,)))
        return step[1]  # type: ignore[no-any-return]

    def _requests(self, name: str) -> list[Any]:
        if self.peek()[:2] != (steps.REQUESTS, name):
            return []
        requests: list[Any] = steps.without_bytecode(name, self.take()[2])
        if name not in self._machine.handlers:
            raise Refused(f"has requests from {name[:40]!r}, which this machine does not take")
        if name == "reload" and not self._trusted and any(request[0] == "edit" for request in requests):
            raise Refused(
                f"has a program that was edited during the run, at {self._machine.time_ns / 1e9:.3f} s. "
                "To run the code in a recording that you trust, add --as-recorded"
            )
        return requests

    def _interrupt(self) -> None:
        """A program that was only slow would finish here. One that was edited gets its chance to."""
        if self.peek()[0] == steps.INTERRUPTED:
            self.take()
            if not self._machine.programs.failed:
                if not self._unchanged:
                    raise Differs("a program is interrupted, as it overstays", "it gives the scan back")
                self._machine.programs.call(_overstay)

    def _compare_variables(self) -> None:
        if self.peek()[0] == steps.VARIABLES:
            values = zip(self._names, self.take()[1], strict=True)
            self._values = {name: value for name, value in values if name in self._variables}
        for name, value in self._values.items():
            if (now := self._variables[name].value) != value:
                raise Differs(f"{name} is {value}", f"{name} is {now}")


def _overstay() -> None:
    raise Overstayed


def _steps(blocks: Iterable[Any]) -> Iterator[Step]:
    try:
        yield from steps.read(blocks)
    except Unusable as error:
        raise Refused(str(error)) from None
    except OSError as error:
        raise Refused(f"cannot be read: {error.strerror}") from None
    raise CutShort


class _Port:
    def __init__(self, name: str, can: bool, player: Player) -> None:
        self._name, self._can, self._player = name, can, player

    def _take(self) -> tuple[Step, PortError | None]:
        if (step := self._player.take())[0] == steps.FAILED:
            return self._player.take(), PortError(step[1])
        return step, None

    def send(self, *frame: Any) -> bool:
        step, error = self._take()
        kind = steps.CAN_SEND if self._can else steps.SEND
        if step[0] != kind or step[2:-1] != (self._name, *frame):
            raise Differs(describe(step), describe((kind, 0, self._name, *frame, True)))
        if error:
            raise error
        self._player.stamp.ns = step[1]
        self._player.sent += step[-1]
        return step[-1]  # type: ignore[no-any-return]

    def receive(self) -> Any:
        step, error = self._take()
        if step == (steps.NOTHING, self._name):
            if error:
                raise error
            return [] if self._can else b""
        if step[0] != (steps.CAN_RECEIVE if self._can else steps.RECEIVE) or step[2] != self._name:
            raise Differs(describe(step), describe((steps.NOTHING, self._name)))
        self._player.stamp.ns = step[1]
        return step[3]

    def reopen(self) -> None:
        step, error = self._take()
        if step != (steps.REOPEN, self._name):
            raise Differs(describe(step), describe((steps.REOPEN, self._name)))
        if error:
            raise error

    def close(self) -> None:
        pass


def describe(step: Step) -> str:
    """Frames as the wire logs write them."""
    match step:
        case (steps.CAN_SEND, _, bus, can_id, data, _):
            return f"{bus} sends {frame_text(can_id, data)}"
        case (steps.SEND, _, bus, data, _):
            return f"{bus} sends {data.hex().upper()}"
        case (steps.CAN_RECEIVE | steps.RECEIVE, _, bus, _) | (steps.NOTHING, bus):
            return f"no frame is sent; {bus} is read"
        case (steps.REOPEN, bus):
            return f"{bus} is opened again"
        case (steps.END, status):
            return f"the run ends with status {status}"
    return "no frame is sent, and the run goes on"
