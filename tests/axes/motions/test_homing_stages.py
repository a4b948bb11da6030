"""Homing sequences: stages, parking, time-outs and absolute encoders."""

import pytest
from pytest import approx

from axisloop.axes import CommandFailed, State, home_in_stages
from support.machines import Bench, axis
from support.tables import FAMILIES, HERE, POSITIONERS, follow
from support.variants import axes_of, every_positioner, switches

SEARCH = {"method": "switch", "velocity": 60, "creep": 15}
MECHANICS = {"start": 10, "home_switch": [-6, 0]}


def gantry(z=None, z_mechanics=MECHANICS, enable="xyz"):
    axes = {
        "x": axis(homing={**SEARCH, "stage": 2}),
        "y": axis(address=2, homing={**SEARCH, "stage": 2, "park": 5}),
        "z": z or axis(address=3, homing={**SEARCH, "stage": 1, "park": 30, "timeout": 2}),
    }
    b = Bench(axes, simulation={"axes": {"x": MECHANICS, "y": MECHANICS, "z": z_mechanics}})
    b.start()
    for name in enable:
        b.run(b[name].enable())
    b.track = []
    b.machine.services.append(lambda: b.track.append([b.true_position(name) for name in "xyz"]))
    return b


def home_all(b):
    b.run(home_in_stages(b["x"], b["y"], b["z"], b["x"]))


def test_z_is_parked_before_x_and_y_home_together():
    b = gantry()
    home_all(b)
    x, y, z = next(places for places in b.track if places[0] < 9.9)
    assert (y, z) == approx((x, 30), abs=0.1)
    assert b.track[-1] == approx([0, 5, 30], abs=0.1)
    assert all(b[name].homed for name in "xyz")


def test_a_stage_that_times_out_keeps_the_later_ones_still():
    b = gantry(z_mechanics={"start": 10})
    with pytest.raises(CommandFailed, match=r"z.home\(\).*within 2 s"):
        home_all(b)
    b.run_for(0.5)
    assert b.track[-1][:2] == approx([10, 10], abs=0.01)
    assert (b["z"].homed, b.true_velocity("z")) == (False, approx(0, abs=0.1))


def test_nothing_moves_if_an_axis_of_a_later_stage_is_not_ready():
    b = gantry(enable="xz")
    with pytest.raises(CommandFailed, match="y is disabled"):
        home_all(b)
    b.run_for(0.2)
    assert b.track[-1] == approx([10, 10, 10], abs=0.01)


def test_an_absolute_encoder_counts_as_homed_and_is_still_parked_in_its_stage():
    z = axis(address=3, absolute_encoder=True, homing={**HERE, "stage": 1, "park": 30})
    b = gantry(z, {})
    assert b["z"].homed
    b.run(b["z"].move_to(12))
    home_all(b)
    assert next(places for places in b.track if places[0] < 9.9)[2] == approx(30, abs=0.02)


def test_a_slow_park_is_not_held_to_the_homing_timeout():
    b = Bench(
        {"x": axis(max_velocity=20, homing={**HERE, "position": 3, "park": 23, "timeout": 0.5})}
    ).ready()
    assert (b.true_position("x"), b["x"].position) == approx((20, 23), abs=0.02)


def test_a_one_way_turret_parks_its_own_way_round():
    b = Bench({"x": axis(modulo=100, travel="forward", homing={**HERE, "position": 30, "park": 10})}).ready()
    assert b.true_position("x") == approx(80, abs=0.02)


@every_positioner
def test_a_halt_during_homing_leaves_the_axis_unhomed(family):
    b = Bench(axes_of(family, homing=SEARCH), simulation=switches(family, **MECHANICS))
    b.start()
    b.run(b["x"].enable())
    homing = b["x"].home()
    b.run_until(lambda: b.true_position("x") < 7)
    b.run(b["x"].halt())
    assert (homing.aborted, b["x"].homed, b["x"].state) == (True, False, State.STANDSTILL)
    assert "not homed" in b["x"].move_to(1).reason


@pytest.mark.parametrize("family", POSITIONERS)
def test_an_absolute_encoder_needs_no_homing_on_any_drive(family):
    b = Bench({"x": axis(**FAMILIES[family], absolute_encoder=True, limits=[-1, 50])}).ready()
    b.run(home_in_stages(b["x"]))
    assert follow(b, b["x"].move_to(8))[-1] == approx(8, abs=0.02)
    assert "outside the limits" in b["x"].move_to(60).reason


@pytest.mark.parametrize("family", POSITIONERS)
def test_a_drive_whose_counter_restarts_is_not_trusted_as_absolute(family):
    """The twins have incremental encoders: after a power cut they count from 0 again."""
    b = Bench({"x": axis(**FAMILIES[family], absolute_encoder=True)}).ready()
    b.run(b["x"].move_to(40))
    b.inject("reboot", axis="x")
    b.run_until(lambda: b["x"].fault, timeout=5)
    b.run(b["x"].reset())
    assert not b["x"].homed or b["x"].position == approx(40, abs=0.1)


@pytest.mark.parametrize("moved_zero", [False, True])
def test_a_true_absolute_encoder_is_homed_after_a_power_cut_unless_its_zero_was_moved(moved_zero):
    simulation = {"axes": {"x": {"start": 5, "behaviour": {"absolute_encoder": True}}}}
    b = Bench({"x": axis("csd5", absolute_encoder=True)}, simulation=simulation).ready()
    b.run(b["x"].move_to(40))
    place = b.true_position("x")
    if moved_zero:
        b.run(b["x"].set_position(0))
    b.inject("reboot", axis="x")
    b.run_until(lambda: b["x"].fault, timeout=5)
    b.run(b["x"].reset())
    b.run(b["x"].enable())
    if moved_zero:
        assert "not homed" in b["x"].move_to(30).reason
    else:
        assert follow(b, b["x"].move_to(30))[-1] == approx(place - 10, abs=0.02)
