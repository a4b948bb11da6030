"""The SDO client: expedited and segmented transfers, one at a time for each node (CiA 301, 7.2.4)."""

import struct
from collections import deque
from collections.abc import Generator

from axisloop.runtime.errors import MachineError

ABORTS = {
    0x05030000: "the toggle bit did not alternate",
    0x05040000: "the transfer timed out",
    0x05040001: "the command is not known",
    0x06010000: "this access is not supported",
    0x06010001: "the object is write-only",
    0x06010002: "the object is read-only",
    0x06020000: "the object does not exist",
    0x06040041: "the object cannot be mapped to a PDO",
    0x06040042: "the PDO would be too long",
    0x06040043: "it conflicts with another parameter",
    0x06060000: "a hardware error",
    0x06070010: "the length is wrong",
    0x06070012: "the value is too long",
    0x06070013: "the value is too short",
    0x06090011: "the sub-index does not exist",
    0x06090030: "the value is out of range",
    0x06090031: "the value is too high",
    0x06090032: "the value is too low",
    0x08000000: "a general error",
    0x08000020: "the value cannot be stored",
    0x08000021: "the device is under local control",
    0x08000022: "not in the device's present state",
}
ABSENT = (0x06020000, 0x06090011)
_HEADER = struct.Struct("<BHB")
_SLOW = '. Some of its replies came late: raise the bus\'s "sdo_timeout"'
_LONGEST = 4096


def object_name(index: int, sub: int) -> str:
    return f"0x{index:04X}:{sub:02X}" if sub else f"0x{index:04X}"


class SdoAborted(MachineError):
    def __init__(self, what: str, code: int) -> None:
        super().__init__(f"the node refused {what}: {ABORTS.get(code, 'unknown cause')} (0x{code:08X})")
        self.code = code


class SdoTimeout(MachineError):
    pass


class Transfer:
    """Await it for the bytes read, or poll `done`, `data` and `error`."""

    def __init__(self, index: int, sub: int, data: bytes | None, tries: int, timeout_ns: int = 0) -> None:
        self.index, self.sub, self.tries, self.timeout_ns = index, sub, tries, timeout_ns
        self.writing = data is not None
        self.data = data or b""
        self.done = False
        self.error: MachineError | None = None

    def __str__(self) -> str:
        name = object_name(self.index, self.sub)
        return f"writing {self.data[::-1].hex().upper()}h to {name}" if self.writing else f"reading {name}"

    def __await__(self) -> Generator[None, None, bytes]:
        while not self.done:
            yield
        if self.error:
            raise self.error
        return self.data

    def exchange(self) -> Generator[tuple[bytes, int], bytes, None]:
        """Yields each request with the command specifier of its reply, and is sent that reply."""
        data, toggle = self.data, 0
        if not self.writing:
            reply = yield _HEADER.pack(0x40, self.index, self.sub) + bytes(4), 0x40
            if reply[0] & 2:
                self.data = reply[4 : 8 - (reply[0] >> 2 & 3 if reply[0] & 1 else 0)]
                return
            data = b""
            while len(data) < _LONGEST:
                reply = yield bytes([0x60 | toggle]) + bytes(7), toggle
                data, toggle = data + reply[1 : 8 - (reply[0] >> 1 & 7)], toggle ^ 0x10
                if reply[0] & 1:
                    self.data = data
                    return
            self.error = MachineError(f"{self} brought more than {_LONGEST} bytes")
        elif 0 < len(data) <= 4:
            yield _HEADER.pack(0x23 | (4 - len(data)) << 2, self.index, self.sub) + data.ljust(4, b"\0"), 0x60
        else:
            yield _HEADER.pack(0x21, self.index, self.sub) + len(data).to_bytes(4, "little"), 0x60
            for start in range(0, max(len(data), 1), 7):
                piece, last = data[start : start + 7], start + 7 >= len(data)
                yield bytes([toggle | (7 - len(piece)) << 1 | last]) + piece.ljust(7, b"\0"), 0x20 | toggle
                toggle ^= 0x10


class SdoClient:
    def __init__(self, timeout_ns: int) -> None:
        self.queue: deque[Transfer] = deque()
        self.late = False
        """A reply has come after its time-out."""
        self._timeout_ns = timeout_ns
        self._exchange: Generator[tuple[bytes, int], bytes, None] | None = None
        self._request, self._expected = b"", 0
        self._due_ns: int | None = None

    def request(self, now_ns: int) -> bytes | None:
        """The frame to send now, if any. Its time-out begins, whether or not the adapter takes it."""
        if self._due_ns is not None:
            if now_ns < self._due_ns:
                return None
            transfer = self.queue[0]
            transfer.tries -= 1
            self._exchange = self._due_ns = None
            if transfer.tries <= 0:
                self.fail(SdoTimeout(f"no answer to {transfer}{_SLOW * self.late}"))
        if not self.queue:
            return None
        if self._exchange is None:
            self._exchange = self.queue[0].exchange()
            self._request, self._expected = next(self._exchange)
        self._due_ns = now_ns + max(self._timeout_ns, self.queue[0].timeout_ns)
        return self._request

    def receive(self, reply: bytes) -> bool:
        """Take a reply. False if it answers something else, such as a request that timed out."""
        if self._due_ns is None or self._exchange is None or len(reply) != 8:
            return False
        transfer = self.queue[0]
        same_object = _HEADER.unpack_from(reply)[1:] == (transfer.index, transfer.sub)
        if reply[0] == 0x80 and same_object:
            self._end(SdoAborted(str(transfer), int.from_bytes(reply[4:], "little")))
            return True
        initiating = self._expected >= 0x40
        if reply[0] & (0xE0 if initiating else 0xF0) != self._expected or (initiating and not same_object):
            return False
        self._due_ns = None
        try:
            self._request, self._expected = self._exchange.send(reply)
        except StopIteration:
            self._end(transfer.error)
        return True

    def fail(self, error: MachineError) -> None:
        """End every transfer, so that none reaches the node later, when it is no longer wanted."""
        while self.queue:
            self._end(error)

    def _end(self, error: MachineError | None) -> None:
        transfer = self.queue.popleft()
        transfer.error, transfer.done = error, True
        self._exchange = self._due_ns = None
