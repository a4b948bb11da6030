import copy
import math
import random
import sys
from itertools import pairwise

import pytest

from axisloop.axes.trajectory.geometry import Arc, Line, blend, outside
from axisloop.axes.trajectory.path import Path
from axisloop.axes.trajectory.profile import Limits, Profile
from support.motion import assert_inside, random_limits

STEP = 0.004
XY = [Limits(300, 2000, 40_000), Limits(150, 1000, 40_000)]
ANYWHERE = [(-math.inf, math.inf)] * 3


def feed(velocity):
    return Limits(velocity, math.inf)


def polyline(points, velocity=100, tolerance=0.0):
    path = Path(points[0], XY)
    for point in points[1:]:
        path.add(Line(path.end, point), feed(velocity), tolerance)
    return path


def run(path):
    rows = []
    while not path.finished:
        rows.append(path.step(STEP))
    return rows


def speeds(rows):
    return [math.hypot(*(state[1] for state in row)) for row in rows]


def assert_axes_inside(rows, axes):
    for states, limits in zip(zip(*rows, strict=True), axes, strict=True):
        assert_inside(states, STEP, limits)


def random_segment(rng, start, size, heading):
    if len(start) > 1 and rng.random() < 0.3:
        radius, side = size * rng.uniform(0.3, 1), rng.choice((-1, 1))
        center = start[0] - side * radius * math.sin(heading), start[1] + side * radius * math.cos(heading)
        angle = heading - side * math.pi / 2 + side * rng.choice((math.tau, rng.uniform(0.05, 3)))
        end = center[0] + radius * math.cos(angle), center[1] + radius * math.sin(angle)
        return Arc(start, (*end, *(z + rng.choice((0, size)) for z in start[2:])), center, side < 0)
    direction = math.cos(heading), math.sin(heading), rng.choice((0, 0, 0.5))
    return Line(start, tuple(x + size * d for x, d in zip(start, direction, strict=False)))


def random_segments(rng, count, dimensions):
    point, heading, scale = (0.0,) * dimensions, 0.0, 10 ** rng.uniform(-1.5, 1)
    wildness = rng.choice((0.0, 0.02, 0.3, 3))
    for _ in range(count):
        heading += rng.choice((0, math.pi, *[rng.uniform(-wildness, wildness)] * 12))
        segment = random_segment(rng, point, scale * 10 ** rng.uniform(-1, 0.5), heading)
        yield segment
        point, tangent = segment.end, segment.at(segment.length)
        heading = math.atan2(tangent[1][1], tangent[0][1]) if dimensions > 1 else 0.0


def distance_to(segment, point):
    def away(u):
        return math.dist([state[0] for state in segment.at(u)], point)

    width = segment.length / 16
    best = min((n * width for n in range(17)), key=away)
    for _ in range(30):
        width /= 2
        best = min((max(best - width, 0), best, min(best + width, segment.length)), key=away)
    return away(best)


@pytest.mark.parametrize("seed", range(60))
def test_no_path_breaks_a_limit_whenever_segments_pauses_and_overrides_come(seed):
    rng = random.Random(seed)
    axes = [random_limits(rng) for _ in range(rng.choice((1, 2, 2, 3)))]
    waiting = list(random_segments(rng, 25, len(axes)))
    path, end = Path(waiting[0].start, axes), waiting[-1].end
    eagerness, fiddling = rng.choice((1, 0.3, 0.03)), rng.choice((0, 0.02, 0.5))
    rows, velocity = [path.step(STEP)], 100
    while waiting or not path.finished:
        while waiting and rng.random() < eagerness:
            velocity = rng.choice((*[velocity] * 5, rng.uniform(20, 300), math.inf))
            path.add(waiting.pop(0), feed(velocity), rng.choice((0, *[10 ** rng.uniform(-3, 0)] * 9)))
        if rng.random() < fiddling:
            path.set_override(rng.choice((0, 1, 2, rng.uniform(0.1, 2))))
        rows.append(path.step(STEP))
        assert len(rows) < 200_000
    assert_axes_inside(rows, axes)
    assert rows[-1] == [(position, 0, 0) for position in end]
    assert path.passed == 25


def test_a_blend_stays_within_its_tolerance_and_its_stated_derivatives():
    rng = random.Random(1)
    for _ in range(60):
        before, after = random_segments(rng, 2, 3)
        tolerance = 10 ** rng.uniform(-3, 0)
        corner = blend(before, after, tolerance, math.inf, ANYWHERE)
        step = corner.length / 20
        rows = [corner.at(n * step) for n in range(21)]
        points = [[state[0] for state in row] for row in rows]
        assert math.dist(points[10], after.start) <= tolerance * (1 + 1e-9)
        for point in points[2:-2:2]:
            assert min(distance_to(before, point), distance_to(after, point)) <= tolerance * (1 + 1e-6)
        assert_inside_derivatives(rows, step, corner)


