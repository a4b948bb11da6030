from pathlib import Path

import pytest
from pydantic import ValidationError

from axisloop.tools.twins.clock import PacedClock, VirtualClock
from axisloop.tools.twins.rig import Rig
from axisloop.tools.twins.rtu_slave import intact, seal
from axisloop.tools.twins.settings import SimulationError, SimulationSettings
from support.stub_twins import MACHINE, MS, SYNC, stub_rig


def spin(rig, node, speed):
    rig.ports["can0"].send(0x200 + node, bytes([speed]))


def test_mechanics_are_given_and_read_in_the_users_unit_and_direction():
    keys = {"start": 30, "limit_switches": [-8, 40], "hard_stops": [-10, 50], "index_offset": 1, "load": 5}
    rig = stub_rig(axes={"x": keys, "y": keys})
    assert (rig.true_position("x"), rig.true_position("y")) == (30, 30)
    y = rig.motors["y"].mechanics
    assert (y.start, y.limit_switches, y.index_offset, y.load) == (-3, (-4, 0.8), -0.1, -5)
    spin(rig, 1, 2)
    spin(rig, 2, 2)
    rig.advance(500 * MS)
    assert (rig.true_velocity("x"), rig.true_velocity("y")) == pytest.approx((20, -20), abs=1e-3)
    VirtualClock(rig).stall(5000 * MS + 1234)
    assert (rig.true_position("x"), rig.true_position("y")) == (50, -10)


def test_true_position_is_up_to_date_between_sub_steps():
    rig = stub_rig()
    clock = VirtualClock(rig)
    spin(rig, 1, 10)
    clock.stall(1000 * MS)
    before = rig.true_position("x")
    clock.stall(MS // 4)
    assert rig.true_position("x") - before == pytest.approx(0.025)


def test_watching_an_axis_does_not_change_the_run():
    def end(watch):
        rig = stub_rig()
        clock = VirtualClock(rig)
        for cycle in range(50):
            spin(rig, 1, cycle % 7)
            clock.stall(1_700_001)
            watch(rig)
        return rig.true_position("x")

    assert end(lambda rig: rig.true_position("x")) == end(lambda rig: None) > 0


def test_a_push_moves_a_reversed_axis_the_users_way():
    rig = stub_rig()
    rig.push("y", 3)
    rig.advance(100 * MS)
    assert rig.true_position("y") == pytest.approx(3)


def test_the_script_runs_at_its_times():
    rig = stub_rig(
        faults=[
            {"at": "10 ms", "axis": "x", "fault": "alarm", "code": 7, "for": "5 ms"},
            {"at": "20 ms", "device": "panel", "fault": "reboot"},
        ],
        inputs=[{"at": "30 ms", "device": "panel", "input": 2, "value": True}],
    )
    rig.advance(29 * MS)
    assert rig.twins["x"].calls == [(10 * MS, "alarm", True, 7), (15 * MS, "alarm", False, 7)]
    assert rig.twins["panel"].calls == [(20 * MS, "reboot")]
    assert rig.output("panel", 2) == 0
    rig.advance(30 * MS)
    assert rig.output("panel", 2) == 1


@pytest.mark.parametrize("fault", ["silent", "reboot"])
def test_a_silent_or_unpowered_twin_neither_hears_nor_sends_until_it_is_back(fault):
    rig = stub_rig()
    can, line = rig.ports["can0"], rig.ports["line"]
    rig.inject(fault, axis="x", duration="10 ms")
    rig.inject(fault, axis="table", duration="10 ms")
    heard = []
    for end_ns in (10 * MS, 20 * MS):
        can.send(SYNC, b"")
        line.send(seal(bytes.fromhex("010600010002")))
        rig.advance(end_ns)
        heard.append(([can_id for can_id, _ in can.receive()], len(line.receive())))
    assert heard == [([0x182], 0), ([0x181, 0x182], 8)]
    assert len(rig.twins["x"].heard) == len(rig.twins["table"].heard) == 1


def test_a_jam_holds_the_axis_from_its_own_time_until_it_is_ended():
    rig = stub_rig()
    clock = VirtualClock(rig)
    spin(rig, 1, 10)
    clock.stall(1000 * MS)
    free = rig.inject("jam", axis="x")
    clock.stall(1000 * MS)
    assert rig.true_position("x") == pytest.approx(95, abs=0.1)
    free()
    free()
    clock.stall(1000 * MS)
    assert rig.true_velocity("x") == pytest.approx(100)


def test_a_twin_learns_how_it_was_installed():
    machine = {**MACHINE, "axes": {"x": {**MACHINE["axes"]["y"], "eds": "drive.eds", "counts_per_rev": 4096}}}
    installed = stub_rig(machine, axes={"x": {"parameters": {"Pr1.00": 320}}}).twins["x"].installation
    assert (installed.address, installed.counts_per_rev, installed.units_per_rev) == (2, 4096, 10)
    assert (installed.axis["eds"], installed.parameters) == (Path("/machines/drive.eds"), {"Pr1.00": 320})


def fault(**keys):
    return {"faults": [{"at": 1, **keys}]}


@pytest.mark.parametrize(
    ("section", "path", "words"),
    [
        ({"axes": {"tabel": {}}}, ("axes", "tabel"), 'Did you mean "table"'),
        ({"devices": {"x": {}}}, ("devices", "x"), "no device"),
        ({"buses": {"can1": {}}}, ("buses", "can1"), "can0"),
        ({"buses": {"can0": {"echo": "whole"}}}, ("buses", "can0", "echo"), "does not apply"),
        ({"buses": {"line": {"pdo_loss": 0.1}}}, ("buses", "line", "pdo_loss"), "does not apply"),
        ({"axes": {"x": {"behaviour": {"odd": 1}}}}, ("axes", "x", "behaviour", "odd"), "no behaviour"),
        (fault(axis="z", fault="jam"), ("faults", 0, "axis"), 'no axis "z"'),
        (fault(bus="line", fault="bus_off"), ("faults", 0, "fault"), "only on CAN"),
        (fault(axis="x", fault="alarm", code=999), ("faults", 0, "code"), "999"),
        ({"inputs": [{"at": 1, "axis": "x", "input": 5, "value": 1}]}, ("inputs", 0, "input"), "only 4"),
    ],
)
def test_a_section_that_does_not_fit_the_machine_is_refused_with_its_place(section, path, words):
    with pytest.raises(SimulationError, match=words) as refusal:
        stub_rig(**section)
    assert refusal.value.path == path


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"axes": {"x": {"home_switch": [3, 1]}}}, "low below high"),
        ({"axes": {"x": {"hard_stops": [1, 3]}}}, "between the hard_stops"),
        ({"axes": {"x": {"load": 400}}}, "can hold"),
        (fault(axis="x", fault="jamm"), 'Did you mean "jam"'),
        (fault(device="panel", fault="jam"), "no fault"),
        (fault(fault="jam"), "exactly one"),
        (fault(axis="x", bus="can0", fault="silent"), "exactly one"),
        (fault(axis="x", fault="jam", code=1), "only with"),
        ({"inputs": [{"at": 1, "input": 1, "value": 1}]}, "exactly one"),
    ],
)
def test_a_section_that_makes_no_sense_is_refused(section, words):
    with pytest.raises(ValidationError, match=words):
        SimulationSettings.model_validate(section)


