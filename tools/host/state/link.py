"""The scan's side of the state directory: it restores, and from then on only posts values."""

import fcntl
import sys
import time
from contextlib import ExitStack, suppress
from operator import attrgetter
from pathlib import Path

from axisloop.runtime.errors import InputError, MachineError
from axisloop.runtime.faults import Event
from axisloop.runtime.machine import Machine
from axisloop.runtime.variables import Variable
from axisloop.runtime.worker import Worker
from axisloop.tools.host.error_report import Report
from axisloop.tools.host.output.files import WireFrame
from axisloop.tools.host.state import journal, retained
from axisloop.tools.host.state.flight import AFTER_NS

STATE_FILES = (retained.NAME, retained.BACKUP, *journal.NAMES)

_FLUSH_SECONDS = 0.02
_LOOK_SECONDS = 0.1
_LOCK_SECONDS = 2.0
"""The keeper of a run that was killed needs a moment to finish."""
_SAVE_SECONDS = 10.0
"""A memory card may stall for some seconds, and be sound."""
_QUEUE_BYTES = 16 << 20

_own_value = attrgetter("own")  # What lies beneath a force.


def state_folder(machine: Machine, named: Path | None, sim: bool) -> Path | None:
    """By default beside the machine file, so that it moves with the project. Twins get none unasked."""
    source = machine.file.source
    return named or (None if sim or source is None else source.resolve().with_suffix(".state"))


def retained_variables(machine: Machine) -> dict[str, Variable]:
    return {name: variable for name, variable in machine.all(Variable).items() if variable.settings.retain}


