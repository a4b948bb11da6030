"""A CiA 301 node. A device subclasses it and fills in the methods at the end.

Nothing runs between calls: each call first brings the device up to its time, stopping at every
timer on the way, so that a time-out acts when it falls due however rarely the node is spoken to.
"""

from dataclasses import replace
from functools import partial
from struct import pack

from axisloop.runtime.ports import Frame
from axisloop.tools.twins.canopen_slave.behaviour import NodeBehaviour
from axisloop.tools.twins.canopen_slave.dictionary import PDO_NO_RTR, Abort, Code, Entries
from axisloop.tools.twins.canopen_slave.pdo import LAST_SYNCHRONOUS, Pdo
from axisloop.tools.twins.canopen_slave.sdo import SdoServer
from axisloop.tools.twins.canopen_slave.store import AREAS, COMMUNICATION, EVERYTHING, Store
from axisloop.tools.twins.device import NEVER

MS = 1_000_000
BOOTING, STOPPED, OPERATIONAL, PRE_OPERATIONAL = 0x00, 0x04, 0x05, 0x7F
NMT_STATES = {0x01: OPERATIONAL, 0x02: STOPPED, 0x80: PRE_OPERATIONAL}
SAVE, LOAD = int.from_bytes(b"save", "little"), int.from_bytes(b"load", "little")
HEARTBEAT_LOST, PDO_TOO_SHORT, PDO_TOO_LONG = 0x8130, 0x8210, 0x8220


