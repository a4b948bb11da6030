"""Groups, gears, tables and turrets, commanded at awkward moments."""

import math

import pytest
from pytest import approx

from axisloop.axes import Cam, State
from axisloop.runtime import sleep
from axisloop.runtime.errors import InputError
from support.groups import group_of, plane, record, screw
from support.machines import Bench, axis
from support.tables import FAMILIES, HERE, POSITIONERS, chained, follow, row, table_bench
from support.variants import (
    TURNERS,
    both_canopen,
    bus_delay,
    every_group_motion,
    every_positioner,
    near,
    switches,
)

SEARCH = {"method": "switch", "velocity": 60, "creep": 15}
LINE = {"type": "virtual", "max_velocity": 200, "max_acceleration": 1000, "max_jerk": 20_000}
ONE_WAY = {"unit": "deg", "units_per_rev": 36, "modulo": 360, "travel": "forward", "limits": None}
ONE_WAY |= {"max_velocity": 1440, "max_acceleration": 14400, "max_jerk": None}


def every_scan(b, seconds, action):
    async def repeat():
        end = b.time + seconds
        while b.time < end:
            action()
            await sleep(0)

    b.run(repeat)


def most_backward(places):
    highest, most = -math.inf, 0
    for place in places:
        highest = max(highest, place)
        most = max(most, highest - place)
    return most


# Groups


def two_stages(family="2eld2"):
    axes = {
        "x": screw(1, family, homing={**SEARCH, "stage": 1}),
        "y": screw(2, family, homing={**SEARCH, "stage": 2}),
    }
    b = group_of(axes, simulation=switches(family, axes, start=10, home_switch=[-6, 0]))
    b.start()
    b.run(b["g"].enable())
    return b


@every_positioner
@pytest.mark.parametrize("moment", ["at once", "between the stages"])
def test_a_stop_ends_a_groups_homing(family, moment):
    b = two_stages(family)
    homing = b["g"].home()
    b.run_until(lambda: moment == "at once" or b["x"].homed)
    there = b.true_position("x"), 10
    b.run(b["g"].stop())
    b.run_for(1)
    assert homing.aborted
    assert (b.true_position("x"), b.true_position("y")) == approx(there, abs=0.02)


def test_homing_that_is_asked_for_in_every_scan_ends():
    b = two_stages()
    homing = b["g"].home()
    b.run_until(lambda: not homing.busy or not b["g"].home(), timeout=10)
    assert homing.done
    assert (b.true_position("x"), b.true_position("y")) == approx((0, 0), abs=0.1)


def test_a_refused_homing_leaves_a_path_alone():
    b = plane()
    line = b["xy"].line_to((50, 20))
    assert b["xy"].home().error
    b.run_for(0.1)
    assert b["xy"].home().error
    assert follow(b, line)[-1] == approx(50, abs=0.005)


@every_group_motion
def test_an_enable_right_after_a_disable_has_the_last_word(family, motion):
    b = plane(family)
    getattr(b["xy"], motion)((200, 0))
    b.run_for(0.2)
    off, on = b["xy"].disable(), b["xy"].enable()
    b.run(on)
    b.run_for(0.5)
    assert off.done
    assert b["x"].state is b["y"].state is State.STANDSTILL


@every_positioner
def test_a_disable_right_after_that_enable_has_the_last_word(family):
    b = plane(family)
    b["xy"].disable(), b["xy"].enable()
    b.run(b["xy"].disable())
    b.run_for(0.5)
    assert b["x"].state is b["y"].state is State.DISABLED


@every_positioner
def test_a_group_is_disabled_though_a_members_stop_was_taken_over(family):
    b = plane(family)
    b["x"].move_velocity(100) if family in TURNERS else b["x"].move_to(290, velocity=100)
    b.run_until(lambda: b["x"].velocity > 99)
    off = b["xy"].disable()
    b["x"].disable()
    b.run(off)
    assert b["x"].state is b["y"].state is State.DISABLED


@every_positioner
def test_a_member_that_has_no_way_to_go_is_still_part_of_the_move(family):
    b = plane(family)
    move = b["xy"].move_to((200, 0))
    b.run_for(0.2)
    b.run(b["y"].move_to(20))
    assert move.aborted
    assert b.true_position("x") < 60 + 200 * bus_delay(b)


def test_a_members_buffered_move_waits_for_the_whole_group():
    b = plane()
    rows, move = record(b, "x", "y"), b["xy"].move_to((100, 0))
    b.run_for(0.1)
    b.run(b["y"].move_to(20, buffered=True))
    assert move.done
    assert next(x for x, y in rows if y > 0.1) == approx(100, abs=0.01)


