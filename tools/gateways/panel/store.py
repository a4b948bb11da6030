"""The server's copy of the served values, in the form of a pymodbus datastore, and its way to the scan."""

import asyncio
import time
from collections.abc import Sequence
from typing import Any

from pymodbus.constants import ExcCodes

from axisloop.runtime.registers import WordOrder
from axisloop.runtime.worker import Channel
from axisloop.tools.gateways.panel.layout import Slot

BIT_FUNCTIONS = (1, 2, 5, 15)
_WRITE_GAP_SECONDS = 0.01
_WARNING_GAP_NS = 10_000_000_000


class Store:
    def __init__(self, channel: Channel, slots: Sequence[Slot], order: WordOrder, stale_ns: int) -> None:
        self._channel, self._slots, self._order, self._stale_ns = channel, slots, order, stale_ns
        self._at = {(slot.coil, address): n for n, slot in enumerate(slots) for address in slot.addresses}
        self._values: list[Any] = []
        self._taken_ns = self._quiet_until_ns = self._writes = 0
        self._outcome: asyncio.Future[int] | None = None
        self._turn = asyncio.Lock()
        self.filled, self.ended = asyncio.Event(), asyncio.Event()

    def receive(self) -> None:
        while messages := self._channel.receive():
            for self._taken_ns, self._values, outcome in messages:
                if outcome and outcome[0] == self._writes and self._outcome and not self._outcome.done():
                    self._outcome.set_result(outcome[1])
            self.filled.set()
        self._channel.flush()
        if not self._channel.alive:
            self.filled.set()
            self.ended.set()

    @property
    def stale(self) -> bool:
        return time.monotonic_ns() - self._taken_ns > self._stale_ns

    def warn(self, text: str, remedy: str) -> None:
        """At most once in ten seconds, so that no client can fill the journal."""
        if (now_ns := time.monotonic_ns()) >= self._quiet_until_ns:
            self._quiet_until_ns = now_ns + _WARNING_GAP_NS
            self._channel.send((now_ns + _WARNING_GAP_NS, "warn", text, remedy))

    def read(self, coil: bool, start: int, count: int) -> list[int] | ExcCodes:
        """Panels read whole blocks, so gaps between signals read as 0."""
        places = [self._at.get((coil, address)) for address in range(start, start + count)]
        if start + count > 0x10000 or places.count(None) == count:
            return ExcCodes.ILLEGAL_ADDRESS
        if self.stale:
            return ExcCodes.DEVICE_FAILURE
        words: dict[int, int] = {}
        for n in set(places):
            if n is not None:
                slot = self._slots[n]
                words.update(zip(slot.addresses, slot.encode(self._values[n], self._order), strict=True))
        return [words.get(address, 0) for address in range(start, start + count)]

    async def write(self, client: str, coil: bool, start: int, words: Sequence[int]) -> ExcCodes | None:
        """Returns once the scan has run with the values, and `read` shows that scan."""
        values, address, end = {}, start, start + len(words)
        while address < end:
            slot = self._slots[self._at[coil, address]] if (coil, address) in self._at else None
            if slot is None or not slot.writable or slot.address != address or slot.addresses.stop > end:
                return ExcCodes.ILLEGAL_ADDRESS
            values[slot.name] = slot.decode(words[address - start : slot.addresses.stop - start], self._order)
            address = slot.addresses.stop
        async with self._turn:
            if self.stale:
                return ExcCodes.DEVICE_FAILURE
            self._writes += 1
            self._outcome = asyncio.get_running_loop().create_future()
            now_ns = time.monotonic_ns()
            self._channel.send((now_ns + self._stale_ns, "write", self._writes, client, values))
            try:
                # Longer than the request lives, so that a refusal here means that it will not land later.
                code = await asyncio.wait_for(self._outcome, 1.5 * self._stale_ns / 1e9)
            except TimeoutError:
                return ExcCodes.DEVICE_FAILURE
            await asyncio.sleep(_WRITE_GAP_SECONDS - (time.monotonic_ns() - now_ns) / 1e9)
        return ExcCodes(code) if code else None


class Session:
    """What pymodbus's requests call, for one client."""

    def __init__(self, store: Store, client: str) -> None:
        self._store, self._client = store, client
        self._written: list[int] = []

    async def async_getValues(self, unit: int, function: int, start: int, count: int) -> list[int] | ExcCodes:
        if function in (5, 6):
            return self._written  # The reply echoes the request, even if a program has changed the value.
        return self._store.read(function in BIT_FUNCTIONS, start, count)

    async def async_setValues(
        self, unit: int, function: int, start: int, words: list[int]
    ) -> ExcCodes | None:
        self._written = words
        return await self._store.write(self._client, function in BIT_FUNCTIONS, start, words)