class Node:
    event_timer_ns = MS
    live_inhibit = False
    """Whether the inhibit time of a valid TPDO may be changed."""
    overheard: frozenset[int] = frozenset()
    """Other nodes' frames that count as a sign of life on the bus."""

    def __init__(self, node_id: int, entries: Entries, behaviour: NodeBehaviour) -> None:
        if not 1 <= node_id <= 127:
            raise ValueError(f"A CANopen node ID is 1 to 127, not {node_id}.")
        indexes = [i for i in (*range(0x1400, 0x1600), *range(0x1800, 0x1A00)) if i << 8 | 1 in entries]
        if behaviour.cob_id_bit30:
            for key in (index << 8 | 1 for index in indexes):
                entries[key] = replace(entries[key], default=entries[key].default | PDO_NO_RTR)
        self.node_id = node_id
        self.store = store = Store(entries)
        self.values = store.values
        self.outbox: list[Frame] = []
        self.wake_ns = NEVER
        self.now_ns = self.heard_ns = 0
        self.nmt = PRE_OPERATIONAL
        self._boot_delay_ns = round(behaviour.boot_ms * MS)
        self._boot_ns = self._heartbeat_ns = self._event_ns = NEVER
        self._sdo = SdoServer(store.read, self._write, store.size_to_write)
        self._pdos = [
            Pdo(store, i, behaviour, self.live_inhibit) for i in indexes if i + 0x200 << 8 in entries
        ]
        self._rpdos: dict[int, Pdo] = {}
        self._synchronous: list[Pdo] = []
        self._on_event: list[Pdo] = []
        self._held: dict[Pdo, bytes] = {}
        self._sync_id = 0x80
        self._identifiers: frozenset[int] = frozenset()
        self._consumed_ns: dict[int, int] = {}
        self._consumer_due_ns: dict[int, int] = {}
        self._consumer_keys = [key for key in entries if 0x1016_00 < key <= 0x1016_7F]
        self._history_keys = sorted(key for key in entries if 0x1003_00 < key <= 0x1003_FE)
        store.guards[0x1003_00] = self._clear_history
        for key in self._consumer_keys:
            store.guards[key] = partial(self._guard_consumer, key)
        for key in entries:
            if key >> 8 in (0x1010, 0x1011):
                store.guards[key] = partial(self._save_or_restore, key)

    def power_up(self) -> None:
        """End the construction of a device that was switched on before the run began."""
        self.store.load(EVERYTHING)
        self.restart()
        self._configure()
        self._restart_heartbeat()
        self._schedule()

    def listens_to(self) -> frozenset[int]:
        return self._identifiers

    def advance(self, now_ns: int) -> None:
        while self.wake_ns <= now_ns:
            if self.wake_ns > self.now_ns:
                self.run(self.wake_ns)
            self._expire()
        if now_ns > self.now_ns:
            self.run(now_ns)

    def receive(self, now_ns: int, can_id: int, data: bytes) -> None:
        pdo = self._rpdos.get(can_id)
        if pdo and pdo.type <= LAST_SYNCHRONOUS and now_ns < self.wake_ns and len(data) == pdo.codec.size:
            # The commonest frame of all changes nothing before the next SYNC, so the mechanics can wait.
            self.heard_ns = now_ns
            if self.nmt == OPERATIONAL:
                self._held[pdo] = data
            return
        self.advance(now_ns)
        if self.nmt == BOOTING:
            return
        self.heard_ns = now_ns
        if can_id == self._sync_id:
            if self.nmt == OPERATIONAL:
                self._sync()
            if not self._on_event:
                return
        elif pdo:
            self._receive_pdo(pdo, data)
        elif can_id == 0:
            self._command(data)
        elif can_id == 0x600 + self.node_id:
            if self.nmt != STOPPED and (reply := self._sdo.answer(data)):
                self.outbox.append((0x580 + self.node_id, reply))
        elif can_id in self._consumed_ns and len(data) == 1 and data[0] != BOOTING:
            self._consumer_due_ns[can_id] = now_ns + self._consumed_ns[can_id]
        self.settle()

    def reboot(self, now_ns: int) -> None:
        self.advance(now_ns)
        self._reset(EVERYTHING)
        self.settle()

    def settle(self) -> None:
        """After anything that may have changed an object or a deadline."""
        self._send_events()
        self._schedule()

    def emergency(self, code: int, register: int, detail: int = 0) -> None:
        """Report an error, or with code 0 that none is left."""
        values = self.values
        values[0x1001_00] = register
        if code and self._history_keys:
            past = [detail << 16 | code, *(values[key] for key in self._history_keys)]
            values.update(zip(self._history_keys, past, strict=False))
            values[0x1003_00] = min(values.get(0x1003_00, 0) + 1, len(self._history_keys))
        cob_id = values.get(0x1014_00, 0x80 + self.node_id)
        if self.nmt in (OPERATIONAL, PRE_OPERATIONAL) and not cob_id >> 31:
            self.outbox.append((cob_id & 0x7FF, pack("<HB3xH", code, register, detail)))

    def enter(self, state: int) -> None:
        if state != self.nmt:
            self.nmt = state
            self._held.clear()
            for pdo in self._pdos:
                pdo.syncs, pdo.last = 0, None
            self.nmt_changed()

    def _sync(self) -> None:
        for pdo in self._synchronous:
            pdo.syncs += 1
            if pdo.syncs >= pdo.type:
                pdo.syncs = 0
                data = pdo.sample()
                if pdo.type or data != pdo.last:
                    pdo.last = data
                    self.outbox.append((pdo.can_id, data))
        if self._held:
            self._apply(self._held)
            self._held.clear()
        self.synchronised()

    def _receive_pdo(self, pdo: Pdo, data: bytes) -> None:
        if self.nmt != OPERATIONAL:
            return
        if len(data) != pdo.codec.size:
            short = len(data) < pdo.codec.size
            self.emergency(PDO_TOO_SHORT if short else PDO_TOO_LONG, self.values.get(0x1001_00, 0) | 0x10)
            if short:
                return
        if pdo.type <= LAST_SYNCHRONOUS:
            self._held[pdo] = data
        else:
            self._apply({pdo: data})

    def _apply(self, frames: dict[Pdo, bytes]) -> None:
        values, changed = self.values, []
        for pdo, data in frames.items():
            for key, value in zip(pdo.keys, pdo.codec.unpack_from(data), strict=True):
                if values[key] != value:
                    try:
                        self.store.set(key, value)
                    except Abort:  # a PDO has no way to refuse: the old value stays
                        continue
                    changed.append(key)
        if changed:
            self.written(changed, by_pdo=True)

    def _send_events(self) -> None:
        self._event_ns = NEVER
        if self.nmt != OPERATIONAL:
            return
        now_ns = self.now_ns
        for pdo in self._on_event:
            period_ns = pdo.event_timer * self.event_timer_ns or NEVER
            data = pdo.sample()
            changed = data != pdo.last and (pdo.last is None or self.change_is_event(pdo.keys))
            wanted = changed or now_ns >= pdo.sent_ns + period_ns
            if wanted and (pdo.last is None or now_ns >= pdo.sent_ns + pdo.inhibit_ns):
                pdo.last, pdo.sent_ns, wanted = data, now_ns, False
                self.outbox.append((pdo.can_id, data))
            due_ns = pdo.sent_ns + (pdo.inhibit_ns if wanted else period_ns)
            self._event_ns = min(self._event_ns, due_ns, now_ns + self.poll_ns())

    def _command(self, data: bytes) -> None:
        if len(data) < 2 or data[1] not in (0, self.node_id):
            return
        if data[0] in NMT_STATES:
            self.enter(NMT_STATES[data[0]])
        elif data[0] in (0x81, 0x82):
            self._reset(EVERYTHING if data[0] == 0x81 else COMMUNICATION)

    def _reset(self, area: range) -> None:
        self.enter(BOOTING)
        register = self.values.get(0x1001_00, 0)
        self.store.load(area)
        self._sdo.reset()
        self._boot_ns, self._heartbeat_ns = self.now_ns + self._boot_delay_ns, NEVER
        self._consumer_due_ns.clear()
        self._configure()
        self.values[0x1001_00] = 0 if area is EVERYTHING else register
        if area is EVERYTHING:
            self.restart()

    def _write(self, key: int, data: bytes) -> None:
        self.store.write(key, data)
        if key == 0x1017_00:
            self._restart_heartbeat()
        elif key in COMMUNICATION:
            self._configure()
        else:
            self.written([key], by_pdo=False)

    def _configure(self) -> None:
        used = [pdo for pdo in self._pdos if pdo.prepare()]
        self._rpdos = {pdo.can_id: pdo for pdo in used if not pdo.transmits}
        self._synchronous = [pdo for pdo in used if pdo.transmits and pdo.type <= LAST_SYNCHRONOUS]
        self._on_event = [pdo for pdo in used if pdo.transmits and pdo.type >= 254]
        self._held = {pdo: data for pdo, data in self._held.items() if pdo in used}
        self._sync_id = self.values.get(0x1005_00, 0) & 0x7FF or 0x80
        watched = [divmod(self.values[key] & 0x7F_FFFF, 0x1_0000) for key in self._consumer_keys]
        self._consumed_ns = {0x700 + node: time_ms * MS for node, time_ms in watched if node and time_ms}
        own = {0, self._sync_id, 0x600 + self.node_id, *self._rpdos, *self._consumed_ns}
        if (identifiers := self.overheard | own) != self._identifiers:
            self._identifiers = identifiers

    def _restart_heartbeat(self) -> None:
        period_ms = self.values.get(0x1017_00, 0)
        self._heartbeat_ns = self.now_ns + period_ms * MS if period_ms else NEVER

    def _expire(self) -> None:
        now_ns = self.now_ns
        if self._boot_ns <= now_ns:
            self._boot_ns = NEVER
            self.outbox.append((0x700 + self.node_id, bytes([BOOTING])))
            self._restart_heartbeat()
            self.enter(PRE_OPERATIONAL)
        if self._heartbeat_ns <= now_ns:
            self.outbox.append((0x700 + self.node_id, bytes([self.nmt])))
            self._restart_heartbeat()
        for can_id, due_ns in list(self._consumer_due_ns.items()):
            if due_ns <= now_ns:
                del self._consumer_due_ns[can_id]
                self.heartbeat_lost()
        self.expire()
        self.settle()

    def _schedule(self) -> None:
        timers = self._boot_ns, self._heartbeat_ns, self._event_ns, self.due_ns()
        self.wake_ns = min(*timers, *self._consumer_due_ns.values())

    def _clear_history(self, count: int) -> None:
        if count:
            raise Abort(Code.VALUE)
        self.values.update(dict.fromkeys(self._history_keys, 0))

    def _guard_consumer(self, key: int, value: int) -> None:
        others = [self.values[other] for other in self._consumer_keys if other != key]
        if value & 0xFFFF and any(other & 0xFFFF and other >> 16 == value >> 16 for other in others):
            raise Abort(Code.INCOMPATIBLE)
        self._consumer_due_ns.pop(0x700 + (self.values[key] >> 16 & 0x7F), None)

    def _save_or_restore(self, key: int, signature: int) -> int:
        saving = key >> 8 == 0x1010
        if signature != (SAVE if saving else LOAD):
            raise Abort(Code.NOT_STORED)
        (self.store.save if saving else self.store.forget)(AREAS.get(key & 0xFF, AREAS[4]))
        return self.values[key]

    # What a device fills in.

    def run(self, now_ns: int) -> None:
        """Run the application up to this time, and set `now_ns`."""
        self.now_ns = now_ns

    def restart(self) -> None:
        """The application starts afresh, with its saved values."""

    def written(self, keys: list[int], by_pdo: bool) -> None:
        """These objects have just taken new values, all at once."""

    def change_is_event(self, keys: list[int]) -> bool:
        """Whether an event-driven TPDO with these objects is sent when they change."""
        return True

    def synchronised(self) -> None:
        """A SYNC has been dealt with."""

    def nmt_changed(self) -> None:
        """`nmt` has a new value."""

    def heartbeat_lost(self) -> None:
        """A watched node has fallen silent."""

    def poll_ns(self) -> int:
        """How soon an object may change by itself."""
        return NEVER

    def due_ns(self) -> int:
        """When `expire` is next needed. Too early does no harm."""
        return NEVER

    def expire(self) -> None:
        """Act on the application's own timers."""
