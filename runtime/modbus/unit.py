"""One device on a line, as its driver sees it."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

from axisloop.runtime.modbus import frames
from axisloop.runtime.modbus.frames import Request, Shape
from axisloop.runtime.modbus.peer import Peer
from axisloop.runtime.modbus.transaction import Poll, PollBlock, Priority, Transaction
from axisloop.runtime.settings import nanoseconds

T = TypeVar("T")

_NEAR_BYTES = 24
"""A request of its own costs about this much wire: 13 bytes of framing, two gaps and the turnaround."""


def _nothing(reply: bytes) -> None:
    return None


class Bus(Protocol):
    """What a unit needs of its line."""

    name: str

    def submit(self, transaction: Transaction[Any]) -> None: ...

    def withdraw(self, transaction: Transaction[Any]) -> None: ...

    def withdraw_commands(self, unit: Peer) -> None: ...

    def polls_changed(self) -> None: ...


class Unit(Peer):
    """Each request is queued at once, in order within its priority.

    `retries` is how often a request is sent again when no reply comes. The unit may have acted on it
    all the same, so writes have none unless the caller knows that repeating them is harmless.
    """

    def __init__(self, line: Bus, address: int, register_bytes: int) -> None:
        super().__init__(line.name, address, register_bytes)
        self.line = line
        self.most_registers = frames.MOST_DATA_BYTES // register_bytes
        """The longest read that merging polls may produce."""
        self.blocks: list[PollBlock] = []
        self._polls: list[Poll] = []
        self._readable: list[tuple[int, range]] = []

    def read(
        self,
        start: int,
        count: int = 1,
        *,
        function: int = frames.READ_HOLDING,
        priority: Priority = Priority.PARAMETER,
        retries: int = 2,
    ) -> Transaction[tuple[int, ...]]:
        """Unsigned registers (function 3 or 4), or bits as 0 and 1 (function 1 or 2)."""
        return self._submit(*self._reading(function, start, count), priority, retries)

    def write(
        self, register: int, value: int, *, priority: Priority = Priority.COMMAND, retries: int = 0
    ) -> Transaction[None]:
        request = frames.write(self.address, register, value, self.register_bytes)
        return self._submit(request, _nothing, priority, retries)

    def write_many(
        self, start: int, values: Sequence[int], *, priority: Priority = Priority.COMMAND, retries: int = 0
    ) -> Transaction[None]:
        request = frames.write_many(self.address, start, values, self.register_bytes)
        return self._submit(request, _nothing, priority, retries)

    def write_bit(
        self, coil: int, value: bool, *, priority: Priority = Priority.COMMAND, retries: int = 0
    ) -> Transaction[None]:
        return self._submit(frames.write_bit(self.address, coil, value), _nothing, priority, retries)

    def write_bits(
        self, start: int, values: Sequence[bool], *, priority: Priority = Priority.COMMAND, retries: int = 0
    ) -> Transaction[None]:
        return self._submit(frames.write_bits(self.address, start, values), _nothing, priority, retries)

    def request(
        self,
        function: int,
        data: bytes,
        reply: Shape = Shape.MIRROR,
        *,
        priority: Priority = Priority.COMMAND,
        retries: int = 0,
    ) -> Transaction[bytes]:
        """A vendor's own function. The result is the reply's data, without any byte count."""
        request = Request(frames.build(self.address, function, data), reply)
        skip = 3 if reply is Shape.COUNTED else 2
        return self._submit(request, lambda frame: frame[skip:-2], priority, retries)

    def cancel_commands(self) -> None:
        """Withdraw every command that waits. Call it before a stop, which would overtake them."""
        self.line.withdraw_commands(self)

    def poll(
        self, start: int, count: int = 1, *, function: int = frames.READ_HOLDING, every: float = 0.0
    ) -> Poll:
        """Read these addresses at most once in `every` seconds; by default as often as the line allows."""
        self._reading(function, start, count)  # refuses what no request can cover
        poll = Poll(function, start, count, nanoseconds(every))
        self._polls.append(poll)
        self._merge()
        return poll

    def drop_poll(self, poll: Poll) -> None:
        self._polls.remove(poll)
        self._merge()

    def readable(self, addresses: range, *, function: int = frames.READ_HOLDING) -> None:
        """Declare addresses that are harmless to read, so that polls may be merged across them."""
        self._readable.append((function, addresses))
        self._merge()

    def _submit(
        self, request: Request, decode: Callable[[bytes], T], priority: Priority, retries: int
    ) -> Transaction[T]:
        transaction = Transaction(self, request, decode, priority, retries, self.line.withdraw)
        self.line.submit(transaction)
        return transaction

    def _reading(
        self, function: int, start: int, count: int
    ) -> tuple[Request, Callable[[bytes], tuple[int, ...]]]:
        width = self.register_bytes
        request = frames.read(self.address, start, count, function, width)
        if function in frames.BIT_READS:
            return request, lambda reply: frames.unpack_bits(reply[3:-2], count)
        return request, lambda reply: frames.unpack_registers(reply[3:-2], width)

    def _merge(self) -> None:
        runs: list[list[Poll]] = []
        for poll in sorted(self._polls, key=lambda poll: (poll.function, poll.every_ns, poll.start)):
            if runs and self._joins(runs[-1], poll):
                runs[-1].append(poll)
            else:
                runs.append([poll])
        self.blocks = [
            PollBlock(self, run, *self._reading(run[0].function, run[0].start, _end(run) - run[0].start))
            for run in runs
        ]
        self.line.polls_changed()

    def _joins(self, run: list[Poll], poll: Poll) -> bool:
        first = run[0]
        if (first.function, first.every_ns) != (poll.function, poll.every_ns):
            return False
        if poll.function in frames.BIT_READS:
            near, most = _NEAR_BYTES * 8, frames.MOST_DATA_BYTES * 8
        else:
            near, most = _NEAR_BYTES // self.register_bytes, self.most_registers
        gap = range(_end(run), poll.start)
        spans = [span for function, span in self._readable if function == poll.function]
        return (
            len(gap) <= near
            and poll.start + poll.count - first.start <= most
            and all(any(address in span for span in spans) for address in gap)
        )


def _end(run: list[Poll]) -> int:
    return max(poll.start + poll.count for poll in run)
