"""Test programs with pytest, on twins, in virtual time.

def test_feeds_one_part():
    with Simulation("machine.yaml") as sim:
        sim["start"].value = True
        sim.run_until(lambda: sim["parts"].value == 1)
        assert sim.true_position("feeder") == pytest.approx(25, abs=0.01)
"""

import inspect
from collections.abc import Awaitable, Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

from axisloop.runtime.errors import MachineError, suggest
from axisloop.runtime.faults import Event
from axisloop.runtime.guard import guard
from axisloop.runtime.run import Phase, Run
from axisloop.runtime.settings import nanoseconds
from axisloop.runtime.tasks import NOW
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.host.simulation import build_rig, show_mechanics
from axisloop.tools.twins.clock import VirtualClock

__all__ = ["Simulation"]


class Simulation:
    """A machine on twins. Time passes only inside `run`, `run_for`, `run_until` and `close`.

    `programs` take the place of the machine file's own, and `settings` are as `--set` takes them.
    """

    def __init__(
        self,
        machine: str | PathLike[str],
        programs: Iterable[str | PathLike[str]] | None = None,
        settings: Mapping[str, object] | None = None,
    ) -> None:
        file = read(Path(machine), (f"{key}={value}" for key, value in (settings or {}).items()))
        self._machine = assemble(file, None if programs is None else [Path(path) for path in programs])
        self._rig = build_rig(self._machine)
        show_mechanics(self._machine, self._rig)
        self._clock = VirtualClock(self._rig)
        self._events: list[Event] = []
        self._machine.faults.on_event.append(self._events.append)
        self._machine.connect(self._clock, self._rig.ports)
        self._run = Run(self._machine)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getitem__(self, name: str) -> Any:
        """An axis, group, table or signal, as a program would get it."""
        known = {**self._machine.image, **self._machine.names}
        if name not in known:
            raise KeyError(f'the machine has no "{name}". {suggest(name, known)}')
        return known[name]

    @property
    def time(self) -> float:
        return self._machine.time_ns / 1e9

    @property
    def faults(self) -> list[str]:
        """Every fault so far, as the console would show it."""
        return [str(event) for event in self._events if event.level == "fault"]

    def true_position(self, axis: str) -> float:
        """Where the mechanics are: never wrapped, and untouched by homing."""
        return self._rig.true_position(axis)

    def true_velocity(self, axis: str) -> float:
        return self._rig.true_velocity(axis)

    def inject(self, fault: str, **fields: object) -> Callable[[], None]:
        """Begin a fault now, with the fields of `simulation.faults`. Call what it returns to end it."""
        return self._rig.inject(fault, **fields)

    def set_input(self, device: str, number: int, value: float) -> None:
        """Drive a wired input of a drive or a module."""
        self._rig.set_input(device, number, value)

    def output(self, device: str, number: int) -> float:
        return self._rig.output(device, number)

    def run_for(self, seconds: float) -> None:
        end_ns = self._machine.time_ns + nanoseconds(seconds)
        self.run_until(lambda: self._machine.time_ns >= end_ns, seconds + 1)

    def run_until(self, condition: Callable[[], object], timeout: float = 300.0) -> None:
        """Scan until the condition holds. Raises what a program raises, or `TimeoutError`."""
        machine, run = self._machine, self._run
        end_ns, NOW.ns = machine.time_ns + nanoseconds(timeout), machine.time_ns
        with guard(machine, virtual=True):
            while not condition():
                if machine.time_ns >= end_ns:
                    raise TimeoutError(
                        "\n".join([f"nothing came of {timeout:g} s of virtual time", *self.faults])
                    )
                if run.phase is Phase.ENDED:
                    machine.scan()
                else:
                    run.step()
                if error := machine.programs.error:
                    machine.programs.error = None
                    raise error if isinstance(error, Exception) else MachineError(self.faults[-1])

    def run(
        self, what: Callable[..., Awaitable[Any]] | Awaitable[Any] | None = None, timeout: float = 300.0
    ) -> Any:
        """Run to the end of the programs, or of `what`: a command, or an async function like `main`."""
        machine = self._machine
        if what is None:
            self.run_until(lambda: self._run.phase is Phase.ENDED, timeout)
            if self._run.status:
                raise MachineError("\n".join(self.faults))
            return None
        outcome: list[Any] = []

        async def wait() -> None:
            try:
                outcome.append(
                    await (what if inspect.isawaitable(what) else machine.programs.loader.bind(what)())
                )
            except Exception as error:
                outcome.append(error)

        self.start()
        machine.background.start(wait())
        self.run_until(lambda: outcome, timeout)
        if isinstance(outcome[0], Exception):
            raise outcome[0]
        return outcome[0]

    def start(self) -> None:
        """Run until the drives are set up and the programs are about to begin."""
        self.run_until(lambda: self._run.phase is not Phase.STARTING)
        if not self._machine.started:
            self.close()
            raise MachineError("\n".join(self.faults))

    def close(self) -> None:
        """Bring everything to rest, as the end of a run does."""
        NOW.ns = self._machine.time_ns
        self._run.stop()
        self.run_until(lambda: self._run.phase is Phase.ENDED)
