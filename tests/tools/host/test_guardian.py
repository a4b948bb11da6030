"""The runtime on real ports, against twins in another process, judged by the twins' own trace."""

import os
import signal
import time

import pytest

from axisloop.runtime.yaml_reader import load_yaml
from axisloop.tools.host.state.journal import read_journal
from support.machines import axis, write_machine
from support.processes import PATIENT, Processes, axisloop, wait_until
from support.turning import AXES, OUTPUTS, program

# Only the guardian may stop the CAN drive here, and a loaded host is no fault.
SLOW_WATCHDOG = (*PATIENT, "--set=supervision.watchdog=6s")
ONE_AXIS = """
from axisloop.runtime import sleep

async def main(x):
    await x.enable()
    await x.move_velocity(50)
    print("turning")
    try:
        while x.state != "error_stop":
            await sleep(0.01)
        await sleep(0.3)
        await x.reset()
    finally:
        print("tidied up")
"""
RECOVERS = """
from axisloop.runtime import all_of, sleep, until

async def main(x, y):
    for life in ("first", "second"):
        await all_of(x.enable(), y.enable())
        await y.home()
        y.move_to(3000, velocity=50)
        await x.move_velocity(50)
        await until(lambda: y.velocity > 48)
        print("turning", life)
        await until(lambda: x.state == "error_stop")
        print("lost")
        while "error_stop" in (x.state, y.state):
            await sleep(0.1)
            resets = x.reset(), y.reset()
            await until(lambda: not any(reset.busy for reset in resets))
"""
STEPPED_CLOCK = """
import os, time

def offset():
    return -3600 * os.path.exists(os.environ["STEP_FILE"])

real, real_ns = time.time, time.time_ns
time.time = lambda: real() + offset()
time.time_ns = lambda: real_ns() + offset() * 10**9
"""


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as processes:
        yield processes


def start(processes, machine, *options, **popen):
    sim = processes.sim(machine)
    run = processes.start("run", sim.machine, *SLOW_WATCHDOG, *options, **popen)
    run.wait_for("turning")
    return sim, run


def every_family(folder, ends="False"):
    return write_machine(folder, AXES, program(ends), **OUTPUTS)


def spindle(folder):
    return write_machine(folder, {"x": axis("fda6000")}, ONE_AXIS)


def assert_came_to_rest_for_good(sim, names=AXES):
    time.sleep(0.3)
    rows = sim.finish()
    for name in names:
        speeds = [abs(row[f"{name}.true_velocity"]) for row in rows]
        fast = next(index for index, speed in enumerate(speeds) if speed > 45)
        still = next((index for index in range(fast, len(rows)) if speeds[index] < 0.01), None)
        assert still, f"{name} still turns"
        assert speeds[-1] == 0
        places = [row[f"{name}.true_position"] for row in rows[still:]]
        assert max(places) - min(places) < 0.2, f"{name} moved again"


@pytest.mark.pitfall(12)
def test_a_killed_runtime_leaves_every_family_at_rest_and_its_story_on_disk(processes, tmp_path):
    sim, run = start(processes, every_family(tmp_path))
    run.signal(signal.SIGKILL)
    wait_until(lambda: "guardian: finished" in run.stderr)
    assert_came_to_rest_for_good(sim)
    assert "the runtime has died" in run.stderr
    assert "not confirmed" not in run.stderr
    assert all(name in run.stderr.rpartition("Confirmed")[2] for name in (*AXES, "cabinet", "rack"))
    state = sim.machine.with_suffix(".state")
    assert any("the runtime has died" in entry.text for entry in read_journal(state))
    wait_until(lambda: list(state.glob("flights/0*/serial.log")))


