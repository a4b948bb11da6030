"""A recorded run gives the same bytes again, and a recording is not trusted."""

import gc
import io
import random
import shutil
import signal
import struct
import zlib
from pathlib import Path

import pytest
from click.testing import CliRunner
from pymodbus.client import ModbusTcpClient

from axisloop.tools.cli import main
from axisloop.tools.host.recording import container, steps
from axisloop.tools.host.state.journal import read_journal
from support.machines import JOBS, axis, write_machine
from support.processes import PATIENT, Processes, axisloop, free_port, wait_until

pytestmark = pytest.mark.filterwarnings("ignore:coroutine .* was never awaited")

PROGRAM = """from axisloop.runtime import all_of, sleep


async def main(x, y, parts):
    await all_of(x.enable(), y.enable())
    await all_of(x.home(), y.home())
    parts.value += 1
    print("part", parts.value)
    await x.move_by(parts.value)
    await y.move_to(3)
    await sleep(0.02)
"""
LOGS = ("can", "serial")


@pytest.fixture(autouse=True, scope="module")
def no_leftovers():
    """The procedures of a replay that was broken off must not be blamed on another module's tests."""
    yield
    gc.collect()


def cli(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def machine(folder, program=PROGRAM, **sections):
    here = {"homing": {"method": "here"}}
    variables = {"parts": {"type": "int", "retain": True}}
    return write_machine(
        folder, {"x": axis(**here), "y": axis("csd5", **here)}, program, variables=variables, **sections
    )


def logs(folder, name):
    return [f"--{kind}-log={folder}/{name}.{kind}" for kind in LOGS]


def assert_same_logs(folder):
    for kind in LOGS:
        recorded = (folder / f"run.{kind}").read_text()
        assert recorded.count("\n") > 50
        assert (folder / f"replay.{kind}").read_text() == recorded


def record(folder, path, *options):
    result = cli("run", path, "--sim", "--fast", "--record", folder / "run.rec", *options)
    assert "scans of" in result.stderr, result.stderr
    return folder / "run.rec"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    return record(folder, machine(folder))


def edited(recorded, folder, old, new):
    (folder / "edited.py").write_text(PROGRAM)
    edit(folder / "edited.py", old, new)
    return cli("replay", recorded, folder / "edited.py")


def rewritten(recorded, folder, change):
    """A sound container with other contents."""
    blocks = list(container.blocks(io.BytesIO(recorded.read_bytes())))
    change(blocks)
    (folder / "odd.rec").write_bytes(container.FIRST_LINE + b"".join(map(container.block, blocks)))
    return folder / "odd.rec"


def test_a_virtual_run_with_faults_overrides_and_retained_values_replays_without_its_files(tmp_path):
    faults = [{"at": 1.9, "bus": bus, "fault": "unplug", "for": 0.6} for bus in ("can0", "rs485")]
    path = machine(tmp_path, PROGRAM + "    await sleep(2)\n", simulation={"faults": faults})
    for _ in range(2):
        options = "--state-dir", tmp_path / "state", "--set=axes.x.max_velocity=77", *logs(tmp_path, "run")
        recording = record(tmp_path, path, *options)
    path.unlink()
    shutil.rmtree(tmp_path / "state")
    result = cli("replay", recording, *logs(tmp_path, "replay"))
    assert (result.exit_code, result.stdout) == (0, "part 2\n")
    assert "The run ended with status 1" in result.stderr
    assert_same_logs(tmp_path)


def test_the_files_that_the_machine_file_names_are_in_the_recording(tmp_path):
    job = shutil.copytree(JOBS / "turret", tmp_path / "job")
    (job / "program.py").write_text(
        "async def main(slide, steps):\n    await slide.enable()\n    await slide.home()\n"
        "    await slide.run_table(steps)\n"
    )
    recording = record(tmp_path, job / "machine.yaml", "--duration=2.5")
    edit(job / "steps.csv", "absolute,40", "absolute,41")
    assert cli("replay", recording).exit_code == 0
    edit(job / "machine.yaml", "max_velocity: 50", "max_velocity: 49")
    result = cli("replay", recording, shutil.copytree(job, tmp_path / "moved") / "machine.yaml")
    assert result.exit_code == 1
    assert f"recording: {tmp_path}/moved/steps.csv, axes.spindle.max_velocity.\n" in result.stdout


@pytest.mark.parametrize("ports", ["twins", "real"])
def test_a_run_in_real_time_that_a_signal_ends_replays_byte_for_byte(tmp_path, ports):
    path = machine(tmp_path, PROGRAM + "    print('waiting')\n    await sleep(99)\n")
    with Processes(tmp_path) as processes:
        world = (path, "--sim") if ports == "twins" else (processes.sim(path).machine,)
        run = processes.start(
            "run", *world, *PATIENT, "--record", tmp_path / "run.rec", *logs(tmp_path, "run")
        )
        run.wait_for("waiting")
        run.signal(signal.SIGINT)
        assert run.wait() == 130
    result = cli("replay", tmp_path / "run.rec", *logs(tmp_path, "replay"))
    assert (result.exit_code, result.stdout) == (0, run.stdout)
    assert_same_logs(tmp_path)


def test_what_a_panel_asked_for_replays_and_is_in_the_journal(tmp_path):
    port, state = free_port(), tmp_path / "state"
    options = (
        "--modbus-tcp",
        port,
        "--web",
        free_port(),
        "--state-dir",
        state,
        "--record",
        tmp_path / "run.rec",
    )
    with Processes(tmp_path) as processes:
        run = processes.start("run", JOBS / "cell" / "machine.yaml", "--sim", *PATIENT, *options)
        run.wait_for("standstill")
        with ModbusTcpClient("127.0.0.1", port=port) as panel:
            assert not panel.write_register(0, 7).isError() and not panel.write_coil(0, True).isError()
            run.wait_until(lambda: panel.read_holding_registers(1).registers == [1])
        run.signal(signal.SIGTERM)
        assert run.wait() == 143
    assert {"panel", "signal"} == {entry.source for entry in read_journal(state) if entry.level == "request"}
    result = cli("replay", tmp_path / "run.rec")
    assert result.exit_code == 0
    assert float(result.stderr.partition("feeder: disabled at ")[2].split()[0]) == pytest.approx(7, abs=0.01)


def test_logging_changes_nothing_in_a_recording(recorded, tmp_path):
    options = *logs(tmp_path, "run"), "--trace", tmp_path / "run.csv"
    other = record(tmp_path, recorded.with_name("machine.yaml"), *options)
    contents = []
    for path in (recorded, other):
        first, *blocks = container.blocks(io.BytesIO(path.read_bytes()))
        contents.append([first, *(step for block in blocks for step in block)])
    assert contents[0] == contents[1]
    assert cli("replay", recorded, *logs(tmp_path, "replay")).exit_code == 0
    assert_same_logs(tmp_path)


def test_the_first_scan_that_differs_is_named_with_both_frames(tmp_path):
    recording = record(tmp_path, machine(tmp_path), *logs(tmp_path, "run"))
    edit(tmp_path / "program.py", "move_by(parts.value)", "move_by(2)")
    result = cli("replay", recording)
    first = next(
        line
        for line in (tmp_path / "run.can").read_text().splitlines()
        if "E8030000" in line and " 201#" in line
    )
    seconds = float(first[1 : first.index(")")])
    assert result.exit_code == 1
    assert (
        f"Scan {int(seconds / 0.004) + 1}, at {int(seconds / 0.004) * 0.004:.3f} s, is the first"
        in result.stdout
    )
    assert f"recorded: can0 sends {first.split()[-1]}" in result.stdout
    assert f"now:      can0 sends {first.split()[-1].replace('E803', 'D007')}" in result.stdout
    assert "program.py:9: await x.move_by(2)" in result.stdout
    assert result.stdout.endswith(f"Changed since the recording: {tmp_path}/program.py.\n")
    assert cli("replay", recording, "--as-recorded").exit_code == 0


def test_a_difference_with_no_edit_is_blamed_on_what_a_program_fetches(tmp_path, monkeypatch):
    program = "import os\nasync def main(parts):\n    parts.value = int(os.environ['PARTS'])\n"
    monkeypatch.setenv("PARTS", "1")
    recording = record(tmp_path, write_machine(tmp_path, {}, program, variables={"parts": {"type": "int"}}))
    monkeypatch.setenv("PARTS", "2")
    result = cli("replay", recording)
    assert result.exit_code == 1 and "a program depends on something that is not kept" in result.stdout


def test_a_changed_driver_is_named_as_the_cause_and_the_frames_can_still_be_read(tmp_path, monkeypatch):
    faults = [{"at": 1.9, "bus": bus, "fault": "unplug", "for": 0.2} for bus in ("can0", "rs485")]
    twins = {"faults": faults, "buses": {"rs485": {"echo": "split"}}}
    path = machine(tmp_path, PROGRAM + "    await sleep(2)\n", simulation=twins)
    recording = record(tmp_path, path, *logs(tmp_path, "run"))
    older = rewritten(recording, tmp_path, lambda blocks: blocks[0].update(code="00c0ffee", unheard_of=1))
    assert cli("replay", older).exit_code == 0
    monkeypatch.setattr("axisloop.axes.drives.csd5.registers.MARK", 1 << 3)
    result = cli("replay", older)
    assert result.exit_code == 1
    assert "(code 00c0ffee), and this is" in result.stdout and "Changed since" not in result.stdout
    assert cli("replay", older, "--extract", *logs(tmp_path, "replay")).exit_code == 0
    assert_same_logs(tmp_path)


def test_a_machine_file_that_a_later_axisloop_refuses_points_to_the_one_that_recorded_it(recorded, tmp_path):
    def change(blocks):
        blocks[0]["axisloop"], blocks[0]["machine"]["axes"]["x"]["retired"] = "0.0.9", 1

    result = cli("replay", rewritten(recorded, tmp_path, change))
    assert result.exit_code == 2 and '"retired"' in result.stderr and "by axisloop 0.0.9" in result.stderr


def test_extract_refuses_what_it_cannot_do_and_keeps_the_frames_before_damage(recorded, tmp_path):
    log = tmp_path / "can.log"
    for options in ([], ["--trace", log], ["--can-log", recorded], ["--can-log", "/dev/full"]):
        assert cli("replay", recorded, "--extract", *options).exit_code == 2
    (tmp_path / "odd.rec").write_bytes(recorded.read_bytes() + b"spoilt by something")
    result = cli("replay", tmp_path / "odd.rec", "--extract", "--can-log", log)
    assert result.exit_code == 2 and "is damaged at byte" in result.stderr
    assert "can0 080#" in log.read_text()


@pytest.mark.parametrize(
    ("old", "new", "shown"),
    [
        ("move_to(3)", "move_to(4)", "now:      rs485 sends"),
        ("await sleep", "parts.value = 5; await sleep", "now:      parts is 5"),
        ("sleep(0.02)", "sleep(0.2)", "is the first that differs"),
        ("    await sleep(0.02)\n", "", "is the first that differs"),
        ("await y.move_to(3)", "1 / 0", "is the first that differs"),
    ],
)
def test_any_edit_that_changes_the_outputs_is_found(recorded, tmp_path, old, new, shown):
    result = edited(recorded, tmp_path, old, new)
    assert result.exit_code == 1 and shown in result.stdout


def test_an_edit_that_only_prints_replays_the_same(recorded, tmp_path):
    result = edited(recorded, tmp_path, '"part"', 'x.state, "part"')
    assert (result.exit_code, result.stdout) == (0, "standstill part 1\n")


def test_a_program_that_was_interrupted_for_being_slow_is_interrupted_in_the_replay(tmp_path):
    program = "import os, time\nasync def main():\n    if 'SLOW' in os.environ:\n        time.sleep(9)\n"
    path = write_machine(tmp_path, {}, program, variables={"a": {"type": "int"}})
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLOW", "1")
        recording = record(tmp_path, path)
    result = cli("replay", recording)
    assert result.exit_code == 0 and "did not give the scan back" in result.stderr


def test_a_run_that_was_killed_replays_up_to_there(tmp_path):
    path = machine(tmp_path, PROGRAM + "    await sleep(0.2)\n    print('waiting')\n    await sleep(99)\n")
    with Processes(tmp_path) as processes:
        run = processes.start("run", path, "--sim", *PATIENT, "--record", tmp_path / "run.rec")
        run.wait_for("waiting")
        writer = run.child("recorder")
        run.signal(signal.SIGKILL)
    wait_until(lambda: not Path(f"/proc/{writer}/fd/0").exists())
    result = cli("replay", tmp_path / "run.rec")
    assert result.exit_code == 0 and "part 1" in result.stdout and "cut short" in result.stderr


def test_a_program_that_was_reloaded_replays_from_its_text_and_only_when_asked(tmp_path):
    program = (
        "from axisloop.runtime import sleep\nasync def main():\n    print('first')\n    await sleep(99)\n"
    )
    path = write_machine(tmp_path, {}, program, variables={"a": {"type": "int"}})
    with Processes(tmp_path) as processes:
        run = processes.start("run", path, "--sim", *PATIENT, "--reload", "--record", tmp_path / "run.rec")
        run.wait_for("first")
        edit(tmp_path / "program.py", "first", "second")
        run.wait_for("second")
        run.signal(signal.SIGTERM)
        run.wait()
    _, *blocks = container.blocks(io.BytesIO((tmp_path / "run.rec").read_bytes()))
    assert str(blocks).count("'bytes'") == str(blocks).count("{'bytes': ''}") > 0
    refused = axisloop("replay", tmp_path / "run.rec")
    assert refused.returncode == 2 and "--as-recorded" in refused.stderr
    result = axisloop("replay", tmp_path / "run.rec", "--as-recorded")
    assert (result.returncode, result.stdout) == (0, "first\nsecond\n")


def test_a_file_cut_at_any_byte_gives_its_whole_blocks_and_a_flipped_bit_is_never_missed():
    values = [{"a": 1}, [1, 2], ["three"]]
    sound = container.FIRST_LINE + b"".join(map(container.block, values))
    for size in range(len(container.FIRST_LINE), len(sound)):
        found = list(container.blocks(io.BytesIO(sound[:size])))
        assert found == values[: len(found)] != values
    assert list(container.blocks(io.BytesIO(sound + bytes(5000)))) == values
    for bit in range(8 * len(sound)):
        try:
            spoilt = (int.from_bytes(sound) ^ 1 << bit).to_bytes(len(sound))
            assert list(container.blocks(io.BytesIO(spoilt))) == values
        except container.Unusable:
            continue


def test_requests_come_back_with_their_types():
    step = (
        steps.REQUESTS,
        "web",
        [("jog", {1: b"\0", "a": [None, 1.0, 1, True, float("inf")], (1,): "\udc80"})],
    )
    (stored,) = container.blocks(
        io.BytesIO(container.FIRST_LINE + container.block(steps.Coder().store(step)))
    )
    assert repr(steps.Coder().load(stored)) == repr(step)


def raw_block(text):
    data = zlib.compress(text, 1)
    return (
        container.FIRST_LINE + struct.pack("<II", len(data), zlib.crc32(struct.pack("<I", len(data)))) + data
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda sound: b"", "is not a recording"),
        (lambda sound: b"time,x.position\n", "is not a recording"),
        (lambda sound: sound.replace(b"version 1", b"version 2"), "needs a newer axisloop"),
        (lambda sound: sound[:60], "cut short before its first scan"),
        (lambda sound: sound[:-20] + bytes(20), "is damaged at byte"),
        (lambda sound: raw_block(b" " * (container.LARGEST_BLOCK + 9)), "over the limit of 32 MB"),
        (lambda sound: raw_block(b"[" * 100_000), "is damaged"),
        (lambda sound: raw_block(b"[]"), "is damaged"),
    ],
)
def test_what_is_no_sound_recording_is_refused(recorded, tmp_path, content, message):
    (tmp_path / "odd.rec").write_bytes(content(recorded.read_bytes()))
    result = cli("replay", tmp_path / "odd.rec")
    assert result.exit_code == 2 and message in result.stderr