class StateLink:
    def __init__(self, machine: Machine, folder: Path, virtual: bool, stack: ExitStack) -> None:
        """Raises `OSError` if the folder cannot be written."""
        self._machine, self.folder, self._virtual = machine, folder, virtual
        self.frames: list[WireFrame] = []
        """What the taps have noted since the last scan."""
        self.failed = False
        folder.mkdir(parents=True, exist_ok=True)
        lock = stack.enter_context((folder / "lock").open("a"))
        _take_lock(lock.fileno(), folder)
        journal.Journal(folder)
        variables = retained_variables(machine)
        self._variables = list(variables.values())
        stored, self._warnings = _restore(folder, variables) if variables else ({}, [])
        self._values = list(map(_own_value, self._variables))

        arguments = str(folder), stored, list(variables), list(machine.image), machine.cycle_ns
        self._worker = Worker(
            "axisloop.tools.host.state.writer:serve", *arguments, limit=_QUEUE_BYTES, keep=[lock.fileno()]
        )
        stack.callback(self._close)
        if not self._worker.wait(60):
            raise MachineError(f"The process that writes {folder} did not start.")
        self._flush_every = max(round(_FLUSH_SECONDS / machine.cycle), 1)
        self._look_every = max(round(_LOOK_SECONDS / machine.cycle), 1)
        self._stuck = False
        """Scans are no longer posted, which leaves half of the queue for values and events."""
        self._trouble = ""
        """Why the keeper's last save failed. It says so only once."""
        self._posted = self._tried = 0
        """Sets of values, and how many of them the keeper has tried to save."""
        self._heard_at = time.monotonic()
        self._detailed_until_ns = 0
        machine.faults.on_event.append(self._post_event)
        machine.services.append(self._serve)
        machine.sources["storage"] = self._look

    def begin(self) -> None:
        """Once the console listens."""
        self._worker.post(("running", True))
        self._post_event(Event(0.0, "info", "run", f"A run of {self._machine.file.source} began."))
        for warning in self._warnings:
            self._machine.faults.tell("warning", "storage", warning)

    def end(self, status: int) -> None:
        self._post_event(Event(self._machine.time_ns / 1e9, "info", "run", f"It ended with status {status}."))
        self._worker.send(("running", False))

    def _post_event(self, event: Event) -> None:
        self._worker.send(("event", *event))
        if event.level == "fault":
            self._detailed_until_ns = self._machine.time_ns + AFTER_NS

    def _serve(self) -> None:
        """A snapshot costs more than all the rest, so until a fault only some scans get one."""
        machine, worker = self._machine, self._worker
        if self._variables:
            self._post_values()
        due = machine.count % self._flush_every == 0
        if not self._stuck:
            detailed = due or machine.time_ns <= self._detailed_until_ns
            worker.post(
                ("scan", machine.time_ns, machine.image.snapshot() if detailed else None, self.frames)
            )
        self.frames.clear()
        if due and self._virtual:
            worker.drain(60)
        elif due:
            worker.flush()

    def _post_values(self) -> None:
        values = list(map(_own_value, self._variables))
        if values != self._values and self._worker.send(("retain", *values)):
            if self._posted == self._tried:
                self._heard_at = time.monotonic()
            self._values, self._posted = values, self._posted + 1

    def _look(self) -> list[Report]:
        if self._machine.count % self._look_every:
            return []
        worker, troubles = self._worker, []
        for kind, content in worker.receive():
            if kind == "tried":
                self._tried, self._heard_at = content, time.monotonic()
            elif kind == "trouble":
                self._trouble = content
                troubles.append(content)
            else:
                self._machine.faults.tell("warning", "storage", content)
        hangs = self._tried < self._posted and time.monotonic() > self._heard_at + _SAVE_SECONDS
        if self._stuck != (stuck := hangs or not worker.alive or worker.backlog >= _QUEUE_BYTES // 2):
            self._stuck = stuck
            what = "has fallen far behind" if worker.alive else "has died"
            text = f"The process that writes the state directory {what}." * stuck
            if self._variables:
                troubles.append(text or self._trouble)
            elif stuck:
                self._machine.faults.tell("warning", "storage", text)
        remedy = "Make room on the disk or mend it, then reset the axes. If that is refused, restart the run."
        return [(text, remedy) if text else None for text in troubles]

    def _close(self) -> None:
        self._worker.drain(10)
        self._post_values()  # A program's `finally` may have run after the last scan.
        status = self._worker.close(60)
        self.failed = bool(status and self._variables)
        if self.failed:
            with suppress(OSError):
                print("The retained variables on disk are not up to date.", file=sys.stderr)


def _take_lock(descriptor: int, folder: Path) -> None:
    """The keeper shares it, so it holds until the last write, however the run ends."""
    end = time.monotonic() + _LOCK_SECONDS
    while time.monotonic() < end:
        with suppress(BlockingIOError):
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.02)
    raise MachineError(f"{folder} is in use by another run. Stop that, or give this one its own --state-dir.")


def _restore(folder: Path, variables: dict[str, Variable]) -> tuple[retained.Stored, list[str]]:
    path, backup = folder / retained.NAME, folder / retained.BACKUP
    stored = retained.load(path)
    values, warnings = retained.restore(path, stored, {name: v.type for name, v in variables.items()})
    if stored:
        retained.save(backup, stored)
    elif backup.exists():
        warnings.append(f"{path} has gone, so the retained variables begin from their initial values.")
    for name, value in values.items():
        variables[name].value = value
    stored |= {name: {"type": v.type, "value": _own_value(v)} for name, v in variables.items()}
    retained.save(path, stored)  # A disk that is full shows now, before anything moves.
    return stored, warnings


def open_state(
    machine: Machine, named: Path | None, sim: bool, virtual: bool, stack: ExitStack
) -> StateLink | None:
    """A folder that nobody named and no variable needs may be unwritable, at the cost of a warning."""
    if (folder := state_folder(machine, named, sim)) is None:
        return None
    try:
        return StateLink(machine, folder, virtual, stack)
    except OSError as error:
        cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        text = f"{folder}: cannot keep the machine's state there: {cause}. Name a folder with --state-dir."
        if named or retained_variables(machine):
            raise InputError(text) from None
        print(f"warning: {text}", file=sys.stderr)
        return None
