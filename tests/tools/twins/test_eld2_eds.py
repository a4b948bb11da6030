"""The 2ELD2 twin as the drive of Leadshine's EDS, and its safety inputs."""

import pytest
from pytest import approx

from axisloop.runtime.eds import load_eds
from axisloop.tools.twins.canopen_slave.dictionary import SIZES
from axisloop.tools.twins.canopen_slave.eds import entries_of
from support.can_bench import NODE, Refused, brisk_eld2, eld2
from support.cia402_bench import makers_file


def facts(entry):
    span = 1 << 8 * SIZES.get(entry.kind, 0)
    low = -span // 2 if entry.kind.islower() else 0
    return {
        "shape": (entry.kind, entry.access, entry.pdo, entry.content),
        "default": 0 if entry.content else entry.default,
        "range": (
            low if entry.low is None else entry.low,
            low + span - 1 if entry.high is None else entry.high,
        ),
    }


def test_its_dictionary_is_that_of_the_file():
    filed = entries_of(load_eds(makers_file("eds/leadshine-ld2-can.eds"), NODE))
    held, differences = eld2(defaults="eds").twin.store.entries, set()
    assert held.keys() == filed.keys()
    for key in filed:
        ours, theirs = facts(held[key]), facts(filed[key])
        if 0x2000_00 <= key < 0x3000_00:  # the file has one value and one range for all parameters
            assert ours["shape"] == theirs["shape"] and ours["range"][0] >= theirs["range"][0], hex(key)
        else:
            differences |= {f"{key:06X} {name}" for name in ours if ours[name] != theirs[name]}
    # Reverse is allowed, by a negative target and by bit 7 of a signed byte. The supply voltage is measured.
    assert differences - {"607E00 range"} == {"607100 range", "60FF00 range", "607900 default"}


def test_the_files_drive_refuses_6091_02_maps_eight_entries_and_ships_with_no_torque():
    bench = brisk_eld2(defaults="eds")
    with pytest.raises(Refused, match="06010002"):
        bench.write(0x6091, 1, sub=2)
    bench.map(0x1800, [0x6061_0008] * 8)
    bench.enable(3).write(0x60FF, -10_000)
    for limit, velocity in ((0x6072, 0), (0x6073, -1)):
        bench.write(limit, 3000)
        bench.run(400)
        assert bench.motor.velocity == approx(velocity, abs=0.01)


def press(bench, number, value):
    bench.twin.set_input(bench.now_ns, number, value)
    bench.run(500)
    return approx(bench.motor.velocity, abs=0.05)


def test_sto_is_an_alarm_that_takes_the_torque_at_once_and_lasts_as_long_as_its_cause():
    bench = brisk_eld2(parameters={"0x605E": 1}).enable(3)
    bench.write(0x60FF, 100_000)
    bench.run(300)
    bench.twin.set_input(bench.now_ns, 104, 1)
    assert (bench.motor.mode, bench.emergencies()) == ("off", ["00 FF 80 00 00 00 C0 01"])
    bench.run(100)
    bench.control(0, 0x80)
    assert (bench.state, press(bench, 104, 0), bench.state) == ("fault", 0, "fault")
    bench.control(0, 0x80)
    assert bench.state == "disabled"


@pytest.mark.parametrize("mode", [1, 3])
@pytest.mark.parametrize(("word", "velocity"), [(0x0F, 10), (0x10F, 0)])
def test_releasing_a_holding_e_stop_resumes_what_is_still_commanded(mode, word, velocity):
    bench = brisk_eld2(parameters={"Pr4.43": 1}).enable(mode)
    bench.write(0x60FF, 100_000)
    bench.move(10**7)
    bench.run(300)
    assert (press(bench, 3, 1), bench.state) == (0, "enabled")
    bench.control(word)
    assert press(bench, 3, 0) == velocity


@pytest.mark.parametrize(("inputs", "parameters"), [((5, 6), {}), ((101, 102), {"Pr4.04": 0x81})])
def test_both_limits_at_once_leave_no_way_open(inputs, parameters):
    bench = brisk_eld2(parameters=parameters).enable(3)
    for number, velocity in zip(inputs, (0, 10_000), strict=True):
        bench.write(0x60FF, velocity)
        assert press(bench, number, 1) == 0
    bench.write(0x60FF, -10_000)
    assert (press(bench, inputs[0], 1), bench.read(0x60FD) & 3) == (0, 3)
