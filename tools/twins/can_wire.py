"""A CAN bus with its timing. The wire is also the master's `CanPort`.

Each sender has a first-in, first-out queue. Whenever the bus falls idle, the lowest identifier among the
heads of the queues wins it, and holds it for the frame's length with worst-case bit stuffing.
The master's remote frame reaches the twins that listen to its identifier plus `REMOTE`.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from random import Random

from axisloop.runtime.ports import BUS_STATE, REMOTE, Frame
from axisloop.tools.twins.device import NEVER, CanDevice
from axisloop.tools.twins.settings import SimulatedBus
from axisloop.tools.twins.timeline import Timeline
from axisloop.tools.twins.wire import Direction, Station, Wire

_PDO_IDS = range(0x180, 0x580)
_NODE_QUEUE = 64
_RECEIVE_QUEUE = 4096
_RETRY_NS = 100_000  # for a twin whose wake time did not move on


def frame_bits(length: int) -> int:
    """A standard data frame, its stuff bits at their most, and the space after it (ISO 11898-1)."""
    return 47 + 8 * length + (33 + 8 * length) // 4


def _rank(can_id: int) -> int:
    """The arbitration field: the identifier, then the RTR bit."""
    return (can_id & 0x7FF) << 1 | (can_id >= REMOTE)


class _Node(Station[CanDevice]):
    def __init__(self, twin: CanDevice, touched: Callable[["_Node"], None]) -> None:
        super().__init__(twin)
        self.queue: deque[Frame] = deque()
        self.listens_to: frozenset[int] = frozenset()
        self.wake_ns = NEVER
        self._touched = touched

    def touched(self) -> None:
        self._touched(self)


class CanWire(Wire[Frame]):
    def __init__(
        self, name: str, timeline: Timeline, bitrate: int, settings: SimulatedBus | None = None, seed: int = 0
    ) -> None:
        super().__init__(name, timeline)
        settings = settings or SimulatedBus()
        self.pdo_loss = settings.pdo_loss
        self.tx_queue = settings.tx_queue
        self.bus_off_recovery = settings.bus_off_recovery
        """Once its cause has gone, bus-off ends by itself, with `reopen`, or only with `restart`."""
        self._bus_off = False
        self._random = Random(f"{seed} {name}")
        self._frame_ns = [round(frame_bits(length) * 1e9 / bitrate) for length in range(9)]
        self._nodes: list[_Node] = []
        self._listeners: dict[int, list[_Node]] = {}
        self._queue: deque[Frame] = deque()
        self._inbox: deque[Frame] = deque(maxlen=_RECEIVE_QUEUE)
        self._busy = False

    def attach(self, twin: CanDevice) -> Station[CanDevice]:
        node = _Node(twin, self._refresh)
        self._nodes.append(node)
        self._timeline.at(self._timeline.now_ns, self._refresh, node)
        self._route(node)
        return node

    def send(self, can_id: int, data: bytes) -> bool:
        if not 0 <= can_id & ~REMOTE <= 0x7FF or len(data) > 8:
            raise ValueError(f"not a standard CAN frame: identifier {can_id:#x} with {len(data)} bytes")
        self._timeline.catch_up()
        if not self._open:
            raise self._gone()
        if len(self._queue) >= self.tx_queue or "queue_full" in self.faults:
            return False
        if self._bus_off:
            return self.bus_off_recovery == "reopen"  # That kind of adapter tells nothing.
        self._queue.append((can_id, bytes(data)))
        if not self._busy:
            self._arbitrate()
        return True

    def receive(self) -> list[Frame]:
        self._timeline.catch_up()
        if not self._open:
            raise self._gone()
        frames = list(self._inbox)
        self._inbox.clear()
        return frames

    def inject(self, direction: Direction, frame: Frame) -> None:
        """Hand a frame at once to the devices ("tx") or to the master ("rx"), whatever it holds."""
        self._timeline.catch_up()
        if direction == "tx":
            self._deliver_late(None, frame)
        else:
            self._inbox.append(frame)
            self._timeline.has_news = True

    def set_fault(self, fault: str, active: bool) -> None:
        state = self._state()
        super().set_fault(fault, active)
        if active and fault in ("unplug", "bus_off"):
            self._queue.clear()
        if active and fault == "unplug":
            self._inbox.clear()
        if "bus_off" in self.faults or fault == "unplug" or self.bus_off_recovery == "automatic":
            self._bus_off = "bus_off" in self.faults
        if self._state() != state:
            self._report()
        if not self._busy:
            self._arbitrate()

    def reopen(self) -> None:
        super().reopen()
        if self.bus_off_recovery == "reopen":
            self.restart()
        elif self._bus_off:
            self._report()

    def restart(self) -> None:
        """As "ip link set can0 type can restart" does. It is in vain while the cause lasts."""
        self._timeline.catch_up()
        state, self._bus_off = self._state(), "bus_off" in self.faults
        if self._state() != state:
            self._report()

    def _report(self) -> None:
        if self._open:
            self._inbox.append((BUS_STATE, self._state()))
            self._timeline.has_news = True

    def _state(self) -> bytes:
        if self._bus_off and self.bus_off_recovery != "reopen":
            return b"bus-off"
        return b"error-passive" if "error_passive" in self.faults else b"error-active"

    def _arbitrate(self) -> None:
        queue, sender = self._queue, None
        for node in self._nodes:
            if node.queue and (not queue or _rank(node.queue[0][0]) < _rank(queue[0][0])):
                queue, sender = node.queue, node
        timeline = self._timeline
        if queue and "hold" not in self.faults:
            self._busy = True
            frame = queue.popleft()
            length = 0 if frame[0] & REMOTE else len(frame[1])
            timeline.at(timeline.now_ns + self._frame_ns[length], self._end_frame, sender, frame)
        else:
            self._busy = False
            if self._inbox:
                timeline.has_news = True

    def _end_frame(self, sender: _Node | None, frame: Frame) -> None:
        passed: Frame | None = frame
        if self.filter is not None or self.log is not None:
            passed = self._screen("rx" if sender else "tx", frame, partial(self._deliver_late, sender))
        if passed and not (self.pdo_loss and frame[0] in _PDO_IDS and self._random.random() < self.pdo_loss):
            self._deliver(sender, passed)
        self._arbitrate()

    def _deliver_late(self, sender: _Node | None, frame: Frame) -> None:
        self._deliver(sender, frame)
        if not self._busy:
            self._arbitrate()

    def _deliver(self, sender: _Node | None, frame: Frame) -> None:
        if self._bus_off or (self.faults and "silent" in self.faults):
            if sender is None:
                return
        elif sender is not None and self._open:
            self._inbox.append(frame)
        can_id, data = frame
        now_ns = self._timeline.now_ns
        for node in self._listeners.get(can_id, ()):
            if node is not sender and not node.silenced:
                twin, node.seen_ns = node.twin, now_ns
                twin.receive(now_ns, can_id, data)
                if twin.outbox or twin.wake_ns < node.wake_ns:
                    self._collect(node)
                if can_id == 0 or 0x600 <= can_id < 0x680:
                    self._route(node)

    def _collect(self, node: _Node) -> None:
        twin = node.twin
        if not node.silenced:
            node.queue.extend(twin.outbox[: _NODE_QUEUE - len(node.queue)])
        twin.outbox.clear()
        # A wake time that moves later, as a fed watchdog's does, costs nothing until the old one comes.
        if twin.wake_ns < node.wake_ns:
            node.wake_ns = twin.wake_ns
            self._timeline.at(node.wake_ns, self._wake, node, node.wake_ns)

    def _wake(self, node: _Node, due_ns: int) -> None:
        if due_ns != node.wake_ns:
            return
        twin, now_ns = node.twin, self._timeline.now_ns
        node.wake_ns = NEVER
        if twin.wake_ns <= now_ns:
            node.seen_ns = now_ns
            twin.advance(now_ns)
            if twin.wake_ns <= now_ns:
                node.wake_ns = now_ns
                self._timeline.at(now_ns + _RETRY_NS, self._wake, node, now_ns)
        self._refresh(node)

    def _refresh(self, node: _Node) -> None:
        if node.silenced:
            node.queue.clear()
        self._collect(node)
        self._route(node)
        if node.queue and not self._busy:
            # Deferred, so that all who start at this instant contend for the bus.
            self._busy = True
            self._timeline.at(self._timeline.now_ns, self._arbitrate)

    def _route(self, changed: _Node) -> None:
        identifiers = changed.twin.listens_to()
        if identifiers is not changed.listens_to and identifiers != changed.listens_to:
            changed.listens_to = identifiers
            self._listeners = {}
            for node in self._nodes:
                for can_id in node.listens_to:
                    self._listeners.setdefault(can_id, []).append(node)
