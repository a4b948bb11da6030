"""E-STOP, STO and limit inputs of a CANopen drive are faults by name. A release resumes nothing."""

import pytest
from pytest import approx

from support.canopen import one_axis

NEGATIVE, POSITIVE, STO, E_STOP = 101, 102, 104, 3
HOLDING = {"parameters": {"Pr4.43": 1}}
MASTER = {"groups": {"g": {"type": "virtual", "max_velocity": 100, "max_acceleration": 1000}}}
INPUTS = {
    "2eld2 E-STOP": (None, HOLDING, [E_STOP], "its E-STOP input is active"),
    "2eld2 E-STOP alarm": (None, {}, [E_STOP], "Er570"),
    "2eld2 STO": (None, {}, [STO], "Er1C0"),
    "2eld2 limit": (None, {}, [POSITIVE], "limit switch"),
    "2eld2 both limits": (None, {}, [NEGATIVE, POSITIVE], "both limit switches"),
    "STO": ({}, {}, [STO], "disabled itself: its interlock or STO input is active"),
    "limit": ({}, {}, [POSITIVE], "ran onto a limit switch"),
    "both limits": ({}, {}, [NEGATIVE, POSITIVE], "both limit switches"),
}


def gear(b):
    b.run(b["x"].gear_in(b["g"], 1))
    b["g"].move_velocity(50)


MOTIONS = {
    "move": lambda b: b["x"].move_to(1000, velocity=50),
    "velocity": lambda b: b["x"].move_velocity(50),
    "torque": lambda b: b["x"].move_torque(20, velocity_limit=50),
    "gear": gear,
}


def press(b, numbers, level):
    for number in numbers:
        b.set_input("x", number, level)


def stays(b, seconds=0.5):
    place = b.true_position("x")
    b.run_for(seconds)
    return b.true_position("x") == approx(place, abs=0.02)


@pytest.mark.parametrize("seconds", [0.024, 0.4])
@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("name", INPUTS)
def test_a_press_is_a_named_fault_and_the_release_resumes_nothing(name, motion, seconds):
    file, twin, numbers, words = INPUTS[name]
    b = one_axis(file, twin=twin, sections=MASTER).ready()
    MOTIONS[motion](b)
    b.run_for(0.3)
    press(b, numbers, 1)
    b.run_for(seconds)
    press(b, numbers, 0)
    b.run_for(0.25 if seconds < 0.1 else 0)
    assert stays(b, 0.3) and words in b.faults[0], b.faults
    b.run(b["x"].reset()), b.run(b["x"].enable())
    assert stays(b, 0.2)


def test_a_press_too_short_to_be_reported_does_not_restart_a_move():
    b = one_axis(twin=HOLDING).ready()
    b["x"].move_to(1000, velocity=50)
    b.run_for(0.3)
    b.rig.wires["can0"].filter = lambda _, frame: (0x381, bytes(4)) if frame[0] == 0x381 else frame
    press(b, [POSITIVE], 1)
    b.run_for(0.1)
    press(b, [POSITIVE], 0)
    b.run_for(0.1)
    assert stays(b, 1) and "the drive ended the move itself" in b.faults[0]


def test_a_reset_is_refused_while_the_e_stop_is_pressed():
    b = one_axis(twin=HOLDING).ready()
    press(b, [E_STOP], 1)
    b.run_for(0.2)
    reset = b["x"].reset()
    b.run_for(0.5)
    assert "E-STOP input is still active" in reset.reason


def test_enabling_under_sto_names_it():
    b = one_axis({}, enable_timeout=0.5)
    b.start()
    press(b, [STO], 1)
    enable = b["x"].enable()
    b.run_for(1)
    assert 'stays in "switch on disabled": its interlock or STO input is active' in enable.reason


