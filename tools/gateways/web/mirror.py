"""The server's end of the link: asks the scan at a bounded rate, however many clients ask the server."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count, takewhile
from typing import Any, NamedTuple

from axisloop.runtime.image import flatten
from axisloop.runtime.timing import Histogram
from axisloop.runtime.worker import Channel

MOST_SAMPLED = 32
_FRESH_SECONDS = 0.04
_SAMPLING_SECONDS = 3.0
"""A signal is sampled for this long after it was last asked for."""
_KEPT_SAMPLES, _KEPT_EVENTS = 4000, 500
_MOST_BACKLOG = 4096
_ANSWER_SECONDS = 1.0


class ScanSilent(Exception):
    """The scan does not answer: it is stalled, starting or gone."""


class View(NamedTuple):
    time: float
    image: dict[str, Any]
    state: dict[str, Any]


class Mirror:
    def __init__(self, channel: Channel, outline: dict[str, Any]) -> None:
        self._channel, self._names = channel, list(outline["signals"])
        self._patience = 2 + 2 * outline["cycle"]
        self._loop = asyncio.get_running_loop()
        self.closed = asyncio.Event()
        self.events: deque[dict[str, Any]] = deque(maxlen=_KEPT_EVENTS)
        self.last_event = 0
        self._histograms = {"lateness": Histogram(), "scan_time": Histogram()}
        self._view: asyncio.Future[View] | None = None
        self._viewed = -math.inf
        self._numbers = count(1)
        self._answers: dict[int, asyncio.Future[tuple[float, str | None]]] = {}
        self._wanted: dict[str, float] = {}
        self._sampled: list[str] = []
        self._samples: deque[tuple[float, dict[str, int], list[Any]]] = deque(maxlen=_KEPT_SAMPLES)
        self._loop.add_reader(channel, self._receive)
        self._tick()

    async def look(self) -> View:
        """The machine as one scan left it, a moment ago at most."""
        if self._view is None or (self._view.done() and time.monotonic() - self._viewed > _FRESH_SECONDS):
            self._send(("look",))
            self._view = self._loop.create_future()
        try:
            return await asyncio.wait_for(asyncio.shield(self._view), self._patience)
        except TimeoutError:
            raise ScanSilent from None

    async def command(self, client: str, verb: str, *arguments: Any) -> tuple[int, float | None, str | None]:
        """Its number, and the scan time and the refusal of its end; no time if it has not ended yet."""
        if verb != "stop":
            # A command must not lie in wait for a stalled scan, and act when nobody expects it any more.
            await self.look()
        number = next(self._numbers)
        self._send((number, client, verb, *arguments))
        self._answers[number] = self._loop.create_future()
        try:
            return number, *await asyncio.wait_for(self._answers[number], _ANSWER_SECONDS)
        except TimeoutError:
            return number, None, None
        finally:
            del self._answers[number]
            if verb != "hold":
                self._viewed = -math.inf

    def samples(self, names: Sequence[str], after: float) -> dict[str, Any] | None:
        """Every scan's values since then, as far as they were sampled. None if too many signals are."""
        if len(self._wanted.keys() | names) > MOST_SAMPLED:
            return None
        self._wanted |= dict.fromkeys(names, time.monotonic() + _SAMPLING_SECONDS)
        wanted = set(names)
        rows = list(
            takewhile(lambda row: row[0] > after and wanted <= row[1].keys(), reversed(self._samples))
        )
        rows.reverse()
        values = {name: [_plain(row[places[name]]) for _, places, row in rows] for name in names}
        return {"time": [row[0] for row in rows], "values": values}

    def figures(self, view: View) -> dict[str, dict[str, float]]:
        figures = {}
        for name, histogram in self._histograms.items():
            histogram.worst = view.state["worst"][name]
            figures[name] = {
                "median": histogram.percentile(50),
                "p99": histogram.percentile(99),
                "worst": histogram.worst,
            }
        return figures

    def note(self, at: str, seconds: float, level: str, source: str, text: str, remedy: str) -> None:
        self.last_event += 1
        event = {"at": at, "time": seconds, "level": level, "source": source, "text": text, "remedy": remedy}
        self.events.append({"number": self.last_event, **event})

    def _send(self, message: tuple[Any, ...]) -> None:
        if self._channel.backlog > _MOST_BACKLOG or not self._channel.send(message):
            raise ScanSilent

    def _tick(self) -> None:
        self._loop.call_later(0.05, self._tick)
        self._channel.flush()
        self._wanted = {name: end for name, end in self._wanted.items() if end > time.monotonic()}
        if (names := sorted(self._wanted)) != self._sampled:
            with suppress(ScanSilent):
                self._send(("sample", names))
                self._sampled = names
        if not self._sampled:
            self._samples.clear()

    def _receive(self) -> None:
        for message in self._channel.receive(1 << 30):
            match message:
                case ("state", time_ns, snapshot, state) if self._view and not self._view.done():
                    image = dict(zip(self._names, map(_plain, flatten(snapshot)), strict=True))
                    self._view.set_result(View(time_ns / 1e9, image, state))
                    self._viewed = time.monotonic()
                case ("answer", number, time_ns, refusal):
                    if (answer := self._answers.get(number)) and not answer.done():
                        answer.set_result((time_ns / 1e9, refusal))
                case ("samples", names, rows):
                    places = {name: place for place, name in enumerate(names)}
                    self._samples.extend((time_ns / 1e9, places, row) for time_ns, row in rows)
                case ("times", name, start, counts):
                    self._histograms[name].counts[start : start + len(counts)] = counts
                case ("event", *event):
                    self.note(datetime.now(UTC).isoformat(timespec="milliseconds"), *event)
        if not self._channel.alive:
            self._loop.remove_reader(self._channel)
            self.closed.set()


def _plain(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
