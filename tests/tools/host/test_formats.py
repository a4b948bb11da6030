"""Every stored format that a release has written still opens, whole.

The samples in tests/formats are never edited or made again. A new version gets a sample of its own.
"""

import json
import shutil
import zlib
from pathlib import Path

import pytest
from click.testing import CliRunner

from axisloop.axes.install import joints
from axisloop.runtime.faults import Event
from axisloop.tools.cli import main
from axisloop.tools.commissioning import backup
from axisloop.tools.commissioning.decode.logs import read_log
from axisloop.tools.commissioning.trace_reader import read_trace
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.host.recording import container, header, steps
from axisloop.tools.host.state import flight, journal, retained
from support.machines import axis, write_machine
from support.processes import axisloop

FORMATS = Path(__file__).parents[2] / "formats"
STATE = FORMATS / "state-1"
CHECKSUMS = {
    "parameters-1.yaml": 0xF8634DEC,
    "recording-1.rec": 0x91CEE5F3,
    "recording-1-buses.rec": 0x8ED0161B,
    "state-1": 0xA83FBDE8,
}


def cli(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_no_sample_has_been_changed():
    checksums = dict.fromkeys(CHECKSUMS, 0)
    for name in checksums:
        for path in sorted(filter(Path.is_file, [FORMATS / name, *(FORMATS / name).rglob("*")])):
            checksums[name] = zlib.crc32(path.read_bytes(), checksums[name])
    assert checksums == CHECKSUMS


@pytest.mark.parametrize(
    ("module", "sample"),
    [
        (retained, "state-{}/retained.json"),
        (journal, "state-{}/journal.jsonl"),
        (flight, "state-{}/flights"),
        (container, "recording-{}.rec"),
        (backup, "parameters-{}.yaml"),
    ],
)
def test_every_version_of_a_format_has_a_sample(module, sample):
    assert all((FORMATS / sample.format(version)).exists() for version in range(1, module.VERSION + 1))


def test_a_run_goes_on_from_version_1_of_the_state_directory(tmp_path):
    state = shutil.copytree(STATE, tmp_path / "state")
    kinds = {"parts": "int", "offset": "float", "calibrated": "bool"}
    program = f"async def main({', '.join(kinds)}):\n    print(parts.value, offset.value, calibrated.value)\n"
    variables = {name: {"type": kind, "retain": True} for name, kind in kinds.items()}
    machine = write_machine(tmp_path, {}, program, variables=variables)
    result = cli("run", machine, "--sim", "--fast", "--state-dir", state)
    assert result.exit_code == 0 and "warning" not in result.stderr
    assert result.stdout == "41 -0.125 True\n"
    assert journal.read_journal(state)[:4] == journal.read_journal(STATE)


def test_version_1_of_the_journal_reads_entry_for_entry():
    _, *lines = (STATE / "journal.jsonl").read_text().splitlines()
    keys = "at", "time", "level", "source", "text", "remedy"
    found = [{key: getattr(entry, key) for key in keys} for entry in journal.read_journal(STATE)]
    assert found == list(map(json.loads, lines))


def test_version_1_of_a_flight_opens_and_has_the_keys_that_a_flight_has_today(tmp_path):
    first, second = sorted((STATE / "flights").iterdir())
    assert list(read_trace(first / "trace.csv")["parts"].values) == [40, 41, 41, 41, 41, 41, 41]
    assert "cabinet" in "".join(read_trace(second / "trace.csv"))
    for name, count in (("can.log", 41), ("serial.log", 15)):
        assert len(list(read_log(second / name, pytest.fail))) == count
    old = json.loads((second / "flight.json").read_text())
    cause = Event(**old["cause"])
    saved = flight.save(tmp_path, [], flight.Flight(old["at"], cause, [cause], []))
    new = json.loads((saved / "flight.json").read_text())
    assert new.keys() >= old.keys() and (new["format"], new["cause"]) == (old["format"], old["cause"])


def test_version_1_of_a_backup_reads_value_for_value(tmp_path):
    machine = assemble(read(write_machine(tmp_path, {"x": axis("csd5")})))
    found = backup.Backup(FORMATS / "parameters-1.yaml", "csd5", joints(machine)["x"].drive)
    assert {row.name: value for row, value in found.values.items()} == {
        "Ft-0.00": 12,
        "Ft-0.04": 250,
        "Ft-0.05": 0x0100,
        "Ft-0.07": 1,
        "Ft-4.06": -7,
        "In04.63": -2000000,
    }


def opened(name):
    with (FORMATS / name).open("rb") as file:
        first, *blocks = container.blocks(file)
    return header.parse(first), list(steps.read(blocks))


def test_version_1_of_a_recording_opens_with_every_kind_of_step():
    (plain, few), (buses, many) = opened("recording-1.rec"), opened("recording-1-buses.rec")
    assert plain.variables == {"parts": 41, "offset": -0.125, "calibrated": True}
    assert (buses.modules, len(buses.files)) == ({"recipe.py": "BATCH = 2\n"}, 1)
    assert (len(few), len(many)) == (30, 5213)
    assert {step[0] for step in few + many} == {*"nwsr-o!qiv", "cs", "cr", "end"}
    assert (steps.REQUESTS, "stop", [143]) in few and (steps.VARIABLES, [42]) in many
    assert (few[-1], many[-1]) == ((steps.END, 143), (steps.END, 1))


def test_version_1_of_a_recording_gives_the_logs_that_its_run_wrote(tmp_path):
    can, serial = tmp_path / "can.log", tmp_path / "serial.log"
    cli("replay", FORMATS / "recording-1-buses.rec", "--extract", "--can-log", can, "--serial-log", serial)
    assert [zlib.crc32(log.read_bytes()) for log in (can, serial)] == [0x20C70CDF, 0x2019B7A7]


@pytest.mark.parametrize("name", ["recording-1.rec", "recording-1-buses.rec"])
def test_version_1_of_a_recording_replays_or_says_that_axisloop_has_changed(name):
    result = axisloop("replay", FORMATS / name, "--as-recorded")
    verdict = {0: "The same as recorded", 1: "It was recorded by axisloop 0.1.0"}[result.returncode]
    assert verdict in result.stdout + result.stderr
