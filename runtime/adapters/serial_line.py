"""A serial line, opened by pyserial."""

import os
import termios
from contextlib import suppress

import serial

from axisloop.runtime.adapters.base import Adapter, Tty, Write
from axisloop.runtime.modbus.settings import ModbusSettings
from axisloop.runtime.ports import PortError
from axisloop.runtime.realtime import RealClock

_PARITY = {"none": "N", "even": "E", "odd": "O"}


class SerialAdapter(Adapter):
    def __init__(
        self, name: str, settings: ModbusSettings, clock: RealClock, write: Write = os.write
    ) -> None:
        self._settings = settings
        super().__init__(name, clock, write)

    def _connect(self) -> int:
        settings = self._settings
        # A pty carries no parity bit, and refuses to be opened again with one.
        parity = "N" if os.path.realpath(settings.port).startswith("/dev/pts/") else _PARITY[settings.parity]
        try:
            self._serial = serial.Serial(
                settings.port, settings.baud, 8, parity, settings.stop_bits, timeout=0
            )
            self._tty = Tty(self._serial.fileno(), self._write)
        except (OSError, ValueError, termios.error) as error:
            cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
            advice = 'Is the adapter plugged in, and are you in the group "dialout"? See /dev/serial/by-id.'
            raise PortError(f"{self._name}: cannot open {settings.port}: {cause}. {advice}") from None
        with suppress(ValueError, OSError):
            self._serial.set_low_latency_mode(True)
        return self._tty.news.fileno()

    def _disconnect(self) -> None:
        self._tty.news.close()
        self._serial.close()

    def send(self, data: bytes) -> bool:
        try:
            return self._open and self._tty.write(data)
        except OSError as error:
            raise self._gone(self._settings.port, error) from None

    def receive(self) -> bytes:
        try:
            return self._tty.read() if self._open else b""
        except OSError as error:
            raise self._gone(self._settings.port, error) from None
