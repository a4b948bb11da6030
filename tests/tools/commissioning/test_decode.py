import gzip
import random

import can
import pytest

from axisloop.runtime.modbus.frames import build
from support.commissioning import ALL, invoke
from support.machines import write_machine

PROGRAM = f"""
from axisloop.runtime import all_of, sleep

async def main({", ".join(ALL)}):
    await all_of({", ".join(f"{name}.enable()" for name in ALL)})
    await all_of(x2eld2.move_by(12.5), xfda7000c.move_by(3), xcsd5.move_by(10))
    await sleep(9)
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    codes = {"x2eld2": 0x180, "xcsd5": 0x51, "xfda7000c": 3}
    faults = [{"at": 6, "axis": name, "fault": "alarm", "code": code} for name, code in codes.items()]
    machine = write_machine(folder, ALL, PROGRAM, simulation={"faults": faults})
    logs = "--can-log", folder / "can.log", "--serial-log", folder / "serial.log"
    invoke("run", machine, "--sim", "--fast", "--duration=7", *logs)
    return folder


def decoded(folder, lines, *options, name="made.log"):
    (folder / name).write_text("".join(f"{line}\n" for line in lines))
    return invoke("decode", folder / name, *options)


def texts(result):
    return [line.split(maxsplit=2)[2] for line in result.stdout.splitlines()]


def test_a_can_log_explains_itself_from_its_own_sdos(run):
    result = invoke("decode", run / "can.log")
    for text in (
        "node 3: NMT start",
        "node 3: write 0x1A00:01 TPDO1 map entry = 0x60410010 (0x6041 statusword, 16 bits)",
        "node 3: read Pr3.24 highest motor speed = 3000 rpm",
        "(enable operation, start, immediately); target position = 12500 counts",
        "(operation enabled, target reached); actual position = 12500 counts",
        "Er180, position deviation too large",
    ):
        assert text in result.stdout
    assert (result.stdout.count("SYNC"), "not known" in result.stdout) == (1, False)
    assert invoke("decode", run / "can.log", "--all").stdout.count("SYNC") > 1700


def test_a_log_that_begins_late_takes_its_maps_from_the_machine_file(run):
    lines = (run / "can.log").read_text().splitlines()[2000:]
    assert "its map is not known" in decoded(run, lines).stdout
    result = decoded(run, lines, "--machine", run / "machine.yaml")
    assert "x2eld2: TPDO1: statusword" in result.stdout and "not known" not in result.stdout


@pytest.mark.parametrize("suffix", [".asc", ".blf", ".csv", ".trc", ".log.gz", ".csv.gz"])
def test_other_formats_give_the_same_events(run, suffix):
    lines = (run / "can.log").read_text().splitlines()[:900]
    wanted = texts(decoded(run, lines))
    with can.Logger(path := run / f"other{suffix}") as writer:
        for message in can.LogReader(run / "made.log"):
            message.timestamp += 1.7e9
            writer(message)
    assert texts(invoke("decode", path)) == wanted
    if suffix in (".csv", ".trc"):
        rows = path.read_text().splitlines()
        result = decoded(run, [*rows[:50], "1 2,3", *rows[50:]], name=path.name)
        assert texts(result) == wanted


@pytest.mark.parametrize("with_machine", [True, False])
def test_a_serial_log_names_each_familys_registers(run, with_machine):
    result = invoke("decode", run / "serial.log", *["--machine", run / "machine.yaml"] * with_machine)
    for name, text in (
        ("xcsd5", "write inputs 3000 = 0x0001 (SV-ON)"),
        ("xcsd5", "write In04.00 Index 0: position or distance = 131072 counts"),
        ("xcsd5", "read Fault code = E.019"),
        ("xfda6000", "write command word = 0x0D3D (on: SPD1 CCWLIM CWLIM ESTOP)"),
        ("xnarrow", "read inputs = 0x0180 (CCWLIM CWLIM); outputs"),
        ("xfda7000c", "write P05-32 Position CMD31 = 3 user"),
        ("xfda7000c", "read alarm: AL-03"),
    ):
        who = name if with_machine else f"unit {ALL[name]['address']}"
        assert f"{who}: {text}" in result.stdout


def test_sdo_outcomes_are_told_apart(tmp_path):
    frames = [
        "601#4008100000000000", "581#4108100009000000", "601#6000000000000000", "581#004D792064726976",
        "601#7000000000000000", "581#1B651B0000000000",
        "601#2F60600009000000", "581#8060600030000906",
        "601#4064600000000000", "601#4064600000000000", "581#43646000FEFFFFFF",
        "20000040#0000000000000000", "701#00", "701#00", "181#R", "601#4041600000000000",
    ]  # fmt: skip
    assert texts(decoded(tmp_path, (f"(1.5) can0 {frame}" for frame in frames))) == [
        r"node 1: read 0x1008 device name = 'My drive\x1b'",
        "node 1: write 0x6060 mode of operation = 9: refused: the value is out of range (0x06090030)",
        "node 1: read 0x6064 actual position: no reply",
        "node 1: read 0x6064 actual position = -2",
        "error frame: the controller is bus-off",
        "node 1: boot-up",
        "node 1: boot-up",
        "remote frame 0x181",
        "node 1: read 0x6041 statusword: no reply by the log's end",
    ]


def test_an_echo_is_not_taken_for_a_reply(tmp_path):
    read, write = build(1, 3, b"\0\5\0\1").hex(), build(1, 6, b"\0\5\0\7").hex()
    frames = [f"TX {read}", f"RX {read}", f"RX {build(1, 0x83, bytes([2])).hex()}"]
    frames += [f"TX {write}", f"RX {write}", f"TX {write}", f"RX {write}{write}"]
    assert texts(decoded(tmp_path, (f"(0.1) rs485 {frame}" for frame in frames))) == [
        "unit 1: read 5: refused: illegal data address (exception 0x02)",
        "unit 1: write 5 = 0x0007: no reply",
        "unit 1: write 5 = 0x0007",
    ]


def test_garbage_lines_are_reported_and_skipped(tmp_path):
    result = decoded(
        tmp_path, ["(1.0) can0 701#05", "\x1b[2J", "(1.1) can0 701#0", "x" * 9999, "(2) can0 701#04"]
    )
    assert (result.exit_code, len(texts(result))) == (0, 2)
    assert [line.split(":")[1] for line in result.stderr.splitlines()[:-1]] == ["2", "3", "4"]
    assert "\x1b" not in result.stderr


@pytest.mark.parametrize("name", ["a.log", "a.asc", "a.blf", "a.csv", "a.trc", "a.db", "a.mf4", "a.log.gz"])
def test_what_is_no_log_exits_2(tmp_path, name):
    noise = random.Random(1).randbytes(3000)
    for content in (noise, b"", gzip.compress(noise)[:500]):
        (tmp_path / name).write_bytes(content)
        assert invoke("decode", tmp_path / name).exit_code == 2
    assert invoke("decode", tmp_path / f"absent{name}").exit_code == 2


def test_any_frames_at_all_can_be_decoded(run):
    dice, lines = random.Random(2), []
    for _ in range(4000):
        index = dice.choice([0x1400, 0x1600, 0x1800, 0x1A00, 0x603F, 0x6040, 0x6041, 0x2004])
        data = bytes(
            [dice.choice([0x23, 0x2F, 0x43, 0x60, dice.randrange(256)]), *index.to_bytes(2, "little")]
        )
        data += bytes([dice.randrange(3)]) + dice.randbytes(4)
        can_id = dice.choice([0x603, 0x583, 0x603, 0x583, 0x183, 0x203, dice.randrange(0x1000)])
        lines.append(f"(1) can0 {can_id:03X}#{data[: dice.choice([8, 8, dice.randrange(9)])].hex()}")
        unit, function = dice.choice([4, 5, 7, 31, 9]), dice.choice([1, 2, 3, 4, 5, 6, 15, 16, 0x46, 0x50])
        count, start = dice.randrange(5), dice.choice([0, 25, 100, 0xE4, 0x1F4, 0x3E8, 0x44C, 4000])
        words = dice.randbytes(count * dice.choice([2, 4]))
        request = build(unit, function, start.to_bytes(2) + count.to_bytes(2) + words * (function > 5))
        reply = dice.choice([request, build(unit, function, bytes([len(words)]) + words), dice.randbytes(6)])
        lines += [f"(1) rs485 TX {request.hex()}", f"(1) rs485 RX {reply.hex()}"]
    for options in ((), ("--machine", run / "machine.yaml")):
        assert decoded(run, lines, *options).stderr.startswith("12000 frames")
