"""`decode`, `discover` and `check` with guarding, further axes, and nodes that are stopped or slow."""

import struct

import pytest

from axisloop.runtime.ports import REMOTE
from axisloop.runtime.realtime import RealtimeSettings
from axisloop.tools.commissioning import host
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.host.output.files import log_line
from axisloop.tools.twins.wire import Delayed
from support.commissioning import invoke, shop  # noqa: F401
from support.machines import axis, write_machine

# ruff: noqa: F811


def decoded(folder, frames):
    (folder / "can.log").write_text("".join(log_line((0, "can0", True, *frame)) for frame in frames))
    return [line.split(maxsplit=2)[2] for line in invoke("decode", folder / "can.log").stdout.splitlines()]


def sdo(writing, index, sub, value):
    request, reply = ((0x23, value), (0x60, 0)) if writing else ((0x40, 0), (0x43, value))
    return [
        (can_id, struct.pack("<BHBI", command, index, sub, number))
        for can_id, (command, number) in ((0x601, request), (0x581, reply))
    ]


def test_guarding_shows_when_the_state_changes_or_the_toggle_bit_does_not(tmp_path):
    frames = [(REMOTE | 0x701, b"\0"), None]
    log = [frame or (0x701, bytes([reply])) for reply in (0x05, 0x85, 0x05, 0x05, 0xFF) for frame in frames]
    assert decoded(tmp_path, log) == [
        "node 1: guard request",
        "node 1: guard reply: operational, toggle 0",
        "node 1: guard reply: operational, toggle 0 again",
        "node 1: guard reply: pre-operational, toggle 1",
    ]
    assert (tmp_path / "can.log").read_text().startswith("(0.000000) can0 701#R1\n")


@pytest.mark.parametrize("writing", [True, False])
def test_a_further_axis_on_any_identifier_is_learnt_from_reads_or_writes(tmp_path, writing):
    objects = [(0x1840, 1, 0x40000690), (0x1A40, 0, 2), (0x1A40, 1, 0x68410010), (0x1A40, 2, 0x68610008)]
    log = [frame for entry in objects for frame in sdo(writing, *entry)]
    log += [(0x690, b"\x37\x00\x0a\xee"), (0x690, b"\x37"), (0x81, b"\x80" + bytes(7))]
    assert decoded(tmp_path, log + sdo(True, 0x7040, 0, 6))[4:] == [
        "node 1: TPDO65: statusword of axis 2 = 0x0037 (operation enabled); "
        "mode of operation in force of axis 2 = 10 (cyclic torque) (beyond its map: EE)",
        "node 1: TPDO65: 37 (its map has 3 bytes)",
        "node 1: EMCY 0x0080: a warning, and no error",
        "node 1: write 0x7040 controlword of axis 3 = 0x0006 (shut down)",
    ]


@pytest.mark.parametrize("clue", ["heartbeat", "machine file", "silent bus", "--all", None])
def test_a_stopped_node_is_read_and_stopped_again(shop, clue):
    shop.build({"a": axis(address=5), "b": axis(address=1)})
    shop.wait(1)
    wire = shop.rig.wires["can0"]
    wire.inject("tx", (0, bytes([2, 0 if clue == "silent bus" else 5])))
    wire.filter = lambda way, frame: None if frame[0] > 0x700 else frame
    if clue == "heartbeat":
        wire.inject("rx", (0x705, b"\x04"))
    if clue != "machine file":
        write_machine(shop.folder, {"b": axis(address=1)})
    result = shop("discover", *["--all"] * (clue == "--all"))
    assert ("address 5: a Leadshine" in result.stderr) == ("Node 5 was NMT-stopped" in result.stderr)
    assert ("can0_5" in result.stdout) == bool(clue)
    commands = [(data[1], data[0]) for can_id, data in shop.writes()]
    assert [command for node, command in commands if node == 5] == [0x80, 0x02] * bool(clue)
    assert any(node == 1 for node, _ in commands) == (clue == "silent bus")


def test_a_slow_node_is_found_by_reading_only(shop):
    shop.build({"a": axis()})
    shop.rig.wires["can0"].filter = lambda way, frame: Delayed(frame, 700_000_000) if way == "rx" else frame
    assert "drive: 2eld2" in shop("discover").stdout and shop.writes() == []


@pytest.mark.parametrize(
    ("controller", "commands"),
    [
        ({"state": "ERROR-ACTIVE", "restart_ms": 100}, []),
        ({"state": "BUS-OFF", "restart_ms": 0}, ['can0 type can restart"', 'restart-ms 100"']),
    ],
)
def test_check_points_out_bus_off_and_a_missing_restart_ms(tmp_path, monkeypatch, controller, commands):
    machine = assemble(read(write_machine(tmp_path, {"x": axis()})), ())
    (tmp_path / "sys/class/net/can0").mkdir(parents=True)
    (tmp_path / "sys/class/net/can0/flags").write_text("0x40081\n")
    monkeypatch.setattr(host, "controller_settings", lambda channel: controller)
    lines = list(host.advice(machine, RealtimeSettings(priority=0, lock_memory=False), tmp_path))
    assert all(line.endswith(command) for line, command in zip(lines, commands, strict=True))
