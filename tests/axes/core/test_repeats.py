"""Repeating is polling, and a reset restarts nothing."""

from itertools import count

import numpy as np
import pytest
from pytest import approx

from axisloop.axes import State
from support.overlap import CAM, STORERS, Program, cases, cell, warnings, way
from support.tables import FAMILIES, POSITIONERS
from support.variants import CANOPEN, TURNERS

ABSOLUTE = {
    "move_to": (POSITIONERS, lambda b: b["x"].move_to(20), 20),
    "home": (POSITIONERS, lambda b: b["x"].home(), 0),
    "run_table": (POSITIONERS, lambda b: b["x"].run_table(b["t"]), 20),
    "on_drive": (STORERS, lambda b: b["x"].run_table(b["t"], on_drive=True), 20),
    "download_table": (STORERS, lambda b: b["x"].download_table(b["t"]), 0),
    "upload_table": (STORERS, lambda b: b["x"].upload_table(range(1)), 0),
    "limit_torque": (FAMILIES, lambda b: b["x"].limit_torque(80), 0),
    "disable": (FAMILIES, lambda b: b["x"].disable(), 0),
    "reset": (FAMILIES, lambda b: b["x"].reset(), 0),
    "move_velocity": (TURNERS, lambda b: b["x"].move_velocity(20), None),
    "move_torque": (CANOPEN, lambda b: b["x"].move_torque(10, velocity_limit=20), None),
    "gear_in": (CANOPEN, lambda b: b["x"].gear_in(b["v"], 2), 0),
    "cam_in": (CANOPEN, lambda b: b["x"].cam_in(b["v"], CAM), 0),
    "group home": (POSITIONERS, lambda b: b["g"].home(), 0),
    "group disable": (FAMILIES, lambda b: b["g"].disable(), 0),
    "group pause": (CANOPEN, lambda b: b["g"].pause(), 0),
    "virtual move_to": (["2eld2"], lambda b: b["v"].move_to(5), 0),
    "virtual move_velocity": (["2eld2"], lambda b: b["v"].move_velocity(5), 0),
}
ROUTES = {
    "go_to": (CANOPEN, lambda b: b["g"].go_to(0.05, 0), 50),
    "follow": (CANOPEN, lambda b: b["g"].follow([[0.03, 0], [0.06, 0]]), 60),
    "drive": (CANOPEN, lambda b: b["g"].drive(0.05), None),
}


@pytest.mark.parametrize(("family", "name"), cases(ABSOLUTE | ROUTES))
def test_the_same_request_in_every_scan_has_one_handle_that_goes_on_to_done(family, name):
    _, call, end = (ABSOLUTE | ROUTES)[name]
    rows = [{"position": 20}] if family.startswith("fda") else None  # Its own table has no "next".
    b = cell(family, "vehicle" if name in ROUTES else "cartesian", rows=rows)
    program = Program(b, lambda: call(b))
    b.run_until(lambda: program.results and program.results[-1].done, timeout=10)
    b.run_for(0.7)
    assert len(set(program.results)) == 1 and not b.faults and not warnings(b)
    if end is None:
        assert b.true_velocity("x") > 15
    else:
        assert b.true_position("x") == approx(end, abs=0.2)


@pytest.mark.parametrize("family", STORERS)
def test_a_polled_request_shows_its_error(family):
    b = cell(family, rows=[{"position": 20}])
    program = Program(b, lambda: b["x"].verify_table(b["t"]).error)
    b.run_until(lambda: any(program.results), timeout=5)


def test_a_polled_read_is_carried_out_anew_after_each_result():
    b = cell("2eld2")
    program = Program(b, lambda: b["x"].read_parameter("Pr1.00").result)
    b.run(b["x"].write_parameter("Pr1.00", 333))
    b.run_until(lambda: 333 in program.results, timeout=1)


