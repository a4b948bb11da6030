"""The FDA twins' frames, register maps and refusals."""

import csv
import dataclasses
import math
import os
import random
import re
from pathlib import Path

import pytest

from axisloop.tools.twins.fda import Fda6000, Fda6000c, Fda7000c
from axisloop.tools.twins.fda.behaviour import Behaviour
from axisloop.tools.twins.rtu_slave import intact, seal
from support.fda_twin import BRAKE, NO_ALARM, STOP, SVONEN, Master, Refused

TESTS = Path(__file__).parents[2]
FRAMES = list(csv.DictReader((TESTS / "manual-frames.tsv").read_text().splitlines(), delimiter="\t"))
KINDS = [Fda6000, Fda6000c, Fda7000c]
KIND_OF_MANUAL = {"fda6000-4byte": Fda6000, "fda7000c": Fda7000c}


def refused(code):
    return pytest.raises(Refused, match=f"{code:02}")


def frames(manual, *functions):
    rows = (row for row in FRAMES if row["manual"] == manual and row["crc"] == "ok")
    return [row["frame_as_printed"] for row in rows if row["frame_as_printed"][2:4] in functions]


@pytest.mark.parametrize(
    ("kind", "manual"), [(Fda6000, "fda6000-4byte"), (Fda6000c, "fda6000-4byte"), (Fda7000c, "fda7000c")]
)
def test_printed_special_commands_are_echoed(kind, manual):
    master = Master(kind)
    jog_on, jog_off, *others = frames(manual, "46", "47", "48", "49")
    for frame in (jog_on, *others, jog_off):
        assert master.send(frame) == frame


@pytest.mark.parametrize("manual", KIND_OF_MANUAL)
def test_printed_alarm_requests_get_the_printed_replies(manual):
    master = Master(KIND_OF_MANUAL[manual])
    current, history = frames(manual, "50")[:2]
    clear, clear_history = frames(manual, "49")
    master.twin.alarm(0, True, 1)
    assert master.send(current) == "025004000000010490"
    master.twin.alarm(0, False)
    master.send(clear)
    master.twin.alarm(0, True, 3)
    assert master.send(history)[:-4] == "025028" + "00000003" + "00000001" + "00000000" * 8
    master.send(clear_history)
    assert master.send(history)[6:-4] == "00000000" * 10


@pytest.mark.parametrize("row", [row for row in FRAMES if row["crc"] != "ok"], ids=lambda row: row["meaning"])
def test_a_misprint_gets_no_answer_until_it_is_mended(row):
    master = Master(KIND_OF_MANUAL[row["manual"]])
    assert master.send(row["frame_as_printed"]) is None
    assert master.send(row["frame_as_printed"][:-4] + row["crc"][-4:])[:4] == row["frame_as_printed"][:4]


@pytest.mark.parametrize(
    ("dialect", "request_", "reply"),
    [
        ("wide", "020104A10001AD2B", "028102"),
        ("wide", "0203006B0002B5E4", "020308" + "FF" * 8),  # the example's registers are masked
        ("wide", "0206000100000003DA13", "028602"),
        ("wide", "021000010002080000000A00000102F0F7", "029002"),
        ("wide", "0206044C00000D3D72D9", "028602"),
        ("standard", "0203006B0002B5E4", "020304FFFFFFFF"),
        ("standard", "0206000100039838", "028602"),
        ("standard", "02100001000204000A01029D74", "029001"),
        ("standard", "024604B000000031679C", "02C601"),
        ("standard", "0206000100000003DA13", "028603"),
    ],
)
def test_printed_requests_that_the_maps_do_not_allow(dialect, request_, reply):
    assert Master(Fda6000c, dialect=dialect).send(request_) == seal(bytes.fromhex(reply)).hex().upper()


@pytest.mark.parametrize(
    ("dialect", "frame"), [("wide", "0206044C00000D3D72D9"), ("standard", "0206044C0D3D8C5F")]
)
def test_the_command_word_can_live_where_the_example_puts_it(dialect, frame):
    master = Master(Fda6000c, dialect=dialect, command_address="example")
    assert master.send(frame) == frame
    with refused(2):
        master.inputs(0)


def test_printed_values_come_back_byte_for_byte():
    master = Master(Fda6000c)
    master.write_many(0x01F4, 1234.5, -1234.5)
    assert master.send(seal(bytes.fromhex("020301F40002")).hex()) == "020308449A5000C49A50008816"
    narrow = Master(Fda6000c, {"P3-05": 555, "P3-06": 0}, "standard")
    assert narrow.send(seal(bytes.fromhex("020301300002")).hex()) == "020304022B0000B883"


