"""An order's nodes and edges, and the way to each from where the vehicle truly is."""

import cmath
import math
from collections.abc import Callable
from dataclasses import replace

from axisloop.axes import Vehicle, Waypoint
from axisloop.axes.vehicles.chassis import wrap
from axisloop.axes.vehicles.vehicle import pilot_of
from axisloop.tools.gateways.fleet.actions import Action
from axisloop.tools.gateways.fleet.errors import Json

_SWERVE = 0.15
"""In radians. Steering back to an edge takes up to this, which does not count as a rotation."""


class Step:
    """A node, with the edge that leads to it unless it is an order's first."""

    def __init__(self, plain: Json, admit: Callable[[Json], Action]) -> None:
        self.node: Json = plain["node"]
        self.edge: Json | None = plain["edge"]
        self.released: bool = self.node["released"]
        self.waypoint: Json = plain["waypoint"]
        self.reach: float = plain["reach"]
        self.bearing: float | None = plain["bearing"]
        """The vehicle's heading on the edge, if that has a length."""
        self.may_turn: bool = plain["may_turn"]
        self.node_actions = [admit(request) for request in plain["node_actions"]]
        self.edge_actions = [admit(request) for request in plain["edge_actions"]]
        self.actions = self.edge_actions + self.node_actions
        self.entered = False
        self.from_rest = any(action.blocks for action in self.edge_actions)
        self.to_rest = any(action.blocks for action in self.node_actions)

    @property
    def place(self) -> complex:
        return complex(self.waypoint["x"], self.waypoint["y"])

    def obstacle(self, vehicle: Vehicle, start: complex, reach: float) -> str | None:
        """Why the vehicle may not set off along this edge, whose first node has this place and reach.

        It may have been pushed or driven elsewhere, and only the edge has been released to it.
        """
        place, settings = complex(*vehicle.pose[:2]), pilot_of(vehicle).settings
        if (off := distance(place, start, self.place)) > max(reach, self.reach) + settings.max_deviation:
            return f"the vehicle is {off:.3f} m off its edge"
        if self.may_turn:
            return None
        goal = self.leg_from(place, vehicle, sets_off=True)
        shift = complex(goal.x, goal.y) - place
        heading, allowed = vehicle.pose.heading, _SWERVE
        if self.bearing is not None and abs(place - start) <= max(reach, settings.tolerance):
            heading, allowed = self.bearing, math.pi / 2  # On the node it may turn, but not against the edge.
        turn = abs(wrap(cmath.phase(shift) + (goal.facing or 0.0) - heading))
        if abs(shift) > settings.tolerance and turn > allowed:
            return f"the vehicle would have to turn by {turn:.2f} rad on an edge that allows no rotation"
        return None

    def leg_from(self, start: complex, vehicle: Vehicle, sets_off: bool) -> Waypoint:
        """`start` need not be where the edge begins. For a node just behind, it is the goal too."""
        goal, shift = Waypoint(**self.waypoint), self.place - start
        bearing = vehicle.pose.heading if self.bearing is None else self.bearing
        facing = bearing - cmath.phase(shift)
        if pilot_of(vehicle).chassis.sidles:
            return replace(goal, facing=None if self.bearing is None else facing)
        aside = abs(wrap(facing - (goal.facing or 0.0)))
        if sets_off and aside > (math.pi / 2 if self.may_turn else _SWERVE) and abs(shift) <= self.reach:
            return replace(goal, x=start.real, y=start.imag, stop=True)
        return goal


def distance(place: complex, start: complex, end: complex) -> float:
    """From a place to the line between two others."""
    share = min(max(((place - start) / (end - start)).real, 0.0), 1.0) if abs(end - start) > 1e-9 else 0.0
    return abs(start + share * (end - start) - place)
