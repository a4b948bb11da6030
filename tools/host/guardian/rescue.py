"""Stops, then disables, all that is on one bus. Clock and port are handed in.

Every drive gets its first frame before any gets its second, and one that has not answered goes to
the back, so it costs the others one short wait. No stop follows a drive's first disable, since a stop
may need the servo on. Modbus drives brake for as long as the time limit leaves; CAN drives, which
have a watchdog behind them, for as long as they need.
"""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum
from typing import Any, Protocol

from axisloop.runtime.modbus import frames
from axisloop.runtime.modbus.errors import BUSY
from axisloop.runtime.modbus.frames import Request, Shape
from axisloop.runtime.modbus.settings import ModbusSettings
from axisloop.runtime.ports import CanPort, Clock, Frame, PortError, SerialPort
from axisloop.runtime.settings import nanoseconds
from axisloop.tools.host.guardian.plan import Target

PERSIST_NS = 1_000_000_000
"""How long a silent device is tried again, once the others are done."""

_SHORT_WAIT_NS = 20_000_000
_TURNAROUND_NS = 2_000_000
_LONGEST_BRAKING = 2.0
_LEAST_TRIES = 3
_MOST_RECEIVED = 1024


class Answer(Enum):
    CONFIRMED = "confirmed"
    REFUSED = "refused"
    SILENT = "did not answer"
    BUSY = "stayed busy"
    NO_PORT = "could not be reached"


class Link(Protocol):
    clock: Clock

    @property
    def port(self) -> CanPort | SerialPort: ...

    def exchange(self, frame: Any, hurry: bool) -> Answer: ...


