"""The drive families, by their names in a machine file. Each is imported only when it is asked for."""

from pkgutil import resolve_name
from typing import TypeVar

from axisloop.axes.drives.contract import Drive
from axisloop.axes.drives.descriptor import Descriptor

_D = TypeVar("_D", bound=Descriptor)

FAMILIES = {
    "2eld2": "axisloop.axes.drives.eld2.descriptor:ELD2",
    "cia402": "axisloop.axes.drives.generic.descriptor:GENERIC",
    "csd5": "axisloop.axes.drives.csd5.descriptor:CSD5",
    "fda6000": "axisloop.axes.drives.fda.descriptor:FDA6000",
    "fda6000c": "axisloop.axes.drives.fda.descriptor:FDA6000C",
    "fda7000c": "axisloop.axes.drives.fda.descriptor:FDA7000C",
}


def family_named(name: str) -> Descriptor:
    descriptor: Descriptor = resolve_name(FAMILIES[name])
    return descriptor


def family_of(drive: Drive) -> Descriptor:
    return family_named(drive.machine.file["axes"][drive.name]["drive"].value)


def families(kind: type[_D]) -> list[_D]:
    """All for one kind of bus, in the order in which they are asked to recognise a device."""
    found = [family for family in map(family_named, FAMILIES) if isinstance(family, kind)]
    return sorted(found, key=lambda family: family.asked_last)
