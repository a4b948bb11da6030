"""The scan's side of every command from the page. The server has checked names and types already."""

from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from axisloop.axes.axis import Axis, home_in_stages, joint_of
from axisloop.axes.core.command import Command
from axisloop.axes.groups.base import Group
from axisloop.axes.virtual_axis import VirtualAxis
from axisloop.runtime import variables
from axisloop.runtime.errors import MachineError
from axisloop.runtime.run import Phase, Run
from axisloop.runtime.tasks import any_of, until
from axisloop.tools.host.jog import Jog
from axisloop.tools.host.manual import commanded_axes, gantries, heed, rests, stop_in_step
from axisloop.tools.host.reload import Reloader

Outcome = Awaitable[object] | None
_ALWAYS_TAKEN = ("stop", "let_go", "release")


class OperatorCommands:
    def __init__(self, run: Run, reloader: Reloader) -> None:
        self._run, self._machine, self.reloader = run, run.machine, reloader
        self._axes = self._machine.all(Axis)
        self.forcible = self._machine.all(variables.Forcible)
        self.answer: Callable[[int, str | None], object] = lambda number, refusal: None
        """Told of each request's end. Nobody listens in a replay."""
        self.jogs = {name: Jog(self._machine, [axis]) for name, axis in self._axes.items()}
        for sides in gantries(self._machine).values():
            self.jogs |= dict.fromkeys(sides, Jog(self._machine, [self._axes[side] for side in sides]))
        self._number = self._stops = 0

    def handle(self, request: tuple[Any, ...]) -> None:
        """A request is its number, who sent it, a verb, and the verb's arguments."""
        number, client, verb, *arguments = request
        if verb == "gone":
            return self._lose_server()
        words = " ".join(str(part) for part in (verb.replace("_", " "), *arguments[:2]))
        if verb != "hold":
            self._machine.faults.tell("request", "web", f"{client} asks: {words}")
        self._number = number
        try:
            if self._run.phase is not Phase.RUNNING and verb not in _ALWAYS_TAKEN:
                raise MachineError(f"the run is {self._run.phase.name.lower()}")
            outcome: Outcome = getattr(self, f"_{verb}")(*arguments)
        except MachineError as error:
            return self._refuse(number, None if verb == "hold" else words, error)
        if outcome is None:
            self.answer(number, None)
        else:
            self._machine.background.start(self._follow(number, words, outcome))
        return None

    async def _follow(self, number: int, words: str, outcome: Awaitable[object]) -> None:
        try:
            await outcome
        except MachineError as error:
            self._refuse(number, words, error)
        else:
            self.answer(number, None)

    def _refuse(self, number: int, words: str | None, error: MachineError) -> None:
        why = str(error) if str(error).endswith((".", "?")) else f"{error}."
        if words:
            self._machine.faults.tell("warning", "web", f'"{words}" failed: {why}')
        self.answer(number, why)

    def _lose_server(self) -> None:
        for jog in self.jogs.values():
            jog.end()
        forced = ", ".join(name for name, signal in self.forcible.items() if variables.is_forced(signal))
        text = f"The operator page's server has ended.{f' Still forced: {forced}.' if forced else ''}"
        self._machine.faults.tell(
            "warning", "web", text, "The machine runs on. Restart it to get the page back."
        )

    # The programs

    def _start(self) -> Outcome:
        machine = self._machine
        if machine.programs.running:
            raise MachineError("the programs are running already")
        if machine.faults.active or any(axis.fault for axis in self._axes.values()):
            raise MachineError("there is a fault. Reset it first")
        if moving := [name for name, axis in self._axes.items() if not rests(axis)]:
            raise MachineError(f"{moving[0]} is not at rest")
        self.reloader.operator_decided()
        machine.programs.start()
        return None

    def _stop(self) -> Outcome:
        """A program's `finally` blocks may give commands, so the axes come after it."""
        self.reloader.operator_decided()
        self._stops += 1
        self._run.held = True
        self._machine.programs.stop(anyway=True)
        for master in self._machine.all(VirtualAxis).values():
            master.halt()
        for group in self._machine.all(Group).values():
            group.stop()
        for jog in self.jogs.values():
            jog.end()
        return None if self._run.phase is Phase.STARTING else _all(stop_in_step(self._axes.values()))

    async def _reset(self) -> None:
        await _all([axis.reset() for axis in self._axes.values()])
        faults = self._machine.faults
        held = [fault for axis in self._axes.values() for fault in joint_of(axis).faults]
        for fault in faults.active.copy():
            if fault not in held and not fault.persists():
                faults.clear(fault)
        if faults.active:
            raise MachineError(f"the cause is still there: {faults.active[0].text}")

    def _reload(self) -> Outcome:
        async def outcome() -> None:
            await until(lambda: self.reloader.status not in ("reading", "waiting"))
            if self.reloader.status == "broken":
                raise MachineError(self.reloader.message)

        self.reloader.ask()
        return outcome()

    # Axes

    def _free(self, name: str | None) -> Sequence[Axis]:
        """The axis with the other side of its gantry, or with no name every axis."""
        axes = self.jogs[name].axes if name else list(self._axes.values())
        if taken := [axis.name for axis in commanded_axes(self._machine) if axis in axes]:
            raise MachineError(f"a running program commands {taken[0]}. Stop it first")
        return axes

    def _enable(self, name: str | None = None) -> Outcome:
        return _all([axis.enable() for axis in self._free(name)])

    def _disable(self, name: str | None = None) -> Outcome:
        return _all([axis.disable() for axis in self._free(name)])

    def _home(self, name: str | None = None) -> Outcome:
        axes = [axis for axis in self._free(name) if name or joint_of(axis).settings.homing]
        for axis in axes:  # All or none: one side of a gantry must not set off alone.
            joint_of(axis).require_free("home")
        if name:
            return _all([axis.home() for axis in axes])
        stops = self._stops
        # Between two stages there is no command for a stop to abort.
        return any_of(until(lambda: self._stops != stops), home_in_stages(*axes))

    def _jog(self, name: str, velocity: float, seen: float) -> Outcome:
        self._free(name)
        self.jogs[name].begin(self._number, velocity, seen)
        return None

    def _hold(self, name: str, jog: int, seen: float) -> Outcome:
        self.jogs[name].hold(jog, seen)
        return None

    def _let_go(self, name: str) -> Outcome:
        self.jogs[name].end()
        return None

    # Signals

    def _write(self, name: str, value: float) -> Outcome:
        signal = self.forcible[name]
        if variables.is_forced(signal):
            raise MachineError(f"{name} is forced. Release it first")
        return _refusing(setattr, signal, "value", value)

    def _force(self, name: str, value: float) -> Outcome:
        return _refusing(variables.force, self.forcible[name], value)

    def _release(self, name: str | None = None) -> Outcome:
        for signal in [self.forcible[name]] if name else self.forcible.values():
            variables.release(signal)
        return None


def _refusing(change: Callable[..., None], *arguments: object) -> Outcome:
    try:
        change(*arguments)
    except (TypeError, ValueError) as error:
        raise MachineError(str(error)) from None
    return None


def _all(commands: list[Command]) -> Awaitable[None]:
    """Waits for all to end, and then raises what the first that failed has to say."""

    async def wait() -> None:
        await until(lambda: not any(command.busy for command in commands))
        for command in commands:
            await command

    heed(commands)
    return wait()
