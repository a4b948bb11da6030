"""Supervision, and how the machine stops."""

import pytest
from pytest import approx

from axisloop.axes import CommandFailed, State
from axisloop.runtime import InputError, MachineError
from support.machines import Bench, axis

THREE = {name: axis(address=number + 1) for number, name in enumerate("xyz")}
SWITCH = {"switch": {"type": "bool"}}


def turning(axes=THREE, **sections):
    b = Bench(axes, **sections).ready()
    for command in [b[name].move_velocity(100) for name in axes]:
        b.run(command)
    return b


def speeds(b):
    return [round(b.true_velocity(name)) for name in b.joints]


def test_a_fault_on_one_axis_stops_all_and_each_needs_its_reset():
    b = turning()
    b.inject("alarm", axis="x", duration=0.1)
    b.run_for(1)
    assert speeds(b) == [0, 0, 0] and {b[name].state for name in "xyz"} == {State.ERROR_STOP}
    assert "y needs y.reset() after this fault: x (2eld2" in b["y"].enable().reason
    b.run(b["y"].reset())
    assert b["scan.faults"].value == 1
    b.run(b["x"].reset())
    b.run_for(0.5)
    assert b["scan.faults"].value == 0 and speeds(b) == [0, 0, 0] and b["z"].state is State.ERROR_STOP


REPEATS = """
from axisloop.runtime import cyclic

@cyclic
def work(x, y, xy, switch):
    if not (x.enabled and y.enabled):
        xy.enable()
    elif switch.value:
        {}
    else:
        xy.stop()
"""


@pytest.mark.parametrize("reaction", ["controlled", "quick"])
@pytest.mark.parametrize(
    "motion",
    [
        "x.move_velocity(20)",
        "x.move_to(500, velocity=20)",
        "y.state == 'standstill' and y.move_velocity(20); x.gear_in(y, 1)",
        "xy.queued or xy.line_to((500, 0), velocity=20).error",
    ],
)
def test_a_command_that_is_repeated_across_a_reset_is_no_new_one(motion, reaction):
    b = Bench(
        {"x": axis(), "y": axis(address=2)},
        REPEATS.format(motion),
        groups={"xy": {"type": "cartesian", "axes": ["x", "y"]}},
        variables={"switch": {"type": "bool", "initial": True}, "door": {"type": "bool"}},
        stop={"inputs": {"door": {"reaction": reaction}}},
    )
    b.run_for(1.5)
    assert speeds(b)[0] == 20
    for b["door"].value in (True, False):
        b.run_for(0.5)
    b.run(b["xy"].reset())
    there = b.true_position("x")
    b.run_for(1)
    assert b["x"].enabled and b.true_position("x") == approx(there, abs=0.01)
    for b["switch"].value in (False, True):
        b.run_for(0.5)
    assert speeds(b)[0] == 20


@pytest.mark.parametrize(
    ("body", "after_reset"),
    [
        ("x.enable(); y.enable(); x.move_velocity(20 * switch.value)", 0),
        ("(x.enabled or x.enable()) is True and (y.enabled or y.enable()) is True and both(20)", 0),
        ("x.enable(); y.enable(); both(10); both(20)", 0),
        ("x.enable(); y.enable(); EDGE(switch.value and x.enabled) and x.move_velocity(20)", 20),
    ],
    ids=["power in every scan", "one axis after the other", "two calls a scan", "on an edge"],
)
def test_only_a_motion_that_is_never_left_out_counts_as_old(body, after_reset):
    program = (
        "from axisloop.runtime import R_TRIG, cyclic\nEDGE = R_TRIG()\n@cyclic\ndef work(x, y, switch):\n"
        "    def both(speed): x.move_velocity(speed * switch.value); y.move_velocity(speed * switch.value)\n"
        f"    {body}\n"
    )
    variables = {"switch": {"type": "bool", "initial": True}}
    b = Bench({"x": axis(), "y": axis(address=2)}, program, variables=variables)
    b.run_for(1.5)
    b.inject("alarm", axis="x", duration=0.1)
    b.run_for(1)
    for name in "yx":
        b.run(b[name].reset())
    b.run_for(1)
    assert speeds(b) == [after_reset, 0]
    for b["switch"].value in (False, True):
        b.run_for(0.5)
    assert speeds(b)[0] == 20