def test_a_done_request_is_carried_out_again_after_another_has_moved_the_axis():
    b = cell("2eld2")
    Program(b, lambda: b["x"].move_to(5))
    b.run_for(1)
    b.run(b["x"].set_position(0))
    b.run_for(1)
    assert b.true_position("x") == approx(10, abs=0.02)


def test_a_repeated_move_drops_what_was_buffered_behind_it():
    b = cell("2eld2")
    x = b["x"]
    first, buffered, again = x.move_to(10), x.move_to(20, buffered=True), x.move_to(10)
    b.run_for(1)
    assert first is again and buffered.aborted and b.true_position("x") == approx(10, abs=0.02)


def test_a_verify_after_a_download_is_no_repetition_of_the_one_before():
    b = cell("csd5")
    before, download = b["x"].verify_table(b["t"]), b["x"].download_table(b["t"])
    assert b["x"].verify_table(b["t"]) is not before and download.busy


@pytest.mark.parametrize("call", ["move_velocity", "limit_torque", "read_parameter", "run_command", "halt"])
def test_odd_arguments_in_a_row_are_refused_or_warned_of_and_raise_nothing(call):
    b = cell("2eld2")
    for value in (np.float64(0.5), [1, 2], np.float64(0.5), np.array([1.0, 2.0]), np.array(3.0), None, {}):
        command = b["x"].halt(deceleration=value) if call == "halt" else getattr(b["x"], call)(value)
        b.run_for(0.01)
    assert (command.done if call == "halt" else command.error) and not b.faults


def test_a_list_that_the_program_changes_in_place_is_a_new_request():
    b, points = cell("2eld2", "vehicle"), [[0.03, 0]]
    Program(b, lambda: b["g"].follow(points))
    b.run_for(2)
    points[0][0] = 0.06
    b.run_for(2)
    assert b.true_position("x") == approx(60, abs=0.2)


def test_a_loop_that_awaits_a_request_that_is_done_gives_the_scan_back():
    b, scans = cell("2eld2"), []

    async def loop(v):
        for _ in range(20):
            await v.move_to(0)
            scans.append(b.machine.count)

    b.run(loop)
    assert len(set(scans)) >= 10


@pytest.mark.parametrize("family", POSITIONERS)
def test_of_two_targets_in_every_scan_the_last_is_reached(family):
    b = cell(family)
    Program(b, lambda: (b["x"].move_to(-30), b["x"].move_to(20)))
    b.run_for(1.5)
    assert b.true_position("x") == approx(20, abs=0.1) and not b.faults


ADDING = {
    "move_by": ("cartesian", lambda b: b["x"].move_by(1)),
    "buffered": ("cartesian", lambda b: b["x"].move_to(1, buffered=True)),
    "line_to": ("cartesian", lambda b: b["g"].line_to((1, 1))),
    "drive_by": ("vehicle", lambda b: b["g"].drive_by(0.01)),
}


@pytest.mark.parametrize("name", ADDING)
def test_a_request_that_adds_up_warns_once_if_it_comes_in_every_scan(name):
    group, call = ADDING[name]
    b = cell("2eld2", group)
    program = Program(b, lambda: call(b))
    b.run_for(1)
    assert len(set(program.results)) == len(program.results)
    assert ["in every scan" in text for text in warnings(b)] == [True]


def noise(steps=count()):  # noqa: B008
    return next(steps) % 3 * 0.001


