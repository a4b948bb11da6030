"""The 2ELD2 driver in normal use, judged by the twin's mechanics."""

import pytest
from pytest import approx

from axisloop.axes import CommandAborted, CommandFailed, State
from axisloop.runtime import sleep
from support.machines import Bench, axis

SWITCHES = {"start": 30, "home_switch": [50, 70], "limit_switches": [0, 120]}


def bench(mechanics=None, **settings):
    return Bench({"x": axis(**settings)}, simulation={"axes": {"x": mechanics or {}}}).ready()


def watch(b, command, quantity):
    seen = []
    b.run_until(lambda: seen.append(quantity("x")) or not command.busy)
    return seen


@pytest.mark.parametrize("reverse", [False, True])
def test_moves_end_where_they_should_at_the_speed_asked(reverse):
    b = bench(reverse=reverse)
    speeds = watch(b, b["x"].move_to(100, velocity=80), b.true_velocity)
    assert max(speeds) == approx(80, rel=0.03)
    b.run(b["x"].move_by(-30))
    assert b.true_position("x") == approx(70, abs=0.01)
    assert b.rig.motors["x"].position == approx(-7 if reverse else 7, abs=0.001)


def test_a_move_starts_in_the_scan_that_gives_it():
    b = bench()
    b.rig.wires["can0"].log = log = []
    b["x"].move_to(100)
    b.run_for(0.008)
    sent = [frame for _, direction, frame in log if direction == "tx"]
    start = next(i for i, (can_id, data) in enumerate(sent) if can_id == 0x201 and data[0] & 0x10)
    assert [can_id for can_id, _ in sent[:start]].count(0x80) == 1


def test_a_target_changed_in_flight_aborts_the_old_move_without_stopping():
    b = bench()
    first = b["x"].move_to(100)
    b.run_for(0.3)
    second = b["x"].move_to(200)
    assert (first.aborted, first.done, first.error) == (True, False, False)
    b.run_until(lambda: b.true_position("x") > 100)
    assert b.true_velocity("x") == approx(200, rel=0.02)
    b.run(second)
    assert b.true_position("x") == approx(200, abs=0.01)
    with pytest.raises(CommandAborted, match=r"x.move_to\(100\) was aborted by x.move_to\(200\)"):
        b.run(first)


def test_buffered_moves_run_in_turn():
    b = bench()
    x = b["x"]
    moves = [x.move_to(40), x.move_by(-15, buffered=True), x.move_by(-15, buffered=True)]
    places = watch(b, moves[-1], b.true_position)
    assert [move.done for move in moves] == [True] * 3
    assert (max(places), places[-1]) == approx((40, 10), abs=0.02)


def test_a_buffered_move_that_is_refused_fails_those_behind_it():
    b = bench(limits=[0, 50])
    x = b["x"]
    moves = [x.move_to(40), x.move_by(20, buffered=True), x.move_to(0, buffered=True)]
    b.run_for(2)
    assert [(move.done, move.error) for move in moves] == [(True, False), (False, True), (False, True)]
    assert b.true_position("x") == approx(40, abs=0.01)


def test_relative_moves_do_not_add_up_their_errors():
    b = bench(counts_per_rev=1000)
    for _ in range(30):
        b.run(b["x"].move_by(1 / 3))
    b.run_for(0.2)
    assert b.true_position("x") == approx(10, abs=0.011)


def test_a_halted_move_does_not_resume_with_the_next_command():
    b = bench()
    b["x"].move_to(300)
    b.run_for(0.4)
    b.run(b["x"].halt())
    halted = b.true_position("x")
    assert max(watch(b, b["x"].move_by(-5), b.true_position)) < halted + 0.05


def test_stop_refuses_motion_until_at_rest_but_halt_does_not():
    b = bench()
    x = b["x"]
    b.run(x.move_velocity(200))
    halt = x.halt()
    assert x.move_velocity(200).busy and halt.aborted
    stop = x.stop()
    assert x.state is State.STOPPING and "x is stopping" in x.move_to(0).reason
    b.run(stop)
    assert x.state is State.STANDSTILL and b.true_velocity("x") == approx(0, abs=0.5)


@pytest.mark.parametrize("reverse", [False, True])
def test_torque_holds_its_speed_limit_and_then_presses(reverse):
    b = bench({"hard_stops": [-50, 20]}, reverse=reverse)
    b.run(b["x"].move_torque(25, velocity_limit=30))
    assert max(watch(b, b["x"].move_torque(25, velocity_limit=30), b.true_velocity)) <= 30.5
    b.run_for(1)
    assert (b.true_position("x"), b["x"].torque) == approx((20, 25), abs=0.2)
    assert min(watch(b, b["x"].move_to(-45), b.true_velocity)) == approx(-200, rel=0.05)


