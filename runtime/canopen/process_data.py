"""A node's cyclic objects: by PDO where the node can map them, and by SDO where it cannot."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from operator import itemgetter
from typing import NamedTuple

from axisloop.runtime.canopen.node import Node, decode
from axisloop.runtime.canopen.pdo import Entry, Pdo, Rate, split
from axisloop.runtime.canopen.sdo import SdoAborted, Transfer
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import next_scan

_POLL_SCANS = 4


class Capacity(NamedTuple):
    rpdos: int = 4
    tpdos: int = 4
    entries: int = 4
    mappable: Callable[[Entry], bool] = lambda entry: True


class ProcessData:
    def __init__(
        self,
        node: Node,
        inputs: Sequence[tuple[Rate, Sequence[Entry]]],
        outputs: Sequence[Sequence[Entry]],
        essential: Sequence[Entry],
        capacity: Capacity,
    ) -> None:
        """Each group of `inputs` and `outputs` shares a frame if it can. The first get PDOs first."""
        self.node, self._master, self._capacity = node, node.master, capacity
        self._inputs = [entry for _, group in inputs for entry in group]
        self._optional = [e for e in (*self._inputs, *(e for g in outputs for e in g)) if e not in essential]

        def frames(group: Sequence[Entry]) -> list[list[Entry]]:
            return split([entry for entry in group if capacity.mappable(entry)], capacity.entries)

        sent = [frame for group in outputs for frame in frames(group)][: min(capacity.rpdos, 4)]
        received = [(rate, f) for rate, group in inputs for f in frames(group)][: min(capacity.tpdos, 4)]
        node.rpdos = [Pdo(n, 0x200 + 0x100 * n + node.id, frame, None) for n, frame in enumerate(sent)]
        node.tpdos = [Pdo(n, 0x180 + 0x100 * n + node.id, f, rate) for n, (rate, f) in enumerate(received)]
        self.values = [0] * (len(self._inputs) + 1)
        """The inputs as last received, in an order that only `picker` knows."""
        self._outputs: dict[Entry, tuple[list[int], int, Pdo | None]] = {}
        """For each, the list and the place in it where its value is, and the PDO that sends that list."""
        self._writes: list[Transfer] = []
        self._poll: tuple[Entry, Transfer] | None = None
        self._turn = 0
        self._arrange()

    def _arrange(self) -> None:
        order: list[Entry] = []
        for pdo in self.node.tpdos:
            pdo.carry(pdo.entries, self.values, len(order))
            order += pdo.entries
        self.polled = [entry for entry in self._inputs if entry not in order]
        """Inputs that no PDO carries. While there are any, call `poll` every scan."""
        self._order = order + self.polled

    def picker(self, *entries: Entry) -> Callable[[list[int]], tuple[int, ...]]:
        """Takes these from `values`, with 0 for any that the node lacks. Good until the next `set_up`."""
        return itemgetter(*(self._order.index(e) if e in self._order else -1 for e in entries))

    def carrier(self, entry: Entry) -> Pdo | None:
        pdos = (*self.node.rpdos, *self.node.tpdos)
        return next((pdo for pdo in pdos if entry in pdo.entries), None)

    async def set_up(self, outputs: Mapping[Entry, int]) -> None:
        """Map the PDOs, give every output its first value, and start the node."""
        node = self.node
        self._writes, self._poll = [], None
        for pdos, base, count in (
            (node.rpdos, 0x1400, self._capacity.rpdos),
            (node.tpdos, 0x1800, self._capacity.tpdos),
        ):
            for number in sorted(set(range(count)) - {pdo.number for pdo in pdos}):
                with suppress(SdoAborted):
                    await node.switch_off(base + number)
            for pdo in pdos.copy():
                mapped = await node.map(pdo, self._optional)
                pdo.carry(mapped, [0] * len(mapped), 0)
                if not mapped:
                    pdos.remove(pdo)
        self._arrange()
        places = {e: (pdo.values, place, pdo) for pdo in node.rpdos for place, e in enumerate(pdo.entries)}
        self._outputs = {entry: places.get(entry, ([0], 0, None)) for entry in outputs}
        for entry, (values, place, _) in self._outputs.items():
            values[place] = outputs[entry]
        for entry, value in outputs.items():
            await node.write(entry, value)
        for entry in self.polled:
            self.values[self._order.index(entry)] = await node.read(entry)
        await node.start()

    def held(self, entry: Entry) -> int | None:
        output = self._outputs.get(entry)
        return output[0][output[1]] if output else None

    def set(self, entry: Entry, value: int) -> None:
        """Have the node hold this value. Nothing is sent if it already does, or if it lacks the object."""
        if (output := self._outputs.get(entry)) is None:
            return
        values, place, pdo = output
        if values[place] != value:
            values[place] = value
            if pdo:
                self._master.changed[pdo] = None
            else:
                self._writes = [write for write in self._writes if not write.done or write.error]
                self._writes.append(self.node.write(entry, value))

    async def written(self) -> None:
        """Wait for what goes by SDO. Returns in the same scan if nothing does."""
        while self._writes:
            write = self._writes[0]
            while not write.done:
                await next_scan()
            if write in self._writes:
                self._writes.remove(write)
            if write.error:
                for entry, (values, place, pdo) in self._outputs.items():
                    if entry[:2] == (write.index, write.sub) and not pdo:
                        values[place] = 1 << 40  # Unknown, so that the next `set` writes it.
                raise MachineError(str(write.error))

    async def sent(self) -> None:
        """Wait until all that was set has left, and so applies at the next SYNC or earlier."""
        await self.written()
        changed = self._master.changed
        while any(pdo in changed for pdo in self.node.rpdos):
            await next_scan()

    def poll(self) -> None:
        if self._poll is None:
            if self.node.running and self._master.count % _POLL_SCANS == 0:
                self._turn = (self._turn + 1) % len(self.polled)
                entry = self.polled[self._turn]
                self._poll = entry, self.node.upload(entry.address, entry.sub)
        elif self._poll[1].done:
            (entry, transfer), self._poll = self._poll, None
            if not transfer.error:
                self.values[self._order.index(entry)] = decode(entry, transfer.data)
            elif self.node.running:
                self.node.lose("link", str(transfer.error), "")
