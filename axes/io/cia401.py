"""Any CiA 401 module, with no description: through the profile's 8-bit digital and 16-bit analog objects."""

from typing import Literal

from pydantic import Field

from axisloop.axes.io import profile401
from axisloop.axes.io.can_module import CanModule, Place
from axisloop.axes.io.module import Trouble
from axisloop.axes.io.settings import DeviceSettings, Number, PointSettings, Terminal
from axisloop.runtime.canopen.layout import Capacity
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.document import Node
from axisloop.runtime.machine import Machine

Table = Literal["input", "output", "analog_input", "analog_output"]

_OBJECTS = {
    "input": (profile401.DIGITAL_INPUTS, "B"),
    "output": (profile401.DIGITAL_OUTPUTS, "B"),
    "analog_input": (profile401.ANALOG_INPUTS, "h"),
    "analog_output": (profile401.ANALOG_OUTPUTS, "h"),
}


class Cia401Settings(DeviceSettings):
    channels: dict[Table, Number] = Field(default_factory=dict)
    """How many the module has. All of them are then mapped, and outputs that no point names are 0."""


def _place(table: str, number: int) -> Place:
    address, code = _OBJECTS[table]
    if code == "B":
        return Place(Entry(address, (number + 7) // 8, code), (number - 1) % 8)
    return Place(Entry(address, number, code), None)


class Cia401(CanModule):
    settings_type = Cia401Settings
    tables = tuple(_OBJECTS)

    def __init__(self, name: str, settings: Cia401Settings, machine: Machine, node: Node) -> None:
        super().__init__(name, settings, machine, node, Capacity.usual(8))
        self._channels = {str(table): count for table, count in settings.channels.items()}
        self._entries: dict[str, set[Entry]] = {
            table: {_place(table, number + 1).entry for number in range(self._channels.get(table, 0))}
            for table in self.tables
        }
        self.plan()

    def locate(self, table: str, number: int, settings: PointSettings, node: Node) -> Terminal:
        if number > self._channels.get(table, number):
            raise node.error(f"is {number}, but {self.name} has {self._channels[table]} such channels.")
        terminal = Terminal(table, number, "int16" if "analog" in table else "bool", "output" in table)
        place = self.places[terminal] = _place(table, number)
        self._entries[table].add(place.entry)
        return terminal

    def plan(self) -> None:
        digital_in, digital_out, analog_in, analog_out = (self._entries[table] for table in self.tables)
        self.declare(digital_in, analog_in, digital_out, analog_out)
        if self.by_sdo:
            raise self.entry.error(
                "has more points than four PDOs carry each way. One takes 64 digital or 4 analog points."
            )

    async def identify(self) -> None:
        if self.profile != profile401.NUMBER:
            remedy = 'Check "address", or use "type: canopen" with its EDS.'
            raise Trouble("setup", f"it follows profile {self.profile}, not CiA 401", remedy)
        for table, entries in self._entries.items():
            if entries:
                last = max(entries)
                length = await self.node.get(Entry(last.address, 0, "B")) or 0
                if length < last.sub:
                    count = length * 8 if last.format == "B" else length
                    text = f"it has {count} {table.replace('_', ' ')}s, and the machine file asks for more"
                    raise Trouble("setup", text)
