"""What the client's process lets through to the scan."""

import copy
import json
import marshal
import random

import pytest

from axisloop.tools.gateways.fleet.messages import Reader
from axisloop.tools.host.recording import steps
from support.fleet import Offline, act, check_against_schemas, instant, order

READER = Reader("example", "agv1", sidles=False)
NURBS = {"degree": 1, "knotVector": [0, 0, 1, 1], "controlPoints": [{"x": 0, "y": 0}, {"x": 1, "y": 0}]}


def nested(depth):
    return [act("a", deep=json.loads("[" * depth + "]" * depth))]


def changed(path, value):
    message = order([(0, 0), (1, 0), (2, 0)])
    *steps, last = [int(step) if step.isdigit() else step for step in path.split(".")]
    inner = message
    for step in steps:
        inner = inner[step]
    inner[last] = value
    return json.dumps(message).encode()


@pytest.mark.parametrize(
    ("payload", "kind", "cause"),
    [
        (b"", "validationError", "not JSON"),
        (b"\xff\xfe{", "validationError", "not JSON"),
        (b"[" * 100_000, "validationError", "not JSON"),
        (b'{"headerId": %s}' % (b"9" * 5000), "validationError", "not JSON"),
        (b'{"orderId": "\\ud800"}', "validationError", "not JSON"),
        (b"[]", "validationError", "should be an object"),
        (b" " * 300_000, "validationError", "300000 bytes"),
        (changed("nodes.1.nodePosition.x", float("nan")), "validationError", "not JSON"),
        (changed("nodes.1.nodePosition.x", 7.5).replace(b"7.5,", b"1e999,"), "validationError", "finite"),
        (changed("nodes.1.nodePosition.x", "1"), "validationError", "nodes.1.nodePosition.x"),
        (changed("nodes.1.released", 1), "validationError", "nodes.1.released"),
        (changed("nodes.1.released", False), "validationError", "released just when"),
        (changed("edges.1.released", False), "validationError", "released just when"),
        (changed("nodes.0.released", False), "validationError", "first node"),
        (changed("edges.0.endNodeId", "n2"), "validationError", "join the nodes"),
        (changed("edges.0.sequenceId", 3), "validationError", "sequenceId"),
        (changed("edges.0.sequenceId", 1.5), "validationError", "valid integer"),
        (changed("nodes", []), "validationError", "at least 1"),
        (changed("orderId", "x" * 9999), "validationError", "at most 200"),
        (changed("serialNumber", "agv2"), "validationError", "not those of this vehicle"),
        (changed("version", "1.1.0"), "validationError", "2.x"),
        (changed("nodes.1.actions", [act("a"), act("a")]), "validationError", "same actionId"),
        (changed("nodes.1.actions", [act("a", big=[0] * 20_000)]), "validationError", "32768 bytes"),
        (changed("nodes.1.actions", nested(17)), "validationError", "deeper than 16"),
        (json.dumps(order([(0, 0)] * 201)).encode(), "validationError", "at most 200"),
        (changed("edges.0.trajectory", NURBS), "orderError", "trajectory is not supported"),
        (changed("edges.0.maxHeight", 2), "orderError", "maxHeight is not supported"),
        (changed("edges.0.maxSpeed", 0), "orderError", "maxSpeed should be at least"),
        (changed("edges.0.orientation", 1.5), "orderError", "cannot move sideways"),
        (changed("nodes.1.nodePosition", None), "orderError", "needs a position"),
        (changed("zoneSetId", "z"), "orderError", "zones"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_order_becomes_a_small_warning(payload, kind, cause):
    what, entry = READER.read("order", payload)
    assert (what, entry["errorType"]) == ("warning", kind)
    assert cause in entry["errorDescription"]
    assert len(marshal.dumps(entry)) < 2000


def test_the_deepest_order_that_passes_fits_in_a_recording():
    request = READER.read("order", changed("nodes.1.actions", nested(16)))
    assert request[0] == "order"
    assert steps._load(steps._store([request])) == [request]


def test_whole_numbers_may_be_written_with_a_point():
    text = json.dumps(order([(0, 0), (1, 0)]))
    pointed = json.dumps(json.loads(text, parse_int=float))
    assert repr(READER.read("order", pointed.encode())) == repr(READER.read("order", text.encode()))


def test_no_damaged_order_upsets_the_scan():
    """Those that are still valid are driven for a moment, and cancelled."""
    rng, agv = random.Random(1), Offline()
    values = (None, True, 0, -1, 1e-300, 0.001, 3.14, 1e7, 1e300, 10**30, "", "\u0000", [], {})
    optional = {"maxSpeed": 1, "maxRotationSpeed": 1, "orientation": 0, "rotationAllowed": True}
    accepted = 0
    for number in range(150):
        x, y, _ = agv.bench["vehicle"].pose
        message = order([(x, y), (x + 1, y), (x + 1, y + 1)], orderId=str(number))
        for _ in range(2):
            node, edge = rng.choice(message["nodes"]), rng.choice(message["edges"])
            position = node["nodePosition"] or {}
            part, keys = rng.choice(
                [(edge, optional), (position, ("x", "theta", "allowedDeviationXY", "allowedDeviationTheta"))]
                * 4
                + [(edge, edge), (message, ("orderUpdateId", "headerId"))]
            )
            part[rng.choice(list(keys))] = copy.copy(rng.choice(values))
        if agv.send(message)["orderId"] == str(number):
            accepted += 1
            agv.send(instant("cancelOrder"))
            agv.until(lambda state: state["actionStates"][-1]["actionStatus"] != "RUNNING")
    assert 10 < accepted < 140
    assert not agv.bench.faults
    check_against_schemas(agv.published[::10])
