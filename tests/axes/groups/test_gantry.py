import pytest

from axisloop.axes import CommandFailed
from support.groups import record, screw
from support.machines import Bench
from support.variants import both_canopen

SWITCH = {"method": "switch", "velocity": 20, "creep": 5}


def gantry(homing=None, family="2eld2", **simulation):
    homing = homing or {"method": "here"}
    axes = {"a": screw(1, family, homing=homing), "b": screw(2, family, homing=homing, reverse=True)}
    b = Bench(
        axes, groups={"y": {"type": "gantry", "axes": ["a", "b"], "max_skew": 0.5}}, simulation=simulation
    )
    b.start()
    b.run(b["y"].enable())
    return b


def worst_skew(rows):
    return max(abs(a - b) for a, b in rows)


def test_the_sides_stay_square_at_full_speed_while_frames_are_lost():
    b = gantry(buses={"can0": {"pdo_loss": 0.01}})
    b.run(b["y"].home())
    rows = record(b, "a", "b")
    for target in (250, -250, 100):
        b.run(b["y"].move_to(target))
    assert rows[-1] == pytest.approx((100, 100), abs=0.005)
    assert worst_skew(rows) < 0.1


@both_canopen
def test_a_gantrys_pause_is_not_done_while_another_group_moves_it(family):
    groups = {
        "y": {"type": "gantry", "axes": ["a", "b"], "max_skew": 0.5},
        "xy": {"type": "cartesian", "axes": ["x", "y"]},
    }
    b = Bench({"a": screw(1, family), "b": screw(2, family), "x": screw(3, family)}, groups=groups).ready()
    b["xy"].line_to((0, 280))
    b.run_for(0.3)
    with pytest.raises(CommandFailed, match="it is xy that moves its axes"):
        b.run(b["y"].pause())
    assert not b["y"].paused
    pause = b["y"].pause()
    b["xy"].pause()
    b.run(pause)
    assert abs(b.true_velocity("a")) < 5
    assert b.true_position("a") < 150


@both_canopen
def test_a_jam_on_one_side_faults_both_and_the_beam_can_be_squared_again(family):
    b = gantry(family=family)
    b.run(b["y"].home())
    move = b["y"].move_to(200, velocity=50)
    b.run_for(0.5)
    free = b.inject("jam", axis="b")
    with pytest.raises(CommandFailed, match=r"out of square with b, and max_skew is 0\.5"):
        b.run(move)
    b.run_for(0.5)
    assert not (b["a"].enabled or b["b"].enabled)
    assert 0.5 < b.true_position("a") - b.true_position("b") < 2.5
    free()
    b.run(b["y"].reset())
    b.run(b["y"].enable())
    with pytest.raises(CommandFailed, match="Move a to b's position first"):
        b.run(b["y"].move_to(0))
    b.run(b["a"].move_to(b["b"].position, velocity=5))
    b.run(b["y"].move_to(0))
    assert (b.true_position("a"), b.true_position("b")) == pytest.approx((0, 0), abs=0.005)


@both_canopen
@pytest.mark.parametrize("homed", [False, True])
def test_moving_one_side_alone_is_a_fault(family, homed):
    b = gantry(family=family)
    if homed:
        b.run(b["y"].home())
    with pytest.raises(CommandFailed, match="out of square"):
        b.run(b["a"].move_by(50, velocity=10))
    assert b.true_position("a") < 1


def test_homing_to_two_switches_squares_the_beam():
    b = gantry(SWITCH, axes={n: {"start": at, "home_switch": [-9, 0]} for n, at in (("a", 10), ("b", 11.5))})
    with pytest.raises(CommandFailed, match="not homed"):
        b.run(b["y"].move_to(5))
    b.run(b["y"].home())
    b.run(b["y"].move_to(5))
    assert (b.true_position("a"), b.true_position("b")) == pytest.approx((5, 5), abs=0.02)


@both_canopen
def test_a_side_that_misses_its_switch_does_not_rack_the_beam(family):
    b = gantry(SWITCH, family, axes={"a": {"start": 10, "home_switch": [-9, 0]}, "b": {"start": 10}})
    rows = record(b, "a", "b")
    with pytest.raises(CommandFailed, match="out of square"):
        b.run(b["y"].home())
    b.run_for(0.3)
    assert worst_skew(rows) < 6
