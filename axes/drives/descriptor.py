"""What discovery, decoding, parameters, `verify` and `bench` ask of a drive family.

A run loads the descriptors of its drives. So a descriptor imports what only a tool needs when it is asked.
"""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

from axisloop.axes.drives.alarms import Alarm
from axisloop.axes.drives.contract import Drive
from axisloop.axes.drives.parameters import Parameter
from axisloop.runtime.modbus.settings import ModbusSettings

if TYPE_CHECKING:
    from axisloop.axes.drives.register_map import RegisterMap

ReadParameter = Callable[[Parameter], Awaitable[float | None]]
"""Gives None for a parameter that the drive lacks."""
ReadObject = Callable[[int, int], int]
"""By index and sub-index. Gives 0 for an object that the node lacks."""
ReadRegisters = Callable[[int, int], tuple[tuple[int, ...], int]]
"""By start and count. Gives the registers and their width in bytes, or `(), 0` if they are refused."""


class FillIn(NamedTuple):
    """A key that the user has to complete in the machine file that `discover` writes."""

    key: str
    placeholder: object
    advice: str


COUNTS_PER_REV = FillIn("counts_per_rev", 1000, "the encoder's counts in one revolution")
"""Fewer than any servo's encoder has, so that moves fall short until the true number is given."""


class Recognised(NamedTuple):
    text: str
    keys: Mapping[str, object] = MappingProxyType({})
    """Of the machine file, as far as the drive has told them."""
    usable: bool = True
    two_stop_bits: bool = False


class Descriptor:
    needs_eds = False
    """Only its EDS tells what it is. So a backup also names its vendor and product."""
    asked_last = False
    """What it is recognised by could also fit a drive of another family."""
    fill_in: Sequence[FillIn] = ()
    lock: str | None = None
    """The parameter that blocks all further writes."""
    bench_keys: Mapping[str, object] | None = None
    """Of an axis, if the benchmarks of its bus run on this family."""

    def __init__(self, name: str, driver: type[Drive]) -> None:
        self.name, self.driver = name, driver

    @property
    def package(self) -> str:
        """The name of its package in `axes/drives/`, by which `verify` finds its trials."""
        return type(self).__module__.split(".")[-2]

    def stated_keys(self, eds: Path) -> set[str]:
        """Of `fill_in`, those that a drive with this description needs not be told."""
        return set()

    async def identify(self, drive: Drive, address: int, read: ReadParameter) -> dict[str, int]:
        """After `connect`, raise `MachineError` if a drive of another family answers.

        Returns what tells drives apart where the family does not.
        """
        return {}

    def check_value(self, drive: Drive, parameter: Parameter, value: float) -> None:
        """Raise `ValueError` for a value that is within its range, but cannot be sent."""


class CanDescriptor(Descriptor):
    vendor: int | None = None
    """The vendor ID by which a log shows the family."""

    def recognise(self, vendor: int, read: ReadObject) -> Recognised | None:
        """For discovery: whether this CiA 402 node is of the family."""
        raise NotImplementedError

    def own_alarm(self, emergency: bytes) -> Alarm | None:
        """For decoding: what the maker's part of an EMCY says."""
        return None


class ModbusDescriptor(Descriptor):
    bauds: Sequence[int] = ()
    """Those that it offers, the likeliest first."""
    silence_hint = ""
    """What to check when discovery finds nothing, in whole sentences."""
    counted_functions: Sequence[int] = ()
    """The maker's own function codes whose reply starts with a byte count."""

    def recognise(self, address: int, line: ModbusSettings, read: ReadRegisters) -> Recognised | None:
        """For discovery: whether the unit at this address is of the family."""
        raise NotImplementedError

    def register_map(self, drive: Drive) -> "RegisterMap":
        """For decoding a drive of the machine file."""
        raise NotImplementedError

    def map_from_traffic(
        self, function: int, span: range, values: Sequence[int], width: int
    ) -> "RegisterMap | None":
        """For decoding without a machine file: the map, if this is the read with which its driver begins."""
        raise NotImplementedError
