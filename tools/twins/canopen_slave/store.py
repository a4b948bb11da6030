"""A device's objects: their values, who may read and write them, and what survives a power cut."""

import re
from collections.abc import Callable
from functools import partial

from axisloop.tools.twins.canopen_slave.dictionary import BYTES, SIZES, Abort, Code, Entries, Entry, fit
from axisloop.tools.twins.device import InstallationError

AREAS = {
    1: range(0x1000_00, 0x1_0000_00),
    2: range(0x1000_00, 0x2000_00),
    3: range(0x6000_00, 0xA000_00),
    4: range(0x2000_00, 0x6000_00),
}
"""The keys that each sub-index of 1010 and 1011 covers."""
EVERYTHING, COMMUNICATION = AREAS[1], AREAS[2]


class Store:
    def __init__(self, entries: Entries) -> None:
        self.entries = entries
        self.values: dict[int, int] = {}
        self.saved: dict[int, int] = {}
        self.volatile: set[int] = {0x1003_00}
        """Commands, which are never saved."""
        self.readers: dict[int, Callable[[], int]] = {}
        """For objects whose value is worked out when it is asked for."""
        self.guards: dict[int, Callable[[int], int | None]] = {}
        """Called before a write. One may raise `Abort`, or return a value to keep in place of the new one."""
        self.any_length: set[int] = set()
        self._contents: dict[int, bytes] = {}
        """Strings and domains that have been written. `values` holds their first 8 bytes, for PDOs."""
        self._saved_contents: dict[int, bytes] = {}
        self.load(EVERYTHING)

    def load(self, area: range) -> None:
        saved = self.saved
        self.values.update({k: saved.get(k, entry.default) for k, entry in self.entries.items() if k in area})
        self._contents = {key: content for key, content in self._contents.items() if key not in area}
        self._contents |= {key: content for key, content in self._saved_contents.items() if key in area}

    def save(self, area: range) -> None:
        for key, entry in self.entries.items():
            if key in area and entry.access == "rw" and key not in self.volatile:
                self.saved[key] = self.values[key]
                if key in self._contents:
                    self._saved_contents[key] = self._contents[key]

    def forget(self, area: range) -> None:
        """Read-only values are no settings, so they stay."""
        for key, entry in self.entries.items():
            if key in area and entry.access != "ro":
                self.saved.pop(key, None)
                self._saved_contents.pop(key, None)

    def install(self, name: str, value: float, address: str | None = None) -> None:
        """Save a value as an installer would have, by its address: 0x6083, or 0x5004:06."""
        found = re.fullmatch(r"(?i)0x([0-9a-f]{4})(?::([0-9a-f]{1,2}))?", address or name)
        key = int(found[1], 16) << 8 | int(found[2] or "0", 16) if found else 0
        entry = self.entries.get(key)
        if entry is None or entry.kind == BYTES:
            raise InstallationError(f'This device has no parameter "{name}".', name)
        try:
            entry.check(encoded := entry.encode(value))
        except Abort:
            raise InstallationError(f"Parameter {name} cannot be {value}.", name) from None
        self.saved[key] = encoded

    def entry(self, key: int) -> Entry:
        if key not in self.entries:
            raise Abort(Code.NO_SUB_INDEX if key & ~0xFF in self.entries else Code.NO_OBJECT)
        return self.entries[key]

    def reader(self, key: int) -> Callable[[], int]:
        return self.readers.get(key) or partial(self.values.__getitem__, key)

    def read(self, key: int) -> bytes:
        entry = self.entry(key)
        if entry.access == "wo":
            raise Abort(Code.WRITE_ONLY)
        if entry.kind == BYTES:
            return self._contents.get(key, entry.content)
        return fit(self.reader(key)(), entry.kind.upper()).to_bytes(SIZES[entry.kind], "little")

    def size_to_write(self, key: int) -> int | None:
        entry = self.entry(key)
        if entry.access == "ro":
            raise Abort(Code.READ_ONLY)
        return SIZES.get(entry.kind)

    def write(self, key: int, data: bytes) -> None:
        size = self.size_to_write(key)
        if size is None:
            self._contents[key], self.values[key] = data, int.from_bytes(data[:8], "little")
            return
        if len(data) != size and key not in self.any_length:
            raise Abort(Code.TOO_LONG if len(data) > size else Code.TOO_SHORT)
        self.set(key, int.from_bytes(data[:size], "little", signed=self.entries[key].kind.islower()))

    def set(self, key: int, value: int) -> None:
        entry = self.entries[key]
        entry.check(value)
        if (guard := self.guards.get(key)) and (kept := guard(value)) is not None:
            value = kept
        if entry.kind == BYTES:
            old = self._contents.get(key, entry.content)
            self._contents[key] = value.to_bytes(8, "little")[: len(old) or 8] + old[8:]
        self.values[key] = value
