"""Parameters, stored tables and run commands, and the manual's own examples."""

import os
import re
from pathlib import Path

import pytest

from axisloop.axes.drives.csd5.alarms import ALARMS, EXCEPTIONS
from axisloop.axes.drives.csd5.parameters import PARAMETERS, width
from axisloop.axes.drives.csd5.registers import decode, encode
from axisloop.runtime.errors import MachineError
from axisloop.runtime.modbus.errors import ExceptionReply
from support.csd5_axis import HERE, Csd5Bench, near
from support.modbus_bench import Bench, Device, sealed

STEPS = (0, "to", 40, "next", 1), (1, "by", 12.5, "next", 63), (63, "to", 15, "stop", None)


def with_table(*rows, mechanics=None, **settings):
    b = Csd5Bench(mechanics, **{"homing": HERE, "following_error": 1e6} | settings).ready()
    b.run(b.drive.download_table(b.rows(*rows)))
    return b


def start(b, index):
    """The rows as they are reported, and then "end"."""
    seen = []

    async def run():
        await b.drive.run_stored(index, seen.append)
        seen.append("end")

    b.machine.background.start(run())
    return seen


@pytest.mark.parametrize(
    ("call", "options", "asked", "answered", "result"),
    [
        (("read", 0x6B, 3), {}, "03006B0003", "0306022B00000064", (555, 0, 100)),
        (("read", 8), {"function": 4}, "0400080001", "0402000A", (10,)),
        (("write", 1, 3), {}, "0600010003", "0600010003", None),
        (("write_many", 1, [10, 258]), {}, "100001000204000A0102", "1000010002", None),
        (("read", 0x4A1), {"function": 1}, "0104A10001", "8102", "no such address"),
    ],
)
def test_the_manuals_example_frames(call, options, asked, answered, result):
    device = Device()
    device.answer = lambda frame: sealed(bytes.fromhex("01" + answered))
    bench = Bench({1: device}, echo=False)
    unit = bench.line.unit(1)
    unit.exception_names = EXCEPTIONS
    transaction = getattr(unit, call[0])(*call[1:], **options)
    if isinstance(result, str):
        with pytest.raises(ExceptionReply, match=result):
            bench.finish(transaction)
    else:
        assert bench.finish(transaction) == result
    assert bench.sent[0][1] == sealed(bytes.fromhex("01" + asked))


def test_long_values_go_low_word_first_as_in_the_manuals_example():
    position = PARAMETERS["In04.00"]
    assert encode(position, 0x12345678) == (0x5678, 0x1234)
    assert decode(position, (0xFFFE, 0xFFFF)) == -2


def test_the_map_and_the_alarms_agree_with_the_manuals_tables():
    if "AXISLOOP_TEST_DATA" not in os.environ:
        pytest.skip("AXISLOOP_TEST_DATA does not name the folder with the vendors' manuals")
    text = (Path(os.environ["AXISLOOP_TEST_DATA"]) / "manuals/csd5.txt").read_text()
    text, printed = text.replace("7402\tIn07.02", "7402\tIn12.02"), {}  # a misprint
    for address, name in re.findall(r"(?<![\d.])(\d+)\t(Ft-\d\.\d\d|[Il]n\d\d\.\d\d)", text):
        printed.setdefault(name.replace("ln", "In"), set()).add(int(address))
    ours = {row.name: set(range(row.address, row.address + width(row))) for row in PARAMETERS.values()}
    assert printed == {
        name: at for name, at in ours.items() if name[:2] in ("Ft", "In") and name != "In00.07"
    }
    faults = {
        int(code, 16): (number, short) for number, code, short in re.findall(r"(E\.\d+)\t(0x..)\t(\w+)", text)
    }
    assert faults == {code: (alarm.code, alarm.name[-6:-1]) for code, alarm in ALARMS.items()}


def test_every_parameter_can_be_read_and_the_factorys_values_are_in_range():
    b = Csd5Bench({"behaviour": {"half_reads": False}})
    b.start()
    for status in (True, False):
        rows = [row for row in PARAMETERS.values() if "r" in row.access and (row.role == "status") == status]
        values = b.run(b.drive.registers.load(row.name for row in rows))
        assert len(values) == len(rows) > 30
        for row in rows:
            if "w" in row.access:
                row.check(values[row.name])


@pytest.mark.parametrize(("name", "value"), [("Ft-4.06", -35), ("Ft-5.10", 70000), ("In04.00", -(2**31) + 1)])
def test_a_parameter_is_written_to_ram_once(name, value):
    b = Csd5Bench().ready()
    b.do(("move_by", 1))
    assert [b.do(("write_parameter", name, value)) for _ in range(2)] == [True, False]
    b.do(("move_by", 1))
    assert b.do(("read_parameter", name)) == value
    b.close()
    assert (b.twin.parameters[name.replace("In", "IN")], b.twin.flash_writes, b.place) == (value, 0, near(2))


def test_a_refusal_names_the_parameter_and_the_reason():
    with pytest.raises(MachineError, match=r"Ft-0\.11: .*0x0E, the value is out of range"):
        Csd5Bench().do(("write_parameter", "Ft-0.11", 0x000F))


