import math

import pytest

from support.csd5_bench import (
    C_DIR,
    E_SEQU,
    H_STOP,
    HOMC,
    I_DW,
    IMO,
    P_COM,
    P_TL,
    PAUSE,
    REV,
    STOP,
    SV_ON,
    T_LMT,
    Bench,
    homed,
)

INCREMENTAL, NEXT, WAIT = 0x01, 0x10, 0x20
SLIDE = {"home_switch": (1.5, 1.8), "limit_switches": (-3, 2.6), "hard_stops": (-4, 4)}


def at(revolutions):
    return pytest.approx(revolutions, abs=1 / REV)


def test_an_index_cruises_with_the_lag_of_the_default_gain_and_arrives():
    bench = homed()
    bench.index(5 * REV)
    bench.wait(0.3)
    assert bench.motor.velocity == pytest.approx(10, rel=1e-3)
    assert bench.long(8) == pytest.approx(10 / (math.tau * 20) * REV, rel=0.01)
    assert (bench.monitor(0), bench.status & (IMO | P_COM | E_SEQU)) == (600, IMO)
    bench.wait(0.6)
    assert bench.motor.position == at(5)
    assert (bench.long(4), bench.status & (IMO | P_COM | E_SEQU)) == (5 * REV, P_COM | E_SEQU)


@pytest.mark.parametrize(
    ("option", "strict", "fault", "end"), [(0, False, 0x74, 0), (1, True, 0x74, 0), (1, False, 0, 1)]
)
def test_an_index_before_homing(option, strict, fault, end):
    bench = Bench(incremental_needs_home=strict)
    bench.write(3000, SV_ON)
    bench.index(REV, option=option)
    bench.wait(0.5)
    assert (bench.monitor(100), bench.motor.position) == (fault, at(end))


@pytest.mark.parametrize("edge", [True, False])
def test_a_held_start_repeats_only_if_it_acts_on_its_level(edge):
    bench = homed({"IN02.00": INCREMENTAL, "IN04.00": REV, "IN07.00": 900}, start_on_edge=edge)
    bench.write(3002, 1)
    bench.wait(5)
    assert bench.motor.position == at(1) if edge else bench.motor.position > 3


@pytest.mark.parametrize(("replaces", "end"), [(False, 3), (True, -1)])
def test_a_start_during_an_index(replaces, end):
    bench = homed(start_replaces_index=replaces)
    bench.index(3 * REV)
    bench.wait(0.1)
    bench.index(-REV)
    bench.wait(1)
    assert bench.motor.position == at(end)


def test_a_sequence_dwells_goes_on_and_waits_for_start():
    rows = {63: (NEXT, REV, 5), 5: (INCREMENTAL | WAIT, REV, 9), 9: (0, -REV, 0)}
    table = {f"IN{g:02}.{i:02}": v for i, row in rows.items() for g, v in zip((2, 4, 12), row, strict=True)}
    bench = homed(table | {"IN07.63": 500})
    bench.write(3001, 63 << 9, 1)
    bench.wait(0.6)
    assert (bench.motor.position, bench.status & I_DW, bench.monitor(201)) == (at(1), I_DW, 63)
    bench.wait(2)
    assert (bench.motor.position, bench.status & (IMO | I_DW), bench.monitor(201)) == (at(2), 0, 5)
    bench.write(3002, 0)
    bench.write(3002, 1)
    bench.wait(1)
    assert (bench.motor.position, bench.monitor(201)) == (at(-1), 0x40 | 9)


def test_a_loop_of_empty_indexes_runs_until_it_is_stopped():
    bench = homed()
    bench.index(0, option=NEXT)
    bench.wait(0.1)
    assert bench.status & IMO
    bench.pulse(3001, STOP)
    assert not bench.status & IMO


def test_pause_holds_a_move_and_lets_it_finish():
    bench = homed()
    bench.index(5 * REV)
    bench.wait(0.2)
    bench.write(3001, PAUSE)
    bench.wait(1)
    assert bench.motor.velocity == 0
    assert 2 < bench.motor.position < 2.3
    bench.write(3001, 0)
    bench.wait(1)
    assert bench.motor.position == at(5)


@pytest.mark.parametrize(("misprinted", "rate", "distance"), [(False, 5000, 1), (True, 1, 0.5)])
def test_stop_uses_the_abort_deceleration_and_is_no_arrival(misprinted, rate, distance):
    bench = homed({"IN00.01": rate}, misprinted_rates=misprinted)
    bench.index(50 * REV)
    bench.wait(0.3)
    start = bench.motor.profile.position
    bench.pulse(3001, STOP)
    bench.wait(1)
    assert bench.motor.position - start == pytest.approx(distance + 0.02, abs=1e-3)  # 2 ms of input delay
    assert not bench.status & (IMO | E_SEQU)


def test_a_jam_raises_the_following_error_alarm():
    bench = homed()
    bench.index(50 * REV)
    bench.wait(0.2)
    bench.motor.jam(True)
    bench.wait(0.2)
    assert (bench.monitor(100), bench.motor.mode) == (0x51, "off")


