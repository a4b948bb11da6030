"""The flight recorder: the last seconds of the image and the wires, saved around a fault."""

import json
import re
import shutil
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from axisloop.runtime.faults import Event
from axisloop.runtime.files import MEGABYTE
from axisloop.runtime.image import Snapshot, flatten
from axisloop.tools.host.output.files import SerialJoiner, Trace, WireFrame, log_line
from axisloop.tools.host.state import disk
from axisloop.tools.host.state.journal import wall_clock

VERSION = 1
FOLDER = "flights"
BEFORE_NS, AFTER_NS = 5_000_000_000, 1_000_000_000
MOST_FLIGHTS, MOST_BYTES = 20, 64 * MEGABYTE

_MOST_SCANS = 6000
_MOST_EVENTS = 200
_NAME = re.compile(r"(\d{6,})-\d{8}T\d{6}Z")

Row = tuple[int, Snapshot | None, Sequence[WireFrame]]


class Flight(NamedTuple):
    at: str
    cause: Event
    events: Sequence[Event]
    rows: Sequence[Row]


class Ring:
    """Faults that follow within a second belong to the flight of the first."""

    def __init__(self, cycle_ns: int) -> None:
        self._rows: deque[Row] = deque(maxlen=min((BEFORE_NS + AFTER_NS) // cycle_ns + 1, _MOST_SCANS))
        self._after_ns = min(AFTER_NS, _MOST_SCANS // 6 * cycle_ns)
        self._events: deque[Event] = deque(maxlen=_MOST_EVENTS)
        self._cause: tuple[str, Event] | None = None

    @property
    def time(self) -> float:
        return self._rows[-1][0] / 1e9 if self._rows else 0.0

    def note(self, event: Event) -> None:
        self._events.append(event)
        if event.level == "fault" and not self._cause:
            self._cause = wall_clock(), event

    def add(self, row: Row) -> Flight | None:
        self._rows.append(row)
        if self._cause and row[0] >= self._cause[1].time * 1e9 + self._after_ns:
            return self.take()
        return None

    def take(self) -> Flight | None:
        """The flight that a fault has begun, as far as it has come."""
        cause, self._cause = self._cause, None
        if not (cause and self._rows):
            return None
        events = [event for event in self._events if event.time >= self._rows[0][0] / 1e9]
        return Flight(*cause, events, list(self._rows))


def save(state_dir: Path, names: Sequence[str], flight: Flight) -> Path:
    """The folder appears whole. Numbers give the order, since the wall clock may step."""
    folder = state_dir / FOLDER
    folder.mkdir(exist_ok=True)
    found = {path: int(match[1]) for path in folder.iterdir() if (match := _NAME.fullmatch(path.name))}
    moment = re.sub(r"[-:]|\.\d+", "", flight.at)
    draft, path = folder / ".new", folder / f"{max(found.values(), default=0) + 1:06}-{moment}"
    shutil.rmtree(draft, ignore_errors=True)
    try:
        draft.mkdir()
        _write(draft, names, flight)
        draft.rename(path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    used = _size(path)
    for count, old in enumerate(sorted(found, key=found.__getitem__, reverse=True), 2):
        used += _size(old)
        if count > MOST_FLIGHTS or used > MOST_BYTES:
            shutil.rmtree(old, ignore_errors=True)
    return path


def _size(folder: Path) -> int:
    return sum(path.lstat().st_size for path in folder.glob("*"))


def _write(folder: Path, names: Sequence[str], flight: Flight) -> None:
    about: dict[str, Any] = disk.stamp("flight", VERSION)
    about |= {
        "at": flight.at,
        "cause": flight.cause._asdict(),
        "events": [e._asdict() for e in flight.events],
    }
    (folder / "flight.json").write_text(json.dumps(about, indent=1) + "\n")
    with (folder / "trace.csv").open("w", encoding="utf-8", errors="replace", newline="") as file:
        trace = Trace(file, names)
        for time_ns, snapshot, _ in flight.rows:
            if snapshot:
                trace.write(time_ns, flatten(snapshot))
    frames, joiner = [frame for row in flight.rows for frame in row[2]], SerialJoiner()
    can = [frame for frame in frames if frame[3] is not None]
    serial = [whole for frame in frames if frame[3] is None for whole in joiner.take(frame)] + joiner.rest()
    for name, logged in (("can.log", can), ("serial.log", serial)):
        if logged:
            (folder / name).write_text("".join(map(log_line, logged)), encoding="utf-8")
    for path in folder.iterdir():
        disk.sync(path)
