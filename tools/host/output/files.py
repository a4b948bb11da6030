"""The formats of traces and wire logs. These run outside the scan."""

import csv
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, TextIO

from axisloop.runtime.document import Node
from axisloop.runtime.errors import InputError
from axisloop.runtime.modbus.frames import is_sound
from axisloop.runtime.ports import frame_text

WireFrame = tuple[int, str, bool, int | None, bytes]
"""Time, bus, whether we sent it, CAN identifier (None on a serial line), data."""


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path] = ()) -> None:
    """Refuse files that cannot or must not be written, without emptying any."""
    taken = dict.fromkeys((path.resolve() for path in inputs), "an input")
    for path in outputs:
        try:
            if path.resolve() in taken and not path.is_char_device():
                raise InputError(f"{path} would be overwritten, but it is {taken[path.resolve()]}.")
            taken[path.resolve()] = "also named for another output"
            if not path.exists():  # Never under its own name: someone may be waiting for that to appear.
                TemporaryFile(dir=path.resolve().parent).close()
            elif not path.is_fifo():
                path.open("a").close()
        except OSError as error:
            raise InputError(f"{path}: cannot write it: {error.strerror}.") from None


def check_replaceable(path: Path, what: str, machine_file: Node) -> None:
    """For a `what` that takes the file's place whole, from a command that loads no program."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is not a plain file, so no {what} can take its place.")
    for program in machine_file["programs"].elements():
        with suppress(InputError):
            program.file()  # So that it counts among the inputs.
    check_outputs([path], machine_file.files())


def cell(value: Any) -> str:
    """Text that a spreadsheet would take for a formula gets a quote in front."""
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, str):
        return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
    return str(int(value))


class Trace:
    def __init__(self, file: TextIO, names: Sequence[str]) -> None:
        self._rows = csv.writer(file, lineterminator="\n")
        self._rows.writerow(["time", *map(cell, names)])

    def write(self, time_ns: int, values: Iterable[Any]) -> None:
        self._rows.writerow([f"{time_ns / 1e9:.6f}", *map(cell, values)])


def log_line(frame: WireFrame) -> str:
    """As `candump -l` writes it for CAN; with the direction for a serial line."""
    time_ns, bus, sent, can_id, data = frame
    what = f"{'TX' if sent else 'RX'} {data.hex().upper()}" if can_id is None else frame_text(can_id, data)
    return f"({time_ns / 1e9:.6f}) {bus} {what}\n"


class SerialJoiner:
    """Puts the pieces of a reply on one line, however the adapter cut them."""

    def __init__(self) -> None:
        self._pending: dict[str, WireFrame] = {}

    def take(self, frame: WireFrame) -> list[WireFrame]:
        time_ns, bus, sent, _, data = frame
        pending = self._pending.pop(bus, None)
        if sent:
            return [pending, frame] if pending else [frame]
        joined = (time_ns, bus, False, None, pending[4] + data if pending else data)
        if is_sound(joined[4]) or len(joined[4]) > 256:
            return [joined]
        self._pending[bus] = joined
        return []

    def rest(self) -> list[WireFrame]:
        frames, self._pending = list(self._pending.values()), {}
        return frames
