"""Editing a program while the machine runs."""

import os
import signal

import pytest

from axisloop.runtime.loader import read_source
from axisloop.tools.host import edits, reload
from support.machines import Bench, axis, write_machine
from support.processes import PATIENT, Processes
from support.web import GROUPS

AXES = {"x": axis(homing={"method": "here", "position": 7})}
VARIABLES = {"go": {"type": "bool", "writable": True}, "parts": {"type": "int"}}
FEEDER = """\
from axisloop.runtime import until

async def main(x, go, parts):
    await x.enable()
    if not x.homed:
        await x.home()
    while True:
        await until(lambda: go.value)
        await x.move_by({})
        parts.value += 1
        go.value = False
"""


class Editor(Bench):
    """Hands the scan what the watcher would. The first program has fed one part, and waits."""

    def __init__(self, folder, on_save=True):
        super().__init__(AXES, FEEDER.format(10), variables=VARIABLES)
        self.file, self.reloader = folder / "program.py", reload.prepare(self._run)
        self.reloader.handle(("begin", on_save, []))
        self.feed()

    def save(self, text, asked=False):
        self.file.write_text(text)
        if asked:
            self.reloader.ask()
        self.reloader.handle(("edit", asked, ([edits.pack(read_source(self.file))], {})))

    def feed(self):
        """How far one part moves the axis."""
        before, self["go"].value = self.true_position("x"), True
        self.run_until(lambda: not self["go"].value, 10)
        return pytest.approx(self.true_position("x") - before, abs=0.02)


def test_the_edit_takes_over_with_homing_and_variables_kept(tmp_path):
    with Editor(tmp_path) as sim:
        sim.save(FEEDER.format(25))
        sim.run_for(1)
        assert sim.feed() == 25
        assert (sim["parts"].value, sim["x"].position) == (2, pytest.approx(42, abs=0.02))


def test_the_edit_waits_for_a_real_rest_not_for_the_gap_between_two_moves(tmp_path):
    with Editor(tmp_path) as sim:
        sim.save(FEEDER.format(25))
        assert [sim.feed() for _ in range(5)] == [10] * 5
        assert sim.reloader.status == "waiting"
        sim.run_for(1)
        assert sim.feed() == 25


@pytest.mark.parametrize(
    "body",
    [
        "await x.move_to(200)",
        "await sleep(3); await x.move_velocity(50)",
        "await x.home()",
        "x.disable(); x.enable(); await x.move_by(30, buffered=True)",
        "go.value = True; await sleep(0.1); await x.move_by(30)",
    ],
)
def test_a_save_alone_never_moves_an_axis(tmp_path, body):
    with Editor(tmp_path) as sim:
        sim.save(f"from axisloop.runtime import sleep\nasync def main(x, go):\n    {body}\n")
        for _ in range(50):
            sim.run_for(0.1)
            assert sim.true_position("x") == pytest.approx(10, abs=0.01)
        assert (sim.reloader.status, sim.faults) == ("held", [])
        assert sim["x"].position == pytest.approx(17, abs=0.01)


@pytest.mark.parametrize("kind", GROUPS)
@pytest.mark.parametrize("by", ["the new program", "the old one's last words"])
def test_a_save_alone_never_moves_a_group(tmp_path, kind, by):
    group, order = GROUPS[kind]
    waits = "from axisloop.runtime import sleep\nasync def main(g):\n    await g.enable()\n    try:\n"
    waits += "        await sleep(99)\n    finally:\n        {}\n"
    old, new = waits.format("pass"), f"async def main(g):\n    await {order}\n"
    if by != "the new program":
        old, new = (
            waits.format(order),
            waits.replace("main(g)", "main()").replace("g.enable()", "sleep(1)").format("pass"),
        )
    (tmp_path / "program.py").write_text(new)
    with Bench({"x": axis(), "y": axis(address=2)}, old, groups={"g": group}).ready() as sim:
        reloader = reload.prepare(sim._run)
        reloader.handle(("begin", True, []))
        reloader.handle(("edit", False, ([edits.pack(read_source(tmp_path / "program.py"))], {})))
        sim.run_for(3)
        assert (reloader.status, sim.true_position("x")) == ("held", pytest.approx(0, abs=0.01))


@pytest.mark.parametrize(("after", "status", "position"), [(0.3, "held", 0), (6, "current", 50)])
def test_the_answer_to_an_output_is_not_taken_for_a_button(tmp_path, after, status, position):
    (file := tmp_path / "program.py").write_text(
        "from axisloop.runtime import until\nasync def main(x, clamp, sensor):\n    clamp.value = True\n"
        "    await until(lambda: sensor.value)\n    await x.move_by(50)\n    await until(lambda: False)\n"
    )
    io = {"clamp": {"axis": "x", "output": 2}, "sensor": {"axis": "x", "input": 2}}
    with Bench(program=file.read_text(), io=io).ready() as sim:
        reloader = reload.prepare(sim._run)
        reloader.handle(("begin", True, []))
        reloader.handle(("edit", False, ([edits.pack(read_source(file))], {})))
        sim.run_until(lambda: reloader.status == "current")
        sim.run_for(after)
        sim.set_input("x", 2, True)
        sim.run_for(1)
        assert (reloader.status, sim.true_position("x")) == (status, pytest.approx(position, abs=0.02))


