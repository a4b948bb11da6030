"""Any adapter that python-can knows."""

import errno
import logging
import os
import socket
import struct
from contextlib import suppress
from typing import Any

import can

from axisloop.runtime.adapters.base import Adapter, Tty, Write
from axisloop.runtime.canopen.master import CanSettings
from axisloop.runtime.ports import BUS_STATE, FOREIGN, REMOTE, CanPort, Frame, PortError
from axisloop.runtime.realtime import RealClock

_KERNEL_FRAME = struct.Struct("=IB3x8s")
_ERROR_FLAG = 0x20000000
_FULL = (errno.ENOBUFS, errno.EAGAIN)
_MOST_FRAMES = 512
"""In one call, so that a flood cannot hold the scan."""


logging.getLogger("can").addHandler(logging.NullHandler())


def open_can(name: str, settings: CanSettings, clock: RealClock, write: Write = os.write) -> CanPort:
    kind = {"socketcan": _SocketCan, "slcan": _Slcan}.get(settings.interface, _AnyCan)
    return kind(name, settings, clock, write)


def controller_report(flags: int, data: bytes) -> Frame:
    """What an error frame says (linux/can/error.h). Errors on the wire are only counted."""
    controller = data[1] if flags & 0x04 and len(data) > 1 else 0
    if flags & 0x40:
        return BUS_STATE, b"bus-off"
    if controller & 0x30:
        return BUS_STATE, b"error-passive"
    if flags & 0x100 or controller & 0x40:
        return BUS_STATE, b"error-active"
    return FOREIGN, b""


class _AnyCan(Adapter):
    defaults: dict[str, Any] = {}  # noqa: RUF012
    advice = "Check the adapter, its driver, and the names of interface and channel."

    def __init__(self, name: str, settings: CanSettings, clock: RealClock, write: Write = os.write) -> None:
        self._settings = settings
        super().__init__(name, clock, write)

    def _connect(self) -> int | None:
        settings = self._settings
        options: dict[str, Any] = {"bitrate": settings.bitrate, **self.defaults, **settings.options}
        try:
            self._bus: Any = can.Bus(settings.channel, settings.interface, ignore_config=True, **options)
        except Exception as error:  # Each adapter's library has errors of its own.
            cause = getattr(error, "strerror", None) or error
            advice = self.advice.format(**dict(settings))
            what = f"{settings.interface} channel {settings.channel}"
            raise PortError(f"{self._name}: cannot open {what}: {str(cause).rstrip('.')}. {advice}") from None
        try:
            descriptor: int = self._bus.fileno()
        except (NotImplementedError, can.CanError):
            return None
        return descriptor if descriptor >= 0 else None

    def _disconnect(self) -> None:
        self._bus.shutdown()

    def send(self, can_id: int, data: bytes) -> bool:
        message = can.Message(
            arbitration_id=can_id & ~REMOTE,
            is_extended_id=False,
            is_remote_frame=can_id >= REMOTE,
            dlc=len(data),
            data=data,
        )
        try:
            self._bus.send(message, timeout=0)
        except (can.CanError, OSError):
            return False  # Adapters do not tell "full" from "gone" alike. If it lasts, it is a bus fault.
        return True

    def receive(self) -> list[Frame]:
        frames: list[Frame] = []
        try:
            while len(frames) < _MOST_FRAMES and (message := self._bus.recv(0)) is not None:
                if message.is_error_frame:
                    frames.append(controller_report(message.arbitration_id, bytes(message.data)))
                elif message.is_extended_id or message.is_remote_frame or message.is_fd:
                    frames.append((FOREIGN, b""))
                elif message.is_rx:
                    frames.append((message.arbitration_id, bytes(message.data)))
        except (can.CanError, OSError) as error:
            raise self._gone(self._settings.channel, error) from None
        return frames


class _SocketCan(_AnyCan):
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
        return descriptor

    def send(self, can_id: int, data: bytes) -> bool:
        try:
            self._write(self._socket.fileno(), _KERNEL_FRAME.pack(can_id, len(data), data))
        except OSError as error:
            if error.errno in _FULL:
                return False
            raise self._gone(self._settings.channel, error) from None
        return True

    def receive(self) -> list[Frame]:
        frames: list[Frame] = []
        try:
            for _ in range(_MOST_FRAMES):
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


class _Slcan(_AnyCan):
    """python-can opens the adapter. Its own reads and writes can block, and one bad byte ends them all."""

    defaults = {"sleep_after_open": 0, "timeout": 0}  # noqa: RUF012
    advice = 'Is the adapter plugged in, and are you in the group "dialout"?'

    def _connect(self) -> int | None:
        descriptor = super()._connect()
        if descriptor is None:
            self._disconnect()
            raise PortError(f"{self._name}: {self._settings.channel} is not a serial device.")
        self._tty, self._partial = Tty(descriptor, self._write), b""
        return self._tty.news.fileno()

    def _disconnect(self) -> None:
        with suppress(OSError):
            self._tty.news.close()
            self._tty.write(b"C\r")
        # python-can's own shutdown writes, and would spin on a full buffer. It has no public way round.
        self._bus._is_shutdown = True  # noqa: SLF001
        self._bus.serialPortOrig.close()

    def send(self, can_id: int, data: bytes) -> bool:
        if can_id & REMOTE:
            line = f"r{can_id ^ REMOTE:03X}{len(data)}\r"
        else:
            line = f"t{can_id:03X}{len(data)}{data.hex().upper()}\r"
        try:
            return self._open and self._tty.write(line.encode())
        except OSError as error:
            raise self._gone(self._settings.channel, error) from None

    def receive(self) -> list[Frame]:
        try:
            data = self._tty.read() if self._open else b""
        except OSError as error:
            raise self._gone(self._settings.channel, error) from None
        if not data:
            return []
        *lines, partial = (self._partial + data).replace(b"\a", b"\r").split(b"\r")
        self._partial = partial[-64:]
        return [_slcan_frame(line) for line in lines if line not in (b"", b"z", b"Z")]


def _slcan_frame(line: bytes) -> Frame:
    with suppress(ValueError):
        can_id, end = int(line[1:4], 16), 5 + 2 * int(line[4:5])
        # Some adapters add a time stamp of four digits.
        if (
            line[:1] == b"t"
            and line.isalnum()
            and can_id < 0x800
            and end <= 21
            and len(line) in (end, end + 4)
        ):
            return can_id, bytes.fromhex(line[5:end].decode())
    return FOREIGN, b""
