"""All PDOs of one node. Its logical devices, such as a dual drive's axes, share them and start together."""

from functools import partial
from typing import Any, Protocol

from axisloop.runtime.canopen import error_control
from axisloop.runtime.canopen.layout import PER_DEVICE, Capacity, Slot, Wish, lay_out
from axisloop.runtime.canopen.mapping import Mapper, Refused
from axisloop.runtime.canopen.node import Node
from axisloop.runtime.canopen.pdo import SYNCHRONOUS, Entry, Pdo
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import holds_within, next_scan, until

_RESTARTED = "it restarted while it was set up. Check its power supply"
_STOPPING_SECONDS = 1.5
"""How long the node's other devices may need their RPDOs to stop."""


class Member(Protocol):
    name: str
    wishes: list[Wish]
    streamed: list[Entry]

    def bind(self) -> None:
        """The PDOs have been laid out anew."""

    async def preset(self) -> None:
        """Give every RPDO its first values, and read the inputs that no PDO carries."""


class PdoSet:
    def __init__(self, node: Node, capacity: Capacity) -> None:
        self.node, self._capacity = node, capacity
        self.members: list[Member] = []
        self.values: list[Any] = []
        """Of all TPDOs, then of the inputs that go by SDO. The last stands for any that the node lacks."""
        self.order: list[tuple[int, int]] = []
        self.found: dict[Entry, int] = {}
        """What `release` writes back."""
        self._running: list[Member] = []
        self._waiting: list[Member] = []
        self._set_backs = 0
        self._boots: dict[Member, int] = {}
        """When each began to be set up."""
        self._arming = False
        self._cyclic: dict[Member, list[Pdo]] = {}
        self._forget_refusals()

    def _forget_refusals(self) -> None:
        self._slots = {
            transmit: {slot.number: slot for slot in slots if slot.periodic or not transmit}
            for transmit, slots in ((False, self._capacity.receive), (True, self._capacity.transmit))
        }
        self._unmappable: set[tuple[Entry, bool]] = set()

    # Planning

    def lay_out(self) -> None:
        node = self.node
        node.master.forget(node)
        node.rpdos, node.tpdos = self._plan(False), self._plan(True)
        self._bind()

    def _plan(self, transmit: bool) -> list[Pdo]:
        wishes = [wish for member in self.members for wish in member.wishes if bool(wish.rate) == transmit]
        frames = lay_out(wishes, list(self._slots[transmit].values()), partial(self._mappable, transmit))
        pdos = []
        for slot, first, entries in frames:
            pdo = Pdo(slot.number, 0, entries, first.rate)
            if slot.number < PER_DEVICE:
                pdo.can_id = (0x180 if transmit else 0x200) + 0x100 * slot.number + self.node.id
            else:
                pdo.can_id = self.node.master.spare_id(self.node, str(pdo))
            if transmit and 2 not in slot.types:
                pdo.forced = next((kind for kind in SYNCHRONOUS if kind in slot.types), 0)
            self.node.master.pace(pdo)
            pdos.append(pdo)
        return pdos

    def _mappable(self, transmit: bool, entry: Entry) -> bool:
        return self._capacity.mappable(entry, transmit) and (entry, transmit) not in self._unmappable

    def _bind(self) -> None:
        node, self.order = self.node, []
        for pdo in node.tpdos:
            pdo.values, pdo.span = self.values, slice(len(self.order), len(self.order) + len(pdo.entries))
            self.order += [entry[:2] for entry in pdo.entries]
        inputs = (wish.entry[:2] for member in self.members for wish in member.wishes if wish.rate)
        self.order += [key for key in inputs if key not in self.order]
        self.values[:] = [0] * (len(self.order) + 1)
        node.stream_bits, node.urgent, self._cyclic = 0, [], {}
        for member in self.members:
            member.bind()
            if first := next((wish for wish in member.wishes if not wish.rate), None):
                node.urgent += self.carriers(first.entry, False)[:1]
            streams = (pdo for entry in member.streamed for pdo in self.carriers(entry, False))
            node.stream_bits += max((pdo.bits for pdo in streams), default=0)

    def carriers(self, entry: Entry, transmit: bool) -> list[Pdo]:
        pdos = self.node.tpdos if transmit else self.node.rpdos
        return [pdo for pdo in pdos if any(other[:2] == entry[:2] for other in pdo.entries)]

    def homeless(self, member: Member) -> list[Entry]:
        """Its essential objects that no PDO carries."""
        essential = (wish for wish in member.wishes if wish.essential)
        return [wish.entry for wish in essential if not self.carriers(wish.entry, bool(wish.rate))]

    def send_every_scan(self, member: Member, pdos: list[Pdo]) -> None:
        cyclic = self.node.master.cyclic
        for pdo in self._cyclic.get(member, ()):
            cyclic.pop(pdo, None)
        self._cyclic[member] = pdos
        cyclic.update((pdo, None) for each in self._cyclic.values() for pdo in each)

    # Life cycle

    async def pause(self, member: Member) -> None:
        """Make the node pre-operational, once its other devices have had the time to stop."""
        if member in self._running:
            self._running.remove(member)
        else:
            self._set_backs += 1
        self._interrupt(member)
        await holds_within(_STOPPING_SECONDS, lambda: not self._running)
        self._boots[member] = self.node.boots
        await self.node.pause()

    def _interrupt(self, member: Member) -> None:
        if self.node.running and self._running:
            self.node.lose("setup", f"its node is set up again for {member.name}", "")

    async def arm(self, watch_us: bool) -> bool:
        await until(lambda: not self._arming)
        self._arming = True
        try:
            if self._waiting:
                await self._notice_restart()
            return await error_control.arm(self.node, watch_us)
        finally:
            self._arming = False

    async def start(self, member: Member) -> None:
        """Whichever device is ready last maps the PDOs and starts the node."""
        self._interrupt(member)
        self._waiting.append(member)
        set_backs = self._set_backs
        try:
            if len(self._waiting) == len(self.members):
                await self._map()
                for other in self.members:
                    await other.preset()
                await self.node.start()
                await self._require_no_restart()
                self._running = self.members.copy()
            while not (self.node.running and member in self._running):
                if self._boots[member] != self.node.boots:
                    raise MachineError(_RESTARTED)
                if self._set_backs > set_backs + len(self.members):
                    others = " and ".join(m.name for m in self.members if m not in self._waiting)
                    raise MachineError(f"it shares its node with {others}, which cannot be set up")
                await next_scan()
        finally:
            self._waiting.remove(member)

    async def _notice_restart(self) -> None:
        """In case its boot-up message was lost."""
        if self.node.watch_by and await self.node.get(self.node.watch_by) == 0:
            self.node.boots += 1

    async def _require_no_restart(self) -> None:
        """It would have forgotten a part of the set-up, such as to stop without us."""
        node = self.node
        await self._notice_restart()
        if any(self._boots[member] != node.boots for member in self.members):
            node.halt()
            raise MachineError(_RESTARTED)

    async def release(self, member: Member) -> None:
        """The last device to leave releases the node."""
        if member in self._running:
            self._running.remove(member)
        if not self._running:
            for entry, value in self.found.items():
                await self.node.prefer(entry, [value])
            await self.node.release()

    async def _map(self) -> None:
        node, refusal = self.node, ""
        self._forget_refusals()
        node.master.forget(node)
        mapped = {}
        for transmit in (False, True):
            done: list[Pdo] = []
            while True:
                try:
                    mapped[transmit] = [await self._apply(pdo, done) for pdo in self._plan(transmit)]
                    break
                except Refused as refused:
                    refusal = refusal or f": {refused}"
                    self._slots[transmit][refused.slot.number] = refused.slot
                    if refused.entry:
                        self._unmappable.add((refused.entry, transmit))
            used = {pdo.number for pdo in mapped[transmit]}
            for slot in self._capacity.transmit if transmit else self._capacity.receive:
                if slot.number not in used:
                    await Mapper(node, slot, transmit).switch_off()
        node.rpdos, node.tpdos = mapped[False], mapped[True]
        self._bind()
        if homeless := [str(entry) for member in self.members for entry in self.homeless(member)]:
            raise MachineError(f"no PDO can carry {', '.join(homeless)}{refusal}")
        for pdo in node.rpdos:  # What a fixed map carries beside our outputs keeps its value.
            if self._slot(pdo).fixed:
                pdo.values[:] = [await node.get(entry) or 0 for entry in pdo.entries]

    def _slot(self, pdo: Pdo) -> Slot:
        return self._slots[bool(pdo.rate)][pdo.number]

    async def _apply(self, pdo: Pdo, done: list[Pdo]) -> Pdo:
        """After a refusal, the PDOs that the new plan leaves as they were are not set up again."""
        for earlier in [earlier for earlier in done if earlier.number == pdo.number]:
            if (earlier.entries, earlier.rate) == (pdo.entries, pdo.rate):
                return earlier
            done.remove(earlier)
        await Mapper(self.node, self._slot(pdo), bool(pdo.rate)).apply(pdo)
        done.append(pdo)
        return pdo
