"""Retained variables, the journal and the flight recorder."""

import json
import os
import random
import resource
import signal
import time
from contextlib import ExitStack

import pytest

from axisloop.runtime.errors import InputError, MachineError
from axisloop.runtime.faults import Event
from axisloop.tools.host import runner
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.host.options import Options
from axisloop.tools.host.state import flight, journal, link, retained
from axisloop.tools.host.state.journal import Journal, read_journal
from support.machines import axis, write_machine
from support.processes import PATIENT, Processes, wait_until

COUNT = "async def main(parts):\n    parts.value += 1\n    print(parts.value)\n"
RACE = """
from axisloop.runtime import cyclic

@cyclic
def count(parts, twice):
    parts.value += 1
    twice.value += 2
    if parts.value % 25 == 0:
        print(parts.value)
"""
TURN = """
from axisloop.runtime import sleep

async def main(x):
    await x.enable()
    await x.move_velocity(20)
    await sleep(9)
"""
KEPT = {"type": "int", "retain": True}


def run(folder, program=COUNT, state="state", axes=None, **sections):
    sections.setdefault("variables", {"parts": KEPT})
    machine = assemble(read(write_machine(folder, axes or {}, program, **sections)))
    return runner.run(machine, Options(sim=True, fast=True, state_dir=state and folder / state))


def values(folder):
    return {name: entry["value"] for name, entry in retained.load(folder / "state" / retained.NAME).items()}


def store(folder, **entries):
    (folder / "state").mkdir(exist_ok=True)
    path = folder / "state" / retained.NAME
    retained.save(path, {name: {"type": kind, "value": value} for name, (kind, value) in entries.items()})
    return path


def test_a_retained_variable_goes_on_from_the_last_run_and_others_do_not(tmp_path, capsys):
    program = (
        COUNT.replace("(parts)", "(parts, scratch)") + "    scratch.value += 1\n    print(scratch.value)\n"
    )
    variables = {"parts": {**KEPT, "initial": 10}, "scratch": {"type": "int"}}
    assert [run(tmp_path, program, variables=variables) for _ in range(2)] == [0, 0]
    assert capsys.readouterr().out == "11\n1\n12\n1\n"


def test_twins_keep_no_state_unless_asked_and_leave_the_real_machines_alone(tmp_path, capsys):
    store(tmp_path, parts=("int", 500)).parent.rename(tmp_path / "machine.state")
    before = (tmp_path / "machine.state" / retained.NAME).read_bytes()
    assert [run(tmp_path, state=None) for _ in range(2)] == [0, 0]
    assert capsys.readouterr().out == "1\n1\n"
    assert [path.read_bytes() for path in (tmp_path / "machine.state").iterdir()] == [before]


