"""The order logic in virtual time, judged by the states that it publishes and by the twins' mechanics."""

import json
import math

import pytest
from pytest import approx

from axisloop.programs import examples
from axisloop.runtime import InputError
from support.fleet import (
    LINE,
    SECTION,
    WITH_ACTIONS,
    act,
    error_types,
    instant,
    order,
    statuses,
    validator,
    wait,
)
from support.machines import axis
from support.vehicles import STEERING, vehicle_bench


def ids(entries):
    return [(entry["sequenceId"], entry["released"]) for entry in entries]


@pytest.mark.parametrize("kind", ["differential", "steered", "mecanum"])
def test_released_nodes_are_driven_through_to_the_last(vehicle, kind):
    steering = {"steering": axis(address=2, **STEERING, homing={"method": "here"})}
    agv = vehicle(kind, axes=steering if kind == "steered" else {})
    message = order([(0, 0), (1.5, 0), (3, 0.5), (4, 0.5)])
    message["nodes"][1]["nodePosition"]["theta"] = 0.0
    message["nodes"][3]["nodePosition"]["theta"] = 0.5
    message["edges"][2]["maxSpeed"] = 0.4
    state = agv.send(message)
    assert (state["orderId"], state["lastNodeId"]) == ("trial", "n0")
    assert (ids(state["nodeStates"]), ids(state["edgeStates"])) == tuple(
        [(n, True) for n in range(start, 7, 2)] for start in (2, 1)
    )
    state = agv.arrive("n3")
    assert (state["nodeStates"], state["edgeStates"], state["lastNodeSequenceId"]) == ([], [], 6)
    assert agv.truth.off(4, 0.5) < 0.002
    assert agv.truth.askew(0.5) < 0.005
    assert min(row[3] for row in agv.truth.trail if 0.3 < row[0] < 3.8) > 0.2
    assert max(row[3] for row in agv.truth.trail if row[0] > 3) == approx(0.4, abs=0.01)
    assert list(dict.fromkeys(state["lastNodeId"] for state in agv.states)) == ["", "n0", "n1", "n2", "n3"]


def test_the_examples_order_is_driven(vehicle):
    agv = vehicle()
    agv.send(json.loads((examples()["agv"] / "order.json").read_text()) | {"serialNumber": "agv1"})
    agv.arrive("n2")
    assert agv.truth.off(3, 1) < 0.001


def test_it_waits_at_the_end_of_the_base_and_an_update_replaces_the_horizon(agv):
    message = order(LINE, released=1)
    message["nodes"][2]["actions"] = [wait("dropped", "HARD", 1)]
    assert statuses(agv.send(message)) == {"dropped": "WAITING"}
    state = agv.arrive("n1")
    assert (ids(state["nodeStates"]), state["newBaseRequest"]) == ([(4, False), (6, False)], True)
    agv.bench.run_for(1)
    assert agv.truth.off(1, 0) < 0.001
    update = order([(9, 9), (1, 0.5)], first=1, orderUpdateId=1)
    update["nodes"][0]["actions"] = [wait("ignored", "HARD", 1)]
    state = agv.send(update)
    assert (state["orderUpdateId"], ids(state["nodeStates"]), statuses(state)) == (1, [(4, True)], {})
    agv.arrive("n2")
    assert agv.truth.off(1, 0.5) < 0.001


def test_an_update_in_time_is_driven_into_without_a_stop(agv):
    agv.send(order(LINE, released=2))
    agv.until(lambda state: state["driving"])
    agv.send(order([(2, 0), (3.5, 0.4)], first=2, orderUpdateId=1))
    agv.arrive("n3")
    assert agv.truth.nearest(2, 0)[1] > 0.4


def test_repeats_are_ignored_and_what_does_not_fit_is_rejected_until_one_does(agv):
    message = order(LINE, released=2, orderUpdateId=3)
    agv.send(message)
    assert error_types(agv.send(message)) == []
    for wrong, kind, cause in (
        (order(LINE, orderUpdateId=2), "orderUpdateError", "already has update 3"),
        (order(LINE[1:], first=1, orderUpdateId=4), "orderUpdateError", 'node "n2", sequenceId 4'),
        (order(LINE, orderId="other"), "orderError", "neither finished nor cancelled"),
        (order(LINE, edges=[]), "validationError", "4 nodes need 3 edges"),
    ):
        state = agv.send(wrong)
        entry = next(entry for entry in state["errors"] if entry["errorType"] == kind)
        assert cause in entry["errorDescription"]
        assert {"referenceKey": "orderId", "referenceValue": wrong["orderId"]} in entry["errorReferences"]
        assert (entry["errorLevel"], state["orderId"], state["orderUpdateId"]) == ("WARNING", "trial", 3)
    assert len(agv.arrive("n2")["errors"]) == 3
    assert agv.send(order([(2, 0)], first=2, orderUpdateId=4))["nodeStates"] == agv.state["errors"] == []
    assert agv.send(order(LINE[2:], first=2, orderUpdateId=5))["orderUpdateId"] == 5


