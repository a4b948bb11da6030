"""The terminal of `axisloop jog`, and the writing of taught positions: both in a process of their own."""

import os
import re
import select
import sys
import termios
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from axisloop.axes.tables.teach import save_position
from axisloop.axes.trajectory.index_table import IndexTable
from axisloop.runtime.errors import InputError
from axisloop.runtime.machine import Machine
from axisloop.runtime.worker import Channel, Worker
from axisloop.tools.host.assembly import assemble, read

Origin = tuple[str, tuple[str, ...], str]
"""The machine file, its overrides, and the name of the table."""

_TICK_SECONDS = 0.02
_KEY = re.compile(rb"\x1b\[[0-?]*[ -/]*[@-~]|\x1bO.|\x1b?.", re.DOTALL)
_UNFINISHED = re.compile(rb"\x1b(\[[0-?]*|O)?\Z")
_NAMES = {
    **{
        lead + letter: name
        for lead in (b"\x1b[", b"\x1bO")
        for letter, name in ((b"A", "up"), (b"B", "down"), (b"C", "right"), (b"D", "left"))
    },
    b"\n": "enter",
    b"\r": "enter",
    b"\x04": "q",
    b"\x1b": " ",
}
_MOST_AT_ONCE = 2


def split_keys(data: bytes) -> tuple[list[str], bytes]:
    """The keys, and the start of one that has yet to end. Pasted text counts as the stop key."""
    unfinished = _UNFINISHED.search(data)
    rest = unfinished[0] if unfinished else b""
    keys = [_NAMES.get(key) or key.decode("latin-1").lower() for key in _KEY.findall(data.removesuffix(rest))]
    return [" "] if len({*keys}) > _MOST_AT_ONCE else keys[-16:], rest


@contextmanager
def _key_by_key(terminal: int) -> Iterator[None]:
    """Ctrl-C still works. Ctrl-Z, Ctrl-S and Ctrl-\\ do not: a frozen scan could not stop the axis."""
    before, mode = termios.tcgetattr(terminal), termios.tcgetattr(terminal)
    mode[0] &= ~termios.IXON
    mode[3] &= ~(termios.ICANON | termios.ECHO)
    mode[6][termios.VMIN], mode[6][termios.VTIME] = 1, 0
    mode[6][termios.VSUSP] = mode[6][termios.VQUIT] = b"\0"
    termios.tcsetattr(terminal, termios.TCSAFLUSH, mode)
    try:
        yield
    finally:
        with suppress(termios.error):
            termios.tcsetattr(terminal, termios.TCSAFLUSH, before)


def launch(machine: Machine, origin: Origin, stack: ExitStack) -> Worker:
    """Makes the keys of standard input the source "jog"."""
    terminal = os.dup(sys.stdin.fileno())
    stack.callback(os.close, terminal)
    stack.enter_context(_key_by_key(terminal))
    worker = Worker(f"{__name__}:serve", terminal, origin, limit=1 << 16, keep=[terminal])
    stack.callback(worker.close)
    worker.wait(30)
    every = max(round(_TICK_SECONDS / machine.cycle), 1)

    def take() -> list[Any]:
        if requests := worker.receive():
            return requests
        if worker.alive:
            return []
        machine.sources["jog"] = list
        return [("lost", 1)]

    def tick() -> None:
        if machine.count % every == 0 and not worker.backlog:
            worker.post(("time", machine.time_ns / 1e9))
        worker.flush()

    machine.sources["jog"] = take
    machine.services.append(tick)
    return worker


def serve(channel: Channel, terminal: int, origin: Origin) -> None:
    channel.send("ready")
    watched, seen, rest, failed = [terminal], 0.0, b"", False
    while channel.alive:
        select.select([channel.fileno(), *watched], [], [])
        latest = seen
        for kind, *content in channel.receive(1 << 30):
            if kind == "time":
                (latest,) = content
            else:
                failed |= not _save(channel, origin, *content)
        # What waits now was typed after `seen`, since all before was read. So a stall here ages it.
        if watched and select.select(watched, [], [], 0)[0]:
            data = b""
            with suppress(OSError):
                data = os.read(terminal, 4096)
            keys, rest = split_keys(rest + data)
            for key in keys:
                channel.post(("key", key, seen))
            if not data:
                channel.post(("lost", 143))
                watched = []
        elif rest and latest > seen:  # The Esc key itself.
            channel.post(("key", " ", seen))
            rest = b""
        channel.flush()
        seen = latest
    sys.exit(int(failed))


@cache
def _table(origin: Origin) -> IndexTable:
    path, overrides, name = origin
    return assemble(read(Path(path), overrides), ()).all(IndexTable)[name]


def _save(channel: Channel, origin: Origin, index: int, position: float) -> bool:
    try:
        path = save_position(_table(origin), index, position)
    except (InputError, KeyError) as error:
        channel.send(("tell", "warning", f"The position {position:.9g} was not saved. {error}"))
        return False
    channel.send(("tell", "info", f"Saved in {path}: {_table(origin)[index]} is at {position:.9g}."))
    return True
