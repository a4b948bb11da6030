"""Remote frames, refusals and reopening on the real CAN ports."""

import os
import threading
from contextlib import closing

import can
import pytest

from axisloop.runtime.adapters import open_can, socketcan
from axisloop.runtime.canopen.master import CanSettings
from axisloop.runtime.ports import BUS_STATE, FOREIGN, REFUSED, REMOTE, PortError
from axisloop.runtime.realtime import RealClock
from axisloop.tools.host.guardian.fence import Fence, TakenOver
from axisloop.tools.twins.endpoints import Pty, SlcanEndpoint, SocketCanEndpoint
from support.processes import wait_until
from support.stub_twins import MS, SYNC, stub_rig

GUARD = REMOTE | 0x701, b"\0"
HEARTBEAT = 0x701, b"\x05"


def port_on(interface, channel, write=os.write):
    settings = CanSettings(type="can", interface=interface, channel=channel, bitrate=500000)
    return closing(open_can("can0", settings, RealClock(0), write))


def collect(take, last):
    got = take()
    wait_until(lambda: got.extend(take()) or last in got)
    return got


def written(pty, last):
    return bytes(collect(lambda: bytearray(pty.read()), last))


@pytest.fixture
def pty():
    with closing(Pty()) as pty:
        yield pty


def test_slcan_opens_once_sends_remote_frames_and_reopens_on_the_same_device(pty):
    with port_on("slcan", pty.path) as port:
        assert port.send(*GUARD)
        assert written(pty, b"r7011\r") == b"C\rN\rS6\rO\rr7011\r"
        port.reopen()
        assert written(pty, b"O\r") == b"\rC\rN\rS6\rO\r"


@pytest.mark.parametrize(
    "answers",
    [b"", b"\rNA1\r\r\r", b"\aNA1\r\r\r", b"\a\a\r\r", b"\r\aNA1\r\r\r"],
    ids=["answers nothing", "was open", "was closed", "has no serial number", "answers an earlier client"],
)
def test_a_harmless_bel_is_no_refusal_but_one_for_a_frame_is(pty, answers):
    with port_on("slcan", pty.path) as port:
        pty.write(answers + b"t701105\rz\r\r\a")
        assert collect(port.receive, REFUSED) == [HEARTBEAT, REFUSED]


@pytest.mark.parametrize(
    ("answers", "text"),
    [
        (b"\aNA1\r\a\a", 'the bit rate 500000 .slcan command "S6"'),
        (b"\a\a\a\a", "the bit rate"),
        (b"t701105\r\rNA1\r\r\a", 'to open its channel .slcan command "O"'),
    ],
)
def test_a_refused_bit_rate_or_opening_is_named(pty, answers, text):
    with port_on("slcan", pty.path) as port, pytest.raises(PortError, match=f"{pty.path} refused {text}"):
        pty.write(answers)
        collect(port.receive, None)


def test_bels_for_earlier_frames_do_not_spoil_a_reopening(pty):
    with port_on("slcan", pty.path) as port:
        port.reopen()
        pty.write(b"\a" * 9 + b"\r\rNA1\r\r\rt701105\r")
        assert collect(port.receive, HEARTBEAT) == [HEARTBEAT]


class Served:
    """An endpoint in virtual time."""

    def __init__(self, rig, endpoint):
        self.rig, self.endpoint = rig, endpoint

    def step(self):
        for frame in self.endpoint.read(0):
            self.endpoint.feed(frame)
        self.rig.advance(self.rig.now_ns + MS)
        self.endpoint.flush()
        return []

    def pass_on(self, port, frame):
        """Returns once node 1 has heard it."""
        heard = self.rig.twins["x"].heard
        heard.clear()
        assert port.send(*frame)
        wait_until(lambda: self.step() or frame in [entry[1:] for entry in heard])


def guarded_rig(**simulation):
    rig = stub_rig(**simulation)
    rig.twins["x"].identifiers |= {GUARD[0]}
    rig.advance(MS)
    return rig


