"""What the tools ask of a drive that is known only by its EDS."""

from pathlib import Path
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
from axisloop.axes.drives.generic import units
from axisloop.axes.drives.generic.drive import Generic
from axisloop.runtime.canopen.description import Description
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
            "60 for rpm; remove it if the drive's manual says counts",
        ),
        FillIn("acceleration_per_rev", 60, "likewise"),
    )

    def stated_keys(self, eds: Path) -> set[str]:
        file = Description(eds, 1)
        _, velocity, _ = units.stated({entry: file.value(entry) for entry in units.OBJECTS}, 1)
        return {"velocity_per_rev", "acceleration_per_rev"} if velocity and velocity.per_rev else set()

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
