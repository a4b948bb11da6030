"""Slow and untrusted work in other processes, behind bounded queues that never block the scan.

Messages are plain values (None, bools, numbers, strs, bytes, tuples, lists, dicts), marshalled.
"""

import importlib
import marshal
import os
import select
import signal
import socket
import struct
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from axisloop.runtime.errors import MachineError

_LENGTH = struct.Struct("<I")
_CHUNK = 1 << 16
_CORES = os.sched_getaffinity(0)


class Channel:
    """One end of a link. No method blocks but `wait`, `drain` and iteration."""

    def __init__(self, link: socket.socket, limit: int = 4 << 20) -> None:
        link.setblocking(False)
        self._link, self._limit = link, limit
        self._incoming, self._outgoing = bytearray(), bytearray()
        self.alive = True
        self.dropped = 0

    def fileno(self) -> int:
        return self._link.fileno()

    @property
    def backlog(self) -> int:
        """Bytes that the other end has not made room for."""
        return len(self._outgoing)

    def post(self, message: Any) -> bool:
        """Queue a message for the next `flush`. False, and counted, if the queue is full."""
        if len(self._outgoing) > self._limit or not self.alive:
            self.dropped += 1
            return False
        data = marshal.dumps(message, 2)
        self._outgoing += _LENGTH.pack(len(data))
        self._outgoing += data
        return True

    def send(self, message: Any) -> bool:
        posted = self.post(message)
        self.flush()
        return posted

    def flush(self) -> None:
        if self._outgoing:
            try:
                del self._outgoing[: self._link.send(self._outgoing, socket.MSG_NOSIGNAL)]
            except BlockingIOError:
                pass
            except OSError:
                self.alive = False
                self._outgoing.clear()

    def receive(self, most: int = 16) -> list[Any]:
        """Up to `most` messages. The rest wait in the sender's queue, so a flood costs a fixed amount."""
        messages = self._take(most)
        if not messages and self.alive:
            try:
                data = self._link.recv(_CHUNK)
            except BlockingIOError:
                return messages
            except OSError:
                data = b""
            self.alive = bool(data)
            self._incoming += data
            return self._take(most)
        return messages

    def _take(self, most: int) -> list[Any]:
        messages: list[Any] = []
        buffer = self._incoming
        while len(buffer) >= _LENGTH.size and len(messages) < most:
            end = _LENGTH.size + _LENGTH.unpack_from(buffer)[0]
            if len(buffer) < end:
                break
            messages.append(marshal.loads(buffer[_LENGTH.size : end]))
            del buffer[:end]
        return messages

    def wait(self, timeout: float | None = None) -> list[Any]:
        """Block for messages; none if the time is up, one is still on its way, or the other end has gone."""
        if messages := self.receive(1 << 30):
            return messages
        if self.alive:
            select.select([self], [self] if self._outgoing else [], [], timeout)
        self.flush()
        return self.receive(1 << 30)

    def __iter__(self) -> Iterator[Any]:
        """Every message until the other end closes or dies."""
        while (messages := self.wait()) or self.alive:
            yield from messages

    def drain(self, timeout: float) -> None:
        end = time.monotonic() + timeout
        while self._outgoing and (left := end - time.monotonic()) > 0:
            select.select([], [self], [], left)
            self.flush()


class Worker(Channel):
    """The scan's end of a link to `function(channel, *arguments)` in a new process.

    Start it before the scan does. The worker outlives signals to the group, and should return when its
    channel is no longer alive.
    """

    def __init__(self, function: str, *arguments: Any, limit: int = 4 << 20, keep: Sequence[int] = ()):
        try:
            ours, theirs = socket.socketpair()
            with theirs:
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, function, str(theirs.fileno())],
                    pass_fds=(theirs.fileno(), *keep),
                    stdin=subprocess.DEVNULL,
                    start_new_session=True,
                )
        except OSError as error:
            raise MachineError(f"Cannot start a process for {function}: {error.strerror}.") from None
        # The scan takes the last core.
        with suppress(OSError):
            os.sched_setaffinity(self.process.pid, _CORES - {max(_CORES)} or _CORES)
        super().__init__(ours, limit)
        self.send(arguments)
        self.drain(30)

    def close(self, timeout: float = 10) -> int:
        """Deliver what is queued, let the worker finish, and return its exit status."""
        self.drain(timeout)
        with suppress(OSError):
            self._link.shutdown(socket.SHUT_WR)
        try:
            self.process.wait(timeout)
        except subprocess.TimeoutExpired:
            self.process.kill()
        self._link.close()
        return self.process.wait()


def _main(function: str, descriptor: str) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1):
        signal.signal(number, signal.SIG_IGN)
    module, _, name = function.partition(":")
    channel = Channel(socket.socket(fileno=int(descriptor)))
    while not (first := channel.receive(1)):
        if not channel.alive:
            return
        select.select([channel], [], [])
    getattr(importlib.import_module(module), name)(channel, *first[0])


if __name__ == "__main__":
    _main(*sys.argv[1:])
