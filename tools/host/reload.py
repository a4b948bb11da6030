"""Lets an edited program take over in a running scan. `edits` does the slow part in another process.

    saved -> tried -> the axes rest -> linked -> somebody wants it, and the axes rest -> takes over

Only an outright request lets the new program move at once. One that took over because its file was
saved may not move yet: if it orders motion before a switch or a button has changed, it is stopped.
"""

from __future__ import annotations

import linecache
import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_loader
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, NamedTuple

from axisloop.axes.axis import Axis, joint_of
from axisloop.axes.io.points import Input, Output
from axisloop.runtime.errors import InputError, MachineError
from axisloop.runtime.image import Signal
from axisloop.runtime.loader import Program, Source, remember_text
from axisloop.runtime.programs import Overstayed
from axisloop.runtime.run import Phase, Run
from axisloop.runtime.tasks import NOW, next_scan
from axisloop.runtime.worker import Worker
from axisloop.tools.host import edits
from axisloop.tools.host.manual import commanded_axes, rests, stop_in_step
from axisloop.tools.host.options import Options

Status = Literal["current", "reading", "waiting", "ready", "broken", "held"]

_REST_NS = 500_000_000
"""The moment between two moves of a sequence is no rest."""
_REQUEST_NS = 60_000_000_000
"""After this long without a rest, nobody expects a restart any more, and a request counts as a save."""
_ANSWER_NS = 5_000_000_000
"""For this long after an output has changed, an input may be the machine's answer, and not a person."""
_LISTEN_SECONDS = 0.05


def prepare(run: Run) -> Reloader:
    machine = run.machine
    if "reload" not in machine.handlers:
        reloader = Reloader(run)
        machine.parts.append(reloader)
        machine.handlers["reload"] = reloader.handle
    return machine.part(Reloader)


def launch(run: Run, options: Options, stack: ExitStack) -> None:
    machine = run.machine
    programs = [str(program.path) for program in machine.programs.loaded]
    if "reload" in machine.sources or not programs:
        return
    beside = edits.own_modules(programs)
    budget = min(machine.supervision.program, machine.supervision.stall) / 2
    imported = list(sys.modules.keys() - beside.keys())
    worker = Worker("axisloop.tools.host.edits:watch", programs, list(beside.values()), imported, budget)
    stack.callback(worker.close, 1)
    if not worker.wait(30):
        raise MachineError("The process that watches the programs for edits did not start.")
    machine.part(Reloader).read_again = lambda: worker.send("read")
    notes: list[tuple[Any, ...]] = [("begin", options.reload, list(beside))]
    old = signal.signal(signal.SIGUSR1, lambda *_: notes.append(("asked",)))
    stack.callback(signal.signal, signal.SIGUSR1, old)
    every = max(round(_LISTEN_SECONDS / machine.cycle), 1)

    def take() -> list[Any]:
        if machine.count % every:
            return []
        if worker.alive:
            notes.extend(worker.receive(1) or [("gone",)] * (not worker.alive))
        return [notes.pop(0)] if notes else []

    machine.sources["reload"] = take


class _Linked(NamedTuple):
    programs: list[Program]
    modules: dict[str, ModuleType]
    sources: list[Source]


