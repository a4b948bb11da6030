"""`axisloop` in processes of its own, as a user starts it.

with Processes(tmp_path) as processes:
    sim = processes.sim(machine)                    # returns once sim.machine is written
    run = processes.start("run", sim.machine, *PATIENT)
    run.wait_for("turning")                         # in its stdout or stderr
    run.signal(signal.SIGTERM)
    assert run.wait() == 143
    rows = sim.finish()                             # the twins' trace
"""

import csv
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress

COMMAND = (sys.executable, "-m", "axisloop.tools.cli")
PATIENT = tuple(f"--set=supervision.{key}=2s" for key in ("input_age", "watchdog", "stall", "program"))
"""Options of `run` under which a loaded host is no fault."""


def wait_until(condition, what="the condition", timeout=60):
    """Returns the condition's first true value. `what` may be a function, for details at the time-out."""
    end = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < end, f"waited in vain for {what() if callable(what) else what}"
        time.sleep(0.01)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def axisloop(*arguments, **options):
    """Run to the end."""
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)


class Process:
    """Its output goes to files, so nothing blocks, and what its children write after its death is kept."""

    def __init__(self, stem, arguments, **options):
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._out.open("ab") as out, self._err.open("ab") as err:
            command = [*COMMAND, *map(str, arguments)]
            self.popen = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=out, stderr=err, **options
            )
        self.pid, self.signal = self.popen.pid, self.popen.send_signal

    @property
    def stdout(self):
        return self._out.read_text(errors="replace")

    @property
    def stderr(self):
        return self._err.read_text(errors="replace")

    def wait_until(self, condition, what="the condition"):
        """Fails at once if the process ends first."""

        def holds():
            ended = self.popen.poll() is not None
            value = condition()
            assert value or not ended, f"it ended with {self.popen.returncode} before {what}:\n{self.stderr}"
            return value

        return wait_until(holds, lambda: f"{what}:\n{self.stderr}")

    def wait_for(self, text):
        self.wait_until(lambda: text in self.stdout or text in self.stderr, repr(text))

    def wait(self, timeout=60):
        return self.popen.wait(timeout)

    def child(self, word):
        """The process ID of its worker whose command line has this word."""
        with open(f"/proc/{self.pid}/task/{self.pid}/children") as children:
            for pid in children.read().split():
                with open(f"/proc/{pid}/cmdline") as command:
                    if word in command.read():
                        return int(pid)
        raise LookupError(word)


class Sim(Process):
    def __init__(self, stem, machine, arguments):
        self.machine, self.trace = stem.with_suffix(".yaml"), stem.with_suffix(".csv")
        super().__init__(stem, ["sim", machine, "--write", self.machine, "--trace", self.trace, *arguments])

    def rows(self):
        """The trace so far, which lags: "time", "AXIS.true_position" and "AXIS.true_velocity", as floats."""
        lines = self.trace.read_text().split("\n")[:-1]
        return [{name: float(value) for name, value in row.items()} for row in csv.DictReader(lines)]

    def finish(self):
        """Stop serving, and return the whole trace."""
        self.popen.terminate()
        self.wait()
        return self.rows()


class Processes:
    def __init__(self, folder):
        self._folder, self._started = folder, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self._started):
            process.popen.kill()
            process.popen.wait()

    def start(self, *arguments, **options):
        """`options` go to Popen."""
        self._started.append(Process(self._stem(arguments[0]), arguments, **options))
        return self._started[-1]

    def sim(self, machine, *arguments):
        self._started.append(sim := Sim(self._stem("sim"), machine, arguments))
        sim.wait_until(sim.machine.exists, "its machine file")
        with suppress(OSError):  # A real drive does not wait for a busy host.
            os.sched_setscheduler(sim.pid, os.SCHED_RR, os.sched_param(1))
        return sim

    def _stem(self, name):
        return self._folder / f"{name}-{len(self._started)}"
