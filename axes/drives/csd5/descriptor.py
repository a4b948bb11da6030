"""What the tools ask of the CSD5."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

from axisloop.axes.drives.contract import Drive
from axisloop.axes.drives.csd5 import registers as reg
from axisloop.axes.drives.csd5.driver import Csd5
from axisloop.axes.drives.csd5.parameters import PARAMETERS
from axisloop.axes.drives.descriptor import (
    COUNTS_PER_REV,
    ModbusDescriptor,
    ReadParameter,
    ReadRegisters,
    Recognised,
)
from axisloop.runtime.errors import MachineError
from axisloop.runtime.modbus.frames import READ_INPUT
from axisloop.runtime.modbus.settings import ModbusSettings

if TYPE_CHECKING:
    from axisloop.axes.drives.register_map import RegisterMap

_MODE, _ADDRESS, _PORT = 0, 8, 10


class Csd5Descriptor(ModbusDescriptor):
    asked_last = True
    fill_in = (COUNTS_PER_REV,)
    bench_keys = {"counts_per_rev": 131_072}  # noqa: RUF012
    bauds = (57600, 9600, 19200, 38400, 14400, 56000)
    silence_hint = "A CSD5 ships speaking ASCII on RS-232: set Ft-0.09 on its panel."

    async def identify(self, drive: Drive, address: int, read: ReadParameter) -> dict[str, int]:
        if await read(PARAMETERS["Ft-0.07"]) != address:
            raise MachineError('it does not answer as a CSD5 does. Check "drive" and "address"')
        return {}

    def recognise(self, address: int, line: ModbusSettings, read: ReadRegisters) -> Recognised | None:
        """It has no type code, so it must show its own address where its map has it."""
        if read(_ADDRESS, 1) != ((address,), 2):
            return None
        (port,) = read(_PORT, 1)[0] or (0,)
        if port >> 8 & 0xF != 1:  # Ft-0.09 says whether it speaks Modbus.
            return None
        keys = {"mode": "velocity"} if read(_MODE, 1)[0] == (7,) else {}
        return Recognised("a CSD5", keys, two_stop_bits=port >> 4 & 0xF >= 3)

    def register_map(self, drive: Drive) -> "RegisterMap":
        return _map(cast(Csd5, drive).assume.fault_codes == "panel")

    def map_from_traffic(
        self, function: int, span: range, values: Sequence[int], width: int
    ) -> "RegisterMap | None":
        status = function == READ_INPUT and span == range(reg.STATUS, reg.STATUS + 2) and width == 2
        return _map(panel_numbers=False) if status else None


def _map(panel_numbers: bool) -> "RegisterMap":
    from axisloop.axes.drives.csd5.register_map import Csd5Map

    return Csd5Map(panel_numbers)


CSD5 = Csd5Descriptor("csd5", Csd5)