def test_an_order_that_it_cannot_carry_out_moves_nothing(agv):
    elsewhere, unknown = order(LINE), order(LINE, released=1)
    elsewhere["nodes"][2]["nodePosition"]["mapId"] = "roof"
    unknown["nodes"][3]["actions"] = [act("fly")]
    for wrong, cause in ((elsewhere, "roof"), (unknown, "fly"), (order(LINE[1:]), "1.000 m away")):
        assert cause in agv.send(wrong)["errors"][-1]["errorDescription"]
    assert (error_types(agv.state), agv.state["orderId"]) == (["orderError", "noRouteError"], "")
    agv.bench.run_for(0.5)
    assert agv.truth.off(0, 0) == 0


def test_a_disabled_vehicle_takes_no_order(vehicle):
    state = vehicle(section={"enable_on_start": False}).send(order(LINE))
    assert (error_types(state), state["operatingMode"]) == (["orderError"], "SERVICE")


def test_cancel_stops_it_fails_its_actions_and_lets_a_new_order_start_there(agv):
    message = order([(0, 0), (5, 0)])
    message["edges"][0]["actions"] = [wait("running", "NONE", 99)]
    message["nodes"][1]["actions"] = [wait("waiting", "HARD", 1)]
    agv.send(message)
    agv.bench.run_for(1)
    state = agv.send(instant("cancelOrder"))
    assert statuses(state) == {"running": "FAILED", "waiting": "FAILED", "cancelOrder": "RUNNING"}
    assert agv.bench["running"].value == 0
    assert error_types(agv.send(order([(0.4, 0)], orderId="early"))) == ["orderError"]
    state = agv.until(lambda state: statuses(state)["cancelOrder"] == "FINISHED")
    assert agv.truth.speed < 1e-3
    assert (state["orderId"], state["nodeStates"], state["edgeStates"]) == ("trial", [], [])

    state = agv.send(instant(act("cancelOrder", name="again")))
    assert (statuses(state)["again"], error_types(state)[-1]) == ("FAILED", "noOrderToCancel")
    assert state["errors"][-1]["errorReferences"] == [{"referenceKey": "actionId", "referenceValue": "again"}]
    assert error_types(agv.send(order(LINE, orderUpdateId=1)))[-1] == "orderUpdateError"
    onward = order([(0, 0), (2, 0)], orderId="onward")
    onward["nodes"][0]["nodePosition"]["allowedDeviationXY"] = 1.5
    state = agv.send(onward)
    assert (state["orderId"], state["actionStates"], state["errors"]) == ("onward", [], [])
    agv.arrive("n1")
    assert agv.truth.off(2, 0) < 0.001
    assert max(abs(row[2]) for row in agv.truth.trail) < 0.01


def test_pause_holds_it_on_its_edge_until_stop_pause(agv):
    agv.send(order(LINE))
    agv.bench.run_for(1)
    assert statuses(agv.send(instant("startPause"))) == {"startPause": "RUNNING"}
    state = agv.until(lambda state: statuses(state)["startPause"] == "FINISHED")
    assert state["paused"]
    place = agv.truth.x
    agv.bench.run_for(1)
    assert (agv.truth.x, state["driving"]) == (approx(place, abs=1e-4), False)
    assert not agv.send(instant("stopPause"))["paused"]
    agv.arrive("n3")


