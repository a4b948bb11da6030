"""A stop wins whatever the order of calls, is done only at rest, and gets its own deceleration."""

import pytest
from pytest import approx

from support.overlap import STORERS, Program, cases, cell, way
from support.tables import FAMILIES, POSITIONERS
from support.variants import CANOPEN, TURNERS

LOW = {"velocity": 100, "acceleration": 200}
MOTIONS = {
    "move_to": (POSITIONERS, "cartesian", "xg", lambda b: b["x"].move_to(900, **LOW)),
    "buffered": (POSITIONERS, "cartesian", "xg", lambda b: b["x"].move_to(900, **LOW, buffered=True).error),
    "move_velocity": (TURNERS, "cartesian", "xg", lambda b: b["x"].move_velocity(100, acceleration=200)),
    "move_torque": (CANOPEN, "cartesian", "x", lambda b: b["x"].move_torque(20, velocity_limit=100)),
    "run_table": (POSITIONERS, "cartesian", "x", lambda b: b["x"].run_table(b["t"])),
    "on_drive": (STORERS, "cartesian", "x", lambda b: b["x"].run_table(b["t"], on_drive=True)),
    "gear_in": (CANOPEN, "cartesian", "xg", lambda b: (b["x"].gear_in(b["v"], 1), b["v"].move_velocity(100))),
    "group move_to": (POSITIONERS, "cartesian", "xyg", lambda b: b["g"].move_to((900, 9), **LOW).error),
    "line_to": (CANOPEN, "cartesian", "xyg", lambda b: b["g"].line_to((900, 9), **LOW).error),
    "gantry": (CANOPEN, "gantry", "xg", lambda b: b["g"].move_to(900, **LOW).error),
    "drive": (CANOPEN, "vehicle", "xg", lambda b: b["g"].drive(0.1)),
    "go_to": (CANOPEN, "vehicle", "g", lambda b: b["g"].go_to(5, 0, velocity=0.1)),
    "wheel": (CANOPEN, "vehicle", "g", lambda b: b["x"].move_velocity(100)),
}
"""Each with the names whose `stop` is tried against it."""


@pytest.mark.parametrize("order", ["stop first", "stop last"])
@pytest.mark.parametrize(
    ("family", "name", "who"), [(*case, who) for case in cases(MOTIONS) for who in MOTIONS[case[1]][2]]
)
def test_a_stop_in_every_scan_wins(family, name, who, order):
    _, group, _, move = MOTIONS[name]
    b = cell(family, group, rows=[{"position": 900, **LOW}])
    program = Program(b, lambda: move(b))
    b.run_until(lambda: b.true_velocity("x") > 95, timeout=8)
    start, stop = b.true_position("x"), b[who].stop
    program.action = lambda: (stop(), move(b))[0] if order == "stop first" else (move(b), stop())[1]
    program.results.clear()
    b.run_until(lambda: program.results and program.results[-1].done, timeout=2)
    assert abs(b.true_velocity(who if who != "g" else "x")) < 1.5
    b.run_for(0.3)
    # 2.5 mm at max_acceleration, and 25 at the move's own. A vehicle's jerk adds 5.
    assert b.true_position("x") - start < 2.5 + 100 * (b.joints["x"].drive.latency + 0.05) + 5 * (
        group == "vehicle"
    )
    assert way(b, 0.5, "x", "y") < 0.02 and program.results[-1].done and not b.faults


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("who", ["x", "g"])
def test_a_motion_right_after_an_awaited_stop_is_taken(family, who):
    b = cell(family)

    async def sequence(x):
        await b[who].stop()
        await (x.move_by(5) if family in POSITIONERS else x.move_velocity(50))

    b.run(sequence)
    assert b.true_position("x") > 0.1


def test_a_motion_in_the_first_scan_without_the_stop_is_taken():
    b = cell("2eld2")
    program = Program(b, b["x"].stop)
    b.run_for(0.1)
    program.action = lambda: setattr(program, "action", None) or b["x"].move_to(5)
    b.run_for(1)
    assert b.true_position("x") == approx(5, abs=0.02)


