"""What a device description says that a drive has, and can do."""

from pathlib import Path

from canopen.objectdictionary import ODVariable

from axisloop.axes.drives.parameters import Parameter, Role, Type
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.canopen.process_data import Capacity
from axisloop.runtime.canopen.sdo import object_name
from axisloop.runtime.eds import load_eds, variables

_TYPES: dict[int | None, Type] = {1: "u8", 2: "i8", 3: "i16", 4: "i32", 5: "u8", 6: "u16", 7: "u32"}
_PDO_OBJECTS = range(0x1400, 0x1C00)
_COMMANDS = {0x1003, 0x1010, 0x1011, 0x6040, 0x6060, 0x6071, 0x607A, 0x60C1, 0x60FE, 0x60FF}


class Description:
    def __init__(self, path: Path, node_id: int) -> None:
        dictionary = load_eds(path, node_id)
        self.name = path.name
        self.vendor: int | None = dictionary.device_information.vendor_number
        self._objects = {(item.index, item.subindex): item for item in variables(dictionary)}

    def has(self, entry: Entry) -> bool:
        """An object of another size than the standard's counts as missing."""
        item = self._objects.get(entry[:2])
        return item is not None and item.data_type in _TYPES and len(item) == 8 * entry.size

    def value(self, entry: Entry) -> int | None:
        if not self.has(entry):
            return None
        item = self._objects[entry[:2]]
        value = item.default if item.value is None else item.value
        return value if isinstance(value, int) else None

    def capacity(self) -> Capacity:
        receive, transmit = self._map_sizes(0x1600), self._map_sizes(0x1A00)
        return Capacity(
            rpdos=len(receive),
            tpdos=len(transmit),
            entries=min(receive[:4] + transmit[:4], default=1),
            mappable=lambda entry: bool(self._objects[entry[:2]].pdo_mappable),
        )

    def _map_sizes(self, first: int) -> list[int]:
        sizes: list[int] = []
        while size := sum(index == first + len(sizes) and sub > 0 for index, sub in self._objects):
            sizes.append(size)
        return sizes

    def parameters(self) -> tuple[Parameter, ...]:
        numbers = (item for item in self._objects.values() if item.data_type in _TYPES)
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
