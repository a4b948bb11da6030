"""The SDO server: expedited and segmented transfers (CiA 301, 7.2.4.3). Block transfers are refused."""

from collections.abc import Callable
from typing import Literal

from axisloop.tools.twins.canopen_slave.dictionary import Abort, Code

LONGEST_DOWNLOAD = 1 << 16


class SdoServer:
    def __init__(
        self,
        read: Callable[[int], bytes],
        write: Callable[[int, bytes], None],
        size_to_write: Callable[[int], int | None],
    ) -> None:
        self._read, self._write, self._size_to_write = read, write, size_to_write
        self._transfer: Literal["up", "down"] | None = None
        self._address = bytes(3)
        self._buffer = b""
        self._announced: int | None = None
        self._toggle = 0

    def reset(self) -> None:
        self._transfer = None

    def answer(self, request: bytes) -> bytes | None:
        if len(request) != 8:
            return None
        command = request[0] >> 5
        if command not in (0, 3):
            self._transfer, self._address, self._toggle = None, request[1:4], 0
        try:
            match command:
                case 0:
                    return self._download_segment(request).ljust(8, b"\0")
                case 1:
                    return self._download(request).ljust(8, b"\0")
                case 2:
                    return self._upload().ljust(8, b"\0")
                case 3:
                    return self._upload_segment(request).ljust(8, b"\0")
                case 4:
                    return None
            raise Abort(Code.COMMAND)
        except Abort as abort:
            self._transfer = None
            return b"\x80" + self._address + abort.code.to_bytes(4, "little")

    @property
    def _key(self) -> int:
        return self._address[1] << 16 | self._address[0] << 8 | self._address[2]

    def _download(self, request: bytes) -> bytes:
        size = self._size_to_write(self._key)
        expedited, sized = request[0] & 2, request[0] & 1
        if expedited:
            self._write(self._key, request[4:][: 4 - (request[0] >> 2 & 3) if sized else size])
        else:
            self._transfer, self._buffer = "down", b""
            self._announced = int.from_bytes(request[4:], "little") if sized else None
        return b"\x60" + self._address

    def _upload(self) -> bytes:
        data = self._read(self._key)
        if 0 < len(data) <= 4:
            return bytes([0x43 | 4 - len(data) << 2]) + self._address + data
        self._transfer, self._buffer = "up", data
        return b"\x41" + self._address + len(data).to_bytes(4, "little")

    def _next_toggle(self, request: bytes, transfer: str) -> int:
        if self._transfer != transfer:
            raise Abort(Code.COMMAND)
        if request[0] & 0x10 != self._toggle:
            raise Abort(Code.TOGGLE)
        self._toggle ^= 0x10
        return request[0] & 0x10

    def _download_segment(self, request: bytes) -> bytes:
        toggle = self._next_toggle(request, "down")
        self._buffer += request[1 : 8 - (request[0] >> 1 & 7)]
        if len(self._buffer) > LONGEST_DOWNLOAD:
            raise Abort(Code.TOO_LONG)
        if request[0] & 1:
            self._transfer = None
            if self._announced not in (None, len(self._buffer)):
                raise Abort(Code.LENGTH)
            self._write(self._key, self._buffer)
        return bytes([0x20 | toggle])

    def _upload_segment(self, request: bytes) -> bytes:
        toggle = self._next_toggle(request, "up")
        data, self._buffer = self._buffer[:7], self._buffer[7:]
        if not self._buffer:
            self._transfer = None
        return bytes([toggle | 7 - len(data) << 1 | (not self._buffer)]) + data
