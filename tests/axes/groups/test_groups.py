import math
import os
import sys

import pytest

from axisloop.axes import CommandAborted, CommandFailed, State
from axisloop.programs import examples
from axisloop.runtime.errors import InputError, MachineError
from axisloop.tools.testing import Simulation
from support.groups import group_of, off_lines, plane, record, screw, speed
from support.machines import Bench, axis
from support.motion_figures import gantry_errors, gantry_job, skews
from support.variants import both_canopen, every_group_motion, every_positioner, settle, switches


def position(b, names="xy"):
    return tuple(map(b.true_position, names))


@pytest.mark.parametrize(("loss", "line", "circle"), [(0, 0.05, 0.1), (0.01, 0.2, 0.2)])
def test_the_gantry_job_keeps_to_its_line_and_its_circle(loss, line, circle):
    on_line, on_circle = gantry_job(loss)
    off_line, off_circle = gantry_errors(on_line, on_circle)
    assert off_line < line
    assert off_circle < circle
    assert next(y for _, y in on_circle if abs(y - 50) > 10) < 50  # counterclockwise
    assert max(on_circle)[0] == pytest.approx(220, abs=circle)
    assert on_circle[-1] == pytest.approx((120, 50), abs=0.005)


def test_the_demo_cuts_its_plate_with_a_square_bridge(capsys):
    sim = Simulation(examples()["gantry"] / "machine.yaml")
    sim.run_until(lambda: sim["xy.queued"].value)
    rows = record(sim, "x", "left", "right")
    sim.run()
    assert "cut the outline" in capsys.readouterr().out
    assert [max(column) for column in zip(*rows, strict=True)] == pytest.approx([150, 80, 80], abs=0.1)
    assert max(abs(left - right) for _, left, right in rows) < 0.02


# Paths


def test_queued_corners_are_blended_within_their_tolerance_and_end_in_order():
    b, corners = plane(), [(0, 0), (40, 0), (40, 40), (0, 40)]
    rows = record(b, "x", "y")
    commands = [b["xy"].line_to(corner, velocity=100, blend=1) for corner in corners[1:]]
    b.run(commands[0])
    assert [command.busy for command in commands] == [False, True, True]
    assert speed(b, "x", "y") > 30
    b.run(commands[-1])
    assert 0.3 < max(off_lines(row, corners) for row in rows) < 1
    assert position(b) == pytest.approx((0, 40), abs=0.005)
    assert b["x"].state is b["y"].state is State.STANDSTILL


def test_a_line_as_fast_as_can_be_keeps_to_the_weaker_axis():
    b = plane()
    rows = record(b, "x", "y")
    velocities = record(b, "y", of="true_velocity")
    b.run(b["xy"].line_to((-100, 100)))
    assert max(velocities)[0] == pytest.approx(150, rel=0.01)
    assert max(off_lines(row, [(0, 0), (-100, 100)]) for row in rows) < 0.05


def test_a_drive_that_takes_positions_shares_a_circle_with_one_that_takes_velocity():
    if not (data := os.environ.get("AXISLOOP_TEST_DATA")):
        pytest.skip("AXISLOOP_TEST_DATA does not name the folder with the vendors' EDS files")
    b = group_of({"x": screw(1, "cia402", eds=f"{data}/eds/elmo-gold.dcf"), "y": screw(2)}).ready()
    rows = record(b, "x", "y")
    b.run(b["g"].arc_to((0, 0), center=(20, 0), clockwise=True, velocity=100))
    assert b.joints["x"].drive.streams == "position"
    assert max(abs(math.dist(row, (20, 0)) - 20) for row in rows) < 0.05
    assert max(rows)[0] == pytest.approx(40, abs=0.05)


def test_an_arc_in_another_plane_makes_a_helix():
    b = group_of({"x": screw(1), "y": screw(2), "z": screw(3)}).ready()
    rows = record(b, "x", "y", "z")
    b.run(b["g"].arc_to((20, 7, 0), center=(10, 0), plane=("x", "z"), clockwise=True, velocity=50))
    assert max(abs(math.hypot(x - 10, z) - 10) for x, _, z in rows) < 0.05
    assert max(rows, key=lambda row: row[2]) == pytest.approx((10, 3.5, 10), abs=0.15)


