"""The 2ELD2 twin's state machine, modes and alarms, judged by its mechanics."""

import pytest
from pytest import approx

from axisloop.tools.twins.motor import Mechanics
from support.can_bench import NODE, brisk_eld2, eld2

REACHED, BIT_12, BIT_13 = 1 << 10, 1 << 12, 1 << 13
IMMEDIATELY, RELATIVE, HALT = 0x20, 0x40, 0x100


def manual_example(bench, *requests):
    bench.send(0, "81 00 00 00 00 00 00 00")
    assert bench.wait(119) == []
    assert bench.wait(1) == [(0x700 + NODE, b"\0")]
    bench.send(0, "01 00 00 00 00 00 00 00")
    for request in (
        "2B 40 60 00 06 00 00 00",
        "2B 40 60 00 07 00 00 00",
        "2B 40 60 00 0F 00 00 00",
        *requests,
    ):
        assert bench.sdo(request) == b"\x60" + bytes.fromhex(request)[1:4] + bytes(4)
    return bench


def test_the_manuals_position_example_turns_twice():
    bench = manual_example(
        eld2(),
        "2F 60 60 00 01 00 00 00",
        "23 81 60 00 90 D0 03 00",
        "23 83 60 00 90 D0 03 00",
        "23 7A 60 00 20 4E 00 00",
        "2B 40 60 00 4F 00 00 00",
        "2B 40 60 00 5F 00 00 00",
    )
    bench.run(3000)
    assert (bench.motor.position, bench.read(0x6064)) == (approx(2), 20_000)


def test_the_manuals_velocity_example_reaches_1500_rpm_in_a_second():
    bench = manual_example(
        eld2(), "2F 60 60 00 03 00 00 00", "23 83 60 00 90 D0 03 00", "23 FF 60 00 90 D0 03 00"
    )
    bench.run(500)
    assert bench.motor.velocity * 60 == approx(750, rel=0.01)
    bench.run(700)
    assert bench.motor.velocity * 60 == approx(1500, rel=0.001)
    assert bench.status & (REACHED | BIT_12) == REACHED


def test_the_manuals_torque_example_ramps_to_2_percent_and_keeps_to_1000_rpm():
    bench = manual_example(
        eld2(Mechanics(friction=0.5)),
        "2F 60 60 00 04 00 00 00",
        "23 87 60 00 14 00 00 00",
        "2B 80 60 00 E8 03 00 00",
        "23 71 60 00 14 00 00 00",
    )
    bench.run(500)
    assert bench.motor.torque == approx(1, abs=0.01)
    bench.run(600)
    assert (bench.motor.torque, bench.read(0x6077)) == (approx(2), 20)
    bench.run(2000)
    assert bench.motor.velocity * 60 == approx(1000, rel=0.001)


def test_the_manuals_homing_example_finds_the_switch_by_method_22():
    bench = manual_example(
        eld2(Mechanics(home_switch=(-9, -3))),
        "2F 60 60 00 06 00 00 00",
        "23 99 60 01 30 75 00 00",
        "23 99 60 02 20 4E 00 00",
        "23 9A 60 00 30 75 00 00",
        "2F 98 60 00 16 00 00 00",
        "2B 40 60 00 1F 00 00 00",
    )
    bench.run(1000)
    assert bench.motor.velocity * 60 == approx(-120, rel=0.01)
    bench.until(REACHED | BIT_12)
    assert bench.motor.position - bench.read(0x6064) / 10_000 == approx(-3, abs=1e-4)


@pytest.mark.parametrize(
    ("words", "state"),
    [
        ((0x0F,), "disabled"),
        ((0x07,), "disabled"),
        ((0x06,), "ready"),
        ((0x06, 0x07), "on"),
        ((0x06, 0x0F), "enabled"),
        ((0x06, 0x0F, 0x07), "on"),
        ((0x06, 0x0F, 0x06), "ready"),
        ((0x06, 0x0F, 0x00), "disabled"),
        ((0x06, 0x07, 0x02), "disabled"),
        ((0x06, 0x0F, 0x02, 0x0F), "disabled"),
    ],
)
def test_controlwords_lead_through_the_state_machine(words, state):
    bench = eld2()
    bench.control(*words)
    assert (bench.state, bench.motor.mode != "off") == (state, state == "enabled")


def spinning(*args, **kwargs):
    bench = brisk_eld2(*args, **kwargs).enable(3)
    bench.write(0x60FF, 100_000)
    bench.run(300)
    return bench


@pytest.mark.parametrize(
    ("option", "revolutions", "state"), [(1, 0.5, "disabled"), (2, 0.25, "disabled"), (6, 0.25, "quick stop")]
)
def test_a_quick_stop_takes_the_ramp_that_605a_names(option, revolutions, state):
    bench = spinning()
    bench.set({0x605A: option, 0x6085: 2_000_000})
    start = bench.motor.position
    bench.control(0x02)
    assert bench.state == "quick stop"
    bench.run(500)
    assert (bench.motor.position - start, bench.state) == (approx(revolutions, abs=0.05), state)