@pytest.mark.pitfall(12)
def test_a_frozen_runtime_is_taken_over_and_does_not_resume_when_it_thaws(processes, tmp_path):
    sim, run = start(processes, every_family(tmp_path))
    run.signal(signal.SIGSTOP)
    run.wait_for("guardian: finished")
    assert "the runtime has not scanned for" in run.stderr
    run.signal(signal.SIGCONT)
    assert run.wait() == 1
    assert "the guardian took over and stopped the machine" in run.stderr
    assert "Traceback" not in run.stderr and "Warning" not in run.stderr
    assert_came_to_rest_for_good(sim)


def test_a_runtime_that_thaws_while_the_guardian_talks_keeps_off_the_line(processes, tmp_path):
    """The twins are suspended meanwhile, so the guardian is at work for over a second."""
    sim, run = start(processes, spindle(tmp_path), "--record", tmp_path / "run.rec")
    guardian = run.child("guardian")
    run.signal(signal.SIGSTOP)
    sim.signal(signal.SIGSTOP)
    wait_until(lambda: len(os.listdir(f"/proc/{guardian}/task")) > 1)
    run.signal(signal.SIGCONT)
    run.wait_for("This run sends nothing more")
    sim.signal(signal.SIGCONT)
    assert run.wait() == 1
    assert "guardian: finished" in run.stderr
    assert run.stdout == "turning\ntidied up\n"
    assert_came_to_rest_for_good(sim, ["x"])
    assert axisloop("replay", tmp_path / "run.rec").returncode == 0


def test_new_adapters_and_restarted_drives_need_no_new_run_and_the_guardian_follows(processes, tmp_path):
    """Links stand for the names under /dev/serial/by-id, and a second `sim` for what is plugged in."""
    machine = write_machine(tmp_path, {"x": axis(), "y": axis("csd5", homing={"method": "here"})}, RECOVERS)
    links = {"can0.channel": tmp_path / "can", "rs485.port": tmp_path / "serial"}

    def plug_in():
        sim = processes.sim(machine)
        for key, link in links.items():
            bus, setting = key.split(".")
            link.symlink_to(load_yaml(sim.machine)["buses"][bus][setting].value)
        return sim

    sim = plug_in()
    ports = [f"--set=buses.{key}={link}" for key, link in links.items()]
    run = processes.start("run", sim.machine, *SLOW_WATCHDOG, *ports)
    run.wait_for("turning first")
    for link in links.values():
        link.unlink()
    sim.finish()
    run.wait_for("lost\n")
    sim = plug_in()
    run.wait_for("turning second")
    run.signal(signal.SIGKILL)
    wait_until(lambda: "guardian: finished" in run.stderr)
    assert "not confirmed" not in run.stderr.partition("the runtime has died")[2]
    assert_came_to_rest_for_good(sim, ["x", "y"])


def test_the_guardian_outlives_a_kill_of_the_whole_process_group(processes, tmp_path):
    sim, run = start(processes, spindle(tmp_path), start_new_session=True)
    os.killpg(run.pid, signal.SIGKILL)
    wait_until(lambda: "guardian: finished" in run.stderr)
    assert_came_to_rest_for_good(sim, ["x"])


def test_a_stall_within_the_users_limit_is_left_to_the_runtime(processes, tmp_path):
    sim, run = start(
        processes, spindle(tmp_path), "--set=supervision.stall=20s", "--set=supervision.input_age=20s"
    )
    run.signal(signal.SIGSTOP)
    time.sleep(2.5)
    run.signal(signal.SIGCONT)
    time.sleep(0.3)
    run.signal(signal.SIGTERM)
    assert run.wait() == 143
    assert "guardian" not in run.stderr
    assert sum(row["x.true_velocity"] > 45 for row in sim.finish()) > 2.5 / 0.004


def test_a_dead_guardian_is_a_fault_that_no_reset_clears_and_it_replays(processes, tmp_path):
    sim, run = start(processes, spindle(tmp_path), "--record", tmp_path / "run.rec")
    os.kill(run.child("guardian"), signal.SIGKILL)
    assert run.wait() == 1
    assert "the cause is still there: guardian: it has died" in run.stderr
    assert_came_to_rest_for_good(sim, ["x"])
    again = axisloop("replay", tmp_path / "run.rec")
    assert (again.returncode, "guardian: it has died" in again.stderr) == (0, True)


