"""How late SYNC is handed to the bus at a 1 ms cycle, beside cyclictest and canopen's SYNC producer.

Four axes move on twins that `axisloop sim` serves from another process, through the real slcan port.
"""

import os
import select
import shutil
import socket
import subprocess
import sys
import time
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from axisloop.runtime.errors import MachineError
from axisloop.runtime.realtime import RealtimeSettings, tuned
from axisloop.runtime.worker import Channel, Worker
from axisloop.tools.bench import child
from axisloop.tools.bench.clients import use_servers
from axisloop.tools.bench.workload import Figure, moving_axes
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.host.options import Address, Options

_PERCENTILES = (99, 99.9)
_SKIPPED_SCANS = 2000
"""The drives are being set up."""
_SETTINGS = RealtimeSettings()


def scan_in_child(channel: Channel, path: str, seconds: int, ports: list[int]) -> None:
    machine, folder = assemble(read(Path(path))), Path(path).parent
    late_ns = array("q", bytes(8 * (seconds * 1000 + 2 * _SKIPPED_SCANS)))
    results: dict[str, Any] = {}

    def stamp_syncs() -> None:
        port: Any = machine.masters["can0"].port
        send, now = port.send, time.monotonic_ns
        zero_ns = min(-machine.clock.now() + now() for _ in range(20))

        def stamped(can_id: int, data: bytes) -> Any:
            if can_id == 0x80:
                late_ns[machine.count % len(late_ns)] = now() - zero_ns - machine.deadline_ns
            return send(can_id, data)

        port.send = stamped

    def watch() -> None:
        if machine.count == 1:
            stamp_syncs()
        elif machine.count == _SKIPPED_SCANS + seconds * 1000:
            results.update(late_ns=late_ns[_SKIPPED_SCANS : machine.count].tobytes(), mb=child.resident_mb())
            machine.handlers["stop"](0)

    machine.services.append(watch)
    services: dict[str, Any] = {}
    if ports:
        services = {"web": Address("127.0.0.1", ports[0]), "modbus_tcp": Address("127.0.0.1", ports[1])}
        services |= {"trace": folder / "trace.csv", "record": folder / "run.rec"}
    child.run_and_send(channel, machine, Options(state_dir=folder / "state", **services), results)


@contextmanager
def _twins(folder: Path) -> Iterator[Path]:
    variables = {"count": {"type": "int32", "modbus": 0}}
    # The twins share the spare cores with the servers, and a real drive would never be kept waiting.
    patience = {"input_age": "1 s", "watchdog": "1 s"}
    path = moving_axes(folder, 4, "1 ms", variables=variables, supervision=patience)
    served = folder / "served.yaml"
    served.unlink(missing_ok=True)
    command = [sys.executable, "-P", "-m", "axisloop.tools.cli", "sim", path, "--write", served]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:  # type: ignore[arg-type]
        try:
            cores = os.sched_getaffinity(0)
            os.sched_setaffinity(process.pid, cores - {max(cores)} or cores)
            while not served.exists():
                if process.poll() is not None:
                    raise MachineError("The benchmark's twins did not start.")
                time.sleep(0.05)
            yield served
        finally:
            process.terminate()


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def _ours(folder: Path, seconds: int, services: bool, flood: bool = False) -> tuple[list[float], float]:
    ports = [_free_port(), _free_port()] if services else []
    with _twins(folder) as path:
        worker = child.start(f"{__name__}:scan_in_child", str(path), seconds, ports)
        if services:
            use_servers(
                ports[0], ports[1], lambda: worker.process.poll() is not None or _readable(worker), flood
            )
        results = child.result(worker)
    return _percentiles([ns / 1000 for ns in array("q", results["late_ns"])]), results["mb"]


def _readable(worker: Worker) -> bool:
    return bool(select.select([worker], [], [], 0)[0])


def _cyclictest(seconds: int) -> list[float] | None:
    if not (program := shutil.which("cyclictest", path=f"{os.environ.get('PATH', '')}:/usr/bin:/usr/sbin")):
        return None
    options = ["-q", "-m", "-t1", "-i1000", f"-p{_SETTINGS.priority}", f"-a{max(os.sched_getaffinity(0))}"]
    done = subprocess.run([program, *options, f"-D{seconds}", "-h100000"], capture_output=True, text=True)
    rows = [line.split() for line in done.stdout.splitlines() if line[:1].isdigit()]
    samples = [float(row[0]) for row in rows for _ in range(int(row[1]))]
    return _percentiles(samples) if samples else None


def canopen_in_child(channel: Channel, seconds: int) -> None:
    """Its producer keeps a grid of its own, so its most punctual frame counts as on time."""
    import can
    import canopen
    from can.interfaces.virtual import VirtualBus

    sent_ns: list[int] = []

    class Stamping(VirtualBus):
        def send(self, msg: can.Message, timeout: float | None = None) -> None:
            sent_ns.append(time.monotonic_ns())

    with tuned(_SETTINGS), Stamping("bench") as bus:
        with suppress(OSError):  # So that its thread inherits the priority.
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_SETTINGS.priority))
        network: Any = canopen.Network(bus)
        network.sync.start(0.001)
        time.sleep(seconds)
        network.sync.stop()
    offsets = [ns - number * 1_000_000 for number, ns in enumerate(sent_ns)]
    earliest = min(offsets)
    channel.send([(offset - earliest) / 1000 for offset in offsets])
    channel.drain(30)


def _percentiles(samples: Sequence[float]) -> list[float]:
    ordered = sorted(samples)
    return [ordered[int(len(ordered) * percent / 100)] for percent in _PERCENTILES]


def measure(folder: Path, full: bool) -> Iterator[Figure]:
    seconds = 60 if full else 2
    ours, resident_mb = _ours(folder, seconds, services=False)
    references = {
        "cyclictest": _cyclictest(seconds),
        "canopen's SYNC producer": _percentiles(
            child.result(child.start(f"{__name__}:canopen_in_child", seconds))
        ),
    }
    for name, theirs in references.items():
        if theirs is None:
            print(f"{name} could not be run. It is in Debian's rt-tests, and needs root.", file=sys.stderr)
            continue
        for percent, mine, other in zip(_PERCENTILES, ours, theirs, strict=True):
            yield Figure(f"SYNC lateness over {seconds} s, {percent}th percentile", mine, other, "µs", name)
    if not all(map(find_spec, ("aiohttp", "pymodbus"))):
        print('The run with the servers on needs the extras "web" and "modbus-tcp".', file=sys.stderr)
        return
    busy, busy_mb = _ours(folder, seconds, services=True)
    for percent, mine, other in zip(_PERCENTILES, busy, ours, strict=True):
        name = f"the same with page, panel, trace and recording, {percent}th percentile"
        yield Figure(name, mine, other, "µs", "the run without them")
    flooded, _ = _ours(folder, seconds, services=True, flood=True)
    for percent, mine, other in zip(_PERCENTILES, flooded, ours, strict=True):
        name = f"the same with page and panel flooded, {percent}th percentile"
        yield Figure(name, mine, other, "µs", "the run without them")
    yield Figure(
        "memory of the scan's process, with all of them", busy_mb, resident_mb, "MB", "the run without them"
    )