@both_canopen
def test_pause_override_and_stop_stay_on_the_path(family):
    b = plane(family)
    xy, rows = b["xy"], record(b, "x", "y")
    circle, after = xy.arc_to((0, 0), center=(50, 0), clockwise=True, velocity=60), xy.line_to((9, 9))
    b.run_for(0.4)
    b.run(xy.pause())
    b.run_for(3)
    assert speed(b, "x", "y") < 0.2
    assert circle.busy
    xy.resume()
    for xy.override in (0.5, 2):
        b.run_for(0.5)
        assert speed(b, "x", "y") == pytest.approx(60 * xy.override, rel=0.01)
    stop = xy.stop()
    assert xy.line_to((1, 1)).error
    b.run(stop)
    assert circle.aborted
    assert after.aborted
    assert max(abs(math.dist(row, (50, 0)) - 50) for row in rows) < 0.05
    b.run(xy.line_to((0, 0)))
    assert position(b) == pytest.approx((0, 0), abs=0.005)
    with pytest.raises(MachineError, match="from 0 to 2"):
        xy.override = 50


@both_canopen
def test_disabling_stops_on_the_path_first(family):
    b = plane(family)
    rows = record(b, "x", "y")
    b["xy"].line_to((200, 100))
    b.run_for(0.4)
    b.run(b["xy"].disable())
    assert b["x"].state is b["y"].state is State.DISABLED
    assert max(off_lines(row, [(0, 0), (200, 100)]) for row in rows) < 0.05


def test_paths_and_point_to_point_moves_share_one_queue():
    b = plane()
    xy = b["xy"]
    commands = [
        xy.line_to((5, 0), blend=1),
        xy.move_to((5, 5)),
        xy.line_to((5, 5)),
        xy.follow([]),
        xy.line_to((0, 5)),
    ]
    b.run(commands[-1])
    assert all(command.done for command in commands)
    assert position(b) == pytest.approx((0, 5), abs=0.005)


def test_no_scan_of_a_long_path_does_more_work_than_one_of_a_short_path():
    def most_calls(count):
        b, calls = plane(), [0]
        points = [(20 * math.sin(n / 20), 20 - 20 * math.cos(n / 20)) for n in range(1, count)]

        def count_call(*_):
            calls[-1] += 1

        b.machine.services.append(lambda: calls.append(0))
        sys.setprofile(count_call)
        try:
            b["xy"].follow(points, velocity=100, blend=0.05)
            b.run_until(lambda: b.true_position("y") > 10)
            b.run(b["xy"].stop())
        finally:
            sys.setprofile(None)
        return max(calls)

    assert most_calls(10_000) <= 1.1 * most_calls(500)


@both_canopen
def test_a_long_queue_of_tiny_lines_runs_evenly_and_is_given_up_whole(family):
    b = plane(family)
    commands = [b["xy"].line_to((n / 10, 0), blend=0.1) for n in range(1, 1500)]
    for command in commands[100:600:20]:
        b.run(command)
        assert speed(b, "x") == pytest.approx(75, rel=0.02)
    b.run(b["xy"].stop())
    assert all(command.done or command.aborted for command in commands)
    assert commands[-1].aborted


@pytest.mark.pitfall(29)
def test_a_stall_does_not_throw_the_axes_off_their_line():
    b = plane()
    rows = record(b, "x", "y")
    line = b["xy"].line_to((120, 50), velocity=100)
    b.run_for(0.5)
    b.clock.stall(40_000_000)
    b.run(line)
    assert b.machine.overruns == 1
    assert max(off_lines(row, [(0, 0), (120, 50)]) for row in rows) < 0.05


# Refusals


