"""Whether the scan's process grows. It runs in virtual time, with garbage collected as in real time."""

import gc
from collections.abc import Iterator
from pathlib import Path

from axisloop.runtime.realtime import collect_young
from axisloop.runtime.worker import Channel
from axisloop.tools.bench import child
from axisloop.tools.bench.workload import Figure, moving_axes
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.host.options import Options


def scan_in_child(channel: Channel, path: str, scans: int) -> None:
    machine = assemble(read(Path(path)))
    sizes = []

    def sample() -> None:
        if machine.count == 1:
            gc.freeze()
            gc.disable()
        collect_young(idle=True)
        if machine.count in (1000, scans):
            sizes.append(child.resident_mb())

    machine.services.append(sample)
    options = Options(
        sim=True, fast=True, duration=scans * machine.cycle, state_dir=Path(path).parent / "state"
    )
    child.run_and_send(channel, machine, options, sizes)


def measure(folder: Path, full: bool) -> Iterator[Figure]:
    scans = 1_000_000 if full else 30_000
    first, last = child.result(child.start(f"{__name__}:scan_in_child", str(moving_axes(folder, 2)), scans))
    yield Figure(f"memory after {scans:,} scans, twins included", last, first, "MB", "after the first 1,000")
