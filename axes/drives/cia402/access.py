"""The objects of one axis of a node, by SDO. Callers name them as CiA 402 does for the first axis."""

from collections.abc import Sequence

from axisloop.runtime.canopen.description import Description
from axisloop.runtime.canopen.node import Node
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.canopen.sdo import ABSENT, SdoAborted, Transfer

AXIS_STEP = 0x800
_PROFILE = range(0x6000, 0x6000 + AXIS_STEP)


class AxisObjects:
    def __init__(self, node: Node, axis: int, file: Description | None) -> None:
        """With no `file`, the node is taken to have every object, of its standard type."""
        self._node, self._offset, self._file = node, AXIS_STEP * (axis - 1), file
        self.refused: dict[Entry, SdoAborted] = {}
        """What the node turned out to lack or to lock, whatever its description says."""

    def at(self, entry: Entry) -> Entry:
        """Where the node has it, and how wide."""
        if self._offset and entry.address in _PROFILE:
            entry = entry._replace(address=entry.address + self._offset)
        return (self._file and self._file.fit(entry)) or entry

    # What the description says

    def has(self, entry: Entry) -> bool:
        if (abort := self.refused.get(entry)) and abort.code in ABSENT:
            return False
        return self._file is None or self._file.fit(self.at(entry)) is not None

    def writable(self, entry: Entry) -> bool:
        return entry not in self.refused and (self._file is None or self._file.writable(self.at(entry)))

    def why_not(self, *entries: Entry) -> str | None:
        """Why a command that writes these cannot be given, if it cannot."""
        if abort := next((self.refused[entry] for entry in entries if entry in self.refused), None):
            return str(abort)
        if self._file and (missing := [str(self.at(entry)) for entry in entries if not self.has(entry)]):
            return f"{self._file.name} has no object {' and no '.join(missing)}"
        if self._file and (locked := [str(self.at(entry)) for entry in entries if not self.writable(entry)]):
            return f"{self._file.name} has {' and '.join(locked)} read-only"
        return None

    def shipped(self, entry: Entry) -> int | None:
        value: int | None = self._file.value(self.at(entry)) if self._file else None
        return value

    def limits(self, entry: Entry) -> tuple[int, int]:
        return self._file.limits(self.at(entry)) if self._file and self.has(entry) else entry.span

    def allows(self, entry: Entry, value: int) -> bool:
        return self._file is None or (self.has(entry) and value in self._file.choices(self.at(entry)))

    def clamp(self, entry: Entry, value: int) -> int:
        low, high = self.limits(entry)
        return min(max(value, low), high)

    # What the node says

    def upload(self, entry: Entry) -> Transfer:
        return self._node.upload(*self.at(entry)[:2])

    async def read(self, entry: Entry) -> int:
        return await self._node.read(self.at(entry))

    async def get(self, entry: Entry) -> int | None:
        """None if the node lacks it."""
        return await self._node.get(self.at(entry)) if self.has(entry) else None

    async def held(self, entry: Entry) -> int | None:
        """As `get`, but an object that cannot be read counts as it is shipped."""
        return self.shipped(entry) if (value := await self.get(entry)) is None else value

    async def probe(self, entry: Entry, value: int | None = None) -> SdoAborted | None:
        """Have it hold the value, or with none only look for the object. A refusal is remembered."""
        try:
            await (self.read(entry) if value is None else self.ensure(entry, value))
        except SdoAborted as abort:
            if value is not None or abort.code in ABSENT:
                self.refused[entry] = abort
        return self.refused.get(entry)

    def write(self, entry: Entry, value: int) -> Transfer:
        return self._node.write(self.at(entry), value)

    async def ensure(self, entry: Entry, value: int) -> None:
        """As `Node.ensure`. An object that the description lacks is passed over."""
        if self.has(entry):
            await self._node.ensure(self.at(entry), value)

    async def prefer(self, entry: Entry, values: Sequence[int]) -> int | None:
        """As `Node.prefer`."""
        allowed = [value for value in values if self.allows(entry, value)]
        return await self._node.prefer(self.at(entry), allowed) if self.has(entry) else None
