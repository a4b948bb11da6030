"""The FDA manuals' frames, the two dialects and the maps."""

import csv
import os
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from axisloop.axes.drives.fda import Fda6000, Fda6000c, Fda7000c, alarms
from axisloop.axes.drives.fda.bits import POSITION_IDLE, SPEED_IDLE, SpeedIn, SpeedOut, command_word
from axisloop.axes.drives.fda.dialects import STANDARD, WIDE
from axisloop.axes.drives.fda.keys import KEYS_6000, KEYS_7000, alarm_values
from axisloop.axes.drives.parameters import Parameter, find
from axisloop.runtime.modbus import frames
from support.fda_bench import FdaBench

with (Path(__file__).parents[2] / "manual-frames.tsv").open() as file:
    PRINTED = list(csv.DictReader(file, delimiter="\t"))

WHOLE, REAL = Parameter("n", 0, "u16", ""), Parameter("f", 0, "f32", "")


def printed(manual, meaning):
    """The frames with this label, with any misprinted CRC put right."""
    rows = [row for row in PRINTED if row["manual"] == manual and row["meaning"].startswith(meaning)]
    assert rows
    return [
        bytes.fromhex(
            row["frame_as_printed"][:-4] + (row["frame_as_printed"], row["crc"])[row["crc"] != "ok"][-4:]
        )
        for row in rows
    ]


def row(family, name, dialect=WIDE):
    return dialect.narrowed(find(family.parameters, name))


@pytest.mark.parametrize(("manual", "keys"), [("fda6000-4byte", KEYS_6000), ("fda7000c", KEYS_7000)])
def test_the_keys_are_the_manuals_frames_in_their_order(manual, keys):
    special = [
        frame
        for label in dict.fromkeys(row["meaning"] for row in PRINTED if row["manual"] == manual)
        for frame in printed(manual, label)
        if frame[1] in range(0x46, 0x51) and len(frame) == 10
    ]
    assert [key.frame(2) for key in keys.values()] == list(dict.fromkeys(special))


@pytest.mark.parametrize(("manual", "dialect"), [("fda6000-4byte", WIDE), ("fda6000c-16bit", STANDARD)])
def test_reads_and_writes_are_the_manuals_frames(manual, dialect):
    width, (reply,) = dialect.width, printed(manual, "reply: 555")
    assert [dialect.decode(WHOLE, value) for value in frames.unpack_registers(reply[3:-2], width)] == [555, 0]
    assert [frames.write(2, 1, dialect.encode(WHOLE, 3), width).frame] == printed(manual, "write 3")
    values = [dialect.encode(WHOLE, value) for value in (10, 258)]
    assert [frames.write_many(2, 1, values, width).frame] == printed(manual, "write 10")
    assert [frames.write(2, 0x044C, command_word(SPEED_IDLE), width).frame] == printed(manual, "command word")


def test_floats_and_alarms_parse_as_printed():
    registers = frames.unpack_registers(printed("fda6000-4byte", "reply: 1234.5")[0][3:-2], 4)
    assert [WIDE.decode(REAL, value) for value in registers] == [1234.5, -1234.5]
    assert tuple(WIDE.encode(REAL, value) for value in (1234.5, -1234.5)) == registers
    assert alarm_values(printed("fda6000-4byte", "reply: alarm 1")[0][3:-2]) == [1]


def test_the_status_example_means_what_the_manual_says():
    drive = FdaBench("6000").drive
    inputs, outputs = drive.split_status(frames.unpack_registers(printed("fda7000c", "reply")[0][3:-2], 4))
    assert inputs == SpeedIn.ESTOP | SpeedIn.CCWLIM | SpeedIn.SPD1 | SpeedIn.SVONEN
    assert outputs == SpeedOut.ALARM | SpeedOut.RDY | SpeedOut.INSPD | SpeedOut.BRAKE


def test_the_idle_words_are_active_low():
    assert (command_word(SPEED_IDLE), command_word(POSITION_IDLE)) == (0x0D3D, 0x0E7F)


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("P5-01", 3276.8, "-3276.8 to 3276.7 in the 16-bit dialect"),
        ("P5-01", -3276.9, "16-bit"),
        ("P3-01", 3300, "0 to 3276.7"),
        ("P4-03", 90000, "16-bit"),
        ("P5-01", 1.25, "only tenths"),
        ("P5-01", float("nan"), "not nan"),
    ],
)
def test_what_16_bits_cannot_hold_is_refused(name, value, text):
    with pytest.raises(ValueError, match=text):
        STANDARD.encode(row(Fda6000c, name, STANDARD), value)


@pytest.mark.parametrize("dialect", [WIDE, STANDARD])
def test_all_ones_is_no_value(dialect):
    for name in ("P1-02", "P1-09", "P2-01"):
        assert dialect.decode(row(Fda6000c, name, dialect), dialect.all_ones) is None


def test_a_position_of_minus_one_step_is_a_position():
    assert STANDARD.decode(row(Fda6000c, "St-02", STANDARD), 0xFFFF) == -0.1
    assert WIDE.decode(row(Fda7000c, "StE-08"), 0xFFFFFFFF) == -1
    assert WIDE.decode(row(Fda6000c, "St-02"), 0xFFFFFFFF) is None


ROWS = [(WIDE, row) for family in (Fda6000, Fda6000c, Fda7000c) for row in family.parameters]
ROWS += [(STANDARD, STANDARD.narrowed(row)) for row in Fda6000c.parameters]


@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.floats(0, 1))
def test_every_value_in_range_comes_back_as_it_went(share):
    for dialect, row in ROWS:
        if row.low is not None:
            value = dialect.nearest(row, row.low + share * (row.high - row.low))
            if row.low <= value <= row.high:
                assert dialect.shown(row, dialect.encode(row, value)) == value, row


def test_alarm_numbers_differ_between_the_families():
    tables = (alarms.FDA6000, alarms.FDA6000C, alarms.FDA7000C)
    assert [(table[0x0E].code, table[0x0E].name) for table in tables] == [
        ("AL-14", "parameter memory not written"),
        ("AL-14", "parameter memory not erased"),
        ("AL-13", "power wiring fault"),
    ]
    assert [len(table) for table in tables] == [18, 17, 18]


@pytest.mark.parametrize("kind", ["6000", "wide", "standard", "7000c"])
def test_the_maps_agree_with_the_twins_which_were_transcribed_apart(kind):
    bench = FdaBench(kind)
    theirs = bench.twin.parameters.registers
    for row in type(bench.drive).parameters:
        if row.access == "rw":
            assert theirs[row.address].name == row.name
            assert theirs[row.address].marked == (row.change == "disabled"), row


def test_the_maps_have_every_row_of_the_manuals():
    if "AXISLOOP_TEST_DATA" not in os.environ:
        pytest.skip("needs the vendor's manuals: set AXISLOOP_TEST_DATA")
    text = (Path(os.environ["AXISLOOP_TEST_DATA"]) / "manuals" / "fda6000-4byte.txt").read_text()
    for family, part in zip((Fda6000, Fda6000c), text.split("\n10. 2\n"), strict=True):
        rows = re.findall(r"^4\d{4}\t0x(\w{4})\t\*?\t(\S+)\t(Int|Float)\t", part, re.MULTILINE)
        ours = {(row.address, row.name, row.type == "f32") for row in family.parameters}
        assert {(int(at, 16), name, kind == "Float") for at, name, kind in rows} <= ours
        assert len(rows) == len(ours) - 2  # the command word and the I/O status
