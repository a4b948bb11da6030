"""The FDA6000."""

import pytest
from pytest import approx

from support.fda_bench import FdaBench


@pytest.mark.parametrize("reverse", [False, True])
def test_it_runs_at_each_speed_in_turn(reverse):
    bench = FdaBench("6000", reverse=reverse).ready()
    for velocity in (120, 30.5, -200, 0):
        low, high = bench.extremes(bench.x.move_velocity(velocity))
        bench.run_for(0.2)
        assert bench.speed == approx(velocity, abs=0.1) == bench.x.velocity
        assert -215 < low <= high < 130
    assert bench.x.position == approx(bench.place, abs=0.01)


def test_ramps_are_as_commanded():
    bench = FdaBench("6000").ready()
    for command, slope in (
        (lambda: bench.x.move_velocity(200, acceleration=400), 400),
        (lambda: bench.x.move_velocity(20, deceleration=500), -500),
        (lambda: bench.x.move_velocity(200, acceleration=800), 800),
        (lambda: bench.x.halt(deceleration=250), -250),
    ):
        handle = command()
        bench.run_until(lambda: 70 < bench.speed < 150)
        before = bench.speed
        bench.run_for(0.1)
        assert (bench.speed - before) / 0.1 == approx(slope, rel=0.03)
        bench.run(handle)
    assert bench.twin.parameters["P3-09"] == 250, "the quick stop's ramp is back in force"


def test_six_speeds_are_written_once_whatever_their_direction():
    bench = FdaBench("6000").ready()
    speeds = (11, 22, 33, 44, 55, 66)
    for velocity in speeds:
        bench.run(bench.x.move_velocity(velocity))
    before = bench.written()
    for velocity in speeds[::-1]:
        bench.run(bench.x.move_velocity(-velocity))
        bench.run(bench.x.halt())
    assert bench.written() == before
    assert all(write.changed for write in bench.twin.writes)


def test_what_it_cannot_do_is_refused_by_name():
    bench = FdaBench("6000").ready()
    bench.fails(bench.x.move_by(1), "only as pulses")
    bench.fails(bench.x.move_torque(10), "analog input")
    assert bench.faults == []


def test_auto_jog_runs_the_drives_own_pattern_until_a_halt():
    bench = FdaBench("6000").ready()
    bench.run(bench.x.run_command("auto_jog"))
    bench.run_for(0.8)
    assert bench.speed == approx(100 / 6, rel=0.01)
    bench.run_for(1)
    assert bench.speed == approx(-200 / 6, rel=0.01)
    bench.run(bench.x.halt())
    bench.run_for(1.5)
    assert bench.speed == approx(0, abs=0.01)


def test_in_simulation_mode_the_motor_stands_and_the_run_ends_the_mode():
    bench = FdaBench("6000")
    bench.start()
    bench.run(bench.x.run_command("simulation", True))
    bench.run(bench.x.enable())
    bench.run(bench.x.move_velocity(100))
    assert (bench.x.velocity, bench.speed) == (approx(100, rel=0.02), 0)
    bench.close()
    assert [frame for frame in bench.sent() if frame[2:4] == "48"][-1] == "024804BA00000030D19D"


def test_its_spare_inputs_can_be_switched_while_it_turns():
    bench = FdaBench("6000").ready()
    bench.set_input("x", 14, 10)
    bench.run(bench.x.move_velocity(50))
    bench.run(bench.x.run_command("analog_torque_limit", True))
    bench.run(bench.x.run_command("proportional_only", True))
    assert bench["x.inputs"].value & 0x0121 == 0x0121
    bench.run(bench.x.run_command("proportional_only", False))
    assert bench["x.inputs"].value & 0x0121 == 0x0101
    assert bench["x.outputs"].value & 0x28 == 0x28
    assert bench.speed == approx(50, rel=0.05)


def test_the_position_stays_continuous_where_the_counter_wraps():
    bench = FdaBench("6000", {"long_integers": False}, long_integers=False).ready()
    bench.run(bench.x.move_velocity(200))
    bench.run_for(1.5)
    bench.run(bench.x.halt())
    assert bench.x.position == approx(bench.place, abs=1)
