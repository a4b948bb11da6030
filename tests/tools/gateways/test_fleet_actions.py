"""Users' own actions, in virtual time."""

import re
from pathlib import Path

import pytest
from pytest import approx

from axisloop.runtime import InputError, MachineError
from support.fleet import (
    LINE,
    act,
    error_types,
    instant,
    order,
    statuses,
    wait,
)
from support.machines import axis
from support.vehicles import vehicle_bench

IMPORTS = "from axisloop.runtime import action, sleep\n"


def test_actions_run_by_their_blocking_types(agv):
    message = order(LINE)
    message["nodes"][1]["actions"] = [wait("through", "NONE", 0.3)]
    message["nodes"][2]["actions"] = [
        wait("soft", "SOFT", 0.4),
        wait("none", "NONE", 0.8),
        wait("hard", "HARD", 0.4),
        wait("after", "NONE", 1),
    ]
    message["edges"][2]["actions"] = [wait("edge", "NONE", 99)]
    agv.send(message)
    state = agv.until(lambda state: statuses(state)["edge"] == "FINISHED")
    running = [
        ({name for name, status in statuses(state).items() if status == "RUNNING"}, state["driving"])
        for state in agv.states
    ]
    phases = [names for n, (names, _) in enumerate(running) if names and names != running[n - 1][0]]
    assert phases == [{"through"}, {"none", "soft"}, {"none"}, {"hard"}, {"after", "edge"}, {"edge"}]
    assert not any(driving for names, driving in running if names & {"soft", "hard"})
    assert all(({*names}, True) in running for names in (["through"], ["after", "edge"]))
    assert (state["lastNodeId"], set(statuses(state).values())) == ("n3", {"FINISHED"})
    assert (state["actionStates"][0]["resultDescription"], agv.bench["running"].value) == ("waited", 0)


def test_a_blocking_instant_action_stops_it_on_the_way_and_runs_once(agv):
    agv.send(order(LINE))
    agv.bench.run_until(lambda: agv.truth.x > 0.7)
    agv.send(instant(wait("soft", "SOFT", 0.5)))
    state = agv.until(lambda state: statuses(state)["soft"] == "RUNNING")
    assert (agv.truth.speed < 1e-3, state["lastNodeId"]) == (True, "n1")
    agv.arrive("n3")
    assert statuses(agv.send(instant(wait("soft", "SOFT", 0.5), "fly")))["soft"] == "FINISHED"
    assert (statuses(agv.state)["fly"], error_types(agv.state)) == ("FAILED", ["instantActionError"])
    assert max(abs(row[2]) for row in agv.truth.trail) < 0.01


def test_a_blocking_action_that_fails_holds_the_order(agv):
    message = order(LINE[:2])
    message["nodes"][0]["actions"] = [act("pick", "HARD")]
    agv.send(message)
    state = agv.until(lambda state: state["paused"])
    assert (statuses(state), error_types(state)) == ({"pick": "FAILED"}, ["actionError"])
    assert "station is empty" in state["actionStates"][0]["resultDescription"]
    agv.bench.run_for(1)
    assert agv.truth.x == approx(0.1, abs=0.001)
    agv.send(instant("stopPause"))
    assert agv.arrive("n1")["errors"] == []


def test_a_mistake_in_an_action_is_a_fault_of_the_program(agv):
    with pytest.raises(ZeroDivisionError):
        agv.send(instant("crash"))
    assert "return 1 / 0" in agv.bench.faults[0]
    agv.bench.close()
    assert (statuses(agv.state), error_types(agv.state)[0]) == ({"crash": "FAILED"}, "machineFault")


def test_an_action_that_never_waits_is_interrupted(vehicle):
    agv = vehicle(
        program="import time\nfrom axisloop.runtime import action\n@action\nasync def nap(): time.sleep(9)"
    )
    with pytest.raises(MachineError, match="did not give the scan back"):
        agv.send(instant("nap"))
    agv.bench.close()


def test_an_action_that_fails_at_the_last_node_holds_those_after_it(agv):
    message = order(LINE[:1])
    message["nodes"][0]["actions"] = [act("pick", "HARD"), wait("next", "HARD", 0)]
    agv.send(message)
    agv.until(lambda state: state["errors"])
    agv.bench.run_for(0.5)
    assert (statuses(agv.state)["next"], agv.state["paused"]) == ("WAITING", True)


@pytest.mark.parametrize("update", [True, False])
def test_after_a_failure_at_the_last_node_an_update_waits_and_a_new_order_does_not(agv, update):
    message = order(LINE[:1])
    message["nodes"][0]["actions"] = [act("pick", "HARD")]
    agv.send(message)
    assert not agv.until(lambda state: state["errors"])["paused"]
    agv.send(order([(0.1, 0), (1, 0)], **{"orderUpdateId": 1} if update else {"orderId": "next"}))
    agv.bench.run_for(1)
    assert (agv.state["paused"], agv.truth.x < 0.101) == (update, update)


