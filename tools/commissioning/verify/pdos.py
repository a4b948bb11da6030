"""What a node lets us do with its PDOs. It is pre-operational, so none of them is sent."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from axisloop.runtime.canopen.layout import PER_DEVICE, Capacity, Slot
from axisloop.runtime.canopen.mapping import INVALID, Mapper, PdoObjects, Refused
from axisloop.runtime.canopen.node import Node
from axisloop.runtime.canopen.pdo import EVENT_DRIVEN, Entry, Pdo
from axisloop.runtime.canopen.sdo import SdoAborted
from axisloop.tools.commissioning.verify.canopen import NodeTrial
from axisloop.tools.commissioning.verify.findings import Point

POINTS = {
    "pdo_map": Point("PDO maps are:"),
    "unmappable": Point("Which of the driver's objects cannot be mapped?"),
    "pdo_ids": Point("PDO identifiers are:"),
    "spare_ids": Point("Does a PDO after the fourth take an identifier from 0x680 on?"),
    "tpdo_types": Point("Which transmission types does a TPDO take?"),
    "rpdo_types": Point("Which does an RPDO take?"),
}


class _Parameters(PdoObjects):
    async def map(self) -> list[int]:
        length = min(await self._node.get(self.count) or 0, 64)
        return [await self._node.read(self.place(number)) for number in range(length)]

    async def invalidate(self) -> bool:
        """Says whether the identifier could be changed at all."""
        node, held = self._node, await self._node.read(self.cob_id)
        if not await node.offer(self.cob_id, held | INVALID):
            return False
        return await node.read(self.cob_id) == held | INVALID

    async def keep(self, trial: NodeTrial, places: int) -> None:
        """They change only in a certain order, so they are put back together."""
        used = range(max(places, len(await self.map())))
        entries = (*map(self.place, used), self.count, self.type, self.inhibit, self.timer, self.cob_id)
        held = {entry: value for entry in entries if (value := await self._node.get(entry)) is not None}
        was = ", ".join(f"{entry} = 0x{value:X}" for entry, value in held.items())
        trial.remember(f"PDO 0x{self.cob_id.address:04X}", was, partial(self._put_back, held))

    async def _put_back(self, held: dict[Entry, int]) -> None:
        node = self._node
        if changed := [entry for entry, value in held.items() if await node.read(entry) != value]:
            await self.invalidate()
            if any(entry.address == self.count.address for entry in changed):
                await node.ensure(self.count, 0)
            for entry, value in held.items():
                if entry.address == self.count.address and entry.sub > held[self.count]:
                    await node.prefer(entry, [value])  # It is not in use, and some refuse a 0.
                else:
                    await node.ensure(entry, value)


def _slots(trial: NodeTrial, transmit: bool) -> Sequence[Slot]:
    capacity = trial.drive.file.capacity() if trial.drive.file else Capacity.usual(4)
    return capacity.transmit if transmit else capacity.receive


async def set_up(trial: NodeTrial, pdo: Pdo) -> None:
    """As the driver does, until the end of the trial. Raises `Refused`."""
    transmit = bool(pdo.rate)
    await _Parameters(trial.node, transmit, pdo.number).keep(trial, len(pdo.entries))
    slot = next(slot for slot in _slots(trial, transmit) if slot.number == pdo.number)
    await Mapper(trial.node, slot, transmit).apply(pdo)


async def try_pdos(trial: NodeTrial) -> None:
    node, mark = trial.node, len(trial.changes)
    firsts = {}
    for transmit, pdos in ((False, node.rpdos), (True, node.tpdos)):
        free = {slot.number for slot in _slots(trial, transmit) if slot.fixed is None}
        first = min(pdos, key=lambda pdo: pdo.number not in free)
        firsts[transmit] = _Parameters(node, transmit, first.number)
        await firsts[transmit].keep(trial, len(first.entries))
    await _try_identifiers(trial, list(firsts.values()))
    await _try_types(trial, firsts[False], firsts[True])
    await _try_maps(trial, firsts)
    await _try_spare_identifier(trial)
    while len(trial.changes) > mark:
        await trial.changes[-1].undo()
        trial.changes.pop()


async def _try_identifiers(trial: NodeTrial, pdos: list[_Parameters]) -> None:
    if not (fixed := [pdo.cob_id for pdo in pdos if not await pdo.invalidate()]):
        return trial.found.answer("pdo_ids", "free", "An RPDO and a TPDO could be made invalid")
    held = ", ".join([f"{entry} stays 0x{await trial.node.read(entry):X}" for entry in fixed])
    return trial.found.answer("pdo_ids", "fixed", f"{held}. The driver uses them as they are")


async def _try_types(trial: NodeTrial, rpdo: _Parameters, tpdo: _Parameters) -> None:
    node, found = trial.node, trial.found

    async def taken(pdo: _Parameters, *kinds: int) -> list[int]:
        return [kind for kind in kinds if await node.prefer(pdo.type, [kind]) == kind]

    kinds = await taken(rpdo, 0, 1, 254, 255)
    found.answer("rpdo_types", _listed(kinds), "Of 0, 1, 254 and 255. The driver works with each")
    kinds, period = await taken(tpdo, 1, 2, 254, 255), max(int(trial.master.cycle * 1000), 1)
    evidence, remedy = "Of 1, 2, 254 and 255", ""
    if 1 not in kinds:
        if set(kinds) & set(EVENT_DRIVEN) and await node.prefer(tpdo.timer, [period]) == period:
            evidence += ". The driver uses its event timer"
        else:
            remedy = "The driver needs the position in every cycle: by type 1, or by an event timer."
    found.answer("tpdo_types", _listed(kinds), evidence, remedy=remedy)


async def _try_maps(trial: NodeTrial, firsts: dict[bool, _Parameters]) -> None:
    found, node, wishes = trial.found, trial.node, trial.drive.data.wishes
    refused: list[Entry] = []
    kinds = []
    for transmit, pdo in firsts.items():
        planned = {entry for each in (node.tpdos if transmit else node.rpdos) for entry in each.entries}
        wanted = [wish.entry for wish in wishes if bool(wish.rate) == transmit and wish.entry in planned]
        if (kind := await _try_map(node, pdo, wanted, refused)) != "free":
            kinds.append(kind)
            carried = set()
            for slot in _slots(trial, transmit):
                carried.update(await _Parameters(node, transmit, slot.number).map())
            refused += [entry for entry in wanted if entry.mapping not in carried and entry not in refused]
    vital = [wish.entry for wish in wishes if wish.essential and wish.entry in refused]
    remedy = f"The driver needs {' and '.join(map(str, vital))} in a PDO. Look for a setting that allows it."
    evidence = "The driver uses them as they are" if kinds else "Each entry read back as it was written"
    found.answer("pdo_map", kinds[0] if kinds else "free", evidence, remedy=remedy * bool(vital and kinds))
    evidence = "Each was tried alone, or looked for in the fixed maps. What cannot be mapped goes by SDO"
    found.answer("unmappable", _listed(sorted(refused)), evidence, remedy=remedy * bool(vital and not kinds))


async def _try_map(node: Node, pdo: _Parameters, wanted: list[Entry], refused: list[Entry]) -> str:
    async def write(entry: Entry, value: int) -> bool:
        await node.write(entry, value)
        return await node.read(entry) == value

    if not await node.offer(pdo.count, 0):
        return "fixed"
    taken = await node.read(pdo.count) == 0
    for entry in wanted:
        try:
            taken = taken and await write(pdo.place(0), entry.mapping) and await write(pdo.count, 1)
            taken = taken and await write(pdo.count, 0)
        except SdoAborted as abort:
            if abort.code == 0x06010002:  # Read-only
                return "fixed"
            refused.append(entry)
    return "free" if taken else "fixed, though writes are acknowledged"


async def _try_spare_identifier(trial: NodeTrial) -> None:
    node, found = trial.node, trial.found
    if (pdo := next((p for p in (*node.tpdos, *node.rpdos) if p.number >= PER_DEVICE), None)) is None:
        return found.drop("spare_ids")
    wanted, parameters = pdo.can_id, _Parameters(node, bool(pdo.rate), pdo.number)
    with suppress(Refused):
        await set_up(trial, pdo)
    held = await node.get(parameters.cob_id) or INVALID
    taken = held & (INVALID | 0x7FF) == wanted
    fallback = ". The driver keeps that, or uses other PDOs and SDO" * (not taken)
    return found.answer("spare_ids", taken, f"{parameters.cob_id} became 0x{held:X}{fallback}")


def _listed(items: Sequence[object]) -> str:
    return ", ".join(map(str, items)) or "none"