def test_a_stop_input_shows_in_the_state_and_nothing_resumes_by_itself(vehicle):
    flags = {name: {"type": "bool"} for name in ("button", "field")} | {
        "charge": {"type": "float", "initial": 80}
    }
    section = {"field_violation": "field", "battery_charge": "charge"}
    agv = vehicle(section=section, variables=flags, stop={"inputs": {"button": None}})
    bench = agv.bench
    agv.send(order([(0, 0), (2, 0)]))
    bench.run_for(1)
    bench["button"].value = bench["field"].value = True
    state = agv.until(lambda state: state["paused"])
    assert state["safetyState"] == {"eStop": "MANUAL", "fieldViolation": True}
    assert error_types(state) == ["machineFault", "orderInterrupted"]
    assert (state["errors"][0]["errorLevel"], state["batteryState"]["batteryCharge"]) == ("FATAL", 80)
    bench["button"].value = False
    bench.run(bench["vehicle"].reset())
    bench.run(bench["vehicle"].enable())
    bench.run_for(1)
    assert (agv.state["safetyState"]["eStop"], agv.state["paused"], agv.truth.speed) == ("NONE", True, 0)
    agv.send(instant("stopPause"))
    assert agv.arrive("n1")["errors"] == []
    assert agv.truth.off(2, 0) < 0.001


def test_a_drives_alarm_is_a_fatal_error_and_holds_the_order_even_at_rest(agv):
    message = order(LINE)
    message["nodes"][0]["actions"] = [wait("loading", "HARD", 2)]
    agv.send(message)
    agv.bench.inject("alarm", axis="left", duration=0.1)
    entry = agv.until(lambda state: state["errors"], 1)["errors"][0]
    assert entry["errorLevel"] == "FATAL"
    assert {"referenceKey": "source", "referenceValue": "left"} in entry["errorReferences"]
    agv.bench.run_for(0.3)
    agv.bench.run(agv.bench["vehicle"].reset())
    agv.bench.run(agv.bench["vehicle"].enable())
    agv.bench.run_for(3)
    assert (agv.state["paused"], agv.truth.x) == (True, approx(0, abs=1e-4))


@pytest.mark.parametrize("theta", [None, 0.0])
def test_it_does_not_turn_back_for_nodes_that_it_passed_while_braking_for_a_stop(vehicle, theta):
    agv = vehicle(
        variables={"button": {"type": "bool"}}, stop={"inputs": {"button": {"reaction": "controlled"}}}
    )
    bench, message = agv.bench, order([(0, 0), (2, 0), (2.3, 0), (5, 0)])
    for node in message["nodes"]:
        node["nodePosition"] |= {"allowedDeviationXY": 0, "theta": theta}
    agv.send(message)
    bench.run_until(lambda: agv.truth.x > 1.8)
    bench["button"].value = True
    state = agv.until(lambda state: state["paused"])
    assert (agv.truth.x > 2.4, state["lastNodeId"]) == (True, "n2")
    bench["button"].value = False
    bench.run(bench["vehicle"].reset())
    bench.run(bench["vehicle"].enable())
    agv.send(instant("stopPause"))
    agv.arrive("n3")
    assert max(abs(row[2]) for row in agv.truth.trail) < 0.01


@pytest.mark.parametrize("word", [order(LINE[1:], first=1, orderUpdateId=1), instant("stopPause")])
def test_it_does_not_set_off_from_a_place_that_is_far_from_its_edge(agv, word):
    bench = agv.bench
    agv.send(order(LINE[:2]))
    if "nodes" in word:
        agv.arrive("n1")
    bench.run(bench["vehicle"].go_to(1, 0.8))
    assert "0.800 m off its edge" in agv.send(word)["errors"][0]["errorDescription"]
    bench.run_for(1)
    assert (agv.state["paused"], agv.truth.off(1, 0.8) < 0.001) == (True, True)
    bench.run(bench["vehicle"].go_to(1, 0.2))
    agv.send(instant("stopPause"))
    agv.until(lambda state: not state["nodeStates"])


def test_a_vehicle_whose_programs_are_stopped_takes_no_order_and_goes_no_further(agv):
    programs = agv.bench.machine.programs
    programs.stop()
    state = agv.send(order(LINE[:2]))
    assert (error_types(state), state["operatingMode"]) == (["orderError"], "SERVICE")
    programs.start()
    agv.send(order(LINE[:2]))
    agv.arrive("n1")
    programs.stop()
    for message in (order(LINE[1:], first=1, orderUpdateId=1), instant("stopPause")):
        assert error_types(agv.send(message)) == ["orderInterrupted"]
    programs.start()
    agv.bench.run_for(1)
    assert agv.truth.off(1, 0) < 0.001
    agv.send(instant("stopPause"))
    agv.arrive("n3")