def test_a_served_adapter_leaves_bus_off_when_opened_and_the_guardian_can_still_take_it(pty):
    rig = guarded_rig(buses={"can0": {"bus_off_recovery": "reopen"}})
    served, wire = Served(rig, SlcanEndpoint(rig.wires["can0"], pty)), rig.wires["can0"]
    with closing(Fence.create()) as fence, port_on("slcan", pty.path, fence.write) as runtime:
        served.pass_on(runtime, GUARD)
        rig.inject("bus_off", bus="can0")()
        wire.log = []
        served.step(), served.endpoint.feed((SYNC, b"")), served.step()
        assert wire.log == []
        runtime.reopen()
        served.pass_on(runtime, GUARD)
        fence.revoke()
        with port_on("slcan", pty.path) as guardian:
            served.pass_on(guardian, GUARD)
            fence.scanning = True
            with pytest.raises(TakenOver):
                runtime.reopen()
            fence.scanning = False
            served.pass_on(guardian, (SYNC, b""))
            assert REFUSED not in collect(lambda: served.step() + guardian.receive(), (0x182, bytes(8)))


def test_a_served_adapter_answers_bel_to_what_its_state_forbids(pty):
    rig = stub_rig()
    served, answers = Served(rig, SlcanEndpoint(rig.wires["can0"], pty)), bytearray()
    with open(os.open(pty.path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK), "r+b", buffering=0) as client:
        client.write(b"O\rS6\rC\rC\rt0800\rSx\rS6\rO\rV\r")
        wait_until(lambda: answers.extend(served.step() or client.read(99) or b"") or b"V0100\r" in answers)
    assert answers == b"\a\a\r\a\a\a\r\rV0100\r" and not rig.twins["x"].heard


def test_a_remote_frame_has_no_data_bits_and_gives_way_to_the_data_frame():
    rig = guarded_rig()
    wire, start = rig.wires["can0"], rig.now_ns
    wire.log = []
    wire.send(SYNC, b""), wire.send(REMOTE | 0x181, bytes(8)), wire.send(*GUARD)
    rig.advance(3 * MS)
    assert [((time - start) // 1000, frame[0]) for time, _, frame in wire.log[1:4]] == [
        (190, 0x181),
        (245, REMOTE | 0x181),
        (380, 0x182),
    ]
    assert rig.twins["x"].heard[-1][1:] == GUARD and len(rig.twins["y"].heard) == 1


def test_a_slow_library_is_reopened_without_waiting_and_sends_nothing_stale(monkeypatch):
    with can.Bus("slow", "virtual", ignore_config=True) as far, port_on("virtual", "slow") as port:
        go, real = threading.Event(), can.Bus
        monkeypatch.setattr(can, "Bus", lambda *given, **more: go.wait(20) and real(*given, **more))
        port.reopen(), port.reopen()
        port.send(0x201, b"stale")
        assert port.receive() == []
        go.set()
        message = wait_until(lambda: port.send(*GUARD) and far.recv(0))
        assert (message.arbitration_id, message.is_remote_frame, message.dlc) == (0x701, True, 1)
        monkeypatch.setattr(can, "Bus", None)
        port.reopen()
        with pytest.raises(PortError, match="cannot open virtual"):
            wait_until(port.receive)


@pytest.mark.socketcan
def test_socketcan_carries_remote_frames_and_takes_bus_off_from_the_carrier(tmp_path, monkeypatch):
    rig = guarded_rig()
    with (
        closing(SocketCanEndpoint(rig.wires["can0"], "vcan0")) as endpoint,
        port_on("socketcan", "vcan0") as port,
        port_on("socketcan", "vcan0") as other,
    ):
        Served(rig, endpoint).pass_on(port, GUARD)
        port.reopen()
        assert (port.receive(), other.receive()) == ([], [(FOREIGN, b"")])
    monkeypatch.setattr(socketcan, "INTERFACES", tmp_path)
    (carrier := tmp_path / "vcan0/carrier").parent.mkdir()
    carrier.write_text("0\n")
    with port_on("socketcan", "vcan0") as port:
        assert port.receive() == [(BUS_STATE, b"bus-off")]
        carrier.write_text("1\n")
        port.reopen()
        assert port.receive() == [(BUS_STATE, b"error-active")]