@pytest.mark.parametrize(("bits", "furthest"), [(0, 5), (IMMEDIATELY, 2)])
def test_a_second_set_point_waits_unless_told_to_change_immediately(bits, furthest):
    bench = brisk_eld2().enable(1)
    bench.move(50_000)
    bench.run(200)
    bench.move(-10_000, bits)
    path = [bench.wait(10) or bench.motor.position for _ in range(170)]
    assert (max(path), path[-1]) == (approx(furthest, abs=0.1), approx(-1, abs=1e-3))


def test_a_full_buffer_holds_the_acknowledge_and_loses_a_third_set_point():
    bench = brisk_eld2(acknowledge="normal").enable(1)
    for _ in range(3):
        bench.move(10_000, RELATIVE)
    assert bench.status & BIT_12
    bench.run(1000)
    assert (bench.motor.position, bench.status & BIT_12) == (approx(2), 0)


@pytest.mark.parametrize("resumes", [True, False])
def test_a_halt_shows_target_reached_short_of_the_target(resumes):
    bench = brisk_eld2(halt_resumes=resumes).enable(1)
    bench.move(50_000)
    bench.run(200)
    bench.control(0x0F | HALT)
    bench.until(REACHED)
    assert bench.motor.position == approx(2, abs=0.01)
    bench.control(0x0F)
    bench.run(1000)
    assert bench.motor.position == approx(5 if resumes else 2, abs=0.01)


@pytest.mark.parametrize(
    ("behaviour", "levels"),
    [
        ({}, "00000"),
        ({"acknowledge": "normal"}, "01100"),
        ({"acknowledge": "stuck"}, "11100"),
        ({"acknowledge": "normal", "acknowledge_delay_ms": 8}, "00110"),
    ],
)
def test_the_set_point_acknowledge_can_go_each_way(behaviour, levels):
    bench, seen = brisk_eld2(**behaviour).enable(1), ""
    for word, wait_ms in ((0x0F, 0), (0x1F, 0), (0x1F, 10), (0x0F, 0), (0x0F, 10)):
        bench.control(word)
        bench.wait(wait_ms)
        seen += str(bench.status >> 12 & 1)
    assert seen == levels


def test_target_reached_can_stay_stale():
    bench = brisk_eld2(stale_status_ms=20).enable(1)
    bench.move(50_000)
    bench.wait(19)
    assert bench.status & REACHED and bench.motor.position > 0
    bench.wait(1)
    assert not bench.status & REACHED


def test_the_mode_display_waits_for_nmt_start_and_can_lag_or_never_follow():
    bench = eld2()
    bench.write(0x6060, 3)
    assert bench.read(0x6061) == 0
    bench.nmt(0x01)
    assert bench.read(0x6061) == 3
    late, never = eld2(mode_delay_ms=30).enable(3), eld2(mode_follows=False).enable(3)
    assert [(b.wait(ms), b.read(0x6061))[1] for b in (late, never) for ms in (29, 1)] == [1, 3, 1, 1]


def test_a_drive_left_enabled_runs_off_with_its_old_velocity_when_the_mode_changes():
    bench = eld2(start_enabled=True, old_velocity=5000)
    bench.wait(100)
    assert (bench.state, bench.motor.position) == ("enabled", 0)
    bench.write(0x6060, 3)
    bench.wait(1000)
    assert bench.motor.velocity == approx(0.5)


def test_a_change_of_mode_takes_over_a_turning_motor():
    bench = spinning()
    bench.write(0x6060, 1)
    bench.wait(20)
    assert 7 < bench.motor.velocity < 10
    bench.move(0, IMMEDIATELY)
    bench.until(REACHED)
    assert bench.motor.position == approx(0, abs=1e-3)


@pytest.mark.parametrize(("wrap", "direction"), [("short", 1), ("long", -1)])
def test_an_absolute_target_across_the_wrap_goes_either_way(wrap, direction):
    bench = brisk_eld2(initial_position=2**31 - 5000, wrap=wrap).enable(1)
    bench.move(-(2**31) + 5000)
    bench.run(600)
    assert bench.motor.position * direction > 0.999
    assert (bench.read(0x6064) == -(2**31) + 5000) == (wrap == "short")


@pytest.mark.parametrize(("unit", "rev_s"), [("encoder", 100_000 / 131_072), ("command", 10)])
def test_velocity_mode_may_ignore_the_electronic_gear(unit, rev_s):
    assert spinning(counts_per_rev=131_072, pv_velocity_unit=unit).motor.velocity == approx(rev_s, rel=0.01)


@pytest.mark.parametrize(("objects", "lag"), [({}, 10 * 0.7 / 32), ({0x2100: 640, 0x2110: 0}, 10 / 64)])
def test_the_following_error_is_what_the_gains_give(objects, lag):
    bench = brisk_eld2().enable(1)
    bench.set(objects)
    bench.move(1_000_000)
    bench.run(800)
    assert bench.read(0x60F4) / 10_000 == approx(lag, rel=0.01)