class ModbusLink:
    def __init__(self, port: SerialPort, clock: Clock, settings: ModbusSettings, echo: bool | None) -> None:
        self.port, self.clock, self._echo = port, clock, echo
        self._character_ns, self._gap_ns = settings.character_ns, settings.gap_ns
        self._long_ns = nanoseconds(settings.timeout)
        self._short_ns = min(max(_SHORT_WAIT_NS, self._long_ns // 5), self._long_ns)
        self._free_ns = 0

    def follow(self, request_ends_ns: int) -> None:
        """Leave room for the reply to the runtime's last request."""
        self._free_ns = request_ends_ns + self._short_ns

    def disable_at_ns(self, targets: Sequence[Target], limit_ns: int) -> int:
        """As late as leaves time for every frame, and for one wait in vain."""
        sizes = [len(frame) for target in targets for frame in target.disable]
        wire_ns = sum(2 * size * self._character_ns + self._gap_ns + _TURNAROUND_NS for size in sizes)
        return limit_ns - wire_ns - self._short_ns

    def exchange(self, frame: bytes, hurry: bool) -> Answer:
        self._wait_for_silence()
        clock, patience_ns = self.clock, self._short_ns if hurry else self._long_ns
        self.port.send(frame)
        now_ns, received = clock.now(), b""
        end_ns = now_ns + len(frame) * self._character_ns + patience_ns
        last_ns = end_ns + self._long_ns
        while now_ns < end_ns:
            now_ns = clock.wait(end_ns)
            if data := self.port.receive():
                received = (received + data)[-_MOST_RECEIVED:]
                self._free_ns = now_ns + self._gap_ns
                if answer := self._judge(frame, received):
                    return answer
                end_ns = min(max(end_ns, now_ns + patience_ns), last_ns)
        return Answer.SILENT

    def _wait_for_silence(self) -> None:
        """Not for ever: a device that babbles must not hold up a stop."""
        now_ns = self.clock.now()
        last_ns = max(now_ns, self._free_ns) + self._short_ns
        while True:
            if self.port.receive():
                self._free_ns = min(max(self._free_ns, now_ns + self._gap_ns), last_ns)
            if now_ns >= self._free_ns:
                return
            now_ns = self.clock.wait(self._free_ns)

    def _judge(self, frame: bytes, received: bytes) -> Answer | None:
        shape = Shape.HEADER if frame[1] in (frames.WRITE_COILS, frames.WRITE_REGISTERS) else Shape.MIRROR
        if self._echo is not False:  # While in doubt, one copy of the request confirms nothing.
            received = received.replace(frame, b"", 1)
        reply = frames.find_reply(Request(frame, shape), received)
        if reply is None:
            return None
        if reply[1] & frames.EXCEPTION_FLAG:
            return Answer.BUSY if reply[2] == BUSY else Answer.REFUSED
        return Answer.CONFIRMED


class CanLink:
    def __init__(self, port: CanPort, clock: Clock) -> None:
        self.port, self.clock = port, clock

    def disable_at_ns(self, targets: Sequence[Target]) -> int:
        braking = min(max(target.braking for target in targets), _LONGEST_BRAKING)
        return self.clock.now() + nanoseconds(braking) + _SHORT_WAIT_NS

    def exchange(self, frame: Frame, hurry: bool) -> Answer:
        can_id, data = frame
        self.port.receive()
        if not 0x600 < can_id < 0x680:  # Only an SDO is answered; the rest is repeated instead.
            sent = [self.port.send(can_id, data) for _ in range(_LEAST_TRIES)]
            return Answer.CONFIRMED if any(sent) else Answer.BUSY
        self.port.send(can_id, data)
        end_ns = self.clock.now() + _SHORT_WAIT_NS * (1 if hurry else 5)
        while True:
            now_ns = self.clock.wait(end_ns)
            for heard_id, reply in self.port.receive():
                if heard_id == can_id - 0x80 and (answer := _sdo_answer(data, reply)):
                    return answer
            if now_ns >= end_ns:
                return Answer.SILENT


def _sdo_answer(request: bytes, reply: bytes) -> Answer | None:
    """A segment names no object, and is acknowledged with its toggle bit."""
    segment = request[0] < 0x20
    if len(reply) != 8 or not (segment or reply[1:4] == request[1:4]):
        return None
    confirmation = 0x20 | request[0] & 0x10 if segment else 0x60
    return {confirmation: Answer.CONFIRMED, 0x80: Answer.REFUSED}.get(reply[0])


class _Errand:
    def __init__(self, target: Target) -> None:
        self.target = target
        self.frames = deque(target.stop)
        self.tries = self.misses = 0
        self.trouble: Answer | None = None
        self.last_miss = Answer.SILENT
        # A drive may refuse a frame for a mode that it is not in. These it may not.
        self._essential = target.disable[:1] or target.stop

    def rank(self) -> tuple[int, int]:
        return self.misses, self.tries

    def take(self, answer: Answer) -> None:
        self.tries += 1
        if answer in (Answer.CONFIRMED, Answer.REFUSED):
            self.misses = 0
            if self.frames.popleft() in self._essential and answer is Answer.REFUSED:
                self.trouble = answer
        else:
            self.misses += 1
            self.last_miss = answer
            self.frames.rotate(-1)  # It may hear us, though we do not hear it.

    @property
    def outcome(self) -> Answer:
        return self.trouble or (self.last_miss if self.frames else Answer.CONFIRMED)


def rescue(link: Link, targets: Sequence[Target], disable_at_ns: int) -> list[Answer]:
    """Returns how it ended for each target."""
    clock = link.clock
    errands = [_Errand(target) for target in targets]
    drives = [errand for errand in errands if errand.target.disable]

    while waiting := [errand for errand in errands if errand.frames]:
        if clock.now() >= disable_at_ns and all(drive.tries or not drive.frames for drive in drives):
            break
        _attempt(link, min(waiting, key=_Errand.rank), hurry=True)
    while drives and clock.now() < disable_at_ns:
        clock.wait(disable_at_ns)
        with suppress(PortError):
            link.port.receive()

    for drive in drives:
        drive.frames, drive.tries, drive.misses = deque(drive.target.disable), 0, min(drive.misses, 1)
    end_ns = clock.now() + PERSIST_NS
    while waiting := [
        errand
        for errand in errands
        if errand.frames and (clock.now() < end_ns or errand.misses < _LEAST_TRIES * len(errand.frames))
    ]:
        errand = min(waiting, key=_Errand.rank)
        _attempt(link, errand, hurry=errand.misses < 2)
    return [errand.outcome for errand in errands]


def _attempt(link: Link, errand: _Errand, hurry: bool) -> None:
    try:
        answer = link.exchange(errand.frames[0], hurry)
    except PortError:
        answer = Answer.NO_PORT
    errand.take(answer)
    if answer in (Answer.BUSY, Answer.NO_PORT):
        link.clock.wait(link.clock.now() + _TURNAROUND_NS)
    if answer is Answer.NO_PORT:
        with suppress(PortError):
            link.port.reopen()