@pytest.mark.parametrize(("alarm", "end", "fault"), [(False, 1, 0), (True, 0, 0x64)])
def test_an_incremental_index_across_the_end_of_the_counter(alarm, end, fault):
    bench = Bench(start_counts=2**31 - 1000, incremental_needs_home=False, overflow_alarm=alarm)
    bench.write(3000, SV_ON)
    bench.index(REV, option=INCREMENTAL)
    bench.wait(0.5)
    assert (bench.motor.position, bench.monitor(100)) == (at(end), fault)
    assert bench.long(4) == (2**31 - 1000 if alarm else REV - 1000 - 2**31)


@pytest.mark.parametrize(
    ("parameters", "mechanics"), [({}, {"limit_switches": (-9, 2)}), ({"IN00.04": 1, "IN00.05": 2 * REV}, {})]
)
def test_overtravel_stops_the_move_and_allows_only_the_way_back(parameters, mechanics):
    bench = homed(parameters, mechanics)
    bench.index(9 * REV)
    bench.wait(1)
    stopped = bench.motor.position
    assert 2 < stopped < 2.1
    bench.index(9 * REV)
    bench.wait(0.5)
    assert (bench.motor.position, bench.status & (IMO | E_SEQU)) == (stopped, 0)
    bench.index(0)
    bench.wait(1)
    assert bench.motor.position == at(0)


def test_limit_switches_that_are_not_allocated_stop_nothing():
    bench = homed({"Ft-0.10": 0x4BB1}, {"limit_switches": (-1, 1)})
    bench.index(2 * REV)
    bench.wait(1)
    assert bench.motor.position == at(2)


