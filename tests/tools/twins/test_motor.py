import math
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from axisloop.tools.twins.motor import Mechanics, Motor
from axisloop.tools.twins.profile import Profile


def run(motor, seconds):
    """(position, velocity, torque, edges) after each sub-step."""
    until_ns, rows = motor.time_ns + round(seconds * 1e9), []
    while motor.step(until_ns):
        rows.append((motor.position, motor.velocity, motor.torque, motor.edges))
    return rows


def moving_to(target, speed=20, rate=200, **mechanics):
    motor = Motor(Mechanics(**mechanics))
    motor.control_position()
    motor.profile.move_to(target, speed, rate, rate)
    return motor


def turning(velocity, **mechanics):
    motor = Motor(Mechanics(**mechanics))
    motor.control_velocity()
    motor.profile.ramp_to(velocity, 500, 500)
    return motor


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.floats(-30, 30), st.floats(-5, 5), st.floats(2, 30), st.floats(20, 500), st.floats(20, 500))
def test_a_profile_reaches_any_target_from_any_speed_within_its_limits(start, target, speed, up, down):
    profile = Profile()
    profile.reset(0, start)
    profile.move_to(target, speed, up, down)
    can_stop = start * target <= 0 or start**2 / (2 * down) <= abs(target)
    dt = 0.004
    for _ in range(5000):
        position, velocity = profile.position, profile.velocity
        profile.step(dt)
        assert abs(profile.velocity - velocity) <= max(up, down) * dt + 1e-6
        assert abs(profile.velocity) <= max(speed, abs(velocity)) + 1e-6
        mean = (velocity + profile.velocity) / 2
        assert profile.position - position == pytest.approx(mean * dt, abs=max(up, down) * dt * dt)
        if can_stop and target:
            assert (target - profile.position) * math.copysign(1, target) > -1e-8
        if profile.done:
            break
    assert (profile.position, profile.velocity) == (target, 0)


@pytest.mark.parametrize(
    ("target", "up", "down", "seconds"),
    [(10, 10, 5, 2.75), (0.4, 10, 10, 0.4), (10, math.inf, math.inf, 2), (10, math.inf, 5, 2.5)],
)
def test_a_move_takes_the_time_of_its_trapezoid(target, up, down, seconds):
    profile = Profile()
    profile.move_to(target, 5, up, down)
    profile.step(seconds - 1e-6)
    assert not profile.done
    profile.step(2e-6)
    assert profile.done


def test_replanning_the_same_move_at_each_step_changes_nothing():
    once, often = Profile(), Profile()
    once.move_to(3, 10, 100, 50)
    while not once.done:
        often.move_to(3, 10, 100, 50)
        once.step(0.001)
        often.step(0.001)
        assert often.position == pytest.approx(once.position, abs=1e-7)


def test_a_reversal_decelerates_and_then_accelerates():
    profile = Profile()
    profile.reset(0, 10)
    profile.ramp_to(-10, 10, 100)
    profile.step(0.6)
    assert profile.velocity == pytest.approx(-5)


def test_a_profile_refuses_a_rate_of_zero():
    with pytest.raises(ValueError, match="above zero"):
        Profile().move_to(1, 1, 0, 1)


@pytest.mark.parametrize("feedforward", [0, 0.3])
def test_it_lags_by_speed_over_gain(feedforward):
    motor = moving_to(100)
    motor.tune(32, 18, 0.031, feedforward)
    run(motor, 1.5)
    assert motor.following_error == pytest.approx(20 * (1 - feedforward) / 32, rel=1e-3)


@pytest.mark.parametrize("gains", [(32, 18, 0.031), (125, 50, 0.02), (3000, 3000, 0.001), (40, 30, 0)])
def test_it_comes_to_rest_exactly_on_target_and_then_costs_nothing(gains):
    motor = moving_to(-7.3, load=20)
    motor.tune(*gains)
    run(motor, 3)
    assert (motor.position, motor.velocity, motor.torque) == (-7.3, 0, -20)
    assert run(motor, 3600) == []
    assert motor.time_ns == 3603 * 10**9


def test_torque_is_inertia_times_acceleration_plus_friction_less_load():
    motor = moving_to(1000, speed=90, rate=100, inertia_ratio=9, friction=5, load=12)
    run(motor, 0.7)
    assert motor.torque == pytest.approx(0.3 * 100 + 5 - 12, rel=1e-3)


