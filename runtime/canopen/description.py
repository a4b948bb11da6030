"""What a device description (EDS or DCF) says that a node has, and allows."""

from collections.abc import Container
from pathlib import Path
from typing import Any

from axisloop.runtime.canopen.layout import Capacity, Slot, valid_map
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.eds import load_eds, oddities, variables

_FORMATS: dict[int | None, str] = {
    0x01: "B", 0x02: "b", 0x03: "h", 0x04: "i", 0x05: "B", 0x06: "H", 0x07: "I", 0x08: "f",
    0x10: "i24", 0x11: "d", 0x12: "i40", 0x13: "i48", 0x14: "i56", 0x15: "q",
    0x16: "I24", 0x18: "I40", 0x19: "I48", 0x1A: "I56", 0x1B: "Q",
}  # fmt: skip
"""By data type (CiA 301)."""
_PDOS = 0x200


class Description:
    def __init__(self, path: Path, node_id: int) -> None:
        dictionary = load_eds(path, node_id)
        self.path, self.name = path, path.name
        self.vendor: int | None = dictionary.device_information.vendor_number
        self.objects = {(item.index, item.subindex): item for item in variables(dictionary)}
        self.oddities = oddities(dictionary)

    def vendor_problem(self, held: int | None) -> str | None:
        """A clause, if a node with this vendor ID is not the one described."""
        if self.vendor and held not in (None, 0, self.vendor):
            return f"its vendor ID is 0x{held:X}, but {self.name} is for 0x{self.vendor:X}"
        return None

    def entry(self, address: int, sub: int) -> Entry | None:
        """The object with its own data type, if it is a number."""
        item = self.objects.get((address, sub))
        code = None if item is None else _FORMATS.get(item.data_type)
        return Entry(address, sub, code) if code else None

    def fit(self, entry: Entry) -> Entry | None:
        """An integer of a profile, as wide as this node has it."""
        own = self.entry(*entry[:2])
        return None if own is None or own.real != entry.real else entry.of_width(own.bits)

    def writable(self, entry: Entry) -> bool:
        return self.fit(entry) is not None and self.objects[entry[:2]].writable

    def readable(self, entry: Entry) -> bool:
        return self.fit(entry) is not None and self.objects[entry[:2]].readable

    def value(self, entry: Entry) -> Any:
        """As the node is shipped, or as a DCF configures it. None if the file does not say."""
        if (own := self.fit(entry)) is None:
            return None
        item = self.objects[entry[:2]]
        value = item.default if item.value is None else item.value
        if isinstance(value, int) and not own.real:
            return own.decode(value.to_bytes(16, "little", signed=True))  # Makers differ on the sign.
        return value if isinstance(value, int | float) else None

    def limits(self, entry: Entry) -> tuple[int, int]:
        """Of an integer that the node has. Limits that allow nothing, or only 0, count as not given."""
        item, (lowest, highest) = self.objects[entry[:2]], (self.entry(*entry[:2]) or entry).span
        low, high = lowest if item.min is None else item.min, highest if item.max is None else item.max
        return (lowest, highest) if low > high or low == high == 0 else (max(low, lowest), min(high, highest))

    def choices(self, entry: Entry) -> Container[int]:
        """The values that an integer which the node has may come to hold."""
        if not self.writable(entry) and (value := self.value(entry)) is not None:
            return (value,)
        low, high = self.limits(entry)
        return range(low, high + 1)

    def capacity(self) -> Capacity:
        def mappable(entry: Entry, transmit: bool) -> bool:
            item = self.objects[entry[:2]]
            one_way = ("wo", "rww") if transmit else ("ro", "const", "rwr")
            return bool(item.pdo_mappable) and item.access_type not in one_way

        return Capacity(self._slots(0x1400), self._slots(0x1800), mappable)

    def _slots(self, first: int) -> list[Slot]:
        numbers = (index - first for index, sub in self.objects if 0 <= index - first < _PDOS and sub == 1)
        return [self._slot(first + n, n) for n in sorted(numbers) if (first + n + _PDOS, 1) in self.objects]

    def _slot(self, communication: int, number: int) -> Slot:
        count, kind = Entry(communication + _PDOS, 0, "B"), Entry(communication, 2, "B")
        entries = [Entry(count.address, sub, "I") for sub in range(1, 65) if self.entry(count.address, sub)]
        fixed = None
        if not (self.writable(count) and all(map(self.writable, entries))):
            words = [self.value(entry) for entry in entries[: self.value(count)]]
            if None not in words:  # Otherwise set-up finds out.
                fixed = valid_map(words)
        return Slot(
            number,
            min(len(entries), self.limits(count)[1] if self.fit(count) else 64),
            fixed,
            self.choices(kind) if self.fit(kind) else range(256),
            (communication, 5) in self.objects,
        )
