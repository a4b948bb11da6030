"""What the tools ask of the 2ELD2."""

from typing import cast

from axisloop.axes.drives.alarms import Alarm
from axisloop.axes.drives.cia402.objects import VENDOR
from axisloop.axes.drives.contract import Drive
from axisloop.axes.drives.descriptor import (
    COUNTS_PER_REV,
    CanDescriptor,
    ReadObject,
    ReadParameter,
    Recognised,
)
from axisloop.axes.drives.eld2.alarms import ALARMS
from axisloop.axes.drives.eld2.drive import COMMAND_COUNTS, ENCODER_COUNTS, LEADSHINE, Eld2
from axisloop.runtime.errors import MachineError


class Eld2Descriptor(CanDescriptor):
    vendor = LEADSHINE
    fill_in = (COUNTS_PER_REV,)
    bench_keys = {"counts_per_rev": 10_000}  # noqa: RUF012

    async def identify(self, drive: Drive, address: int, read: ReadParameter) -> dict[str, int]:
        if (vendor := await cast(Eld2, drive).node.read(VENDOR)) != LEADSHINE:
            raise MachineError(f'its vendor ID, 0x{vendor:X}, is not Leadshine\'s. Check "address"')
        return {}

    def recognise(self, vendor: int, read: ReadObject) -> Recognised | None:
        if vendor != LEADSHINE:
            return None
        counts = read(*COMMAND_COUNTS[:2]) or read(*ENCODER_COUNTS[:2])
        keys = {"counts_per_rev": counts} if 2 <= counts < 1 << 27 else {}
        return Recognised("a Leadshine 2ELD2 axis", keys)

    def own_alarm(self, emergency: bytes) -> Alarm | None:
        return ALARMS.get(int.from_bytes(emergency[6:], "little"))


ELD2 = Eld2Descriptor("2eld2", Eld2)
