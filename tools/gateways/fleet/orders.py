"""Takes orders and drives them: a state machine with no I/O and no clock. Sections are VDA 5050's."""

from collections import deque

from axisloop.axes import Command, Route, Vehicle, Waypoint
from axisloop.axes.vehicles.chassis import wrap
from axisloop.axes.vehicles.vehicle import pilot_of
from axisloop.runtime.errors import MachineError
from axisloop.runtime.programs import Programs
from axisloop.tools.gateways.fleet.actions import Action, Actions
from axisloop.tools.gateways.fleet.errors import Json, Rejection, error
from axisloop.tools.gateways.fleet.settings import MOST_ACTIONS, MOST_NODES
from axisloop.tools.gateways.fleet.steps import Step, distance

_STEPS_PER_SCAN = 8
_HOLDS = ("orderInterrupted", "actionError")
_ROLLING = 0.01
"""In m/s. It counts as driving above this, even if it is pushed or braking for a fault."""


def _name(node: Json) -> tuple[str, int]:
    return node["nodeId"], node["sequenceId"]


class Orders:
    def __init__(self, vehicle: Vehicle, programs: Programs, map_id: str) -> None:
        self._vehicle, self._programs = vehicle, programs
        self._settings, self._radius = pilot_of(vehicle).settings, pilot_of(vehicle).chassis.radius
        self.actions = Actions(programs, self._action_failed)
        self.map_id = map_id
        self.order_id, self.update_id = "", 0
        self.last_node = "", 0
        self.steps: deque[Step] = deque()
        """Those still ahead: the base, then the horizon."""
        self.warnings: dict[str, Json] = {}
        """The last of each type, until an order is accepted (6.6.4)."""
        self.held = False
        """Something went wrong, and the order waits for the fleet manager's word."""
        self.changed = False
        self._closed = False
        """The order was cancelled, or the vehicle has been put elsewhere, so no update can follow."""
        self._route: Route | None = None
        self._given = self._passed = 0
        """How many of `steps` the route has, and how many of its waypoints have been reported."""
        self._braking: Command | None = None
        self._behind = 0j, 0.0
        """The last node's place and reach."""
        self._place = 0j
        """Where the vehicle was a scan ago."""

    @property
    def active(self) -> bool:
        return bool(self.steps) or self.cancelling or not all(a.instant for a in self.actions.pending)

    @property
    def driving(self) -> bool:
        vehicle = self._vehicle
        speed = abs(vehicle.velocity) + abs(vehicle.sideways) + abs(vehicle.turn_rate) * self._radius
        return vehicle.moving or speed > _ROLLING

    @property
    def cancelling(self) -> bool:
        return self._closed and self._braking is not None

    @property
    def wants_base(self) -> bool:
        """It is on its last released edge, or past it, and there is a horizon."""
        steps = self.steps
        return bool(steps) and not steps[min(1, len(steps) - 1)].released

    def warn(self, entry: Json) -> None:
        self.warnings[entry["errorType"]], self.changed = entry, True

    # Acceptance (6.6.2, figure 8)

    def receive(self, order: Json) -> None:
        order_id, update_id, plain = order["orderId"], order["orderUpdateId"], order["steps"]
        self.changed = True
        try:
            if order_id != self.order_id:
                self._begin(plain)
            elif update_id == self.update_id:
                return
            elif update_id < self.update_id:
                raise Rejection("orderUpdateError", f"the vehicle already has update {self.update_id}")
            else:
                self._stitch(plain)
        except Rejection as rejection:
            self.warn(rejection.entry(orderId=order_id, orderUpdateId=update_id))
        else:
            self.order_id, self.update_id = order_id, update_id
            self.warnings = {
                kind: entry for kind, entry in self.warnings.items() if self.held and kind in _HOLDS
            }

    def _begin(self, plain: list[Json]) -> None:
        vehicle = self._vehicle
        if self.active:
            raise Rejection("orderError", f'order "{self.order_id}" is neither finished nor cancelled')
        steps = self._usable(plain)
        if not vehicle.enabled or any(axis.fault for axis in vehicle.axes):
            raise Rejection("orderError", "the vehicle is disabled or has a fault")
        if not self._programs.running:
            raise Rejection("orderError", "the vehicle has been stopped, and waits for its operator")
        if not vehicle.localized:
            raise Rejection("noRouteError", "the vehicle does not know where it is. Send initPosition")
        first, place = steps[0], complex(*vehicle.pose[:2])
        if (off := abs(first.place - place)) > max(first.reach, self._settings.tolerance):
            text = f"the first node is {off:.3f} m away, which is outside its deviation range"
            raise Rejection("noRouteError", text, nodeId=first.node["nodeId"])
        first.waypoint.update(x=place.real, y=place.imag)
        first.reach, self._behind, self._place = 0.0, (place, 0.0), place
        self.actions.forget(action for action in self.actions.all if action.ended)
        self.held = self._closed = False
        self._append(steps)
        if first.waypoint["heading"] is None:
            self._traverse()

    def _stitch(self, plain: list[Json]) -> None:
        base = [step for step in self.steps if step.released]
        node_id, sequence_id = _name(base[-1].node) if base else self.last_node
        if self._closed:
            raise Rejection(
                "orderUpdateError", "cancelOrder or initPosition has ended the order. Send a new one"
            )
        if _name(plain[0]["node"]) != (node_id, sequence_id):
            text = (
                f'an update should begin at the end of the base: node "{node_id}", sequenceId {sequence_id}'
            )
            raise Rejection("orderUpdateError", text)
        steps = self._usable(plain[1:])  # The first node keeps what the earlier message said of it.
        waiting = len({*self.actions.pending, *(action for step in base + steps for action in step.actions)})
        if len(base) + len(steps) > MOST_NODES or waiting > MOST_ACTIONS:
            raise Rejection(
                "orderError", f"at most {MOST_NODES} nodes and {MOST_ACTIONS} actions may be ahead"
            )
        if base and steps and not steps[0].may_turn and base[-1].waypoint["deviation"] != 0:
            old, new = base[-1].bearing, steps[0].bearing
            if old is None or new is None or abs(wrap(new - old)) > self._settings.heading_tolerance:
                steps[0].from_rest = True  # The route has leave to round this corner, and must not.
        self.actions.forget(action for step in self.steps if not step.released for action in step.actions)
        self.steps = deque(base)
        self._append(steps)

    def _usable(self, plain: list[Json]) -> list[Step]:
        for step in plain:
            if step["map"] != self.map_id:
                text = f'the vehicle is on map "{self.map_id}", not "{step["map"]}"'
                raise Rejection("orderError", text, nodeId=step["node"]["nodeId"], field="mapId")
        return [Step(step, self._admit) for step in plain]

    def _admit(self, request: Json) -> Action:
        action = Action(request)
        try:
            self.actions.admit(action)
        except MachineError as cause:
            raise Rejection("orderError", f"{action.type}: {cause}", actionId=action.id) from None
        return action

    def _append(self, steps: list[Step]) -> None:
        self.steps += steps
        self.actions.add([action for step in steps for action in step.actions])

    # Cancelling, holding and resuming

    def cancel(self) -> None:
        """Stop at once, between nodes if need be (6.6.3)."""
        self.close()
        for action in self.actions.all.copy():
            if not action.instant or action in self.actions.pending:
                self.actions.end(action, "FAILED", "the order was cancelled")
        self._braking = self._vehicle.halt()
        self.release()

    def close(self) -> None:
        self._closed = True

    def hold(self, reason: str) -> None:
        if not (self.held or self._closed) and self.active:
            self.held = True
            self.warn(error("orderInterrupted", reason, orderId=self.order_id))
            if self._route and self._route.busy:
                self._braking = self._vehicle.halt()

    def release(self) -> None:
        self.held, self.changed = False, True
        for kind in _HOLDS:
            self.warnings.pop(kind, None)

    def _action_failed(self, action: Action) -> None:
        self.warn(error("actionError", f"{action.type} failed: {action.result}", actionId=action.id))
        # It may have left a load half lifted, so even an update that is yet to come must wait.
        self.held |= action.blocks and not action.instant

    # Driving (6.10.2)

    def step(self) -> None:
        actions, steps = self.actions, self.steps
        if self._route or self._braking:
            self._watch_route()
        if steps:
            before, self._place = self._place, complex(*self._vehicle.pose[:2])
            while self.held and not self._route and self._coasts_over_a_node(before):
                self._traverse()
        if steps and steps[0].released and not (steps[0].entered or self.held or actions.block_driving):
            steps[0].entered = True
            actions.trigger(steps[0].edge_actions)
        if actions.pending:
            if self._route and not self._braking and actions.block_driving:
                self._braking = self._vehicle.halt()
            standing = not (self._route or self.driving)
            actions.step(standing, self.held or self._vehicle.paused)
        if len(steps) > self._given and steps[0].entered:
            if not (self.held or self._braking or actions.block_driving):
                self._give()

    def _coasts_over_a_node(self, before: complex) -> bool:
        """After a fault it brakes off its route. It must not turn back later for a node that it passed."""
        if len(self.steps) < 2 or not self.driving:
            return False
        step, following, settings = self.steps[0], self.steps[1], self._settings
        if step.to_rest or following.from_rest or not following.released:
            return False
        heading, allowed = step.waypoint["heading"], step.waypoint["heading_deviation"]
        askew = 0.0 if heading is None else abs(wrap(heading - self._vehicle.pose.heading))
        near = distance(step.place, before, self._place) <= max(step.reach, settings.tolerance)
        return near and askew <= max(allowed, settings.heading_tolerance)

    def _give(self) -> None:
        steps = self.steps
        if not self._route and (obstacle := steps[0].obstacle(self._vehicle, *self._behind)):
            self.hold(f"{obstacle}. Bring it back, or cancel the order")
            return
        waypoints: list[Waypoint] = []
        while self._given < len(steps) and len(waypoints) < _STEPS_PER_SCAN:
            step = steps[self._given]
            if not step.released or (self._given and (step.from_rest or steps[self._given - 1].to_rest)):
                break
            start = steps[self._given - 1].place if self._given else self._place
            waypoints.append(step.leg_from(start, self._vehicle, sets_off=not self._given))
            step.to_rest |= waypoints[-1].stop  # The next edge is then judged from where the vehicle is.
            self._given += 1
        if self._route:
            self._route.extend(waypoints)
        elif waypoints:
            self._route, self._passed = self._vehicle.follow(waypoints), 0
            self._watch_route()

    def _watch_route(self) -> None:
        route = self._route
        while route and self._passed < route.reached:
            self._passed, self._given = self._passed + 1, self._given - 1
            self._traverse()
        if self._braking:
            if self._braking.busy or (self._closed and self.driving and not self._vehicle.moving):
                return
            if self._closed:
                self.steps.clear()
            self.changed = True
        elif route and self._given:
            if not (route.error or route.aborted):
                return
            self.hold(route.reason)
        self._route, self._braking, self._given = None, None, 0

    def _traverse(self) -> None:
        step = self.steps.popleft()
        self.last_node, self.changed = _name(step.node), True
        self._behind = step.place, step.reach
        for action in step.edge_actions:
            if action.status == "WAITING":
                self.actions.end(action, "FAILED", "the vehicle left the edge before it could start")
            self.actions.end(action, "FINISHED")
        self.actions.trigger(step.node_actions)
