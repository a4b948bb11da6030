"""Any CiA 401 module, through the profile's 8-bit digital and 16-bit analog objects.

The module is told our safe values as its error values, and watches our heartbeat. So it makes its
outputs safe by itself if the runtime dies or the cable is cut.
"""

from contextlib import suppress
from typing import Literal

from pydantic import Field

from axisloop.axes.drives.contract import LastResort
from axisloop.axes.io.module import Module, Trouble
from axisloop.axes.io.settings import DeviceSettings, Number, PointSettings, Terminal
from axisloop.runtime.canopen.layout import Capacity
from axisloop.runtime.canopen.node import CHECK_WIRING
from axisloop.runtime.canopen.pdo import Entry, Rate, download_frame
from axisloop.runtime.canopen.pdo_set import PdoSet
from axisloop.runtime.canopen.process_data import ProcessData
from axisloop.runtime.canopen.sdo import SdoAborted, SdoTimeout
from axisloop.runtime.document import Node
from axisloop.runtime.machine import Machine
from axisloop.runtime.tasks import NOW, sleep

Table = Literal["input", "output", "analog_input", "analog_output"]

_PROFILE = 401
_DEVICE_TYPE, _ERROR_REGISTER = Entry(0x1000, 0, "I"), Entry(0x1001, 0, "B")
_OBJECTS = {
    "input": (0x6000, "B"),
    "output": (0x6200, "B"),
    "analog_input": (0x6401, "h"),
    "analog_output": (0x6411, "h"),
}
_ERROR_OBJECTS = {  # the error value and its format; the error mode, and what switches it on
    0x6200: (0x6207, "B", 0x6206, 0xFF),
    0x6411: (0x6444, "i", 0x6443, 1),
}
_GENERIC, _COMMUNICATION = 0x01, 0x10
_EMERGENCIES = {  # by the code's first digits: the classes of CiA 301, and CiA 401's own
    "231": "too much current at an output",
    "232": "a short circuit at an output",
    "233": "an output's load is missing",
    "2": "a current is out of range",
    "3": "a voltage is out of range",
    "4": "a temperature is out of range",
    "5": "its hardware has failed",
    "6": "its software has failed",
    "813": "it missed our heartbeat",
    "8": "trouble on the bus",
}


class Cia401Settings(DeviceSettings):
    channels: dict[Table, Number] = Field(default_factory=dict)
    """How many the module has, for one whose PDO maps cannot be changed."""


