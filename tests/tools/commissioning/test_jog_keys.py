import os
import pty
import signal
import subprocess
import termios
import time
from contextlib import contextmanager

import pytest

from axisloop.axes.trajectory.index_table import IndexTable
from axisloop.tools.commissioning.keyboard import split_keys
from axisloop.tools.commissioning.pendant import RELEASE, Pendant
from support.commissioning import invoke
from support.machines import Bench, axis, write_machine
from support.processes import COMMAND, PATIENT, Processes, wait_until
from support.tables import POSITIONERS
from support.variants import axes_of, both_canopen, every_variant, settle

TABLE = [
    {"index": 0, "type": "incremental", "position": 1},
    {"index": 1, "name": "load", "type": "absolute", "position": 40},
    {"index": 2, "type": "absolute", "position": 50},
]


class Hand:
    def __init__(self, axes, **sections):
        self.bench = bench = Bench(axes, **sections)
        self.pendant = Pendant(bench.machine, "x", 20, bench.machine.all(IndexTable).get("steps"))
        bench.start()

    def press(self, key, then=0.0, age=0.0):
        self.pendant.handle(("key", key, self.bench.time - age))
        self.bench.run_for(then)

    def hold(self, key, seconds):
        for _ in range(round(seconds / 0.04)):
            self.press(key, 0.04)

    @property
    def at(self):
        return self.bench.true_position("x")

    @property
    def speed(self):
        return self.bench.true_velocity("x")

    def warnings(self):
        return [event.text for event in self.bench.events if event.level == "warning"]


@every_variant
def test_an_axis_moves_while_a_key_repeats_and_stops_on_release(family):
    hand = Hand(axes_of(family))
    hand.press("e", 2)
    for key, sign in (("right", 1), ("left", -1)):
        hand.hold(key, 1.5)
        assert hand.speed == pytest.approx(20 * sign, rel=0.05)
        released = hand.at
        hand.bench.run_for(1.5)
        assert hand.speed == pytest.approx(0, abs=0.01)
        assert abs(hand.at - released) < 20 * (RELEASE + 0.1)
    assert hand.bench.faults == []


def test_a_disabled_axis_says_once_what_to_press():
    hand = Hand({"x": axis()})
    hand.hold("right", 0.5)
    assert (hand.at, hand.warnings()) == (0, ["x is disabled. Press e first."])


@every_variant
def test_keys_that_were_held_up_move_nothing_but_still_stop(family):
    hand = Hand(axes_of(family))
    hand.press("e", 1)
    for key in ("right", "."):
        hand.press(key, 0.5, age=0.3)
    assert hand.at == pytest.approx(0, abs=0.001)
    hand.hold("right", 0.5)
    hand.press(" ", age=5)
    settle(hand.bench, 0.1)
    assert abs(hand.speed) < 0.5


@every_variant
def test_a_jog_ends_at_the_soft_limit_without_a_fault(family):
    hand = Hand(axes_of(family, limits=[-1, 10], homing={"method": "here"}))
    hand.press("e", 1)
    if family in POSITIONERS:
        hand.press("h", 1)
    hand.press("up")
    hand.hold("right", 1.5)
    hand.press(".", 0.5)
    short = 0.02 if family in POSITIONERS else 5
    assert 10 - short <= hand.at <= 10.02
    assert hand.bench.faults == [] and "soft limit" in hand.warnings()[0]


@every_variant
def test_after_a_fault_and_its_reset_it_jogs_again(family):
    hand = Hand(axes_of(family))
    hand.press("e", 1)
    hand.bench.inject("alarm", axis="x", duration=0.1)
    hand.hold("right", 0.5)
    for key in "re":
        hand.press(key, 1)
    hand.hold("right", 0.5)
    assert hand.speed == pytest.approx(20, rel=0.05)


@both_canopen
def test_both_sides_of_a_gantry_move_together(family):
    axes = axes_of(family, "xy")
    hand = Hand(axes, groups={"bridge": {"type": "gantry", "axes": ["x", "y"], "max_skew": 1}})
    hand.press("e", 1)
    hand.hold("right", 0.5)
    hand.bench.run_for(1)
    hand.press(".", 1)
    assert 5 < hand.at == pytest.approx(hand.bench.true_position("y"), abs=0.01)


def test_steps_are_exact_and_a_position_is_taught_only_when_confirmed():
    hand = Hand({"x": axis()}, tables={"steps": [{**row, "velocity": 10} for row in TABLE]})
    saved = []
    hand.pendant.save = lambda *taught: saved.append(taught)
    for key in ("e", *"]]]]..[,", "enter", "t", "x", "enter", "n", "t", "enter"):
        hand.press(key, 1)
    assert hand.at == pytest.approx(19, abs=0.01)
    assert saved == [(2, 19)]


