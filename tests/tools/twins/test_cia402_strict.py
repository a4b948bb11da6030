"""The generic twin's units, caps, reactions and inputs."""

import struct

import pytest
from pytest import approx

from axisloop.tools.twins.motor import Mechanics
from support.can_bench import Refused
from support.cia402_bench import COUNTS, bench_of, makers_file, stream, write_eds

RPM = "60A9 I 0x00B44700"


@pytest.fixture
def drive(tmp_path):
    return lambda more="", *args, **kwargs: bench_of(write_eds(tmp_path, more), *args, **kwargs)


def press(bench, number, value=1):
    bench.twin.set_input(bench.now_ns, number, value)


def turning(bench, velocity=COUNTS):
    bench.enable(3).write(0x60FF, velocity)
    bench.run(200)
    return bench


@pytest.mark.parametrize(
    ("objects", "keys", "behaviour", "units"),
    [
        ("", {}, {}, (COUNTS, COUNTS, COUNTS)),
        (RPM, {}, {}, (COUNTS, 60, 60)),
        (f"60A8 I 0xB50000; {RPM}; 60AA I 0xB45700", {"velocity_per_rev": 360}, {}, (COUNTS, 60, 1)),
        ("60A9 I 0xFDB44700; 60AA I 0xC00300", {}, {}, (COUNTS, 60_000, 60)),
        ("60A8 I 0xFF410000", {}, {}, (3600, 3600, 3600)),
        (f"60A8 I 0xFF410000; {RPM}; 6091:1 I 5; 6091:2 I 1", {}, {}, (720, 12, 12)),
        ("60A8 I 0xFD100000; 60A9 I 0xB50300; 608F:1 I 2000; 608F:2 I 1", {}, {}, (6283.2, 2000, 2000)),
        ("60A8 I 0xFA010000; 60A9 I 0xFD010300; 6092:1 I 5000; 6092:2 I 1", {}, {}, (5000, 5, 5)),
        ("608A B 0xAC; 608B b -1; 608C B 0xA4; 608D b 0; 608E B 0xA3", {}, {}, (COUNTS, 600, 1)),
        ("60A9 I", {"velocity_per_rev": 600, "acceleration_per_rev": 628.3}, {}, (COUNTS, 600, 628.3)),
        ("", {"velocity_per_rev": COUNTS * 10}, {}, (COUNTS, COUNTS * 10, COUNTS)),
        ("", {"velocity_per_rev": 279_620, "acceleration_per_rev": 279_620}, {}, (COUNTS, COUNTS, COUNTS)),
        (RPM, {}, {"velocity_per_rev": 77, "acceleration_per_rev": 33}, (COUNTS, 77, 33)),
    ],
)
def test_it_counts_in_the_units_that_are_stated(drive, objects, keys, behaviour, units):
    position, velocity, acceleration = units
    bench = drive(objects, keys=keys, **behaviour).enable(1)
    bench.set({0x6081: round(2 * velocity), 0x6083: round(10 * acceleration)})
    bench.move(10**7)
    bench.run(100)
    assert bench.motor.velocity == approx(1, rel=0.02)
    bench.run(400)
    assert (bench.motor.velocity, bench.read(0x606C)) == approx((2, 2 * velocity), rel=0.002)
    assert bench.read(0x6064) == approx(bench.motor.position * position, abs=1)
    bench.set({0x60FF: round(3 * velocity), 0x6060: 3})
    bench.run(400)
    assert (bench.motor.velocity, bench.read(0x606C)) == approx((3, 3 * velocity), rel=0.002)


def command(bench, mode, ms):
    """Ask for far more than 10 rev/s, in any mode."""
    if mode == 1:
        bench.move(10**6)
    elif mode == 6:
        bench.set({0x6098: 19, 0x6040: 0x1F})
    bench.set({0x6042: 3000, 0x60FF: 3000, 0x6071: 500, 0x607A: 10**6, (0x60C1, 1): 10**6})
    if mode in (2, 7):
        bench.control(0x7F)
    bench.run(ms)
    return bench.motor.velocity


@pytest.mark.parametrize("mode", [1, 2, 3, 4, 6, 7, 8, 9, 10])
@pytest.mark.parametrize(
    ("cap", "ms", "velocity"),
    [
        ("607F I 120", 300, 2),
        ("6080 I 180", 300, 3),
        ("60C5 I 600", 300, 3),
        ("6072 H 39", 300, 3),  # what friction leaves of 3.9 % gives 10 rev/s²
        ("6072 H 900; 6073 H 39", 300, 3),
    ],
)
def test_caps_act_in_every_mode(drive, mode, cap, ms, velocity):
    bench = drive(f"{RPM}; 6042 h; 6065 I 0xFFFFFFFF; 6099:1 I 3000; {cap}").enable(mode)
    assert command(bench, mode, ms) == approx(velocity, rel=0.05)