def test_programs_that_stop_on_the_way_stop_the_vehicle(agv):
    agv.send(order([(0, 0), (9, 0)]))
    agv.bench.run_for(1)
    agv.bench.machine.programs.stop()
    agv.until(lambda state: state["paused"])
    assert agv.truth.x < 1


def test_cancel_finishes_only_at_rest_even_while_it_brakes_for_a_fault(vehicle):
    agv = vehicle(
        variables={"button": {"type": "bool"}}, stop={"inputs": {"button": {"reaction": "controlled"}}}
    )
    agv.send(order([(0, 0), (9, 0)]))
    agv.bench.run_for(1.5)
    agv.bench["button"].value = True
    agv.bench.run_for(0.1)
    agv.send(instant("startPause", "cancelOrder"))
    state = agv.until(lambda state: "FINISHED" in statuses(state).values())
    assert (agv.truth.speed < 0.02, state["paused"]) == (True, True)


def test_a_vehicle_that_does_not_start_at_the_origin_waits_for_its_position(vehicle):
    agv = vehicle(section={"starts_at_origin": False})
    state = agv.send(order(LINE))
    assert (error_types(state), state["agvPosition"]["positionInitialized"]) == (["noRouteError"], False)
    agv.send(instant(act("initPosition", x=0, y=0, theta=0, mapId="floor")))
    assert agv.send(order(LINE))["orderId"] == "trial"


@pytest.mark.parametrize(("reading", "charge"), [(1e30, 100), (-3, 0)])
def test_the_batterys_charge_stays_a_percentage(vehicle, reading, charge):
    agv = vehicle(
        section={"battery_charge": "charge"}, variables={"charge": {"type": "float", "initial": reading}}
    )
    assert agv.state["batteryState"]["batteryCharge"] == charge


def test_init_position_sets_the_pose_only_with_no_order(agv):
    place = {"x": 5, "y": "-2.5", "theta": 1.0, "mapId": "roof", "lastNodeId": "lift"}
    for wrong in ({"x": "nan"}, {"y": [1]}, {"x": 10**400}, {"mapId": 3}):
        assert statuses(agv.send(instant(act("initPosition", **place | wrong)))) == {"initPosition": "FAILED"}
    state = agv.send(instant(act("initPosition", **place)))
    assert state["agvPosition"] == {
        "x": 5,
        "y": -2.5,
        "theta": 1,
        "mapId": "roof",
        "positionInitialized": True,
    }
    agv.send(instant(act("initPosition", x=0, y=0, theta=0, mapId="floor")))
    agv.send(order(LINE))
    assert statuses(agv.send(instant(act("initPosition", **place)))) == {"initPosition": "FAILED"}
    assert state["lastNodeId"] == "lift"


def test_edges_are_driven_backwards_or_with_the_turn_on_the_node(agv):
    message = order([(0, 0), (-0.6, 0), (-0.6, 0.6)])
    message["edges"][0] |= {"orientation": 3.14159}
    message["edges"][1] |= {
        "orientation": -math.pi / 2,
        "orientationType": "GLOBAL",
        "rotationAllowed": False,
    }
    agv.send(message)
    agv.arrive("n2")
    assert all(min(abs(y), abs(x + 0.6)) < 0.001 for x, y, *_ in agv.truth.trail)
    assert agv.truth.heading == approx(-math.pi / 2, abs=0.002)
    assert max(row[2] for row in agv.truth.trail) < 0.01


def aisle(places, deviation, dock=0.0, **edges):
    """No edge allows a rotation. At the second node an action drives `dock` metres on."""
    message = order(places)
    for node in message["nodes"]:
        node["nodePosition"]["allowedDeviationXY"] = deviation
    for edge in message["edges"]:
        edge |= {"rotationAllowed": False, **edges}
    message["nodes"][1]["actions"] = [act("dock", "HARD", distance=dock)] if dock else []
    return message


def widest_turn(agv):
    return max(abs(row[2]) for row in agv.truth.trail)


@pytest.mark.parametrize(
    ("places", "dock"), [([(0.3, 0), (0.3, 1)], 0), ([(0, 0), (2, 0), (2, 1)], 0.3)], ids=["start", "action"]
)
def test_mecanum_wheels_keep_an_edges_orientation_from_wherever_they_set_off(vehicle, places, dock):
    agv = vehicle("mecanum", **WITH_ACTIONS)
    agv.send(aisle(places, 0.4, dock, orientation=0, orientationType="GLOBAL"))
    agv.arrive(f"n{len(places) - 1}")
    assert agv.truth.off(*places[-1]) < 0.002
    assert widest_turn(agv) < 0.005