@pytest.mark.parametrize(
    ("data", "keys", "rest"),
    [
        (b"\x1b[C\x1bOC\x1b[", ["right", "right"], b"\x1b["),
        (b"T\n", ["t", "enter"], b""),
        (b"\x1b[1;5H", ["\x1b[1;5h"], b""),
        (b"echo hello.\n", [" "], b""),
    ],
)
def test_bytes_become_keys_and_pasted_text_only_stops(data, keys, rest):
    assert split_keys(data) == (keys, rest)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ("x", "needs a terminal"),
        ("y", "no axis"),
        ("x --velocity=nan", "above 0"),
        ("x --table=t", "no table"),
    ],
)
def test_bad_arguments_are_refused(tmp_path, arguments, text):
    result = invoke("jog", write_machine(tmp_path), *arguments.split(), "--sim")
    assert result.exit_code == 2 and text in result.stderr


# On a pty, in real time


class Terminal:
    def __init__(self, folder, arguments):
        self.keys, self.line = pty.openpty()
        self._said = folder / "jog.err"
        with self._said.open("wb") as said:
            command = [*COMMAND, "jog", *map(str, arguments), *PATIENT]
            self.process = subprocess.Popen(command, stdin=self.line, stdout=said, stderr=said)

    def type(self, keys, until):
        """Repeat the keys, as a keyboard does, until that is said once more, or is true."""
        before = self._said.read_text().count(until) if isinstance(until, str) else 0

        def repeat():
            assert self.process.poll() is None, self._said.read_text()
            if until() if callable(until) else self._said.read_text().count(until) > before:
                return True
            os.write(self.keys, keys)
            return time.sleep(0.03 if keys.startswith(b"\x1b") else 0.3)

        wait_until(repeat, self._said.read_text, 30)


@contextmanager
def jogging(folder, *arguments):
    terminal = Terminal(folder, arguments)
    try:
        terminal.type(b"", "Ready to jog")
        terminal.type(b"e", "standstill")
        yield terminal
    finally:
        terminal.process.kill()
        terminal.process.wait()
        os.close(terminal.line)


def test_on_a_terminal_it_jogs_teaches_and_leaves_all_else_as_it_was(tmp_path):
    before = b"index;type;position;velocity\r\n0;absolute;40,5;100\r\n1;absolute; 7,25 ;100\r\n"
    (table := tmp_path / "steps.csv").write_bytes(before)
    machine, trace = write_machine(tmp_path, tables={"steps": "steps.csv"}), tmp_path / "trace.csv"
    with jogging(tmp_path, machine, "x", "--sim", "--table=steps", "--trace", trace) as terminal:
        assert not termios.tcgetattr(terminal.line)[3] & termios.ECHO
        terminal.type(b"\x1b[C", "continuous_motion")
        terminal.type(b"", "standstill")
        terminal.type(b"t\n", "Saved in")
        os.write(terminal.keys, b"q")
        assert terminal.process.wait(30) == 0
        assert termios.tcgetattr(terminal.line)[3] & termios.ECHO
        os.close(terminal.keys)
    names, *_, last = (line.split(",") for line in trace.read_text().splitlines())
    cell = table.read_bytes().split(b";")[5]
    assert (
        1
        < float(cell.replace(b",", b"."))
        == pytest.approx(float(last[names.index("x.true_position")]), abs=0.02)
    )
    assert table.read_bytes() == before.replace(b"40,5", cell)


@pytest.mark.parametrize("loss", ["hang-up", "reader killed"])
def test_a_lost_terminal_stops_a_drive_that_has_no_watchdog(tmp_path, loss):
    with Processes(tmp_path) as processes:
        sim = processes.sim(write_machine(tmp_path, {"x": axis("fda6000")}))
        with jogging(tmp_path, sim.machine, "x", "--set=buses.rs485.timeout=1s") as terminal:
            terminal.type(b"\x1b[C", lambda: any(row["x.true_velocity"] > 10 for row in sim.rows()[-1:]))
            if loss == "reader killed":
                os.kill(type(sim).child(terminal.process, "keyboard"), signal.SIGKILL)
                assert terminal.process.wait(30) == 1
            os.close(terminal.keys)
            assert terminal.process.wait(30) == (143 if loss == "hang-up" else 1)
        assert sim.finish()[-1]["x.true_velocity"] == pytest.approx(0, abs=0.01)