def test_the_torque_limit_bounds_the_acceleration():
    motor = moving_to(1000, speed=90, rate=1e5, inertia_ratio=9, friction=0)
    motor.torque_limit = 30
    rows = run(motor, 0.2)
    assert max(torque for _, _, torque, _ in rows) == 30
    assert motor.velocity == pytest.approx(100 * 0.2, rel=0.02)


def test_a_velocity_streamed_at_odd_times_integrates_truly():
    motor, random, expected = turning(0), Random(1), 0
    for cycle in range(200):
        velocity, seconds = 5 * math.sin(cycle / 30), random.randrange(3000, 5000) * 1e-6
        motor.profile.ramp_to(velocity, math.inf, math.inf)
        run(motor, seconds)
        expected += velocity * seconds
    motor.profile.stop(math.inf)
    run(motor, 1)
    assert motor.position == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_torque_mode_keeps_to_its_speed_limit_and_presses_on_a_stop(sign):
    motor = Motor(Mechanics(hard_stops=(-4, 4)))
    motor.control_torque(15 * sign, speed_limit=5, slope=1000)
    rows = run(motor, 0.5)
    assert max(abs(velocity) for _, velocity, _, _ in rows) == pytest.approx(5)
    run(motor, 1)
    assert (motor.position, motor.torque, motor.blocked) == (4 * sign, 15 * sign, True)


def test_a_torque_below_friction_moves_nothing():
    motor = Motor()
    motor.control_torque(2.9, 5)
    run(motor, 1)
    assert motor.position == 0


@pytest.mark.parametrize(("brake", "torque"), [(False, 3), (True, 303)])
def test_without_power_it_runs_down_by_friction_or_by_its_brake(brake, torque):
    motor = turning(40)
    run(motor, 1)
    start = motor.position
    motor.power_off(brake)
    run(motor, 2)
    assert motor.at_rest
    assert motor.position - start == pytest.approx(40**2 * motor.inertia / (2 * torque), abs=0.021)


def test_a_load_falls_unless_the_brake_holds_it():
    motor = Motor(Mechanics(load=-20, hard_stops=(-1, 1)))
    run(motor, 1)
    assert motor.position == 0
    motor.power_off(brake=False)
    run(motor, 1)
    assert motor.position == -1


def test_changing_to_position_mode_at_speed_makes_no_bump():
    motor = turning(10)
    run(motor, 1)
    motor.control_position()
    assert all(velocity == pytest.approx(10, abs=1e-3) for _, velocity, _, _ in run(motor, 0.2))


@pytest.mark.parametrize("sign", [1, -1])
def test_edges_are_latched_in_order_at_their_exact_place_at_full_speed(sign):
    motor = turning(90 * sign, start=-20 * sign, home_switch=(0.1, 0.101), limit_switches=(-0.5, 0.5))
    edges = [edge for *_, passed in run(motor, 0.5) for edge in passed if abs(edge.position) < 0.6]
    assert [(edge.sensor, edge.position, edge.active == (sign > 0)) for edge in edges[::sign]] == [
        ("negative_limit", -0.5, False),
        ("home", 0.1, True),
        ("home", 0.101, False),
        ("index", 0.25, sign > 0),
        ("positive_limit", 0.5, True),
    ]
    assert {edge.direction for edge in edges} == {sign}
    assert (motor.positive_limit, motor.negative_limit, motor.home) == (sign > 0, sign < 0, False)


def test_leaving_from_the_very_edge_of_a_switch_is_seen():
    motor = moving_to(0.1, home_switch=(-1, 0), index_offset=0)
    assert motor.home
    edges = [edge for *_, passed in run(motor, 1) for edge in passed]
    assert edges == [("home", 0, False, 1)]
    assert not motor.home


def test_a_jam_saturates_the_torque_and_the_move_ends_once_it_is_freed():
    motor = moving_to(5)
    run(motor, 0.1)
    motor.jam(True)
    stuck = motor.position
    run(motor, 0.5)
    assert (motor.position, motor.torque, motor.limited) == (stuck, 300, True)
    assert motor.following_error == pytest.approx(5 - stuck)
    motor.jam(False)
    run(motor, 3)
    assert motor.position == 5


def test_a_push_stays_when_off_and_is_undone_when_on():
    motor = Motor()
    motor.push(0.3)
    run(motor, 1)
    motor.control_position()
    motor.push(0.1)
    assert motor.position == 0.4
    run(motor, 2)
    assert motor.position == 0.3
