"""`axisloop run`: gives a machine its world and its services, runs it, and sums up."""

import os
import signal
import sys
import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, cast

from axisloop.runtime.errors import InputError
from axisloop.runtime.guard import guard
from axisloop.runtime.machine import Machine
from axisloop.runtime.ports import Clock
from axisloop.runtime.realtime import RealClock, RealtimeSettings, tuned
from axisloop.runtime.run import Phase, Run
from axisloop.tools.host import error_report, signals
from axisloop.tools.host.guardian.link import GuardianLink
from axisloop.tools.host.options import Options
from axisloop.tools.host.output.feed import Feed
from axisloop.tools.host.output.files import check_outputs
from axisloop.tools.host.output.taps import Stopwatch, tap
from axisloop.tools.host.ports import claim_all
from axisloop.tools.host.recording.header import describe
from axisloop.tools.host.recording.recorder import Recorder
from axisloop.tools.host.simulation import build_rig, show_mechanics
from axisloop.tools.host.state.link import STATE_FILES, open_state, state_folder
from axisloop.tools.twins.clock import PacedClock, VirtualClock

GATEWAYS = {
    "web": "axisloop.tools.gateways.web",
    "panel": "axisloop.tools.gateways.panel",
    "fleet": "axisloop.tools.gateways.fleet",
    "reload": "axisloop.tools.host.reload",
}
"""Each has `prepare(run)`, for its part in the scan, and `launch(run, options, stack)`, for its process."""


def run(machine: Machine, options: Options) -> int:
    """Returns the exit status."""
    logs, realtime = _check(machine, options), machine.file["realtime"].parse(RealtimeSettings)
    fleet = machine.file["fleet"].value
    wanted = {"web": options.web, "panel": options.modbus_tcp, "fleet": fleet, "reload": options.reload}
    gateways = [name for name in GATEWAYS if wanted[name]]

    with ExitStack() as stack:
        # A request to reload must not kill a run that cannot, or not yet.
        stack.callback(signal.signal, signal.SIGUSR1, signal.signal(signal.SIGUSR1, signal.SIG_IGN))
        real_clock = RealClock(realtime.spin)
        clock, ports, guardian = _world(machine, options, real_clock, stack)
        state = open_state(machine, options.state_dir, options.sim, options.fast, stack)
        options = replace(options, state_dir=state.folder if state else None)
        life = prepare(machine, options.duration, gateways, stack)
        for name in gateways:
            import_module(GATEWAYS[name]).launch(life, options, stack)
        if "NOTIFY_SOCKET" in os.environ:
            import_module("axisloop.tools.host.service").notify_systemd(life, stack)
        feed = Feed(machine, logs, options.fast, stack)
        stack.enter_context(_stop_on_signals(machine))

        recorder, watch = None, cast(Stopwatch, clock)
        if options.record:
            header = describe(life, options.duration, gateways).model_dump()
            recorder = Recorder(machine, options.record, header, clock, options.fast, stack)
            clock, ports, watch = recorder, recorder.ports(ports), recorder.stamp
        if options.can_log or options.serial_log:
            ports = tap(machine, ports, watch, feed.frames)
        if state:
            ports = tap(machine, ports, watch, state.frames)
            state.begin()

        if not options.fast and (warning := stack.enter_context(tuned(realtime))):
            machine.faults.tell("warning", "scan", warning)
        with (
            guard(machine, options.fast),
            guardian.watching(life, options.state_dir) if guardian else nullcontext(),
        ):
            real_clock.restart()
            machine.connect(clock, ports)
            life.to_end()
        if recorder and life.phase is Phase.ENDED:
            recorder.end(life.status)
        if state:
            state.end(life.status)
    with suppress(OSError):
        print(summary(machine, options.fast), file=sys.stderr)
    return life.status or int(any(output and output.failed for output in (feed, state, recorder)))


def prepare(machine: Machine, duration: float | None, gateways: Iterable[str], stack: ExitStack) -> Run:
    """All that lives inside the scan, and so is the same in a replay."""
    life = Run(machine, duration)
    # A run that is broken off leaves procedures that were made and never begun.
    stack.callback(warnings.filterwarnings, "ignore", "coroutine .* was never awaited")
    error_report.prepare(machine, "guardian")
    error_report.prepare(machine, "storage")
    for name in gateways:
        import_module(GATEWAYS[name]).prepare(life)
    return life


def _check(machine: Machine, options: Options) -> dict[str, Path]:
    """Returns the logs to write."""
    if options.fast and not options.sim:
        raise InputError("--fast runs in virtual time, which needs twins: add --sim.")
    named = {"trace": options.trace, "can": options.can_log, "serial": options.serial_log}
    inputs = [*machine.file.files(), *(program.path for program in machine.programs.loaded)]
    if folder := state_folder(machine, options.state_dir, options.sim):
        inputs += [folder / name for name in STATE_FILES]
    check_outputs([path for path in (*named.values(), options.record) if path], inputs)
    return {key: path for key, path in named.items() if path}


def _world(
    machine: Machine, options: Options, clock: RealClock, stack: ExitStack
) -> tuple[Clock, dict[str, Any], GuardianLink | None]:
    """Twins, or real ports with their guardian."""
    if options.sim:
        rig = build_rig(machine)
        show_mechanics(machine, rig)
        return VirtualClock(rig) if options.fast else PacedClock(rig, clock), rig.ports, None
    guardian = GuardianLink(machine, claim_all(machine, stack), stack)
    return clock, guardian.open_ports(clock, stack), guardian


def _stop_on_signals(machine: Machine) -> AbstractContextManager[None]:
    """A signal only leaves a note. The next scan takes it, and begins a controlled stop."""
    caught: list[int] = []

    def take() -> list[int]:
        if not caught:
            return []
        number = caught.pop(0)
        machine.faults.tell("request", "signal", f"{signal.Signals(number).name}: stop the run.")
        return [signals.exit_status(number)]

    machine.sources["stop"] = take
    return signals.noted(caught.append)


def summary(machine: Machine, virtual: bool) -> str:
    span = f"{machine.time_ns / 1e9:.3f} s{' of virtual time' * virtual}"
    lines = [f"{machine.count} scans of {machine.cycle * 1000:g} ms in {span}, {machine.overruns} overruns"]
    for name, times in () if virtual else (("lateness", machine.lateness), ("scan time", machine.scan_time)):
        median, high, worst = (1e6 * t for t in (times.percentile(50), times.percentile(99), times.worst))
        lines.append(f"{name}: median {median:.0f} µs, 99th percentile {high:.0f} µs, worst {worst:.0f} µs")
    for master in machine.masters.values():
        lines.append(f"{master.name}: bus load at most {master.peak_load:.0f}%, {master.errors} errors")
    for line in machine.lines.values():
        counts = f"{line.transactions} transactions, {line.timeouts} time-outs, {line.errors} errors"
        lines.append(f"{line.name}: bus load {line.load:.0f}%, {counts}")
    return "\n".join(lines)
