"""The scan's side of `--record`: a clock, ports and sources that note each call, and a process to write."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from copy import deepcopy
from operator import attrgetter
from pathlib import Path
from typing import Any

from axisloop.runtime.errors import InputError
from axisloop.runtime.machine import Machine
from axisloop.runtime.ports import Clock, PortError
from axisloop.runtime.programs import Overstayed
from axisloop.runtime.variables import Variable
from axisloop.runtime.worker import Channel, Worker
from axisloop.tools.host.output.batches import batches
from axisloop.tools.host.recording import container, steps
from axisloop.tools.host.recording.steps import CAN_RECEIVE, CAN_SEND, NOW, RECEIVE, SEND, WAIT, Step

_FLUSH_SECONDS = 0.02
_BLOCK_SECONDS = 0.2
_BLOCK_STEPS = 20_000
_value = attrgetter("shown")


class Stamp:
    """When a port was last used. Wire logs take their times from this, so a replay's are the same."""

    ns = 0

    def now(self) -> int:
        return self.ns


class Recorder:
    """It is also the scan's clock. Make it once all sources are there."""

    def __init__(
        self,
        machine: Machine,
        path: Path,
        header: Mapping[str, Any],
        clock: Clock,
        virtual: bool,
        stack: ExitStack,
    ) -> None:
        self._machine, self._path, self._clock, self._virtual = machine, path, clock, virtual
        self._steps: list[Step] = []
        self._note = self._steps.append
        self.stamp = Stamp()
        self.failed = False
        self._worker = Worker(f"{__name__}:write", str(path), header, limit=32 << 20)
        stack.callback(self._close)
        if (answer := self._worker.wait(60)) != ["ready"]:
            raise InputError(answer[0] if answer else f"{path}: the process that writes it did not start.")
        self._every = max(round(_FLUSH_SECONDS / machine.cycle), 1)
        self._variables = list(machine.all(Variable).values())
        self._values = list(map(_value, self._variables))
        self._error: BaseException | None = None
        for name, source in machine.sources.items():
            machine.sources[name] = self._noting(name, source)
        machine.coordinators.insert(0, self._note_interruption)
        machine.services.append(self._serve)

    def now(self) -> int:
        self._note((NOW, now_ns := self._clock.now()))
        return now_ns

    def wait(self, until_ns: int, precise: bool = False) -> int:
        self._note((WAIT, now_ns := self._clock.wait(until_ns, precise)))
        return now_ns

    def ports(self, ports: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: _Port(name, port, name in self._machine.masters, self._clock, self.stamp, self._note)
            for name, port in ports.items()
        }

    def end(self, status: int) -> None:
        """The run has come to its proper end."""
        self._note((steps.END, status))

    def _noting(self, name: str, source: Callable[[], list[Any]]) -> Callable[[], list[Any]]:
        def take() -> list[Any]:
            if requests := source():
                self._note((steps.REQUESTS, name, deepcopy(list(requests))))  # A handler may change them.
            return requests

        return take

    def _note_interruption(self) -> None:
        if (error := self._machine.programs.error) is not self._error:
            self._error = error
            if isinstance(error, Overstayed):
                self._note((steps.INTERRUPTED,))

    def _serve(self) -> None:
        if self._variables and (values := list(map(_value, self._variables))) != self._values:
            self._values = values
            self._note((steps.VARIABLES, values))
        self._post()
        if self._machine.count % self._every == 0:
            self._worker.flush()
            if self._virtual:  # The scan can wait, and would outrun the disk.
                self._worker.drain(60)

    def _post(self) -> None:
        # What came after a hole could not be replayed.
        if not self.failed and not self._worker.post(self._steps):
            self.failed = True
            text = f"{self._path} ends here, at {self._machine.time_ns / 1e9:.3f} s: it cannot be written"
            self._machine.faults.tell("warning", "record", f"{text}{' fast enough' * self._worker.alive}.")
        self._steps.clear()

    def _close(self) -> None:
        if self._steps:
            self._post()
        self.failed |= self._worker.close(60) != 0


class _Port:
    def __init__(
        self, name: str, port: Any, can: bool, clock: Clock, stamp: Stamp, note: Callable[[Step], None]
    ) -> None:
        self._name, self._port, self._now, self._stamp, self._note = name, port, clock.now, stamp, note
        self._sends, self._receives = (CAN_SEND, CAN_RECEIVE) if can else (SEND, RECEIVE)
        self._nothing = steps.NOTHING, name
        self.close = port.close

    def send(self, *frame: Any) -> bool:
        try:
            taken: bool = self._port.send(*frame)
        except PortError as error:
            self._fail(error, (self._sends, self._now(), self._name, *frame, False))
            raise
        self._stamp.ns = now_ns = self._now()
        self._note((self._sends, now_ns, self._name, *frame, taken))
        return taken

    def receive(self) -> Any:
        try:
            received = self._port.receive()
        except PortError as error:
            self._fail(error, self._nothing)
            raise
        if received:
            self._stamp.ns = now_ns = self._now()
            self._note((self._receives, now_ns, self._name, received))
        else:
            self._note(self._nothing)
        return received

    def reopen(self) -> None:
        try:
            self._port.reopen()
        except PortError as error:
            self._fail(error, (steps.REOPEN, self._name))
            raise
        self._note((steps.REOPEN, self._name))

    def _fail(self, error: PortError, step: Step) -> None:
        self._note((steps.FAILED, str(error)))
        self._note(step)


def write(channel: Channel, path: str, header: Mapping[str, Any]) -> None:
    """The writing process. When the runtime is killed, it still writes all that it was sent."""
    ready = False
    try:
        first = container.FIRST_LINE + container.block(header)
        with open(path, "wb") as file:
            file.write(first)
            file.flush()
            ready = channel.send("ready")
            for block in _blocks(channel):
                file.write(container.block(block))
                file.flush()
    except (OSError, container.Unusable) as error:
        cause = error.strerror if isinstance(error, OSError) else f"it {error}"
        if ready:
            with suppress(OSError):
                print(f"warning: {path} is cut short: {cause}.", file=sys.stderr)
        else:
            channel.send(f"{path}: cannot write it: {cause}.")
        sys.exit(1)


def _blocks(channel: Channel) -> Iterator[list[Any]]:
    coder, due = steps.Coder(), 0.0
    block: list[Any] = []
    for scans in batches(channel):
        for scan in scans:
            for step in scan:
                if step[0] == steps.REQUESTS:
                    step = *step[:2], steps.without_bytecode(*step[1:])
                block.append(coder.store(step))
        if block and (len(block) >= _BLOCK_STEPS or time.monotonic() >= due):
            yield block
            block, due = [], time.monotonic() + _BLOCK_SECONDS
    if block:
        yield block
