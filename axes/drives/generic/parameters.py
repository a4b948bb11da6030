"""A drive's parameter map, from the objects in its device description."""

from collections.abc import Iterable

from canopen.objectdictionary import ODVariable, datatypes

from axisloop.axes.drives.cia402.access import AXIS_STEP
from axisloop.axes.drives.generic.roles import PROFILE, Roles
from axisloop.axes.drives.parameters import Parameter, Type
from axisloop.runtime.canopen.sdo import object_name

_TYPES: dict[int | None, Type] = {
    datatypes.BOOLEAN: "bool",
    datatypes.INTEGER8: "i8",
    datatypes.INTEGER16: "i16",
    datatypes.INTEGER24: "i24",
    datatypes.INTEGER32: "i32",
    datatypes.INTEGER40: "i40",
    datatypes.INTEGER48: "i48",
    datatypes.INTEGER56: "i56",
    datatypes.INTEGER64: "i64",
    datatypes.UNSIGNED8: "u8",
    datatypes.UNSIGNED16: "u16",
    datatypes.UNSIGNED24: "u24",
    datatypes.UNSIGNED32: "u32",
    datatypes.UNSIGNED40: "u40",
    datatypes.UNSIGNED48: "u48",
    datatypes.UNSIGNED56: "u56",
    datatypes.UNSIGNED64: "u64",
    datatypes.REAL32: "f32",
    datatypes.REAL64: "f64",
    datatypes.VISIBLE_STRING: "text",
    datatypes.UNICODE_STRING: "unicode",
}
"""All others are bytes."""
_PDO_OBJECTS = range(0x1400, 0x1C00)


def parameters_of(objects: Iterable[ODVariable], axis: int) -> tuple[Parameter, ...]:
    """The objects of a whole node, as the driver of this axis (1 for the first) offers them."""
    items = [item for item in objects if item.index >= 0x1000]
    roles = Roles(items)
    others = {_axis(item) for item in items if item.index % AXIS_STEP == 0x40} - {0, axis}
    return tuple(
        _parameter(item, roles, f"axis {_axis(item)}: " * (_axis(item) in others))
        for item in items
        if item.index not in _PDO_OBJECTS
    )


def _axis(item: ODVariable) -> int:
    return 1 + (item.index - PROFILE.start) // AXIS_STEP if item.index in PROFILE else 0


def _parameter(item: ODVariable, roles: Roles, prefix: str) -> Parameter:
    role, why = roles.of(item)
    limited = item.min is not None and item.max is not None and item.min < item.max
    return Parameter(
        object_name(item.index, item.subindex),
        item.index << 8 | item.subindex,
        _TYPES.get(item.data_type, "bytes"),
        prefix + item.name,
        low=item.min if limited else None,
        high=item.max if limited else None,
        access="r" if not item.writable else "rw" if item.readable else "w",
        role=role,
        why=why,
    )
