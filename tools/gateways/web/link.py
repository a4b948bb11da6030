"""The scan's end of the link to the server. It only posts values, and only those that were asked for.

From the server: ("look",), ("sample", names), or a request for the desk.
To the server: ("state", ...), ("samples", ...), ("event", ...), ("answer", ...), ("times", ...).
"""

import select
from collections.abc import Iterator
from typing import Any

from axisloop.axes.install import joints
from axisloop.runtime.image import Signal
from axisloop.runtime.run import Phase, Run
from axisloop.runtime.variables import is_forced
from axisloop.runtime.worker import Channel
from axisloop.tools.gateways.web.operator_commands import OperatorCommands
from axisloop.tools.host.manual import commanded_axes

MOST_REQUESTS = 4
"""In one scan. The rest wait in the server."""
_BATCH_SECONDS = 0.05
_LISTEN_SECONDS = 0.004
_BUCKETS_AT_ONCE = 250


class Link:
    def __init__(self, run: Run, desk: OperatorCommands, channel: Channel) -> None:
        self._run, self._machine, self._desk, self._channel = run, run.machine, desk, channel
        self._batch_every = max(round(_BATCH_SECONDS / self._machine.cycle), 1)
        self._listen_every = max(round(_LISTEN_SECONDS / self._machine.cycle), 1)
        self._joints = list(joints(self._machine).values())
        poller = select.poll()
        poller.register(channel, select.POLLIN)
        self._poll = poller.poll
        self._more = self._looking = self._urgent = self._gone = False
        self._sampled: list[str] = []
        self._signals: list[Signal[Any]] = []
        self._rows: list[tuple[int, list[Any]]] = []
        self._slices = self._slices_of_histograms()
        desk.answer = self._answer
        self._machine.faults.on_event.append(lambda event: channel.post(("event", *event)))

    def take(self) -> list[Any]:
        """What only looks at the machine stays here, and so out of a recording."""
        if self._gone or not (
            self._more or (self._machine.count % self._listen_every == 0 and self._poll(0))
        ):
            return []
        messages = self._channel.receive(MOST_REQUESTS)
        self._more = bool(messages)
        if not self._channel.alive:
            self._gone, self._signals = True, []
            return [(0, "", "gone")]
        requests = []
        for message in messages:
            if message[0] == "look":
                self._looking = self._urgent = True
            elif message[0] == "sample":
                self._post_samples()
                self._sampled = message[1]
                self._signals = [self._machine.image[name] for name in self._sampled]
            else:
                requests.append(message)
        return requests

    def serve(self) -> None:
        machine = self._machine
        if self._signals:
            self._rows.append((machine.time_ns, [signal.value for signal in self._signals]))
        if machine.count % self._batch_every == 0:
            self._post_samples()
            self._channel.post(next(self._slices))
        elif not self._urgent:
            return
        if self._looking:
            self._channel.post(("state", machine.time_ns, machine.image.snapshot(), self._state()))
        self._looking = self._urgent = False
        self._channel.flush()

    def _answer(self, number: int, refusal: str | None) -> None:
        self._channel.post(("answer", number, self._machine.time_ns, refusal))
        self._urgent = True

    def _post_samples(self) -> None:
        if self._rows:
            self._channel.post(("samples", self._sampled, self._rows))
            self._rows.clear()

    def _slices_of_histograms(self) -> Iterator[tuple[Any, ...]]:
        """A whole histogram is too much work for one scan, so the server keeps a copy, slice by slice."""
        histograms = {"lateness": self._machine.lateness, "scan_time": self._machine.scan_time}
        while True:
            for name, histogram in histograms.items():
                for start in range(0, histogram.SIZE, _BUCKETS_AT_ONCE):
                    if start <= histogram.worst * 1e6:
                        yield "times", name, start, histogram.counts[start : start + _BUCKETS_AT_ONCE]

    def _state(self) -> dict[str, Any]:
        machine, programs, desk = self._machine, self._machine.programs, self._desk
        status = "running" if programs.running else "stopped"
        return {
            "status": status if self._run.phase is Phase.RUNNING else self._run.phase.name.lower(),
            "waiting": programs.waiting_at(),
            "faults": [
                (fault.kind, fault.source, fault.text, fault.remedy) for fault in machine.faults.active
            ],
            "forced": [name for name, signal in desk.forcible.items() if is_forced(signal)],
            "invalid": [name for name, signal in desk.forcible.items() if not signal.valid],
            "unreferenced": [joint.name for joint in self._joints if not joint.referenced],
            "commanded": [axis.name for axis in commanded_axes(machine)],
            "edit": {"status": desk.reloader.status, "message": desk.reloader.message},
            "worst": {"lateness": machine.lateness.worst, "scan_time": machine.scan_time.worst},
        }
