"""A CiA 301 node. A device subclasses it and fills in the methods at the end.

Nothing runs between calls: each call first brings the device up to its time, stopping at every
timer on the way, so that a time-out acts when it falls due however rarely the node is spoken to.
"""

from collections import deque
from functools import partial
from struct import pack

from axisloop.runtime.ports import REMOTE, Frame
from axisloop.tools.twins.canopen_slave.behaviour import NodeBehaviour
from axisloop.tools.twins.canopen_slave.dictionary import RPDOS, TPDOS, Abort, Code, Entries, check_cob_id
from axisloop.tools.twins.canopen_slave.error_control import ErrorControl
from axisloop.tools.twins.canopen_slave.pdo import FIRST_EVENT, LAST_SYNCHRONOUS, SAMPLED_AT_SYNC, Pdo
from axisloop.tools.twins.canopen_slave.sdo import SdoServer
from axisloop.tools.twins.canopen_slave.store import AREAS, COMMUNICATION, EVERYTHING, Store
from axisloop.tools.twins.device import NEVER

MS = 1_000_000
BOOTING, STOPPED, OPERATIONAL, PRE_OPERATIONAL = 0x00, 0x04, 0x05, 0x7F
NMT_STATES = {0x01: OPERATIONAL, 0x02: STOPPED, 0x80: PRE_OPERATIONAL}
SAVE, LOAD = int.from_bytes(b"save", "little"), int.from_bytes(b"load", "little")
HEARTBEAT_LOST, PDO_TOO_SHORT = 0x8130, 0x8210
TO_PRE_OPERATIONAL, NO_STATE_CHANGE, TO_STOPPED = range(3)
"""The values of 1029."""
STRAY_EMERGENCY_NS = 50 * MS


def error_register(code: int) -> int:
    """The bits of 1001 for an error code: generic, and current, voltage, temperature or communication."""
    return 1 | (0x10 if code >> 8 in (0x81, 0x82) else {2: 0x02, 3: 0x04, 4: 0x08}.get(code >> 12, 0))


