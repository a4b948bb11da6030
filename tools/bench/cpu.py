"""The CPU time of a whole scan, beside a plain loop over canopen's PDO variables.

A run on twins is taped first. The scan then runs again on the tape, so the bus and the twins cost
nothing. The plain loop is handed the same frames: it reads every variable of each TPDO, and writes
every variable of each RPDO before it transmits it. It has no logic, and its bus is free too.
"""

import gc
import statistics
import struct
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import canopen
from canopen import objectdictionary as dictionary

from axisloop.runtime.machine import Machine
from axisloop.runtime.ports import Frame
from axisloop.runtime.run import Run
from axisloop.tools.bench.workload import Figure, moving_axes
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.host.simulation import build_rig
from axisloop.tools.twins.clock import VirtualClock

_TYPES = {
    "b": dictionary.INTEGER8,
    "H": dictionary.UNSIGNED16,
    "h": dictionary.INTEGER16,
    "I": dictionary.UNSIGNED32,
    "i": dictionary.INTEGER32,
}
_WARM_SCANS, _SCANS, _SLICE = 500, 1000, 50


class _Tape:
    """All that a run took from its clock and ports, and the frames of each scan."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.machine = machine = assemble(read(path))
        rig = build_rig(machine)
        clock = VirtualClock(rig)
        self._times: list[int] = []
        self._received: dict[str, list[list[Frame]]] = {name: [] for name in machine.masters}
        ports = {
            name: SimpleNamespace(send=wire.send, receive=_noting(wire.receive, self._received[name]))
            for name, wire in rig.ports.items()
        }
        taped: Any = SimpleNamespace(
            now=_noting(clock.now, self._times), wait=_noting(clock.wait, self._times)
        )
        machine.connect(taped, ports)
        run = Run(machine)
        self.scans: list[list[tuple[str, Any]]] = []
        for _ in range(_WARM_SCANS + _SCANS):
            logs: dict[str, Any] = {name: [] for name in rig.wires}
            for name, wire in rig.wires.items():
                wire.log = logs[name]
            run.step()
            self.scans.append([(name, entry[2]) for name, log in logs.items() for entry in log])
        if machine.faults.active or not machine.programs.running:
            raise RuntimeError(f"the benchmark's machine failed: {machine.faults.active}")

    def play(self) -> Run:
        machine = assemble(read(self._path))
        next_time = iter(self._times).__next__
        clock: Any = SimpleNamespace(now=next_time, wait=lambda until_ns, precise=False: next_time())
        ports = {
            name: SimpleNamespace(send=lambda can_id, data: True, receive=iter(frames).__next__)
            for name, frames in self._received.items()
        }
        machine.connect(clock, ports)
        return Run(machine)


def _noting(call: Callable[..., Any], results: list[Any]) -> Callable[..., Any]:
    def noted(*arguments: Any) -> Any:
        results.append(call(*arguments))
        return results[-1]

    return noted


class _FreeNetwork(canopen.Network):
    def send_message(self, can_id: int, data: bytes, remote: bool = False) -> None:
        pass


def _plain_loop(machine: Machine, scans: list[list[tuple[str, Frame]]]) -> Callable[[], None]:
    """Each call makes one cycle."""
    networks = {name: _FreeNetwork() for name in machine.masters}
    maps: dict[tuple[str, int], tuple[Any, Any]] = {}
    for name, master in machine.masters.items():
        for node in master.nodes.values():
            remote = networks[name].add_node(node.id, canopen.ObjectDictionary())  # type: ignore[no-untyped-call]
            for pdo in (*node.tpdos, *node.rpdos):
                theirs = canopen.pdo.PdoMap(remote.pdo, None, None)  # type: ignore[no-untyped-call]
                theirs.cob_id, theirs.enabled = pdo.can_id, True
                for entry in pdo.entries:
                    variable = dictionary.ODVariable(str(entry), entry.address)
                    variable.data_type = _TYPES[entry.format]
                    remote.object_dictionary.add_object(variable)
                    theirs.add_variable(entry.address)
                if pdo.rate:
                    networks[name].subscribe(pdo.can_id, theirs.on_message)
                maps[name, pdo.can_id] = theirs, pdo

    def prepare(frames: list[tuple[str, Frame]]) -> tuple[list[Any], list[Any]]:
        inputs, outputs = [], []
        for bus, (can_id, data) in frames:
            theirs, pdo = maps.get((bus, can_id), (None, None))
            if pdo and pdo.rate:
                inputs.append((networks[bus].notify, can_id, bytearray(data), list(theirs)))
            elif pdo:
                values = struct.unpack("<" + "".join(entry.format for entry in pdo.entries), data)
                outputs.append((theirs, list(zip(theirs, values, strict=True))))
        return inputs, outputs

    cycles = iter([prepare(frames) for frames in scans])

    def cycle() -> None:
        inputs, outputs = next(cycles)
        for network in networks.values():
            network.sync.transmit()
        for notify, can_id, data, variables in inputs:
            notify(can_id, data, 0.0)
            for variable in variables:
                variable.raw  # noqa: B018
        for theirs, assignments in outputs:
            for variable, value in assignments:
                variable.raw = value
            theirs.transmit()

    return cycle


def _slice_us(step: Callable[[], object]) -> float:
    start_ns = time.thread_time_ns()
    for _ in range(_SLICE):
        step()
    return (time.thread_time_ns() - start_ns) / _SLICE / 1000


def compare(folder: Path, axes: int, paths: bool, rounds: int) -> Figure:
    tape = _Tape(moving_axes(folder, axes, paths=paths))
    ours, theirs = [], []
    for _ in range(rounds):
        run, plain = tape.play(), _plain_loop(tape.machine, tape.scans[_WARM_SCANS:])
        for _ in range(_WARM_SCANS):
            run.step()
        gc.disable()
        try:
            # In turns, so that a change in the host's speed falls on both.
            pairs = [(_slice_us(run.step), _slice_us(plain)) for _ in range(_SCANS // _SLICE)]
        finally:
            gc.enable()
        if run.machine.image.snapshot() != tape.machine.image.snapshot():
            raise RuntimeError("the scan did not do on the tape what it did on the twins")
        ours.append(statistics.mean(pair[0] for pair in pairs))
        theirs.append(statistics.mean(pair[1] for pair in pairs))
    name = f"scan, {axes} axes on {'paths' if paths else 'their own profiles'}"
    return Figure(name, statistics.median(ours), statistics.median(theirs), "µs", "canopen's PDO variables")


def measure(folder: Path, full: bool) -> Iterator[Figure]:
    for axes in (8, 32, 80) if full else (8, 32):
        for paths in (False, True):
            yield compare(folder, axes, paths, rounds=5 if full else 3)
