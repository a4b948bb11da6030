"""Instant actions (VDA 5050, 6.8 and 6.9). The six of our own act at once, whatever else is running."""

from collections.abc import Callable

from axisloop.axes import Vehicle
from axisloop.runtime.errors import MachineError
from axisloop.tools.gateways.fleet.actions import Action
from axisloop.tools.gateways.fleet.errors import Json, error
from axisloop.tools.gateways.fleet.orders import Orders
from axisloop.tools.gateways.fleet.parameters import Wanted, arguments
from axisloop.tools.gateways.fleet.settings import LONGEST_ID, MOST_INSTANT_ACTIONS

Busy = Callable[[], bool] | None
"""What an action returns if it takes time: true until it has finished."""
POSITION: Wanted = {
    **dict.fromkeys(("x", "y", "theta"), (float, False)),
    "mapId": (str, False),
    "lastNodeId": (str, True),
}


class InstantActions:
    def __init__(self, vehicle: Vehicle, orders: Orders, send_factsheet: Callable[[], None]) -> None:
        self._vehicle, self._orders, self._actions = vehicle, orders, orders.actions
        self.built_in: dict[str, Callable[[Action], Busy]] = {
            "cancelOrder": self._cancel_order,
            "startPause": self._start_pause,
            "stopPause": self._stop_pause,
            "initPosition": self._init_position,
            "stateRequest": lambda _: None,
            "factsheetRequest": lambda _: send_factsheet(),
        }
        self._running: dict[Action, Callable[[], bool]] = {}

    def receive(self, requests: list[Json]) -> None:
        actions = self._actions
        for action in (Action(request, instant=True) for request in requests):
            own = self.built_in.get(action.type)
            if known := [other for other in actions.all if other.id == action.id]:
                # A user's action must not run twice, and a stop must never be taken for a repeat.
                if not own:
                    continue
                actions.forget(other for other in known if other.type == action.type)
            actions.add([action])
            try:
                if own is None:
                    self._queue(action)
                elif busy := own(action):
                    action.status, self._running[action] = "RUNNING", busy
                else:
                    actions.end(action, "FINISHED")
            except MachineError as cause:
                actions.end(action, "FAILED", str(cause))
                kind = "noOrderToCancel" if action.type == "cancelOrder" else "instantActionError"
                self._orders.warn(error(kind, f"{action.type} failed: {cause}", actionId=action.id))

    def step(self) -> None:
        for action in [action for action, busy in self._running.items() if not busy()]:
            del self._running[action]
            self._actions.end(action, "FINISHED")

    def _queue(self, action: Action) -> None:
        self._actions.admit(action)
        if sum(other.instant for other in self._actions.pending) >= MOST_INSTANT_ACTIONS:
            raise MachineError(f"{MOST_INSTANT_ACTIONS} instant actions are under way already")
        self._actions.trigger([action])

    def _cancel_order(self, _: Action) -> Busy:
        if not self._orders.active:
            raise MachineError("there is no order to cancel")
        self._orders.cancel()
        return lambda: self._orders.cancelling

    def _start_pause(self, _: Action) -> Busy:
        if not self._vehicle.paused:
            self._vehicle.pause()
        return lambda: self._vehicle.paused and self._orders.driving

    def _stop_pause(self, _: Action) -> Busy:
        self._vehicle.resume()
        self._orders.release()
        return None

    def _init_position(self, action: Action) -> Busy:
        orders, given = self._orders, arguments(POSITION, action.parameters)
        if orders.active or self._vehicle.moving:
            raise MachineError("the vehicle has an order, or is moving. Cancel the order first")
        map_id, node_id = given["mapId"], given.get("lastNodeId", "")
        if not map_id or max(len(map_id), len(node_id)) > LONGEST_ID:
            raise MachineError(f"mapId should not be empty, and an ID has at most {LONGEST_ID} characters")
        if (fix := self._vehicle.set_pose(given["x"], given["y"], given["theta"])).error:
            raise MachineError(fix.reason)
        orders.map_id, orders.last_node = map_id, (node_id, 0)
        orders.close()
        return None
