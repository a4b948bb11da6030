"""What the tools ask of a drive that is known only by its EDS."""

from typing import cast

from axisloop.axes.drives.cia402.objects import VENDOR
from axisloop.axes.drives.contract import Drive
from axisloop.axes.drives.descriptor import (
    COUNTS_PER_REV,
    CanDescriptor,
    FillIn,
    ReadObject,
    ReadParameter,
    Recognised,
)
from axisloop.axes.drives.generic.drive import Generic
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.canopen.sdo import SdoAborted

_PRODUCT = Entry(0x1018, 2, "I")


class GenericDescriptor(CanDescriptor):
    needs_eds = asked_last = True
    fill_in = (
        COUNTS_PER_REV,
        # If it counts in rpm, counts would be far too fast. The other way round is slow.
        FillIn(
            "velocity_per_rev",
            60,
            "60 for rpm; remove it for counts, or if the drive states its units",
        ),
        FillIn("acceleration_per_rev", 60, "likewise"),
    )

    async def identify(self, drive: Drive, address: int, read: ReadParameter) -> dict[str, int]:
        model = {}
        for key, entry in (("vendor", VENDOR), ("product", _PRODUCT)):
            try:
                model[key] = await cast(Generic, drive).node.read(entry)
            except SdoAborted:
                model[key] = 0
        return model

    def recognise(self, vendor: int, read: ReadObject) -> Recognised:
        return Recognised("a CiA 402 drive")


GENERIC = GenericDescriptor("cia402", Generic)
