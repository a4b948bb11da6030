"""Supervision, and how the machine stops."""

import pytest
from pytest import approx

from axisloop.axes import CommandFailed, State
from axisloop.runtime import InputError, MachineError
from support.machines import Bench
from support.tables import FAMILIES, POSITIONERS
from support.variants import (
    CANOPEN,
    READ_SWITCHES,
    TURNERS,
    axes_of,
    both_canopen,
    bus_delay,
    cruise,
    cruising,
    every_variant,
    go,
    near,
    on,
    settle,
    switches,
)

SWITCH = {"switch": {"type": "bool"}}


def speeds(b):
    return [round(b.true_velocity(name)) for name in b.joints]


def comes_back(b, family):
    if family in POSITIONERS:
        b.run(b["x"].move_to(0))
        assert b.true_position("x") == near(b, 0, 0.011)
    else:
        cruise(b, -100)
        b.run_until(lambda: b.true_position("x") < 0, timeout=1)
        assert b["x"].fault is None


@every_variant
def test_a_fault_on_one_axis_stops_all_and_each_needs_its_reset(family):
    b = cruising(axes_of(family, "xyz"))
    b.inject("alarm", axis="x", duration=0.1)
    b.run_for(1)
    assert speeds(b) == [0, 0, 0] and {b[name].state for name in "xyz"} == {State.ERROR_STOP}
    assert f"y needs y.reset() after this fault: x ({family.split()[0]}" in b["y"].enable().reason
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
    ("family", "motion"),
    [
        *on(TURNERS, "x.move_velocity(20)"),
        *on(POSITIONERS, "x.move_to(500, velocity=20)"),
        *on(CANOPEN, "y.state == 'standstill' and y.move_velocity(20); x.gear_in(y, 1)"),
        *on(CANOPEN, "xy.queued or xy.line_to((500, 0), velocity=20).error"),
    ],
)
def test_a_command_that_is_repeated_across_a_reset_is_no_new_one(family, motion, reaction):
    b = Bench(
        axes_of(family, "xy"),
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


@every_variant
@pytest.mark.parametrize(
    ("body", "after_reset"),
    [
        ("x.enable(); y.enable(); go(x, 20 * switch.value)", 0),
        ("(x.enabled or x.enable()) is True and (y.enabled or y.enable()) is True and both(20)", 0),
        ("x.enable(); y.enable(); both(10); both(20)", 0),
        ("x.enable(); y.enable(); EDGE(switch.value and x.enabled) and go(x, 20)", 20),
    ],
    ids=["power in every scan", "one axis after the other", "two calls a scan", "on an edge"],
)
def test_only_a_motion_that_is_never_left_out_counts_as_old(family, body, after_reset):
    call = "x.move_velocity(v)" if family in TURNERS else "x.move_to(500, velocity=v) if v else x.halt()"
    program = (
        "from axisloop.runtime import R_TRIG, cyclic\nEDGE = R_TRIG()\n@cyclic\ndef work(x, y, switch):\n"
        f"    def go(x, v): {call}\n"
        "    def both(speed): go(x, speed * switch.value); go(y, speed * switch.value)\n"
        f"    {body}\n"
    )
    variables = {"switch": {"type": "bool", "initial": True}}
    b = Bench(axes_of(family, "xy"), program, variables=variables)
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


@every_variant
@pytest.mark.parametrize(("groups", "expected"), [([["x", "y"]], [0, 0, 100]), ([["y"]], [0, 100, 0])])
def test_stop_groups_keep_a_fault_to_themselves(family, groups, expected):
    b = cruising(axes_of(family, "xyz"), stop={"groups": groups})
    b.inject("alarm", axis="x")
    b.run_for(1)
    assert speeds(b) == expected


@every_variant
@pytest.mark.parametrize(
    ("reaction", "distance", "enabled"),
    [("controlled", 2.5, True), ("quick", 1.0, False), ("disable", None, False)],
)
def test_each_reaction_stops_in_its_own_way(family, reaction, distance, enabled):
    b = cruising(
        axes_of(family, quick_deceleration=5000),
        variables=SWITCH,
        stop={"inputs": {"switch": None}, "reactions": {"input": reaction}},
    )
    b["switch"].value = True
    start = b.true_position("x")
    b.run_for(0.016 + bus_delay(b))
    assert b["x.enabled"].value == (reaction != "disable")
    b.run_for(1)
    assert speeds(b) == [0] and b["x.enabled"].value == enabled
    if distance:
        reaction_time = 0.014 + bus_delay(b)
        assert distance < b.true_position("x") - start < distance + 100 * reaction_time


@every_variant
def test_a_stop_input_cannot_be_reset_while_it_is_pressed(family):
    b = cruising(
        axes_of(family, "xyz"),
        variables=SWITCH,
        stop={"inputs": {"switch": {"axes": ["y"]}}, "groups": [["y"]]},
    )
    b["switch"].value = True
    b.run_for(0.5)
    assert speeds(b) == [100, 0, 100]
    with pytest.raises(CommandFailed, match="still there: switch calls for a stop"):
        b.run(b["y"].reset())
    b["switch"].value = False
    b.run(b["y"].reset())
    assert b["y"].state is State.DISABLED and b["scan.faults"].value == 0


@every_variant
def test_an_interlock_refuses_motion_and_stops_it(family):
    b = Bench(axes_of(family, interlock="switch"), variables=SWITCH).ready()
    assert 'interlock "switch" is open' in go(b, 5).reason
    b["switch"].value = True
    move = go(b, 200, by_move=True)
    b.run_for(0.3)
    b["switch"].value = False
    settle(b, 0.3)
    assert 'interlock "switch" opened' in (move.reason if family in POSITIONERS else b.faults[0])
    assert speeds(b) == [0]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("cycle", ["1 ms", "10 ms"])
@pytest.mark.parametrize("start", [0, 99])
@pytest.mark.parametrize(
    ("family", "command"),
    [
        *on(TURNERS, lambda x, sign: x.move_velocity(200 * sign)),
        *on(TURNERS, lambda x, sign: x.move_velocity(20 * sign, acceleration=50)),
        *on(CANOPEN, lambda x, sign: x.move_torque(100 * sign)),
        *on(CANOPEN, lambda x, sign: x.move_torque(15 * sign, velocity_limit=40)),
    ],
)
def test_velocity_and_torque_brake_in_time_for_a_soft_limit(family, command, start, cycle, sign):
    mechanics = {"x": {"start": 0 if family in POSITIONERS else start * sign}}
    b = Bench(axes_of(family, limits=[-100, 100]), cycle=cycle, simulation={"axes": mechanics}).ready()
    b.run(b["x"].move_to(start * sign) if family in POSITIONERS else b["x"].set_position(start * sign))
    move, seen = command(b["x"], sign), []
    b.run_until(lambda: seen.append(abs(b.true_position("x"))) or b.faults or move.error)
    b.run_for(0.5)
    assert "soft limit" in (*b.faults, move.reason)[0]
    assert 70 - 200 * bus_delay(b) < max(*seen, abs(b.true_position("x"))) <= 100
    b.run(b["x"].reset())
    b.run(b["x"].move_velocity(-20 * sign))
    b.run_for(bus_delay(b))
    assert b.true_velocity("x") == approx(-20 * sign, rel=0.05)


@pytest.mark.parametrize(
    ("family", "settings", "behaviour"),
    [
        ("fda6000", {"input_delay": "150 ms"}, {"input_delay_ms": 150}),
        ("csd5 velocity", {"assume": {"input_time": "100 ms"}}, {"input_delay_ns": 100_000_000}),
    ],
)
def test_a_drive_that_is_slow_to_act_brakes_earlier_for_a_soft_limit(family, settings, behaviour):
    simulation = {"axes": {"x": {"behaviour": behaviour}}}
    b = cruising(axes_of(family, limits=[-200, 200], **settings), 200, simulation=simulation)
    b.run_for(2)
    assert "soft limit" in b.faults[0] and 150 < b.true_position("x") <= 200


@every_variant
def test_a_gentle_halt_is_made_firm_where_it_would_pass_a_limit(family):
    b = Bench(axes_of(family, limits=[-100, 100])).ready()
    b["x"].move_to(100) if family in POSITIONERS else b["x"].move_velocity(200)
    b.run_until(lambda: b["x"].position > 60)
    b.run(b["x"].halt(deceleration=50))
    assert b.true_position("x") < 100


@pytest.mark.parametrize("family", READ_SWITCHES)
def test_a_limit_switch_faults_and_only_lets_the_axis_back(family):
    b = Bench(axes_of(family), simulation=switches(family, limit_switches=[-50, 50])).ready()
    move = go(b, 200, by_move=True)
    b.run_until(lambda: b.faults, timeout=1)
    assert "limit switch" in b.faults[0]
    if family in POSITIONERS:
        with pytest.raises(CommandFailed, match="limit switch"):
            b.run(move)
    b.run(b["x"].reset())
    assert "limit switch in that direction" in go(b, 1, by_move=True).reason
    comes_back(b, family)


@pytest.mark.parametrize("family", [family for family in FAMILIES if family not in READ_SWITCHES])
def test_a_limit_switch_that_cannot_be_read_still_stops_the_axis_with_a_fault(family):
    b = Bench(axes_of(family), simulation=switches(family, limit_switches=[-50, 50])).ready()
    for _ in range(2):
        go(b, 200)
        b.run_until(lambda: b["x"].fault, timeout=3)
        assert "limit switch" in b["x"].fault
        assert 50 < b.true_position("x") < 55
        b.run(b["x"].reset())
        b.run(b["x"].enable())
    comes_back(b, family)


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


@every_variant
@pytest.mark.pitfall(26)
def test_an_exception_in_a_program_stops_the_machine_and_shows_its_line(family):
    move = "x.move_to(500, velocity=100); await until(lambda: x.velocity > 99)"
    start = "await x.move_velocity(100)" if family in TURNERS else move
    program = "from axisloop.runtime import until\n"
    program += f"async def main(x):\n    await x.enable()\n    {start}\n    1 / 0\n"
    b = Bench(axes_of(family), program, simulation={"axes": {"x": {"friction": 0}}})
    with pytest.raises(ZeroDivisionError):
        b.run()
    started = b.time
    b.close()
    assert "program.py:5: ZeroDivisionError" in b.faults[0]
    assert b.time - started < 0.5 and speeds(b) == [0] and not b["x.enabled"].value


@every_variant
def test_a_stop_that_cannot_be_confirmed_fails_the_run(family):
    b = cruising(axes_of(family))
    b.inject("silent", axis="x")
    b.close()
    assert "its stop was not confirmed" in b.faults[-1] and b._run.status == 1


@both_canopen
def test_a_run_that_ended_well_leaves_no_alarm_in_the_drive(family):
    b = cruising(axes_of(family))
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
