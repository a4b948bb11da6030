"""Vehicles on twins, judged by where their wheels' mechanics take them."""

import math
import random

import pytest
from pytest import approx

from axisloop.axes import CommandAborted, CommandFailed, State, Waypoint
from axisloop.runtime import InputError, MachineError, next_scan
from support.machines import axis
from support.vehicles import GROUPS, STEERING, WHEEL, drive_the_square, vehicle_bench

every_kind = pytest.mark.parametrize("kind", GROUPS)


def ready(*arguments, **options):
    bench = vehicle_bench(*arguments, **options).ready()
    return bench, bench["vehicle"], bench.truth


async def hold(vehicle, seconds, *velocities, **sideways):
    for _ in range(round(seconds / 0.01)):
        command = vehicle.drive(*velocities, **sideways)
        await next_scan()
    return command


@pytest.mark.parametrize("loss", [0, 0.01])
def test_the_agv_job_closes_its_square(loss, capsys):
    truth = drive_the_square(loss)
    assert truth.off(0, 0) < 0.005
    assert truth.heading == approx(math.tau, abs=math.radians(0.2))
    assert max(truth.nearest(*corner)[0] for corner in ((2, 0), (2, 2), (0, 2))) < 0.005
    assert max(row[3] for row in truth.trail) == approx(0.8, abs=0.02)
    assert capsys.readouterr().out.replace("-", "") == "x=0.000 y=0.000\n"


@every_kind
def test_relative_moves_end_where_odometry_says(kind):
    bench, vehicle, truth = ready(kind)
    for command in (
        lambda: vehicle.turn_by(-1.0),
        lambda: vehicle.drive_by(-0.5),
        lambda: vehicle.turn_by(0),
    ):
        bench.run(command())
    assert (truth.x, truth.y, truth.heading) == approx((-0.5 * math.cos(1), 0.5 * math.sin(1), -1), abs=5e-4)
    assert vehicle.pose == approx((truth.x, truth.y, truth.heading), abs=2e-4)
    assert {member.state for member in vehicle.axes} == {State.STANDSTILL}


@every_kind
def test_a_saturated_wheel_keeps_the_curvature(kind):
    bench, vehicle, truth = ready(kind)
    assert bench.run(hold(vehicle, 3.5, 3.0, 3.0)).done
    assert max(abs(bench.true_velocity(member.name)) for member in vehicle.axes) == approx(1.2, abs=0.005)
    bench.run(vehicle.halt())
    assert truth.heading > 1
    assert max(abs(math.hypot(x, y - 1) - 1) for x, y, *_ in truth.trail) < 0.001
    assert vehicle.pose[:2] == approx((truth.x, truth.y), abs=2e-4)


def test_only_mecanum_wheels_move_sideways():
    bench, vehicle, truth = ready("mecanum")
    bench.run(vehicle.drive_by(0.1, sideways=0.3))
    assert (truth.x, truth.y, truth.heading) == approx((0.1, 0.3, 0), abs=1e-4)
    bench.run(hold(vehicle, 1, 0, sideways=-0.2))
    assert (vehicle.velocity, vehicle.sideways) == approx((0, -0.2), abs=0.002)
    assert "only mecanum" in ready()[1].drive(0, sideways=0.1).reason


def test_it_brakes_when_velocity_commands_stop_coming():
    bench, vehicle, truth = ready(group={"command_timeout": "300 ms"})
    bench.run(hold(vehicle, 1.2, 0.4))
    bench.run_for(0.28)
    assert truth.speed == approx(0.4, abs=0.002)
    bench.run_for(1.2)
    assert truth.speed < 1e-4
    assert bench["left"].state is State.STANDSTILL
    assert ["time-out of 0.3 s" in event.text for event in bench.events if event.level == "warning"] == [True]
    with pytest.raises(CommandAborted, match="time-out"):
        bench.run(vehicle.drive(1.0))


@pytest.mark.parametrize("way", ["drive", "drive_by", "go_to"])
def test_an_input_caps_the_speed(way):
    caps = {"slow": {"velocity": 0.2}, "clear": {"velocity": 0, "when": False}}
    variables = {"slow": {"type": "bool"}, "clear": {"type": "bool", "initial": True}}
    bench, vehicle, truth = ready(group={"speed_caps": caps, "command_timeout": 60}, variables=variables)
    getattr(vehicle, way)(*{"drive": [0.6], "drive_by": [9], "go_to": [9, 0]}[way])
    for name, value, speed in (
        ("slow", False, None),
        ("slow", True, 0.2),
        ("clear", False, 0),
        ("clear", True, 0.2),
    ):
        bench[name].value = value
        bench.run_for(1.7)
        assert truth.speed > 0.59 if speed is None else truth.speed == approx(speed, abs=0.003)


