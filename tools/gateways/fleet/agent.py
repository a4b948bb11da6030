"""The fleet's part of the scan: hands requests to the order logic, and reports the vehicle's state."""

import math
from collections.abc import Callable
from typing import Any

from axisloop.axes import Vehicle
from axisloop.axes.vehicles.vehicle import pilot_of
from axisloop.runtime.document import Node
from axisloop.runtime.errors import MachineError
from axisloop.runtime.image import Column, Signal
from axisloop.runtime.machine import Machine
from axisloop.runtime.run import Phase, Run
from axisloop.runtime.settings import nanoseconds
from axisloop.runtime.tasks import NOW, next_scan, until
from axisloop.tools.gateways.fleet.errors import Json, error
from axisloop.tools.gateways.fleet.factsheet import factsheet
from axisloop.tools.gateways.fleet.instant import InstantActions
from axisloop.tools.gateways.fleet.orders import Orders
from axisloop.tools.gateways.fleet.settings import PASSWORD, STATE_INTERVAL, USERNAME, FleetSettings


class Agent:
    def __init__(self, machine: Machine, node: Node) -> None:
        _refuse_secrets(node)
        if "tls" in node and node["tls"].value is None:
            raise node["tls"].error("is empty. Write true or false, or name its files.")
        for path in (node["credentials"], *(node["tls"][key] for key in ("ca", "certificate", "key"))):
            # Not `path.file()`: the files that it finds go into a recording.
            if isinstance(path.value, str):
                path.value = str((path.folder / path.value).absolute())
        self._machine, self.settings = machine, node.parse(FleetSettings)
        self._vehicle = node["vehicle"].choose(machine.all(Vehicle), "vehicle")
        self._pilot = pilot_of(self._vehicle)
        self.sidles = self._pilot.chassis.sidles
        self._charge = _signal(machine, node["battery_charge"], "a number")
        self._charging = _signal(machine, node["charging"], "a bool")
        self._field = _signal(machine, node["field_violation"], "a bool")
        self._pilot.odometry.localized = self.settings.starts_at_origin
        self.orders = Orders(self._vehicle, machine.programs, self.settings.map)
        self._instant = InstantActions(self._vehicle, self.orders, self._want_factsheet)
        self._described: object = None
        """The programs whose actions the last factsheet listed."""
        self.send: Callable[[tuple[str, Any]], object] = lambda message: None
        self.connected = False
        self._seen: tuple[object, ...] = ()
        self._state_ns = self._visualization_ns = -1 << 62
        self._shortest_ns, self._longest_ns = map(nanoseconds, (STATE_INTERVAL, self.settings.state_interval))
        self._picture_ns = nanoseconds(self.settings.visualization_interval)
        machine.image.publish("fleet", self, connected=Column("bool"), held=Column("bool", "", "orders.held"))

    def attach(self, run: Run) -> None:
        self._run, machine = run, self._machine
        machine.handlers["fleet"] = self._handle
        machine.services.append(self._report)
        machine.coordinators.insert(0, self._step)
        machine.background.start(self._start())

    async def _start(self) -> None:
        """The fleet manager hears of the vehicle only once it can take an order."""
        vehicle = self._vehicle
        await until(lambda: self._run.phase is Phase.RUNNING)
        try:
            if self.settings.enable_on_start and not self._run.held:
                await vehicle.enable()
                if self._pilot.chassis.steers and not self._pilot.joints[1].referenced:
                    await vehicle.axes[1].home()
        except MachineError as cause:
            self._machine.faults.tell("warning", "fleet", f"fleet: {cause}")
        await next_scan()
        self.send(("start", None))

    def _step(self) -> None:
        if self._run.phase is Phase.RUNNING:
            if self._machine.faults.active and any(joint.faults for joint in self._pilot.joints):
                self.orders.hold("the vehicle has a fault")
            elif not self._machine.programs.running:  # Their speed caps and interlocks are gone too.
                self.orders.hold("the vehicle has been stopped, and waits for its operator")
            self.orders.step()
            self._instant.step()

    def _handle(self, request: tuple[Any, ...]) -> None:
        match request:
            case "link", connected, text:
                self.connected = connected
                self._machine.faults.tell("info" if connected else "warning", "fleet", f"fleet: {text}.")
                if connected:
                    self._want_factsheet()
                    self.orders.changed = True
            case "warning", entry:
                self.orders.warn(entry)
            case "order", order if self._run.phase is Phase.RUNNING:
                self.orders.receive(order)
            case "instantActions", actions if self._run.phase is Phase.RUNNING:
                self._instant.receive(actions)

    # Reports

    def _want_factsheet(self) -> None:
        self._described = None

    def _report(self) -> None:
        if not self.connected:
            return
        orders, now_ns = self.orders, NOW.ns
        if self._described is not self._machine.programs.loaded:
            self._described, offered = self._machine.programs.loaded, orders.actions.offered()
            sheet = factsheet(self.settings, self._pilot.chassis, self._instant.built_in, offered)
            self.send(("factsheet", sheet))
        if (age_ns := now_ns - self._state_ns) >= self._shortest_ns:
            seen = self._flags()
            if orders.changed or orders.actions.changed or seen != self._seen or age_ns >= self._longest_ns:
                orders.changed = orders.actions.changed = False
                self._seen, self._state_ns = seen, now_ns
                self.send(("state", self.state()))
        if self._picture_ns and now_ns - self._visualization_ns >= self._picture_ns:
            self._visualization_ns = now_ns
            self.send(("visualization", self._whereabouts()))

    def _flags(self) -> tuple[object, ...]:
        """What, besides the order, calls for a state when it changes (6.10)."""
        vehicle, orders, machine = self._vehicle, self.orders, self._machine
        driving = orders.driving
        return (
            driving,
            (vehicle.paused or (orders.held and orders.active)) and not driving,
            self._field is not None and (not self._field.valid or self._field.value),
            self._charging is not None and self._charging.value,
            machine.programs.running and (vehicle.enabled or bool(machine.faults.active)),
            vehicle.localized,
            *machine.faults.active,
        )

    def _whereabouts(self) -> Json:
        vehicle = self._vehicle
        x, y, theta = (round(value, 5) + 0.0 for value in vehicle.pose)
        rates = {"vx": vehicle.velocity, "vy": vehicle.sideways, "omega": vehicle.turn_rate}
        return {
            "agvPosition": {
                "x": x,
                "y": y,
                "theta": theta,
                "mapId": self.orders.map_id,
                "positionInitialized": vehicle.localized,
            },
            "velocity": {key: round(rate, 4) + 0.0 for key, rate in rates.items()},
        }

    def state(self) -> Json:
        orders, faults = self.orders, self._machine.faults.active
        driving, paused, violated, charging, automatic, *_ = self._flags()
        charge = self._charge.value if self._charge is not None else 100.0
        fatal = [
            error("machineFault", fault.text, "FATAL", kind=fault.kind, source=fault.source)
            | ({"errorHint": fault.remedy.strip()} if fault.remedy else {})
            for fault in faults
        ]
        return {
            "orderId": orders.order_id,
            "orderUpdateId": orders.update_id,
            "lastNodeId": orders.last_node[0],
            "lastNodeSequenceId": orders.last_node[1],
            "nodeStates": [step.node for step in orders.steps],
            "edgeStates": [step.edge for step in orders.steps if step.edge],
            "actionStates": [action.state() for action in orders.actions.all],
            **self._whereabouts(),
            "driving": driving,
            "paused": paused,
            "newBaseRequest": orders.wants_base,
            "operatingMode": "AUTOMATIC" if automatic else "SERVICE",
            "batteryState": {
                "batteryCharge": 0.0 if math.isnan(charge) else min(max(charge, 0.0), 100.0),
                "charging": charging,
            },
            "errors": [*fatal, *orders.warnings.values()],
            "safetyState": {
                "eStop": "MANUAL" if any(fault.kind == "input" for fault in faults) else "NONE",
                "fieldViolation": violated,
            },
        }


def _refuse_secrets(node: Node) -> None:
    for key, entry in node.items():
        inline = {"credentials": isinstance(entry.value, dict | list), "host": "@" in str(entry.value)}
        if key in ("username", "password", "user", "token") or inline.get(key):
            raise entry.error(
                f"holds a secret, which does not belong in the machine file. Set {USERNAME} and "
                f'{PASSWORD} in the environment, or name a file that holds them with "credentials".'
            )


def _signal(machine: Machine, node: Node, kind: str) -> Signal[Any] | None:
    if node.value is None:
        return None
    signal = node.choose(machine.image, "signal")
    if signal.type == "str" or (signal.type == "bool") != (kind == "a bool"):
        raise node.error(f"needs {kind}, but {signal.name} is of type {signal.type}.")
    return signal
