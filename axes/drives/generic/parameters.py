"""A drive's parameter map, from the objects in its device description."""

from collections.abc import Iterable

from canopen.objectdictionary import ODVariable

from axisloop.axes.drives.parameters import Parameter, Role, Type
from axisloop.runtime.canopen.sdo import object_name

_TYPES: dict[int | None, Type] = {1: "u8", 2: "i8", 3: "i16", 4: "i32", 5: "u8", 6: "u16", 7: "u32"}
_PDO_OBJECTS = range(0x1400, 0x1C00)
_COMMANDS = {0x1003, 0x1010, 0x1011, 0x6040, 0x6060, 0x6071, 0x607A, 0x60C1, 0x60FE, 0x60FF}


def parameters_of(objects: Iterable[ODVariable], axis: int) -> tuple[Parameter, ...]:
    """The objects of a whole node, as the driver of this axis (1 for the first) offers them."""
    numbers = (item for item in objects if item.data_type in _TYPES)
    return tuple(
        _parameter(item) for item in numbers if item.index not in _PDO_OBJECTS and item.index >= 0x1000
    )


def _parameter(item: ODVariable) -> Parameter:
    role: Role = "setting"
    if not item.writable:
        role = "status"
    elif item.index in _COMMANDS or not item.readable:
        role = "command"
    elif item.index < 0x2000 or any(
        word in item.name.lower() for word in ("node", "baud", "bit rate", "bitrate")
    ):
        role = "link"
    limited = item.min is not None and item.max is not None and item.min < item.max
    return Parameter(
        object_name(item.index, item.subindex),
        item.index << 8 | item.subindex,
        _TYPES[item.data_type],
        item.name,
        low=item.min if limited else None,
        high=item.max if limited else None,
        access="r" if not item.writable else "rw" if item.readable else "w",
        role=role,
    )
