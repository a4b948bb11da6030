"""What all devices on a CAN bus share: points on objects, by PDO where that can be and otherwise by SDO."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from axisloop.axes.drives.contract import LastResort
from axisloop.axes.io import profile401
from axisloop.axes.io.module import Module, Trouble
from axisloop.axes.io.settings import DeviceSettings, Terminal
from axisloop.runtime.canopen.error_control import LIFE_TIME_FACTOR
from axisloop.runtime.canopen.layout import Capacity
from axisloop.runtime.canopen.node import CHECK_WIRING, COMMUNICATION_ERROR, ERROR_REGISTER, emergency_code
from axisloop.runtime.canopen.pdo import Entry, Rate, download_frames
from axisloop.runtime.canopen.pdo_set import PdoSet
from axisloop.runtime.canopen.process_data import ProcessData
from axisloop.runtime.canopen.sdo import SdoAborted, SdoTimeout, Transfer
from axisloop.runtime.document import Node
from axisloop.runtime.errors import MachineError
from axisloop.runtime.faults import Kind
from axisloop.runtime.machine import Machine
from axisloop.runtime.tasks import NOW, sleep

_DEVICE_TYPE = Entry(0x1000, 0, "I")
_GENERIC_ERROR = 0x01
_MISSED_US = 0x8130
_UNSAFE = "may not make its outputs safe by itself when the master is gone"
_BLIND = "It takes neither a heartbeat consumer (0x1016) nor life guarding, so it cannot notice that"
_TRY_IT = "Pull its cable to see what it does, and wire what is dangerous through the emergency stop."
_EMERGENCIES = {  # by the code's first digits (CiA 301)
    "2": "a current is out of range",
    "3": "a voltage is out of range",
    "4": "a temperature is out of range",
    "5": "its hardware has failed",
    "6": "its software has failed",
    "813": "it missed our heartbeat",
    "8": "trouble on the bus",
}


class Place(NamedTuple):
    """Where a terminal is: an object, or one bit of it."""

    entry: Entry
    bit: int | None

    def merged(self, word: Any, level: float) -> float:
        """The object's value, with this level in it."""
        if self.bit is None:
            return level if self.entry.real else int(level)
        bits = (word & ~(1 << self.bit) | int(level) << self.bit) % (1 << self.entry.bits)
        return self.entry.decode(bits.to_bytes(8, "little"))  # type: ignore[no-any-return]


