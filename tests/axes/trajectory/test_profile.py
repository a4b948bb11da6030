import math
import random

import pytest

from axisloop.axes.trajectory.profile import Limits, Profile, ramp_distance
from axisloop.axes.trajectory.stretch import entry_speed
from support.motion import assert_inside, random_limits
from support.motion_figures import ruckig_duration


def random_state(rng, limits):
    """A state from which the limits can be kept."""
    while True:
        v, a = rng.uniform(-1, 1) * limits.velocity, rng.uniform(-1, 1) * limits.acceleration
        if abs(v + a * abs(a) / (2 * limits.jerk)) <= limits.velocity:
            return rng.uniform(-100, 100), v, a


def assert_profile_inside(profile, start, limits):
    step = profile.duration / 100
    assert_inside([start] + [profile.at(n * step) for n in range(1, 103)], step, limits)


@pytest.mark.parametrize("moving", [False, True])
def test_a_move_takes_as_long_as_ruckigs(moving):
    rng = random.Random(1)
    for _ in range(1000):
        limits = random_limits(rng)
        start = random_state(rng, limits) if moving else (0.0, 0.0, 0.0)
        target = start[0] + rng.choice((-1, 1)) * 10 ** rng.uniform(-4, 3)
        ours = Profile.to_position(start, target, limits).duration
        assert ours == pytest.approx(ruckig_duration(start, target, limits), rel=1e-3)


def test_a_move_from_any_state_keeps_the_limits_and_rests_on_its_target():
    rng = random.Random(2)
    for _ in range(600):
        limits = random_limits(rng)
        start = random_state(rng, limits)
        target = start[0] + rng.choice((-1, 0, 1)) * 10 ** rng.uniform(-4, 3)
        profile = Profile.to_position(start, target, limits)
        assert_profile_inside(profile, start, limits)
        assert profile.at(profile.duration) == (target, 0, 0)
        assert profile.at(profile.duration * (1 - 1e-12))[0] == pytest.approx(target, abs=1e-8)


def test_a_change_of_velocity_from_any_state_keeps_the_limits():
    rng = random.Random(3)
    for _ in range(400):
        limits = random_limits(rng)
        start, velocity = random_state(rng, limits), rng.uniform(-1, 1) * limits.velocity
        profile = Profile.to_velocity(start, velocity, limits)
        assert_profile_inside(profile, start, limits)
        assert profile.at(profile.duration + 1)[1:] == (velocity, 0)


def test_a_start_beyond_the_limits_comes_back_inside_them_smoothly():
    profile = Profile.to_position((0, 300, 2000), 1000, Limits(100, 500, 10_000))
    assert_profile_inside(profile, (0, 300, 2000), Limits(500, 2000, 10_000))
    assert profile.at(profile.duration / 2)[1:] == pytest.approx((100, 0))


def test_planning_again_on_the_way_changes_nothing():
    limits = Limits(100, 1000, 20_000)
    whole = Profile.to_position((0, 0, 0), 30, limits)
    assert whole.duration == pytest.approx(30 / 100 + 100 / 1000 + 1000 / 20_000)
    for n in range(100):
        time = whole.duration * n / 100
        again = Profile.to_position(whole.at(time), 30, limits)
        assert time + again.duration == pytest.approx(whole.duration, abs=1e-4)


def test_a_move_of_no_length_takes_no_time():
    assert Profile.to_position((5, 0, 0), 5, Limits(1, 1, 1)).duration == 0
    assert Profile.to_position((5, 0, 0), 5, Limits(1, 1, math.inf)).at(0) == (5, 0, 0)


def test_the_entry_speed_is_the_highest_from_which_every_slower_exit_fits():
    rng = random.Random(4)
    for _ in range(500):
        limits, length = random_limits(rng), 10 ** rng.uniform(-3, 2)
        final = rng.choice((0, 10 ** rng.uniform(-2, 2)))
        entry = entry_speed(final, length, limits)
        longest = max(ramp_distance(entry, 0, final + (entry - final) * n / 50, limits) for n in range(50))
        assert 0.999 * length <= longest <= length * (1 + 1e-5)