def test_parameters_are_converted_and_a_wrong_one_never_reaches_the_program(vehicle):
    program = """from __future__ import annotations
from axisloop.runtime import action
@action
async def show(*, load_id: str, height: float = 0.5, count: int | None = None, slow: bool = False,
               sides: list[str] | None = None, other=None):
    return load_id, height, count, slow, sides, other
"""
    agv = vehicle(program=program)
    for number, (given, result) in enumerate(
        [
            ({"loadId": "a", "unknown": 1}, "('a', 0.5, None, False, None, None)"),
            (
                {"load_id": "a", "height": 2, "count": 3.0, "sides": [], "other": {}},
                "('a', 2.0, 3, False, [], {})",
            ),
            ({"loadId": "", "height": "1.5", "count": "4", "slow": "True"}, "('', 1.5, 4, True, None, None)"),
            ({}, 'the parameter "loadId" is missing'),
            ({"loadId": 7}, 'the parameter "loadId" should be a string'),
            *(
                ({"loadId": "", "height": h}, 'the parameter "height" should be a number')
                for h in ("inf", True, "1,5")
            ),
            ({"loadId": "", "count": 1.5}, 'the parameter "count" should be a whole number'),
            ({"loadId": "", "slow": "no"}, 'the parameter "slow" should be true or false'),
        ]
    ):
        state = agv.send(instant(act("show", name=str(number), **given)))
        assert state["actionStates"][-1]["resultDescription"] == result
    message = order(LINE)
    message["nodes"][3]["actions"] = [act("show", loadId="a", height="high")]
    state = agv.send(message)
    assert (state["orderId"], error_types(state)[-1], agv.bench.faults) == ("", "orderError", [])


@pytest.mark.parametrize(("least", "beside"), [("SOFT", "RUNNING"), ("HARD", "WAITING")])
def test_an_action_blocks_as_much_as_it_declares_whatever_is_asked(vehicle, least, beside):
    agv = vehicle(program=f'{IMPORTS}@action(blocking="{least}")\nasync def lift(): await sleep(1)')
    message = order(LINE[:3])
    message["nodes"][1]["actions"] = [act("lift", "NONE", "first"), act("lift", "NONE", "second")]
    agv.send(message)
    state = agv.until(lambda state: statuses(state)["first"] == "RUNNING")
    agv.bench.run_for(0.5)
    assert (statuses(state)["second"], agv.truth.x) == (beside, approx(1, abs=0.001))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("@action\ndef pick(): pass", 'above an "async def"'),
        ('@action("HARD")\nasync def pick(): pass', "write @action or"),
        ('@action(blocking="hard")\nasync def pick(): pass', '"SOFT" or "HARD"'),
        ("@action\nasync def pick(vehicel): pass", 'Did you mean "vehicle"'),
        ("@action\nasync def pick(vehicle): vehicle.drive_bye(1)", 'Did you mean "drive_by"'),
        ("@action\nasync def pick(*, sizes: set): pass", "should be a bool, int"),
    ],
)
def test_a_wrong_declaration_is_explained_before_anything_moves(text, cause):
    with pytest.raises(InputError, match=rf"(?s)program.py:\d: .*{cause}"):
        vehicle_bench(program=IMPORTS + text)


def test_programs_that_start_again_leave_no_action_running(agv):
    message = order(LINE)
    message["nodes"][0]["actions"] = [wait("loading", "HARD", 1)]
    agv.send(message)
    agv.bench.machine.programs.start()
    assert agv.bench["running"].value == 0
    agv.bench.run_for(2)
    assert (statuses(agv.state), agv.state["paused"], agv.truth.x) == ({"loading": "FAILED"}, True, 0)


def test_cancelling_an_action_that_waits_in_its_finally_block_is_no_fault(vehicle):
    body = "    try:\n        await sleep(9)\n    finally:\n        await sleep(1)"
    agv = vehicle(program=f"{IMPORTS}@action\nasync def tidy():\n{body}")
    message = order(LINE[:1])
    message["nodes"][0]["actions"] = [act("tidy")]
    agv.send(message)
    state = agv.send(instant("cancelOrder"))
    assert (statuses(state), agv.bench.faults) == ({"tidy": "FAILED", "cancelOrder": "FINISHED"}, [])


def test_actions_that_never_end_cannot_pile_up_over_updates(agv):
    for number in range(3):
        message = order([(0, 0)] * 2, first=number, orderUpdateId=number)
        message["nodes"][1]["actions"] = [wait(f"{number}.{n}", "NONE", 999) for n in range(90)]
        agv.send(message)
        agv.until(lambda state: not state["nodeStates"])
    assert (agv.bench["running"].value, error_types(agv.state)) == (180, ["orderError"])


def test_the_manuals_actions_run_as_shown(vehicle):
    page = (Path(__file__).parents[3] / "docs/fleet.md").read_text()
    program = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1].replace("cart", "vehicle")
    agv = vehicle(program=program, axes={"lift": axis(address=3)}, variables={"loaded": {"type": "bool"}})
    bench = agv.bench
    bench.inject("alarm", axis="left", duration=0.1)
    bench.run_for(0.5)
    agv.send(instant("resetFaults"))
    assert agv.until(lambda state: statuses(state)["resetFaults"] == "FINISHED")["errors"] == []
    bench["loaded"].value = True
    message = order(LINE[:2])
    message["nodes"][1]["actions"] = [act("pick", "HARD", height=40, loadType="EPAL")]
    agv.send(message)
    state = agv.until(lambda state: statuses(state)["pick"] == "FINISHED")
    assert state["actionStates"][0]["resultDescription"] == "one EPAL"
    assert (agv.truth.x, bench.true_position("lift")) == approx((1, 40), abs=0.01)