def assert_inside_derivatives(rows, step, curve):
    for states, bounds in zip(zip(*rows, strict=True), curve.derivatives(), strict=True):
        assert_inside(states, step, [bound + 1e-9 for bound in bounds])


def test_a_segments_box_is_exact():
    for segment in random_segments(random.Random(2), 60, 3):
        rows = [segment.at(segment.length * n / 400) for n in range(401)]
        for states, (low, high) in zip(zip(*rows, strict=True), segment.box(0, segment.length), strict=True):
            positions = [state[0] for state in states]
            assert (low, high) == pytest.approx((min(positions), max(positions)), abs=1e-4 * segment.length)
        assert_inside_derivatives(rows, segment.length / 400, segment)


def test_a_blend_never_leaves_the_travel_that_its_segments_touch():
    travel = [(-10, 10), (-10, 10)]
    path = Path((0.0, -10.0), XY, travel)
    for end in (10.0, 0.0), (6.0, 8.0), (0.0, 10.0), (-10.0, 0.0):
        path.add(Arc(path.end, end, (0, 0), False), feed(100), 2.0)
    assert all(outside([(p, p) for p, _, _ in row], travel) is None for row in run(path))


def test_an_arc_whose_ends_disagree_on_the_radius_is_refused():
    with pytest.raises(ValueError, match="starts 10 from its center but ends 11 from it"):
        Arc((10, 0), (0, 11), (0, 0), False)


@pytest.mark.parametrize("clockwise", [False, True])
@pytest.mark.parametrize("miss", [-0.001, 0, 0.001])
def test_an_arc_that_ends_where_it_starts_is_a_full_circle(clockwise, miss):
    arc = Arc((10, miss), (10, 0), (0, 0), clockwise, slack=0.01)
    assert arc.length == pytest.approx(math.tau * 10)
    assert arc.at(arc.length / 4)[1][0] == pytest.approx(-10 if clockwise else 10, abs=0.01)
    assert [state[0] for state in arc.at(arc.length)] == pytest.approx([10, 0])


def test_a_line_is_time_optimal_for_its_tightest_axis():
    best = Profile.to_position((0, 0, 0), 100, XY[1]).duration
    assert len(run(polyline([(0, 0), (100, 100)], math.inf))) == math.ceil(best / STEP)


def test_a_line_cut_into_a_thousand_is_nearly_as_quick_as_the_whole():
    whole = run(polyline([(0, 0), (200, 0)]))
    cut = run(polyline([(n / 5, 0) for n in range(1001)], tolerance=0.01))
    assert len(cut) <= 1.05 * len(whole)


def test_blended_corners_keep_moving_and_exact_ones_stop():
    square = [(0, 0), (50, 0), (50, 50), (0, 50), (0, 0)]
    exact, blended = run(polyline(square)), run(polyline(square, tolerance=1))
    assert min(speeds(exact)[20:-20]) < 0.2
    assert min(speeds(blended)[20:-20]) > 30
    assert len(blended) < len(exact)


def test_a_segment_that_is_queued_on_the_way_is_still_blended():
    path = polyline([(0, 0), (50, 0)], tolerance=1)
    rows = [path.step(STEP) for _ in range(90)]
    path.add(Line(path.end, (100, 10)), feed(100))
    assert min(speeds(rows + run(path))[40:-40]) > 95


def test_a_pause_rests_on_the_path_and_an_override_scales_the_feed():
    path = Path((50.0, 0.0), XY)
    path.add(Arc(path.end, path.end, (0, 0), False), feed(60))
    rows = []
    for override, speed in (1, 60), (0, 0), (0.5, 30), (2, 120):
        path.set_override(override)
        rows += [path.step(STEP) for _ in range(80)]
        assert speeds(rows)[-1] == pytest.approx(speed)
        assert path.at_rest == (speed == 0)
    assert all(math.hypot(x[0], y[0]) == pytest.approx(50) for x, y in rows)


def brake(path):
    rows = [path.step(STEP)]
    while not path.at_rest:
        rows.append(path.step(STEP))
    return rows


def place(row):
    return [state[0] for state in row]


def travelled(rows):
    return sum(math.dist(place(a), place(b)) for a, b in pairwise(rows))


