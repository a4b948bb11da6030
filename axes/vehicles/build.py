"""From an entry of the `groups:` section to a vehicle."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from axisloop.axes.axis import Axis, joint_of
from axisloop.axes.core.joint import Joint
from axisloop.axes.trajectory.profile import Limits
from axisloop.axes.vehicles.chassis import Chassis, FixedWheels, SteeredWheel
from axisloop.axes.vehicles.pilot import Pilot
from axisloop.axes.vehicles.settings import (
    DifferentialSettings,
    MecanumSettings,
    SteeredSettings,
    VehicleSettings,
)
from axisloop.axes.vehicles.vehicle import Vehicle
from axisloop.runtime.document import Node
from axisloop.runtime.errors import MachineError
from axisloop.runtime.image import Column
from axisloop.runtime.machine import Machine

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_RADIANS = {"rad": 1.0, "deg": math.pi / 180}
_RISE_SECONDS = 0.1
"""In which an axis with no max_jerk reaches its full acceleration."""

Make = Callable[[Sequence[Limits], Limits, Limits], Chassis]


def differential(name: str, machine: Machine, node: Node) -> Vehicle:
    settings = node.parse(DifferentialSettings)
    wheels = [(1 + 0j, -settings.track / 2), (1 + 0j, settings.track / 2)]
    return _build(name, machine, node, settings, ("left", "right"), partial(FixedWheels, wheels))


def steered(name: str, machine: Machine, node: Node) -> Vehicle:
    settings = node.parse(SteeredSettings)
    return _build(
        name, machine, node, settings, ("wheel", "steering"), partial(SteeredWheel, settings.wheelbase)
    )


def mecanum(name: str, machine: Machine, node: Node) -> Vehicle:
    settings = node.parse(MecanumSettings)
    lever = (settings.track + settings.wheelbase) / 2
    wheels = {
        "front_left": (1 - 1j, -lever),
        "front_right": (1 + 1j, lever),
        "rear_left": (1 + 1j, -lever),
        "rear_right": (1 - 1j, lever),
    }
    return _build(name, machine, node, settings, tuple(wheels), partial(FixedWheels, list(wheels.values())))


def _build(
    name: str, machine: Machine, node: Node, settings: VehicleSettings, keys: Sequence[str], make: Make
) -> Vehicle:
    axes = [node[key].choose(machine.all(Axis), "axis") for key in keys]
    joints = [joint_of(axis) for axis in axes]
    node["calibration"].only([axis.name for key, axis in zip(keys, axes, strict=True) if key != "steering"])
    scales = [
        _scale(joint, node[key], key == "steering") * settings.calibration.get(joint.name, 1.0)
        for key, joint in zip(keys, joints, strict=True)
    ]
    chassis = make(
        list(map(_limits, joints, scales)),
        _given(settings.max_velocity, settings.max_acceleration, settings.max_jerk),
        _given(settings.max_turn_rate, settings.max_turn_acceleration, None),
    )
    for joint in joints:
        joint.caps.on_change.append(lambda: chassis.limit(list(map(_limits, joints, scales))))
    caps = []
    for key, entry in node["speed_caps"].items():
        signal = Node(key, entry.where, entry.path, entry.folder).choose(machine.image, "signal")
        if signal.type != "bool":
            raise entry.error(f"needs a bool signal, but {key} is of type {signal.type}.")
        caps.append((signal, settings.speed_caps[key]))

    pilot = Pilot(name, settings, chassis, joints, scales, caps)
    machine.inputs.append(pilot.odometry.update)
    place, speed = Column("float", "m"), Column("float", "m/s")
    machine.image.publish(
        name,
        pilot.odometry,
        pilot.odometry,
        x=place,
        y=place,
        heading=Column("float", "rad"),
        velocity=speed,
        **({"sideways": speed} if chassis.sidles else {}),
        turn_rate=Column("float", "rad/s"),
        localized=Column("bool"),
    )
    machine.image.publish(
        name,
        pilot,
        command_x=place,
        command_y=place,
        speed_cap=speed,
        moving=Column("bool"),
        paused=Column("bool"),
    )
    return Vehicle(pilot, node)


def _scale(joint: Joint, node: Node, steering: bool) -> float:
    settings, units = joint.settings, _RADIANS if steering else _METRES
    try:
        joint.require_streaming()
    except MachineError as error:
        raise node.error(f"cannot be part of a vehicle: {error}.") from None
    if settings.unit not in units:
        raise node.error(
            f'is {joint.name}, whose unit is "{settings.unit}". It should be {" or ".join(units)}.'
        )
    if settings.modulo or (settings.limits and not steering):
        raise node.error(
            f'is {joint.name}, which should have no "{"modulo" if settings.modulo else "limits"}".'
        )
    scale = units[settings.unit]
    if settings.limits and min(-settings.limits[0], settings.limits[1]) * scale < math.pi / 2 - 1e-4:
        raise node.error(f"is {joint.name}, whose limits should allow a quarter turn to each side.")
    return scale


def _limits(joint: Joint, scale: float) -> Limits:
    settings = joint.settings
    jerk = settings.max_jerk or settings.max_acceleration / _RISE_SECONDS
    return Limits(settings.max_velocity * scale, settings.max_acceleration * scale, jerk * scale)


def _given(*limits: float | None) -> Limits:
    return Limits(*(limit or math.inf for limit in limits))