@pytest.mark.parametrize(
    ("kind", "manual", "part"),
    [(Fda6000, "fda6000-4byte", 0), (Fda6000c, "fda6000-4byte", 1), (Fda7000c, "fda7000c", 0)],
)
def test_the_map_has_a_register_for_each_row_of_the_manual(kind, manual, part):
    if "AXISLOOP_TEST_DATA" not in os.environ:
        pytest.skip("AXISLOOP_TEST_DATA does not name the folder with the manuals")
    text = Path(os.environ["AXISLOOP_TEST_DATA"], "manuals", f"{manual}.txt").read_text()
    rows = re.findall(r"^40\d{3}\s.*?(Float|Int|INT|BIT)", text.split("\n10. 2\n")[part], re.MULTILINE)
    registers = sorted(kind.MODEL.registers.items())
    assert [register.is_float for _, register in registers] == [row == "Float" for row in rows]


@pytest.mark.parametrize("kind", KINDS)
def test_each_parameter_takes_its_whole_range_and_no_more(kind):
    for address, register in kind.MODEL.registers.items():
        master = Master(kind)
        number = float if register.is_float else int
        if not register.writable:
            with refused(2):
                master.write(address, 0)
            continue
        for value in (number(register.low), number(register.high)):
            master.write(address, value)
            assert master.twin.writes[-1][1:3] == (register.name, pytest.approx(value))
        if register.high != 0xFFFF and register.name != kind.MODEL.roles["lock"]:
            with refused(3):
                master.write(address, number(register.high + 1))


def test_masked_and_undefined_registers_read_as_all_ones():
    master = Master(Fda7000c)
    assert master.raw(0x0069, 2) == b"\xff" * 4 + master.pack(3000.0)
    assert master.raw(0x0077, 2) == bytes(4) + b"\xff" * 4
    for address in (0x0078, 0x07D0):
        with refused(2):
            master.raw(address)


@pytest.mark.parametrize(
    ("kind", "address", "code"), [(Fda6000, 0x006F, 4), (Fda6000c, 0x02BD, 4), (Fda7000c, 0x0070, 8)]
)
def test_a_marked_parameter_changes_only_with_the_servo_off(kind, address, code):
    master = Master(kind)
    master.inputs(kind.MODEL.servo_input)
    with refused(code):
        master.write(address, 2500)
    master.inputs(0)
    master.write(address, 2500)
    assert master.read(address) == 2500


def test_a_marked_write_may_be_acknowledged_and_dropped():
    master = Master(Fda6000c, marked_write="ignore")
    master.inputs(SVONEN)
    master.write(0x02BD, 77)
    assert master.read(0x02BD) == 10


def test_a_multiple_write_is_all_or_nothing_and_each_write_is_logged():
    master = Master(Fda6000c)
    with refused(3):
        master.write_many(0x01F4, 1.0, math.nan)
    master.write_many(0x01F4, 10.0, 21.0)
    assert [write[1:] for write in master.twin.writes] == [("P5-01", 10, False), ("P5-02", 21, True)]


def test_a_locked_drive_takes_only_the_unlocking():
    master = Master(Fda7000c, {"P01-18": 1})
    with refused(4):
        master.write(0x01F4, 1.0)
    master.write(0x0075, 0)
    master.write(0x01F4, 1.0)
    assert master.read_float(0x01F4) == 1


def test_the_16_bit_dialect_counts_tenths():
    master = Master(Fda6000c, {"P5-02": 5000}, "standard")
    master.write(0x01F4, -125)
    assert master.twin.parameters["P5-01"] == -12.5
    assert master.raw(0x01F4, 2).hex() == "ff837fff"
    assert Master(Fda6000c, {"P5-02": 5000}, "standard", overflow="wrap").read(0x01F5) == 50000 - 65536


@pytest.mark.parametrize(
    ("behaviour", "status"),
    [
        ({}, "0180000b"),
        ({"standard_status": "outputs_first"}, "000b0180"),
        ({"standard_status": "outputs_only"}, "000bffff"),
        ({"outputs_rotated": True}, "01800016"),
        ({"ready_needs_servo": True, "auto_origin": "nothing"}, "01800008"),
    ],
)
def test_the_idle_status_word(behaviour, status):
    assert Master(Fda6000c, dialect="standard", **behaviour).raw(0x044C, 2).hex() == status


def test_writing_zero_turns_on_every_input_after_a_delay():
    master = Master(Fda7000c)
    master.write(0x07D0, 0)
    master.wait(0.003)
    assert master.raw(0x001C)[:2].hex() == "0180"
    master.wait(0.002)
    assert master.raw(0x001C)[:2].hex() == "0fff"
    assert master.motor.mode != "off"


def test_a_drive_set_for_wired_inputs_acknowledges_commands_and_obeys_its_contacts():
    master = Master(Fda6000c, {"P1-15": 0})
    master.inputs(SVONEN)
    assert master.motor.mode == "off"
    master.twin.set_input(master.now_ns, 7, 1)
    master.wait(0.01)
    assert master.twin.output(3) == 1