def test_a_request_lets_a_held_program_run(tmp_path):
    eager = FEEDER.format(1).replace("    while", "    await x.move_to(100)\n    while")
    with Editor(tmp_path) as sim:
        sim.save(eager)
        sim.run_until(lambda: sim.reloader.status == "held", 2)
        sim.save(eager, asked=True)
        sim.run_for(2)
        assert sim["x"].position == pytest.approx(100, abs=0.02)


def test_without_the_flag_a_running_program_gives_way_only_on_request(tmp_path):
    with Editor(tmp_path, on_save=False) as sim:
        sim.save(FEEDER.format(25))
        sim.run_for(2)
        assert (sim.reloader.status, sim.feed()) == ("ready", 10)
        assert sim.machine.programs.waiting_at()[0][2] == "await until(lambda: go.value)"
        sim.save(FEEDER.format(25), asked=True)
        sim.run_for(1)
        assert sim.feed() == 25


def test_a_request_lapses_if_the_axes_do_not_rest_within_a_minute(tmp_path):
    with Editor(tmp_path, on_save=False) as sim:
        sim["x"].move_velocity(1)
        sim.save(FEEDER.format(25), asked=True)
        sim.run_for(61)
        sim.run(sim["x"].halt())
        sim.run_for(1)
        assert (sim.reloader.status, sim.feed()) == ("ready", 10)


@pytest.mark.parametrize("asked", [False, True])
def test_a_stopped_program_stays_stopped(tmp_path, asked):
    with Editor(tmp_path, on_save=False) as sim:
        sim.machine.programs.stop()
        sim["go"].value = True
        sim.save(FEEDER.format(25), asked)
        sim.run_for(2)
        assert sim.true_position("x") == pytest.approx(10, abs=0.01)
        sim.machine.programs.start()
        assert sim.feed() == 25


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("async def main(z): pass", 'asks for "z"'),
        ("async def main(x):\n    await x.move_too(3)", 'program.py:2: x has no "move_too"'),
        ("", 'no "async def main"'),
        ("raise KeyboardInterrupt", "KeyboardInterrupt"),
        ("import time\ntime.sleep(60)", "took too long"),
    ],
)
def test_what_only_the_scan_can_find_wrong_leaves_the_old_program_too(tmp_path, text, why):
    with Editor(tmp_path) as sim:
        sim.save(text)
        sim.run_for(1)
        assert why in sim.events[-1].text
        assert (sim.feed(), sim.faults) == (10, [])


TALKER = """\
from axisloop.runtime import sleep
from words import WORD
{}
async def main(x, parts):
    parts.value += 1
    print(WORD, "start", parts.value)
    while True:
        await sleep(0.05)
        print(WORD, "{}")
"""


def test_saving_files_reloads_a_real_run_and_broken_edits_say_why(tmp_path):
    machine = write_machine(tmp_path, AXES, TALKER.format("", "first"), variables=VARIABLES)
    program, words = tmp_path / "program.py", tmp_path / "words.py"
    words.write_text("WORD = 'a'\n")
    with Processes(tmp_path) as processes:
        run = processes.start("run", machine, "--sim", "--reload", *PATIENT, "--set=supervision.program=0.5")
        run.wait_for("a first")
        for top_level, why in (
            ("def (", "program.py:3: invalid syntax"),
            ("import nothing_of_the_kind", "program.py:3: ModuleNotFoundError"),
            ("import os; os._exit(3)", "the top level crashed"),
            ("import time; time.sleep(1.1)", "the scan can spare 250 ms"),
        ):
            program.write_text(TALKER.format(top_level, "broken"))
            run.wait_for(why)
        program.unlink()
        run.wait_for("cannot read it")
        said = len(run.stdout)
        run.wait_until(lambda: "a first" in run.stdout[said:])

        program.write_bytes(TALKER.format("", "second").replace("\n", "\r\n").encode("utf-8-sig"))
        run.wait_for("a second")
        words.write_text("WORD = 'b'\n")
        run.wait_for("b second")
        for pid in (run.child("output.writer"), run.child("edits"), run.pid):
            os.kill(pid, signal.SIGUSR1)
        run.wait_for("b start 4")
        run.signal(signal.SIGTERM)
        assert run.wait() == 143
        assert "broken" not in run.stdout and "Traceback" not in run.stderr