@pytest.mark.parametrize("kind", ["differential", "steered"])
@pytest.mark.parametrize("way", ["cap", "waypoint"])
def test_a_speed_limit_holds_for_the_fastest_wheel_in_a_turn(kind, way):
    variables = {"slow": {"type": "bool", "initial": way == "cap"}}
    bench, vehicle, truth = ready(kind, {"speed_caps": {"slow": {"velocity": 0.3}}}, variables=variables)
    if way == "cap":
        bench.run(hold(vehicle, 2, 1, 2))
    else:
        bench.run(
            vehicle.follow([Waypoint(1, 0, velocity=0.3, deviation=0.2), Waypoint(2, 0.7, velocity=0.3)])
        )
    turning = [(speed, abs(rate)) for *_, speed, rate in truth.trail if abs(rate) > 0.05 and speed > 0.05]
    wheels = [math.hypot(v, 0.8 * w) if kind == "steered" else v + 0.25 * w for v, w in turning]
    assert max(wheels) == approx(0.3, abs=0.01)


@every_kind
def test_it_goes_to_a_pose(kind):
    bench, vehicle, truth = ready(kind)
    bench.run(vehicle.go_to(-0.6, 0.8, -2.0))
    assert truth.off(-0.6, 0.8) < 0.001
    assert truth.askew(-2.0) < 0.002


def test_it_backs_up_without_turning_round():
    bench, vehicle, truth = ready()
    bench.run(vehicle.go_to(-0.5, 0, facing=math.pi))
    bench.run(vehicle.go_to(-0.51, 0.005))
    assert truth.off(-0.51, 0) < 0.0005
    assert max(abs(row[2]) for row in truth.trail) < 0.001


@every_kind
def test_waypoints_are_passed_without_a_stop_and_within_their_deviation(kind):
    bench, vehicle, truth = ready(kind)
    places = [(2, 0), (3.5, 1), (3.5, 3)]
    route = vehicle.follow([Waypoint(*place, deviation=0.25, facing=0) for place in places])
    for count in (1, 2):
        bench.run_until(lambda count=count: route.reached == count)
        assert truth.off(*places[count - 1]) < 0.25
    bench.run(route)
    assert truth.off(3.5, 3) < 0.001
    assert truth.askew(math.pi / 2) < 0.003
    assert min(row[3] for row in truth.trail if row[0] > 0.5 and row[1] < 2.5) > 0.15


def test_a_route_is_extended_paused_and_held_to_each_legs_speed():
    bench, vehicle, truth = ready()
    route = vehicle.follow([Waypoint(1.5, 0, velocity=0.6)])
    bench.run_until(lambda: truth.x > 0.3)
    route.extend([Waypoint(2.5, 0, velocity=0.3), (4, 0)])
    bench.run_until(lambda: truth.x > 3)
    assert max(row[3] for row in truth.trail if row[0] < 1.5) == approx(0.6, abs=0.01)
    assert {round(row[3], 2) for row in truth.trail if 1.5 < row[0] < 2.5} == {0.3}
    bench.run(vehicle.pause())
    bench.run_for(0.5)
    assert (truth.speed < 1e-3, route.busy, route.reached, truth.x < 3.9) == (True, True, 2, True)
    vehicle.resume()
    bench.run(route)
    assert truth.off(4, 0) < 0.001
    with pytest.raises(MachineError, match="has ended"):
        route.extend([(5, 0)])


@every_kind
def test_a_fix_on_the_move_is_steered_out(kind):
    bench, vehicle, truth = ready(kind)
    command = vehicle.go_to(6, 0, velocity=0.6)
    bench.run_until(lambda: truth.x > 0.3)
    vehicle.set_pose(vehicle.pose.x + 0.05, 0.06, 0.0)
    bench.run(command)
    assert truth.off(5.95, -0.06) < 0.005
    assert truth.askew(0) < 0.005


@pytest.mark.parametrize(
    ("at", "fix", "cause"), [(0.2, 0.7, "off the route"), (0.97, 0.1, "stopped 0.100 m")]
)
def test_a_fix_that_cannot_be_made_good_fails_the_route(at, fix, cause):
    bench, vehicle, truth = ready()
    command = vehicle.go_to(1, 0)
    bench.run_until(lambda: truth.x > at)
    vehicle.set_pose(vehicle.pose.x, fix, 0)
    with pytest.raises(CommandFailed, match=cause):
        bench.run(command)
    assert truth.speed < 1e-3


