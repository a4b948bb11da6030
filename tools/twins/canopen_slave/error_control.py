"""The heartbeat producer and consumer, and life guarding (CiA 301, 7.2.8.3.2)."""

from functools import partial

from axisloop.runtime.ports import REMOTE, Frame
from axisloop.tools.twins.canopen_slave.dictionary import Abort, Code
from axisloop.tools.twins.canopen_slave.store import Store
from axisloop.tools.twins.device import NEVER

_MS = 1_000_000
_BOOT_UP = b"\0"


class ErrorControl:
    """A guarding request is watched as a heartbeat is: from the first one on, by its identifier."""

    def __init__(self, store: Store, node_id: int) -> None:
        self._values = store.values
        self._own_id = 0x700 + node_id
        self._request_id = REMOTE | self._own_id
        self._consumer_keys = [key for key in store.entries if 0x1016_00 < key <= 0x1016_7F]
        self._timeouts_ns: dict[int, int] = {}
        self._toggle = 0
        self.heartbeat_ns = NEVER
        """When the node's own heartbeat is next due."""
        self.deadlines_ns: dict[int, int] = {}
        self.lost: set[int] = set()
        for key in self._consumer_keys:
            store.guards[key] = partial(self._guard_consumer, key)

    def reset(self) -> None:
        self.heartbeat_ns, self._toggle = NEVER, 0
        self.deadlines_ns.clear()
        self.lost.clear()

    def configure(self) -> set[int]:
        """Take up the dictionary's values, and return the identifiers to listen to."""
        values, before = self._values, self._timeouts_ns
        watched = (_consumer(values[key]) for key in self._consumer_keys)
        self._timeouts_ns = {0x700 + node: time_ms * _MS for node, time_ms in watched if node}
        if life_ms := values.get(0x100C_00, 0) * values.get(0x100D_00, 0):
            self._timeouts_ns[self._request_id] = life_ms * _MS
        for can_id, timeout_ns in before.items():
            if self._timeouts_ns.get(can_id) != timeout_ns:
                self._stop_watching(can_id)
        return {self._request_id, *self._timeouts_ns}

    def restart_heartbeat(self, now_ns: int) -> None:
        period_ms = self._values.get(0x1017_00, 0)
        self.heartbeat_ns = now_ns + period_ms * _MS if period_ms else NEVER
        if period_ms:
            self._stop_watching(self._request_id)

    def receive(self, now_ns: int, can_id: int, data: bytes, state: int) -> list[Frame]:
        """Take a heartbeat or a guarding request, and return the answer."""
        answer = []
        if can_id == self._request_id:
            if self._values.get(0x1017_00):  # a node uses one protocol at a time, and the heartbeat wins
                return []
            answer.append((self._own_id, bytes([self._toggle | state])))
            self._toggle ^= 0x80
        elif len(data) != 1 or data == _BOOT_UP:
            return []
        if can_id in self._timeouts_ns:
            self.deadlines_ns[can_id] = now_ns + self._timeouts_ns[can_id]
            self.lost.discard(can_id)
        return answer

    def expired(self, now_ns: int) -> bool:
        """Whether a node has just fallen silent. It is watched again from its next frame."""
        silent = [can_id for can_id, due_ns in self.deadlines_ns.items() if due_ns <= now_ns]
        for can_id in silent:
            del self.deadlines_ns[can_id]
            self.lost.add(can_id)
        return bool(silent)

    def _stop_watching(self, can_id: int) -> None:
        self.deadlines_ns.pop(can_id, None)
        self.lost.discard(can_id)

    def _guard_consumer(self, key: int, value: int) -> None:
        if value >> 24:
            raise Abort(Code.VALUE)
        node = _consumer(value)[0]
        others = (_consumer(self._values[other])[0] for other in self._consumer_keys if other != key)
        if node and node in others:
            raise Abort(Code.INCOMPATIBLE)
        self.deadlines_ns.pop(0x700 + _consumer(self._values[key])[0], None)


def _consumer(value: int) -> tuple[int, int]:
    """The node ID and the time of an entry of 1016. The ID is 0 if the entry is not in use."""
    node, time_ms = value >> 16 & 0xFF, value & 0xFFFF
    return node if time_ms and node <= 127 else 0, time_ms
