import math
import random
from itertools import accumulate, pairwise

import pytest

from axisloop.axes.trajectory.cam import Cam, Engagement, Fade, curve_of
from axisloop.axes.trajectory.profile import Limits
from axisloop.runtime.errors import InputError
from support.motion import assert_inside


@pytest.mark.parametrize("periodic", [False, True])
def test_a_cam_passes_its_points_smoothly_and_never_overshoots_them(periodic):
    rng = random.Random(1)
    for _ in range(50):
        masters = accumulate(rng.uniform(1, 30) for _ in range(8))
        points = [(x, rng.choice((0, 10, rng.uniform(-20, 20)))) for x in masters]
        cam = Cam(points, periodic=periodic)
        for (x0, y0), (x1, y1) in pairwise(points):
            between = [cam(x0 + (x1 - x0) * n / 20) for n in range(21)]
            assert (min(between), max(between)) == pytest.approx(sorted((y0, y1)), abs=1e-9)
        for x, y in points:
            assert cam(x) == pytest.approx(y, abs=1e-9)
            assert curve_of(cam).follow((x - 1e-9, 1, 0)) == pytest.approx(
                curve_of(cam).follow((x + 1e-9, 1, 0)), abs=1e-5
            )


def test_a_table_of_a_sine_gives_the_sine_and_its_derivatives():
    cam = Cam([(math.tau * n / 72, math.sin(math.tau * n / 72)) for n in range(73)], periodic=True)
    for x in (n / 7 for n in range(-100, 100)):
        assert cam(x) == pytest.approx(math.sin(x), abs=1e-4)
        exact = math.sin(x), 2 * math.cos(x), 3 * math.cos(x) - 4 * math.sin(x)
        assert curve_of(cam).follow((x, 2, 3)) == pytest.approx(exact, abs=0.4)


def test_a_periodic_cam_climbs_by_its_lift_and_another_holds_its_ends():
    points = [(0, 0), (90, 0), (360, 25)]
    assert [Cam(points, periodic=True)(x) for x in (-315, 45, 765)] == [-25, 0, 50]
    assert [Cam(points)(x) for x in (-315, 765)] == [0, 25]


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([(0, 0)], "two or more points"),
        ([(0, 0), (1, math.nan)], "all finite"),
        ([(0, 0), (5, 1), (5, 2)], "point 3 has 5 after 5"),
        ([(0, 0), (1e200, 1)], "below 1e15"),
        ([(0, 0), (1e-200, 1)], "must rise"),
        ([(0, 0), (10**400, 1)], "pairs of numbers"),
        ([1, 2, 3], "pairs of numbers"),
    ],
)
def test_a_bad_cam_table_is_refused(points, message):
    with pytest.raises(InputError, match=message):
        Cam(points)


@pytest.mark.parametrize("in_phase", [False, True])
def test_engaging_a_moving_target_keeps_the_limits_and_locks(in_phase):
    engagement = Engagement((5, 0, 0), (0, 80, 0), Limits(20, 500, 10_000), in_phase=in_phase)
    states = [(5, 0, 0)] + [engagement.step(0.004, (0.32 * n, 80, 0)) for n in range(1, 301)]
    assert_inside(states, 0.004, Limits(100, 500, 10_000))
    assert engagement.locked
    assert states[-1] == pytest.approx((96 if in_phase else 96 + 5 - 40 * (80 / 500 + 500 / 10_000), 80, 0))


def test_a_fade_stays_between_the_follower_and_a_swinging_target():
    for start in (-10, 0, 14):
        fade = Fade(start, (abs(start) + 10, 60, 360), Limits(20, 300, 5000))
        states = [(start, 0, 0)]
        for angle in (n * 0.024 for n in range(1, 700)):
            target = 10 * math.sin(angle), 60 * math.cos(angle), -360 * math.sin(angle)
            states.append(fade.step(0.004, target))
        assert_inside(states, 0.004, Limits(60 + 20, 360 + 300, 2160 + 5000))
        assert all(-10 <= position <= max(start, 10) for position, _, _ in states)
        assert states[-1] == target
