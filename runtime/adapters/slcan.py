"""Adapters that speak slcan: lines of text on a serial device.

Most answer a command with CR, or with BEL if they refuse it; some answer nothing. An answer does not say
which command it is for, so they are counted off. The serial number is asked for in the midst of the opening
commands, because its answer shows where the count stands.
"""

from collections import deque
from contextlib import suppress
from typing import Any

from can.interfaces.slcan import slcanBus

from axisloop.runtime.adapters.base import Tty
from axisloop.runtime.adapters.python_can import PythonCan
from axisloop.runtime.ports import FOREIGN, REFUSED, REMOTE, Frame, PortError

_BEL = b"\a"
_MOST_IN_FLIGHT = 64
"""Answers to earlier frames that may still come once a channel is closed."""


class _Device(slcanBus):
    """python-can opens the device and chooses the commands. It would block on them, and read no answer."""

    def __init__(self, channel: str, **options: Any) -> None:
        self.commands: list[str] = []
        super().__init__(channel, **options)

    def _write(self, string: str) -> None:
        self.commands.append(string)


class Slcan(PythonCan):
    advice = 'Is the adapter plugged in, and are you in the group "dialout"?'

    def _make_bus(self, options: dict[str, Any]) -> Any:
        return _Device(self._settings.channel, **{"sleep_after_open": 0, "timeout": 0, **options})

    def _connect(self) -> int | None:
        descriptor = super()._connect()
        if descriptor is None:
            self._bus.shutdown()
            raise PortError(f"{self._name}: {self._settings.channel} is not a serial device.")
        self._tty, self._partial = Tty(descriptor, self._write), b""
        *earlier, opening = self._bus.commands
        self._setup = [*(command for command in earlier if command not in ("", "C", opening)), opening]
        try:
            self._open_channel("C", "N", unchecked=2)  # C is refused if the channel is closed already.
        except OSError as error:
            self._disconnect()
            raise self._gone(self._settings.channel, error) from None
        return self._tty.news.fileno()

    def _restart(self) -> None:
        """Close the channel and open it, which ends bus-off. The device stays open: closing it can block."""
        try:
            self._tty.discard()
            self._open_channel("", "C", "N", unchecked=_MOST_IN_FLIGHT)  # The first ends a line that was cut.
        except OSError as error:
            raise self._gone(self._settings.channel, error) from None

    def _open_channel(self, *first: str, unchecked: int) -> None:
        self._unanswered = deque([""] * unchecked + self._setup)
        if not self._tty.write("".join(f"{command}\r" for command in (*first, *self._setup)).encode()):
            raise OSError("it takes no commands")

    def _disconnect(self) -> None:
        with suppress(OSError):
            self._tty.news.close()
            self._tty.write(b"C\r")
        self._bus.shutdown()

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
        *lines, partial = (self._partial + data).replace(_BEL, _BEL + b"\r").split(b"\r")
        self._partial = partial[-64:]
        frames = []
        for line in lines:
            if not line or line.endswith(_BEL):
                frames += self._answer(refused=bool(line))
            elif line[:1] == b"N":
                self._unanswered = deque(self._setup)
            elif line not in (b"z", b"Z"):  # A frame was taken.
                frames.append(frame := _frame(line))
                if frame[0] >= 0:
                    self._unanswered.clear()
        return frames

    def _answer(self, refused: bool) -> list[Frame]:
        if not self._unanswered:
            return [REFUSED] * refused
        if (command := self._unanswered.popleft()) and refused:
            what, advice = "to open its channel", "Unplug it and plug it in again."
            if command != self._setup[-1]:
                what, advice = f"the bit rate {self._settings.bitrate}", "Choose one that it supports."
            self.close()
            raise PortError(
                f"{self._name}: the adapter on {self._settings.channel} refused {what} "
                f'(slcan command "{command}"). {advice}'
            )
        return []


def _frame(line: bytes) -> Frame:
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