def _entry(table: str, number: int) -> Entry:
    address, code = _OBJECTS[table]
    return Entry(address, (number + 7) // 8 if code == "B" else number, code)


class Cia401(Module):
    settings_type = Cia401Settings
    bus_type = "can"
    tables = tuple(_OBJECTS)

    def __init__(self, name: str, settings: Cia401Settings, machine: Machine, node: Node) -> None:
        super().__init__(name, settings, machine, node)
        self._channels = {str(table): count for table, count in settings.channels.items()}
        self._master = machine.masters[settings.bus]
        self._node = self._master.add(settings.address)
        self._node.on_lost.append(self.lose)
        self._data = ProcessData(name, PdoSet(self._node, Capacity.usual(8)))
        self._entries: dict[str, set[Entry]] = {
            table: {_entry(table, number + 1) for number in range(self._channels.get(table, 0))}
            for table in self.tables
        }
        self._places: dict[Terminal, int] = {}
        self._warned = False
        self.plan()

    def locate(self, table: str, number: int, settings: PointSettings, node: Node) -> Terminal:
        if number > self._channels.get(table, number):
            raise node.error(f"is {number}, but {self.name} has {self._channels[table]} such channels.")
        self._entries[table].add(_entry(table, number))
        return Terminal(table, number, "int16" if "analog" in table else "bool", "output" in table)

    def plan(self) -> None:
        digital_in, digital_out, analog_in, analog_out = (sorted(self._entries[t]) for t in self.tables)
        self._outputs = digital_out + analog_out
        entries = digital_in + analog_in + self._outputs
        inputs = [(Rate.EVERY_SCAN, digital_in), (Rate.OFTEN, analog_in)]
        self._data.declare(inputs, [digital_out, analog_out], entries)
        if self._data.homeless:
            raise self.entry.error(
                "has more points than four PDOs carry each way. One takes 64 digital or 4 analog points."
            )

    # Inputs

    @property
    def updated_ns(self) -> int:
        if not self._node.tpdos:
            return self._node.heartbeat_ns
        oldest = min([pdo.sync for pdo in self._node.tpdos])
        return NOW.ns - (self._master.count - oldest) * self.machine.cycle_ns

    def level(self, terminal: Terminal) -> float:
        value: int = self._data.values[self._places[terminal]]
        return value >> (terminal.number - 1) % 8 & 1 if terminal.format == "bool" else value

    def read(self) -> None:
        if not self.ready:
            return
        if emergency := self._node.emergency:
            code = f"{int.from_bytes(emergency[:2], 'little'):04X}"
            meaning = next((text for start, text in _EMERGENCIES.items() if code.startswith(start)), "")
            text = f"emergency 0x{code}, {meaning}".rstrip(", ")
            self.lose("alarm", text, "Look the code up in the module's manual.")
        else:
            self.refresh(self._data.values.copy())

    # Outputs

    def _values(self, levels: dict[Terminal, float]) -> dict[Entry, int]:
        """Outputs that no point names are 0."""
        values = dict.fromkeys(self._outputs, 0)
        for terminal, level in levels.items():
            shift = (terminal.number - 1) % 8 if terminal.format == "bool" else 0
            values[_entry(terminal.table, terminal.number)] |= int(level) << shift
        return values

    def put(self, terminal: Terminal, level: float, urgent: bool) -> None:
        if self.ready:
            entry, value = _entry(terminal.table, terminal.number), int(level)
            if terminal.format == "bool":
                bit = (terminal.number - 1) % 8
                value = self._sent[entry] & ~(1 << bit) | value << bit
            self._sent[entry] = value
            self._data.set(entry, value)

    def resume(self) -> None:
        self._sent = self._values(self.levels)
        for entry, value in self._sent.items():
            self._data.set(entry, value)

    # Life cycle

    async def set_up(self) -> None:
        node = self._node
        try:
            await self._data.pause()  # Also out of "stopped", where no SDO is answered.
            await node.greet()
            if (profile := await node.read(_DEVICE_TYPE) & 0xFFFF) != _PROFILE:
                raise Trouble("setup", f"it follows profile {profile}, not CiA 401", 'Check "address".')
            await self._require_terminals()
            self.touched = True
            for entry, value in self._values(self.levels).items():
                await node.write(entry, value)
            node.emergency = None
            # A communication error is one that an earlier master left, and lasts until the node is started.
            errors = await node.read(_ERROR_REGISTER)
            if errors & ~(_COMMUNICATION | _GENERIC if errors & _COMMUNICATION else 0):
                raise Trouble("alarm", f"its error register is 0x{errors:02X}", "Look at its indicators.")
            await self._arm()
            await self._data.set_up(self._values(self.levels))
        except SdoTimeout as error:
            raise Trouble("link", str(error), CHECK_WIRING) from None
        self._places = {terminal: self._data.place(_entry(*terminal[:2])) for terminal, _ in self.inputs}

    async def _require_terminals(self) -> None:
        """Sub-index 0 of each array holds its length."""
        for table, entries in self._entries.items():
            if entries:
                last, length = max(entries), 0
                with suppress(SdoAborted):
                    length = await self._node.read(Entry(last.address, 0, "B"))
                if length < last.sub:
                    count = length * 8 if last.format == "B" else length
                    text = f"it has {count} {table.replace('_', ' ')}s, and the machine file asks for more"
                    raise Trouble("setup", text)

    async def _arm(self) -> None:
        node = self._node
        lacks = [] if await self._data.arm() else ["0x1016"]
        for entry, value in self._values(self.safe_levels).items():
            value_at, code, mode_at, on = _ERROR_OBJECTS[entry.address]
            for target, word in (
                (Entry(value_at, entry.sub, code), value),
                (Entry(mode_at, entry.sub, "B"), on),
            ):
                try:
                    await node.write(target, word)
                except SdoAborted:
                    lacks.append(f"0x{target.address:X}")
        if lacks and self.levels and not self._warned:
            self._warned = True
            refused = " and ".join(dict.fromkeys(lacks))
            text = f"{self.label} refuses {refused}, so it may not make its outputs safe by itself."
            self.machine.faults.tell("warning", self.name, text)

    async def send_blindly(self) -> None:
        await sleep(0.05 + 3 * self.machine.cycle)  # The changed RPDOs go out, with their repeats.

    async def leave(self) -> None:
        node = self._node
        await node.pause()
        for entry, value in self._values(self.levels).items():
            await node.write(entry, value)
            with suppress(SdoAborted):  # Some modules do not let their outputs be read.
                if (held := await node.read(entry)) != value:
                    raise Trouble("setup", f"{entry} reads back as {held} after {value} was written")
        await node.release()

    def last_resort(self) -> LastResort:
        safe = self._values(self.safe_levels)
        return LastResort([download_frame(self._node.id, entry, value) for entry, value in safe.items()], [])
