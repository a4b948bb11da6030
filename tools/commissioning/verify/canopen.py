"""Any CiA 402 drive: what can be asked with the motor off. All goes by SDO, so no PDO has to work."""

from contextlib import suppress
from functools import partial
from typing import ClassVar

from axisloop.axes.core.joint import Joint
from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.cyclic import wrap
from axisloop.axes.drives.cia402.device import Cia402Device
from axisloop.axes.drives.cia402.objects import Mode, Power
from axisloop.runtime.canopen.node import BOOT_UP, PRE_OPERATIONAL, START
from axisloop.runtime.canopen.pdo import Entry, Pdo
from axisloop.runtime.canopen.sdo import SdoAborted
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import NOW, holds_within, sleep
from axisloop.tools.commissioning.verify.findings import Point, Undecided
from axisloop.tools.commissioning.verify.measure import Sample
from axisloop.tools.commissioning.verify.trial import Change, Trial

SUPPORTED_MODES = Entry(0x6502, 0, "I")
_RESET_COMMUNICATION = 0x82
_INVALID, _NO_RTR = 1 << 31, 1 << 30
_NAMES = {"name": 0x1008, "hardware": 0x1009, "software": 0x100A}
_NUMBERS = {"vendor": 1, "product": 2, "revision": 3}