def test_a_save_keeps_the_tables_index_0_and_not_the_last_move():
    b = with_table(*STEPS)
    move = b.x.move_to(70)
    b.run_for(0.2)
    with pytest.raises(MachineError, match="must be at rest"):
        b.do("save_parameters")
    b.run(move)
    b.do("save_parameters")
    assert (b.twin.flash_writes, b.faults) == (1, [])
    b.inject("reboot", axis="x")
    b.run_for(1)
    assert b.twin.parameters["IN04.00"] == 4 * 131072


@pytest.mark.parametrize(
    ("name", "register", "faults"),
    [
        ("auto_tune", 2001, 0),
        ("store_gains", 2011, 0),
        ("reset_absolute_encoder", 2010, 1),
        ("restart", 2016, 1),
    ],
)
def test_a_run_command_is_sent_once_and_the_axis_works_afterwards(name, register, faults):
    b = Csd5Bench({"behaviour": {"absolute_encoder": True}}).ready()
    with pytest.raises(MachineError, match="must be disabled"):
        b.do(("run_command", name))
    b.do("disable", ("run_command", name))
    assert (b.written().count(register), len(b.faults)) == (1, faults)
    b.do("reset", "enable", ("move_by", 2))
    assert b.place == near(2)


def test_a_download_writes_only_what_differs_and_reads_back_the_same():
    b = with_table(*STEPS)
    b.twin.writes.clear()
    rows = b.rows(STEPS[0], (1, "by", -3, "next", 63), STEPS[2])
    b.run(b.drive.download_table(rows))
    assert [write[0] for write in b.twin.writes] == ["IN04.01"]
    b.do(("move_to", 5))
    for read, row in zip(b.run(b.drive.upload_table([0, 1, 63])), rows, strict=True):
        assert read._replace(position=near(read.position, 1e-5)) == row


def test_all_64_indexes_run_in_order():
    rows = [(n, "by", 1, "next", n + 1) for n in range(63)]
    b = with_table(*rows, (63, "by", 1, "stop", None))
    seen = start(b, 0)
    b.run_until(lambda: "end" in seen)
    assert (seen, b.place) == ([*range(64), "end"], near(64))


@pytest.mark.parametrize(
    ("change", "message"),
    [({"number": 64}, "no index 64"), ({"dwell": 70}, "In07.00.*65535"), ({"position": 20000}, "In04.00")],
)
def test_a_row_that_the_drive_cannot_hold_is_refused_before_anything_is_written(change, message):
    b = with_table()
    b.wire.log.clear()
    first, *rest = b.rows(*STEPS)
    with pytest.raises(MachineError, match=message):
        b.run(b.drive.download_table([*rest, first._replace(**change)]))
    assert b.written() == []


def test_a_table_that_comes_back_to_its_start_is_not_done_early():
    b = with_table((0, "to", 0, "next", 1), (1, "to", 20, "next", 2), (2, "to", 0, "stop", None))
    for _ in range(2):
        seen, began = start(b, 0), b.time
        b.run_until(lambda seen=seen: "end" in seen)
        assert seen == [0, 1, 2, "end"]
        assert b.time - began > 0.9


def test_after_a_waiting_row_any_row_can_be_started():
    b = with_table((0, "to", 10, "wait", 1), (1, "to", 50, "stop", None), (2, "to", -5, "stop", None))
    for index, place in ((0, 10), (2, -5), (0, 10), (1, 50)):
        b.run(b.drive.run_stored(index, lambda row: None))
        assert b.place == near(place)


@pytest.mark.parametrize("option", ["half_reads", "pause_finishes_index", "in_motion_while_paused"])
def test_a_table_pauses_and_resumes(option):
    b = with_table(*STEPS, mechanics={"behaviour": {option: True}})
    seen = start(b, 0)
    b.run_for(0.25)
    b.run(b.drive.pause_stored(True))
    b.run_for(1.5)
    assert (seen, b.speed) == ([0], near(0))
    b.run(b.drive.pause_stored(False))
    b.run_until(lambda: "end" in seen)
    assert (seen, b.place) == ([0, 1, 63, "end"], near(15))


def test_a_loop_runs_until_it_is_stopped():
    b = with_table((5, "to", 2, "next", 1), (1, "by", 1, "next", 2), (2, "by", 1, "next", 1))
    seen = start(b, 5)
    b.run_until(lambda: len(seen) == 7)
    assert seen == [5, 1, 2, 1, 2, 1, 2]
    b.machine.background.cancel()
    b.do(("move_to", 0))
    b.run_for(0.5)
    assert b.place == near(0)


@pytest.mark.pitfall(22)
@pytest.mark.parametrize("direction", ["tx", "rx"])
def test_a_lost_start_or_reply_runs_an_incremental_row_once(direction):
    b = with_table((4, "by", 0.2, "stop", None))
    lost = b.lose(direction, "01060BBA0001")
    b.run(b.drive.run_stored(4, lambda row: None))
    b.run_for(0.5)
    assert (len(lost), b.place) == (1, near(0.2))


def test_a_table_follows_the_counter_when_an_axis_without_homing_zeroes_it():
    b = with_table(
        (1, "to", 30, "stop", None), mechanics={"behaviour": {"start_counts": 131072}}, homing=None
    )
    b.run(b.drive.run_stored(1, lambda row: None))
    assert (b.place, b.x.position) == (near(20), near(30))
