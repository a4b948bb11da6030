"""Where each homing method of the 2ELD2 twin ends."""

import pytest
from pytest import approx

from axisloop.tools.twins.motor import Mechanics
from support.can_bench import brisk_eld2

DONE, FAILED = 0x1400, 0x2400
BELOW, ON, ABOVE = -1, 2, 4.6
# The switch is on from 1 to 3, the limits are at -3 and 6, and index pulses are at n + 0.25.
SWITCH_METHODS = {
    # Method: starts, the edge that method + 16 ends on, the index pulse that it ends on
    1: ((BELOW, -3.5), -3, -2.75),
    2: ((ABOVE, 6.5), 6, 5.25),
    3: ((BELOW, ON), 1, 0.25),
    4: ((BELOW, ON), 1, 1.25),
    5: ((ABOVE, ON), 3, 3.25),
    6: ((ABOVE, ON), 3, 2.25),
    **{
        method: ((BELOW, ON, ABOVE), edge, index)
        for methods, edge, index in [
            ((7, 14), 1, 0.25),
            ((8, 13), 1, 1.25),
            ((9, 12), 3, 2.25),
            ((10, 11), 3, 3.25),
        ]
        for method in methods
    },
}
CASES = [
    *[(m, start, index) for m, (starts, _, index) in SWITCH_METHODS.items() for start in starts],
    *[(m + 16, start, edge) for m, (starts, edge, _) in SWITCH_METHODS.items() for start in starts],
    *[(33, 0, -0.75), (34, 0, 0.25), (35, 0.6, 0.6), (37, 0.6, 0.6)],
    *[(-6, -2, -4), (-5, 5, 7), (-4, -2, -4), (-3, 5, 7), (-2, -2, -3.75), (-1, 5, 6.25)],
]


def homing(method, start, setting=2, home_switch=(1, 3), **behaviour):
    mechanics = Mechanics(start=start, home_switch=home_switch, limit_switches=(-3, 6), hard_stops=(-4, 7))
    bench = brisk_eld2(mechanics, **behaviour).enable(6)
    bench.set({0x6098: method, (0x5012, 4): setting, 0x607C: 700})
    bench.control(0x1F)
    return bench


@pytest.mark.parametrize(("method", "start", "home"), CASES)
def test_each_method_ends_at_its_home_point(method, start, home):
    bench = homing(method, start)
    bench.until(DONE)
    bench.run(300)
    assert (bench.motor.position, bench.read(0x6064)) == (approx(home, abs=1e-3), 700)


@pytest.mark.parametrize(("setting", "count"), [(2, 700), (10, -700), (6, 0)])
def test_5012_04_decides_the_count_at_home(setting, count):
    assert homing(35, 0, setting).read(0x6064) == count


def test_as_it_ships_the_motor_stays_where_it_has_braked():
    bench = homing(19, BELOW, setting=5)
    bench.until(DONE)
    assert bench.read(0x6064) < -100
    assert bench.motor.position - bench.read(0x6064) / 10_000 == approx(1, abs=1e-4)


@pytest.mark.parametrize(("method", "start"), [(19, ABOVE), (21, BELOW), (34, 5.5), (15, 0), (0, 0)])
def test_a_limit_switch_in_the_way_or_an_unknown_method_is_a_homing_error(method, start):
    bench = homing(method, start)
    bench.until(FAILED)
    assert not bench.status & 0x1000 and -3.3 < bench.motor.position < 6.3


@pytest.mark.parametrize(("setting", "outcome"), [(2, FAILED), (18, DONE)])
def test_braking_right_through_the_switch_is_an_error_unless_allowed(setting, outcome):
    bench = homing(19, BELOW, setting, home_switch=(1, 1.05))
    bench.until(0x400)
    assert bench.status & 0x3400 == outcome


def test_dropping_the_start_bit_interrupts_homing():
    bench = homing(19, BELOW)
    bench.run(100)
    bench.control(0x0F)
    bench.run(1000)
    assert (bench.status & 0x3400, bench.motor.position) == (0x400, approx(-0.5, abs=0.01))


def test_homing_attained_can_stay_stale_from_the_last_time():
    bench = homing(35, BELOW, stale_status_ms=20)
    bench.until(DONE)
    bench.write(0x6098, 19)
    bench.control(0x0F, 0x1F)
    assert [(bench.wait(ms), bench.status & DONE)[1] for ms in (19, 1)] == [DONE, 0]


def test_method_35_needs_no_enabling():
    bench = brisk_eld2(initial_position=1234)
    bench.set({0x6060: 6, 0x6098: 35})
    bench.control(0x10)
    assert (bench.read(0x6064), bench.status & DONE) == (0, DONE)


def test_software_limits_clip_a_target_once_homed():
    bench = homing(35, 0, setting=4)
    bench.set({(0x607D, 1): -5000, (0x607D, 2): 5000, 0x6060: 1, 0x6040: 0x0F})
    bench.move(20_000)
    bench.run(800)
    assert (bench.motor.position, bench.status & 1 << 11) == (approx(0.5), 1 << 11)
