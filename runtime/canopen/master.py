"""One CAN bus: SYNC, our heartbeat, and the order in which frames get the wire.

RPDOs go only when they change. Each change is repeated twice, and the unchanged are refreshed in
turn, so a lost frame heals. What is waiting is a set of PDOs, not a queue of frames: after a delay
the newest values go, and never old ones. A cycle's frames are capped at what the wire can carry
before the next SYNC.
"""

import math
import struct
from typing import Annotated, Literal

from pydantic import Field

from axisloop.runtime.canopen.budget import MOST, REFRESH, Budget, Traffic, plan
from axisloop.runtime.canopen.bus_health import CHECK_BUS, ReopenTimer, bus_off_remedy
from axisloop.runtime.canopen.node import OPERATIONAL, Node
from axisloop.runtime.canopen.pdo import FRAME_BITS, Pdo, Rate
from axisloop.runtime.canopen.sdo import SdoTimeout
from axisloop.runtime.errors import MachineError
from axisloop.runtime.faults import Fault, Faults
from axisloop.runtime.ports import BUS_STATE, REFUSED, REMOTE, CanPort, PortError
from axisloop.runtime.settings import Settings, nanoseconds
from axisloop.runtime.timing import Limit, Supervision

NodeId = Annotated[int, Field(ge=1, le=127)]

_NEVER = 1 << 62
_REPEATS = 2
_SPARE_IDS = range(0x680, 0x6E0)
"""Neither in the predefined connection set, nor restricted (CiA 301)."""
_LOAD_NS = 200_000_000
_HEALTHY = "error-active"
_BUS_OFF = "the controller is bus-off"


class CanSettings(Settings):
    type: Literal["can"]
    interface: str = "socketcan"
    channel: str
    bitrate: Annotated[int, Field(ge=10_000, le=1_000_000)]
    node_id: NodeId = 127
    """The master's own, for its heartbeat."""
    sdo_timeout: Limit = 0.1
    """For a node's reply. Never under three cycles."""
    options: dict[str, bool | int | float | str] = Field(default_factory=dict)
    """Passed on to python-can."""


