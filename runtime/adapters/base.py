"""What real ports share."""

import os
import select
import termios
from collections.abc import Callable
from contextlib import suppress

from axisloop.runtime.ports import PortError
from axisloop.runtime.realtime import RealClock

Write = Callable[[int, bytes], int]
"""`os.write`, or a stand-in through which another process can revoke our use of the ports."""


class Adapter:
    """Keeps the clock's list of descriptors true, so that input ends a wait and a dead port does not."""

    def __init__(self, name: str, clock: RealClock, write: Write) -> None:
        self._name, self._clock, self._write = name, clock, write
        self._descriptor: int | None = None
        self._open = False
        self.reopen()

    def reopen(self) -> None:
        self.close()
        self._descriptor, self._open = self._connect(), True
        self._clock.watch(self._descriptor)

    def close(self) -> None:
        if self._open:
            self._open = False
            self._clock.forget(self._descriptor)
            self._descriptor = -1
            with suppress(Exception):  # An adapter that has gone fails in its own way.
                self._disconnect()

    def _gone(self, what: str, error: object) -> PortError:
        self.close()
        return PortError(f"{self._name}: {what} has gone ({getattr(error, 'strerror', None) or error}).")

    def _connect(self) -> int | None:
        raise NotImplementedError

    def _disconnect(self) -> None:
        raise NotImplementedError


class Tty:
    """Whole frames to a descriptor that may take only part of one, and reads that never wait.

    Reading or polling an empty terminal waits for a kernel worker that may be bringing input, and on a busy
    host that takes milliseconds. So an edge-triggered epoll watches it, which asks only after news.
    """

    def __init__(self, descriptor: int, write: Write = os.write) -> None:
        self._descriptor, self._write, self._rest = descriptor, write, b""
        os.set_blocking(descriptor, False)
        # With a minimum of one byte, "nothing yet" is EAGAIN, and only a hang-up reads as empty.
        mode = termios.tcgetattr(descriptor)
        mode[6][termios.VMIN], mode[6][termios.VTIME] = 1, 0
        with suppress(termios.error):  # A pty refuses any change once parity has been asked for.
            termios.tcsetattr(descriptor, termios.TCSANOW, mode)
        self._empty_is_hangup = termios.tcgetattr(descriptor)[6][termios.VMIN] == 1
        self.news = select.epoll()
        self.news.register(descriptor, select.EPOLLIN | select.EPOLLET)
        self._more = False

    def write(self, data: bytes) -> bool:
        try:
            if self._rest:
                self._rest = self._rest[self._write(self._descriptor, self._rest) :]
            if self._rest:
                return False
            self._rest = data[self._write(self._descriptor, data) :]
        except BlockingIOError:
            return False
        return True

    def discard(self) -> None:
        """Drop what was written and has not left yet."""
        self._rest = b""
        with suppress(termios.error):  # The next write finds out that it has gone.
            termios.tcflush(self._descriptor, termios.TCOFLUSH)

    def read(self) -> bytes:
        if not (events := self.news.poll(0, 1)) and not self._more:
            return b""
        self._more = False
        try:
            data = os.read(self._descriptor, 4096)
        except BlockingIOError:
            return b""
        if not data and self._empty_is_hangup:
            raise OSError("it hung up")
        # A hang-up makes one edge, however much is still to be read before it.
        self._more = len(data) > 4000 or bool(events and events[0][1] != select.EPOLLIN)
        return data