@pytest.mark.parametrize(
    ("fields", "options", "message"),
    [
        ({"gateways": ["os"]}, [], "which this axisloop does not have"),
        ({"modules": {"../out.py": ""}}, ["--as-recorded"], "is damaged"),
        ({"programs": [["/nowhere/program.py", "print('ran')"]]}, [], "--as-recorded"),
        ({"variables": {"parts": 0.5}}, [], "does not fit"),
        ({"files": {"a": "?"}}, [], "is damaged"),
        ({"machine": {"tables": {"a": __file__}}}, [], "not in the recording"),
    ],
)
def test_a_header_reaches_no_module_or_file_of_its_own_choice(recorded, tmp_path, fields, options, message):
    result = cli("replay", rewritten(recorded, tmp_path, lambda blocks: blocks[0].update(fields)), *options)
    assert (result.exit_code, result.stdout) == (2, "") and message in result.stderr


@pytest.mark.parametrize("seed", range(12))
def test_odd_steps_end_in_a_verdict_and_never_in_a_traceback(recorded, tmp_path, seed):
    chance = random.Random(seed)
    odd = [None, -1, 2**70, "zz", [], {}, [[-9, "00"]], 1.5, [[0x581, "ff" * 99]]]

    def change(blocks):
        block = blocks[1]
        step = block[chance.randrange(min(len(block), 200))]
        step[chance.randrange(len(step))] = chance.choice(odd)

    result = cli("replay", rewritten(recorded, tmp_path, change))
    assert result.exit_code in (1, 2) and ("is damaged" in result.stderr or "differs" in result.stdout)


def test_a_recording_overwrites_no_input_and_a_full_disk_is_reported(recorded):
    path, before = recorded.with_name("machine.yaml"), recorded.read_bytes()
    assert cli("run", path, "--sim", "--record", path).exit_code == 2
    assert cli("replay", recorded, "--trace", recorded).exit_code == 2
    assert recorded.read_bytes() == before
    full = cli("run", path, "--sim", "--record", "/dev/full")
    assert full.exit_code == 2 and "No space left" in full.stderr