RESTARTS = {
    "move_to": (POSITIONERS, "cartesian", lambda b: b["x"].move_to(900, velocity=30)),
    "noisy rate": (CANOPEN, "cartesian", lambda b: b["x"].move_to(900, velocity=30 + noise())),
    "behind enable": (
        POSITIONERS,
        "cartesian",
        lambda b: b["x"].enable().done and b["x"].move_to(900, velocity=30),
    ),
    "move_by": (CANOPEN, "cartesian", lambda b: b["x"].move_by(5)),
    "run_table": (POSITIONERS, "cartesian", lambda b: b["x"].run_table(b["t"])),
    "velocity": (TURNERS, "cartesian", lambda b: b["x"].move_velocity(30 + noise())),
    "zero first": (CANOPEN, "cartesian", lambda b: (b["x"].move_velocity(0), b["x"].move_velocity(30))),
    "torque": (CANOPEN, "cartesian", lambda b: b["x"].move_torque(10 + noise(), velocity_limit=30)),
    "gear": (CANOPEN, "cartesian", lambda b: (b["v"].move_velocity(30), b["x"].gear_in(b["v"], 1 + noise()))),
    "line_to": (CANOPEN, "cartesian", lambda b: b["g"].line_to((900, 0), velocity=30).error),
    "gantry": (CANOPEN, "gantry", lambda b: b["g"].move_to(900, velocity=30).error),
    "drive": (CANOPEN, "vehicle", lambda b: b["g"].drive(0.03 + noise())),
    "slow stream": (CANOPEN, "vehicle", lambda b: b.machine.count % 20 or b["g"].drive(0.03 + noise())),
    "follow": (CANOPEN, "vehicle", lambda b: b["g"].follow([(5, 0)])),
}


def through_a_reset(b, reaction):
    b[reaction].value = True
    b.run_for(0.6)
    b[reaction].value = False
    b.run_for(0.02)
    b.run(b["g"].reset())
    b.run(b["g"].enable())


@pytest.mark.parametrize("reaction", ["controlled", "quick"])
@pytest.mark.parametrize(("family", "name"), cases(RESTARTS))
def test_a_reset_restarts_nothing_until_the_program_breaks_off(family, name, reaction):
    _, group, call = RESTARTS[name]
    b = cell(family, group, rows=[{"position": 900, "velocity": 30}])
    program = Program(b, lambda: call(b))
    b.run_until(lambda: b.true_position("x") > 3, timeout=5)
    through_a_reset(b, reaction)
    assert way(b, 0.5, "x", "y") < 0.05 and b["v"].velocity == 0
    action, program.action = program.action, None
    b.run_for(0.6)
    program.action = action
    assert way(b, 0.8, "x") > 3


@pytest.mark.parametrize(
    ("group", "old", "new"),
    [
        ("cartesian", lambda b: b["x"].move_to(900), lambda b: b["x"].move_to(800)),
        ("cartesian", lambda b: b["x"].move_to(900), lambda b: b["x"].move_to(900, velocity=50)),
        ("vehicle", lambda b: b["g"].go_to(5, 0), lambda b: b["g"].go_to(5, 0.1)),
        ("vehicle", lambda b: b["g"].follow([(5, 0)]), lambda b: b["g"].follow([(6, 0)])),
    ],
)
def test_other_arguments_after_a_reset_are_a_new_command(group, old, new):
    b = cell("2eld2", group)
    program = Program(b, lambda: old(b))
    b.run_for(0.3)
    through_a_reset(b, "controlled")
    program.action = lambda: new(b)
    assert way(b, 1, "x") > 10


@pytest.mark.parametrize("group", ["cartesian", "vehicle"])
def test_a_stream_is_new_once_it_has_said_zero(group):
    b, speed = cell("2eld2", group), [30]
    Program(
        b, lambda: b["g"].drive(speed[0] / 1000) if group == "vehicle" else b["x"].move_velocity(speed[0])
    )
    b.run_for(0.3)
    through_a_reset(b, "controlled")
    for speed[0], moves in ((60, False), (0, False), (30, True)):
        assert (way(b, 0.4, "x") > 1) == moves


def test_a_sequence_may_try_again_right_after_its_own_reset():
    b = cell("2eld2")

    async def retry(x, controlled):
        controlled.value = True
        await x.stop()
        controlled.value = False
        assert x.state is State.ERROR_STOP and x.move_velocity(20).error
        await x.reset()
        await x.move_velocity(20)

    b.run(retry)
    assert b.true_velocity("x") == approx(20, abs=2)
