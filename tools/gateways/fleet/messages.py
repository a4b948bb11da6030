"""Checks what the fleet manager sends, outside the scan, and boils it down to plain values.

Sections are those of VDA 5050 2.1.0. An order becomes steps: each a node, with the edge that leads to it.
"""

import json
import math
from itertools import pairwise
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic.alias_generators import to_camel
from pydantic_core import from_json

from axisloop.tools.gateways.fleet import settings as limits
from axisloop.tools.gateways.fleet.errors import Json, Rejection

Id = Annotated[str, Field(max_length=limits.LONGEST_ID)]
Whole = Annotated[int, BeforeValidator(lambda n: int(n) if isinstance(n, float) and n.is_integer() else n)]
"""To the schemas, 2.0 is an integer."""
Count = Annotated[Whole, Field(ge=0, lt=1 << 32)]
Place = Annotated[float, Field(ge=-1e7, le=1e7)]
Angle = Annotated[float, Field(ge=-3.1416, le=3.1416)]

_ALONG = 0.01
"""Radians by which an orientation may differ from the edge's direction and still mean it."""


class _Model(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, alias_generator=to_camel)


class _Parameter(_Model):
    key: Id
    value: Any


class _Action(_Model):
    action_id: Id
    action_type: Id
    blocking_type: Literal["NONE", "SOFT", "HARD"]
    action_parameters: list[_Parameter] | None = None


class _Position(_Model):
    x: Place
    y: Place
    map_id: Id
    theta: Angle | None = None
    allowed_deviation: Annotated[float | None, Field(ge=0, alias="allowedDeviationXY")] = None
    allowed_deviation_theta: Angle | None = None


class _Element(_Model):
    sequence_id: Count
    released: bool
    actions: list[_Action]

    def state(self) -> Json:
        return self.model_dump(include={"node_id", "edge_id", "sequence_id", "released"}, by_alias=True)


class _Node(_Element):
    node_id: Id
    node_position: _Position | None = None


class _Edge(_Element):
    edge_id: Id
    start_node_id: Id
    end_node_id: Id
    max_speed: float | None = None
    max_rotation_speed: float | None = None
    orientation: Angle | None = None
    orientation_type: Literal["GLOBAL", "TANGENTIAL"] | None = None
    rotation_allowed: bool | None = None
    trajectory: Any = None
    corridor: Any = None
    direction: Any = None
    max_height: Any = None
    min_height: Any = None


_UNSUPPORTED = ("trajectory", "corridor", "direction", "max_height", "min_height")


class _Header(_Model):
    header_id: Whole
    timestamp: str
    version: str
    manufacturer: str
    serial_number: str


class _Order(_Header):
    order_id: Annotated[Id, Field(min_length=1)]
    order_update_id: Count
    zone_set_id: str | None = None
    nodes: Annotated[list[_Node], Field(min_length=1, max_length=limits.MOST_NODES)]
    edges: Annotated[list[_Edge], Field(max_length=limits.MOST_NODES)]


class _InstantActions(_Header):
    actions: Annotated[list[_Action], Field(max_length=limits.MOST_INSTANT_ACTIONS)]


M = TypeVar("M", bound=_Header)


class Reader:
    def __init__(self, manufacturer: str, serial_number: str, sidles: bool) -> None:
        self._identity, self._sidles = (manufacturer, serial_number), sidles

    def read(self, topic: str, payload: bytes) -> tuple[str, Any]:
        """The request for the scan: the message's content, or a warning to report."""
        data = None
        try:
            data = _decode(payload)
            if topic == "order":
                return topic, self._order(self._validate(_Order, data))
            actions = self._validate(_InstantActions, data).actions
            _check_actions(actions)
            return topic, _plain(actions)
        except Rejection as rejection:
            known = data if isinstance(data, dict) else {}
            keys = [key for key in ("headerId", "orderId", "orderUpdateId") if key in known]
            return "warning", rejection.entry(topic=topic, **{key: known[key] for key in keys})

    def _validate(self, model: type[M], data: object) -> M:
        try:
            message = model.model_validate(data)
        except ValidationError as error:
            first = error.errors(include_url=False)[0]
            field = ".".join(map(str, first["loc"])) or "the message"
            text = "should be an object" if first["type"] == "model_type" else first["msg"]
            raise _invalid(f"{field}: {text}", field=field) from None
        if (message.manufacturer, message.serial_number) != self._identity:
            raise _invalid("its manufacturer and serialNumber are not those of this vehicle")
        if message.version.partition(".")[0] != "2":
            raise _invalid(f"its version should be 2.x, as this vehicle speaks {limits.VERSION}")
        return message

    def _order(self, order: _Order) -> Json:
        _check_graph(order.nodes, order.edges)
        _check_actions([action for element in (*order.nodes, *order.edges) for action in element.actions])
        if order.zone_set_id:
            raise Rejection("orderError", "this vehicle does not know zones", field="zoneSetId")
        steps = [_step(node) for node in order.nodes]
        for edge, (before, step) in zip(order.edges, pairwise(steps), strict=True):
            step["edge"], step["edge_actions"] = edge.state(), _plain(edge.actions)
            self._apply(edge, before["waypoint"], step)
        return {"orderId": order.order_id, "orderUpdateId": order.order_update_id, "steps": steps}

    def _apply(self, edge: _Edge, start: Json, step: Json) -> None:
        """Put the edge's demands on its waypoints. What cannot be obeyed must not be ignored (6.1.1)."""
        end = step["waypoint"]

        def unusable(field: str, why: str) -> Rejection:
            return Rejection(
                "orderError", f"{to_camel(field)} {why}", edgeId=edge.edge_id, field=to_camel(field)
            )

        for field in _UNSUPPORTED:
            if getattr(edge, field) not in (None, ""):
                raise unusable(field, "is not supported. See the factsheet")
        for field, key in (("max_speed", "velocity"), ("max_rotation_speed", "turn_rate")):
            if (limit := getattr(edge, field)) is not None:
                if limit < limits.SLOWEST:
                    raise unusable(field, f"should be at least {limits.SLOWEST}")
                end[key] = min(limit, 1e3)
        facing, course = edge.orientation or 0.0, math.atan2(end["y"] - start["y"], end["x"] - start["x"])
        if edge.orientation is not None and edge.orientation_type == "GLOBAL":
            facing -= course
        if not self._sidles:
            if abs(math.sin(facing)) > _ALONG:
                raise unusable("orientation", "is across the edge, and this vehicle cannot move sideways")
            facing = 0.0 if math.cos(facing) > 0 else math.pi
        end["facing"] = facing
        if (start["x"], start["y"]) != (end["x"], end["y"]):
            step["bearing"] = course + facing
        if edge.rotation_allowed is False:
            step["may_turn"] = False
            start["deviation"] = end["deviation"] = 0.0