@every_group_motion
def test_members_never_stand_idle_between_two_motions_where_a_stop_would_miss_them(family, motion):
    b = plane(family)
    getattr(b["xy"], motion)((5, 1))
    last = b["xy"].move_to((0, 0))
    b.run_until(lambda: b["x"].state is not State.STANDSTILL)
    b.run_until(lambda: State.STANDSTILL in (b["x"].state, b["y"].state))
    assert last.done


@pytest.mark.parametrize("family", POSITIONERS)
@pytest.mark.parametrize("little", [0.03, 0.2, 0.7])
def test_a_member_with_very_little_way_to_go_does_not_spoil_the_move(family, little):
    b = group_of({"x": screw(1), "y": axis(**FAMILIES[family], address=2, homing=HERE)}).ready()
    began = b.time
    b.run(b["g"].move_to((150, little), velocity=50))
    assert (b.true_position("x"), b.true_position("y")) == approx((150, little), abs=b.joints["y"].tolerance)
    assert b.time - began < 3.8


@both_canopen
def test_a_line_that_is_queued_and_paused_while_the_last_settles_waits_without_a_fault(family):
    b = plane(family)
    xy = b["xy"]
    xy.line_to((5, 0))
    b.run_until(lambda: b["xy.moving"].value)
    b.run_until(lambda: not b["xy.moving"].value)
    xy.pause()
    line = xy.line_to((9, 0))
    b.run_for(5)
    xy.resume()
    assert follow(b, line)[-1] == approx(9, abs=0.005)


@every_group_motion
@pytest.mark.parametrize("cause", ["resume", "member", "fault"])
def test_a_pause_that_did_not_bring_the_group_to_rest_is_not_done(family, motion, cause):
    b = plane(family)
    getattr(b["xy"], motion)((250, 100))
    b.run_for(0.3)
    pause = b["xy"].pause()
    b.run_for(0.008)
    {
        "resume": b["xy"].resume,
        "member": lambda: b["x"].move_to(-100),
        "fault": lambda: b.inject("alarm", axis="y"),
    }[cause]()
    b.run_until(lambda: not pause.busy)
    assert (pause.aborted, pause.error) == (cause != "fault", cause == "fault")


@every_group_motion
def test_a_command_that_follows_a_groups_stop_is_left_alone(family, motion):
    b = plane(family)
    getattr(b["xy"], motion)((200, 100))
    b.run_for(0.3)
    stop = b["xy"].stop()
    b.run_for(0.008)
    assert follow(b, b["x"].move_to(-20))[-1] == near(b, -20, 0.01)
    assert stop.aborted


@both_canopen
def test_a_path_that_is_given_over_several_scans_is_refused_whole(family):
    b = plane(family)

    async def cut(xy):
        xy.line_to((0, 999))
        for n in range(1, 100):
            last = xy.line_to((n, 0))
            if n % 20 == 0:
                await sleep(0)
        await sleep(0.5)
        return last

    assert "outside its limits" in b.run(cut).reason
    assert b.true_position("x") == 0
    b.run(b["xy"].line_to((1, 1)))


@both_canopen
@pytest.mark.parametrize("key", ["max_acceleration", "quick_deceleration"])
def test_a_gantry_whose_sides_would_stop_unequally_is_refused(family, key):
    with pytest.raises(InputError, match=key):
        axes = {"a": screw(1, family), "b": screw(2, family, **{key: 3000})}
        Bench(axes, groups={"y": {"type": "gantry", "axes": ["a", "b"], "max_skew": 1}})


def test_a_queue_cannot_grow_without_end(monkeypatch):
    monkeypatch.setattr("axisloop.axes.groups.mover._MOST_QUEUED", 3)
    xy = plane()["xy"]
    assert [xy.move_to((1, 1)).error for _ in range(5)] == [False] * 4 + [True]


# Gears and cams


def geared(family="2eld2", **settings):
    return Bench({"m": screw(1, family), "f": screw(2, family, **settings)}, groups={"line": LINE}).ready()


@pytest.mark.parametrize("master", ["line", "m"])
@pytest.mark.parametrize("trim", [0, 0.01])
def test_a_gear_that_is_given_in_every_scan_follows_its_master(master, trim):
    b = geared()
    for velocity in (100, 0):
        b[master].move_velocity(velocity, acceleration=500)
        every_scan(b, 0.6, lambda: b["f"].gear_in(b[master], 0.5 + trim * math.sin(b.time)))
        assert b.true_velocity("f") == approx(velocity / 2, abs=1.5)
    assert not b.faults


