"""Frames from a log file. What cannot be read is reported, and skipped."""

import gzip
import io
import logging
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import can
from can.io.generic import TextIOMessageReader

from axisloop.runtime.errors import InputError
from axisloop.runtime.files import marked_encoding

Complain = Callable[[str], object]

_LONGEST_LINE = 4096
_LONGEST_HEADER = 100
_LINE = re.compile(
    r"\((?P<time>\d{1,12}\.?\d*)\)\s+(?P<bus>\S+)\s+(?:"
    r"(?P<way>TX|RX)\s+(?P<bytes>(?:[0-9A-F]{2} ?)+)"
    r"|(?P<id>[0-9A-F]{3}|[0-9A-F]{8})#(?:(?P<remote>R\d?)|(?P<fd>#[0-9A-F])?(?P<data>(?:[0-9A-F]{2})*))(?:\s+[RT])?"
    r")",
    re.IGNORECASE | re.ASCII,
)
_ERROR_FLAG = 0x20000000

logging.getLogger("can").addHandler(logging.NullHandler())


class Logged(NamedTuple):
    time: float
    bus: str
    kind: str
    """On a serial line TX or RX. On CAN: data, remote, error, or foreign for extended and FD frames."""
    can_id: int
    data: bytes


def read_log(path: Path, complain: Complain) -> Iterator[Logged]:
    """The format goes by the name's ending, as in python-can. Any other is candump's, or our serial log."""
    packed = path.suffix.lower() == ".gz"
    suffix = Path(path.stem if packed else path.name).suffix.lower()
    reader = None if suffix == ".log" else can.io.MESSAGE_READERS.get(suffix)
    try:
        with (gzip.open if packed else open)(path, "rb") as file:
            if reader and not issubclass(reader, TextIOMessageReader):
                yield from _binary(path, complain)
                return
            encoding = marked_encoding(file.peek(4)[:4]) or "utf-8"
            lines = _Lines(io.TextIOWrapper(file, encoding, errors="replace"), path, complain)
            yield from _by_python_can(reader, lines) if reader else _ours(lines)
    except (EOFError, zlib.error):
        complain(f"{path}: the rest is cut off or damaged.")
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror or error}.") from None


class _Lines:
    """A text file that knows which line it gave last, and can give its header again."""

    def __init__(self, file: io.TextIOBase, path: Path, complain: Complain) -> None:
        self._file, self._path, self._complain = file, path, complain
        self.number, self._last = 0, ""
        self.header: list[str] = []
        self.in_header = True

    def __iter__(self) -> Iterator[str]:
        while line := self._file.readline(_LONGEST_LINE):
            rest = line
            while len(rest) == _LONGEST_LINE and not rest.endswith("\n"):
                rest = self._file.readline(_LONGEST_LINE)
            self.number, self._last = self.number + 1, line
            if line.strip():
                if self.in_header and len(self.header) < _LONGEST_HEADER:
                    self.header.append(line)
                yield line

    def not_header(self) -> None:
        if self.in_header and self.header and self.header[-1] is self._last:
            self.header.pop()

    def reject(self) -> None:
        self._complain(f"{self._path}:{self.number}: skipped, as it is no frame: {self._last.strip()[:50]!a}")


def _ours(lines: _Lines) -> Iterator[Logged]:
    for line in lines:
        match = _LINE.fullmatch(line.strip())
        if match and match["way"]:
            yield Logged(
                float(match["time"]), match["bus"], match["way"].upper(), 0, bytes.fromhex(match["bytes"])
            )
        elif match and (match["fd"] or len(match["data"] or "") <= 16):
            can_id, foreign = int(match["id"], 16), len(match["id"]) > 3 or match["fd"]
            kind = "error" if can_id & _ERROR_FLAG else "foreign" if foreign else "data"
            kind = "remote" if match["remote"] and not foreign else kind
            yield Logged(float(match["time"]), match["bus"], kind, can_id, bytes.fromhex(match["data"] or ""))
        elif not line.startswith("#"):
            lines.reject()


class _Source:
    """As much of a file as python-can's text readers use."""

    def __init__(self, lines: Iterator[str]) -> None:
        self._lines = lines

    def __iter__(self) -> Iterator[str]:
        return self._lines

    def __next__(self) -> str:
        return next(self._lines)

    def close(self) -> None:
        pass


def _by_python_can(reader: Any, lines: _Lines) -> Iterator[Logged]:
    """Its readers end at the first bad line, so a new one takes over, after being shown the header."""
    rest = iter(lines)
    while True:
        before = lines.number
        try:
            for message in reader(_Source(chain(lines.header.copy(), rest))):
                lines.not_header()
                lines.in_header = False
                yield _logged(message)
            return
        except (OSError, EOFError, zlib.error):
            raise
        except Exception:  # Each reader fails in its own way.
            if lines.number == before:
                return
            lines.not_header()
            lines.reject()


def _binary(path: Path, complain: Complain) -> Iterator[Logged]:
    reader = None
    try:
        reader = can.LogReader(path)
        yield from map(_logged, reader)
    except Exception as error:
        complain(f"{path}: python-can cannot read on: {str(error) or type(error).__name__}")
    finally:
        with suppress(Exception):
            reader.stop()  # type: ignore[union-attr]


def _logged(message: can.Message) -> Logged:
    kinds = {
        "error": message.is_error_frame,
        "foreign": message.is_extended_id or message.is_fd or len(message.data) > 8,
        "remote": message.is_remote_frame,
    }
    kind = next((kind for kind, is_it in kinds.items() if is_it), "data")
    bus = "can" if message.channel is None else str(message.channel)
    return Logged(message.timestamp, bus, kind, message.arbitration_id, bytes(message.data))
