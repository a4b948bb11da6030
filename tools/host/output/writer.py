"""Takes what the scan posts, and writes it: in a process of its own, or inline in virtual time."""

import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, TextIO

from axisloop.runtime.faults import Event
from axisloop.runtime.image import Snapshot, flatten
from axisloop.runtime.worker import Channel
from axisloop.tools.host.output.batches import batches
from axisloop.tools.host.output.console import LiveConsole, PlainConsole
from axisloop.tools.host.output.files import SerialJoiner, Trace, WireFrame, log_line

_REFRESH_SECONDS = 0.1


class Writer:
    def __init__(self, names: Sequence[str], axes: Mapping[str, str], paths: Mapping[str, str]) -> None:
        """`paths` may name "trace", "can" and "serial"."""
        self._names, self._paths = names, paths
        self._live = sys.stderr.isatty()
        self._console = (LiveConsole if self._live else PlainConsole)(axes)
        self._files: dict[str, TextIO] = {
            key: open(path, "w", encoding="utf-8", newline="")  # noqa: SIM115
            for key, path in paths.items()
        }
        self._trace = Trace(self._files["trace"], names) if "trace" in paths else None
        self._joiner = SerialJoiner()
        self._latest: tuple[int, Snapshot] | None = None
        self._refreshed = 0.0
        self.failed = False

    def take(self, message: tuple[Any, ...]) -> None:
        kind, *content = message
        if kind == "print":
            self._console.printed(*content)
        elif kind == "event":
            self._console.event(Event(*content))
        else:
            time_ns, snapshot, frames, show = content
            self._write(time_ns, snapshot, frames)
            self._latest = time_ns, snapshot
            if show and (not self._live or time.monotonic() >= self._refreshed + _REFRESH_SECONDS):
                self._show()

    def _show(self) -> None:
        if self._latest:
            self._refreshed = time.monotonic()
            time_ns, snapshot = self._latest
            self._console.show(time_ns / 1e9, dict(zip(self._names, flatten(snapshot), strict=True)))

    def _write(self, time_ns: int, snapshot: Snapshot, frames: Sequence[WireFrame]) -> None:
        key = "trace"
        try:
            if self._trace and key in self._files:
                self._trace.write(time_ns, flatten(snapshot))
            for frame in frames:
                key = "serial" if frame[3] is None else "can"
                if key in self._files:
                    self._files[key].writelines(
                        map(log_line, self._joiner.take(frame) if key == "serial" else [frame])
                    )
        except OSError as error:
            self._give_up(key, error)

    def flush(self) -> None:
        for key, file in list(self._files.items()):
            try:
                file.flush()
            except OSError as error:
                self._give_up(key, error)

    def _give_up(self, key: str, error: OSError) -> None:
        with suppress(OSError):
            self._files.pop(key).close()
        self.failed = True
        self._console.event(Event(0, "warning", key, f"{self._paths[key]} is cut short: {error.strerror}."))

    def close(self) -> None:
        if "serial" in self._files:
            with suppress(OSError):  # The flush below reports it.
                self._files["serial"].writelines(map(log_line, self._joiner.rest()))
        self.flush()
        for file in self._files.values():
            file.close()
        self._show()
        self._console.close()


def serve(channel: Channel, names: Sequence[str], axes: Mapping[str, str], paths: Mapping[str, str]) -> None:
    writer = Writer(names, axes, paths)
    channel.send("ready")
    for messages in batches(channel):
        for message in messages:
            writer.take(message)
        writer.flush()
    writer.close()
    sys.exit(writer.failed)
