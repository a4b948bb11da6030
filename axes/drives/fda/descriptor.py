"""What the tools ask of the FDA drives."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

from axisloop.axes.drives.contract import Drive
from axisloop.axes.drives.descriptor import ModbusDescriptor, ReadRegisters, Recognised
from axisloop.axes.drives.fda.dialects import STANDARD, WIDE, Dialect
from axisloop.axes.drives.fda.family import LAST_OF_GROUP_2
from axisloop.axes.drives.fda.fda6000 import Fda6000
from axisloop.axes.drives.fda.fda6000c import Fda6000c
from axisloop.axes.drives.fda.fda7000c import Fda7000c
from axisloop.axes.drives.fda.keys import READ_ALARMS
from axisloop.axes.drives.fda.monitor import Monitor
from axisloop.axes.drives.fda.settings import FdaSettings
from axisloop.axes.drives.parameters import Parameter
from axisloop.runtime.modbus.frames import READ_HOLDING
from axisloop.runtime.modbus.settings import ModbusSettings

if TYPE_CHECKING:
    from axisloop.axes.drives.register_map import RegisterMap

_SIGNATURE = range(0x00E4, 0x00E8)
"""The end of group 2 of the parameters."""
_SLAVE_ID = {"fda6000": 0x0071, "fda6000c": 0x0071, "fda7000c": 0x0074}


class FdaDescriptor(ModbusDescriptor):
    bauds = (57600, 9600, 19200, 38400)
    counted_functions = (READ_ALARMS,)

    def __init__(self, name: str, driver: type[Monitor]) -> None:
        super().__init__(name, driver)
        self._family, self.lock = driver.family, driver.family.lock

    def check_value(self, drive: Drive, parameter: Parameter, value: float) -> None:
        cast(Monitor, drive).dialect.encode(parameter, value)

    def recognise(self, address: int, line: ModbusSettings, read: ReadRegisters) -> Recognised | None:
        """It has no type code, so it must also show its own address where its map has it."""
        registers, width = read(_SIGNATURE.start, len(_SIGNATURE))
        if not self._fits(registers, width):
            return None
        if [value & 0xFFFF for value in read(_SLAVE_ID[self.name], 1)[0]] != [address]:
            return None
        text = f"an {self.name.upper()} with {8 * width}-bit registers"
        found = Recognised(text, two_stop_bits=self.name != "fda7000c" and line.parity == "none")
        if width == 4:
            return found
        if self.name == "fda6000c":
            return found._replace(keys={"dialect": "standard"})
        if self.name == "fda7000c":
            text += ". To use it, set its P01-20 (Modbus type) to 0"
        return found._replace(text=text, usable=False)

    def register_map(self, drive: Drive) -> "RegisterMap":
        monitor = cast(Monitor, drive)
        return self._map(monitor.dialect, monitor.settings)

    def map_from_traffic(
        self, function: int, span: range, values: Sequence[int], width: int
    ) -> "RegisterMap | None":
        if function != READ_HOLDING or span != _SIGNATURE or not self._fits(values, width):
            return None
        if width == 4:
            return self._map(WIDE)
        return None if self.name == "fda6000" else self._map(STANDARD)

    def _fits(self, signature: Sequence[int], width: int) -> bool:
        defined = [at for at, value in zip(_SIGNATURE, signature, strict=False) if value != 256**width - 1]
        return LAST_OF_GROUP_2.get(max(defined, default=0)) == self.name

    def _map(self, dialect: Dialect, settings: FdaSettings | None = None) -> "RegisterMap":
        from axisloop.axes.drives.fda.register_map import FdaMap

        return FdaMap(self._family, dialect, settings)


FDA6000 = FdaDescriptor("fda6000", Fda6000)
FDA6000C = FdaDescriptor("fda6000c", Fda6000c)
FDA7000C = FdaDescriptor("fda7000c", Fda7000c)
