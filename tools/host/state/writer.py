"""The process that writes the state directory. It outlives a killed runtime, and saves what it was sent."""

import sys
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from axisloop.runtime.faults import Event
from axisloop.runtime.worker import Channel
from axisloop.tools.host.output.batches import batches
from axisloop.tools.host.state import flight, retained
from axisloop.tools.host.state.journal import Journal

_SAVE_SECONDS = 0.1
"""The least time between two saves."""
_MOST_WAITING_FLIGHTS = 3


class StateWriter:
    def __init__(
        self,
        channel: Channel,
        folder: str,
        stored: retained.Stored,
        kept: Sequence[str],
        signals: Sequence[str],
        cycle_ns: int,
    ) -> None:
        self._channel, self._folder = channel, Path(folder)
        self._stored, self._kept, self._signals = stored, kept, signals
        self._journal, self._ring = Journal(self._folder), flight.Ring(cycle_ns)
        # A flight takes a while to write, and retained values must not wait for it.
        self._thread = ThreadPoolExecutor(1)
        self._flights: list[Future[Path]] = []
        self._events: list[Event] = []
        self._unsaved = self._running = self._journal_failed = False
        self._save_at = 0.0
        self._taken = 0
        """How many sets of values have come."""
        self._trouble = ""

    def serve(self) -> bool:
        """Returns whether the retained variables are safe."""
        channel = self._channel
        channel.send(("ready",))
        for messages in batches(channel):
            for message in messages:
                self._take(*message)
            if self._unsaved and time.monotonic() >= self._save_at:
                self._save()
            self._write_journal()
        if self._unsaved:
            self._save()
        if self._running:
            self._note(Event(self._ring.time, "fault", "run", "The run was cut off before it could stop."))
        self._file(self._ring.take())
        self._thread.shutdown()
        self._write_journal()
        if self._unsaved:
            _say(f"{self._trouble} Their latest values are lost: {self._describe()}.")
        return not self._unsaved

    def _take(self, kind: str, *content: Any) -> None:
        if kind == "scan":
            self._file(self._ring.add(content))
        elif kind == "retain":
            for name, value in zip(self._kept, content, strict=True):
                self._stored[name]["value"] = value
            self._unsaved, self._taken = True, self._taken + 1
        elif kind == "event":
            self._note(Event(*content))
        else:
            (self._running,) = content

    def _note(self, event: Event) -> None:
        self._events.append(event)
        self._ring.note(event)

    def _describe(self) -> str:
        return ", ".join(f"{name} = {self._stored[name]['value']}" for name in self._kept)

    def _save(self) -> None:
        path, trouble = self._folder / retained.NAME, ""
        try:
            retained.save(path, self._stored)
            self._unsaved = False
        except OSError as error:
            trouble = f"The retained variables cannot be saved in {path}: {error.strerror}."
        if trouble != self._trouble:
            self._trouble = trouble
            self._channel.send(("trouble", trouble))
        self._channel.send(("tried", self._taken))
        self._save_at = time.monotonic() + _SAVE_SECONDS

    def _file(self, taken: flight.Flight | None) -> None:
        if taken:
            if len(self._flights) >= _MOST_WAITING_FLIGHTS:  # In virtual time, faults can outrun the disk.
                self._flights[-_MOST_WAITING_FLIGHTS].exception()
            self._flights.append(self._thread.submit(flight.save, self._folder, self._signals, taken))

    def _write_journal(self) -> None:
        while self._flights and self._flights[0].done():
            try:
                text = f"The flight recorder saved {self._flights.pop(0).result()}."
                self._events.append(Event(self._ring.time, "info", "storage", text))
            except OSError as error:
                self._warn(f"The flight recorder cannot save in {self._folder}: {error.strerror}.")
        if self._events:
            events, self._events = self._events, []
            try:
                self._journal.append(events)
                self._journal_failed = False
            except OSError as error:
                if not self._journal_failed:
                    self._warn(f"The journal in {self._folder} is missing entries: {error.strerror}.")
                self._journal_failed = True

    def _warn(self, text: str) -> None:
        if self._channel.alive and self._running:
            self._channel.send(("warning", text))
        else:
            _say(f"warning: {text}")


def _say(text: str) -> None:
    with suppress(OSError):
        print(text, file=sys.stderr)


def serve(channel: Channel, *arguments: Any) -> None:
    sys.exit(not StateWriter(channel, *arguments).serve())
