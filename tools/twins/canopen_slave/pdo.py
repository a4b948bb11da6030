"""One PDO: the rules for changing it (CiA 301, 7.5.2.35 to 38), and its codec, prepared when it changes."""

from collections.abc import Callable
from functools import partial
from struct import Struct, error

from axisloop.tools.twins.canopen_slave.behaviour import NodeBehaviour
from axisloop.tools.twins.canopen_slave.dictionary import PDO_INVALID, PDO_NO_RTR, SIZES, Abort, Code, fit
from axisloop.tools.twins.canopen_slave.store import Store

LAST_SYNCHRONOUS = 240
DUMMY_BITS = {2: 8, 3: 16, 4: 32, 5: 8, 6: 16, 7: 32}
RESTRICTED_IDS = (
    range(0x80),
    range(0x101, 0x181),
    range(0x581, 0x600),
    range(0x601, 0x680),
    range(0x701, 0x800),
)


class Pdo:
    def __init__(self, store: Store, index: int, behaviour: NodeBehaviour, live_inhibit: bool) -> None:
        self._store, self._behaviour = store, behaviour
        self._comm, self._map = index << 8, index + 0x200 << 8
        self.transmits = index >= 0x1800
        self.can_id = self.type = self.inhibit_ns = self.event_timer = 0
        self.keys: list[int] = []
        self.codec = Struct("")
        self._readers: list[Callable[[], int]] = []
        self.syncs = self.sent_ns = 0
        self.last: bytes | None = None
        store.guards[self._comm | 1] = self._guard_cob_id
        store.guards[self._comm | 2] = self._guard_type
        if self.transmits and not live_inhibit:
            store.guards[self._comm | 3] = self._guard_inhibit
        for key in range(self._map, self._map + 65):
            if key in store.entries:
                store.guards[key] = partial(self._guard_map, key)

    @property
    def valid(self) -> bool:
        return not self._store.values[self._comm | 1] & PDO_INVALID

    def prepare(self) -> bool:
        """Take up the dictionary's values. False if there is nothing to send or receive."""
        store, values = self._store, self._store.values
        self.can_id = values[self._comm | 1] & 0x7FF
        self.type = values.get(self._comm | 2, 255)
        self.inhibit_ns = values.get(self._comm | 3, 0) * 100_000
        self.event_timer = values.get(self._comm | 5, 0)
        if not self.valid:
            self.syncs, self.last = 0, None
            return False
        self.keys, layout = [], "<"
        for slot in self._slots(values[self._map]):
            entry = store.entries.get(slot >> 8)
            if entry is not None and entry.kind in SIZES:
                self.keys.append(slot >> 8)
                layout += entry.kind
            else:
                layout += "x" * ((slot & 0xFF) // 8)
        self.codec = Struct(layout)
        self._readers = [store.reader(key) for key in self.keys]
        return 0 < self.codec.size <= 8

    def sample(self) -> bytes:
        values = [read() for read in self._readers]
        try:
            return self.codec.pack(*values)
        except error:  # a counter has outgrown its type, and wraps
            kinds = [self._store.entries[key].kind for key in self.keys]
            return self.codec.pack(*map(fit, values, kinds))

    def _slots(self, count: int) -> list[int]:
        return [self._store.values.get(self._map + sub, 0) for sub in range(1, count + 1)]

    def _guard_cob_id(self, value: int) -> None:
        key = self._comm | 1
        needs_bit30 = self._store.entries[key].default & PDO_NO_RTR
        if value & 0x3FFF_F800 or (needs_bit30 and not value & PDO_NO_RTR):
            raise Abort(Code.VALUE)
        if not value & PDO_INVALID:
            moved = self.valid and (value ^ self._store.values[key]) & 0x7FF
            if moved or any(value & 0x7FF in ids for ids in RESTRICTED_IDS):
                raise Abort(Code.VALUE)

    def _guard_type(self, value: int) -> None:
        if LAST_SYNCHRONOUS < value < 254:
            raise Abort(Code.VALUE)

    def _guard_inhibit(self, value: int) -> None:
        if self.valid and value != self._store.values[self._comm | 3]:
            raise Abort(Code.VALUE)

    def _guard_map(self, key: int, value: int) -> int | None:
        values = self._store.values
        if self._behaviour.pdo_map == "abort":
            raise Abort(Code.READ_ONLY)
        if self._behaviour.pdo_map == "ignore":
            return values[key]
        if self.valid or (key != self._map and values[self._map]):
            raise Abort(Code.UNSUPPORTED)
        if key != self._map:
            if value:
                self._check_slot(value)
            return None
        if self._map + value not in values:
            raise Abort(Code.PDO_TOO_LONG)
        slots = self._slots(value)
        for slot in slots:
            self._check_slot(slot)
        if sum(slot & 0xFF for slot in slots) > 64:
            raise Abort(Code.PDO_TOO_LONG)
        return None

    def _check_slot(self, slot: int) -> None:
        index, bits = slot >> 16, slot & 0xFF
        if not self.transmits and DUMMY_BITS.get(index) == bits:
            return
        entry = self._store.entries.get(slot >> 8)
        if entry is None:
            raise Abort(Code.NO_OBJECT)
        allowed = "rt"[self.transmits] in entry.pdo and index not in self._behaviour.unmappable
        if not allowed or bits != 8 * SIZES.get(entry.kind, -1):
            raise Abort(Code.NOT_MAPPABLE)
