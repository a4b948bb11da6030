"""`axisloop replay`: puts the recorded machine together, runs it on the recording, and gives a verdict."""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from axisloop.runtime.errors import InputError
from axisloop.runtime.guard import guard
from axisloop.runtime.machine import Machine
from axisloop.runtime.run import Run
from axisloop.runtime.variables import Variable
from axisloop.tools.host import runner
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.host.output.feed import Feed
from axisloop.tools.host.output.files import check_outputs
from axisloop.tools.host.output.taps import tap
from axisloop.tools.host.recording import container
from axisloop.tools.host.recording.changes import explain, other_axisloop
from axisloop.tools.host.recording.container import Unusable
from axisloop.tools.host.recording.header import (
    Header,
    describe,
    loaded_text,
    machine_file,
    parse,
    unpack_programs,
)
from axisloop.tools.host.recording.player import CutShort, Differs, Player, Refused


def replay(
    recording: Path,
    programs: Sequence[Path] = (),
    machine_path: Path | None = None,
    as_recorded: bool = False,
    logs: Mapping[str, Path] | None = None,
) -> int:
    """Returns 0 if all is as recorded, and 1 if not. `logs` may name "trace", "can" and "serial"."""
    with ExitStack() as stack:
        try:
            blocks = container.blocks(stack.enter_context(recording.open("rb")))
            header = parse(next(blocks, None))
            scratch = Path(stack.enter_context(TemporaryDirectory(prefix="axisloop-replay-")))
            if machine_path:
                file = read(machine_path, header.overrides)
            else:
                file = machine_file(header, f"{recording} (its machine file)", scratch)
            if as_recorded:
                programs = unpack_programs(header, scratch)
        except OSError as error:
            raise InputError(f"{recording}: cannot read it: {error.strerror}.") from None
        except Unusable as error:
            raise InputError(f"{recording} {error}.") from None
        own = machine_path and not programs
        programs = programs if own else programs or _on_disk(recording, header)
        try:
            machine = assemble(file, None if own else programs)
        except InputError as error:
            raise _refusal(str(error), header) from None
        inputs = [recording, *file.files(), *(program.path for program in machine.programs.loaded)]
        check_outputs((logs or {}).values(), inputs)
        try:
            return _play(machine, header, blocks, as_recorded, bool(machine_path), logs or {})
        except Refused as error:
            agreed = f" Its first {machine.count - 1} scans replay the same." * (machine.count > 1)
            raise _refusal(f"{recording} {error}.{agreed}", header) from None


def _refusal(text: str, header: Header) -> InputError:
    return InputError(f"{text}\n{other_axisloop(header)}".rstrip())


def _on_disk(recording: Path, header: Header) -> list[Path]:
    paths = [Path(path) for path, _ in header.programs]
    for path in paths:
        if path.suffix != ".py" or not os.path.isfile(path):
            raise InputError(
                f"{recording} ran {path}, which is not a Python file here. Name the programs after the "
                "recording, or, if you trust it, add --as-recorded to run the copies in it."
            )
    return paths


def _play(
    machine: Machine,
    header: Header,
    blocks: Iterator[Any],
    trusted: bool,
    own_machine: bool,
    logs: Mapping[str, Path],
) -> int:
    if unknown := set(header.gateways) - runner.GATEWAYS.keys():
        raise Refused(f"needs {min(unknown)[:40]!r}, which this axisloop does not have")
    texts = [loaded_text(program.path) for program in machine.programs.loaded]
    unchanged = texts == [text for _, text in header.programs]
    ending, status = "", 0
    with ExitStack() as stack:
        try:
            for name, variable in machine.all(Variable).items():
                if variable.settings.retain and name in header.variables:
                    variable.value = header.variables[name]
        except ValueError as error:
            raise Refused(f"has a retained value that does not fit: {error}") from None
        life = runner.prepare(machine, header.duration, header.gateways, stack)
        life.attended = header.attended
        feed = Feed(machine, logs, True, stack)
        player = Player(machine, header, blocks, unchanged, trusted)
        stack.enter_context(guard(machine, virtual=True))
        try:
            machine.connect(player, tap(machine, player.ports, player.stamp, feed.frames))
            player.end(_to_end(life))
            ending = f"The run ended with status {life.status}."
        except CutShort:
            ending = "The recording was cut short there."
        except Differs as difference:
            ending, status = str(difference), 1
        places = [f"\n  {file}:{line}: {text}" for file, line, text in machine.programs.waiting_at()]
        feed.mute()
        machine.programs.stop()
    moment = f"{machine.time_ns / 1e9:.3f} s"
    if status:
        where = f"\nThe program waits at:{''.join(places)}" if places else ""
        print(f"Scan {machine.count}, at {moment}, is the first that differs.\n{ending}{where}")
        print(explain(header, describe(life, None, (), files=own_machine), not trusted, own_machine))
    else:
        same = f"The same as recorded: {machine.count} scans and {player.sent} frames sent, to {moment}."
        print(same, ending, file=sys.stderr)
    return status or int(feed.failed)


def _to_end(life: Run) -> int:
    try:
        while life.step():
            pass
    except Exception as error:  # Programs' errors are faults. This is from a request that no gateway makes.
        raise Refused(f"holds what the scan cannot take ({type(error).__name__}: {error})") from None
    return life.status
