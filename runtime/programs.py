"""Runs users' programs, a step each scan, and turns whatever they do wrong into a fault."""

import linecache
import sysconfig
import traceback
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any

from axisloop.runtime.errors import MachineError
from axisloop.runtime.faults import Fault, Faults
from axisloop.runtime.image import Image
from axisloop.runtime.loader import Loader, Program
from axisloop.runtime.tasks import Procedure, cancel

_LIBRARIES = tuple(sysconfig.get_paths()[key] for key in ("stdlib", "purelib", "platlib"))
_NEED_A_LOOP = frozenset({"get_running_loop", "current_task"})
"""Functions of asyncio that are written in C, and so leave no frame in a traceback."""
_NO_ASYNCIO = (
    "Programs run in the scan, not under asyncio. From axisloop.runtime, await sleep(seconds), "
    "all_of(...) in place of gather, and within(seconds, ...) in place of wait_for."
)
_NO_BLOCKING = (
    "Every loop needs an await, and nothing may block: await sleep(...) or until(...) from axisloop.runtime."
)
_NO_WAITING = (
    "program: it was stopped, so its finally block could not wait, and ran only up to its first await."
)


class Overstayed(BaseException):
    """Raised inside a program that does not give the scan back. `except Exception` does not stop it."""


class _Foreign(BaseException):
    """Raised inside a program that awaited something of another event loop."""


class Programs:
    def __init__(self, names: Mapping[str, object], image: Image, faults: Faults) -> None:
        self.loader = Loader(names, image)
        self.loaded: list[Program] = []
        self.running = self.finished = self.failed = False
        self.inside = False
        """True while users' code has the thread."""
        self.error: BaseException | None = None
        self.overstayed: Overstayed | None = None
        """Raised again if a bare `except` has swallowed it."""
        self.before_step: list[Callable[[], None]] = []
        """Called once, before the programs' next step."""
        self.after_step: list[Callable[[], None]] = []
        """Called once, after the programs' next step."""
        self.on_stop: list[Callable[[], None]] = []
        """Called whenever running programs have stopped, after their `finally` blocks."""
        self._faults = faults
        self._cyclic: list[Callable[[], object]] = []
        self._mains: list[Procedure[Any]] = []

    def load(self, paths: Iterable[Path]) -> None:
        """Replace the programs, or raise `InputError` and keep them. It takes effect at `start`."""
        self.loaded = [self.loader.load(path) for path in paths]

    def start(self) -> None:
        self.stop()
        self._cyclic = [function for program in self.loaded for function in program.cyclic]
        self._mains = [program.main() for program in self.loaded if program.main]
        self.running, self.finished, self.failed, self.error = True, False, False, None
        for fault in self._faults.active.copy():
            if fault.kind == "program":
                self._faults.clear(fault)

    def stop(self, anyway: bool = False) -> None:
        """With `anyway`, `on_stop` is called even if they had stopped before."""
        was_running = self.running or anyway
        mains, self._mains, self._cyclic, self.running = self._mains, [], [], False
        for main in mains:
            self.call(partial(self._cancel, main))
        for react in self.on_stop if was_running else ():
            react()

    def _cancel(self, main: Procedure[Any]) -> None:
        if not cancel(main):
            self._faults.tell("warning", "program", _NO_WAITING)

    def step(self) -> None:
        while self.before_step:
            self.before_step.pop(0)()
        if self.running:
            self.call(self._step)
        while self.after_step:
            self.after_step.pop(0)()

    def call(self, users_code: Callable[[], object]) -> None:
        """Run users' code under the scan's watch. If it fails, the machine and the programs stop."""
        try:
            self.inside, self.overstayed = True, None
            try:
                users_code()
            finally:
                self.inside = False
            if self.overstayed:
                raise self.overstayed
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            if isinstance(error, SystemExit) and not error.code:
                self.finished = True
            elif not self.failed:
                self.failed, self.error = True, error
                self._faults.latch(Fault("program", "program", *self._explain(error)))
            self.stop()

    def _step(self) -> None:
        for function in self._cyclic:
            function()
        for main in self._mains:
            try:
                if main.send(None) is not None:
                    main.throw(_Foreign())
            except StopIteration:
                self._mains = [other for other in self._mains if other is not main]
                self.finished = not self._mains

    def arguments(self) -> list[object]:
        """All that the loaded programs have asked for by name."""
        functions = [f for program in self.loaded for f in (program.main, *program.cyclic) if f]
        functions += [action.run for program in self.loaded for action in program.actions.values()]
        return [thing for function in functions for thing in function.keywords.values()]

    def waiting_at(self) -> list[tuple[str, int, str]]:
        """For each running `main`, the file, line and text at which it waits."""
        places = []
        for main in self._mains:
            frames, waiter = [], main
            while (frame := getattr(waiter, "cr_frame", None)) is not None:
                frames.append((frame, frame.f_lineno))
                waiter = waiter.cr_await  # type: ignore[attr-defined]
            places += self.places(frames)[-1:]
        return places

    def places(self, frames: Iterable[tuple[FrameType, int]]) -> list[tuple[str, int, str]]:
        """The frames that are in users' files."""
        programs = {str(program.path) for program in self.loaded}
        places = []
        for frame, line in frames:
            file, module = frame.f_code.co_filename, frame.f_globals.get("__name__", "")
            library = file.startswith((*_LIBRARIES, "<")) or module.startswith("axisloop.")
            if file in programs or not library:
                line = line or frame.f_code.co_firstlineno
                places.append((file, line, linecache.getline(file, line).strip()))
        return places

    def _explain(self, error: BaseException) -> tuple[str, str]:
        frames = list(traceback.walk_tb(error.__traceback__))
        *callers, (file, line, text) = self.places(frames) or [("program", 0, "")]
        modules = {frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames}
        innermost = frames[-1][0].f_code.co_names if frames else ()
        no_loop = type(error) is RuntimeError and not _NEED_A_LOOP.isdisjoint(innermost)
        remedy = ""
        if isinstance(error, Overstayed):
            cause, remedy = "the program did not give the scan back in time.", _NO_BLOCKING
        elif isinstance(error, _Foreign) or "asyncio" in modules or no_loop:
            cause, remedy = "this waits for something that the scan cannot run.", _NO_ASYNCIO
        elif isinstance(error, MachineError):
            cause = str(error)
        else:
            cause = f"{type(error).__name__}: {error}"
        trail = "".join(f"\n    called from {caller[0]}:{caller[1]}" for caller in reversed(callers[-4:]))
        return f"{file}:{line}: {cause}\n    {text}{trail}", remedy