@pytest.mark.parametrize("file", [None, {}])
def test_with_both_limits_pressed_nothing_starts(file):
    b = one_axis(file, homing={"method": "index"}).ready()
    press(b, [NEGATIVE, POSITIVE], 1)
    b.run_for(0.1)
    x = b["x"]
    for command in (lambda: x.move_by(1), lambda: x.move_velocity(-5), lambda: x.move_torque(5), x.home):
        assert "both limit switches are pressed" in command().reason


@pytest.mark.parametrize("seconds", [0.02, 0.1, 0.4])
@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("file", [{"without": [0x60FD]}, {"unmappable": [0x60FD]}], ids=str)
def test_a_drive_that_reports_no_inputs_in_time_does_not_resume_after_a_limit(file, motion, seconds):
    b = one_axis(file, sections=MASTER).ready()
    b.run(b["x"].limit_torque(100))
    MOTIONS[motion](b)
    b.run_for(0.3)
    press(b, [POSITIVE], 1)
    b.run_for(seconds)
    press(b, [POSITIVE], 0)
    b.run_for(0.15)
    assert stays(b) and "limit switch" in b.faults[0]


@pytest.mark.parametrize("motion", ["move", "velocity", "gear"])
def test_with_no_inputs_a_start_towards_a_pressed_switch_is_a_fault_within_100_ms(motion):
    b = one_axis({"without": [0x60FD]}, sections=MASTER).ready()
    b.run(b["x"].move_velocity(0) if motion == "velocity" else b["x"].move_by(0))
    press(b, [POSITIVE], 1)
    MOTIONS[motion](b)
    b.run_for(0.1)
    press(b, [POSITIVE], 0)
    assert stays(b) and "limit switch" in b.faults[0]


def test_with_no_inputs_a_dead_stop_from_a_crawl_is_seen():
    b = one_axis({"without": [0x60FD]}).ready()
    b.run(b["x"].move_velocity(2))
    b.run_for(0.1)
    press(b, [POSITIVE], 1)
    b.run_for(0.02)
    press(b, [POSITIVE], 0)
    assert stays(b) and "limit switch" in b.faults[0]


def test_with_no_inputs_the_switch_that_it_ran_onto_stays_known():
    b = one_axis({"without": [0x60FD]}, twin={"limit_switches": [-50, 20]}).ready()
    b["x"].move_velocity(50)
    b.run_for(1)
    b.run(b["x"].reset())
    assert "limit switch in that direction is pressed" in b["x"].move_by(1).reason
    b.run(b["x"].move_to(0, acceleration=20))
    assert not b["x"].move_by(1).error and len(b.faults) == 1


@pytest.mark.parametrize("phase", range(5))
@pytest.mark.parametrize("motion", ["move", "velocity"])
def test_a_press_between_two_reports_of_the_inputs_is_seen_in_the_statusword(motion, phase):
    b = one_axis({}).ready()
    MOTIONS[motion](b)
    b.run_for(0.3 + 0.004 * phase)
    press(b, [POSITIVE], 1)
    b.run_for(0.008)
    press(b, [POSITIVE], 0)
    b.run_for(0.15)
    assert stays(b, 0.1) and "limit switch" in b.faults[0]


@pytest.mark.parametrize(
    "push", [lambda x: x.move_to(25, velocity=20), lambda x: x.move_torque(20, velocity_limit=30)]
)
def test_pressing_on_a_stop_is_not_taken_for_a_limit_switch(push):
    b = one_axis({"without": [0x60FD]}, twin={"hard_stops": [-5, 20]}).ready()
    b.run(b["x"].limit_torque(30))
    push(b["x"])
    b.run_for(1.8)
    assert b["x"].torque > 15 and not b.faults


@pytest.mark.parametrize("file", [None, {}])
def test_a_velocity_in_every_scan_does_not_start_when_both_limits_are_released(file):
    b = one_axis(file).ready()
    press(b, [NEGATIVE, POSITIVE], 1)
    b.run_for(0.05)
    for scan in range(100):
        b["x"].move_velocity(50)
        press(b, [NEGATIVE, POSITIVE], scan < 20)
        b.run_for(0.004)
    assert b.true_position("x") == approx(0, abs=0.01)