class CanModule(Module):
    bus_type = "can"

    def __init__(
        self, name: str, settings: DeviceSettings, machine: Machine, node: Node, capacity: Capacity
    ) -> None:
        super().__init__(name, settings, machine, node)
        self._master = machine.masters[settings.bus]
        self.reply_time = self._master.sdo_timeout
        self.node = self._master.add(settings.address)
        self.node.on_lost.append(self.lose)
        self._data = ProcessData(name, PdoSet(self.node, capacity))
        self.places: dict[Terminal, Place] = {}
        self.profile = 0
        self.rest: dict[Entry, float] = {}
        """Each output object, with the value that it has where no point names it."""
        self.shared: dict[Entry, int] = {}
        """The output objects of which only some bits are ours, and the mask of those."""
        self.by_sdo: list[Entry] = []
        """The objects for which the plan has no PDO."""
        self._positions: dict[Terminal, int] = {}
        self._last_read_ns: dict[Terminal, int] = {}
        self._words: dict[Entry, float] = {}
        self._mapped: set[Entry] = set()
        self._unsent: dict[Entry, None] = {}
        self._writing: tuple[Entry, Transfer] | None = None

    # What each type implements

    async def identify(self) -> None:
        """Raise `Trouble` if it is not the device that the machine file means. Nothing has been written."""
        raise NotImplementedError

    async def configure(self) -> None:
        """Its outputs are as in `levels`, and it is pre-operational."""

    def declare(self, digital: Iterable[Entry], analog: Iterable[Entry], *outputs: Iterable[Entry]) -> None:
        inputs = [(Rate.EVERY_SCAN, sorted(digital)), (Rate.OFTEN, sorted(analog))]
        self.rest = {entry: 0 for group in outputs for entry in sorted(group)}
        self._data.declare(inputs, [sorted(group) for group in outputs])
        self.by_sdo = self._without_pdo()

    def _without_pdo(self) -> list[Entry]:
        return self._data.polled + [entry for entry in self.rest if not self._data.rpdos(entry)]

    def _warn_once(self, clause: str, remedy: str = "") -> None:
        self.machine.faults.warn_once(self.name, f"{self.label} {clause}.", remedy)

    # Inputs

    @property
    def updated_ns(self) -> int:
        data = self._data
        syncs = [pdo.sync for pdo in self.node.tpdos] + [data.polled_sync.get(e, 0) for e in data.polled]
        return self._time_of(min(syncs)) if syncs else self.node.heartbeat_ns

    def read_ns(self, terminal: Terminal) -> int:
        entry = self.places[terminal].entry
        pdo = self._data.tpdo(entry)
        # While it is lost, what still arrives does not reach the points.
        sync = pdo.sync if pdo else self._data.polled_sync.get(entry, 0)
        return self._time_of(sync) if self.ready else self._last_read_ns.get(terminal, 0)

    def _time_of(self, sync: int) -> int:
        return NOW.ns - (self._master.count - sync) * self.machine.cycle_ns

    def level(self, terminal: Terminal) -> float:
        value: int = self._data.values[self._positions[terminal]]
        bit = self.places[terminal].bit
        return value if bit is None else value >> bit & 1

    def read(self) -> None:
        if self.ready and self._data.polled:
            self._data.poll()
        if self.ready and self.node.emergency:
            self._take_emergency(self.node.emergency)
        if self.ready:
            self.refresh(self._data.values.copy())

    def lose(self, kind: Kind, text: str, remedy: str = "") -> None:
        self._last_read_ns = {terminal: self.read_ns(terminal) for terminal, _ in self.inputs}
        super().lose(kind, text, remedy)

    def _take_emergency(self, data: bytes) -> None:
        """Its third byte is the error register, which any error sets (CiA 301)."""
        code = f"{emergency_code(data):04X}"
        known = (profile401.EMERGENCIES if self.profile == profile401.NUMBER else {}) | _EMERGENCIES
        meaning = next((text for start, text in known.items() if code.startswith(start)), "")
        text = f"emergency 0x{code}, {meaning}".rstrip(", ")
        if data[2]:
            self.lose("alarm", text, "Look the code up in the device's manual.")
        else:
            self.node.emergency = None
            text = f"{self.label} warns with {text}. Its error register is clear."
            self.machine.faults.warn(text, self.name, text)

    # Outputs

    def _values(self, levels: Mapping[Terminal, float]) -> dict[Entry, float]:
        values = self.rest.copy()
        for terminal, level in levels.items():
            place = self.places[terminal]
            values[place.entry] = place.merged(values[place.entry], level)
        return values

    def put(self, terminal: Terminal, level: float, urgent: bool) -> None:
        if self.ready:
            place = self.places[terminal]
            self._send(place.entry, place.merged(self._words[place.entry], level))

    def resume(self) -> None:
        for entry, value in self._values(self.levels).items():
            self._send(entry, value)

    def _send(self, entry: Entry, value: float) -> None:
        if entry in self._mapped:
            self._data.set(entry, value)
        elif value != self._words[entry]:
            self._unsent[entry] = None
            if self._writing and self._writing[0] == entry:
                # If that write still waits, or is repeated, it must not carry the older value.
                self._writing[1].data = entry.encode(value)
            if self.procedure is None:
                self.replace(self._write_unsent())
        self._words[entry] = value

    async def _write_unsent(self) -> None:
        """One write at a time, with the newest value, so that no queue builds up before a safe value."""
        while self._unsent:
            del self._unsent[entry := next(iter(self._unsent))]
            self._writing = entry, self.node.write(entry, self._words[entry])
            try:
                await self._writing[1]
            except SdoAborted as error:
                raise Trouble("alarm", str(error), "Look the object up in the device's manual.") from None
            except MachineError as error:
                raise Trouble("link", str(error), CHECK_WIRING) from None
            self._writing = None

    # Life cycle

    async def set_up(self) -> None:
        data = self._data
        try:
            await self.node.greet()
            await data.pause()
            self.profile = (await self.node.get(_DEVICE_TYPE) or 0) & 0xFFFF
            await self.identify()
            self.touched = True
            self._words, self._unsent, self._writing = self._values(self.levels), {}, None
            for entry, value in self._words.items():
                await self.node.ensure(entry, value)
            await self._require_no_error()
            await self.configure()
            if self.profile == profile401.NUMBER:
                await profile401.enable_inputs(self.node, (self.places[t].entry for t, _ in self.inputs))
            await self._arm()
            await data.set_up(self._words.copy())
        except SdoTimeout as error:
            raise Trouble("link", str(error), CHECK_WIRING) from None
        self._positions = {terminal: data.place(self.places[terminal].entry) for terminal, _ in self.inputs}
        self._mapped = {entry for entry in self.rest if data.rpdos(entry)}
        if slow := [str(entry) for entry in self._without_pdo() if entry not in self.by_sdo]:
            self._warn_once(f"has no PDO for {', '.join(slow)}. SDOs are used, which are slower")

    async def _require_no_error(self) -> None:
        self.node.emergency = None
        # A communication error is one that an earlier master left, and lasts until the node is started.
        errors = await self.node.get(ERROR_REGISTER) or 0
        if errors & ~(COMMUNICATION_ERROR | _GENERIC_ERROR if errors & COMMUNICATION_ERROR else 0):
            raise Trouble("alarm", f"its error register is 0x{errors:02X}", "Look at its indicators.")

    async def _arm(self) -> None:
        """Have it make its outputs safe when we are gone, or say that it may not."""
        node, unsafe = self.node, []
        for entry, value in self._values(self.safe_levels).items():
            standard = self.profile == profile401.NUMBER
            if not (
                standard and await profile401.set_error_value(node, entry, value, self.shared.get(entry))
            ):
                unsafe.append(str(entry))
        watches = await self._data.arm(watch_us=bool(self.levels))
        if node.emergency and emergency_code(node.emergency) == _MISSED_US:
            node.emergency = None  # That was an earlier run's watch.
        if self.levels and (unsafe or not watches):
            how = "life guarding" if node.watch_by == LIFE_TIME_FACTOR else "heartbeat"
            why = f"It notices that by {how}, but takes no standard error value for {', '.join(unsafe)}"
            self._warn_once(f"{_UNSAFE}. {why if watches else _BLIND}", _TRY_IT)
        if not node.beats and not self.inputs:
            self._warn_once("has no heartbeat, no node guarding and no input, so its silence goes unseen")

    async def send_blindly(self) -> None:
        for entry, value in self._values(self.levels).items():
            if entry not in self._mapped:
                with suppress(MachineError):
                    await self.node.download(entry.address, entry.sub, entry.encode(value), tries=1)
        await sleep(0.05 + 3 * self.machine.cycle)  # The changed RPDOs go out, with their repeats.

    async def leave(self) -> None:
        await self.node.pause()
        # One refused write must not keep the others back.
        problems = [await self._confirm(*output) for output in self._values(self.levels).items()]
        if any(problems):
            raise MachineError("; ".join(filter(None, problems)))
        await self.node.release()

    async def _confirm(self, entry: Entry, value: float) -> str | None:
        """Only a profile says that an output reads back as it was written, and even then it may be hidden."""
        try:
            await self.node.write(entry, value)
        except SdoAborted as error:
            return None if await self.node.get(entry) == value else str(error)
        held = await self.node.get(entry) if self.profile == profile401.NUMBER and not entry.real else None
        return None if held in (None, value) else f"{entry} reads back as {held} after {value} was written"

    def last_resort(self) -> LastResort:
        """An object with bits of others is left out until those have been read."""
        frames = []
        for entry, value in self._values(self.safe_levels).items():
            if self.touched or entry not in self.shared:
                frames += download_frames(self.node.id, entry, value)
        return LastResort(frames, [])