@pytest.mark.parametrize("same_scan", [False, True])
def test_a_buffered_move_runs_after_a_stop_unless_it_came_in_the_stops_scan(same_scan):
    b = cell("2eld2")
    b.run(b["x"].move_velocity(100))
    stop = b["x"].stop()
    b.run_for(0 if same_scan else 0.01)
    move = b["x"].move_to(0, buffered=True)
    b.run_for(1)
    assert stop.done and move.aborted == same_scan and (b.true_position("x") > 1) == same_scan


@pytest.mark.parametrize("group", ["cartesian", "vehicle"])
def test_a_groups_single_stop_is_done_before_a_repeated_motion_is_taken_again(group):
    b = cell("2eld2", group)
    Program(
        b,
        lambda: (
            b["g"].drive(0.1) if group == "vehicle" else (b["x"].move_velocity(5), b["y"].move_velocity(200))
        ),
    )
    b.run_for(0.5)
    b.run(b["g"].stop())
    assert abs(b.true_velocity("x")) + abs(b.true_velocity("y")) < 2


def test_a_stop_of_an_axis_that_coasts_is_done_only_at_rest():
    b = cell("2eld2", simulation={"axes": {"x": {"friction": 1}}})
    b.run(b["x"].move_velocity(200))
    b.inject("alarm", axis="x", duration=0.05)
    b.run_for(0.03)
    b.run(b["x"].stop())
    assert abs(b.true_velocity("x")) <= 1


@pytest.mark.parametrize("call", ["halt", "stop"])
@pytest.mark.parametrize("then", ["drive", "wheel"])
def test_a_vehicles_halt_or_stop_is_never_done_on_the_move(call, then):
    b = cell("2eld2", "vehicle")
    b.run(b["g"].drive(0.2))
    rest = getattr(b["g"], call)()
    b.run_for(0.03)
    later = b["g"].drive(0.2) if then == "drive" else b["x"].move_velocity(100)
    b.run_until(lambda: not rest.busy)
    assert rest.aborted != later.error
    assert rest.aborted or abs(b.true_velocity("x")) + abs(b.true_velocity("y")) < 1


def test_a_vehicles_pause_that_is_resumed_on_the_move_is_not_done():
    b = cell("2eld2", "vehicle")
    b.run(b["g"].drive(0.2))
    pause = b["g"].pause()
    b["g"].resume()
    b.run_for(0.02)
    assert pause.aborted


@pytest.mark.parametrize("motion", ["move_to", "line_to"])
def test_a_groups_stop_takes_over_from_the_low_ramp_of_its_pause(motion):
    b = cell("2eld2")
    getattr(b["g"], motion)((900, 450), **LOW)
    b.run_for(1)
    b["g"].pause()
    b.run_for(0.05)
    start = b.true_position("x")
    b.run(b["g"].stop())
    assert b.true_position("x") - start < 6 and b.true_position("x") == approx(
        2 * b.true_position("y"), abs=0.5
    )


@pytest.mark.parametrize("family", TURNERS)
def test_a_groups_stop_takes_over_from_a_members_own_low_stop(family):
    b = cell(family)
    b.run(b["x"].move_velocity(100))
    b["x"].stop(deceleration=100)
    b.run_for(0.1)
    start = b.true_position("x")
    b.run(b["g"].stop())
    assert b.true_position("x") - start < 15


@pytest.mark.parametrize("call", ["stop", "home"])
def test_a_group_takes_a_motion_as_soon_as_its_members_show_standstill(call):
    b = cell("2eld2")
    if call == "stop":
        b["g"].line_to((900, 100))
        b.run_for(0.3)
    ending, moves = getattr(b["g"], call)(), []

    def look():
        if b["x"].state == b["y"].state == "standstill" and not moves:
            moves.append(b["g"].move_to((5, 5)))

    assert b["x"].state != "standstill"
    Program(b, look)
    b.run_for(2)
    assert ending.done and moves[0].done
