"""The CiA 401 I/O twin."""

import pytest

from axisloop.tools.twins.cia401 import Cia401
from axisloop.tools.twins.device import Installation
from support.can_bench import NODE, Bench, Refused


@pytest.fixture
def bench():
    bench = Bench(Cia401(Installation(NODE)))
    bench.nmt(0x01)
    bench.heard.clear()
    return bench


def outputs(bench):
    return [bench.twin.output(number) for number in (1, 2, 3, 16, 101, 104)]


def test_a_digital_change_is_sent_at_once_and_an_analog_one_only_if_6423_allows(bench):
    bench.twin.set_input(0, 10, 1)
    bench.twin.set_input(0, 102, -2)
    assert bench.wait(0) == [(0x180 + NODE, b"\x00\x02")]
    bench.write(0x6423, 1)
    assert bench.heard[-1] == (0x280 + NODE, bytes.fromhex("0000 FEFF 0000 0000"))


def test_outputs_take_their_error_values_when_the_heartbeat_is_lost(bench):
    bench.set({(0x1016, 1): 0x7F_0064, (0x6206, 1): 0xFD, (0x6207, 1): 4, (0x6443, 4): 0, (0x6444, 1): -5})
    bench.send(0x77F, "05")
    bench.send(0x200 + NODE, "03 80")
    bench.send(0x300 + NODE, "E803 0000 0000 0700")
    bench.wait(99)
    assert outputs(bench) == [1, 1, 0, 1, 1000, 7]
    bench.wait(1)
    bench.send(0x200 + NODE, "03 80")
    assert (outputs(bench), bench.emergencies()) == ([0, 1, 1, 0, -5, 7], ["30 81 11 00 00 00 00 00"])


def test_a_reboot_clears_the_outputs_and_keeps_the_inputs(bench):
    bench.send(0x200 + NODE, "FF FF")
    bench.twin.set_input(0, 101, 1e6)
    bench.twin.reboot(0)
    bench.wait(120)
    assert (outputs(bench), bench.read(0x6401, 1)) == ([0] * 6, 0x7FFF)


def test_started_with_6423_at_0_it_warns_and_sends_no_analog_inputs():
    bench = Bench(Cia401(Installation(NODE)))
    assert bench.nmt(0x01) == [(0x80 + NODE, bytes.fromhex("8000 00 0000000000")), (0x180 + NODE, bytes(2))]
    assert (bench.read(0x1001), bench.read(0x1003)) == (0, 0)
    bench.nmt(0x80)
    bench.write(0x6423, 1)
    assert bench.nmt(0x01) == [(0x180 + NODE, bytes(2)), (0x280 + NODE, bytes(8))]


def test_polarity_inverts_points_and_6005_stops_digital_events(bench):
    bench.set({0x6005: 0, (0x6002, 1): 0x03, (0x6202, 2): 0x80})
    bench.twin.set_input(0, 1, 1)
    assert (bench.wait(0), bench.read(0x6000, 1), bench.twin.output(16)) == ([], 0x02, 1)


@pytest.mark.parametrize(
    ("monitoring", "has"), [("heartbeat", [0x1016]), ("guarding", [0x100C, 0x100D]), ("none", [])]
)
def test_it_has_only_the_objects_of_its_kind_of_monitoring(monitoring, has):
    bench = Bench(Cia401(Installation(NODE, behaviour={"monitoring": monitoring})))
    for index in (0x100C, 0x100D, 0x1016):
        if index in has:
            bench.read(index)
        else:
            with pytest.raises(Refused, match="06020000"):
                bench.read(index)


def test_outputs_take_their_error_values_when_guarding_ends():
    bench = Bench(Cia401(Installation(NODE, behaviour={"monitoring": "guarding"})))
    bench.set({0x100C: 50, 0x100D: 2})
    bench.nmt(0x01)
    bench.send(0x200 + NODE, "01 00")
    bench.guard()
    bench.wait(99)
    assert bench.twin.output(1) == 1
    bench.wait(1)
    assert (bench.twin.output(1), bench.guard()) == (0, [0xFF])


def test_a_point_that_it_lacks_is_named(bench):
    with pytest.raises(ValueError, match="not 17"):
        bench.twin.output(17)
