"""The frames in a recording, as wire logs. Nothing is run, so no change to a driver can spoil this."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from axisloop.runtime.errors import InputError
from axisloop.tools.host.output.files import SerialJoiner, WireFrame, check_outputs, log_line
from axisloop.tools.host.recording import container, steps
from axisloop.tools.host.recording.container import Unusable
from axisloop.tools.host.recording.header import parse


def extract(recording: Path, logs: Mapping[str, Path]) -> None:
    """`logs` may name "can" and "serial"."""
    check_outputs(logs.values(), [recording])
    try:
        with ExitStack() as stack:
            blocks = container.blocks(stack.enter_context(recording.open("rb")))
            parse(next(blocks, None))
            files = {
                kind: stack.enter_context(path.open("w", encoding="utf-8", errors="replace"))
                for kind, path in logs.items()
            }
            count = 0
            for frame in _frames(blocks):
                if file := files.get("serial" if frame[3] is None else "can"):
                    file.write(log_line(frame))
                    count += 1
    except OSError as error:
        raise InputError(f"{error.filename or 'A log'}: {error.strerror}.") from None
    except Unusable as error:
        raise InputError(f"{recording} {error}.") from None
    print(f"Wrote {count} frames.", file=sys.stderr)


def _frames(blocks: Iterator[Any]) -> Iterator[WireFrame]:
    joiner = SerialJoiner()
    for step in steps.read(blocks):
        match step:
            case (steps.CAN_SEND, time_ns, bus, can_id, data, True):
                yield time_ns, bus, True, can_id, data
            case (steps.CAN_RECEIVE, time_ns, bus, frames):
                yield from ((time_ns, bus, False, can_id, data) for can_id, data in frames if can_id >= 0)
            case (steps.SEND, time_ns, bus, data, True):
                yield from joiner.take((time_ns, bus, True, None, data))
            case (steps.RECEIVE, time_ns, bus, data):
                yield from joiner.take((time_ns, bus, False, None, data))
    yield from joiner.rest()