def test_polarity_and_the_users_unit():
    bench = homed({"Ft-0.02": 0x100, "IN00.07": 360})
    bench.index(180)
    bench.wait(0.5)
    assert (bench.motor.position, bench.long(4)) == (at(-0.5), REV // 2)


@pytest.mark.parametrize(
    ("kind", "end"), list(enumerate([0, 1.25, 2.25, 2.25, 3.25, 4, 3.25, 3.25, 0.25, 1.5, 2.6]))
)
@pytest.mark.parametrize("forward", [1, -1])
def test_each_homing_type(kind, end, forward):
    mechanics = {"hard_stops": (-4, 4)} if kind in (5, 6, 7) else dict(SLIDE)
    mechanics["home_switch"] = SLIDE["home_switch"]
    parameters = {"IN01.00": kind, "IN01.02": 200 * forward, "IN01.03": 60, "IN01.07": 777, "IN01.08": REV}
    bench = Bench(parameters | {"Ft-0.02": 0x100 * (forward < 0)}, mechanics)
    bench.home(3)
    assert (bench.motor.position, bench.long(4), bench.status & (HOMC | IMO)) == (at(end), 777, HOMC)


@pytest.mark.parametrize(("after", "counts"), [(True, 0), (False, -REV)])
def test_the_offset_move(after, counts):
    bench = Bench({"IN01.00": 9, "IN01.05": -REV}, SLIDE, home_position_after_offset=after)
    bench.home(3)
    assert (bench.motor.position, bench.long(4)) == (at(0.5), counts)


@pytest.mark.parametrize(("start", "behaviour"), [(1.6, {}), (2, {"homing_reverses_at_limit": True})])
def test_homing_from_on_or_past_the_sensor(start, behaviour):
    bench = Bench({"IN01.00": 9}, SLIDE | {"start": start}, **behaviour)
    bench.home(3)
    assert (bench.motor.position, bench.status & HOMC) == (at(1.5), HOMC)


@pytest.mark.parametrize("mechanics", [{}, SLIDE | {"start": 2}])
def test_homing_fails_at_its_time_limit_or_at_a_limit_switch(mechanics):
    bench = Bench({"IN01.11": 2}, mechanics)
    bench.home(2.1)
    assert (bench.monitor(100), bench.status & HOMC, bench.motor.velocity) == (0x73, 0, 0)


def test_stopped_homing_leaves_the_axis_unhomed():
    bench = homed()
    bench.write(3000, 0)
    bench.write(5200, 1)
    bench.home(0.3)
    bench.pulse(3001, H_STOP)
    bench.wait(0.3)
    assert (bench.status & (HOMC | IMO), bench.motor.velocity, bench.monitor(100)) == (0, 0, 0)


def test_special_functions_with_a_wired_servo_on():
    bench = Bench({"Ft-0.32": 0x12, "IN01.00": 8, "IN04.00": REV})
    assert bench.refusal(3003, 4) == 0x0F
    bench.twin.set_input(bench.now_ns, 1, 1)
    bench.wait(0.01)
    assert [bench.refusal(3003, 4), bench.refusal(3003, 1)] == [None, 0x0F]
    bench.wait(1)
    assert [bench.refusal(3003, 1), bench.refusal(3003, 8)] == [None, 0x0F]
    bench.wait(1)
    assert bench.motor.position == at(1.25)


def test_the_emergency_stop():
    bench = homed({"Ft-0.05": 0x1000})
    bench.twin.set_input(bench.now_ns, 11, 1)
    bench.write(2008, 1)
    bench.wait(0.1)
    assert (bench.monitor(100), bench.motor.mode) == (0x54, "off")


def test_preset_velocity_follows_its_parameter_and_has_no_watchdog():
    bench = Bench({"Ft-2.07": 600}, axis={"mode": "velocity"})
    bench.write(3000, SV_ON | 3 << 9)
    bench.wait(5)
    assert bench.motor.velocity == pytest.approx(10)
    bench.write(209, 1200)
    bench.write(3000, SV_ON | 3 << 9 | C_DIR)
    bench.wait(0.5)
    assert bench.motor.velocity == pytest.approx(-20)


@pytest.mark.parametrize(
    ("inputs", "torque"), [(0, 200), (P_TL, 40), (P_TL | C_DIR, -150), (0x20 | C_DIR, -100)]
)
def test_current_limits(inputs, torque):
    bench = Bench({"Ft-2.05": 600, "Ft-4.01": 200, "Ft-4.02": 150, "Ft-4.03": 40}, axis={"mode": "velocity"})
    bench.motor.jam(True)
    bench.write(3000, SV_ON | 1 << 9 | inputs)
    bench.wait(0.3)
    assert (bench.motor.torque, bench.monitor(3), bench.status & T_LMT) == (
        torque,
        torque * 10 & 0xFFFF,
        T_LMT,
    )


def test_jog():
    bench = Bench({"Ft-2.01": 120})
    for word, velocity in ((0x00, 0), (0x01, 2), (0x10, -2), (0x11, 0)):
        bench.write(2000, word)
        bench.wait(0.3)
        assert bench.motor.velocity == pytest.approx(velocity, abs=0.01)
    assert bench.motor.mode == "off"
    bench.write(3000, SV_ON)
    assert bench.refusal(2000, 0) == 0x0F


def test_enabling_after_a_push_makes_no_jump():
    bench = homed()
    bench.write(3000, 0)
    bench.motor.push(0.5)
    bench.write(3000, SV_ON)
    bench.wait(0.2)
    assert (bench.motor.position, bench.long(4)) == (at(0.5), REV // 2)


def cruising(bench):
    bench.index(5 * REV)
    bench.wait(0.3)


def paused(bench):
    cruising(bench)
    bench.write(3001, PAUSE)
    bench.wait(1)


def alarmed(bench):
    bench.twin.alarm(bench.now_ns, True)
    bench.wait(0.01)


def running_index_1(bench):
    bench.write(5802, 0, 50)
    bench.write(3001, 1 << 9, 1)
    bench.wait(0.1)


@pytest.mark.parametrize(
    ("name", "prepare", "observe", "when_false", "when_true"),
    [
        ("pause_finishes_index", paused, lambda b: b.motor.position == at(5), False, True),
        ("in_motion_while_paused", paused, lambda b: b.status & IMO, 0, IMO),
        ("position_gain_in_hertz", cruising, lambda b: round(b.motor.following_error, 1), 0.5, 0.1),
        ("index_output_on_completion", running_index_1, lambda b: b.monitor(201), 1, 0),
        ("in_position_when_indexing", Bench.home, lambda b: b.status & P_COM, 0, P_COM),
        ("alarm_clears_homed", alarmed, lambda b: b.status & HOMC, HOMC, 0),
        ("held_servo_on_refused", alarmed, lambda b: b.refusal(3000, SV_ON), None, 0x1F),
        ("save_needs_servo_off", cruising, lambda b: b.refusal(9999, 1), None, 0x0F),
        ("jog_needs_servo_off", Bench.home, lambda b: b.refusal(2000, 0), None, 0x0F),
    ],
)
def test_uncertain_behaviour_goes_both_ways(name, prepare, observe, when_false, when_true):
    for choice, expected in ((False, when_false), (True, when_true)):
        bench = homed(**{name: choice})
        prepare(bench)
        assert observe(bench) == expected


def test_presets_may_need_the_start_input():
    bench = Bench({"Ft-2.05": 600}, axis={"mode": "velocity"}, preset_needs_start=True)
    for start, velocity in ((0, 0), (2, 10)):
        bench.write(3000, SV_ON | 1 << 9, start)
        bench.wait(0.5)
        assert bench.motor.velocity == pytest.approx(velocity, abs=0.01)


def test_homing_that_does_not_back_off_the_sensor_misses_it():
    bench = Bench({"IN01.00": 9}, SLIDE | {"start": 1.6}, homing_backs_off_sensor=False)
    bench.home(2)
    assert bench.monitor(100) == 0x73


def test_homing_and_indexing_on_enable():
    for parameters, end in (({"IN01.00": 8, "IN01.01": 1}, 0.25), ({"IN00.00": 1, "IN02.00": 1}, 1)):
        bench = Bench(parameters | {"IN04.00": REV}, incremental_needs_home=False)
        bench.write(3000, SV_ON)
        bench.wait(1)
        assert bench.motor.position == at(end)