@pytest.mark.parametrize("mode", [1, 3, 4])
def test_a_limit_switch_bars_one_direction(mode):
    bench = brisk_eld2(Mechanics(limit_switches=(-50, 2))).enable(mode)
    bench.set({0x6080: 600, 0x6087: 10_000, 0x60FF: 100_000, 0x6071: 200})
    bench.move(100_000)
    bench.run(1000)
    assert 2 < bench.motor.position < 2.4 and abs(bench.motor.velocity) < 0.01
    assert bench.status & 1 << 11 and bench.read(0x60FD) & 0x3FF == 0x102
    bench.set({0x60FF: -100_000, 0x6071: -200})
    bench.move(0)
    bench.run(500)
    assert bench.motor.position < 1


def test_a_jam_raises_er180():
    bench = brisk_eld2().enable(1)
    bench.motor.jam(True)
    bench.move(100_000)
    bench.run(500)
    assert bench.emergencies() == ["11 86 20 00 00 00 80 01"]
    assert (bench.state, bench.read(0x603F, signed=False), bench.status & BIT_13) == ("fault", 0x8611, BIT_13)


def test_overspeed_raises_er1a0():
    assert spinning(parameters={"Pr5.13": 500}).emergencies() == ["02 84 20 00 00 00 A0 01"]


def test_the_watchdog_stops_the_motor_with_the_emcy_of_appendix_1():
    bench = spinning()
    bench.wait(1999)
    assert bench.emergencies() == []
    bench.wait(100)
    assert (bench.emergencies(), bench.motor.velocity) == (["1B 82 10 00 00 00 1B 08"], 0)


@pytest.mark.parametrize(("fed_by", "state"), [("any", "enabled"), ("own", "fault")])
def test_another_nodes_heartbeat_may_feed_the_watchdog(fed_by, state):
    bench = spinning(parameters={"0x5004:06": 50}, watchdog_fed_by=fed_by)
    for _ in range(10):
        bench.wait(20)
        bench.send(0x705, "05")
    assert bench.state == state


def test_a_lost_heartbeat_counts_only_once_one_has_been_heard():
    bench = spinning(parameters={"0x1016:01": 0x7F_0032})
    bench.send(0x77F, "05")
    bench.run(40)
    assert bench.state == "enabled"
    bench.run(100)
    assert (bench.emergencies(), bench.motor.velocity) == (["30 81 10 00 00 00 03 09"], 0)


def test_a_fault_ramps_down_and_resets_only_on_an_edge_after_its_cause_has_gone():
    bench = spinning(parameters={"0x605E": 1})
    bench.twin.alarm(bench.now_ns, True, 0x0C0)
    bench.run(50)
    assert (bench.state, bench.motor.velocity) == ("fault reaction", approx(5, abs=0.5))
    bench.run(200)
    bench.control(0x80)
    bench.twin.alarm(bench.now_ns, False, 0x0C0)
    bench.control(0x80)
    assert bench.state == "fault"
    bench.control(0x00, 0x80)
    assert (bench.state, bench.read(0x603F), bench.read(0x1003, 1)) == ("disabled", 0, 0x00C0_3211)
    assert bench.emergencies() == ["11 32 04 00 00 00 C0 00", "00 00 00 00 00 00 00 00"]


def test_mode_0_faults_an_enabled_drive_and_so_does_an_empty_rpdo():
    by_sdo, by_pdo = eld2().enable(1), eld2()
    by_sdo.write(0x6060, 0)
    by_pdo.nmt(0x01)
    by_pdo.send(0x200 + NODE, bytes(7))
    assert by_sdo.emergencies() == by_pdo.emergencies() == ["01 52 80 00 00 00 70 08"]


@pytest.mark.parametrize(("setting", "state"), [(0, "fault"), (1, "enabled")])
def test_the_stop_input_stops_the_motor_with_or_without_an_alarm(setting, state):
    bench = spinning(parameters={"Pr4.43": setting})
    bench.twin.set_input(bench.now_ns, 3, 1)
    bench.run(600)
    assert (bench.state, bench.motor.velocity, bench.read(0x60FD) & 0xFF_FFFF) == (state, 0, 0x80_0040)


def test_an_output_follows_60fe_only_once_it_has_no_other_function():
    bench = eld2()
    bench.write(0x60FE, 1 << 16, sub=1)
    assert [bench.twin.output(n) for n in (1, 2, 3)] == [0, 1, 0]
    bench.set({0x2410: 0, 0x2411: 0})
    assert [bench.twin.output(n) for n in (1, 2, 3)] == [1, 0, 0]


def test_a_drive_that_is_not_set_to_canopen_control_does_not_enable():
    assert eld2(parameters={"Pr0.01": 0}).enable(1).state == "disabled"
