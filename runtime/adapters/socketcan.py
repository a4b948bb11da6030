"""Linux's own CAN interfaces."""

import errno
import os
import socket
import struct
from contextlib import suppress
from pathlib import Path

from axisloop.runtime.adapters.python_can import MOST_FRAMES, PythonCan, controller_report
from axisloop.runtime.ports import BUS_STATE, FOREIGN, Frame, PortError

INTERFACES = Path("/sys/class/net")

_KERNEL_FRAME = struct.Struct("=IB3x8s")
_ERROR_FLAG = 0x20000000
_FULL = (errno.ENOBUFS, errno.EAGAIN)


class SocketCan(PythonCan):
    """python-can opens the socket. Frames then skip its `Message`, to save time."""

    advice = 'Is the adapter plugged in, and up? "ip link set {channel} up type can bitrate {bitrate}"'

    def _connect(self) -> int | None:
        descriptor = super()._connect()
        self._socket: socket.socket = self._bus.socket
        self._socket.setblocking(False)
        if down := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            self._disconnect()
            advice = self.advice.format(**dict(self._settings))
            raise PortError(
                f"{self._name}: cannot use {self._settings.channel}: {os.strerror(down)}. {advice}"
            )
        self._reports: list[Frame] = []
        self._carrier_lost = False
        self._restart()
        return descriptor

    def _restart(self) -> None:
        """Only root or `restart-ms` restarts the controller, and a new socket does not. So just look.

        Bus-off takes the carrier away. Not every driver does that, so a carrier that stayed proves nothing.
        """
        with suppress(OSError):
            lost = (INTERFACES / self._settings.channel / "carrier").read_bytes().strip() == b"0"
            if lost or self._carrier_lost:
                self._reports = [(BUS_STATE, b"bus-off" if lost else b"error-active")]
            self._carrier_lost = lost

    def send(self, can_id: int, data: bytes) -> bool:
        try:
            self._write(self._socket.fileno(), _KERNEL_FRAME.pack(can_id, len(data), data))
        except OSError as error:
            if error.errno in _FULL:
                return False
            raise self._gone(self._settings.channel, error) from None
        return True

    def receive(self) -> list[Frame]:
        frames, self._reports = self._reports, []
        try:
            for _ in range(MOST_FRAMES):
                can_id, length, data = _KERNEL_FRAME.unpack(self._socket.recv(_KERNEL_FRAME.size))
                if can_id < 0x800:
                    frames.append((can_id, data[:length]))
                else:
                    frames.append(controller_report(can_id, data) if can_id & _ERROR_FLAG else (FOREIGN, b""))
        except BlockingIOError:
            pass
        except OSError as error:
            raise self._gone(self._settings.channel, error) from None
        return frames
