"""One PDO: the rules for changing it (CiA 301, 7.5.2.35 to 38), and its codec, prepared when it changes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from struct import error

from axisloop.runtime.ports import Frame
from axisloop.tools.twins.canopen_slave.behaviour import NodeBehaviour
from axisloop.tools.twins.canopen_slave.codec import Field, codec_of
from axisloop.tools.twins.canopen_slave.dictionary import (
    BOOLEAN,
    BYTES,
    PDO_INVALID,
    PDO_NO_RTR,
    PREDEFINED_IDS,
    SIZES,
    TPDOS,
    Abort,
    Code,
    check_cob_id,
    fit,
)
from axisloop.tools.twins.canopen_slave.store import Store

LAST_SYNCHRONOUS, SAMPLED_AT_SYNC, FIRST_EVENT = 240, 252, 254
"""Transmission types. 252 and 253 are sent only in answer to a remote frame."""
DUMMY_BITS = {1: 1, 2: 8, 3: 16, 4: 32, 5: 8, 6: 16, 7: 32}


class Pdo:
    def __init__(
        self, store: Store, index: int, node_id: int, behaviour: NodeBehaviour, live_inhibit: bool
    ) -> None:
        self._store, self._behaviour = store, behaviour
        self._comm, self._map = index << 8, index + 0x200 << 8
        self.transmits = index in TPDOS
        self._types = behaviour.tpdo_types if self.transmits else behaviour.rpdo_types
        self.can_id = self.type = self.inhibit_ns = self.event_timer = self.size = 0
        self.keys: list[int] = []
        self.codec = codec_of(())
        self._readers: list[Callable[[], int]] = []
        self.syncs = self.sent_ns = 0
        self.last: bytes | None = None
        self._shape_defaults(node_id)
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

    @property
    def answers_requests(self) -> bool:
        allowed = self.transmits and not self._store.values[self._comm | 1] & PDO_NO_RTR
        return allowed and self.type >= SAMPLED_AT_SYNC

    def prepare(self) -> bool:
        """Take up the dictionary's values. False if there is nothing to send or receive."""
        store, values = self._store, self._store.values
        self.can_id = values[self._comm | 1] & 0x7FF
        self.type = values.get(self._comm | 2, 255)
        self.inhibit_ns = values.get(self._comm | 3, 0) * 100_000
        self.event_timer = values.get(self._comm | 5, 0)
        slots = self._slots(values[self._map]) if self.valid else []
        bits = sum(slot & 0xFF for slot in slots)
        if not 0 < bits <= 64:
            self.syncs, self.last = 0, None
            return False
        self.keys, fields = [], []
        for key, length in (divmod(slot, 0x100) for slot in slots):
            if entry := store.entries.get(key):
                self.keys.append(key)
            fields.append(Field(length, entry.kind if entry else None))
        if self.transmits and self._behaviour.pad_tpdos:
            fields.append(Field(64 - bits, None))
        self.codec, self.size = codec_of(fields), (bits + 7) // 8
        self._readers = [store.reader(key) for key in self.keys]
        return True

    def sample(self) -> bytes:
        values = [read() for read in self._readers]
        try:
            return self.codec.pack(*values)
        except error:  # a counter has outgrown its type, and wraps
            kinds = [self._store.entries[key].kind for key in self.keys]
            return self.codec.pack(*map(fit, values, kinds))

    def answer(self) -> Frame | None:
        """To a remote frame."""
        data = self.last if self.type == SAMPLED_AT_SYNC else self.sample()
        return None if data is None else (self.can_id, data)

    def _shape_defaults(self, node_id: int) -> None:
        """Make the dictionary that of a device with these behaviours."""
        entries, key = self._store.entries, self._comm | 1
        cob_id, access = entries[key].default, entries[key].access
        if self._behaviour.cob_id_bit30:
            cob_id |= PDO_NO_RTR
        if self._behaviour.fixed_cob_ids:
            access = "ro"
            if key in PREDEFINED_IDS:
                cob_id = cob_id & PDO_NO_RTR | PREDEFINED_IDS[key] + node_id
        entries[key] = replace(entries[key], default=cob_id, access=access)
        if self._types and (kind := entries.get(self._comm | 2)) and kind.default not in self._types:
            entries[self._comm | 2] = replace(kind, default=255 if 255 in self._types else self._types[0])

    @property
    def _locked(self) -> bool:
        """A PDO is made invalid before it is changed, unless it cannot be."""
        return self.valid and self._store.entries[self._comm | 1].access != "ro"

    @property
    def _needs_bit30(self) -> bool:
        return bool(self._store.entries[self._comm | 1].default & PDO_NO_RTR)

    def _slots(self, count: int) -> list[int]:
        return [self._store.values.get(self._map + sub, 0) for sub in range(1, count + 1)]

    def _guard_cob_id(self, value: int) -> None:
        if self._needs_bit30 and not value & PDO_NO_RTR:
            raise Abort(Code.VALUE)
        check_cob_id(self._store.values[self._comm | 1], value)

    def _guard_type(self, value: int) -> None:
        first_above = SAMPLED_AT_SYNC if self.transmits and not self._needs_bit30 else FIRST_EVENT
        taken = value in self._types if self._types else not LAST_SYNCHRONOUS < value < first_above
        if not taken:
            raise Abort(Code.VALUE)

    def _guard_inhibit(self, value: int) -> None:
        if self._locked and value != self._store.values[self._comm | 3]:
            raise Abort(Code.VALUE)

    def _guard_map(self, key: int, value: int) -> int | None:
        values = self._store.values
        if self._behaviour.pdo_map == "abort" or not self._store.entries[self._map].granularity:
            raise Abort(Code.READ_ONLY)
        if self._behaviour.pdo_map == "ignore":
            return values[key]
        if self._locked or (key != self._map and values[self._map]):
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
        granularity = self._store.entries[self._map].granularity
        if index in DUMMY_BITS and not slot & 0xFF00:
            allowed, whole = not self.transmits, DUMMY_BITS[index]
        elif entry := self._store.entries.get(slot >> 8):
            allowed = "rt"[self.transmits] in entry.pdo and index not in self._behaviour.unmappable
            whole = bits if entry.kind == BYTES else 8 * SIZES[entry.kind]
            allowed &= entry.kind != BOOLEAN or bits in (1, 8)
        else:
            raise Abort(Code.NO_OBJECT)
        # Only a device that maps single bits takes a part of an object.
        fits = bits == whole or (bits < whole and granularity < 8)
        if not (allowed and bits and fits) or bits % granularity:
            raise Abort(Code.NOT_MAPPABLE)
