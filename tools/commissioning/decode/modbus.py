"""One serial line's frames as events: one for each request, with its outcome."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from axisloop.axes.drives.descriptor import ModbusDescriptor
from axisloop.axes.drives.register_map import RegisterMap
from axisloop.axes.drives.registry import families
from axisloop.runtime.modbus import frames
from axisloop.runtime.modbus.errors import EXCEPTION_NAMES
from axisloop.runtime.modbus.frames import Request, Shape
from axisloop.tools.commissioning.decode.events import Event
from axisloop.tools.commissioning.decode.logs import Logged

_READS = (*frames.BIT_READS, frames.READ_HOLDING, frames.READ_INPUT)
_BLOCK_WRITES = (frames.WRITE_COILS, frames.WRITE_REGISTERS)


@dataclass
class Peer:
    name: str
    map: RegisterMap = field(default_factory=RegisterMap)
    given: bool = False
    """The machine file says what it is."""


class ModbusDecoder:
    def __init__(self) -> None:
        self._peers: dict[int, Peer] = {}
        self._request: Request | None = None
        self._received = b""
        self._echoes = False
        self._families = families(ModbusDescriptor)
        self._counted = {*_READS, *(code for family in self._families for code in family.counted_functions)}

    def peer(self, address: int) -> Peer:
        return self._peers.setdefault(address, Peer(f"unit {address}" if address else "all units"))

    def take(self, frame: Logged) -> Iterator[Event]:
        data, request = frame.data, self._request
        if frame.kind == "TX":
            yield from self.finish()
            if frames.is_sound(data) and len(data) >= 8:
                counted = data[1] in self._counted
                shape = (
                    Shape.COUNTED if counted else Shape.HEADER if data[1] in _BLOCK_WRITES else Shape.MIRROR
                )
                self._request = Request(data, shape)
            else:
                yield Event("", f"sent, but no request that we know: {data.hex(' ').upper()}")
        elif request is None:
            yield Event("", f"received with no request waiting: {data.hex(' ').upper()}")
        else:
            self._received = received = (self._received + data)[-1024:]
            # A single write's reply is a copy of it, and so is an echo. Reads show which adapter this is.
            if request.shape is not Shape.MIRROR and request.frame in received:
                self._echoes = True
            if self._echoes and not (received := received.partition(request.frame)[2]):
                return
            if reply := frames.find_reply(request, received):
                self._request, self._received = None, b""
                yield self._event(request.frame, reply)

    def finish(self) -> Iterator[Event]:
        if request := self._request:
            stray = self._received.replace(request.frame, b"")
            self._request, self._received = None, b""
            outcome = f"no sound reply in {stray.hex(' ').upper()}" if stray else "no reply"
            yield self._event(request.frame, b"", outcome)

    def _event(self, request: bytes, reply: bytes, failure: str = "") -> Event:
        peer, function, start = self.peer(request[0]), request[1], int.from_bytes(request[2:4])
        count = int.from_bytes(request[4:6])
        if reply and reply[1] & frames.EXCEPTION_FLAG:
            name = peer.map.exceptions.get(reply[2]) or EXCEPTION_NAMES.get(reply[2], "not a known code")
            failure, reply = f"refused: {name} (exception 0x{reply[2]:02X})", b""
        if function in _READS:
            text = f"read {self._values(peer, function, start, count, reply[3:-2], failed=not reply)}"
        elif function in _BLOCK_WRITES:
            text = f"write {self._values(peer, function, start, count, request[7:-2])}"
        elif function == frames.WRITE_REGISTER:
            text = f"write {self._values(peer, function, start, 1, request[4:-2])}"
        elif function == frames.WRITE_COIL:
            text = f"write coil {start} = {int(bool(count))}"
        else:
            text = peer.map.special(function, request[2:-2], reply[2:-2]) or (
                f"function 0x{function:02X} {request[2:-2].hex(' ').upper()}"
            )
        series = request if function in _READS else None
        return Event(peer.name, f"{text}: {failure}" if failure else text, series)

    def _values(
        self, peer: Peer, function: int, start: int, count: int, data: bytes, failed: bool = False
    ) -> str:
        span = f"{start} to {start + count - 1}" if count > 1 else str(start)
        if function in (*frames.BIT_READS, frames.WRITE_COILS):
            digits = "".join(map(str, frames.unpack_bits(data, min(count, 8 * len(data)))))
            table = "inputs" if function == frames.READ_INPUT_BITS else "coils"
            return f"{table} {span}{' = ' * bool(digits)}{digits}"
        if failed or len(data) not in (2 * count, 4 * count) or not count:
            return f"{span} {data.hex(' ').upper()}".rstrip()
        width = len(data) // count
        values = frames.unpack_registers(data, width)
        for family in () if peer.given else self._families:
            if known := family.map_from_traffic(function, range(start, start + count), values, width):
                peer.map = known
                break
        return "; ".join(peer.map.explain(function, start, values))
