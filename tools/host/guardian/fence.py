"""The memory that runtime and guardian share, and the hand-over of the ports.

A flag cannot hand a line over: the runtime may freeze between reading it and writing, and thaw while
the guardian talks. Nor can a lock, which it may freeze with. So the write itself is the check. The
runtime puts each frame into a small memory file, and has the kernel send it from a mapping of that
file. To take over, the guardian cuts the file to nothing, and a seal keeps it so. From that instant
the kernel fails every such write with EFAULT, wherever the runtime had got to.
"""

import errno
import fcntl
import mmap
import os
from collections.abc import Callable
from time import monotonic_ns

RUNTIME_BEAT, GUARDIAN_BEAT, TAKEN, _FIRST_LINE = range(4)
"""Places in `Fence.words`. Times are on the monotonic clock, and each word has one writer."""

_WRITING = -1
_WORDS = 4096
_LONGEST_FRAME = 4096


class TakenOver(BaseException):
    """Unwinds the scan of a runtime that has thawed. `except Exception` does not stop it."""


class Fence:
    def __init__(self, frames: int, words: int) -> None:
        """Takes the `descriptors` of a fence that `create` has made, in this process or another."""
        self.descriptors = frames, words
        self.words = memoryview(mmap.mmap(words, 8 * _WORDS)).cast("q")
        self.scanning = False
        """Outside the scan, as ports close, a refused write only looks like a full buffer."""
        self._file = frames
        # Only the kernel may touch this: once the file is cut, we would get SIGBUS.
        self._frame = memoryview(mmap.mmap(frames, _LONGEST_FRAME))

    @classmethod
    def create(cls) -> "Fence":
        frames, words = (os.memfd_create("axisloop", os.MFD_CLOEXEC | os.MFD_ALLOW_SEALING) for _ in "ab")
        os.posix_fallocate(frames, 0, _LONGEST_FRAME)
        os.posix_fallocate(words, 0, 8 * _WORDS)
        fcntl.fcntl(frames, fcntl.F_ADD_SEALS, fcntl.F_SEAL_GROW)
        return cls(frames, words)

    def close(self) -> None:
        for descriptor in self.descriptors:
            os.close(descriptor)

    # The runtime

    def write(self, descriptor: int, data: bytes) -> int:
        """`os.write`, until the guardian takes over."""
        try:
            return os.write(descriptor, self._frame[: os.pwrite(self._file, data, 0)])
        except OSError:
            if not self.words[TAKEN]:
                raise
        raise TakenOver if self.scanning else BlockingIOError(errno.EAGAIN, "the guardian has the ports")

    def line_writer(self, number: int, character_ns: int) -> Callable[[int, bytes], int]:
        """A `write` that also notes when its frame will have left the wire."""
        words, place = self.words, _FIRST_LINE + number

        def write(descriptor: int, data: bytes) -> int:
            words[place] = _WRITING
            try:
                return self.write(descriptor, data)
            finally:
                words[place] = monotonic_ns() + len(data) * character_ns

        return write

    # The guardian

    def revoke(self) -> None:
        """Once this returns, the runtime can begin no write, ever."""
        self.words[TAKEN] = 1
        os.ftruncate(self._file, 0)

    def line_busy_until_ns(self, number: int) -> int:
        """After `revoke`: when the runtime's last request ends. One that it froze over may just have gone."""
        noted = self.words[_FIRST_LINE + number]
        return monotonic_ns() if noted == _WRITING else noted
