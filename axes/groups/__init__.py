"""The `groups:` section: axes that move as one."""

from pkgutil import resolve_name

from axisloop.runtime.document import Node
from axisloop.runtime.machine import Machine

TYPES = {
    "gantry": "axisloop.axes.groups.gantry:build",
    "cartesian": "axisloop.axes.groups.cartesian:build",
    "virtual": "axisloop.axes.virtual_axis:build",
    "differential": "axisloop.axes.vehicles.build:differential",
    "steered": "axisloop.axes.vehicles.build:steered",
    "mecanum": "axisloop.axes.vehicles.build:mecanum",
}
"""Each is `build(name, machine, node)`, and returns what programs get. A type may use the types above it."""


def install(machine: Machine, section: Node) -> None:
    entries = []
    for name, node in section.items():
        node.items()
        entries.append((node["type"].choose(TYPES, "type of group"), name, node))
    for build, name, node in sorted(entries, key=lambda entry: list(TYPES.values()).index(entry[0])):
        machine.name(name, resolve_name(build)(name, machine, node), node)