@pytest.mark.parametrize(("caps", "left"), [("60C5 I 1200", 8), ("60C5 I 1200; 60C6 I 3000", 5)])
def test_a_quick_stop_is_capped(drive, caps, left):
    bench = turning(drive(f"{RPM}; {caps}"), 600)
    bench.run(500)
    bench.control(0x0B)
    bench.run(100)
    assert bench.motor.velocity == approx(left, rel=0.02)


def test_a_limit_aborts_an_sdo_and_clamps_an_rpdo_and_a_lower_limit_of_zero_allows_reverse(drive):
    bench = drive("60FF i 0 0..8192")
    bench.map(0x1400, [0x60FF_0020])
    with pytest.raises(Refused, match="06090031"):
        bench.enable(3).write(0x60FF, 8193)
    assert stream(bench, [50_000] * 20)[-1] == approx(2, rel=0.01)
    assert stream(bench, [-COUNTS] * 20)[-1] == approx(-1, rel=0.01)


def test_a_rate_that_the_file_declares_as_signed_counts_by_its_amount(drive):
    bench = turning(drive(f"6083 i {-2 * COUNTS}"))
    assert bench.motor.velocity == approx(0.4, rel=0.02)


def test_what_the_file_leaves_open_is_usable_and_what_it_gives_is_kept(drive):
    bench = drive(f"{RPM}; 60C2:2 b ro; 6007 h; 605A h 0; 6072 H 0 0..2000; 6073 H 77; 6085 I 0")
    found = [bench.read(0x60C2, 2), *map(bench.read, (0x6007, 0x605A, 0x6072, 0x6073, 0x6085))]
    assert found == [-3, 1, 0, 2000, 77, 60_000]


def test_only_the_listed_homing_methods_are_taken(drive):
    bench = drive("607C i 55; 60E3:1 b ro 37; 60E3:2 b ro 17").enable(6)
    with pytest.raises(Refused, match="06090030"):
        bench.write(0x6098, 35)
    bench.set({0x6098: 37, 0x6040: 0x1F})
    assert (bench.status & 0x3400, bench.read(0x6064)) == (0x1400, 55)


def lose_heartbeat(bench):
    bench.write(0x1016, 0x7F_0032, sub=1)
    bench.send(0x77F, "05")


def lose_guarding(bench):
    bench.set({0x100C: 25, 0x100D: 2})
    bench.guard()


@pytest.mark.parametrize("lose", [lose_heartbeat, lose_guarding, lambda bench: bench.nmt(0x80)])
@pytest.mark.parametrize(
    ("option", "state", "velocity"),
    [(0, "enabled", 1), (1, "fault", 0), (2, "disabled", 0), (3, "quick stop", 0)],
)
def test_a_lost_connection_does_what_6007_says(drive, lose, option, state, velocity):
    bench = turning(drive(f"6007 h {option}; 605A h 6"))
    lose(bench)
    bench.wait(300)
    assert (bench.state, bench.motor.velocity) == (state, approx(velocity, abs=0.01))


def test_only_the_first_enable_after_power_up_is_slow_and_a_master_that_gives_up_starts_over(drive):
    bench = drive(first_enable_ms=2200).enable(1)
    bench.wait(2000)
    bench.control(0x07, 0x0F)
    bench.wait(2190)
    assert (bench.state, bench.motor.mode) == ("on", "off")
    bench.wait(20)
    assert bench.state == "enabled"
    bench.control(0x06, 0x0F)
    assert bench.state == "enabled"
    bench.twin.reboot(bench.now_ns)
    bench.wait(200)
    assert bench.enable(1).state == "on"


@pytest.mark.parametrize(
    ("words", "needs", "drop"),
    [
        ((0x07, 0x06, 0), True, 0),
        ((0x02, 0), True, 0),
        ((0x06,), True, 0.4),
        ((0, 0x06), True, 0.4),
        ((0,), False, 0),
    ],
)
def test_a_load_drops_unless_the_brake_is_closed_by_disable_operation(drive, words, needs, drop):
    bench = drive("", Mechanics(load=-10), brake_needs_disable_operation=needs).enable(1)
    bench.run(100)
    bench.control(*words)
    bench.wait(500)
    assert (-bench.motor.position, bench.motor.velocity) == (approx(drop, abs=0.02), 0)


