"""The guardian's process. It holds no port open until it takes over, but has all that it needs in memory."""

import os
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from can.interfaces import BACKENDS

from axisloop.runtime.adapters import SerialAdapter, open_can
from axisloop.runtime.canopen.master import CanSettings
from axisloop.runtime.errors import InputError
from axisloop.runtime.faults import Event
from axisloop.runtime.modbus.settings import ModbusSettings
from axisloop.runtime.ports import PortError
from axisloop.runtime.realtime import RealClock, RealtimeSettings, tuned
from axisloop.runtime.worker import Channel
from axisloop.tools.host.guardian.fence import GUARDIAN_BEAT, RUNTIME_BEAT, Fence
from axisloop.tools.host.guardian.plan import Target, disabled_by_ns
from axisloop.tools.host.guardian.rescue import PERSIST_NS, Answer, CanLink, ModbusLink, rescue
from axisloop.tools.host.state.journal import Journal

T = TypeVar("T")
_BEAT_NS = 50_000_000
_CHECK = "Check the machine before you go near it."


class Guardian:
    def __init__(self, fence: Fence, silence_ns: int, buses: Mapping[str, Mapping[str, Any]]) -> None:
        self._fence, self._silence_ns = fence, silence_ns
        self._lines = {name: ModbusSettings(**keys) for name, keys in buses.items() if keys["type"] != "can"}
        self._masters = {name: CanSettings(**keys) for name, keys in buses.items() if keys["type"] == "can"}
        for settings in self._masters.values():
            with suppress(Exception):  # Opening the port would say what is wrong.
                import_module(BACKENDS[settings.interface][0])
        self._targets: dict[int, Target] = {}
        self._echoes: dict[str, bool | None] = {}
        self._began_ns = self._beat_ns = self._disabled_by_ns = 0
        self.state_dir: str | None = None

    def watch(self, channel: Channel) -> str | None:
        """Returns what became of the runtime, or None if it needs no help."""
        words = self._fence.words
        while True:
            now_ns = words[GUARDIAN_BEAT] = time.monotonic_ns()
            self._beat_ns = words[RUNTIME_BEAT]
            if not channel.alive:
                return "has died" if self._beat_ns else None
            left_ns = self._beat_ns + self._silence_ns - now_ns if self._beat_ns else _BEAT_NS
            for message in channel.wait(max(min(left_ns, _BEAT_NS), 0) / 1e9):
                match message:
                    case ("target", number, fields):
                        self._targets[number] = Target(*fields)
                    case ("echoes", echoes):
                        self._echoes = echoes
                    case ("begin", began_ns, state_dir):
                        self._began_ns, self.state_dir = began_ns, state_dir
            if left_ns <= 0 and words[RUNTIME_BEAT] == self._beat_ns:
                return f"has not scanned for {(now_ns - self._beat_ns) / 1e6:.0f} ms"

    def take_over(self, cause: str) -> list[Event]:
        self._fence.revoke()
        now_ns = time.monotonic_ns()
        self._disabled_by_ns = disabled_by_ns(self._beat_ns, now_ns)
        seconds = (now_ns - self._began_ns) / 1e9
        events = [Event(seconds, "fault", "guardian", f"guardian: the runtime {cause}, at {seconds:.3f} s.")]
        on_bus = {
            bus: targets
            for bus in (*self._lines, *self._masters)
            if (targets := [t for t in self._targets.values() if t.bus == bus and (t.stop or t.disable)])
        }
        # A thread for each bus, since opening an adapter may block.
        with ThreadPoolExecutor(max(len(on_bus), 1)) as threads:
            jobs = {bus: threads.submit(self._rescue, bus, targets) for bus, targets in on_bus.items()}
        safe = []
        for bus, job in jobs.items():
            if error := job.exception():
                doubts = [f"nothing on {bus} could be stopped: {str(error).rstrip('.')}"]
            else:
                ends = list(zip(on_bus[bus], job.result(), strict=True))
                safe += [target.name for target, end in ends if end is Answer.CONFIRMED]
                doubts = [
                    f"{target.name} {end.value}, so its stop is not confirmed"
                    for target, end in ends
                    if end is not Answer.CONFIRMED
                ]
            events += [Event(seconds, "fault", "guardian", f"guardian: {text}.", _CHECK) for text in doubts]
        text = (
            f"guardian: finished. Confirmed as stopped and off: {', '.join(dict.fromkeys(safe)) or 'none'}."
        )
        return [*events, Event(seconds, "info", "guardian", text)]

    def _rescue(self, bus: str, targets: Sequence[Target]) -> list[Answer]:
        clock = RealClock(0)
        if bus in self._masters:
            with closing(_insist(partial(open_can, bus, self._masters[bus], clock))) as adapter:
                can = CanLink(adapter, clock)
                return rescue(can, targets, can.disable_at_ns(targets))
        zero_ns = time.monotonic_ns() - clock.now()
        with closing(_insist(partial(SerialAdapter, bus, self._lines[bus], clock))) as port:
            line = ModbusLink(port, clock, self._lines[bus], self._echoes.get(bus))
            line.follow(self._fence.line_busy_until_ns(list(self._lines).index(bus)) - zero_ns)
            limit_ns = self._disabled_by_ns - zero_ns
            return rescue(line, targets, line.disable_at_ns(targets, limit_ns))


def _insist(open_port: Callable[[], T]) -> T:
    end_ns = time.monotonic_ns() + PERSIST_NS
    while time.monotonic_ns() < end_ns:
        with suppress(PortError):
            return open_port()
        time.sleep(0.01)
    return open_port()


def serve(
    channel: Channel,
    fence: tuple[int, int],
    locks: Sequence[int],
    silence_ns: int,
    buses: Mapping[str, Mapping[str, Any]],
    realtime: Mapping[str, Any],
) -> None:
    guardian = Guardian(Fence(*fence), silence_ns, buses)
    sys.setswitchinterval(0.0002)
    cores = os.sched_getaffinity(0)
    with tuned(RealtimeSettings(priority=0, lock_memory=realtime["lock_memory"])):
        with suppress(OSError):  # Above a runtime that spins, and for our threads too. It does the warning.
            os.sched_setaffinity(0, cores)
            if realtime["priority"]:
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(min(realtime["priority"] + 1, 99)))
        channel.send("ready")
        cause = guardian.watch(channel)
        events = guardian.take_over(cause) if cause else []
    for lock in locks:
        os.close(lock)
    # Only now: a disk or a terminal may block.
    if events and guardian.state_dir:
        with suppress(OSError, InputError):
            Journal(Path(guardian.state_dir)).append(events)
    with suppress(OSError):
        sys.stderr.write("".join(f"{event}\n" for event in events))
