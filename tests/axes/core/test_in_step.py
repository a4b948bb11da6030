"""Coupled axes stop in step, and nothing racks a gantry step by step."""

import math

import pytest
from pytest import approx

from axisloop.tools.host.manual import stop_in_step
from support.machines import Bench
from support.overlap import CAM, GROUPS, cell, places
from support.variants import CANOPEN, axes_of

STOPS = {
    "stop input": lambda b: setattr(b["controlled"], "value", True),
    "end of the run": lambda b: b._run.stop(),
    "group": lambda b: (b["v"].halt(), b["g"].stop()),
    "operator": lambda b: (b["v"].halt(), stop_in_step([b["x"], b["y"]])),
    "disable": lambda b: (b["v"].halt(), b["g"].disable()),
}
pytestmark = pytest.mark.parametrize("family", CANOPEN)
every_stop = pytest.mark.parametrize("stop", STOPS)


def at_rest(b):
    return abs(b.true_velocity("x")) + abs(b.true_velocity("y")) + abs(b["v"].velocity) < 0.5


@every_stop
@pytest.mark.parametrize("master", ["y", "v"])
@pytest.mark.parametrize(("own", "masters"), [(8000, 500), (400, 4000)])
def test_a_follower_stays_with_its_master(family, stop, master, own, masters):
    b = cell(family, max_acceleration=own, y={"max_acceleration": masters})
    b.run(b["x"].gear_in(b[master], 1))
    b.run(b[master].move_velocity(150, acceleration=300))
    b.run_for(0.3)
    STOPS[stop](b)
    b.run_for(1.2)
    there = b["v"].position if master == "v" else b.true_position("y")
    assert b.true_position("x") == approx(there, abs=0.5) and at_rest(b)
    assert len(b.faults) == (stop == "stop input")


@every_stop
def test_a_follower_stays_on_its_cam(family, stop):
    b = cell(family)
    b.run(b["x"].cam_in(b["v"], CAM))
    b["v"].move_velocity(150)
    b.run_until(lambda: b["v"].position > 115)
    STOPS[stop](b)
    b.run_for(1)
    assert b.true_position("x") == approx(CAM(b["v"].position), abs=0.1) and at_rest(b)


def test_a_follower_stops_by_itself_if_its_master_goes_on(family):
    b = cell(family)
    b["x"].gear_in(b["y"], 1), b["y"].move_velocity(100)
    b.run_for(0.5)
    b.run(stop_in_step([b["x"]])[0], timeout=0.5)
    assert (b.true_velocity("x"), b.true_velocity("y")) == approx((0, 100), abs=1)


@every_stop
def test_a_group_stays_on_its_path(family, stop):
    b = cell(family, y={"max_acceleration": 500})
    b["g"].arc_to((0, 0), center=(40, 0), clockwise=True)
    b.run_for(0.5)
    STOPS[stop](b)
    assert max(abs(math.dist(point, (40, 0)) - 40) for point in places(b, 1.2, "x", "y")) < 0.15 and at_rest(
        b
    )


@every_stop
def test_a_vehicle_stays_on_its_curve(family, stop):
    b = cell(family, "vehicle")
    b.run(b["g"].drive(0.12, 0.24))
    x, y = b.true_position("x"), b.true_position("y")
    STOPS[stop](b)
    b.run_for(1)
    assert b.true_position("y") - y == approx(3 * (b.true_position("x") - x), abs=0.2) and at_rest(b)


@pytest.mark.parametrize(
    "command", [lambda x: x.halt(deceleration=100), lambda x: x.stop(), lambda x: x.disable()]
)
def test_a_gantry_stays_square_when_one_side_is_brought_to_rest(family, command):
    b = cell(family, "gantry")
    b["g"].move_to(900)
    b.run_for(0.5)
    command(b["x"])
    assert max(abs(x - y) for x, y in places(b, 1, "x", "y")) < 0.1 and at_rest(b) and not b.faults


