"""Sets up one PDO of a node by SDO, in the order that CiA 301 gives. Only what differs is written."""

from contextlib import suppress
from dataclasses import replace

from axisloop.runtime.canopen.layout import Slot, valid_map
from axisloop.runtime.canopen.node import Node
from axisloop.runtime.canopen.pdo import EVENT_DRIVEN, SYNCHRONOUS, Entry, Pdo
from axisloop.runtime.canopen.sdo import SdoAborted
from axisloop.runtime.errors import MachineError

INVALID, NO_RTR, _EXTENDED = 1 << 31, 1 << 30, 1 << 29
_NOT_MAPPABLE = (0x06040041, 0x06020000, 0x06040043, 0x06040047, 0x06090030)
_FULL = (0x06040042, 0x06090011, 0x06090031)


class Refused(MachineError):
    """The PDO is not as was planned. `slot` is as it turned out, and `entry` cannot be mapped at all."""

    def __init__(self, text: str, slot: Slot, entry: Entry | None = None) -> None:
        super().__init__(text)
        self.slot, self.entry = slot, entry


class PdoObjects:
    """The communication and mapping parameters of one PDO."""

    def __init__(self, node: Node, transmit: bool, number: int) -> None:
        self._node, index = node, (0x1800 if transmit else 0x1400) + number
        self.cob_id, self.type = Entry(index, 1, "I"), Entry(index, 2, "B")
        self.inhibit, self.timer = Entry(index, 3, "H"), Entry(index, 5, "H")
        self.count = Entry(index + 0x200, 0, "B")

    def place(self, number: int) -> Entry:
        """In the map, from 0."""
        return Entry(self.count.address, number + 1, "I")


class Mapper(PdoObjects):
    def __init__(self, node: Node, slot: Slot, transmit: bool) -> None:
        super().__init__(node, transmit, slot.number)
        self._slot = slot

    async def switch_off(self) -> None:
        """Of a PDO that we do not use. One that stays on only loads the bus."""
        node = self._node
        with suppress(SdoAborted):
            if not await self._invalidate(await node.read(self.cob_id)):
                await node.ensure(self.count, 0)

    async def apply(self, pdo: Pdo) -> None:
        """Leaves `pdo` with the identifier and the timing that the node agreed to. Raises `Refused`."""
        node = self._node
        wanted = tuple(entry.mapping for entry in pdo.entries)
        try:
            cob_id, kind, length = [await node.read(e) for e in (self.cob_id, self.type, self.count)]
            suits = length == len(wanted) and await self._holds(wanted)
            if self._slot.fixed and not suits:
                fixed = valid_map(await self._map())
                raise Refused(f"{pdo} has another map than its file", replace(self._slot, fixed=fixed))
        except SdoAborted as abort:
            raise self._unusable(pdo, str(abort)) from None
        if not suits or (cob_id & ~NO_RTR, kind) != (pdo.can_id, pdo.every):
            await self._invalidate(cob_id)
            if not suits:
                await self._write_map(pdo, length)
            await self._choose_type(pdo, kind)
            await self._validate(pdo, cob_id)
        if self._slot.timer and not pdo.rate:  # A deadline would trip, since RPDOs go when they change.
            await node.prefer(self.timer, [0])

    async def _holds(self, wanted: tuple[int, ...]) -> bool:
        for place, word in enumerate(wanted):
            if await self._node.get(self.place(place)) != word:
                return False
        return True

    async def _map(self) -> tuple[int, ...]:
        length = min(await self._node.read(self.count), 64)
        return tuple([await self._node.get(self.place(place)) or 0 for place in range(length)])

    def _unusable(self, pdo: Pdo, why: str) -> Refused:
        return Refused(f"{pdo} cannot be used: {why}", replace(self._slot, fixed=()))

    async def _invalidate(self, cob_id: int) -> bool:
        return bool(cob_id & INVALID) or await self._node.offer(self.cob_id, cob_id | INVALID)

    async def _validate(self, pdo: Pdo, old: int) -> None:
        """A fixed identifier will do. Some nodes insist on bit 30."""
        node = self._node
        for cob_id in dict.fromkeys((pdo.can_id | old & NO_RTR, pdo.can_id | NO_RTR, old & ~INVALID)):
            if cob_id & 0x7FF and await node.offer(self.cob_id, cob_id):
                break
        if (held := await node.read(self.cob_id)) & (INVALID | _EXTENDED) or not held & 0x7FF:
            raise self._unusable(pdo, f"its COB-ID stays 0x{held:08X}")
        pdo.can_id = held & 0x7FF

    async def _write_map(self, pdo: Pdo, old_length: int) -> None:
        node, place = self._node, None
        try:
            if old_length:
                await node.write(self.count, 0)
            for place, entry in enumerate(pdo.entries):
                await node.write(self.place(place), entry.mapping)
            if not await node.offer(self.count, len(pdo.entries)):
                for place in range(len(pdo.entries)):  # It judges only now. Find the entry that it minds.
                    await node.write(self.count, 0)
                    await node.write(self.count, place + 1)
            refusal = ""
        except SdoAborted as abort:
            refusal = f"; {abort}"
            if place is not None and (abort.code in _FULL or await node.get(self.place(place)) is None):
                raise Refused(str(abort), replace(self._slot, room=place)) from None
            if place is not None and abort.code in _NOT_MAPPABLE:
                raise Refused(str(abort), self._slot, pdo.entries[place]) from None
            if place is not None:
                await node.offer(self.count, old_length)
        wanted = tuple(entry.mapping for entry in pdo.entries)
        if (held := await self._map()) != wanted:
            text = f"the map of {pdo} reads back as {_show(held)}, not {_show(wanted)}{refusal}"
            raise Refused(text, replace(self._slot, fixed=valid_map(held)))

    async def _choose_type(self, pdo: Pdo, held: int) -> None:
        """After every SYNC, if not as seldom as we wish; failing that, by the node's own timer."""
        choices = (pdo.every, 1, *EVENT_DRIVEN) if pdo.rate else (1, 0, *EVENT_DRIVEN)
        kind = await self._node.prefer(self.type, [k for k in choices if k in self._slot.types], held)
        if not pdo.rate:
            return
        if kind and kind in SYNCHRONOUS:
            pdo.forced, pdo.every = pdo.forced or kind * (kind != pdo.every), kind
            return
        milliseconds = max(int(pdo.every * self._node.master.cycle * 1000 + 1e-6), 1)
        # Without an inhibit time, a value that keeps changing would flood the bus.
        await self._node.prefer(self.inhibit, [9 * milliseconds])
        if kind not in EVENT_DRIVEN or await self._node.prefer(self.timer, [milliseconds]) != milliseconds:
            raise self._unusable(pdo, f"it keeps transmission type {kind}, and takes no event timer")
        pdo.timed = True


def _show(mapping: tuple[int, ...]) -> str:
    return f"[{' '.join(f'{word:08X}' for word in mapping)}]"
