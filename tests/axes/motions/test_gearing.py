from itertools import pairwise

import pytest

from axisloop.axes import Cam, CommandFailed, State
from support.groups import record, screw
from support.machines import Bench
from support.variants import both_canopen

LINE = {"type": "virtual", "unit": "deg", "max_velocity": 720, "max_acceleration": 1000, "max_jerk": 20_000}
STROKE = Cam([(0, 0), (60, 0), (180, 20), (240, 20), (360, 0)], periodic=True)


def machine(family="2eld2", **settings):
    return Bench({"m": screw(1, family), "f": screw(2, family, **settings)}, groups={"line": LINE}).ready()


def most_acceleration(velocities):
    return max(abs(b - a) / 0.004 for (a,), (b,) in pairwise(velocities))


def test_a_gear_engages_smoothly_on_a_moving_axis_and_then_keeps_its_ratio():
    b = machine()
    b.run(b["m"].move_velocity(60))
    b.run_for(0.2)
    rows, velocities = record(b, "m", "f"), record(b, "f", of="true_velocity")
    b.run(b["f"].gear_in(b["m"], -1.5, acceleration=500))
    assert most_acceleration(velocities) < 600
    assert b["f"].state is State.SYNCHRONIZED_MOTION
    b.run_for(0.2)
    rows.clear()
    b.run(b["m"].move_to(0, velocity=100, acceleration=500))
    b.run_for(0.2)
    phases = [f + 1.5 * m for m, f in rows]
    assert max(phases) - min(phases) < 0.6
    assert phases[-1] == pytest.approx(phases[0], abs=0.01)


@both_canopen
def test_a_gear_keeps_up_with_a_master_at_the_limits_that_they_share(family):
    b = machine(family)
    b.run(b["f"].gear_in(b["m"], 1))
    for target in (100, 95, 0.5):
        b.run(b["m"].move_to(target))
    b.run_for(0.2)
    assert b.true_position("f") == pytest.approx(0.5, abs=0.01)


@both_canopen
def test_a_ratio_changes_on_the_fly_and_any_command_ends_the_gear(family):
    b = machine(family)
    velocities = record(b, "f", of="true_velocity")
    b["line"].move_velocity(200)
    for ratio in (0.25, 0.5):
        b.run(b["f"].gear_in(b["line"], ratio))
        b.run_for(0.3)
        assert b.true_velocity("f") == pytest.approx(200 * ratio, rel=0.005)
    assert most_acceleration(velocities) < 2000
    b.run(b["f"].move_to(5))
    b.run_for(0.2)
    assert b.true_position("f") == pytest.approx(5, abs=0.01)


@both_canopen
def test_a_cam_engages_in_flight_and_then_follows_its_table_up_to_a_soft_limit(family):
    b = machine(family, limits=[0, 25])
    b.run(b["f"].move_to(10))
    b.run(b["line"].move_velocity(360))
    rows, velocities = record(b, "f"), record(b, "f", of="true_velocity")
    b.run(b["f"].cam_in(b["line"], STROKE, master_offset=120, offset=5))
    masters, rows_before = [], len(rows)
    b.machine.services.append(lambda: masters.append(b["line"].position))
    b.run_for(2)
    assert not b.faults
    assert most_acceleration(velocities) < 2000
    due = [STROKE(master - 120) + 5 for master in masters[:-2]]  # a setpoint falls due two scans later
    assert [f for (f,) in rows[rows_before + 2 :]] == pytest.approx(due, abs=0.1)


def test_a_climbing_cam_joins_on_the_nearest_period():
    b = machine()
    b.run(b["f"].move_to(52))
    b.run(b["f"].cam_in(b["line"], Cam([(0, 0), (180, 0), (360, 25)], periodic=True)))
    b.run(b["line"].move_to(720, velocity=360))
    b.run_for(0.2)
    assert b.true_position("f") == pytest.approx(100, abs=0.01)


@both_canopen
def test_a_geared_axis_brakes_inside_its_soft_limit_and_the_virtual_master_stops(family):
    b = machine(family, limits=[-10, 60])
    b.run(b["f"].gear_in(b["line"], 0.5))
    move = b["line"].move_to(1000, velocity=300)
    with pytest.raises(CommandFailed, match="soft limit at 60"):
        b.run(move)
    b.run_for(0.5)
    assert 40 < b.true_position("f") <= 60
    assert b["line"].velocity == 0


@both_canopen
def test_a_master_that_asks_too_much_faults_its_follower(family):
    b = machine(family, limits=None)
    b.run(b["f"].gear_in(b["line"], 1))
    with pytest.raises(CommandFailed, match="but max_velocity is 200"):
        b.run(b["line"].move_velocity(400))


def test_a_master_whose_position_is_set_anew_does_not_make_its_follower_leap():
    b = machine()
    b.run(b["f"].gear_in(b["m"], 1))
    b["m"].set_position(5)
    b.run_for(0.3)
    assert "being set anew" in b["f"].fault
    assert b.true_position("f") == pytest.approx(0, abs=0.005)


@pytest.mark.parametrize(
    ("couple", "message"),
    [
        (lambda b: b["f"].gear_in(b["f"], 1), "its own master"),
        (lambda b: b.run(b["m"].gear_in(b["f"], 1)) or b["f"].gear_in(b["m"], 1), "its own master"),
        (lambda b: b["f"].gear_in("m", 1), "should be an axis or a virtual axis"),
        (lambda b: b["f"].gear_in(b["slow"], 1), r"slow \(csd5, rs485 unit 1\) cannot be a master"),
        (lambda b: b["slow"].gear_in(b["m"], 1), "a Modbus line cannot carry one"),
        (lambda b: b["f"].cam_in(b["line"], STROKE, offset=290), "310 mm is outside the limits"),
        (lambda b: b["f"].cam_in(b["line"], [(0, 0), (1, 1)]), "should be a Cam"),
        (lambda b: b.run(b["line"].move_velocity(300)) or b["f"].gear_in(b["line"], 1), "it needs 300"),
    ],
)
def test_a_coupling_that_cannot_work_is_refused(couple, message):
    b = Bench({"m": screw(1), "f": screw(2), "slow": screw(1, "csd5")}, groups={"line": LINE}).ready()
    with pytest.raises(CommandFailed, match=message):
        b.run(couple(b))