def test_a_frozen_guardian_is_a_fault_too(processes, tmp_path):
    sim, run = start(processes, spindle(tmp_path))
    guardian = run.child("guardian")
    os.kill(guardian, signal.SIGSTOP)
    assert run.wait() == 1
    assert "guardian: it has stopped answering" in run.stderr
    assert not os.path.exists(f"/proc/{guardian}")
    assert_came_to_rest_for_good(sim, ["x"])


def test_a_second_runtime_is_refused_until_the_guardian_has_finished_too(processes, tmp_path):
    sim, run = start(processes, spindle(tmp_path), "--set=supervision.stall=60s")
    second = "run", sim.machine, *PATIENT, "--duration=0.1", "--state-dir", tmp_path / "other"
    guardian = run.child("guardian")
    refusals = [axisloop(*second)]
    os.kill(guardian, signal.SIGSTOP)
    try:
        run.signal(signal.SIGKILL)
        run.wait()
        refusals.append(axisloop(*second))
    finally:
        os.kill(guardian, signal.SIGCONT)
    assert [(r.returncode, "is in use by another axisloop" in r.stderr) for r in refusals] == [(1, True)] * 2
    # The stall that the user allows is no reason to leave the drives of a dead runtime enabled.
    wait_until(lambda: "guardian: finished" in run.stderr, timeout=30)
    assert axisloop(*second).returncode == 0


def test_two_buses_on_one_port_are_refused_by_name(tmp_path):
    result = axisloop(
        "run",
        every_family(tmp_path),
        f"--set=buses.can0.channel={tmp_path}/tty",
        f"--set=buses.rs485.port={tmp_path}/tty",
    )
    assert (result.returncode, "which can0 already has" in result.stderr) == (2, True)


@pytest.mark.pitfall(26)
@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGHUP, 143), (None, 1)]
)
def test_a_signal_or_an_exception_ends_in_a_confirmed_stop_with_no_need_of_the_guardian(
    processes, tmp_path, number, status
):
    sim, run = start(processes, every_family(tmp_path, ends=str(number is None)))
    if number:
        run.signal(number)
    assert run.wait() == status
    assert "guardian" not in run.stderr and "not confirmed" not in run.stderr
    assert ("ValueError: the program gave up" in run.stderr) == (number is None)
    assert_came_to_rest_for_good(sim)


@pytest.mark.pitfall(28)
def test_a_step_of_the_wall_clock_changes_nothing_but_the_journals_dates(processes, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(STEPPED_CLOCK)
    environment = {**os.environ, "PYTHONPATH": str(tmp_path), "STEP_FILE": str(tmp_path / "step")}
    axes = {"x": axis("fda6000"), "y": axis()}
    machine = write_machine(tmp_path, axes, ONE_AXIS)
    sim, run = start(processes, machine, "--trace", tmp_path / "run.csv", env=environment)
    for change in ((tmp_path / "step").touch, (tmp_path / "step").unlink, (tmp_path / "step").touch):
        change()
        time.sleep(0.3)
    run.signal(signal.SIGTERM)
    assert run.wait() == 143
    entries = read_journal(sim.machine.with_suffix(".state"))
    assert "fault" not in [entry.level for entry in entries]
    assert ("request", "SIGTERM: stop the run.") in [(entry.level, entry.text) for entry in entries]
    assert entries[-1].at < entries[0].at and entries[-1].time > entries[0].time
    times = [float(line.partition(",")[0]) for line in (tmp_path / "run.csv").read_text().splitlines()[1:]]
    assert times == sorted(times) and times[-1] < 120
    assert sum(row["x.true_velocity"] > 45 for row in sim.finish()) > 0.8 / 0.004
