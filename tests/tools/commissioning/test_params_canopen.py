"""Backups of CANopen drives: every data type, and no command."""

import os
import struct
from pathlib import Path

import pytest

from axisloop.axes.drives.generic.parameters import parameters_of
from axisloop.runtime.eds import load_eds, variables
from axisloop.runtime.errors import MachineError
from axisloop.runtime.yaml_reader import load_yaml
from support.commissioning import shop  # noqa: F401
from support.generic import eds as own_eds
from support.machines import Bench, axis

# ruff: noqa: F811

VALUES = {  # by data type
    0x01: 1,
    0x08: 0.1,
    0x09: 'no: "007" # \\ é ',
    0x0A: b"\x00\x10\xff",
    0x0B: "軸\xa0\U0001f527\n",
    0x0F: bytes(range(40)),
    0x10: -(2**23),
    0x11: 1e-300 / 3,
    0x15: -(2**63) + 1,
    0x18: 2**40 - 1,
    0x1B: 2**64 - 1,
}


def var(index, data_type=6, value="", access="rw", name="Thing", more=""):
    keys = f"ParameterName={name}\nDataType={data_type}\nAccessType={access}\nDefaultValue={value}"
    return f"[{index:04X}]\n{keys}\n{more}\n"


def drive(folder, *objects):
    (path := folder / "drive.eds").write_text(Path(own_eds()).read_text() + "".join(objects))
    return {"x": axis("cia402", eds=str(path))}


def typed(folder):
    return drive(folder, *(var(0x2100 + data_type, data_type) for data_type in VALUES))


def written(folder, *lines, drive="cia402\nvendor: 0\nproduct: 0"):
    head = f"format: axisloop parameters\nversion: 1\ndrive: {drive}\nparameters:\n"
    (path := folder / "written.yaml").write_text(head + "".join(f"  {line}\n" for line in lines))
    return path


def downloads(shop):
    return [struct.unpack_from("<H", data, 1)[0] for _, data in shop.writes() if data[0] >> 5 == 1]


def refuse(shop, codes):
    """Turn the drive's replies for these indexes into aborts, or with None into silence."""

    def change(way, frame):
        can_id, data = frame
        index = int.from_bytes(data[1:3], "little")
        if can_id != 0x581 or data[0] >> 5 != 2 or index not in codes:
            return frame
        return codes[index] and (can_id, b"\x80" + data[1:4] + struct.pack("<I", codes[index]))

    shop.rig.wires["can0"].filter = change


def test_every_data_type_goes_through_a_backup_into_another_drive_without_loss(shop):
    shop.build(typed(shop.folder))
    for data_type, value in VALUES.items():
        text = value.hex() if isinstance(value, bytes) else value
        assert shop("params", "set", "x", hex(0x2100 + data_type), text).exit_code == 0
    path = shop.folder / "x.yaml"
    assert shop("params", "backup", "x", path).exit_code == 0
    held = load_yaml(path).plain()["parameters"]
    assert [held[f"0x21{n:02X}"] for n in (8, 9, 0xA, 0xB)] == [0.1, VALUES[9], "00 10 FF", VALUES[0xB]]
    shop.build(typed(shop.folder))
    assert shop("params", "restore", "x", path).exit_code == 0
    assert struct.pack("<BHBf", 0x23, 0x2108, 0, 0.1) in [data for _, data in shop.sent()]
    assert shop("params", "diff", "x", path).exit_code == 0
    assert shop("params", "get", "x", "0x2115").stdout.startswith(f"0x2115 = {VALUES[0x15]} ")
    assert shop("params", "diff", "x", written(shop.folder, f"0x211B: {2**64 - 2}")).exit_code == 1


