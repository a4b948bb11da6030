"""The generic twin's velocity, interpolated and cyclic modes."""

import math
from itertools import pairwise

import pytest
from pytest import approx

from support.cia402_bench import COUNTS, bench_of, stream, write_eds

VL = """6042 h; 6043 h ro; 6044 h ro; 6046:1 I 30; 6046:2 I 600; 6048:1 I 1200; 6048:2 H 2
6049:1 I 1200; 6049:2 H 1; 604A:1 I 3000; 604A:2 H 1; 604C:1 i 1; 604C:2 i 1"""
TARGETS = {7: 0x60C1_0120, 8: 0x607A_0020, 9: 0x60FF_0020, 10: 0x6071_0010}


@pytest.fixture
def drive(tmp_path):
    def build(mode, more="", **behaviour):
        bench = bench_of(write_eds(tmp_path, more), **behaviour)
        if mode in TARGETS:
            bench.map(0x1400, [TARGETS[mode]])
        return bench.enable(mode)

    return build


def ramp(velocity, cycles, start=0):
    return [start + velocity * COUNTS * n / 100 for n in range(1, cycles + 1)]


@pytest.mark.parametrize(
    ("word", "velocity"), [(0x7F, 6), (0x5F, 5), (0x3F, 3), (0x17F, 3), (0x6F, 0), (0x7B, 0)]
)
def test_velocity_mode_ramps_as_its_controlword_says(drive, word, velocity):
    bench = drive(2, VL)
    bench.set({0x6042: 600, 0x6040: 0x7F})
    bench.wait(500)
    bench.control(word)
    bench.wait(100)
    assert bench.motor.velocity == approx(velocity, abs=0.1)


@pytest.mark.parametrize(
    ("target", "factor", "rpm", "limited"),
    [(-120, 1, -120, 0), (5, 1, 30, 1), (900, 1, 600, 1), (60, 3, 180, 0)],
)
def test_velocity_mode_counts_rpm_between_its_limits(drive, target, factor, rpm, limited):
    bench = drive(2, VL)
    bench.set({(0x604C, 1): factor, 0x6042: target})
    bench.wait(100)
    assert bench.motor.velocity == 0
    bench.control(0x7F)
    bench.wait(1200)
    assert (bench.motor.velocity * 60, bench.read(0x6043), bench.read(0x6044)) == approx(
        (rpm, rpm / factor, rpm / factor), rel=1e-3
    )
    assert bench.status >> 10 & 3 == 1 | limited << 1


def test_interpolation_follows_only_while_bit_4_is_set_and_halt_is_not(drive):
    bench = drive(7)
    assert (stream(bench, ramp(1, 5))[-1], bench.status & 0x1000) == (0, 0)
    bench.control(0x1F)
    assert (stream(bench, ramp(2, 30))[-1], bench.status & 0x1000) == (approx(2, rel=0.02), 0x1000)
    bench.control(0x11F)
    assert (stream(bench, ramp(2, 60)[30:])[-1], bench.status & 0x1000) == (approx(0, abs=0.01), 0)
    assert bench.motor.position == approx(0.6 + 2**2 / 200, abs=1e-3)


def test_cyclic_position_is_exact_within_its_caps_and_trips_when_it_falls_behind(drive):
    bench = drive(8, f"60C5 I {20 * COUNTS}; 6065 I {COUNTS // 4}")
    stream(bench, [COUNTS * (1 - math.cos(n * math.pi / 100)) for n in range(101)])
    assert (bench.motor.position, bench.state) == (approx(2, abs=1e-3), "enabled")
    speeds = stream(bench, ramp(5, 8, 2 * COUNTS))
    assert max(after - before for before, after in pairwise(speeds[:5])) < 0.25
    assert (bench.state, bench.read(0x603F, signed=False)) == ("fault", 0x8611)


def test_cyclic_position_catches_up_after_a_lost_target(drive):
    bench = drive(8, f"60C5 I {50 * COUNTS}")
    targets = ramp(2, 100)
    stream(bench, [*targets[:50], None, *targets[51:]])
    assert (bench.motor.position, bench.motor.velocity) == approx((2, 2), rel=0.01)


def test_a_quick_stop_from_cyclic_position_takes_its_ramp(drive):
    bench = drive(8, f"6085 I {10 * COUNTS}; 605A h 6")
    stream(bench, ramp(2, 50))
    bench.control(0x0B)
    bench.run(500)
    assert bench.motor.position == approx(1.2, abs=1e-3)


def test_cyclic_velocity_and_torque_have_no_ramp_of_their_own(drive):
    assert stream(drive(9, "6083 I 1; 60B1 i 4096"), [COUNTS] * 5)[-1] == approx(2, rel=0.03)
    bench = drive(10, "6087 I 1; 6080 I 300; 60B2 h 20")
    stream(bench, [100], size=2)
    assert bench.motor.torque == 12
    assert stream(bench, [100] * 20, size=2)[-1] == approx(5, rel=0.01)


@pytest.mark.parametrize(("ignores", "velocity"), [(True, 1), (False, 0)])
@pytest.mark.parametrize("mode", [8, 9, 10])
def test_some_drives_ignore_halt_in_a_cyclic_mode(drive, mode, ignores, velocity):
    bench = drive(mode, "6080 I 60", cyclic_ignores_halt=ignores)
    targets, size = {8: (ramp(1, 40), 4), 9: ([COUNTS] * 40, 4), 10: ([100] * 40, 2)}[mode]
    stream(bench, targets[:20], size)
    bench.control(0x10F)
    assert stream(bench, targets[20:], size)[-1] == approx(velocity, abs=0.03)


@pytest.mark.parametrize("mode", TARGETS)
def test_a_drive_that_needs_its_rpdo_forgives_one_lost_frame_but_not_two(drive, mode):
    bench, size = drive(mode, cyclic_needs_rpdo=True), 2 if mode == 10 else 4
    stream(bench, [0, 0, None, 0, None, 0, 0], size)
    assert bench.state == "enabled"
    stream(bench, [None, None, 0], size)
    assert (bench.state, bench.emergencies()) == ("fault", ["50 82 11 00 00 00 00 00"])


def test_it_needs_no_rpdo_in_a_profile_mode_or_while_disabled(drive):
    bench = drive(8, cyclic_needs_rpdo=True)
    bench.control(0x07)
    bench.run(100)
    bench.enable(1).run(100)
    assert bench.state == "enabled"


@pytest.mark.parametrize(
    ("objects", "state"), [("1006 I 10000", "enabled"), ("1006 I 4000", "fault"), ("1006", "enabled")]
)
def test_some_drives_want_1006_equal_to_60c2(drive, objects, state):
    bench = drive(8, objects, period_must_match=True)
    stream(bench, [0, 0])
    assert bench.state == state


def test_without_60c2_the_period_is_that_of_the_sync(drive):
    assert stream(drive(8, "60C2:1; 60C2:2"), ramp(2, 30))[-1] == approx(2, rel=0.02)
