"""One node as the master sees it: its objects by SDO, its NMT state, and its emergencies."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Protocol

from axisloop.runtime.canopen.pdo import Entry, Pdo
from axisloop.runtime.canopen.sdo import SdoAborted, SdoClient, SdoTimeout, Transfer
from axisloop.runtime.faults import Kind
from axisloop.runtime.settings import nanoseconds
from axisloop.runtime.tasks import NOW, holds_within, next_scan, sleep

START, PRE_OPERATIONAL = 0x01, 0x80
BOOT_UP, OPERATIONAL = 0x00, 0x05
VENDOR = Entry(0x1018, 1, "I")
ERROR_REGISTER, COMMUNICATION_ERROR = Entry(0x1001, 0, "B"), 0x10
CHECK_WIRING = "Check its power, its node ID and bit rate, the wiring, and the two 120 Ω terminators."

_WARNINGS = {
    0x8110: "has lost CAN frames",
    0x8120: "is error-passive",
    0x8140: "has recovered from bus-off",
    0x8220: "got a PDO that was longer than its map",
}
"""Emergencies that trip nothing by themselves. A drive that does trip shows it in its statusword."""
_PATIENCE = 2.0
"""Seconds for a node to answer at all: it may be booting."""


def emergency_code(emergency: bytes) -> int:
    return int.from_bytes(emergency[:2], "little")


class Bus(Protocol):
    """What a node needs of its master."""

    node_id: int
    cycle: float
    heartbeat: float
    watchdog: float
    watchdog_ns: int
    sdo_timeout: float
    age_scans: int
    count: int
    alert: bool
    nodes: dict[int, Node]
    changed: dict[Pdo, None]
    talking: dict[Node, None]
    unheard: dict[Node, None]
    guarded: dict[Node, None]
    cyclic: dict[Pdo, None]

    def command(self, specifier: int, node_id: int) -> None: ...

    def spare_id(self, node: Node, name: str) -> int: ...

    def pace(self, pdo: Pdo) -> None: ...

    def admit(self, node: Node) -> None: ...

    def warn(self, node: Node, text: str) -> None: ...

    def listen(self, node: Node) -> None: ...

    def forget(self, node: Node) -> None: ...


class Node:
    def __init__(self, master: Bus, node_id: int) -> None:
        self.master, self.id = master, node_id
        self.sdo = SdoClient(nanoseconds(master.sdo_timeout))
        self.rpdos: list[Pdo] = []
        self.tpdos: list[Pdo] = []
        self.urgent: list[Pdo] = []
        """The RPDOs that carry a stop."""
        self.stream_bits = 0
        self.streams = False
        self.running = False
        """Started by us, and watched."""
        self.state: int | None = None
        self.heartbeat_ns = 0
        self.boots = 0
        """How often it is known to have restarted."""
        self.beats = True
        """It sends a heartbeat, or answers when it is guarded."""
        self.watch_by: Entry | None = None
        """The object that makes it watch us."""
        self.emergency: bytes | None = None
        """The newest EMCY that told of an error, until one says that the errors are gone."""
        self.emergency_sync = 0
        self.on_lost: list[Callable[[Kind, str, str], None]] = []
        self._lost: tuple[Kind, str, str] | None = None

    # SDO. Transfers queue in order, and all are safe to repeat.

    def upload(self, index: int, sub: int = 0, tries: int = 3) -> Transfer:
        return self._queue(Transfer(index, sub, None, tries))

    def download(self, index: int, sub: int, data: bytes, tries: int = 3, timeout: float = 0.0) -> Transfer:
        return self._queue(Transfer(index, sub, data, tries, nanoseconds(timeout)))

    def write(self, entry: Entry, value: float) -> Transfer:
        return self.download(entry.address, entry.sub, entry.encode(value))

    async def read(self, entry: Entry) -> int:
        """A float, for a real."""
        value: int = entry.decode(await self.upload(entry.address, entry.sub))
        return value

    async def get(self, entry: Entry) -> int | None:
        """None if the node refuses."""
        with suppress(SdoAborted):
            return await self.read(entry)
        return None

    async def offer(self, entry: Entry, value: int) -> bool:
        """Write, and say whether the node took it."""
        with suppress(SdoAborted):
            await self.write(entry, value)
            return True
        return False

    async def ensure(self, entry: Entry, value: float) -> None:
        """Write only if it holds another value. So a read-only object that already suits is fine."""
        if await self.get(entry) != value:
            await self.write(entry, value)

    async def prefer(self, entry: Entry, values: Sequence[int], held: int | None = None) -> int | None:
        """Have it hold the first of these that it takes. Returns what it then holds; None if absent."""
        held = await self.get(entry) if held is None else held
        for value in values if held is not None else ():
            if value == held or (await self.offer(entry, value) and (held := await self.get(entry)) == value):
                break
        return held

    def _queue(self, transfer: Transfer) -> Transfer:
        self.sdo.queue.append(transfer)
        self.master.talking[self] = None
        return transfer

    # Setting up

    async def greet(self) -> None:
        """Wait for the node to answer. One that is stopped takes no SDO, and is made pre-operational."""
        end_ns = NOW.ns + nanoseconds(max(_PATIENCE, 3 * self.master.sdo_timeout))
        while True:
            try:
                with suppress(SdoAborted):
                    await self.upload(0x1000, tries=1)
                return
            except SdoTimeout:
                if NOW.ns >= end_ns:
                    raise SdoTimeout("it does not answer") from None
                if self.state != OPERATIONAL or NOW.ns - self.heartbeat_ns > self.master.watchdog_ns:
                    self.master.command(PRE_OPERATIONAL, self.id)
                await next_scan()

    async def pause(self) -> None:
        """Make the node pre-operational, where it takes SDOs but no PDOs."""
        self.halt()
        self.master.command(PRE_OPERATIONAL, self.id)
        await sleep(0)

    async def start(self) -> None:
        """Make the node operational, and return once its heartbeat and every TPDO have been seen."""
        master = self.master
        # Nodes count SYNCs from their start. Starting them in turn spreads their slower TPDOs.
        period = max((pdo.every for pdo in self.tpdos), default=1)
        while (master.count - list(master.nodes).index(self.id)) % period:
            await next_scan()
        master.admit(self)
        self.state, since = None, master.count
        master.listen(self)

        def lacking() -> list[str]:
            absent = [str(pdo) for pdo in self.tpdos if pdo.sync <= since]
            return absent + ["operational heartbeat"] * (self.beats and self.state != OPERATIONAL)

        for _ in range(3):
            master.command(START, self.id)
            if await holds_within(master.watchdog, lambda: not lacking()):
                self.running, self._lost = True, None
                master.listen(self)
                return
        raise SdoTimeout(f"it sends no {' and no '.join(lacking())} after being started")

    def halt(self) -> None:
        """Stop watching the node and sending to it."""
        self.running, self._lost = False, None
        self.master.forget(self)

    async def release(self) -> None:
        """Leave the node so that our going away does not trip it."""
        self.halt()
        if self.watch_by:
            await self.offer(self.watch_by, 0)
        self.master.guarded.pop(self, None)
        await self.pause()

    # Watching

    def heard(self, now_ns: int, state: int) -> None:
        if self.running and state != OPERATIONAL and self._lost is None:
            # The boot-up message may have been lost, so any other state counts as a restart.
            what = "restarted" if state == BOOT_UP else "restarted, or was stopped by another master"
            self._lost = ("reboot", f"it {what}", "Check its power supply.")
            self.master.alert = True
        self.state, self.heartbeat_ns, self.boots = state, now_ns, self.boots + (state == BOOT_UP)

    def heard_emergency(self, data: bytes) -> None:
        """Codes 00xx are no errors (CiA 301)."""
        code = emergency_code(data)
        if code in _WARNINGS:
            self.master.warn(self, f"{_WARNINGS[code]} (emergency 0x{code:04X})")
        elif code > 0xFF:
            self.emergency, self.emergency_sync = data, self.master.count
        elif not code:
            self.emergency = None

    def watch(self, now_ns: int) -> None:
        master, lost = self.master, self._lost
        if lost is None and self.beats and now_ns - self.heartbeat_ns > master.watchdog_ns:
            lost = ("link", f"no heartbeat for {(now_ns - self.heartbeat_ns) / 1e6:.0f} ms", CHECK_WIRING)
        too_old = master.count - master.age_scans
        for pdo in self.tpdos:
            if pdo.sync + pdo.every <= too_old and lost is None:
                silence = (master.count - pdo.sync) * master.cycle * 1000
                lost = ("link", f"no {pdo} for {silence:.0f} ms", CHECK_WIRING)
        if lost:
            self.lose(*lost)

    def lose(self, kind: Kind, text: str, remedy: str) -> None:
        """Stop watching. RPDOs still go out, so that a node that only we cannot hear gets its stop."""
        self.running, self._lost = False, None
        self.master.listen(self)
        self.master.unheard[self] = None
        for tell in self.on_lost:
            tell(kind, text, remedy)
