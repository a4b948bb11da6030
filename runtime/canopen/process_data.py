"""A logical device's cyclic objects: by PDO where the node can map them, and by SDO where it cannot."""

from collections.abc import Callable, Collection, Mapping, Sequence
from operator import itemgetter
from typing import Any

from axisloop.runtime.canopen.layout import Wish
from axisloop.runtime.canopen.pdo import Entry, Pdo, Rate
from axisloop.runtime.canopen.pdo_set import PdoSet
from axisloop.runtime.canopen.sdo import Transfer
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import next_scan

_POLL_SCANS = 4
_UNKNOWN = 1 << 70

_Place = tuple[list[Any], int, Pdo | None]
"""A list, the place in it where an output's value is, and the PDO that sends that list."""


class ProcessData:
    def __init__(
        self, name: str, pdos: PdoSet, device: int = 0, at: Callable[[Entry], Entry] = lambda entry: entry
    ) -> None:
        """`device` counts from 0. `at` turns the entries that the methods here are given into the node's."""
        self.name, self._pdos, self._device, self._at = name, pdos, device, at
        self.node, self._master = pdos.node, pdos.node.master
        self.values = pdos.values
        """The inputs as last received, in an order that only `picker` knows."""
        self.wishes: list[Wish] = []
        self.streamed: list[Entry] = []
        self.polled: list[Entry] = []
        """Inputs that no PDO carries. While there are any, call `poll` every scan."""
        self._first: Mapping[Entry, float] = {}
        self._outputs: dict[Entry, list[_Place]] = {}
        self._writes: list[Transfer] = []
        self._poll: tuple[Entry, Transfer, int] | None = None
        self.polled_sync: dict[Entry, int] = {}
        """The SYNC after which each of `polled` was asked for the value that it has in `values`."""
        self._turn = 0
        pdos.members.append(self)

    # Layout

    def declare(
        self,
        inputs: Sequence[tuple[Rate, Sequence[Entry]]],
        outputs: Sequence[Sequence[Entry]],
        essential: Collection[Entry] = (),
        streamed: Sequence[Entry] = (),
    ) -> None:
        """Each group of `inputs` and `outputs` shares a frame if it can. The first get PDOs first.

        Set-up fails unless PDOs carry all that is `essential`. One of `streamed` may change in every scan.
        """
        self.wishes = [
            Wish(self._at(entry), rate, entry in essential, number, self._device)
            for groups in (inputs, [(None, group) for group in outputs])
            for number, (rate, group) in enumerate(groups)
            for entry in group
        ]
        self.streamed = [self._at(entry) for entry in streamed]
        self._pdos.lay_out()

    def bind(self) -> None:
        inputs = (wish.entry for wish in self.wishes if wish.rate)
        self.polled = [entry for entry in inputs if not self._pdos.carriers(entry, True)]
        self._outputs, self._writes, self._poll = {}, [], None

    @property
    def homeless(self) -> list[Entry]:
        """What is essential, and has no PDO."""
        return self._pdos.homeless(self)

    def picker(self, *entries: Entry) -> Callable[[list[Any]], tuple[Any, ...]]:
        """Takes these from `values`, with 0 for any that the node lacks. Good until the next `set_up`."""
        return itemgetter(*map(self.place, entries))

    def place(self, entry: Entry) -> int:
        """Of an input, in `values`."""
        order, key = self._pdos.order, self._at(entry)[:2]
        return order.index(key) if key in order else -1

    def tpdo(self, entry: Entry) -> Pdo | None:
        return next(iter(self._pdos.carriers(self._at(entry), True)), None)

    def rpdos(self, entry: Entry) -> list[Pdo]:
        """Fixed maps may carry an object more than once."""
        return self._pdos.carriers(self._at(entry), False)

    # Life cycle

    async def pause(self) -> None:
        """Make the node pre-operational, where it takes SDOs but no PDOs."""
        await self._pdos.pause(self)

    async def arm(self, watch_us: bool = True) -> bool:
        """As `error_control.arm`."""
        return await self._pdos.arm(watch_us)

    async def set_up(self, outputs: Mapping[Entry, float]) -> None:
        """Map the PDOs and start the node, which already holds these values."""
        self._first = outputs
        await self._pdos.start(self)

    async def preset(self) -> None:
        node = self.node
        for entry, value in self._first.items():
            own = self._at(entry)
            places: list[_Place] = [
                (pdo.values, [other[:2] for other in pdo.entries].index(own[:2]), pdo)
                for pdo in self.rpdos(entry)
            ]
            self._outputs[entry] = places or [([value], 0, None)]
            for values, place, _ in places:
                values[place] = value
        for entry in self.polled:
            self.polled_sync[entry] = self._master.count
            self.values[self._pdos.order.index(entry[:2])] = await node.read(entry)

    def give_back(self, entry: Entry, value: int) -> None:
        """At the end of the run, when none of the node's devices can still depend on the object."""
        self._pdos.found.setdefault(self._at(entry), value)

    async def release(self) -> None:
        await self._pdos.release(self)

    # Outputs

    def held(self, entry: Entry) -> Any:
        return next((values[place] for values, place, _ in self._outputs.get(entry, ())), None)

    def set(self, entry: Entry, value: float) -> None:
        """Have the node hold this value. Nothing is sent if it already does, or if it lacks the object."""
        for values, place, pdo in self._outputs.get(entry, ()):
            if values[place] != value:
                values[place] = value
                if pdo:
                    self._master.changed[pdo] = None
                else:
                    self._write(self._at(entry), value)

    def _write(self, entry: Entry, value: float) -> None:
        """A write that still waits takes the new value, so that no queue of old ones builds up."""
        self._writes = [write for write in self._writes if not write.done or write.error]
        for write in self._writes:
            if (
                (write.index, write.sub) == entry[:2]
                and not write.done
                and write is not self.node.sdo.queue[0]
            ):
                write.data = entry.encode(value)
                return
        self._writes.append(self.node.write(entry, value))

    def send_every_scan(self, entries: Sequence[Entry]) -> None:
        """These, whether or not they have changed, in place of those that were named before."""
        self._pdos.send_every_scan(self, [pdo for entry in entries for pdo in self.rpdos(entry)])

    async def written(self) -> None:
        """Wait for what goes by SDO. Returns in the same scan if nothing does."""
        while self._writes:
            write = self._writes[0]
            while not write.done:
                await next_scan()
            if write in self._writes:
                self._writes.remove(write)
            if write.error:
                for entry, ((values, place, pdo), *_) in self._outputs.items():
                    if self._at(entry)[:2] == (write.index, write.sub) and not pdo:
                        values[place] = _UNKNOWN  # So that the next `set` writes it.
                raise MachineError(str(write.error))

    async def sent(self) -> None:
        """Wait until all that was set has left, and so applies at the next SYNC or earlier."""
        await self.written()
        changed = self._master.changed
        # Not until none is waiting: another device of the node may keep changing them.
        waiting = [(pdo, pdo.sync) for pdo in self.node.rpdos if pdo in changed]
        while any(pdo in changed and pdo.sync == sync for pdo, sync in waiting):
            await next_scan()

    # Inputs

    def poll(self) -> None:
        if self._poll is None:
            if self.node.running and self._master.count % _POLL_SCANS == 0:
                self._turn = (self._turn + 1) % len(self.polled)
                entry = self.polled[self._turn]
                self._poll = entry, self.node.upload(entry.address, entry.sub), self._master.count
        elif self._poll[1].done:
            (entry, transfer, sync), self._poll = self._poll, None
            if not transfer.error:
                self.polled_sync[entry] = sync
                self.values[self._pdos.order.index(entry[:2])] = entry.decode(transfer.data)
            elif self.node.running:
                self.node.lose("link", str(transfer.error), "")