@pytest.mark.parametrize("kind", ["differential", "steered", "mecanum"])
def test_it_does_not_chase_a_localisers_noise_at_its_stop(kind):
    bench, vehicle, truth = ready(kind)
    noise, command = random.Random(1), vehicle.go_to(2, 0)
    arrived = math.inf
    while command.busy:
        bench.run_for(0.1)
        vehicle.set_pose(*(noise.gauss(true, 0.002) for true in (truth.x, truth.y, truth.heading)))
        arrived = min(arrived, bench.time if truth.x > 1.99 else math.inf)
    assert command.done
    assert bench.time - arrived < 2.5
    assert truth.off(2, 0) < 0.005


@pytest.mark.parametrize("rest", [[(2, 0.005)], [(2, 0.01), (4, 0)], [(2.004, 0.002)]])
def test_a_waypoint_a_few_millimetres_aside_is_not_worth_a_turn(rest):
    bench, vehicle, truth = ready()
    bench.run(vehicle.follow([(2, 0), *rest]))
    assert truth.off(*rest[-1]) < 0.006
    assert max(abs(row[2]) for row in truth.trail) < 0.01


def test_a_held_joystick_drives_on_after_a_reset_only_once_it_has_been_let_go():
    program = (
        "from axisloop.runtime import cyclic\n@cyclic\ndef work(vehicle, stick):\n"
        "    vehicle.drive(stick.value) if vehicle.enabled else vehicle.enable()\n"
    )
    bench = vehicle_bench(program=program, variables={"stick": {"type": "float", "initial": 0.2}})
    bench.run_for(2)
    bench.inject("alarm", axis="left", duration=0.1)
    bench.run_for(1)
    bench.run(bench["vehicle"].reset())
    bench.run_for(1)
    assert bench["vehicle"].enabled and bench.truth.speed < 1e-3
    assert any("in every scan since the fault" in event.text for event in bench.events)
    for bench["stick"].value in (0.0, 0.2):
        bench.run_for(1)
    assert bench.truth.speed == approx(0.2, abs=0.005)


@pytest.mark.parametrize("how", ["halt", "stop"])
def test_a_stop_reaches_wheels_that_have_commands_of_their_own(how):
    bench, vehicle, truth = ready()
    for name in ("left", "right"):
        bench.run(bench[name].move_velocity(0.1))
    bench.run(getattr(vehicle, how)())
    assert truth.speed < 1e-3


def test_a_wheels_stop_counts_in_the_scan_that_orders_the_motion():
    bench, vehicle, truth = ready()
    command = vehicle.drive_by(1)
    bench["left"].stop()
    bench.run_for(1)
    assert command.aborted and truth.off(0, 0) < 1e-4


def test_a_new_command_aborts_the_old_and_begins_from_rest():
    bench, vehicle, truth = ready()
    first = vehicle.drive_by(5)
    bench.run_for(1)
    bench.run(vehicle.turn_by(1))
    assert first.aborted
    assert (truth.y, truth.heading) == approx((0, 1), abs=2e-4)
    vehicle.drive_by(5)
    bench.run_for(0.5)
    stop = vehicle.stop()
    assert "is stopping" in vehicle.drive(0.1).reason
    bench.run(stop)
    bench.run(bench["left"].move_by(0.01))


def test_calibration_scales_what_a_wheel_rolls():
    bench, vehicle, _ = ready(group={"calibration": {"left": 1.02}})
    bench.run(vehicle.drive_by(0.51))
    assert (bench.true_position("left"), bench.true_position("right")) == approx((0.5, 0.51), abs=1e-5)
    assert vehicle.pose == approx((0.51, 0, 0), abs=1e-4)


@pytest.mark.pitfall(27)
def test_odometry_runs_across_the_counters_rollover():
    edge = 2**31 / 10000 * WHEEL["units_per_rev"]
    bench = vehicle_bench()
    bench.start()
    for name in ("left", "right"):
        bench.rig.push(name, edge / 2 - 0.1)
        bench.run_for(0.1)
        bench.rig.push(name, edge / 2 - 0.1)
        bench.run_for(0.1)
    vehicle = bench.ready()["vehicle"]
    vehicle.set_pose(0, 0, 0)
    before = bench.joints["left"].drive.raw
    bench.run(vehicle.go_to(0.5, 0))
    assert before > 0 > bench.joints["left"].drive.raw
    assert vehicle.pose == approx((0.5, 0, 0), abs=1e-4)
    assert bench.true_position("left") == approx(edge + 0.3, abs=1e-4)