@pytest.mark.parametrize("during", [None, "controlled", "quick"])
def test_the_free_side_of_a_gantry_does_not_pull_against_a_jammed_one(family, during):
    b = cell(family, "gantry", max_acceleration=500, y={"max_acceleration": 500})
    b["g"].move_to(900)
    b.run_for(0.8)
    if during:
        b[during].value = True
        b.run_for(0.03)
    b.inject("jam", axis="x")
    assert max(abs(x - y) for x, y in places(b, 1, "x", "y")) < 7  # Its own ramp would take 40 mm.


@pytest.mark.parametrize(
    "again", [lambda b: b["y"].move_by(5, velocity=20), lambda b: b["y"].move_velocity(20)]
)
def test_resets_do_not_rack_a_gantry_step_by_step(family, again):
    b, skews = cell(family, "gantry"), []
    for _ in range(6):
        last = again(b)
        b.run_for(0.6)
        skews.append(b.true_position("y") - b.true_position("x"))
        b.run(b["g"].reset())
        b.run(b["g"].enable())
    assert skews[-1] == approx(skews[0], abs=0.05) and "out of square" in last.reason
    b.run(b["x"].move_by(skews[-1], velocity=5))
    b.run(b["g"].move_to(20))


def test_a_members_command_that_a_groups_stop_overrules_in_its_scan_costs_no_path(family):
    b = cell(family, y={"max_acceleration": 500})
    b["g"].arc_to((0, 0), center=(40, 0), clockwise=True)
    b.run_for(0.5)
    move, stop = b["x"].move_velocity(100), b["g"].stop()
    assert max(abs(math.dist(point, (40, 0)) - 40) for point in places(b, 1.2, "x", "y")) < 0.15
    assert move.aborted and stop.done


@pytest.mark.parametrize("group", ["cartesian", "gantry"])
@pytest.mark.parametrize("first", [None, "halt"])
def test_all_members_can_be_taken_from_a_moving_group(family, group, first):
    b = cell(family, group)
    b["g"].line_to(900 if group == "gantry" else (900, 900))
    b.run_for(0.4)
    if first:
        b["x"].halt(), group == "gantry" or b["y"].halt()
        b.run_for(0.02)
    moves = [b[name].move_to(5) for name in "xy"]
    b.run_for(2)
    assert all(move.done for move in moves) and not b.faults


def test_a_torque_that_takes_a_member_from_its_path_does_not_throw_it_back(family):
    b = cell(family)
    b["g"].line_to((900, 0))
    b.run_for(0.4)
    there = b.true_position("x")
    b["x"].move_torque(0)
    assert min(places(b, 1, "x"))[0] >= there


def test_a_follower_stays_with_a_master_whose_interlock_opens(family):
    axes = axes_of(family, "xy")
    axes["x"]["max_acceleration"], axes["y"]["interlock"] = 300, "closed"
    variables = {"closed": {"type": "bool", "initial": True}}
    b = Bench(axes, variables=variables, stop={"reactions": {"input": "controlled"}}).ready()
    b.run(b["x"].gear_in(b["y"], 1))
    b.run(b["y"].move_velocity(100, acceleration=200))
    b["closed"].value = False
    b.run_for(1)
    assert b.true_position("x") == approx(b.true_position("y"), abs=0.2) and len(b.faults) == 1


def test_a_gantry_can_be_homed_again_after_a_side_has_restarted_on_the_move(family):
    homing = {"method": "switch", "velocity": 30, "creep": 5}
    twins = {"axes": {name: {"start": 3, "home_switch": [-9, 0]} for name in "xy"}}
    b = Bench(axes_of(family, "xy", homing=homing), groups={"g": GROUPS["gantry"]}, simulation=twins)
    b.start()
    b.run(b["g"].enable())
    b.run(b["g"].home())
    b["g"].move_to(900, velocity=70)
    b.run_for(0.4)
    b.inject("reboot", axis="y")
    b.run_for(1)
    assert abs(b.true_position("x") - b.true_position("y")) > 7  # More than homing_skew
    for _ in range(4):
        b.run(b["g"].reset())
        b.run(b["g"].enable())
        homed = b["g"].home()
        b.run_until(lambda homed=homed: not homed.busy)
    assert homed.done and b.true_position("x") == approx(b.true_position("y"), abs=0.1)