def test_disable_ramps_to_rest_first():
    b = bench({"friction": 0})
    b.run(b["x"].move_velocity(150))
    b.run(b["x"].disable())
    assert b["x"].state is State.DISABLED and b.true_velocity("x") == approx(0, abs=0.5)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (lambda x: x.move_to(500), r"500 mm is outside the limits \[-1, 400\]"),
        (lambda x: x.move_by(-500), "outside the limits"),
        (lambda x: x.move_to(5, velocity=201), "velocity should be above 0 and at most 200"),
        (lambda x: x.move_to(5, acceleration=0), "acceleration should be above 0"),
        (lambda x: x.move_to(float("nan")), "finite number"),
        (lambda x: x.move_to("5"), "finite number"),
        (lambda x: x.move_velocity(-300), "beyond max_velocity"),
        (lambda x: x.move_torque(400), "beyond max_torque"),
        (lambda x: x.home(), 'no "homing"'),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_the_running_move_alone(command, cause):
    b = bench(limits=[-1, 400])
    move = b["x"].move_to(50)
    with pytest.raises(CommandFailed, match=cause):
        b.run(command(b["x"]))
    b.run(move)
    assert b.true_position("x") == approx(50, abs=0.01) and not b.faults


def test_motion_needs_power_and_absolute_motion_needs_homing():
    b = Bench({"x": axis(homing={"method": "here"})})
    b.start()
    assert "x is disabled" in b["x"].move_by(1).reason
    b.run(b["x"].enable())
    assert "x is not homed" in b["x"].move_to(1).reason
    b.run(b["x"].move_by(1))
    assert b.true_position("x") == approx(1, abs=0.01)


def test_a_refusal_that_the_program_ignores_is_told():
    b = Bench(program="async def main(x):\n    x.move_to(5)\n")
    b.run()
    assert [e.text for e in b.events if e.level == "warning"] == [
        "x.move_to(5) was refused: x is disabled. Await x.enable() first."
    ]


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(
    ("homing", "mechanics", "home"),
    [
        ({"method": "here"}, SWITCHES, 30),
        ({"method": "switch", "direction": "positive"}, SWITCHES, 50),
        ({"method": "switch", "direction": "negative"}, SWITCHES, 70),
        ({"method": "limit", "direction": "negative"}, SWITCHES, 0),
        ({"method": "limit", "direction": "positive", "index": True}, SWITCHES, 113),
        ({"method": "index", "direction": "positive"}, SWITCHES, 33),
        ({"method": "hard_stop"}, {"start": 8, "hard_stops": [5, 90]}, 5),
    ],
)
def test_neutral_homing_methods_find_their_place(homing, mechanics, home, reverse):
    homing = {**homing, "velocity": 60, "creep": 10, "position": 7}
    b = bench({**mechanics, "index_offset": 3}, homing=homing, reverse=reverse)
    b.run(b["x"].move_to(9))
    assert b["x"].homed and b.true_position("x") == approx(home + 2, abs=0.03)


@pytest.mark.parametrize("method", [*range(-6, 0), *range(1, 15), *range(17, 31), 33, 34, 35, 37])
def test_every_method_of_the_manual_homes_to_one_place_twice(method):
    mechanics = {"start": 30, "hard_stops": [20, 40]} if method < 0 else SWITCHES
    if method in (5, 6, 21, 22):  # These look only in the negative direction.
        mechanics = {**SWITCHES, "home_switch": [5, 15], "limit_switches": [-20, 120]}
    b = bench(mechanics, homing={"method": method, "velocity": 100, "creep": 40})
    first = b.true_position("x") - b["x"].position
    b.run(b["x"].move_to(30 - first))
    b.run(b["x"].home())
    assert b["x"].homed and b.true_position("x") - b["x"].position == approx(first, abs=0.1)


def test_parameters_are_read_and_written_by_the_manuals_names():
    b = bench()

    async def tune(x):
        await x.write_parameter("pr0.04", 321)
        await sleep(0.1)
        return await x.read_parameter("Pr0.04")

    assert b.run(tune) == 321
    assert "from 0 to 10000" in b["x"].write_parameter("Pr0.04", -1).reason
    assert "commands the drive" in b["x"].write_parameter("0x6040", 15).reason


def test_a_parameters_block_is_checked_or_applied():
    checked = Bench({"x": axis(parameters={"Pr0.04": 321})})
    with pytest.raises(
        Exception, match=r"Pr0.04 \(inertia ratio\) is \d+, but the machine file asks for 321"
    ):
        checked.start()
    applied = bench(parameters={"Pr0.04": 321}, apply_parameters=True)
    assert applied.run(applied["x"].read_parameter("Pr0.04")) == 321


def test_a_torque_limit_holds():
    b = bench({"hard_stops": [-50, 5]})
    b.run(b["x"].limit_torque(30))
    b["x"].move_to(8)
    b.run_for(0.5)
    assert b["x"].torque == approx(30, abs=0.5)


def test_wired_inputs_show_in_the_image():
    b = bench()
    b.set_input("x", 2, 1)
    b.run_for(0.05)
    assert b["x.inputs"].value == 0b10