class Reloader:
    def __init__(self, run: Run) -> None:
        self._run, self._machine, self._programs = run, run.machine, run.machine.programs
        self.status: Status = "current"
        self.message = ""
        self.read_again: Callable[[], object] = bool
        """Has the watcher read the files now. In a replay its answer comes by itself."""
        self._axes = list(self._machine.all(Axis).values())
        self._outputs = list(self._machine.all(Output).values())
        self._on_save = self._gone = self._asking = self._asked = self._held = False
        self._beside: list[str] = []
        self._edits = 0
        self._starts = 0

    def handle(self, request: tuple[Any, ...]) -> None:
        match request:
            case ("begin", on_save, beside):
                self._on_save, self._beside = on_save, beside
            case ("asked",):
                self._machine.faults.tell("request", "signal", "SIGUSR1: reload the programs.")
                self.ask()
            case ("gone",):
                self._gone = True
                self._refuse("the process that watches the programs has ended. Edits need a restart.")
            case ("broken", _, why):
                self._refuse(why)
            case ("edit", asked, edit):
                self._edits += 1
                # A request is for the text of that moment. It does not pass on to a later save.
                self._asked = asked and self._asking
                self.status, self.message = "waiting", "The edit waits for the axes to rest."
                self._machine.background.start(self._take_over(edit, self._edits))

    def ask(self) -> None:
        """Read the programs again. If they run, or were held after a save, the new ones will run."""
        if self._gone or not self._programs.loaded:
            return self._refuse("there is no program to watch, or the process that watches has ended.")
        self._asking = True
        self._edits += 1
        self.status, self.message = "reading", "The programs are being read."
        self.read_again()
        return None

    def operator_decided(self) -> None:
        """Somebody has started or stopped the programs, which settles what a reload had left open."""
        self._starts += 1
        self._asking = self._asked = self._held = False
        if self.status == "held":
            self.status, self.message = "current", ""

    def _refuse(self, why: str) -> None:
        self._edits += 1
        self.status, self.message = "broken", why
        self._machine.faults.tell("warning", "program", f"The edit was not loaded: {why}")

    async def _take_over(self, edit: edits.Edit, number: int) -> None:
        programs, linked, resting_ns = self._programs, None, NOW.ns
        lapses_ns = NOW.ns + _REQUEST_NS
        while True:
            self._asked &= NOW.ns < lapses_ns
            if number != self._edits or self._run.phase in (Phase.CLOSING, Phase.ENDED):
                return
            if self._run.phase is Phase.STARTING or not all(map(rests, self._axes)):
                resting_ns = NOW.ns
            elif not programs.running or NOW.ns - resting_ns >= _REST_NS:
                if linked is None:
                    try:
                        linked = self._link(edit)
                    except InputError as error:
                        self._refuse(str(error))
                        return
                if self._asked or self._on_save or not programs.running:
                    break
                if self.status != "ready":
                    self._tell("ready", "An edit is ready. It takes over on a reload, or after a stop.")
            await next_scan()

        going = programs.running or (self._held and self._asked and not self._machine.faults.active)
        old_axes = commanded_axes(self._machine)  # Its `finally` blocks may still give them orders.
        levels = self._levels()
        programs.stop()
        self._install(linked)
        if going and not programs.failed:
            programs.start()
        runs = "runs from its beginning" if programs.running else "is not started"
        self._tell("current", f"The edited program has taken over, and {runs}.")
        self._starts += 1
        self._held = False
        if not self._asked:
            await self._block_motion(self._starts, {*old_axes, *commanded_axes(self._machine)}, levels)

    def _tell(self, status: Status, message: str) -> None:
        self.status, self.message = status, message
        self._machine.faults.tell("warning" if status == "held" else "info", "program", message)

    def _link(self, edit: edits.Edit) -> _Linked:
        """Run the new top levels and bind their functions, and leave all as it was for the old programs."""
        sources = [edits.unpack(packed) for packed in edit[0]]
        importer = _Importer({name: edits.unpack(packed) for name, packed in edit[1].items()})
        names = {*self._beside, *importer.sources, *(old.module.__name__ for old in self._programs.loaded)}
        old_modules = {name: sys.modules.pop(name) for name in names if name in sys.modules}
        old_texts = linecache.cache.copy()
        sys.meta_path.insert(0, importer)
        try:
            try:
                self._programs.inside = True
                programs = [self._programs.loader.link(source) for source in sources]
            finally:
                self._programs.inside = False
        except Overstayed:
            raise InputError(f"{sources[0].filename}: the top level took too long for the scan.") from None
        except InputError:
            raise
        except BaseException as error:
            raise InputError(f"{sources[0].filename}: {type(error).__name__}: {error}") from None
        finally:
            sys.meta_path.remove(importer)
            modules = {name: sys.modules.pop(name) for name in names if name in sys.modules}
            sys.modules.update(old_modules)
            linecache.cache.update(old_texts)
        return _Linked(programs, modules, [*sources, *importer.sources.values()])

    def _install(self, linked: _Linked) -> None:
        for name in self._beside:
            sys.modules.pop(name, None)
        sys.modules.update(linked.modules)
        self._beside = list(linked.modules)
        for source in linked.sources:
            remember_text(source.filename, source.text)
        self._programs.loaded = linked.programs

    def _levels(self) -> list[object]:
        return [output.value for output in self._outputs]

    async def _block_motion(self, start: int, reached: set[Axis], levels: list[object]) -> None:
        """This runs after the programs and before the axes, so what it stops never reaches a drive."""
        programs, axes = self._programs, [axis for axis in self._axes if axis in reached]
        joints = [joint_of(axis) for axis in axes]
        switches = [signal for signal in self._machine.all(Signal).values() if signal.type == "bool"]
        variables = [switch for switch in switches if not isinstance(switch, Input | Output)]
        heeded, answers_until_ns = switches, 0
        left: list[bool] = []
        found: list[bool] = []

        def look() -> None:
            found[:] = [switch.value for switch in heeded]

        while programs.running and start == self._starts and found == left:
            if movers := [joint.name for joint in joints if joint.arbiter.will_move]:
                programs.stop()
                stop_in_step(axes)
                self._held = True
                text = f"The edited program was stopped, because it would move {', '.join(movers)} unasked."
                return self._tell("held", f"{text} Press Start, or send SIGUSR1.")
            if levels != (levels := self._levels()):
                answers_until_ns = NOW.ns + _ANSWER_NS
            heeded = variables if NOW.ns < answers_until_ns else switches
            left = [switch.value for switch in heeded]
            programs.before_step.append(look)
            await next_scan()
        return None


class _Importer:
    """Serves the modules beside a program from what the watcher has compiled."""

    def __init__(self, sources: dict[str, Source]) -> None:
        self.sources = sources

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return spec_from_loader(name, self) if name in self.sources else None  # type: ignore[arg-type]

    def get_filename(self, name: str) -> str:
        return self.sources[name].filename

    def is_package(self, name: str) -> bool:
        return Path(self.get_filename(name)).name == "__init__.py"

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        exec(self.sources[module.__name__].code, vars(module))