def test_a_program_reads_and_writes_every_data_type(tmp_path):
    bench = Bench(typed(tmp_path))
    bench.start()
    for data_type, value in VALUES.items():
        bench.run(bench["x"].write_parameter(name := hex(0x2100 + data_type), value))
        found = bench.run(bench["x"].read_parameter(name))
        assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("0x2109", 5, "takes text"),
        ("0x2109", "軸", "Latin letters"),
        ("0x210A", "01", "takes bytes"),
        ("0x211B", 2**64, "from 0 to 18446744073709551615"),
        ("0x2108", 1e39, "takes values"),
        ("0x2108", "1", "finite number"),
    ],
)
def test_a_value_of_the_wrong_type_is_refused(tmp_path, name, value, text):
    bench = Bench(typed(tmp_path))
    bench.start()
    with pytest.raises(MachineError, match=text):
        bench.run(bench["x"].write_parameter(name, value))


@pytest.mark.parametrize(("line", "text"), [("0x2109: 1.50", "in quotes"), ('0x210A: "1 2"', "hexadecimal")])
def test_a_string_that_yaml_would_change_is_refused(shop, line, text):
    result = shop.build(typed(shop.folder))("params", "restore", "x", written(shop.folder, line))
    assert (result.exit_code, shop.writes()) == (2, []) and text in result.stderr


def test_commands_are_in_no_backup_and_are_skipped_in_an_older_one(shop):
    commands = [0x1F51, 0x6042, 0x60B1, 0x60B8, 0x6840, 0x6860, 0x68FF, 0x987A]
    own = [
        var(0x2201, access="rww"),
        var(0x2202, name="Cmd_MotorSpeed"),
        var(0x2203, more="ObjFlags=1"),
        var(0x2204, 0xF, name="Firmware image"),
        var(0x2301, access="rww", name="Position gain"),
        var(0x2302, name="Velocity command filter"),
    ]
    shop.build(drive(shop.folder, *map(var, commands), *own, var(0x6883)))
    result = shop("params", "backup", "x", path := shop.folder / "x.yaml")
    names = [f"0x{index:04X}" for index in (*commands, *range(0x2201, 0x2205))]
    held = load_yaml(path).plain()["parameters"]
    assert not held.keys() & names and held.keys() >= {"0x2301", "0x2302", "0x6883"}
    assert "Left out: 0x2204 (Firmware image): it loads or starts a program." in result.stdout
    older = written(shop.folder, "0x6883: 9", *(f"{name}: 15" for name in names))
    result = shop("params", "restore", "x", older)
    assert (result.exit_code, downloads(shop)) == (0, [0x6883])
    assert f"Skipped, since they command the drive: {', '.join(names)}." in result.stdout
    assert [shop("params", "set", "x", name, 1).exit_code for name in ("0x6840", "0x2201")] == [2, 0]


def test_what_an_rpdo_carries_is_no_setting_on_any_channel(tmp_path):
    members = {"1600sub1": "DefaultValue=0x20000120", "2000sub1": "PDOMapping=1", "2000sub2": "PDOMapping=1"}
    text = "".join(f"[{name}]\nDataType=7\nAccessType=rw\n{more}\n" for name, more in members.items())
    (tmp_path / "drive.eds").write_text(f"{text}[2000sub3]\nDataType=7\nAccessType=rw\n")
    rows = parameters_of(variables(load_eds(tmp_path / "drive.eds", 1)), 1)
    assert [row.role for row in rows] == ["process", "process", "setting"]


def test_nothing_is_restored_while_another_axis_of_the_node_is_enabled(shop):
    shop.build(drive(shop.folder, var(0x6840), var(0x6841, access="ro")))
    enabled = struct.pack("<BHBI", 0x4B, 0x6841, 0, 0x237)
    shop.rig.wires["can0"].filter = lambda way, frame: (
        (frame[0], enabled) if frame[1][:4] == enabled[:4] else frame
    )
    result = shop("params", "restore", "x", written(shop.folder, "0x6083: 9"))
    assert (result.exit_code, shop.writes()) == (1, []) and "axis 2 of this node is enabled" in result.stderr


