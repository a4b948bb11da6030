"""What a device description says that a drive has, and can do."""

from pathlib import Path

from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.canopen.process_data import Capacity
from axisloop.runtime.eds import load_eds, variables

_INTEGERS = range(1, 8)


class Description:
    def __init__(self, path: Path, node_id: int) -> None:
        dictionary = load_eds(path, node_id)
        self.name = path.name
        self.vendor: int | None = dictionary.device_information.vendor_number
        self.objects = {(item.index, item.subindex): item for item in variables(dictionary)}

    def has(self, entry: Entry) -> bool:
        """An object of another size than the standard's counts as missing."""
        item = self.objects.get(entry[:2])
        return item is not None and item.data_type in _INTEGERS and len(item) == 8 * entry.size

    def value(self, entry: Entry) -> int | None:
        if not self.has(entry):
            return None
        item = self.objects[entry[:2]]
        value = item.default if item.value is None else item.value
        return value if isinstance(value, int) else None

    def capacity(self) -> Capacity:
        receive, transmit = self._map_sizes(0x1600), self._map_sizes(0x1A00)
        return Capacity(
            rpdos=len(receive),
            tpdos=len(transmit),
            entries=min(receive[:4] + transmit[:4], default=1),
            mappable=lambda entry: bool(self.objects[entry[:2]].pdo_mappable),
        )

    def _map_sizes(self, first: int) -> list[int]:
        sizes: list[int] = []
        while size := sum(index == first + len(sizes) and sub > 0 for index, sub in self.objects):
            sizes.append(size)
        return sizes