@pytest.mark.parametrize("moving", [False, True])
def test_a_drives_restart_leaves_the_pose_and_says_if_it_is_still_good(moving):
    bench, vehicle, truth = ready()
    command = vehicle.drive_by(0.6)
    bench.run_until(lambda: truth.x > 0.3 if moving else command.done)
    bench.inject("reboot", axis="left")
    bench.run_for(0.5)
    bench.run(vehicle.reset())
    bench.run(vehicle.enable())
    assert vehicle.pose == approx((0.3 if moving else 0.6, 0, 0), abs=0.02 if moving else 1e-4)
    assert (vehicle.localized, command.error) == (not moving, moving)
    if moving:
        assert "set_pose" in vehicle.go_to(1, 0).reason
        vehicle.set_pose(truth.x, truth.y, truth.heading)
    bench.run(vehicle.go_to(1.5, 0))
    assert truth.off(1.5, 0) < 0.001


def test_a_jammed_wheel_stops_the_other():
    bench, vehicle, truth = ready()
    command = vehicle.drive_by(3, velocity=0.4)
    bench.run_for(1)
    bench.inject("jam", axis="left")
    with pytest.raises(CommandFailed, match="left"):
        bench.run(command)
    bench.run_for(1.5)
    assert truth.speed < 1e-3
    assert "reset" in vehicle.drive(0.1).reason


def test_a_stalled_scan_does_not_change_a_relative_move():
    bench, vehicle, truth = ready()
    command = vehicle.drive_by(0.4)
    bench.run_for(0.75)
    bench.clock.stall(90_000_000)
    bench.run(command)
    assert truth.x == approx(0.4, abs=2e-5)


def test_a_stalled_scan_leaves_it_on_its_track():
    bench, vehicle, truth = ready()
    route = vehicle.follow([Waypoint(2, 0, deviation=0.3), (3, 1)])
    for _ in range(3):
        bench.run_for(1.1)
        bench.clock.stall(60_000_000)
    bench.run(route)
    assert truth.off(3, 1) < 0.002


@pytest.mark.parametrize(
    ("give", "cause"),
    [
        (lambda v: v.drive(math.nan), "finite number"),
        (lambda v: v.drive_by(1, velocity=2), "at most 1.2"),
        (lambda v: v.turn_by("1"), "finite number"),
        (lambda v: v.go_to(1e300, 0), "finite number"),
        (lambda v: v.go_to(1, 0, facing=1.5), "0 or pi"),
        (lambda v: v.follow([(1, 0), (2,)]), "a waypoint should be"),
        (lambda v: v.follow(3), "should be a list"),
        (lambda v: v.follow([Waypoint(1, 0, velocity=0)]), "at least"),
        (lambda v: v.set_pose(0, None, 0), "finite number"),
    ],
)
def test_a_wrong_command_is_refused_and_leaves_the_running_one(give, cause):
    _, vehicle, _ = ready()
    running = vehicle.drive_by(1)
    assert cause in give(vehicle).reason
    assert running.busy


def test_a_wrong_waypoint_far_down_a_long_list_ends_the_route_long_before_it():
    bench, vehicle, truth = ready()
    with pytest.raises(CommandFailed, match="y should be a finite number"):
        bench.run(vehicle.follow([*((n, 0) for n in range(1, 1000)), (1000, None)]))
    assert truth.x < 0.1


def test_steering_must_be_homed():
    bench = vehicle_bench(
        "steered", axes={"steering": axis(address=2, **STEERING, homing={"method": "here"})}
    )
    bench.start()
    bench.run(bench["vehicle"].enable())
    assert "steering is not homed" in bench["vehicle"].drive_by(1).reason


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"group": {"left": "lift"}}, 'Did you mean "left"'),
        ({"group": {"right": "left"}}, "has left twice"),
        ({"group": {"calibration": {"lft": 1}}}, 'Did you mean "left"'),
        ({"group": {"speed_caps": {"left.torque": {"velocity": 0}}}}, "needs a bool signal"),
        ({"wheel": {"unit": "rev"}}, "should be m or cm or mm"),
        ({"wheel": {"limits": [0, 1]}}, 'no "limits"'),
        ({"axes": {"left": axis("csd5", **WHEEL)}}, "a Modbus line cannot carry"),
        (
            {"kind": "steered", "axes": {"steering": axis(address=2, **STEERING, limits=[-60, 90])}},
            "quarter turn",
        ),
    ],
)
def test_a_wrong_machine_file_is_explained(options, cause):
    with pytest.raises(InputError, match=cause):
        vehicle_bench(**options)
