"""The CiA 401 I/O twin."""

import pytest

from axisloop.tools.twins.cia401 import Cia401
from axisloop.tools.twins.device import Installation
from support.can_bench import NODE, Bench


@pytest.fixture
def bench():
    bench = Bench(Cia401(Installation(NODE)))
    bench.nmt(0x01)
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


def test_a_point_that_it_lacks_is_named(bench):
    with pytest.raises(ValueError, match="not 17"):
        bench.twin.output(17)