@pytest.mark.parametrize("mode", [1, 3, 4, 9])
@pytest.mark.parametrize(("halt", "velocity"), [(0, 2), (0x100, 0)])
def test_a_limit_stops_it_and_its_release_restarts_it_unless_it_is_halted(drive, mode, halt, velocity):
    bench = drive("6042 h; 6080 I 120; " + RPM, cyclic_ignores_halt=False).enable(mode)
    command(bench, mode, 100)
    press(bench, 102)
    bench.run(200)
    assert (bench.motor.velocity, bench.read(0x60FD), bench.status & 0x800) == (approx(0, abs=0.01), 2, 0x800)
    bench.control(0x0F | halt)
    press(bench, 102, 0)
    bench.run(200)
    assert bench.motor.velocity == approx(velocity, abs=0.02)


@pytest.mark.parametrize("polarity", [0, 0xC0])
def test_one_limit_leaves_the_way_back_open_and_both_leave_none(drive, polarity):
    bench = drive(f"607E B {polarity}")
    press(bench, 101)
    assert (turning(bench).read(0x606C), bench.read(0x60FD)) == (approx(COUNTS, rel=0.01), 1)
    press(bench, 102)
    for velocity in (COUNTS, -COUNTS):
        assert (turning(bench, velocity).read(0x606C), bench.read(0x60FD)) == (approx(0, abs=20), 3)


def test_sto_takes_the_torque_with_no_fault_and_forbids_enabling(drive):
    bench = turning(drive())
    press(bench, 104)
    assert (bench.motor.mode, bench.enable(3).state, bench.read(0x60FD)) == ("off", "disabled", 8)
    press(bench, 104, 0)
    assert (bench.state, bench.emergencies(), bench.enable(3).state) == ("disabled", [], "enabled")
    with pytest.raises(ValueError, match="101 to 104, not 105"):
        press(bench, 105)


@pytest.mark.parametrize(
    ("name", "modes", "counts", "speed_unit"),
    [
        ("eds/elmo-gold.dcf", [1, 3, 4, 6, 7, 8, 9, 10], COUNTS, COUNTS),
        ("eds/leadshine-ld2-can.eds", [1, 3, 4, 6], COUNTS, COUNTS),
        ("eds/maxon-epos2.eds", [1, 3, 6], COUNTS, 60),
        ("eds/technosoft-ipos.eds", [1, 3, 6, 7], COUNTS, COUNTS),
        ("eds/trinamic-tmcm-1270.eds", [1, 3, 6, 8], COUNTS, COUNTS),
        ("eds-more/copley.eds", [1, 3, 4, 6, 7, 8, 9, 10], COUNTS, COUNTS),
        ("eds-more/elmo-simpliq.dcf", [1, 3, 4, 6, 7], COUNTS, COUNTS),
        ("eds-more/maxon-epos4.dcf", [1, 3, 6, 8, 9, 10], COUNTS, 60),
        ("eds-more/nanotec-c5e.eds", [1, 2, 3, 4, 6, 7, 8, 9, 10], 3600, 60),
        ("eds-more/nanotec-cl3.eds", [1, 2, 3, 4, 6, 8], COUNTS, COUNTS),
        ("eds-more/roboteq.eds", [1, 2, 3, 4, 8, 9, 10], COUNTS, COUNTS),
        ("eds-more/schunk.dcf", [1, 2, 7], COUNTS, COUNTS),
        ("eds-more/trinamic-6212.eds", [1, 3, 6, 8, 9], COUNTS, COUNTS),
    ],
)
def test_each_makers_file_gives_a_drive_with_its_modes_and_units(name, modes, counts, speed_unit):
    bench, taken = bench_of(makers_file(name)), []
    for mode in range(1, 11):
        try:
            bench.sdo(struct.pack("<BHBb3x", 0x2F, 0x6060, 0, mode))
            taken.append(mode)
        except Refused:
            pass
    bench.enable(1).set({0x6081: speed_unit, 0x6083: 10 * speed_unit})
    if 0x6084_00 in bench.twin.values:
        bench.write(0x6084, 10 * speed_unit)
    bench.move(-2 * counts)
    bench.run(1000)
    assert (taken, bench.motor.velocity) == (modes, approx(-1, rel=0.01))
    bench.until(0x400)
    bench.run(300)
    assert bench.motor.position == approx(-2, abs=1e-3)
    if 2 in modes:
        bench.set({0x6060: 2, 0x6042: 120, 0x6040: 0x7F})
        bench.run(500)
        assert bench.motor.velocity == approx(2, rel=0.01)
    if 6 in modes:
        bench.set({0x6060: 6, 0x6098: 37 if "epos4" in name else 35, 0x6040: 0x0F})
        bench.control(0x1F)
        assert (bench.status & 0x3000, bench.read(0x6064)) == (0x1000, 0)


def test_an_empty_list_of_homing_methods_holds_the_standard_ones():
    bench = bench_of(makers_file("eds/elmo-gold.dcf"))
    listed = {bench.read(0x60E3, sub) for sub in range(1, 34)}
    assert listed == {*range(15), *range(17, 31), 33, 34, 35}