def test_the_value_of_a_variable_that_left_the_machine_file_is_kept(tmp_path, capsys):
    store(tmp_path, parts=("int", 5), hours=("float", 0.1 + 0.2))
    assert run(tmp_path) == 0
    assert values(tmp_path) == {"parts": 6, "hours": 0.1 + 0.2}
    assert "keeps hours, which the machine file no longer retains" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "value", "new", "fits"),
    [
        ("int16", 7, "int32", True),
        ("int", 7, "float", True),
        ("float", 7.0, "int", True),
        ("float", 7.5, "int", False),
        ("int32", 70000, "int16", False),
        ("int", -1, "uint16", False),
        ("int", 2**53 + 1, "float", False),
        ("int", 1, "bool", False),
        ("int", 10**400, "float", False),
        ("float", float("nan"), "float", False),
    ],
)
def test_a_changed_type_is_reported_and_no_value_is_bent_to_fit(tmp_path, old, value, new, fits):
    path = store(tmp_path, parts=(old, value))
    if fits:
        kept, warnings = retained.restore(path, retained.load(path), {"parts": new})
        assert kept == {"parts": value} and f"as {old} and is now {new}" in warnings[0]
    else:
        with pytest.raises(InputError, match=f"parts was retained as {old} .* the type {new}"):
            retained.restore(path, retained.load(path), {"parts": new})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: b"", "is damaged: it is empty"),
        (lambda data: data.replace(b"1234}", b"1234},"), "line 6 is not JSON .expecting property name"),
        (lambda data: data.replace(b'"checksum"', b'"check"'), 'unknown key "check"'),
        (lambda data: data.replace(b"1234", b'1234, "value": 1'), '"value" is there twice'),
        (lambda data: b" " * (17 << 20), "larger than the limit"),
        (lambda data: data[:-9], "is damaged"),
        (lambda data: bytes(len(data)), "is damaged"),
        (lambda data: b"[" * 100_000, "nested too deeply"),
        (lambda data: data.replace(b"1234", b"1235"), "checksum is wrong"),
        (lambda data: data.replace(b'"version": 1', b'"version": 2'), "version 2 .* Upgrade"),
    ],
)
def test_a_file_that_cannot_be_trusted_stops_the_start_and_is_left_as_it_is(tmp_path, spoil, message):
    path = store(tmp_path, parts=("int", 1234))
    path.write_bytes(spoilt := spoil(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        run(tmp_path)
    assert path.read_bytes() == spoilt


def test_no_flipped_bit_changes_a_value_unnoticed(tmp_path):
    path = store(tmp_path, parts=("int", 1234), on=("bool", True))
    sound, stored = path.read_bytes(), retained.load(path)
    for bit in range(8 * len(sound)):
        path.write_bytes((int.from_bytes(sound) ^ 1 << bit).to_bytes(len(sound)))
        try:
            assert retained.load(path) == stored
        except InputError:
            continue


def test_an_edit_by_hand_counts_once_the_checksum_is_removed(tmp_path):
    path = store(tmp_path, parts=("int", 1234))
    lines = [line for line in path.read_text().replace("1234", "7").splitlines() if "checksum" not in line]
    path.write_text("\r\n".join(lines), encoding="utf-8-sig")
    assert values(tmp_path) == {"parts": 7}


def test_a_file_that_has_gone_is_reported_and_its_backup_is_kept(tmp_path, capsys):
    path = store(tmp_path, parts=("int", 41))
    run(tmp_path)
    path.unlink()
    run(tmp_path)
    assert "has gone, so the retained variables begin from their initial values" in capsys.readouterr().err
    assert retained.load(path.with_name(retained.BACKUP))["parts"]["value"] == 41


def test_a_state_directory_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "state").touch()
    with pytest.raises(InputError, match="it is not a folder"):
        run(tmp_path)


def racing(folder, processes):
    machine = write_machine(folder, {}, RACE, variables={"parts": KEPT, "twice": KEPT})
    process = processes.start("run", machine, "--sim", *PATIENT, "--state-dir", folder / "state")
    process.wait_until(lambda: process.stdout.count("\n") > 1)
    return process


def test_a_kill_at_any_instant_leaves_a_whole_and_recent_state(tmp_path):
    chance, last = random.Random(4), 0
    with Processes(tmp_path) as processes:
        for writer_too in (True, False):
            process = racing(tmp_path, processes)
            process.wait_until(lambda: values(tmp_path)["parts"] > last)  # noqa: B023
            end = time.monotonic() + 0.3 + chance.random() / 10
            while time.monotonic() < end:  # What a reader finds now is what a kill would leave now.
                found = values(tmp_path)
                assert found["twice"] == 2 * found["parts"] >= 2 * last
                last = found["parts"]
            printed = int(process.stdout.split()[-1])
            if writer_too:
                os.kill(process.child("state.writer"), signal.SIGKILL)
            process.signal(signal.SIGKILL)
            process.wait()
            assert values(tmp_path)["parts"] >= last
        wait_until(lambda: any("cut off" in entry.text for entry in read_journal(tmp_path / "state")))
        assert values(tmp_path)["parts"] >= printed


def test_a_full_disk_is_a_fault_and_keeps_the_last_state_and_a_second_run_is_refused(tmp_path):
    with Processes(tmp_path) as processes:
        process = racing(tmp_path, processes)
        with pytest.raises(MachineError, match="is in use by another run"):
            run(tmp_path)
        # From now on its writes fail after 50 bytes, as on a disk that fills.
        resource.prlimit(process.child("state.writer"), resource.RLIMIT_FSIZE, (50, 50))
        process.wait_for("The retained variables cannot be saved")
        process.wait_for("The journal in")
        process.signal(signal.SIGTERM)
        process.wait()
    assert "The retained variables on disk are not up to date" in process.stderr
    assert values(tmp_path)["twice"] == 2 * values(tmp_path)["parts"]


@pytest.mark.parametrize("goes_through", [True, False])
def test_a_save_that_hangs_is_a_fault_until_it_goes_through(tmp_path, monkeypatch, goes_through):
    machine = assemble(read(write_machine(tmp_path, {}, variables={"parts": KEPT})))
    with ExitStack() as stack:
        state = link.StateLink(machine, tmp_path / "state", False, stack)
        keeper, look = state._worker.process, machine.sources["storage"]
        keeper.send_signal(signal.SIGSTOP)
        stack.callback(keeper.send_signal, signal.SIGCONT)
        machine.names["parts"].value = 7
        state._post_values()
        assert look() == []
        monkeypatch.setattr(link, "_SAVE_SECONDS", 0)
        assert "has fallen far behind" in look()[0][0]
        if not goes_through:
            resource.prlimit(keeper.pid, resource.RLIMIT_FSIZE, (50, 50))
        keeper.send_signal(signal.SIGCONT)
        reports = []
        wait_until(lambda: reports.extend(look()) or not state._stuck)
        assert reports[-1] is None if goes_through else "cannot be saved" in reports[-1][0]
        assert values(tmp_path) == {"parts": 7 * goes_through}


def test_a_fault_is_in_the_journal_and_its_last_seconds_are_saved(tmp_path):
    faults = [{"at": 7, "axis": "x", "fault": "alarm"}]
    axes = {"x": axis(), "y": axis("csd5")}
    assert run(tmp_path, TURN, axes=axes, simulation={"faults": faults}) == 1
    (fault,) = [entry for entry in read_journal(tmp_path / "state") if entry.level == "fault"]
    assert (fault.source, fault.time) == ("x", pytest.approx(7, abs=0.02))
    assert fault.at.startswith(time.strftime("%Y-", time.gmtime()))
    (saved,) = (tmp_path / "state" / "flights").iterdir()
    assert json.loads((saved / "flight.json").read_text())["cause"]["text"] == fault.text
    rows = [line.split(",") for line in (saved / "trace.csv").read_text().splitlines()]
    assert [float(rows[index][0]) for index in (1, -1)] == pytest.approx([2, 8], abs=0.03)
    assert [rows[index][rows[0].index("x.state")] for index in (1, -1)] == ["continuous_motion", "error_stop"]
    assert f"{fault.time:.6f}" in [row[0] for row in rows]
    assert "can0 081#" in (saved / "can.log").read_text()
    assert "rs485 RX 01" in (saved / "serial.log").read_text()


def test_flights_are_bounded_in_number_and_in_bytes(tmp_path, monkeypatch):
    taken = flight.Flight(
        "2020-01-02T03:04:05.678Z", Event(0, "fault", "x", "x"), [], [(0, [("a" * 1000,)], [])]
    )
    for _ in range(flight.MOST_FLIGHTS + 2):
        newest = flight.save(tmp_path, ["text"], taken)
    assert newest.name == "000022-20200102T030405Z"
    assert sorted(int(path.name[:6]) for path in newest.parent.iterdir()) == list(range(3, 23))
    monkeypatch.setattr(flight, "MOST_BYTES", 4000)
    flight.save(tmp_path, ["text"], taken)
    assert sorted(int(path.name[:6]) for path in newest.parent.iterdir()) == [21, 22, 23]


def test_the_journal_is_bounded_and_reads_across_its_files(tmp_path):
    Journal(tmp_path, file_bytes=1000).append(Event(n, "request", "web", f"jog\n{n}") for n in range(100))
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(journal.NAMES)
    assert max(path.stat().st_size for path in tmp_path.iterdir()) <= 1000
    assert [entry.text for entry in read_journal(tmp_path, 20)] == [f"jog\n{n}" for n in range(80, 100)]
    assert read_journal(tmp_path, 0) == read_journal(tmp_path / "nowhere") == []


def test_a_torn_line_of_the_journal_is_reported_and_spoils_no_other(tmp_path):
    Journal(tmp_path).append([Event(1, "info", "a", "first"), Event(2, "info", "a", "torn")])
    path = tmp_path / journal.NAMES[0]
    path.write_bytes(path.read_bytes()[:-9])
    Journal(tmp_path).append([Event(3, "info", "a", "third")])
    assert [e.text for e in read_journal(tmp_path)] == [
        "first",
        "journal.jsonl:3: this entry is damaged.",
        "third",
    ]


def test_a_journal_of_a_later_version_is_neither_read_nor_added_to(tmp_path):
    (tmp_path / journal.NAMES[0]).write_text('{"format": "axisloop journal", "version": 2}\n')
    for use in (Journal, read_journal):
        with pytest.raises(InputError, match="version 2"):
            use(tmp_path)
