"""Runs a part of a benchmark in a fresh process, so that it has the memory and the tuning of a real run."""

import os
import resource
import tempfile
from pathlib import Path
from typing import Any

from axisloop.runtime.errors import MachineError
from axisloop.runtime.machine import Machine
from axisloop.runtime.worker import Channel, Worker
from axisloop.tools.host import runner
from axisloop.tools.host.options import Options


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def start(function: str, *arguments: Any) -> Worker:
    worker = Worker(function, *arguments)
    os.sched_setaffinity(worker.process.pid, os.sched_getaffinity(0))
    return worker


def run_and_send(channel: Channel, machine: Machine, options: Options, results: Any) -> None:
    """In the child. A run that fails sends its console output in place of the results."""
    with tempfile.TemporaryFile("w+") as console:
        for descriptor in (1, 2):
            os.dup2(console.fileno(), descriptor)
        status = runner.run(machine, options)
        console.seek(0)
        channel.send(console.read()[-2000:] if status else results)
    channel.drain(30)


def result(worker: Worker) -> Any:
    message = next(iter(worker), "its process ended early")
    worker.close()
    if isinstance(message, str):
        raise MachineError(f"The benchmark's machine failed:\n{message}")
    return message
