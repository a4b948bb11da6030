"""Supervision belongs to the axis: limits hold under any take-over, and the way back is always open."""

import pytest
from pytest import approx

from support.overlap import STORERS, Program, cases, cell, places
from support.tables import FAMILIES, POSITIONERS
from support.variants import CANOPEN, TURNERS, switches

APPROACHES = {
    "move_to": (POSITIONERS, lambda b: b["x"].move_to(50)),
    "low ramp": (POSITIONERS, lambda b: b["x"].move_to(50, deceleration=400)),
    "on_drive": (STORERS, lambda b: b["x"].run_table(b["t"], on_drive=True)),
    "move_velocity": (TURNERS, lambda b: b["x"].move_velocity(200)),
    "line_to": (CANOPEN, lambda b: b["g"].line_to((50, 20))),
    "gear_in": (CANOPEN, lambda b: (b["x"].gear_in(b["v"], 1), b["v"].move_velocity(150))),
}
TAKE_OVERS = [
    lambda b: None,
    lambda b: b["x"].stop(),
    lambda b: b["x"].halt(deceleration=100),
    lambda b: b["x"].move_to(0, acceleration=100),
    lambda b: b["x"].move_to(50, deceleration=100),
    lambda b: b["x"].move_velocity(-50, acceleration=100),
    lambda b: b["x"].move_torque(-2),
    lambda b: b["x"].gear_in(b["v"], 0.5),
    lambda b: b["y"].stop(),
    lambda b: setattr(b["quick"], "value", True),
]


@pytest.mark.parametrize(("family", "name"), cases(APPROACHES))
def test_no_take_over_passes_a_soft_limit(family, name):
    b = cell(family, limits=[-50, 50], rows=[{"position": 50}])
    x, worst = b["x"], []
    for number, take_over in enumerate(TAKE_OVERS):
        place = (25, 38, 46, 49.6)[(number + len(name)) % 4]
        APPROACHES[name][1](b)
        b.run_until(lambda place=place: b.true_position("x") > place or x.fault, timeout=5)
        take_over(b)
        worst.append(max(places(b, 0.6, "x"))[0])
        b["quick"].value = False
        b["v"].halt()
        for call in (b["g"].stop, b["g"].reset, b["g"].enable):
            b.run(call())
        if family in POSITIONERS:
            b.run(b["g"].move_to((0, 0)))
        else:
            x.move_velocity(-100)
            b.run_until(lambda: x.position < 5)
            b.run(x.stop())
    assert max(worst) > 30 and max(worst) <= 50 + b.joints["x"].tolerance, worst


@pytest.mark.parametrize("family", CANOPEN)
@pytest.mark.parametrize("start", [45, 48, 49.95])
@pytest.mark.parametrize("how", ["move", "line", "arc"])
def test_a_short_motion_onto_a_limit_does_not_swing_past_it(family, start, how):
    b = cell(family, limits=[-50, 50])
    b.run(b["x"].move_to(start))
    motion = {
        "move": lambda: b["x"].move_to(50),
        "line": lambda: b["g"].line_to((50, 0)),
        "arc": lambda: b["g"].arc_to((50, 50 - start), center=(50, 0), clockwise=True),
    }[how]()
    assert max(places(b, 1.2, "x"))[0] <= 50.01
    assert motion.done and b.true_position("x") == approx(50, abs=0.011)


@pytest.mark.parametrize("family", CANOPEN)
def test_a_master_that_creeps_takes_no_follower_past_its_limit(family):
    b = cell(family, limits=[-50, 0.3])
    b["x"].gear_in(b["v"], 1), b["v"].move_velocity(0.5)
    assert max(places(b, 2, "x"))[0] <= 0.31 and "soft limit" in b.faults[0]


@pytest.mark.parametrize("family", FAMILIES)
def test_an_axis_outside_its_limits_may_go_back_in_steps_but_no_further_out(family):
    b = cell(family, limits=[10, 400])
    x = b["x"]
    if family in POSITIONERS:
        b.run(x.move_by(2))
        assert "outside the limits" in x.move_by(-1).reason
    inward = x.move_to(50, velocity=20) if family not in TURNERS else x.move_velocity(20)
    b.run_until(lambda: b.true_position("x") > 4)
    b.run(x.halt())
    b.run_for(0.3)
    assert not (inward.error or b.faults) and x.position < 10
    assert (x.move_velocity(-20) if family in TURNERS else x.move_by(-1)).error


@pytest.mark.parametrize("family", CANOPEN)
def test_a_load_that_falls_in_torque_mode_is_braked_for_the_soft_limit(family):
    b = cell(family, limits=[-30, 30], simulation={"axes": {"x": {"load": -15}}})
    b["x"].move_torque(2)
    assert -30.01 <= min(places(b, 2, "x"))[0] < -5 and "soft limit at -30" in b.faults[0]


@pytest.mark.parametrize("family", CANOPEN)
@pytest.mark.parametrize("how", ["falling", "reversing", "halting"])
def test_a_limit_switch_that_is_met_against_the_commanded_direction_is_a_fault(family, how):
    twin = {"limit_switches": [-20, 20], "load": -10 * (how == "falling")}
    b = cell(family, simulation={"axes": {"x": twin}})
    if how == "falling":
        b["x"].move_torque(2)
    else:
        b.run(b["x"].move_velocity(-100))
        b["x"].move_velocity(50, acceleration=100) if how == "reversing" else b["x"].halt(deceleration=100)
    b.run_for(2)
    assert "limit switch" in b.faults[0] and b.true_position("x") > -35
    b.run(b["x"].reset())
    b.run(b["x"].move_to(0))
    assert len(b.faults) == 1


@pytest.mark.parametrize("family", TURNERS)
def test_a_limit_switch_faults_under_a_noisy_velocity_in_every_scan(family):
    b = cell(family, simulation=switches(family, limit_switches=[-12, 15]))
    Program(b, lambda: b["x"].move_velocity(-30 + b.machine.count % 3 * 0.001))
    b.run_until(lambda: b.true_position("x") < -12, timeout=2)
    b.run_for(0.4)
    assert "limit switch" in b.faults[0]


@pytest.mark.parametrize("family", ["csd5", "csd5 velocity", "fda6000", "fda6000c", "fda7000c"])
def test_a_drives_own_jog_stays_inside_the_soft_limits_however_often_it_is_tried(family):
    b = cell(family, limits=[-50, 20], **({"jog": True} if family.startswith("csd5") else {}))
    if family in POSITIONERS:
        b["x"].move_to(20)
        b.run_until(lambda: b.true_position("x") > 15)
    for velocity in (30, 30, 3, 30):
        b["x"].run_command("jog", velocity)
        assert max(places(b, 1.5, "x"))[0] <= 20.01
        b.run(b["x"].stop())
        b.run(b["x"].reset())
        b.run(b["x"].enable())
    there = b.true_position("x")
    b["x"].run_command("jog", -30)
    assert there > 15 and min(places(b, 1, "x"))[0] < there - 5