def test_an_alarm_latches_until_its_cause_is_gone_and_a_new_edge_comes():
    master = Master(Fda7000c)
    master.inputs(SVONEN)
    master.twin.alarm(master.now_ns, True, 0x0E)
    master.inputs(SVONEN | STOP)
    master.twin.alarm(master.now_ns, False)
    master.inputs(SVONEN)
    assert (master.motor.mode, master.alarm_code(), master.outputs() & NO_ALARM) == ("off", 0x0E, 0)
    master.inputs(SVONEN | STOP)
    assert master.outputs() & (NO_ALARM | BRAKE) == NO_ALARM | BRAKE


@pytest.mark.parametrize(("persist", "kept"), [(True, 7), (False, 10)])
def test_a_power_cycle(persist, kept):
    master = Master(Fda6000c, writes_persist=persist)
    master.write(0x01F4, 7.0)
    master.start(0, wait=1)
    master.twin.reboot(master.now_ns)
    with pytest.raises(TimeoutError):
        master.outputs()
    master.wait(0.6)
    assert (master.motor.mode, master.read_float(0x000B), master.read_float(0x01F4)) == ("off", 0, kept)


def test_a_frame_that_comes_too_soon_is_not_heard():
    master = Master(Fda6000, frame_gap_ms=5)
    master.outputs()
    master.wait(0.008)
    with pytest.raises(TimeoutError):
        master.outputs()
    master.wait(0.008)
    assert master.outputs()


def test_a_drive_may_be_busy_after_a_write():
    master = Master(Fda6000, write_busy_ms=20)
    master.write(0x012C, 5.0)
    with refused(6):
        master.outputs()
    master.wait(0.02)
    assert master.read_float(0x012C) == 5


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"slot_group": "first"}, "slot_group"),
        ({"slot_groups": "odd"}, "blocks, interleaved"),
        ({"boot_ms": -1}, "boot_ms"),
        ({"parameters": {"P9-99": 1}}, "P9-99"),
        ({"parameters": {"P1-15": 2}}, "P1-15"),
        ({"units_per_rev": 1e6}, "P7-02"),
    ],
)
def test_a_wrong_installation_is_named(settings, named):
    with pytest.raises(ValueError, match=named):
        Master(Fda6000c, **settings)


def test_the_docs_list_each_behaviour():
    page = (TESTS.parent / "docs/twins-fda.md").read_text()
    assert [field.name for field in dataclasses.fields(Behaviour) if f"`{field.name}`" not in page] == []


@pytest.mark.parametrize("kind", KINDS)
def test_no_run_of_sound_frames_upsets_a_twin(kind):
    chance = random.Random(3)
    registers = list(kind.MODEL.registers.values())
    for search in ("dog", "dog_index", "index", "damper", "here"):
        master = Master(kind, origin_search=search, marked_write="accept", wired_switches=True)
        for _ in range(400):
            register = chance.choice(registers)
            number = float if register.is_float else int
            (function, address), (data, _) = chance.choice(list(kind.MODEL.keys.items()))
            value = number(chance.choice((register.low, register.high, register.default)))
            bodies = (
                b"\6" + register.address.to_bytes(2) + master.pack(value),
                b"\6"
                + master.command_at.to_bytes(2)
                + master.pack(chance.getrandbits(12) & ~master.may_travel),
                b"\3" + register.address.to_bytes(2) + b"\0\x20",
                bytes([function]) + address.to_bytes(2) + master.pack(data),
                bytes([chance.choice((3, 6, 16, 0x46, 0x50))]) + chance.randbytes(chance.randrange(12)),
            )
            assert intact(master.twin.answer(master.now_ns, seal(b"\2" + chance.choice(bodies))))
            master.wait(0.005)


@pytest.mark.parametrize(
    ("behaviour", "address", "data"),
    [
        ({"status_address": "example"}, 0x001A, "0180000a"),
        ({}, 0x0011, "fffffffd"),
        ({"long_integers": False}, 0x0011, "0000fffd"),
        ({"whole_positions": False}, 0x0011, "c0400000"),
        ({"upper_half": "junk"}, 0x0074, "a55a0002"),
    ],
)
def test_how_the_fda7000c_shows_a_value(behaviour, address, data):
    master = Master(Fda7000c, units_per_rev=12, **behaviour)
    master.motor.push(-0.25)
    assert master.raw(address).hex() == data


def test_what_else_the_16_bit_dialect_may_have_or_lack():
    options = {"standard_write_multiple": True, "standard_special_codes": True, "standard_full_map": False}
    master = Master(Fda6000c, dialect="standard", tenths="truncate", **options)
    master.write_many(0x01F4, 0.7, 0.5)
    assert (master.raw(0x01F4, 2).hex(), master.alarm_code()) == ("00060005", 0)
    with refused(2):
        master.raw(0x02BC)


@pytest.mark.parametrize(("broadcast", "value"), [(False, 10), (True, 2)])
def test_a_broadcast_is_never_answered(broadcast, value):
    master = Master(Fda6000c, broadcast=broadcast)
    assert master.send(seal(bytes.fromhex("000601F440000000")).hex()) is None
    assert master.read_float(0x01F4) == value
