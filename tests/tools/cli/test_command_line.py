"""The command line, in processes of its own, on the job "first"."""

import csv
import os
import pty
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import can
import pytest
from click.testing import CliRunner
from pytest import approx

from axisloop.programs import examples
from axisloop.runtime.modbus.frames import is_sound
from axisloop.tools.cli import main
from support.machines import JOBS, write_machine
from support.processes import COMMAND, PATIENT, Processes, axisloop, wait_until

FIRST = JOBS / "first" / "machine.yaml"


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def assert_arrived(row, stdout):
    assert float(row["x.true_position"]) == approx(100, abs=0.01)
    assert float(row["table.true_position"]) == approx(90, abs=0.01)
    assert stdout == "x=100.00 table=90.00\n"


def test_two_runs_in_virtual_time_arrive_and_write_the_same_bytes(tmp_path):
    for name in "ab":
        files = [f"--trace={name}.csv", f"--can-log={name}.log", f"--serial-log={name}.txt"]
        seed = {**os.environ, "PYTHONHASHSEED": str(ord(name))}
        done = axisloop("run", FIRST, "--sim", "--fast", *files, cwd=tmp_path, env=seed)
        assert done.returncode == 0, done.stderr
    for suffix in ("csv", "log", "txt"):
        assert (tmp_path / f"a.{suffix}").read_bytes() == (tmp_path / f"b.{suffix}").read_bytes()
    trace = rows(tmp_path / "a.csv")
    assert_arrived(trace[-1], done.stdout)
    assert [float(row["time"]) for row in trace] == approx([0.004 * scan for scan in range(len(trace))])
    assert max(float(row["roller.velocity"]) for row in trace) == approx(10, rel=0.1)

    with can.LogReader(tmp_path / "a.log") as frames:
        assert sum(frame.arbitration_id == 0x80 for frame in frames) == len(trace)
    for line in (tmp_path / "a.txt").read_text().splitlines():
        assert is_sound(bytes.fromhex(re.fullmatch(r"\(\d+\.\d{6}\) rs485 [TR]X ([0-9A-F]+)", line)[1]))


def test_it_runs_in_real_time_with_a_live_table_on_a_terminal(tmp_path):
    screen, terminal = pty.openpty()
    command = [*COMMAND, "run", FIRST, "--sim", "--trace", tmp_path / "t.csv", *PATIENT]
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, text=True, env=environment
    ) as run:
        os.close(terminal)
        shown = b""
        with pytest.raises(OSError), open(screen, "rb", buffering=0) as file:  # It ends in a hang-up.
            while True:
                shown += file.read(4096)
        assert_arrived(rows(tmp_path / "t.csv")[-1], run.stdout.read())
    assert run.returncode == 0
    assert re.search(rb"roller +continuous_motion", shown) and b"lateness: median" in shown


@pytest.mark.parametrize(
    "options", [(), pytest.param(("--socketcan=vcan0", "--set=cycle=50ms"), marks=pytest.mark.socketcan)]
)
def test_it_runs_through_real_ports_against_twins_in_another_process(tmp_path, options):
    slow_host = ["--set=buses.rs485.timeout=1s"] * bool(options)
    with Processes(tmp_path) as processes:
        sim = processes.sim(FIRST, *options)
        done = axisloop("run", sim.machine, *PATIENT, *slow_host, "--state-dir", tmp_path / "state", cwd="/")
        assert done.returncode == 0, done.stderr
        assert_arrived(sim.finish()[-1], done.stdout)
    assert ("socketcan" in sim.machine.read_text()) == bool(options)
    assert "/dev/pts" not in sim.machine.read_text()  # By now such a name may be somebody's terminal.


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_no_port_of_a_sim_outlasts_it(tmp_path, ending):
    with Processes(tmp_path) as processes:
        sim = processes.sim(FIRST)
        port = Path(re.search(r"/\S+/rs485", sim.machine.read_text())[0])
        assert port.is_char_device()
        sim.signal(ending)
        wait_until(lambda: not port.parent.exists(), "its links to go")