@both_canopen
@pytest.mark.parametrize("trim", [0, 0.01])
def test_a_gear_that_is_given_in_every_scan_brakes_for_a_soft_limit(family, trim):
    b = geared(family, limits=[-10, 60])
    b["line"].move_velocity(100)
    b.run(b["f"].gear_in(b["line"], 1))
    b.run_for(0.2)
    every_scan(b, 1.5, lambda: b["f"].gear_in(b["line"], 1 + trim * math.sin(b.time)))
    assert 40 < b.true_position("f") <= 60


@pytest.mark.parametrize("trim", [0, 0.5])
def test_a_cam_that_is_given_in_every_scan_is_followed(trim):
    b, cam = geared(), Cam([(0, 0), (100, 20)])
    b["line"].move_to(100, velocity=100)
    every_scan(b, 2, lambda: b["f"].cam_in(b["line"], cam, offset=trim * b.time))
    assert b.true_position("f") == approx(20 + trim * b.time, abs=0.1)


def test_two_axes_cannot_become_each_others_master_in_one_scan():
    b = geared()
    b["m"].gear_in(b["f"], 2)
    assert "its own master" in b["f"].gear_in(b["m"], 2).reason


# Turrets


def test_a_one_way_turret_that_leaves_a_gear_does_not_turn_back():
    b = geared(**ONE_WAY)
    b["line"].move_velocity(200)
    b.run(b["f"].gear_in(b["line"], 5))
    b.run_for(0.3)
    assert most_backward(follow(b, b["f"].move_to(b["f"].position + 15), "f")) < 0.2


@pytest.mark.parametrize("family", POSITIONERS)
def test_a_one_way_turret_that_is_told_its_station_in_every_scan_stays_in_this_turn(family):
    b = Bench({"x": axis(**FAMILIES[family], **ONE_WAY, stations=4, homing=HERE)}).ready()
    b["x"].move_to_station(2)
    b.run_until(lambda: b.true_position("x") > 100)
    every_scan(b, 1, lambda: b["x"].move_to_station(2))
    assert follow(b, b["x"].move_to_station(2))[-1] == approx(180, abs=0.1)


@pytest.mark.parametrize("family", POSITIONERS)
@pytest.mark.parametrize("place", [100, 150, 175])
def test_a_pause_while_a_row_brakes_does_not_carry_the_axis_past_its_target(family, place):
    b = table_bench([row(180, acceleration=5000)], family, **ONE_WAY)
    rows, run = record(b, "x"), b["x"].run_table(b["t"])
    b.run_until(lambda: b.true_position("x") > place)
    b.run(run.pause())
    run.resume()
    b.run(run)
    assert max(rows)[0] == approx(180, abs=0.3)


# Tables


def test_a_position_is_not_taught_in_a_slow_move():
    b = table_bench([row(1)])
    for move in (lambda: b["x"].move_to(50, velocity=0.5), lambda: b["x"].move_velocity(0.5)):
        move()
        b.run_for(0.3)
        assert "is moving" in b["x"].teach(b["t"], 0).reason


def test_a_download_that_waits_for_a_move_does_not_change_the_table_of_the_next_run():
    tables = {"t": chained(row(7, dwell=1), row(10)), "other": chained(row(7, dwell=1), row(-50))}
    b = Bench({"x": axis("csd5", homing=HERE)}, tables=tables).ready()
    rows = record(b, "x")
    b["x"].move_to(5, velocity=10)
    run = b["x"].run_table(b["t"], on_drive=True, buffered=True)
    b.run_for(0.3)
    b["x"].download_table(b["other"])
    b.run(run)
    assert (min(rows)[0], rows[-1][0]) == approx((0, 10), abs=0.02)


def test_a_table_too_long_for_any_drive_is_refused_at_once():
    b = table_bench([row(1)] * 65, "csd5")
    for command in (b["x"].download_table(b["t"]), b["x"].run_table(b["t"], on_drive=True)):
        assert "has 65 rows" in command.reason


def test_a_drives_own_incremental_row_does_not_drift_from_one_wait_to_the_next():
    step = 10 * 1000.45 / 131072  # The drive holds whole counts.
    b = table_bench([row(step, "incremental", then="wait", next=0)], "csd5", tolerance=0.0005)
    run = b["x"].run_table(b["t"], on_drive=True)
    for _ in range(60):
        run.resume()
        b.run_until(lambda: run.waiting or not run.busy)
    assert (b.true_position("x"), b.faults) == (approx(60 * step, abs=0.001), [])