class Master:
    port: CanPort
    budget: Budget

    def __init__(self, name: str, settings: CanSettings, cycle: float, limits: Supervision, faults: Faults):
        self.name, self.settings, self.cycle, self._faults = name, settings, cycle, faults
        self.node_id = settings.node_id
        self.watchdog, self.watchdog_ns = limits.watchdog, nanoseconds(limits.watchdog)
        self.heartbeat = limits.watchdog / 4
        self.sdo_timeout = max(settings.sdo_timeout, 3 * cycle)
        self.age_scans = max(round(limits.input_age / cycle), 1)
        self.nodes: dict[int, Node] = {}
        self.count = 0
        """SYNCs so far."""
        self.missing = 0
        """TPDOs that this SYNC has yet to bring."""
        self.changed: dict[Pdo, None] = {}
        self.talking: dict[Node, None] = {}
        self.unheard: dict[Node, None] = {}
        """Lost, but perhaps not for long: they get their urgent RPDOs, with the stop, in every scan."""
        self.guarded: dict[Node, None] = {}
        self.cyclic: dict[Pdo, None] = {}
        """RPDOs that go in every scan, changed or not."""
        self.alert = False
        """A node has news that cannot wait for its turn to be watched."""
        self.load, self.errors, self.state = 0.0, 0, _HEALTHY
        self.peak_load = 0.0
        self.fault: str | None = None

        self._tpdos: dict[int, Pdo] = {}
        self._repeating: dict[Pdo, None] = {}
        self._spare_ids: dict[tuple[Node, str], int] = {}
        self._commands: list[tuple[int, bytes]] = []
        self._due = self._bits = self._room = self._failed_syncs = 0
        self._now_ns = self._heartbeat_ns = self._load_ns = 0
        self._reopen_timer, self._heard = ReopenTimer(), False
        self._congested = False
        self._watch_scans = max(self.age_scans // 5, 1)
        self._refresh_scans = math.ceil(REFRESH / cycle)
        self._refreshed: list[list[Node]] = []

    # Putting the bus together

    def add(self, node_id: int) -> Node:
        node = self.nodes[node_id] = Node(self, node_id)
        return node

    def spare_id(self, node: Node, name: str) -> int:
        """For a PDO beyond a node's first four."""
        if (taken := self._spare_ids.setdefault((node, name), len(self._spare_ids))) >= len(_SPARE_IDS):
            raise MachineError(f"{self.name} has identifiers for {len(_SPARE_IDS)} further PDOs, and no more")
        return _SPARE_IDS[taken]

    def budget_at(self, cycle: float, often: int = 0) -> Budget:
        traffic = [Traffic(n.tpdos, n.stream_bits, n.streams, n in self.guarded) for n in self.nodes.values()]
        return plan(traffic, self.settings.bitrate, cycle, max(self.heartbeat, cycle), often)

    def plan(self) -> None:
        """Fix the rates of the TPDOs, once every node has declared its own."""
        self.budget = self.budget_at(self.cycle)
        nodes = list(self.nodes.values())
        self._refreshed = [nodes[turn :: self._refresh_scans] for turn in range(self._refresh_scans)]
        for pdo in (pdo for node in nodes for pdo in node.tpdos):
            self.pace(pdo)

    def pace(self, pdo: Pdo) -> None:
        if pdo.rate and self._refreshed:
            pdo.every = pdo.forced or self.budget.every[pdo.rate]

    def admit(self, node: Node) -> None:
        """Its PDOs are as it agreed to have them, which may not be as they were planned."""
        others = {p.can_id: n for n in self.nodes.values() if n is not node for p in (*n.rpdos, *n.tpdos)}
        for pdo in (*node.rpdos, *node.tpdos):
            if other := others.get(pdo.can_id):
                raise MachineError(
                    f"its {pdo} keeps the identifier 0x{pdo.can_id:X}, which node {other.id} has"
                )
        self.budget = self.budget_at(self.cycle, self.budget.every[Rate.OFTEN])
        if any(pdo.forced for pdo in node.tpdos) and (load := self.budget.planned_load) > MOST:
            raise MachineError(
                f"it sends its TPDOs more often than was planned, which loads {self.name} to {load:.0%}. "
                "Use a longer cycle"
            )

    def warn(self, node: Node, text: str) -> None:
        text = f"{self.name}: node {node.id} {text}."
        self._faults.warn(text, self.name, text)

    def listen(self, node: Node) -> None:
        """Take the node's TPDOs. The scan waits for them while it is running."""
        for pdo in node.tpdos:
            self._tpdos[pdo.can_id] = pdo
            pdo.due = int(node.running and pdo.every == 1 and not pdo.timed)
        self._due = sum(pdo.due for pdo in self._tpdos.values())

    def forget(self, node: Node) -> None:
        self.unheard.pop(node, None)
        for pdo in node.tpdos:
            if self._tpdos.get(pdo.can_id) is pdo:
                self._due -= self._tpdos.pop(pdo.can_id).due
        for pdo in node.rpdos:
            for waiting in (self.changed, self._repeating, self.cyclic):
                waiting.pop(pdo, None)

    def command(self, specifier: int, node_id: int) -> None:
        """Send an NMT command in this scan."""
        self._commands.append((0, bytes([specifier, node_id])))

    # The scan

    def sync(self, now_ns: int) -> None:
        sent = self._send(0x80, b"")
        self.count += 1
        self._now_ns, self._room = now_ns, self.budget.room_bits
        self.missing = self._due if sent else 0
        self._failed_syncs = 0 if sent else self._failed_syncs + 1

    def receive(self, now_ns: int) -> None:
        if self.state == "gone":
            return
        try:
            frames = self.port.receive()
        except PortError as error:
            self._lose_port(error)
            return
        if not frames:
            return
        self._heard = self._heard or max(frames)[0] >= 0
        tpdos, count, missing, bits = self._tpdos, self.count, self.missing, self._bits
        for can_id, data in frames:
            if (pdo := tpdos.get(can_id)) is None:
                bits += self._receive_other(now_ns, can_id, data)
                continue
            try:
                pdo.values[pdo.span] = pdo.unpack(data)
            except struct.error:
                if len(data) < pdo.size:
                    self.errors += 1
                    continue
                pdo.values[pdo.span] = pdo.unpack(data[: pdo.size])  # CiA 301 allows a longer one.
            bits += pdo.bits
            pdo.arrived_ns = now_ns
            if pdo.sync != count:
                pdo.sync = count
                missing -= pdo.due
        self.missing, self._bits = missing, bits

    def _receive_other(self, now_ns: int, can_id: int, data: bytes) -> int:
        if can_id == BUS_STATE:
            self._enter(data.decode("ascii", "replace"))
            return 0
        if can_id < 0 or len(data) > 8:
            self.errors += 1
            return 0
        node, function = self.nodes.get(can_id & 0x7F), can_id & 0x780
        if node is None:
            if can_id == 0x80:
                self._fail("another master is sending SYNC", "Stop the other master.")
        elif function == 0x700 and data:
            node.heard(now_ns, data[0] & 0x7F)
        elif function == 0x080 and len(data) == 8:
            node.heard_emergency(data)
        elif function == 0x580:
            if not node.sdo.receive(data):
                self.errors, node.sdo.late = self.errors + 1, len(data) == 8
        elif function in (0x080, 0x700):
            self.errors += 1
        return FRAME_BITS[len(data)]

    def freeze(self, now_ns: int) -> None:
        if self.alert or self.count % self._watch_scans == 0:
            self._watch(now_ns)

    def _watch(self, now_ns: int) -> None:
        self.alert = False
        self._watch_adapter(now_ns)
        for node in self.nodes.values():
            if node.running:
                node.watch(now_ns)
        if now_ns - self._load_ns >= _LOAD_NS:
            self.load = self._bits * 1e11 / (self.settings.bitrate * (now_ns - self._load_ns))
            self.peak_load = max(self.peak_load, self.load)
            self._bits, self._load_ns = 0, now_ns

    def flush(self) -> None:
        """Send what this scan has decided: NMT, changed RPDOs, then SDOs and repeats as room allows."""
        now_ns = self._now_ns
        if now_ns >= self._heartbeat_ns and self._send(0x700 + self.node_id, bytes([OPERATIONAL])):
            self._heartbeat_ns = now_ns + nanoseconds(self.heartbeat - self.cycle / 2)
            for node in self.guarded:
                self._send(REMOTE | 0x700 + node.id, b"\0")
        self._congested = False
        if self.cyclic:
            self.changed.update(self.cyclic)
        if self.changed or self._commands:
            self._send_changes()
        if self.talking:
            self._send_requests(now_ns)
        if self._repeating:
            self._send_repeats()
        for node in self.unheard.copy() if self.unheard else ():  # A send that fails adds to it.
            for pdo in node.urgent:
                if pdo not in self._repeating:
                    self._send_pdo(pdo)
        turn, phase = divmod(self.count, self._refresh_scans)
        for node in self._refreshed[phase]:
            if node.running and node.rpdos:
                pdo = node.rpdos[turn % len(node.rpdos)]
                if pdo not in self._repeating and pdo not in self.changed:
                    self._send_pdo(pdo)

    def service(self, now_ns: int) -> int:
        """Between scans: take what arrives, and offer again what a full queue turned away."""
        self.receive(now_ns)
        if self._congested and self.changed and not self._failed_syncs:
            self._congested = False
            self._send_changes()
            if self._congested:
                return now_ns + 4 * FRAME_BITS[8] * 1_000_000_000 // self.settings.bitrate
        return _NEVER

    def _send_changes(self) -> None:
        while self._commands and self._send(*self._commands[0]):
            del self._commands[0]
        changed, repeating, count = self.changed, self._repeating, self.count
        for pdo in tuple(changed):
            if not self._send_pdo(pdo):
                return
            del changed[pdo]
            pdo.sync, pdo.repeats = count, _REPEATS
            repeating[pdo] = None

    def _send_repeats(self) -> None:
        count = self.count
        for pdo in [pdo for pdo in self._repeating if pdo.sync != count]:
            if pdo not in self.changed and self._send_pdo(pdo):
                pdo.repeats -= 1
                if not pdo.repeats:
                    del self._repeating[pdo]

    def _send_requests(self, now_ns: int) -> None:
        for node in tuple(self.talking):
            if self._room <= 0:
                return
            del self.talking[node]
            if (request := node.sdo.request(now_ns)) is not None:
                self._send(0x600 + node.id, request)
                self._room -= 2 * FRAME_BITS[8]
            if node.sdo.queue:
                self.talking[node] = None

    def _send_pdo(self, pdo: Pdo) -> bool:
        if self._room <= 0 or not self._send(pdo.can_id, pdo.pack(*pdo.values)):
            return False
        self._room -= pdo.bits
        return True

    def _send(self, can_id: int, data: bytes) -> bool:
        if self.state == "gone":
            return False
        try:
            if self.port.send(can_id, data):
                self._bits += FRAME_BITS[len(data)]
                return True
        except PortError as error:
            self._lose_port(error)
        self.errors += 1
        self._congested = True
        return False

    # Trouble

    def _watch_adapter(self, now_ns: int) -> None:
        heard, self._heard = self._heard, False
        if heard and self.state == "bus-off":
            self.state = _HEALTHY
        failed = self.state in ("gone", "bus-off")
        if self._failed_syncs >= self.age_scans:
            self._fail("no frame can be sent: the adapter's queue stays full", CHECK_BUS)
        elif self._failed_syncs == 0 and not failed:
            self.fault = None
        silent = not heard and bool(self.nodes) and not any(node.running for node in self.nodes.values())
        if self._reopen_timer.due(now_ns, failed, silent):
            self._reopen()

    def _enter(self, state: str) -> None:
        name, settings = self.name, self.settings
        if state == REFUSED[1].decode():
            self.errors += 1
            self._faults.warn(f"{name} refused", name, f"{name}: the adapter refuses frames. {CHECK_BUS}")
            return
        if state == "bus-off":
            self._heard = False
            self._reopen_timer.restart(self._now_ns)
            remedy = bus_off_remedy(settings.interface, settings.channel, settings.bitrate)
            if self.fault not in (None, _BUS_OFF) and state != self.state:
                self._faults.tell("warning", name, f"{name}: {_BUS_OFF}.", remedy)
            self._fail(_BUS_OFF, remedy)
        elif state not in (self.state, _HEALTHY):
            self._faults.tell("warning", name, f"{name}: the controller is {state}.", CHECK_BUS)
        self.state = state

    def _lose_port(self, error: PortError) -> None:
        self.state = "gone"
        self._reopen_timer.restart(self._now_ns)
        text, _, advice = str(error).rstrip(".").partition(". ")
        self._fail(text, f"{advice}{'. ' * bool(advice)}It is opened again as soon as it is back.")

    def _reopen(self) -> None:
        try:
            self.port.reopen()
        except PortError as error:
            self._lose_port(error)
            return
        # A SocketCAN controller is the kernel's: only a report or a frame shows that it is back.
        if self.state == "gone" or (self.state == "bus-off" and self.settings.interface != "socketcan"):
            self.state = _HEALTHY

    def _fail(self, text: str, remedy: str) -> None:
        if self.fault:
            return
        self.fault = text
        self._commands.clear()
        sentence = f"{self.name}: {text.removeprefix(self.name + ': ')}, at {self._now_ns / 1e9:.3f} s."
        self._faults.latch(Fault("link", self.name, sentence, remedy, lambda: self.fault is not None))
        for node in self.nodes.values():
            node.sdo.fail(SdoTimeout(f"{self.name} has failed"))
            if node.running:
                node.lose("link", f"{self.name} has failed", "")
