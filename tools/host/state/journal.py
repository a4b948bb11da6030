"""The alarm journal: a line of JSON for each event, in a few files of bounded size."""

import fcntl
import json
import os
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from axisloop.runtime.errors import InputError
from axisloop.runtime.faults import Event
from axisloop.runtime.files import MEGABYTE, read_bytes
from axisloop.tools.host.state import disk

VERSION = 1
NAMES = ("journal.jsonl", "journal.1.jsonl", "journal.2.jsonl", "journal.3.jsonl")
"""The newest first."""

_KIND = "journal"
_FILE_BYTES = MEGABYTE
_LONGEST_TEXT = 2000


class Entry(NamedTuple):
    at: str
    """The wall clock, in UTC, as ISO 8601 writes it."""
    time: float
    """Seconds since its run began."""
    level: str
    source: str
    text: str
    remedy: str = ""


def wall_clock() -> str:
    return datetime.fromtimestamp(time.time(), UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class Journal:
    """Runtime and guardian may both append."""

    def __init__(self, folder: Path, file_bytes: int = _FILE_BYTES) -> None:
        """Raises `InputError` rather than add to a later version."""
        self._folder, self._file_bytes = folder, file_bytes
        self._paths = [folder / name for name in NAMES]
        _lines(self._paths[0])

    def append(self, events: Iterable[Event]) -> None:
        lock = os.open(self._folder, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            urgent = False
            for seconds, level, *texts in events:
                entry = Entry(
                    wall_clock(), round(seconds, 6), level, *(text[:_LONGEST_TEXT] for text in texts)
                )
                self._add(json.dumps(entry._asdict()).encode() + b"\n")
                urgent |= level == "fault"
            if urgent:
                disk.sync(self._paths[0])
        finally:
            os.close(lock)

    def _add(self, line: bytes) -> None:
        paths = self._paths
        if paths[0].exists() and paths[0].stat().st_size + len(line) > self._file_bytes:
            for newer, older in reversed(list(pairwise(paths))):
                if newer.exists():
                    newer.replace(older)
        with paths[0].open("a+b") as file:
            if not (size := file.tell()):
                file.write(json.dumps(disk.stamp(_KIND, VERSION)).encode() + b"\n")
            elif os.pread(file.fileno(), 1, size - 1) != b"\n":  # A power cut tore the last line.
                file.write(b"\n")
            file.write(line)


def read_journal(state_dir: Path, most: int = 200) -> list[Entry]:
    """The latest entries, oldest first. A line that cannot be read shows as a warning in its place."""
    entries: list[Entry] = []
    for path in (state_dir / name for name in NAMES):
        if len(entries) >= most:
            break
        lines = _lines(path)[len(entries) - most :]
        entries[:0] = [_entry(path, number, line) for number, line in lines]
    return entries


def _lines(path: Path) -> list[tuple[int, bytes]]:
    """Numbered, without the stamp, and without a last line that is still being written."""
    try:
        lines = list(enumerate(read_bytes(path, 8 * _FILE_BYTES).split(b"\n")[:-1], 1))
    except InputError:
        if os.path.exists(path):
            raise
        return []
    try:
        disk.check_stamp(path, json.loads(lines[0][1]), _KIND, VERSION)
    except (IndexError, ValueError, RecursionError):
        return lines
    return lines[1:]


def _entry(path: Path, number: int, line: bytes) -> Entry:
    try:
        entry = Entry(**json.loads(line))
        if all(isinstance(text, str) for text in (entry.at, *entry[2:])) and 0 <= entry.time < 1e12:
            return entry
    except (ValueError, TypeError, RecursionError):
        pass
    return Entry("", 0.0, "warning", "journal", f"{path.name}:{number}: this entry is damaged.")