class Node:
    event_timer_ns = MS
    live_inhibit = False
    """Whether the inhibit time of a valid TPDO may be changed."""
    overheard: frozenset[int] = frozenset()
    """Other nodes' frames that count as a sign of life on the bus."""
    error_behaviour = NO_STATE_CHANGE
    """What a lost master does to the NMT state of a device that has no 1029."""

    def __init__(self, node_id: int, entries: Entries, behaviour: NodeBehaviour) -> None:
        if not 1 <= node_id <= 127:
            raise ValueError(f"A CANopen node ID is 1 to 127, not {node_id}.")
        self.node_id = node_id
        self.store = store = Store(entries)
        self.values = store.values
        self.outbox: list[Frame] = []
        self.wake_ns = NEVER
        self.now_ns = self.heard_ns = 0
        self.nmt = PRE_OPERATIONAL
        self._boot_delay_ns = round(behaviour.boot_ms * MS)
        self._sdo_delay_ns = round(behaviour.sdo_delay_ms * MS)
        self._start_stopped, self._stray_code = behaviour.start_stopped, behaviour.stray_emergency
        self._boot_ns = self._event_ns = self._stray_ns = NEVER
        self._sdo = SdoServer(self._read, self._write, store.size_to_write)
        self._late_replies: deque[tuple[int, bytes]] = deque()
        self._error_control = ErrorControl(store, node_id)
        self._pdos = [
            Pdo(store, index, node_id, behaviour, self.live_inhibit)
            for index in (*RPDOS, *TPDOS)
            if index << 8 | 1 in entries and index + 0x200 << 8 in entries
        ]
        self._rpdos: dict[int, Pdo] = {}
        self._synchronous: list[Pdo] = []
        self._on_event: list[Pdo] = []
        self._on_request: dict[int, Pdo] = {}
        self._latching: list[Pdo] = []
        self._held: dict[Pdo, bytes] = {}
        self._sync_id = 0x80
        self._identifiers: frozenset[int] = frozenset()
        self._history_keys = sorted(key for key in entries if 0x1003_00 < key <= 0x1003_FE)
        store.guards[0x1003_00] = self._clear_history
        store.guards[0x1014_00] = lambda value: check_cob_id(self.values[0x1014_00], value)
        for key in entries:
            if key >> 8 in (0x1010, 0x1011):
                store.guards[key] = partial(self._save_or_restore, key)

    def power_up(self) -> None:
        """End the construction of a device that was switched on before the run began."""
        self.store.load(EVERYTHING)
        self.restart()
        self._configure()
        self._error_control.restart_heartbeat(self.now_ns)
        if self._start_stopped:
            self.nmt = STOPPED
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
        if pdo and pdo.type <= LAST_SYNCHRONOUS and now_ns < self.wake_ns and len(data) >= pdo.size:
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
                if self._sdo_delay_ns:
                    self._late_replies.append((now_ns + self._sdo_delay_ns, reply))
                else:
                    self.outbox.append((0x580 + self.node_id, reply))
        elif can_id in self._on_request:
            if self.nmt == OPERATIONAL and (frame := self._on_request[can_id].answer()):
                self.outbox.append(frame)
        else:
            control = self._error_control
            was_lost = bool(control.lost)
            self.outbox += control.receive(now_ns, can_id, data, self.nmt)
            if was_lost and not control.lost:
                self.heartbeat_resumed()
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
        self.values[0x1001_00] = register
        self.send_emergency(code, register, detail)

    def send_emergency(self, code: int, register: int, detail: int = 0) -> None:
        """Send an EMCY that leaves 1001 as it is. Codes 00xx are no errors, so 1003 does not keep them."""
        values = self.values
        if code > 0xFF and self._history_keys:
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
            strays = self._stray_code and state == OPERATIONAL
            self._stray_ns = self.now_ns + STRAY_EMERGENCY_NS if strays else NEVER
            if state in (BOOTING, STOPPED):
                self._sdo.reset()
                self._late_replies.clear()
            self.nmt_changed()

    def set_value(self, key: int, value: int) -> None:
        """Change an object from inside the device, whatever its access type."""
        self.values[key] = value
        self._take_up(key)

    def _sync(self) -> None:
        for pdo in self._synchronous:
            pdo.syncs += 1
            if pdo.syncs >= pdo.type:
                pdo.syncs = 0
                data = pdo.sample()
                if pdo.type or data != pdo.last:
                    pdo.last = data
                    self.outbox.append((pdo.can_id, data))
        for pdo in self._latching:
            pdo.last = pdo.sample()
        if self._held:
            self._apply(self._held)
            self._held.clear()
        self.synchronised()

    def _receive_pdo(self, pdo: Pdo, data: bytes) -> None:
        if self.nmt != OPERATIONAL:
            return
        if len(data) < pdo.size:
            self.emergency(PDO_TOO_SHORT, self.values.get(0x1001_00, 0) | 0x10)
        elif pdo.type <= LAST_SYNCHRONOUS:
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
            changed = data != pdo.last and self.change_is_event(pdo.keys)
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
        self._boot_ns = self.now_ns + self._boot_delay_ns
        self._error_control.reset()
        self._configure()
        self.values[0x1001_00] = 0 if area is EVERYTHING else register
        if area is EVERYTHING:
            self.restart()

    def _read(self, key: int) -> bytes:
        if key in self._history_keys and key & 0xFF > self.values.get(0x1003_00, 0):
            raise Abort(Code.NO_DATA)
        return self.store.read(key)

    def _write(self, key: int, data: bytes) -> None:
        self.store.write(key, data)
        self._take_up(key)

    def _take_up(self, key: int) -> None:
        if key == 0x1017_00:
            self._error_control.restart_heartbeat(self.now_ns)
        elif key in COMMUNICATION:
            self._configure()
        else:
            self.written([key], by_pdo=False)

    def _configure(self) -> None:
        used = [pdo for pdo in self._pdos if pdo.prepare()]
        self._rpdos = {pdo.can_id: pdo for pdo in used if not pdo.transmits}
        self._synchronous = [pdo for pdo in used if pdo.transmits and pdo.type <= LAST_SYNCHRONOUS]
        self._on_event = [pdo for pdo in used if pdo.transmits and pdo.type >= FIRST_EVENT]
        self._on_request = {REMOTE | pdo.can_id: pdo for pdo in used if pdo.answers_requests}
        self._latching = [pdo for pdo in self._on_request.values() if pdo.type == SAMPLED_AT_SYNC]
        self._held = {pdo: data for pdo, data in self._held.items() if pdo in used}
        self._sync_id = self.values.get(0x1005_00, 0) & 0x7FF or 0x80
        watched = self._error_control.configure()
        own = {0, self._sync_id, 0x600 + self.node_id, *self._rpdos, *self._on_request, *watched}
        if (identifiers := self.overheard | own) != self._identifiers:
            self._identifiers = identifiers

    def _expire(self) -> None:
        now_ns, control = self.now_ns, self._error_control
        if self._boot_ns <= now_ns:
            self._boot_ns = NEVER
            self.outbox.append((0x700 + self.node_id, bytes([BOOTING])))
            control.restart_heartbeat(now_ns)
            self.enter(PRE_OPERATIONAL)
            self.booted()
        if control.heartbeat_ns <= now_ns:
            self.outbox.append((0x700 + self.node_id, bytes([self.nmt])))
            control.restart_heartbeat(now_ns)
        while self._late_replies and self._late_replies[0][0] <= now_ns:
            self.outbox.append((0x580 + self.node_id, self._late_replies.popleft()[1]))
        if self._stray_ns <= now_ns:
            code, self._stray_code, self._stray_ns = self._stray_code, 0, NEVER
            self.send_emergency(code, self.values.get(0x1001_00, 0) | error_register(code))
        if control.expired(now_ns):
            self._lose_master()
        self.expire()
        self.settle()

    def _lose_master(self) -> None:
        self.heartbeat_lost()
        behaviour = self.values.get(0x1029_01, self.error_behaviour)
        if behaviour == TO_STOPPED:
            self.enter(STOPPED)
        elif behaviour == TO_PRE_OPERATIONAL and self.nmt == OPERATIONAL:
            self.enter(PRE_OPERATIONAL)

    def _schedule(self) -> None:
        control = self._error_control
        timers = self._boot_ns, self._event_ns, self._stray_ns, control.heartbeat_ns, self.due_ns()
        self.wake_ns = min(*timers, *control.deadlines_ns.values())
        if self._late_replies:
            self.wake_ns = min(self.wake_ns, self._late_replies[0][0])

    def _clear_history(self, count: int) -> None:
        if count:
            raise Abort(Code.VALUE)
        self.values.update(dict.fromkeys(self._history_keys, 0))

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

    def booted(self) -> None:
        """The boot-up message has been sent."""

    def written(self, keys: list[int], by_pdo: bool) -> None:
        """These objects have just taken new values, all at once."""

    def change_is_event(self, keys: list[int]) -> bool:
        """Whether an event-driven TPDO with these objects is sent at the start and when they change."""
        return True

    def synchronised(self) -> None:
        """A SYNC has been dealt with."""

    def nmt_changed(self) -> None:
        """`nmt` has a new value."""

    def heartbeat_lost(self) -> None:
        """A watched node has fallen silent, or the life time has passed with no guarding request."""

    def heartbeat_resumed(self) -> None:
        """All that were lost have been heard again."""

    def poll_ns(self) -> int:
        """How soon an object may change by itself."""
        return NEVER

    def due_ns(self) -> int:
        """When `expire` is next needed. Too early does no harm."""
        return NEVER

    def expire(self) -> None:
        """Act on the application's own timers."""