@both_canopen
@pytest.mark.parametrize(
    ("order", "message"),
    [
        (lambda g: g.line_to((0, 301)), r"y would reach 301 mm, outside its limits \[-300, 300\]"),
        (lambda g: g.move_to((-301, 0)), "x would reach -301 mm"),
        (lambda g: g.arc_to((0, 0), center=(151, 0), clockwise=True), "x would reach 302 mm"),
        (lambda g: g.follow([(1, 1)] * 500 + [(400, 0), (0, 0)]), r"at points\[500\], x would reach 400"),
        (lambda g: g.follow([(1, 1), "far", (0, 0)]), r"at points\[1\], a point should be \(x, y\)"),
        (lambda g: g.follow(5), "should be a list of points"),
        (
            lambda g: g.arc_to((30, 0), center=(10, 0), clockwise=True),
            "starts 10 from its center but ends 20",
        ),
        (lambda g: g.arc_to((0, 0.004), center=(10, 0), clockwise=True), "For a full circle"),
        (lambda g: g.arc_to((0, 0), center=(9, 0), clockwise=True, plane=("x", "z")), 'no axis "z"'),
        (lambda g: g.line_to((1, 2, 3)), r"should be \(x, y\)"),
        (lambda g: g.line_to((1, math.nan)), "y should be a finite number"),
        (lambda g: g.line_to((1, 1), velocity=0), "velocity should be above 0"),
        (lambda g: g.line_to((1, 1), blend=-1), "blend should be 0 or more"),
    ],
)
def test_a_bad_motion_is_refused_with_what_follows_it_and_nothing_moves(family, order, message):
    b = plane(family)
    rows = record(b, "x", "y")
    bad, following = order(b["xy"]), b["xy"].line_to((5, 5))
    with pytest.raises(CommandFailed, match=message):
        b.run(bad)
    b.run_for(0.1)
    assert following.error
    assert set(rows) == {(0, 0)}
    b.run(b["xy"].line_to((1, 1)))


def test_a_group_that_is_disabled_unhomed_or_busy_says_so():
    b = group_of({"x": screw(1), "y": screw(2)})
    b.start()
    for message, remedy in (
        ("x is disabled", b["g"].enable),
        ("x is not homed", lambda: b.run(b["g"].home()) or b["y"].move_velocity(5)),
        ("y is busy", b["g"].stop),
    ):
        with pytest.raises(CommandFailed, match=message):
            b.run(b["g"].line_to((1, 1)))
        b.run(remedy())
    b.run(b["g"].line_to((1, 1)))


def test_a_path_is_refused_by_name_on_a_modbus_axis():
    b = group_of({"x": screw(1), "y": screw(1, "csd5")}).ready()
    with pytest.raises(CommandFailed, match=r"y \(csd5, rs485 unit 1\) would need a setpoint every scan"):
        b.run(b["g"].line_to((1, 1)))


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"type": "cartesain", "axes": ["x"]}, 'Did you mean "cartesian"'),
        ({"type": "cartesian", "axes": ["x", "yy"]}, 'Did you mean "y"'),
        ({"type": "cartesian", "axes": ["x", "x"]}, "has x twice"),
        ({"type": "cartesian", "axes": []}, "at least 1"),
        ({"type": "gantry", "axes": ["x", "y"]}, 'needs the setting "max_skew"'),
        ({"type": "gantry", "axes": ["x", "m"], "max_skew": 1}, r"cannot make a gantry: m \(csd5"),
    ],
)
def test_a_bad_group_in_the_machine_file_is_named(group, message):
    with pytest.raises(InputError, match=message):
        Bench({"x": screw(1), "y": screw(2), "m": screw(1, "csd5")}, groups={"g": group})


# Faults


@every_group_motion
@pytest.mark.parametrize("fault", ["alarm", "silent", "jam"])
def test_members_stop_together_whatever_the_stop_groups_say(family, motion, fault):
    b = plane(family, stop={"groups": [["x"], ["y"]]})
    commands = getattr(b["xy"], motion)((280, 140), velocity=100), b["xy"].line_to((0, 0))
    b.run_for(0.3)
    b.inject(fault, axis="y")
    with pytest.raises(CommandFailed, match=rf"y \({family.split()[0]}"):
        b.run(commands[0])
    settle(b, 0.3)
    assert commands[1].error
    assert b["x"].state is State.ERROR_STOP
    assert speed(b, "x") == 0
    assert b.true_position("x") < 140