@pytest.mark.parametrize(("groups", "expected"), [([["x", "y"]], [0, 0, 100]), ([["y"]], [0, 100, 0])])
def test_stop_groups_keep_a_fault_to_themselves(groups, expected):
    b = turning(stop={"groups": groups})
    b.inject("alarm", axis="x")
    b.run_for(1)
    assert speeds(b) == expected


@pytest.mark.parametrize(
    ("reaction", "distance", "enabled"),
    [("controlled", 2.5, True), ("quick", 1.0, False), ("disable", None, False)],
)
def test_each_reaction_stops_in_its_own_way(reaction, distance, enabled):
    b = turning(
        {"x": axis(quick_deceleration=5000)},
        variables=SWITCH,
        stop={"inputs": {"switch": None}, "reactions": {"input": reaction}},
    )
    b["switch"].value = True
    start = b.true_position("x")
    b.run_for(0.016)
    assert b["x.enabled"].value == (reaction != "disable")
    b.run_for(1)
    assert speeds(b) == [0] and b["x.enabled"].value == enabled
    if distance:
        assert distance < b.true_position("x") - start < distance + 100 * 0.014  # 14 ms to react


def test_a_stop_input_cannot_be_reset_while_it_is_pressed():
    b = turning(variables=SWITCH, stop={"inputs": {"switch": {"axes": ["y"]}}, "groups": [["y"]]})
    b["switch"].value = True
    b.run_for(0.5)
    assert speeds(b) == [100, 0, 100]
    with pytest.raises(CommandFailed, match="still there: switch calls for a stop"):
        b.run(b["y"].reset())
    b["switch"].value = False
    b.run(b["y"].reset())
    assert b["y"].state is State.DISABLED and b["scan.faults"].value == 0


def test_an_interlock_refuses_motion_and_stops_it():
    b = Bench({"x": axis(interlock="switch")}, variables=SWITCH).ready()
    assert 'interlock "switch" is open' in b["x"].move_by(5).reason
    b["switch"].value = True
    move = b["x"].move_by(500)
    b.run_for(0.3)
    b["switch"].value = False
    b.run_for(0.3)
    assert 'interlock "switch" opened' in move.reason and speeds(b) == [0]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("cycle", ["1 ms", "10 ms"])
@pytest.mark.parametrize("start", [0, 99])
@pytest.mark.parametrize(
    "command",
    [
        lambda x, sign: x.move_velocity(200 * sign),
        lambda x, sign: x.move_velocity(20 * sign, acceleration=50),
        lambda x, sign: x.move_torque(100 * sign),
        lambda x, sign: x.move_torque(15 * sign, velocity_limit=40),
    ],
)
def test_velocity_and_torque_brake_in_time_for_a_soft_limit(command, start, cycle, sign):
    b = Bench({"x": axis(limits=[-100, 100])}, cycle=cycle).ready()
    b.run(b["x"].move_to(start * sign))
    move, seen = command(b["x"], sign), []
    b.run_until(lambda: seen.append(abs(b.true_position("x"))) or b.faults or move.error)
    b.run_for(0.5)
    assert "soft limit" in (*b.faults, move.reason)[0] and 70 < max(*seen, abs(b.true_position("x"))) <= 100
    b.run(b["x"].reset())
    b.run(b["x"].move_velocity(-20 * sign))
    assert b.true_velocity("x") == approx(-20 * sign, rel=0.05)


def test_a_gentle_halt_is_made_firm_where_it_would_pass_a_limit():
    b = Bench({"x": axis(limits=[-100, 100])}).ready()
    b["x"].move_to(100)
    b.run_until(lambda: b["x"].position > 60)
    b.run(b["x"].halt(deceleration=50))
    assert b.true_position("x") < 100


