"""One node as the master sees it: NMT state, emergencies, SDO, and the setting up of its PDOs."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Protocol

from axisloop.runtime.canopen.pdo import Entry, Pdo
from axisloop.runtime.canopen.sdo import SdoAborted, SdoClient, SdoTimeout, Transfer
from axisloop.runtime.errors import MachineError
from axisloop.runtime.faults import Kind
from axisloop.runtime.settings import nanoseconds
from axisloop.runtime.tasks import NOW, holds_within, next_scan, sleep

START, PRE_OPERATIONAL = 0x01, 0x80
BOOT_UP, OPERATIONAL = 0x00, 0x05
CHECK_WIRING = "Check its power, its node ID and bit rate, the wiring, and the two 120 Ω terminators."

_INVALID, _NO_RTR = 1 << 31, 1 << 30
_NOT_MAPPABLE = (0x06040041, 0x06020000, 0x06090011)
_HEARTBEAT = Entry(0x1017, 0, "H")
_CONSUMER = Entry(0x1016, 1, "I")
_PATIENCE = 2.0
"""Seconds for a node to answer at all: it may be booting."""


class Bus(Protocol):
    """What a node needs of its master."""

    node_id: int
    cycle: float
    heartbeat: float
    watchdog: float
    watchdog_ns: int
    age_scans: int
    count: int
    alert: bool
    nodes: dict[int, Node]
    changed: dict[Pdo, None]
    talking: dict[Node, None]
    unheard: dict[Node, None]

    def command(self, specifier: int, node_id: int) -> None: ...

    def listen(self, node: Node) -> None: ...

    def forget(self, node: Node) -> None: ...


class Node:
    def __init__(self, master: Bus, node_id: int) -> None:
        self.master, self.id = master, node_id
        self.sdo = SdoClient(nanoseconds(max(0.1, 3 * master.cycle)))
        self.rpdos: list[Pdo] = []
        self.tpdos: list[Pdo] = []
        self.stream_bits = 0
        self.streams = False
        self.running = False
        """Started by us, and watched."""
        self.state: int | None = None
        self.heartbeat_ns = 0
        self.emergency: bytes | None = None
        """The first EMCY since this was last cleared."""
        self.on_lost: Callable[[Kind, str, str], None] = lambda kind, text, remedy: None
        self._lost: tuple[Kind, str, str] | None = None

    # SDO. Transfers queue in order, and all are safe to repeat.

    def upload(self, index: int, sub: int = 0, tries: int = 3) -> Transfer:
        return self._queue(Transfer(index, sub, None, tries))

    def download(self, index: int, sub: int, data: bytes, tries: int = 3, timeout: float = 0.0) -> Transfer:
        return self._queue(Transfer(index, sub, data, tries, nanoseconds(timeout)))

    def write(self, entry: Entry, value: int) -> Transfer:
        try:
            return self.download(entry.address, entry.sub, struct.pack("<" + entry.format, value))
        except struct.error:
            raise MachineError(f"{value} does not fit into {entry}") from None

    async def read(self, entry: Entry) -> int:
        return decode(entry, await self.upload(entry.address, entry.sub))

    def _queue(self, transfer: Transfer) -> Transfer:
        self.sdo.queue.append(transfer)
        self.master.talking[self] = None
        return transfer

    # Setting up

    async def greet(self) -> None:
        """Wait for the node to answer. It changes nothing."""
        end_ns = NOW.ns + nanoseconds(_PATIENCE)
        while True:
            try:
                await self.upload(0x1000, tries=1)
                return
            except SdoTimeout:
                if NOW.ns >= end_ns:
                    raise SdoTimeout("it does not answer") from None
                await next_scan()

    async def pause(self) -> None:
        """Make the node pre-operational, where it takes SDOs but no PDOs."""
        self.halt()
        self.master.command(PRE_OPERATIONAL, self.id)
        await sleep(0)

    async def arm_heartbeats(self) -> bool:
        """Have the node send a heartbeat and watch ours. False if it cannot watch."""
        master = self.master
        await self.write(_HEARTBEAT, max(round(master.heartbeat * 1000), 1))
        try:
            await self.write(_CONSUMER, 0)
            await self.write(_CONSUMER, master.node_id << 16 | round(master.watchdog * 1000))
        except SdoAborted:
            return False
        return True

    async def map(self, pdo: Pdo, optional: Sequence[Entry]) -> list[Entry]:
        """Write a PDO's map and read it back. Returns the entries that the node agreed to carry."""
        communication = (0x1800 if pdo.rate else 0x1400) + pdo.number
        cob_id, kind = Entry(communication, 1, "I"), Entry(communication, 2, "B")
        count = Entry(communication + 0x200, 0, "B")
        flags = await self.switch_off(communication)
        mapped: list[Entry] = []
        try:
            await self.write(kind, pdo.every)
            await self.write(count, 0)
            for entry in pdo.entries:
                try:
                    await self.write(Entry(count.address, len(mapped) + 1, "I"), entry.mapping)
                    mapped.append(entry)
                except SdoAborted as abort:
                    if entry not in optional or abort.code not in _NOT_MAPPABLE:
                        raise
            await self.write(count, len(mapped))
            refusal = ""
        except SdoAborted as abort:
            # A fixed map will do if it happens to be the one that we want.
            mapped, refusal = list(pdo.entries), f"; {abort}"
        if not mapped:
            return mapped
        await self.write(cob_id, pdo.can_id | flags)
        length = min(await self.read(count), 64)
        found = [await self.read(Entry(count.address, sub + 1, "I")) for sub in range(length)]
        found += [await self.read(kind), await self.read(cob_id) & ~_NO_RTR]
        wanted = [*(entry.mapping for entry in mapped), pdo.every, pdo.can_id]
        if found != wanted:
            raise MachineError(f"the map of {pdo} reads back as {_show(found)}, not {_show(wanted)}{refusal}")
        return mapped

    async def switch_off(self, communication: int) -> int:
        """Make a PDO invalid. Returns the flag bits of its COB-ID, which some drives insist on."""
        cob_id = Entry(communication, 1, "I")
        old = await self.read(cob_id)
        if not old & _INVALID:
            await self.write(cob_id, old | _INVALID)
        return old & _NO_RTR

    async def start(self) -> None:
        """Make the node operational, and return once its heartbeat and every TPDO have been seen."""
        master = self.master
        # Nodes count SYNCs from their start. Starting them in turn spreads their slower TPDOs.
        period = max((pdo.every for pdo in self.tpdos), default=1)
        while (master.count - list(master.nodes).index(self.id)) % period:
            await next_scan()
        self.state, since = None, master.count
        master.listen(self)

        def lacking() -> list[str]:
            absent = [str(pdo) for pdo in self.tpdos if pdo.sync <= since]
            return absent + ["operational heartbeat"] * (self.state != OPERATIONAL)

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
        with suppress(SdoAborted):
            await self.write(_CONSUMER, 0)
        await self.pause()

    # Watching

    def heard(self, now_ns: int, state: int) -> None:
        if self.running and state != OPERATIONAL and self._lost is None:
            # The boot-up message may have been lost, so any other state counts as a restart.
            what = "restarted" if state == BOOT_UP else "restarted, or was stopped by another master"
            self._lost = ("reboot", f"it {what}", "Check its power supply.")
            self.master.alert = True
        self.state, self.heartbeat_ns = state, now_ns

    def watch(self, now_ns: int) -> None:
        master, lost = self.master, self._lost
        if lost is None and now_ns - self.heartbeat_ns > master.watchdog_ns:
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
        self.on_lost(kind, text, remedy)


def decode(entry: Entry, data: bytes) -> int:
    """Some nodes answer with four bytes whatever the object's size."""
    return int.from_bytes(data[: entry.size], "little", signed=entry.format.islower())


def _show(read_back: list[int]) -> str:
    *entries, kind, cob_id = read_back
    return f"[{' '.join(f'{entry:08X}' for entry in entries)}] of type {kind} on 0x{cob_id:X}"