class NodeTrial(Trial):
    points: ClassVar[dict[str, Point]] = {
        "vendor": Point("Is the vendor ID the expected one?"),
        "modes": Point("Which modes does 6502 offer?"),
        "status_bit14": Point("Is statusword bit 14 set?"),
        "cob_id_bit30": Point("Do PDO identifiers carry bit 30?"),
        "boot_time": Point("Milliseconds from a reset to boot-up:"),
        "pdo_map": Point("PDO maps are:"),
        "unmappable": Point("Which of the driver's objects cannot be mapped?"),
        "mode_follows": Point("Does 6061 follow 6060?"),
        "mode_display_needs_start": Point("Does it follow only after NMT start?"),
        "mode_delay": Point("Milliseconds that a change of mode takes at least:"),
    }

    def __init__(self, joint: Joint, travel: float) -> None:
        super().__init__(joint, travel)
        assert isinstance(joint.drive, Cia402Device)
        self.drive, self.node, self.master = joint.drive, joint.drive.node, joint.drive.master
        self.ready = self.drive.last_resort()
        self.per_rev = round(self.drive.per_rev)
        self.origin = self.status = self.modes = 0
        self.speed_scale = 0.0
        """Revolutions a second for each unit of 606C, while that is known."""

    async def get(self, entry: Entry) -> int | None:
        with suppress(SdoAborted):
            return await self.node.read(entry)
        return None

    async def put(self, entry: Entry, value: int) -> None:
        """Write an object, unless the drive's description lacks it."""
        if self.drive.has(entry):
            await self.keep(entry)
            await self.node.write(entry, value)

    async def keep(self, entry: Entry) -> None:
        if all(change.name != str(entry) for change in self.changes):
            if (was := await self.get(entry)) is not None:
                self.remember(str(entry), was, partial(self._put_back, entry, was))

    async def _put_back(self, entry: Entry, was: int) -> None:
        if await self.node.read(entry) != was:
            await self.node.write(entry, was)

    async def sense(self) -> Sample:
        node = self.node
        await sleep(0.004)  # Leave the bus some room.
        self.status = await node.read(o.STATUSWORD)
        place = wrap(await node.read(o.POSITION) - self.origin) / self.per_rev
        time = NOW.ns / 1e9
        return Sample(time, place, self.speed_scale and self.speed_scale * await node.read(o.VELOCITY))

    def offers(self, mode: Mode) -> bool:
        return not self.modes or bool(self.modes >> mode - 1 & 1)

    async def command(self, word: int) -> None:
        await self.node.write(o.CONTROLWORD, word)

    # Reading

    async def read_node(self, vendor: int | None) -> None:
        found = self.found
        await self.drive.connect()
        for name, index in _NAMES.items():
            with suppress(SdoAborted):
                text = (await self.node.upload(index)).decode("ascii", "replace")
                self.identity[name] = "".join(filter(str.isprintable, text))
        numbers = {name: await self.get(Entry(0x1018, sub, "I")) for name, sub in _NUMBERS.items()}
        self.identity |= {name: f"0x{number:X}" for name, number in numbers.items() if number is not None}
        if not (vendor and numbers["vendor"]):
            found.undecided("vendor", "the drive or its description gives none")
        elif numbers["vendor"] == vendor:
            found.answer("vendor", True, f"It is 0x{vendor:X}")
        else:
            raise MachineError(
                f'its vendor ID is 0x{numbers["vendor"]:X}, not 0x{vendor:X}. Check "address" and "drive"'
            )
        self.modes = await self.get(SUPPORTED_MODES) or 0
        if self.modes:
            offered = ", ".join(str(bit + 1) for bit in range(16) if self.modes >> bit & 1)
            found.answer("modes", offered, f"It reads 0x{self.modes:08X}")
        else:
            found.undecided("modes", "the drive does not say")
        status = await self.node.read(o.STATUSWORD)
        found.answer("status_bit14", bool(status & 1 << 14), f"The statusword is 0x{status:04X}")
        cob_id = await self.node.read(Entry(0x1800, 1, "I"))
        found.answer("cob_id_bit30", bool(cob_id & _NO_RTR), f"1800:01 is 0x{cob_id:08X}")

        self.position = await self.node.read(o.POSITION) / self.per_rev
        for alarm in await self.drive.read_alarms():
            self.forbid(f'it shows {alarm.code}, {alarm.name}. See "axisloop alarms"')
        if Power.of(status) in o.LIVE:
            self.forbid("it is enabled already. Find out by whom, and switch it off")
        if (await self.get(o.DIGITAL_INPUTS) or 0) & (o.NEGATIVE_LIMIT | o.POSITIVE_LIMIT):
            self.forbid("a limit switch is pressed")
        if not self.offers(Mode.PROFILE_POSITION) or self.drive.lacks("move"):
            self.forbid("it has no profile position mode, which alone bounds a move of unknown speed")

    # Writing, with the motor off

    async def try_boot(self) -> None:
        """Only its communication is reset, so it keeps its position and its other objects."""
        self.node.state, start_ns = None, NOW.ns
        self.master.command(_RESET_COMMUNICATION, self.node.id)
        if await holds_within(3.0, lambda: self.node.state == BOOT_UP):
            self.found.answer("boot_time", round((NOW.ns - start_ns) / 1e6), "After a reset of communication")
        else:
            self.found.undecided("boot_time", "no boot-up message came within 3 s")
        await self.drive.connect()

    async def try_maps(self) -> None:
        refused: list[Entry] = []
        for communication, pdos in ((0x1400, self.node.rpdos), (0x1800, self.node.tpdos)):
            mark = len(self.changes)
            kind = await self._try_map(communication, pdos, refused)
            while len(self.changes) > mark:
                await self.changes[-1].undo()
                self.changes.pop()
            if kind != "free":
                remedy = "The driver needs maps of its own. Look for a setting that frees them."
                self.found.answer("pdo_map", kind, f"At {communication + 0x200:04X}", remedy=remedy)
                return self.found.undecided("unmappable", "no map can be changed")
        self.found.answer("pdo_map", "free", "Each entry read back as it was written")
        vital = {o.CONTROLWORD, o.STATUSWORD, o.POSITION}.intersection(refused)
        return self.found.answer(
            "unmappable",
            ", ".join(map(str, refused)) or "none",
            "Each was tried alone. What cannot be mapped goes by SDO",
            remedy="The driver cannot run without 6040, 6041 and 6064 in PDOs." * bool(vital),
        )

    async def _try_map(self, communication: int, pdos: list[Pdo], refused: list[Entry]) -> str:
        """A map changes only in a certain order, so every write is undone, and in reverse."""

        async def write(entry: Entry, value: int) -> bool:
            was = await self.node.read(entry)
            self.changes.append(Change(str(entry), hex(was), partial(self._put_back, entry, was)))
            await self.node.write(entry, value)
            return await self.node.read(entry) == value

        cob_id = Entry(communication, 1, "I")
        count, first = Entry(communication + 0x200, 0, "B"), Entry(communication + 0x200, 1, "I")
        try:
            await write(cob_id, await self.node.read(cob_id) | _INVALID)
            taken = await write(count, 0)
        except SdoAborted:
            return "fixed"
        for entry in (entry for pdo in pdos for entry in pdo.entries):
            try:
                taken = (
                    taken and await write(first, entry.mapping) and await write(count, 1)
                ) and await write(count, 0)
            except SdoAborted:
                refused.append(entry)
        return "free" if taken else "fixed, though writes are acknowledged"

    async def try_modes(self) -> None:
        """Leaves the node operational."""
        found = self.found
        others = (mode for mode in Mode if mode is not Mode.PROFILE_POSITION and self.offers(mode))
        if (other := next(others, None)) is None:
            self.master.command(START, self.node.id)
            raise Undecided("the drive has one mode only")
        first, second = Mode.PROFILE_POSITION, other
        if await self.node.read(o.MODE_DISPLAY) == first:
            first, second = second, first
        at_once = await self.enter(first) is not None
        self.master.command(START, self.node.id)
        if await self.enter(first) is None or (delay := await self.enter(second)) is None:
            remedy = "The driver cannot run it. Check that the drive is set to obey the bus."
            found.answer("mode_follows", False, "Not within 0.5 s, even when operational", remedy=remedy)
            raise MachineError("its mode cannot be set")
        found.answer("mode_follows", True, f"To {first:d}, and then to {second:d}")
        found.answer("mode_display_needs_start", not at_once, "It was tried while pre-operational first")
        found.answer("mode_delay", round(delay * 1000), "The driver allows 500")

    async def enter(self, mode: Mode) -> float | None:
        """The seconds for which 6061 was seen to lag. None if it does not follow."""
        await self.put(o.MODE, mode)
        start_ns = unseen_ns = NOW.ns
        while unseen_ns - start_ns < 0.5e9:
            asked_ns = NOW.ns
            if await self.node.read(o.MODE_DISPLAY) == mode:
                return (unseen_ns - start_ns) / 1e9
            unseen_ns = asked_ns
            await self.look()
        return None

    async def make_safe(self) -> None:
        self.node.sdo.fail(MachineError("the trial has ended"))
        with suppress(MachineError):
            await self.command(o.QUICK_STOP)
            await sleep(0.15)
        await self.command(o.DISABLE_VOLTAGE)
        end_ns = NOW.ns + 2e9
        while Power.of(await self.node.read(o.STATUSWORD)) in o.LIVE:
            if NOW.ns > end_ns:
                raise MachineError("it stays enabled")
        self.master.command(PRE_OPERATIONAL, self.node.id)
        await sleep(0.02)