def test_a_limit_switch_faults_and_only_lets_the_axis_back():
    b = Bench(simulation={"axes": {"x": {"limit_switches": [-50, 50]}}}).ready()
    with pytest.raises(CommandFailed, match="limit switch"):
        b.run(b["x"].move_to(200))
    b.run(b["x"].reset())
    assert "limit switch in that direction" in b["x"].move_by(1).reason
    b.run(b["x"].move_to(0))
    assert b.true_position("x") == approx(0, abs=0.011)


@pytest.mark.parametrize("command", [lambda x: x.move_to(900, velocity=20), lambda x: x.move_velocity(60)])
def test_a_jam_is_noticed_even_if_the_drive_does_not_mind(command):
    b = Bench(simulation={"axes": {"x": {"parameters": {"Pr0.14": 500}}}}).ready()
    command(b["x"])
    b.run_for(0.5)
    b.inject("jam", axis="x")
    b.run_for(2)
    assert "Look for a jam" in b.faults[0] and not b["x.enabled"].value


def test_a_move_that_never_arrives_times_out():
    b = Bench(simulation={"axes": {"x": {"hard_stops": [-50, 19]}}}).ready()
    with pytest.raises(CommandFailed, match="did not finish within"):
        b.run(b["x"].move_to(20))


def test_a_load_that_overpowers_the_motor_is_a_fault():
    b = Bench(simulation={"axes": {"x": {"load": 60}}})
    b.start()
    b.run(b["x"].enable())
    b["x"].move_torque(0)
    b["x"].limit_torque(5)
    b.run_for(2)
    assert "but max_velocity is 200" in b.faults[0]


def test_a_wrong_velocity_unit_shows_against_the_positions():
    b = Bench().ready()
    b.joints["x"].drive.velocity_per_rev /= 4
    b["x"].move_velocity(100)
    b.run_for(1)
    assert "but 100 was commanded" in b.faults[0] and "velocity unit" in b.faults[0]


@pytest.mark.pitfall(26)
def test_an_exception_in_a_program_stops_the_machine_and_shows_its_line():
    program = "async def main(x):\n    await x.enable()\n    await x.move_velocity(100)\n    1 / 0\n"
    b = Bench(program=program, simulation={"axes": {"x": {"friction": 0}}})
    with pytest.raises(ZeroDivisionError):
        b.run()
    started = b.time
    b.close()
    assert "program.py:4: ZeroDivisionError" in b.faults[0]
    assert b.time - started < 0.5 and speeds(b) == [0] and not b["x.enabled"].value


def test_a_stop_that_cannot_be_confirmed_fails_the_run():
    b = turning({"x": axis()})
    b.inject("silent", axis="x")
    b.close()
    assert "its stop was not confirmed" in b.faults[-1] and b._run.status == 1


def test_a_run_that_ended_well_leaves_no_alarm_in_the_drive():
    b = turning({"x": axis()})
    b.close()
    b.rig.wires["can0"].log = log = []
    b.clock.stall(3_000_000_000)
    assert {frame for _, _, frame in log if frame[0] in (0x81, 0x701)} == {(0x701, b"\x7f")}


def test_a_silent_drive_is_named_with_what_to_check():
    b = Bench(simulation={"faults": [{"at": 0, "axis": "x", "fault": "silent"}]})
    with pytest.raises(MachineError, match=r"(?s)x \(2eld2, can0 node 1\): it does not answer.*terminators"):
        b.start()


@pytest.mark.parametrize(
    ("stop", "message"),
    [
        ({"groups": [["x", "q"]]}, 'is "q", but there is no such axis'),
        ({"reactions": {"alarm": "fast"}}, "'controlled', 'quick' or 'disable'"),
        ({"reactions": {"alarms": "quick"}}, "alarms"),
        ({"inputs": {"estop": None}}, "no such signal"),
    ],
)
def test_a_wrong_stop_section_is_refused(stop, message):
    with pytest.raises(InputError, match=message):
        Bench(stop=stop)