def test_what_the_drive_will_not_give_is_named_and_the_rest_is_kept(shop):
    shop.build(drive(shop.folder, var(0x2100, 8)))
    shop.rig.wires["can0"].filter = lambda way, frame: (
        (frame[0], frame[1][:4] + b"\xff" * 4) if frame[1][:3] == b"\x43\x00\x21" else frame
    )
    assert "0x2100 (Thing): it holds nan" in shop("params", "backup", "x", shop.folder / "x.yaml").stdout
    refuse(shop, {0x6083: 0x08000022, 0x6084: None})
    result = shop("params", "backup", "x", path := shop.folder / "x.yaml")
    assert load_yaml(path).plain()["parameters"].keys() & {"0x6083", "0x6084", "0x6085"} == {"0x6085"}
    assert result.exit_code == 0 and "present state" in result.stdout and "no answer" in result.stdout


def test_a_drive_that_falls_silent_leaves_no_backup(shop):
    wire = shop.build({"x": axis()}).rig.wires["can0"]
    wire.filter = lambda way, frame: frame if len(wire.log) < 60 else None
    assert shop("params", "backup", "x", shop.folder / "x.yaml").exit_code == 1
    assert os.listdir(shop.folder) == ["machine.yaml"]


def test_a_fixed_or_absent_parameter_does_not_hold_up_the_rest(shop):
    shop.build({"x": axis()})
    same = written(shop.folder, "0x6091:02: 1", "0x6098: 19", drive="2eld2")
    assert shop("params", "restore", "x", same).exit_code == 0 and 0x6091 not in downloads(shop)
    reply = {
        b"\x40\x04\x20": b"\x40\xff\x5f",
        b"\x40\x23\x20": b"\x40\xff\x5f",
        b"\x23\x91\x60": b"\x23\x00\x10",
    }
    asked = []

    def other_firmware(way, frame):
        """Pr0.04 and Pr0.23 are absent, and 0x6091 is read-only."""
        can_id, data = frame
        if can_id == 0x601 and data[:3] in reply:
            asked.append(data[1:4])
            return can_id, reply[data[:3]] + bytes(5)
        return (can_id, data[:1] + asked.pop() + data[4:]) if can_id == 0x581 and asked else frame

    shop.rig.wires["can0"].filter = other_firmware
    path = written(shop.folder, "Pr0.04: 9", "Pr0.23: 1", "0x6091:02: 2", "0x6098: 20", drive="2eld2")
    result = shop("params", "restore", "x", path, "--link")
    left = [line.split(": ")[0] for line in result.stdout.partition("Not restored:\n")[2].splitlines()]
    assert (result.exit_code, left) == (1, ["Pr0.04", "0x6091:02", "Pr0.23"])
    assert "0x6098: 19 -> 20" in result.stdout


@pytest.mark.parametrize(
    ("file", "settings", "others"),
    [
        ("eds/maxon-epos2.eds", "0x2080 0x2081 0x2301:03 0x60F6:01", "0x2030 0x2062 0x206B 0x2078:01"),
        ("eds/technosoft-ipos.eds", "0x2050 0x207F", "0x201C 0x2081 0x2077"),
        ("eds-more/copley.eds", "0x2108 0x2110 0x21A0", "0x2001 0x2300 0x2340 0x2341 0x6064"),
        ("eds-more/maxon-epos4.dcf", "0x30A1:01 0x3170:01", "0x1F50:01 0x1F51:01 0x3182:01 0x60B1"),
        ("eds-more/nanotec-c5e.eds", "0x3202 0x3210:01", "0x2291:04 0x2300 0x2800:01 0x6042"),
        ("eds-more/roboteq.eds", "0x6083 0x6883", "0x2000:01 0x6842"),
        ("eds-more/schunk.dcf", "0x2010 0x2030", "0x6042 0x60C4:04"),
        ("eds-more/trinamic-6212.eds", "0x2203 0x8883", "0x3006:01 0x8840 0x88FF"),
    ],
)
def test_the_vendors_settings_are_told_from_their_commands(file, settings, others):
    if not (shared := os.environ.get("AXISLOOP_TEST_DATA")):
        pytest.skip("AXISLOOP_TEST_DATA does not name the folder with the vendors' files")
    roles = {row.name: row.role for row in parameters_of(variables(load_eds(Path(shared, file), 1)), 1)}
    assert {roles[name] for name in settings.split()} == {"setting"}
    assert {roles[name] for name in others.split()} <= {"command", "process"}
