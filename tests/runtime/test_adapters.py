"""Real ports, on ptys and python-can's virtual bus."""

import os
import select
import tty

import can
import pytest

from axisloop.runtime.adapters import SerialAdapter, controller_report, open_can
from axisloop.runtime.adapters.base import Tty
from axisloop.runtime.canopen.master import CanSettings
from axisloop.runtime.modbus.settings import ModbusSettings
from axisloop.runtime.ports import BUS_STATE, FOREIGN, PortError
from axisloop.runtime.realtime import RealClock

SECOND = 10**9


@pytest.fixture
def pty():
    far, near = os.openpty()
    tty.setraw(near)
    name = os.ttyname(near)
    os.close(near)
    with open(far, "r+b", buffering=0) as file:
        yield file, name


def can_port(interface, channel, clock):
    return open_can(
        "can0", CanSettings(type="can", interface=interface, channel=channel, bitrate=500000), clock
    )


def gather(port, clock, count):
    got = port.receive()
    while len(got) < count:
        assert clock.wait(20 * SECOND) < 20 * SECOND
        got += port.receive()
    return got


@pytest.mark.pitfall(18)
def test_an_empty_terminal_is_never_read_and_a_full_one_is_read_to_its_end(monkeypatch):
    far, near = os.openpty()
    tty.setraw(near)
    ours, sent, received = Tty(near), bytes(range(256)) * 24, b""
    os.write(far, sent)
    while len(received) < len(sent):
        received += ours.read()
    os.write(far, b"!")
    while not received.endswith(b"!"):
        received += ours.read()
    with monkeypatch.context() as patch:
        patch.setattr(os, "read", None)
        assert received == sent + b"!" and ours.read() == b""
    for descriptor in (far, near):
        os.close(descriptor)


def test_slcan_skips_garbled_extended_and_remote_lines_and_carries_on(pty):
    far, name = pty
    port = can_port("slcan", name, clock := RealClock(0))
    far.write(b"\xff\xfe\rz\r\at18121\rT0000018120102\rr1810\rt-1810\rt1812AB")
    assert gather(port, clock, 5) == [(FOREIGN, b"")] * 5
    far.write(b"CD\rt7011051234\r")
    assert gather(port, clock, 2) == [(0x181, b"\xab\xcd"), (0x701, b"\x05")]
    assert port.send(0x201, b"\x0f\x00")
    sent = b""
    while not sent.endswith(b"t20120F00\r"):
        assert select.select([far], [], [], 20)[0]
        sent += far.read(100)
    port.close()


@pytest.mark.pitfall(18)
def test_any_python_can_adapter_gives_only_standard_data_frames():
    with can.Bus("adapters", "virtual", ignore_config=True) as far:
        port = can_port("virtual", "adapters", RealClock(0))
        far.send(can.Message(arbitration_id=0x181, data=b"\x01"))
        far.send(can.Message(arbitration_id=0x181, is_extended_id=False, is_remote_frame=True))
        far.send(can.Message(arbitration_id=0x181, is_extended_id=False, data=b"\x02"))
        assert port.receive() == [(FOREIGN, b""), (FOREIGN, b""), (0x181, b"\x02")]
        port.send(0x80, b"")
        assert (message := far.recv(0)).arbitration_id == 0x80 and not message.is_extended_id
        port.close()


@pytest.mark.pitfall(17)
@pytest.mark.parametrize(
    ("flags", "data", "report"),
    [
        (0x40, bytes(8), (BUS_STATE, b"bus-off")),
        (0x04, b"\x00\x20" + bytes(6), (BUS_STATE, b"error-passive")),
        (0x100, bytes(8), (BUS_STATE, b"error-active")),
        (0x88, b"\x00\x20" + bytes(6), (FOREIGN, b"")),
    ],
)
def test_error_frames_are_named_and_never_data(flags, data, report):
    assert controller_report(0x20000000 | flags, data) == report


@pytest.mark.pitfall(23)
@pytest.mark.parametrize("kind", ["serial", "slcan"])
def test_a_full_buffer_refuses_and_a_hang_up_is_named(pty, kind):
    far, name = pty
    clock = RealClock(0)
    if kind == "serial":
        port, frame = SerialAdapter("rs485", ModbusSettings(port=name, parity="even"), clock), (bytes(200),)
    else:
        port, frame = can_port("slcan", name, clock), (0x201, bytes(8))
    assert not port.receive()
    assert not all(port.send(*frame) for _ in range(100_000))
    far.close()
    with pytest.raises(PortError, match=f"{name} has gone"):
        gather(port, clock, 1)
    port.close()
