"""Interrupts a program that loops for ever or blocks, at no cost to one that does not.

A slow timer ticks all the while. Several ticks inside one step of the programs mean that the step
is stuck. Ticks do not pile up while the process is suspended, so a stall is not blamed on a program.
"""

import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from axisloop.runtime.machine import Machine
from axisloop.runtime.programs import Overstayed, Programs

_TICKS = 3
_MOST_SWALLOWED = 3
_VIRTUAL_CPU_SECONDS = 2.0
"""In virtual time honest work may take its time, so that a result does not hang on the host's speed."""


@contextmanager
def guard(machine: Machine, virtual: bool) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    scan, ticks, first_cpu, swallowed = -1, 0, 0.0, 0

    def tick(_: int, frame: FrameType | None) -> None:
        nonlocal scan, ticks, first_cpu, swallowed
        if not machine.programs.inside or (virtual and "bdb" in sys.modules and sys.gettrace()):
            return
        if scan != machine.count:
            scan, ticks, first_cpu = machine.count, 0, time.thread_time()
        ticks += 1
        cpu = time.thread_time() - first_cpu
        blocked = cpu < ticks * 0.0003
        if ticks >= _TICKS and (not virtual or blocked or cpu > _VIRTUAL_CPU_SECONDS):
            scan = -1
            swallowed = swallowed + 1 if machine.programs.overstayed else 0
            if swallowed > _MOST_SWALLOWED:
                _give_up(machine.programs, frame)
            if swallowed:
                _outwit_handlers(machine.programs, frame)
            machine.programs.overstayed = Overstayed()
            raise machine.programs.overstayed

    period = machine.supervision.program / _TICKS
    old_handler = signal.signal(signal.SIGALRM, tick)
    old_timer = signal.setitimer(signal.ITIMER_REAL, period, period)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *old_timer)
        signal.signal(signal.SIGALRM, old_handler)


def _outwit_handlers(programs: Programs, frame: FrameType | None) -> None:
    """A bare `except` in a loop has swallowed the last one, so raise again as the handler is entered."""

    def trace(_: FrameType, event: str, __: object) -> Any:
        if not (programs.inside and programs.overstayed):
            return sys.settrace(None)
        if event == "line":
            raise programs.overstayed
        return None

    while frame:
        if not frame.f_globals.get("__name__", "").startswith("axisloop."):
            frame.f_trace = trace
        frame = frame.f_back
    sys.settrace(trace)


def _give_up(programs: Programs, frame: FrameType | None) -> None:
    """Nothing gets past its handlers. The guardian stops the drives, as after a kill."""
    file, line, _ = (programs.places(traceback.walk_stack(frame)) or [("program", 0, "")])[0]
    text = f'{file}:{line}: the program keeps the scan, and its bare "except:" swallows every interruption.\n'
    try:
        os.write(2, text.encode(errors="replace"))
    finally:
        os._exit(1)
