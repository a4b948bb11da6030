"""Any CiA 402 drive: what can be asked with the motor off. All goes by SDO, so no PDO has to work."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import ClassVar

from axisloop.axes.core.joint import Joint
from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.access import AxisObjects
from axisloop.axes.drives.cia402.cyclic import wrap
from axisloop.axes.drives.cia402.device import Cia402Device
from axisloop.axes.drives.cia402.objects import Mode, Power
from axisloop.runtime.canopen.mapping import NO_RTR
from axisloop.runtime.canopen.node import BOOT_UP, PRE_OPERATIONAL, START
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.canopen.sdo import SdoAborted, SdoClient
from axisloop.runtime.errors import MachineError
from axisloop.runtime.settings import nanoseconds
from axisloop.runtime.tasks import NOW, holds_within, sleep
from axisloop.tools.commissioning.verify.findings import Answer, Point, Undecided
from axisloop.tools.commissioning.verify.measure import Sample
from axisloop.tools.commissioning.verify.trial import SLOWEST, Trial

_RESET_COMMUNICATION = 0x82
_NAMES = {"name": 0x1008, "hardware": 0x1009, "software": 0x100A}
_NUMBERS = {"vendor": 1, "product": 2, "revision": 3}
_SECOND_MODES = (Mode.PROFILE_VELOCITY, Mode.HOMING, Mode.VELOCITY, Mode.PROFILE_TORQUE)
_PATIENCE = 1.0
"""Seconds for an SDO reply, until the motor is first enabled."""
_REPLIES_IN_STROKE = 40
"""A run in a velocity mode lasts for so many SDO replies at most."""


class _TimedSdo(SdoClient):
    slowest_ns = _asked_ns = 0

    def request(self, now_ns: int) -> bytes | None:
        if (frame := super().request(now_ns)) is not None:
            self._asked_ns = now_ns
        return frame

    def receive(self, reply: bytes) -> bool:
        if taken := super().receive(reply):
            self.slowest_ns = max(self.slowest_ns, NOW.ns - self._asked_ns)
        return taken

    def allow(self, seconds: float) -> None:
        self._timeout_ns = nanoseconds(seconds)


class NodeTrial(Trial):
    points: ClassVar[dict[str, Point]] = {
        "vendor": Point("Is the vendor ID the expected one?"),
        "modes": Point("Which modes does 6502 offer?"),
        "status_bit14": Point("Is statusword bit 14 set?"),
        "cob_id_bit30": Point("Do PDO identifiers carry bit 30?"),
        "limit_bits": Point("Which limit switches does 60FD show?"),
        "sdo_time": Point("Milliseconds of the slowest SDO reply:"),
        "boot_time": Point("Milliseconds from a reset to boot-up:"),
        "mode_follows": Point("Does 6061 follow 6060?"),
        "mode_display_needs_start": Point("Does it follow only after NMT start?"),
        "mode_delay": Point("Milliseconds that a change of mode takes at least:"),
        "axis_offset": Point("Do this axis's objects reach this axis, and no other?"),
    }

    def __init__(self, joint: Joint, travel: float) -> None:
        super().__init__(joint, travel)
        assert isinstance(joint.drive, Cia402Device)
        self.drive, self.node, self.master = joint.drive, joint.drive.node, joint.drive.master
        self.objects = self.drive.objects
        self.node.sdo = self._sdo = _TimedSdo(nanoseconds(max(_PATIENCE, self.master.sdo_timeout)))
        self.ready = self.drive.last_resort()
        self.per_rev = self.drive.per_rev
        self.origin = self.status = self.modes = 0
        self.speed_scale = 0.0
        """Revolutions a second for each unit of 606C, while that is known."""
        axes = {n: AxisObjects(self.node, n, self.drive.file) for n in range(1, 9) if self.drive.file}
        own = joint.settings.axis_of_node or 1
        self.other_axes = {n: axis for n, axis in axes.items() if n != own and axis.has(o.STATUSWORD)}
        """Of the node, whether the machine file names them or not. They are only ever read."""
        if not self.other_axes:
            self.found.drop("axis_offset")

    # Objects, named as for the first axis

    async def put(self, entry: Entry, value: int) -> None:
        """Write an object if it holds another value, unless the drive's description lacks it."""
        if self.objects.has(entry) and await self.keep(entry) != value:
            await self.objects.write(entry, value)

    async def prefer(self, entry: Entry, values: Sequence[int]) -> int | None:
        """As `Node.prefer`."""
        await self.keep(entry)
        return await self.objects.prefer(entry, values)

    async def keep(self, entry: Entry) -> int | None:
        """Returns what it holds. The first such value is put back at the end."""
        if (held := await self.objects.get(entry)) is not None:
            self.remember(str(self.objects.at(entry)), held, partial(self.objects.ensure, entry, held))
        return held

    async def sense(self) -> Sample:
        objects = self.objects
        await sleep(0.004)  # Leave the bus some room.
        self.status = await objects.read(o.STATUSWORD)
        place = wrap(await objects.read(o.POSITION) - self.origin) / self.per_rev
        time = NOW.ns / 1e9
        return Sample(time, place, self.speed_scale and self.speed_scale * await objects.read(o.VELOCITY))

    def offers(self, mode: Mode) -> bool:
        return not self.modes or bool(self.modes >> mode - 1 & 1)

    async def command(self, word: int) -> None:
        await self.objects.write(o.CONTROLWORD, word)

    async def other_states(self) -> dict[int, Power]:
        """A description may have more axes than the drive."""
        words = {number: await axis.get(o.STATUSWORD) for number, axis in self.other_axes.items()}
        return {number: Power.of(word) for number, word in words.items() if word is not None}

    # Reading

    async def read_node(self, vendor: int | None) -> None:
        found, objects = self.found, self.objects
        await self.drive.connect()
        await self._read_identity(vendor)
        self.modes = await objects.get(o.SUPPORTED_MODES) or 0
        if self.modes:
            offered = ", ".join(str(bit + 1) for bit in range(16) if self.modes >> bit & 1)
            found.answer("modes", offered, f"It reads 0x{self.modes:08X}")
        else:
            found.undecided("modes", "the drive does not say")
        status = await objects.read(o.STATUSWORD)
        found.answer("status_bit14", bool(status & 1 << 14), f"The statusword is 0x{status:04X}")
        cob_id = await self.node.read(first := Entry(0x1800 + self.node.tpdos[0].number, 1, "I"))
        found.answer("cob_id_bit30", bool(cob_id & NO_RTR), f"{first} is 0x{cob_id:08X}")

        for alarm in await self.drive.read_alarms():
            self.forbid(f'it shows {alarm.code}, {alarm.name}. See "axisloop alarms"')
        if Power.of(status) in o.LIVE:
            self.forbid("it is enabled already. Find out by whom, and switch it off")
        for number, state in (await self.other_states()).items():
            if state in o.LIVE:
                self.forbid(f"axis {number} of its node is enabled, and the trial resets the node")
        await self._read_limits()
        if not self.offers(Mode.PROFILE_POSITION) or self.drive.lacks("move"):
            self.forbid("it has no profile position mode, which alone bounds a move of unknown speed")
        self.judge_replies()

    async def _read_identity(self, vendor: int | None) -> None:
        for name, index in _NAMES.items():
            with suppress(SdoAborted):
                text = (await self.node.upload(index)).decode("ascii", "replace")
                self.identity[name] = "".join(filter(str.isprintable, text))
        numbers = {name: await self.node.get(Entry(0x1018, sub, "I")) for name, sub in _NUMBERS.items()}
        self.identity |= {name: f"0x{number:X}" for name, number in numbers.items() if number is not None}
        if not (vendor and numbers["vendor"]):
            self.found.undecided("vendor", "the drive or its description gives none")
        elif numbers["vendor"] == vendor:
            self.found.answer("vendor", True, f"It is 0x{vendor:X}")
        else:
            raise MachineError(
                f'its vendor ID is 0x{numbers["vendor"]:X}, not 0x{vendor:X}. Check "address" and "drive"'
            )

    async def _read_limits(self) -> None:
        if (digital := await self.objects.get(o.DIGITAL_INPUTS)) is None:
            return self.found.drop("limit_bits", "interlock_bit")
        self.found.drop("limit_status_bit")
        shown = ("none", "negative", "positive", "both")[digital & (o.NEGATIVE_LIMIT | o.POSITIVE_LIMIT)]
        remedy = "Move it off the switch. If none is pressed, invert that input at the drive."
        if shown != "none":
            self.forbid("a limit switch is pressed")
        return self.found.answer(
            "limit_bits", shown, f"It reads 0x{digital:08X}", remedy=remedy * (shown != "none")
        )

    def judge_replies(self) -> None:
        slowest, allowed = self._sdo.slowest_ns / 1e9, self.master.sdo_timeout
        enough: dict[str, Answer] = {f"buses.{self.bus}.sdo_timeout": f"{math.ceil(slowest * 40) * 50} ms"}
        evidence = f"sdo_timeout allows {allowed * 1000:g}"
        self.found.answer(
            "sdo_time", round(slowest * 1000), evidence, enough if slowest > 0.8 * allowed else {}
        )

    def slow_down(self) -> None:
        """To the caps that the driver has learnt, and to the pace of the replies."""
        for rate, cap in self.drive.caps.items():
            if cap.rate < SLOWEST * (1 if rate == "velocity" else 4):
                self.forbid(
                    f"{cap.source} allows too little {rate} to measure. Raise it, or check the drive's units"
                )
            elif rate == "velocity":
                self.speed, self.top_speed = min(self.speed, cap.rate), min(self.top_speed, cap.rate)
            else:
                self.speed = min(self.speed, max(cap.rate / 10, SLOWEST))
                self.firm = min(self.firm, cap.rate)
        self.speed = min(self.speed, self.stroke * 1e9 / (_REPLIES_IN_STROKE * self._sdo.slowest_ns + 1))

    def end_patience(self) -> None:
        """With the motor on, a drive that has fallen silent must show soon."""
        self.judge_replies()
        self._sdo.allow(max(self.master.sdo_timeout, 2 * self._sdo.slowest_ns / 1e9))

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
        await self.node.pause()  # Some start by themselves.

    async def try_modes(self) -> None:
        """Leaves the node operational."""
        found = self.found
        others = (mode for mode in _SECOND_MODES if self.offers(mode) and self.objects.allows(o.MODE, mode))
        if (other := next(others, None)) is None:
            self.master.command(START, self.node.id)
            raise Undecided("the drive has no second mode that runs without targets")
        first, second = Mode.PROFILE_POSITION, other
        if await self.objects.read(o.MODE_DISPLAY) == first:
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

    async def try_axis_offset(self) -> None:
        """By "shut down", which gives no motor any torque."""
        before = await self.other_states()
        await self.command(o.SHUT_DOWN)
        obeyed = await self.lag(2.0, lambda: Power.of(self.status) is Power.READY_TO_SWITCH_ON)
        changed = [str(n) for n, state in (await self.other_states()).items() if state is not before.get(n)]
        await self.command(o.DISABLE_VOLTAGE)
        control, status = self.objects.at(o.CONTROLWORD), self.objects.at(o.STATUSWORD)
        if changed:
            evidence = f"{control} changed the state of axis {' and '.join(changed)}"
            remedy = "Set the drive to keep its axes apart, or get the description for its firmware."
            self.found.answer("axis_offset", False, evidence, remedy=remedy)
            raise MachineError("another axis would move")
        if not obeyed:
            raise Undecided(f"{status} did not follow {control}")
        self.found.answer("axis_offset", True, f"{control} changed {status}, and no other statusword")

    async def enter(self, mode: Mode) -> float | None:
        """The seconds for which 6061 was seen to lag. None if it does not follow."""
        await self.put(o.MODE, mode)
        start_ns = unseen_ns = NOW.ns
        while unseen_ns - start_ns < 0.5e9:
            asked_ns = NOW.ns
            if await self.objects.read(o.MODE_DISPLAY) == mode:
                return (unseen_ns - start_ns) / 1e9
            unseen_ns = asked_ns
            await self.look()
        return None

    async def make_safe(self) -> None:
        self.node.sdo.fail(MachineError("the trial has ended"))
        with suppress(MachineError):
            await self.command(o.QUICK_STOP)
            await sleep(0.1 + self.speed / self.firm)
        await self.command(o.DISABLE_VOLTAGE)
        end_ns = NOW.ns + 2e9
        while Power.of(await self.objects.read(o.STATUSWORD)) in o.LIVE:
            if NOW.ns > end_ns:
                raise MachineError("it stays enabled")
        self.master.command(PRE_OPERATIONAL, self.node.id)
        await sleep(0.02)
