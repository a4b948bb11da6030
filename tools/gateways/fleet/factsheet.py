"""The factsheet (VDA 5050, 6.15), from the machine file and the programs."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from axisloop.axes.vehicles.chassis import Chassis
from axisloop.axes.vehicles.guide import OF_ACCELERATION, OF_VELOCITY
from axisloop.tools.gateways.fleet import settings as limits
from axisloop.tools.gateways.fleet.errors import Json
from axisloop.tools.gateways.fleet.instant import POSITION
from axisloop.tools.gateways.fleet.parameters import describe
from axisloop.tools.gateways.fleet.settings import FleetSettings

if TYPE_CHECKING:
    from axisloop.runtime.actions import Offer

_REQUIRED = ("order.nodes.nodePosition",)
_SUPPORTED = (
    *(f"order.nodes.nodePosition.{key}" for key in ("theta", "allowedDeviationXY", "allowedDeviationTheta")),
    *(f"order.edges.{key}" for key in ("maxSpeed", "maxRotationSpeed", "rotationAllowed", "length")),
    *(f"order.edges.{key}" for key in ("orientation", "orientationType")),
    *(f"order.{element}.actions.actionParameters" for element in ("nodes", "edges")),
)
_DESCRIPTION = (
    "Drives straight lines between nodes, and rounds corners within allowedDeviationXY. Rejects orders with "
    "a trajectory (NURBS), corridor, direction, maxHeight, minHeight or zoneSetId."
)


def factsheet(
    settings: FleetSettings, chassis: Chassis, built_in: Iterable[str], offered: Mapping[str, Offer]
) -> Json:
    sheet = settings.factsheet
    acceleration = round(chassis.travel.acceleration * (1 - OF_ACCELERATION), 6)
    # No action states its blockingTypes: the official schema accepts no value for them.
    actions: dict[str, Json] = {name: {"actionType": name, "actionScopes": ["INSTANT"]} for name in built_in}
    actions["initPosition"]["actionParameters"] = describe(POSITION)
    for name, offer in offered.items():
        if name in actions:  # As an instant action, ours is the one that runs.
            actions[name]["actionScopes"] += ["NODE", "EDGE"]
            continue
        actions[name] = {
            "actionType": name,
            "actionScopes": ["INSTANT", "NODE", "EDGE"],
            "actionDescription": inspect.getdoc(offer.run.func) or "",
            "actionParameters": describe(offer.parameters),
        }
    return {
        "typeSpecification": {
            "seriesName": sheet.series,
            "seriesDescription": _DESCRIPTION,
            "agvKinematic": "OMNI" if chassis.sidles else "THREEWHEEL" if chassis.steers else "DIFF",
            "agvClass": sheet.vehicle_class,
            "maxLoadMass": sheet.max_load,
            "localizationTypes": list(sheet.localization),
            "navigationTypes": ["VIRTUAL_LINE_GUIDED"],
        },
        "physicalParameters": {
            "speedMin": limits.SLOWEST,
            "speedMax": round(chassis.travel.velocity * (1 - OF_VELOCITY), 6),
            "accelerationMax": acceleration,
            "decelerationMax": acceleration,
            "heightMax": sheet.height,
            "width": sheet.width,
            "length": sheet.length,
        },
        "protocolLimits": {
            "maxStringLens": {"msgLen": limits.MOST_BYTES, "idLen": limits.LONGEST_ID},
            "maxArrayLens": {
                "order.nodes": limits.MOST_NODES,
                "order.edges": limits.MOST_NODES - 1,
                "state.nodeStates": limits.MOST_NODES,
                "instantActions": limits.MOST_INSTANT_ACTIONS,
            },
            "timing": {
                "minOrderInterval": limits.ORDER_INTERVAL,
                "minStateInterval": limits.STATE_INTERVAL,
                "defaultStateInterval": settings.state_interval,
                "visualizationInterval": settings.visualization_interval,
            },
        },
        "protocolFeatures": {
            "optionalParameters": [
                {"parameter": name, "support": "REQUIRED" if name in _REQUIRED else "SUPPORTED"}
                for name in (*_REQUIRED, *_SUPPORTED)
            ],
            "agvActions": list(actions.values()),
        },
        "agvGeometry": {},
        "loadSpecification": {},
    }