@every_group_motion
def test_a_reset_does_not_resume_a_paused_motion(family, motion):
    b = plane(family)
    command = getattr(b["xy"], motion)((100, 50))
    b.run_for(0.2)
    b.run(b["xy"].pause())
    b.inject("alarm", axis="x", duration=0.1)
    b.run_for(0.5)
    for step in (b["xy"].reset, b["xy"].enable, b["xy"].resume):
        b.run(step())
    there = position(b)
    b.run_for(0.3)
    assert command.error
    assert position(b) == pytest.approx(there, abs=0.005)


@every_group_motion
def test_a_command_to_one_member_ends_the_groups_motion(family, motion):
    b = plane(family)
    command = getattr(b["xy"], motion)((200, 100))
    b.run_for(0.3)
    b.run(b["x"].move_to(0))
    with pytest.raises(CommandAborted, match=r"aborted by x.move_to\(0\)"):
        b.run(command)
    assert b["y"].state is State.STANDSTILL
    assert b.true_position("y") < 40


@every_group_motion
def test_a_members_stop_counts_in_the_scan_that_orders_the_motion(family, motion):
    b = plane(family)
    command = getattr(b["xy"], motion)((100, 100))
    b["x"].stop()
    b.run_for(0.5)
    assert "aborted by x.stop()" in command.reason
    assert position(b) == pytest.approx((0, 0), abs=0.005)


@every_positioner
def test_a_pause_is_not_done_while_the_group_homes(family):
    homing = {"method": "switch", "velocity": 40}
    b = group_of(
        {"x": screw(1, family, homing=homing)},
        simulation=switches(family, start=30, home_switch=[-6, 0]),
    )
    b.start()
    b.run(b["g"].enable())
    home = b["g"].home()
    b.run_for(0.1)
    b.run(b["g"].pause())
    assert home.done and b["g"].paused


# Point to point


@pytest.mark.parametrize("drives", [("2eld2", "2eld2"), ("2eld2", "csd5"), ("csd5", "csd5")])
def test_members_start_and_arrive_together_within_the_stated_skew(drives):
    b = group_of({"x": screw(1, drives[0]), "y": screw(2, drives[1], max_acceleration=500)}).ready()
    assert max(skews(b, (100, -30))) < b["g"].start_skew + 0.004
    assert position(b) == pytest.approx((100, -30), abs=0.02)
    assert (b["g"].start_skew == 0) == ("csd5" not in drives)


def test_a_member_that_is_pushed_away_while_it_waits_for_the_others_is_noticed():
    b = plane(simulation={"axes": {"y": {"load": 25, "parameters": {"Pr0.14": 500}}}})
    b.run(b["y"].limit_torque(20))
    move = b["xy"].move_to((250, 0), velocity=20)
    b.run_for(3)
    assert "while it should stand still" in b.faults[0]
    assert move.error
    assert speed(b, "x") == 0


@every_positioner
def test_a_point_to_point_move_pauses_and_stops_near_its_line(family):
    b = plane(family)
    rows = record(b, "x", "y")
    move = b["xy"].move_to((200, 50))
    b.run_for(0.3)
    b.run(b["xy"].pause())
    b.run_for(4)
    assert speed(b, "x", "y") == 0
    b["xy"].resume()
    b.run_for(0.3)
    assert speed(b, "x") > 150
    b.run(b["xy"].stop())
    assert move.aborted
    assert speed(b, "x", "y") < 0.5
    assert max(off_lines(row, [(0, 0), (200, 50)]) for row in rows) < 0.1 + 50 * b["xy"].start_skew


def test_an_endless_member_takes_the_short_way_from_the_end_of_the_queue():
    b = group_of({"x": screw(1), "c": axis(address=2, modulo=100)}).ready()
    b["g"].move_to((10, 70))
    b.run(b["g"].line_to((20, 30)))
    assert position(b, "xc") == pytest.approx((20, -70), abs=0.01)