def random_run(rng, slow):
    """A path part of the way along, perhaps in a pause. With `slow` it has low rates of its own."""
    axes = [random_limits(rng) for _ in range(rng.choice((1, 2, 2, 3)))]
    segments = list(random_segments(rng, 25, len(axes)))
    path, (_, a, j) = Path(segments[0].start, axes), map(min, zip(*axes, strict=True))
    rates = rng.choice(((a / 100, math.inf), (math.inf, min(j, 1e5) / 1000))) if slow else (math.inf,)
    wanted, tolerance = Limits(rng.choice((20, 100, math.inf)), *rates), 10 ** rng.uniform(-3, 0)
    for segment in segments:
        path.add(segment, wanted, rng.choice((0, *[tolerance] * 9)))
    rows = [path.step(STEP) for _ in range(rng.randrange(1, 400 if slow else 60))]
    if rng.random() < 0.3:
        path.set_override(0)
        rows += [path.step(STEP) for _ in range(rng.randrange(10))]
    return path, axes, segments, tolerance, rows


@pytest.mark.parametrize("slow", [False, True])
def test_a_stop_keeps_the_path_and_the_limits_and_is_never_longer_than_a_pause(slow, seeds=range(60)):
    stops = pauses = 0
    for seed in seeds:
        path, axes, segments, tolerance, before = random_run(random.Random(seed), slow)
        paused, passed = copy.deepcopy(path), path.passed
        paused.set_override(0)
        path.stop()
        rows, pause = before[-1:] + brake(path), before[-1:] + brake(paused)
        assert_axes_inside(before[-2:-1] + rows + [path.step(STEP)], axes)
        near = segments[min(passed, 24) : path.passed + 2]
        for row in rows[len(rows) // 2], rows[-1]:
            assert min(distance_to(segment, place(row)) for segment in near) <= tolerance * 1.001, seed
        assert path.passed <= paused.passed, seed
        assert travelled(rows) <= travelled(pause) * 1.01 + 1e-9, seed
        stops, pauses = stops + travelled(rows), pauses + travelled(pause)
    assert stops < (0.15 if slow else 1) * pauses


@pytest.mark.parametrize("wanted", [Limits(100, 20), Limits(100, math.inf, 30)])
@pytest.mark.parametrize(("running", "pausing"), [(300, 0), (1500, 0), (1500, 200)])
def test_a_stop_on_a_line_is_time_optimal_whatever_ramp_is_running(wanted, running, pausing):
    path = Path((0.0, 0.0), XY)
    path.add(Line(path.end, (2000, 0)), wanted)
    for n in range(running + pausing):
        path.set_override(n < running)
        state = path.step(STEP)[0]
    path.stop()
    assert brake(path)[-1][0] == pytest.approx(Profile.to_velocity(state, 0, XY[0]).end)


@pytest.mark.parametrize("sides", [0, 60, 3000])
def test_a_stop_in_a_bend_is_nearly_as_short_as_on_a_line(sides):
    path, wanted = Path((100.0, 0.0), XY), Limits(60, 20)
    for n in range(1, sides + 1):
        corner = 100 * math.cos(math.tau * n / sides), 100 * math.sin(math.tau * n / sides)
        path.add(Line(path.end, corner), wanted, 0.5)
    path.add(Arc(path.end, path.end, (0, 0), False), wanted)
    before = [path.step(STEP) for _ in range(900)]
    path.stop()
    rows = before[-1:] + brake(path)
    assert_axes_inside(rows, XY)
    assert speeds(rows)[0] > 40
    assert travelled(rows) < 1.5 * Profile.to_velocity((0, speeds(rows)[0], 0), 0, XY[1]).end[0]


@pytest.mark.parametrize("steps", [0, 1, 20, *range(36, 52, 3)])
def test_a_stop_is_for_good_and_passes_no_exact_corner(steps):
    path = polyline([(0, 0), (10, 0), (10, 50)])
    rows = [path.step(STEP) for _ in range(steps)]
    for _ in range(100):
        path.stop()
        path.set_override(1)
        rows.append(path.step(STEP))
    assert_axes_inside(rows, XY)
    assert path.at_rest
    assert rows[-1][0][0] <= 10 + 1e-9
    assert rows[-1][1][0] == 0 or rows[steps - 1][1][0] > 0


def test_segments_far_too_short_to_see_still_finish():
    assert run(polyline([(n * 1e-6, 0) for n in range(1500)], tolerance=0.01))[-1][0][0] == 1499e-6


def test_the_work_of_a_step_does_not_grow_with_the_path():
    def most_calls(count):
        points = [(20 * math.cos(n / 20), 20 * math.sin(n / 20)) for n in range(count)]
        path, calls = polyline(points, tolerance=0.05), []

        def count_call(*_):
            calls[-1] += 1

        for _ in range(300):
            calls.append(0)
            sys.setprofile(count_call)
            path.step(STEP)
            sys.setprofile(None)
        return max(calls)

    assert most_calls(10_000) <= 1.1 * most_calls(1500)