def test_a_wrong_injected_fault_is_refused():
    with pytest.raises(SimulationError, match='Did you mean "jam"'):
        stub_rig().inject("jamm", axis="x")


class SteppedClock:
    """Stands for a real clock: it can move on while nobody waits, and be interrupted."""

    time_ns, interrupt_ns = 0, 1 << 62

    def now(self):
        return self.time_ns

    def wait(self, until_ns, precise=False):
        self.time_ns = max(self.time_ns, min(until_ns, self.interrupt_ns))
        return self.time_ns


def test_paced_ports_see_the_present_time():
    rig, real = stub_rig(), SteppedClock()
    clock, port = PacedClock(rig, real), rig.ports["can0"]
    real.time_ns = MS
    port.send(SYNC, b"")
    real.time_ns += 200_000
    assert len(port.receive()) == 1
    assert clock.wait(5 * MS) == MS + 325_000
    assert len(port.receive()) == 1
    assert clock.wait(5 * MS) == 5 * MS
    real.interrupt_ns = 6 * MS
    assert clock.wait(9 * MS) == 6 * MS


def real_rig(drive, bus, **axis):
    machine = {"buses": {"bus": bus}, "axes": {"x": {"drive": drive, "bus": "bus", "address": 3, **axis}}}
    return Rig(machine, SimulationSettings(), Path())


def test_a_2eld2_boots_and_answers_on_the_wire():
    rig = real_rig("2eld2", {"type": "can", "bitrate": 500_000}, counts_per_rev=10000)
    port = rig.ports["bus"]
    rig.advance(1000 * MS)
    port.receive()
    rig.inject("reboot", axis="x")
    rig.advance(2000 * MS)
    assert (0x703, b"\0") in port.receive()
    port.send(0x603, bytes.fromhex("4018100100000000"))
    rig.advance(2010 * MS)
    assert (0x583, bytes.fromhex("4318100131030000")) in port.receive()


@pytest.mark.parametrize("drive", ["csd5", "fda6000", "fda6000c", "fda7000c"])
def test_each_serial_family_answers_on_the_wire(drive):
    rig = real_rig(drive, {"type": "modbus", "baud": 57600, "parity": "none"}, counts_per_rev=131072)
    rig.advance(3000 * MS)
    rig.ports["bus"].send(seal(bytes.fromhex("030300640001")))
    rig.advance(3100 * MS)
    reply = rig.ports["bus"].receive()
    assert intact(reply)
    assert (reply[0], reply[1] & 0x7F) == (3, 3)