@pytest.mark.parametrize(("deviation", "last", "errors"), [(0, "n1", ["orderInterrupted"]), (0.1, "n2", [])])
def test_it_does_not_turn_round_in_an_aisle_for_a_node_that_it_is_past(agv, deviation, last, errors):
    agv.send(aisle([(0, 0), (1, 0), (1.3, 0)], deviation, dock=0.35))
    agv.bench.run_for(15)
    assert (agv.state["lastNodeId"], error_types(agv.state)) == (last, errors)
    assert agv.truth.off(1.35, 0) < 0.002
    assert widest_turn(agv) < 0.005


@pytest.mark.parametrize(("dock", "last"), [(0.35, "n3"), (0.65, "n2")])
def test_it_does_not_turn_round_for_the_second_node_that_it_is_past(agv, dock, last):
    message = aisle([(0, 0), (1, 0), (1.2, 0), (1.3, 0)], 0.5, dock)
    message["nodes"][3]["nodePosition"]["allowedDeviationXY"] = 0.1
    agv.send(message)
    agv.bench.run_for(15)
    assert (agv.state["lastNodeId"], widest_turn(agv)) == (last, approx(0, abs=0.005))


def test_it_drives_to_a_node_ahead_however_wide_its_deviation(agv):
    agv.send(aisle([(0, 0.08), (0.4, 0.08)], 0.5, rotationAllowed=True))
    agv.arrive("n1")
    assert agv.truth.off(0.4, 0.08) < 0.002


@pytest.mark.parametrize(("end", "stops"), [((8, 0), False), ((8, 1), True)])
def test_an_update_that_allows_no_rotation_stops_it_only_for_a_corner(agv, end, stops):
    agv.send(order([(0, 0), (4, 0)]))
    update = order([(4, 0), end], first=1, orderUpdateId=1)
    update["edges"][0]["rotationAllowed"] = False
    agv.send(update)
    agv.arrive("n2")
    assert (min(row[3] for row in agv.truth.trail if 3.5 < row[0] < 4.5) < 0.01) == stops


def test_states_come_on_request_and_on_time_and_so_does_the_factsheet(agv):
    agv.published.clear()
    agv.bench.run_for(10)
    assert [topic for topic, _ in agv.published].count("visualization") == 20
    assert len(agv.states) == 2
    state = agv.send(instant("stateRequest", "factsheetRequest"))
    assert set(statuses(state).values()) == {"FINISHED"}
    (sheet,) = [body for topic, body in agv.published if topic == "factsheet"]
    actions = {entry["actionType"]: entry for entry in sheet["protocolFeatures"]["agvActions"]}
    assert actions["waitFor"]["actionDescription"] == "Takes a while."
    assert (sheet["physicalParameters"]["speedMax"], len(actions)) == (1.14, 10)
    assert actions["waitFor"]["actionParameters"] == [
        {"key": "seconds", "valueDataType": "FLOAT", "isOptional": False}
    ]
    assert "NURBS" in sheet["typeSpecification"]["seriesDescription"]


def test_the_schemas_accept_these_tests_messages_and_notice_a_wrong_state(agv):
    validator("order").validate(order(LINE))
    validator("instantActions").validate(instant("startPause"))
    assert not validator("state").is_valid(agv.state | {"driving": 0})


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"password": "hunter2"}, "does not belong in the machine file"),
        ({"credentials": {"password": "hunter2"}}, "does not belong in the machine file"),
        ({"host": "mqtt://user:hunter2@broker"}, "does not belong in the machine file"),
        ({"host": "broker:1883"}, "no scheme and no port"),
        ({"vehicle": "left"}, "no such vehicle"),
        ({"manufacturer": "a/#"}, "none of /"),
        ({"serial_number": "a b"}, "letters, digits"),
        ({"serial_number": 1.10}, "Put it in quotes"),
        ({"tls": None}, "Write true or false"),
        ({"state_interval": 31}, "less than or equal to 30"),
        ({"charging": "left.torque"}, "needs a bool"),
    ],
)
def test_a_wrong_section_is_explained_and_no_secret_is_shown(keys, cause):
    with pytest.raises(InputError, match=cause) as error:
        vehicle_bench(fleet=SECTION | {"map": "floor"} | keys)
    assert "hunter2" not in str(error.value)
