"""Any CANopen device, from its EDS or DCF. Each of its objects that is a number can be a point."""

from pydantic import Field

from axisloop.axes.io import objects
from axisloop.axes.io.can_module import CanModule, Place
from axisloop.axes.io.module import Trouble
from axisloop.axes.io.settings import DeviceSettings, PointSettings, Terminal
from axisloop.runtime.canopen.description import Description
from axisloop.runtime.canopen.node import VENDOR
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.document import Node
from axisloop.runtime.machine import Machine

_MASTERS = {0x1005, 0x100C, 0x100D, 0x1014, 0x1016, 0x1017, 0x1200, *range(0x1400, 0x1C00)}
"""The objects that set-up writes, or that it relies on."""


class CanopenSettings(DeviceSettings):
    eds: str
    parameters: dict[str, bool | int | float] = Field(default_factory=dict)
    apply_parameters: bool = False


class CanopenDevice(CanModule):
    settings_type = CanopenSettings
    tables = ("object",)

    def __init__(self, name: str, settings: CanopenSettings, machine: Machine, node: Node) -> None:
        self.file = Description(node["eds"].file(), settings.address)
        super().__init__(name, settings, machine, node, self.file.capacity())
        self._apply = settings.apply_parameters
        self._parameters: dict[Entry, float] = {}
        for key, value in settings.parameters.items():
            self._add_parameter(key, value, node["parameters"][key])
        self.plan()

    def _title(self, entry: Entry) -> str:
        return objects.title(self.file, entry[:2])

    # The machine file

    def _add_parameter(self, key: str, value: float, node: Node) -> None:
        entry = objects.find(self.file, key, node)
        title, (low, high) = self._title(entry), objects.span(self.file, entry)
        if entry.address in _MASTERS:
            raise node.error(f"is {title}, which belongs to the master.")
        if not self.file.readable(entry):
            raise node.error(f"is {title}, which is write-only and cannot be checked. Make it an output.")
        if entry in self._parameters:
            raise node.error(f"is {title}, which is given twice.")
        if not low <= value <= high or not (entry.real or value == int(value)):
            kind = "values" if entry.real else "whole numbers"
            raise node.error(f"is {value}, but {title} takes {kind} from {low} to {high}.")
        self._parameters[entry] = entry.decode(entry.encode(value))

    def locate(self, table: str, number: int | str, settings: PointSettings, node: Node) -> Terminal:
        file, bit = self.file, settings.bit
        entry = objects.find(file, number, node)
        output = self._is_output(entry, settings, node)
        low, high = objects.span(file, entry)
        boolean = objects.is_boolean(file, entry)
        if bit is not None:
            bits = 0 if entry.real else 1 if boolean else entry.bits
            if bit >= bits:
                has = f"bits 0 to {bits - 1}" if bits else "no bits: it is a real number"
                raise node.error(f'is {self._title(entry)}, which has {has}. "bit" is {bit}.')
            if output and low >= 0 and 1 << bit > high:
                raise node.error(f"is {self._title(entry)}, whose highest value, {high}, has no bit {bit}.")
        kind = "bool" if boolean or bit is not None else "float" if entry.real else "int"
        terminal = Terminal(table, entry.address << 8 | entry.sub, kind, output, bit, (low, high))
        self.places[terminal] = Place(entry, bit)
        if output and bit is not None:
            self.shared[entry] = self.shared.get(entry, 0) | 1 << bit
        return terminal

    def _is_output(self, entry: Entry, settings: PointSettings, node: Node) -> bool:
        """By its access type, unless `read_only` says otherwise."""
        file, title = self.file, self._title(entry)
        output = file.objects[entry[:2]].access_type in ("rw", "rww", "wo")
        if "read_only" in settings.model_fields_set:
            output = not settings.read_only
        if not (file.writable(entry) if output else file.readable(entry)):
            raise node.error(
                f'is {title}, which is {"read" if output else "write"}-only. Remove "read_only".'
            )
        if output and (entry.address in _MASTERS or entry in self._parameters):
            owner = f"{self.entry.path}.parameters" if entry in self._parameters else "the master"
            raise node.error(f'is {title}, which belongs to {owner}. To read it, add "read_only: true".')
        return output

    def plan(self) -> None:
        places = self.places.items()
        inputs = {place.entry for terminal, place in places if not terminal.output}
        digital = {
            place.entry for terminal, place in places if not terminal.output and terminal.format == "bool"
        }
        self.declare(
            digital, inputs - digital, {place.entry for terminal, place in places if terminal.output}
        )
        self.rest |= {entry: self.file.value(entry) or 0 for entry in self.shared}

    # Set-up

    async def identify(self) -> None:
        file = self.file
        if file.vendor and (text := file.vendor_problem(await self.node.get(VENDOR))):
            raise Trouble("setup", text, 'Check "address" and "eds".')
        for entry in self.shared:
            if (held := await self.node.get(entry)) is not None:
                self.rest[entry] = held

    async def configure(self) -> None:
        for entry, value in self._parameters.items():
            if self._apply:
                await self.node.ensure(entry, value)
            if (held := await self.node.read(entry)) != value:
                text = f"{self._title(entry)} is {held}, but the machine file asks for {value}"
                remedy = 'Change one of them, or set "apply_parameters: true".'
                raise Trouble("setup", text, "It did not keep what was written." if self._apply else remedy)