def _invalid(description: str, **references: object) -> Rejection:
    return Rejection("validationError", description, **references)


def _decode(payload: bytes) -> object:
    if len(payload) > limits.MOST_BYTES:
        raise _invalid(f"the message has {len(payload)} bytes, and {limits.MOST_BYTES} is the most")
    try:
        return from_json(payload.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=False)
    except ValueError as error:
        raise _invalid(f"the message is not JSON in UTF-8: {error}") from None


def _check_graph(nodes: list[_Node], edges: list[_Edge]) -> None:
    """The rules of 6.6.1 and 6.6.2."""
    if len(edges) != len(nodes) - 1:
        raise _invalid(f"{len(nodes)} nodes need {len(nodes) - 1} edges, not {len(edges)}")
    if not nodes[0].released:
        raise _invalid("the first node should be released", nodeId=nodes[0].node_id)
    for edge, (start, end) in zip(edges, pairwise(nodes), strict=True):
        rules = {
            "join the nodes before and after it": (edge.start_node_id, edge.end_node_id)
            == (start.node_id, end.node_id),
            "have the sequenceId between its nodes'": start.sequence_id + 1
            == edge.sequence_id
            == end.sequence_id - 1,
            "be released just when both its nodes are": edge.released == end.released <= start.released,
        }
        for rule, holds in rules.items():
            if not holds:
                raise _invalid(f"an edge should {rule}", edgeId=edge.edge_id)


def _check_actions(actions: list[_Action]) -> None:
    if len(actions) > limits.MOST_ACTIONS:
        raise _invalid(f"it has {len(actions)} actions, and {limits.MOST_ACTIONS} is the most")
    if len({action.action_id for action in actions}) < len(actions):
        raise _invalid("two of its actions have the same actionId")
    parameters = [action["parameters"] for action in _plain(actions)]
    if _depth(parameters) - 2 > limits.DEEPEST_PARAMETER:
        raise _invalid(f"an action's parameter is nested deeper than {limits.DEEPEST_PARAMETER} levels")
    try:
        text = json.dumps(parameters, allow_nan=False)
    except ValueError:
        raise _invalid("an action's parameter is too large a number") from None
    if len(text) > limits.MOST_PARAMETER_BYTES:
        raise _invalid(f"its actions' parameters take more than {limits.MOST_PARAMETER_BYTES} bytes")


def _depth(value: object) -> int:
    if not isinstance(value, list | dict):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)


def _plain(actions: list[_Action]) -> list[Json]:
    return [
        {
            "id": action.action_id,
            "type": action.action_type,
            "blocking": action.blocking_type,
            "parameters": {parameter.key: parameter.value for parameter in action.action_parameters or ()},
        }
        for action in actions
    ]


def _step(node: _Node) -> Json:
    if (position := node.node_position) is None:
        raise Rejection(
            "orderError", "every node needs a position", nodeId=node.node_id, field="nodePosition"
        )
    reach = min(position.allowed_deviation or 0.0, 1e7)
    return {
        "node": node.state(),
        "node_actions": _plain(node.actions),
        "edge": None,
        "edge_actions": [],
        "map": position.map_id,
        "reach": reach,
        "bearing": None,
        "may_turn": True,
        "waypoint": {
            "x": position.x,
            "y": position.y,
            "heading": position.theta,
            "deviation": reach or None,
            "heading_deviation": abs(position.allowed_deviation_theta or 0.0),
        },
    }