def test_a_host_that_cannot_start_another_process_is_no_traceback(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    done = CliRunner().invoke(main, ["run", str(FIRST), "--sim", "--state-dir", str(tmp_path)])
    assert done.exit_code == 1
    assert re.match(r"Cannot start a process for axisloop\.tools\..*: No such file", done.stderr)


def test_missing_ports_are_named_with_what_to_check(tmp_path):
    ports = [f"--set=buses.rs485.port={tmp_path}/ttyNONE", "--set=buses.can0.channel=nocan9"]
    done = axisloop("run", FIRST, *ports, "--state-dir", tmp_path)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert all(word in done.stderr for word in ("nocan9", "ip link set", "ttyNONE", "dialout", "--sim"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "nowhere.yaml"], "nowhere.yaml: cannot read it"),
        (["run", "machine.yaml", "nowhere.py"], "nowhere.py: cannot read it"),
        (["run", "program.py", "machine.yaml"], "The machine file comes first"),
        (["run", "machine.yaml", "--fast"], "add --sim"),
        (["run", "machine.yaml", "--sim", "--duration", "soon"], "not a time"),
        (["run", "machine.yaml", "--sim", "--trace", "program.py"], "would be overwritten"),
        (["run", "machine.yaml", "--sim", "--trace", "no/such.csv"], "cannot write it"),
        (["check", "machine.yaml", "--set", "cycle=0.25ms"], "would fit"),
        (["check", "machine.yaml", "--set", "simulation.axes.y.start=1"], 'no axis "y"'),
        (["sim", "machine.yaml", "--write", "machine.yaml"], "would be overwritten"),
        (["init", "."], "would be overwritten"),
    ],
)
def test_bad_input_exits_2_with_its_cause_and_loses_nothing(tmp_path, arguments, message):
    shutil.copytree(FIRST.parent, tmp_path, dirs_exist_ok=True)
    done = axisloop(*arguments, cwd=tmp_path)
    assert (done.returncode, message in done.stderr, "Traceback" in done.stderr) == (2, True, False), (
        done.stderr
    )
    for name in ("machine.yaml", "program.py"):
        assert (tmp_path / name).read_bytes() == FIRST.with_name(name).read_bytes()


def test_a_fault_exits_1_and_says_where_and_what_to_do():
    alarm = "simulation.faults=[{at: 2.5, axis: x, fault: alarm, code: 0x180}]"
    done = axisloop("run", FIRST, "--sim", "--fast", "--set", alarm)
    assert done.returncode == 1 and done.stdout == ""
    assert "x (2eld2, can0 node 1): Er180, position deviation too large, at 2.5" in done.stderr
    assert "Then call x.reset()." in done.stderr and "program.py:9: x.move_to(120) failed" in done.stderr


def test_a_program_that_swallows_every_interruption_ends_the_process(tmp_path):
    program = (
        "import time\ndef poll():\n    while True:\n        try: time.sleep(30)\n        except: pass\n"
        "async def main():\n    while True:\n        try: poll()\n        except: pass\n"
    )
    done = axisloop("run", write_machine(tmp_path, program=program), "--sim", "--fast", timeout=60)
    assert done.returncode == 1 and "program.py:4: the program keeps the scan" in done.stderr


def test_duration_ends_a_run_that_has_no_main(tmp_path):
    machine = write_machine(
        tmp_path, program="from axisloop.runtime import cyclic\n@cyclic\ndef idle(): pass"
    )
    done = axisloop("run", machine, "--sim", "--fast", "--duration", "2", "--trace", tmp_path / "t.csv")
    assert done.returncode == 0 and 2 <= float(rows(tmp_path / "t.csv")[-1]["time"]) < 2.1


def test_a_run_with_no_program_says_so(tmp_path):
    done = axisloop("run", FIRST, "--set=programs=[]", "--sim", "--fast", "--duration", "1")
    assert done.returncode == 0 and 'names no "programs"' in done.stderr


@pytest.mark.parametrize(
    ("extra", "arguments"),
    [
        ("web", ["service", FIRST, "--web=0"]),
        ("web", ["demo", "first", "--web=0"]),
        ("modbus-tcp", ["service", JOBS / "cell" / "machine.yaml", "--modbus-tcp=0"]),
        ("fleet", ["service", examples()["agv"] / "fleet.yaml"]),
        ("plot", ["plot", FIRST]),
    ],
)
def test_a_missing_extra_is_named_before_it_is_needed(monkeypatch, extra, arguments):
    monkeypatch.setattr("axisloop.tools.host.extras.find_spec", lambda name: None)
    done = CliRunner().invoke(main, list(map(str, arguments)))
    assert done.exit_code == 2 and f"pip install 'axisloop[{extra}]'" in done.stderr


def test_ctrl_c_while_the_runtime_is_imported_ends_quietly():
    script = """
import sys
class Interrupt:
    def find_spec(name, *_):
        if name == "axisloop.runtime":
            raise KeyboardInterrupt
sys.meta_path.insert(0, Interrupt)
from axisloop.tools.cli import main
main(["demo"])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "")


@pytest.mark.parametrize("name", examples())
def test_every_example_checks_and_runs(tmp_path, name):
    assert axisloop("init", tmp_path, "--example", name).returncode == 0
    checked = axisloop("check", tmp_path / "machine.yaml")
    assert checked.returncode == 0 and "is sound" in checked.stdout, checked.stderr
    done = axisloop("demo", name, "--fast", "--duration", "40")
    assert done.returncode == 0 and "motion" in done.stderr, done.stderr


def test_a_new_project_passes_its_own_tests(tmp_path):
    axisloop("init", tmp_path / "mine")
    done = subprocess.run(
        [sys.executable, "-m", "pytest"], cwd=tmp_path / "mine", capture_output=True, text=True
    )
    assert "2 passed" in done.stdout, done.stdout
