"""Reading, comparing and writing a drive's parameters. Nothing is written that the drive holds already."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from axisloop.axes.drives.cia402.objects import VENDOR
from axisloop.axes.drives.contract import Drive
from axisloop.axes.drives.csd5.parameters import DIGITS, PARAMETERS, width
from axisloop.axes.drives.eld2.drive import LEADSHINE
from axisloop.axes.drives.fda.monitor import Monitor as Fda
from axisloop.axes.drives.parameters import Parameter
from axisloop.runtime.canopen.master import Master
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.canopen.sdo import SdoAborted, SdoTimeout
from axisloop.runtime.errors import InputError, MachineError
from axisloop.runtime.modbus.errors import ExceptionReply, NoReply
from axisloop.tools.commissioning.contact import Contact

PRODUCT = Entry(0x1018, 2, "I")

_NO_SUCH_OBJECT = (0x06010000, 0x06010001, 0x06020000, 0x06090011, 0x08000024)
_NO_SUCH_REGISTER = 0x02
_PASSES = 3
"""Writing one parameter can change others, as a stiffness does the gains, or unmask them."""
_DECIMAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WHEN = {
    "any time": "",
    "disabled": "changes only while disabled",
    "pre-operational": "changes only while pre-operational",
    "power cycle": "needs a power cycle",
}


class Difference(NamedTuple):
    parameter: Parameter
    held: float | None
    wanted: float


def spell(parameter: Parameter, value: float) -> str:
    """As `parse` reads it back, without loss."""
    if parameter.unit == DIGITS and value >= 0 and value == int(value):
        return f"0x{int(value):0{4 * width(parameter)}X}"
    return str(int(value)) if value == int(value) and abs(value) < 1e15 else repr(value)


def show(parameter: Parameter, value: float | None) -> str:
    """A unit such as "0.1 ms" goes in brackets, lest it be read as part of the number."""
    if value is None:
        return "no value"
    unit = "" if parameter.unit == DIGITS else parameter.unit
    return f"{spell(parameter, value)} {f'[{unit}]' if unit[:1].isdigit() else unit}".rstrip()


def describe(parameter: Parameter) -> str:
    """Its range, and what restricts a change."""
    low, high = parameter.low, parameter.high
    span = "" if low is None or high is None else f"{spell(parameter, low)} to {show(parameter, high)}"
    limit = _WHEN[parameter.change] if "w" in parameter.access else "read-only"
    role = {"link": "link setting", "command": "the driver's own"}.get(parameter.role, "")
    return "; ".join(part for part in (span or parameter.unit, limit, role) if part)


def parse(parameter: Parameter, text: str) -> float:
    """Raises `ValueError`."""
    text = text.strip()
    if re.fullmatch(r"[-+]?0[xX][0-9a-fA-F]{1,16}", text):
        return int(text, 16)
    if not _DECIMAL.fullmatch(text) or not math.isfinite(value := float(text)):
        raise ValueError(f'{parameter.name} takes a number such as 12, -0.5 or 0x1F, not "{text[:40]}"')
    if parameter.unit == DIGITS and value > 9:
        raise ValueError(f"{parameter.name} is in hexadecimal digits, as on the panel: start it with 0x")
    return value


def check(drive: Drive, parameter: Parameter, value: float) -> None:
    """Raises `ValueError` unless commissioning may write this."""
    if parameter.role == "command":
        raise ValueError(f"{parameter.name} ({parameter.title}) commands the drive, so it is no setting")
    parameter.check(value)
    if isinstance(drive, Fda):
        drive.dialect.encode(parameter, value)


def settings_of(drive: Drive) -> list[Parameter]:
    """What a backup holds."""
    return [row for row in drive.parameters if row.role in ("setting", "link") and row.access == "rw"]


def search(parameters: Iterable[Parameter], words: Iterable[str]) -> list[Parameter]:
    wanted = " ".join(words).casefold().split()
    return [row for row in parameters if all(w in f"{row.name} {row.title}".casefold() for w in wanted)]


class Parameters:
    def __init__(self, contact: Contact) -> None:
        """Raises `MachineError` if what answers is not of the family that the machine file names."""
        self._contact, self.drive = contact, contact.drive
        self.family = contact.joint.settings.drive
        self.model: dict[str, int] = {}
        """What tells drives apart where the family does not."""
        contact.run(self._identify(), feedback=False)

    async def _identify(self) -> None:
        """An FDA driver has done this in `connect`."""
        bus, address = self._contact.bus, self._contact.joint.settings.address
        if self.family == "csd5" and await self._read(PARAMETERS["Ft-0.07"]) != address:
            raise MachineError('it does not answer as a CSD5 does. Check "drive" and "address"')
        if isinstance(bus, Master):
            node = bus.nodes[address]
            if self.family == "2eld2" and (vendor := await node.read(VENDOR)) != LEADSHINE:
                raise MachineError(f'its vendor ID, 0x{vendor:X}, is not Leadshine\'s. Check "address"')
            for key, entry in (("vendor", VENDOR), ("product", PRODUCT)) if self.family == "cia402" else ():
                try:
                    self.model[key] = await node.read(entry)
                except SdoAborted:
                    self.model[key] = 0

    def read(self, parameter: Parameter) -> float | None:
        """None for one that this drive lacks, or masks."""
        return self._contact.run(self._read(parameter), feedback=False)

    async def _read(self, parameter: Parameter) -> float | None:
        try:
            return await self.drive.read_parameter(parameter)
        except (SdoAborted, ExceptionReply) as refusal:
            if refusal.code in (*_NO_SUCH_OBJECT, _NO_SUCH_REGISTER):
                return None
            raise

    def compare(self, wanted: Iterable[tuple[Parameter, float]]) -> list[Difference]:
        readings = (Difference(row, self.read(row), value) for row, value in wanted)
        return [d for d in readings if d.held is None or not d.parameter.same(d.held, d.wanted)]

    def write(self, parameter: Parameter, value: float) -> bool:
        """Write it and read it back. False if the drive took a link setting, and then fell silent."""
        return self._contact.run(self._write(parameter, value), feedback=False)

    async def _write(self, parameter: Parameter, value: float) -> bool:
        name, when = parameter.name, _WHEN[parameter.change]
        hint = f". It {when}" if parameter.change in ("disabled", "pre-operational") else ""
        acknowledged = True
        try:
            await self.drive.write_parameter(parameter, value)
        except (NoReply, SdoTimeout):
            acknowledged = False  # Only the reply may be lost, which reading will show.
        except MachineError as error:
            raise MachineError(f"{name} was not set: {str(error).rstrip('.')}{hint}") from None
        try:
            held = await self._read(parameter)
        except (NoReply, SdoTimeout):
            if acknowledged and parameter.role == "link":
                return False
            raise MachineError(f"it stopped answering, so {name} may or may not have been set") from None
        if held is None or not parameter.same(held, value):
            texts = show(parameter, held), show(parameter, value)
            raise MachineError(f"{name} reads back as {texts[0]} after {texts[1]} was written{hint}")
        return True

    def restore(
        self,
        wanted: Mapping[Parameter, float],
        vet: Callable[[list[Difference]], object],
        told: Callable[[Difference], object],
    ) -> tuple[list[Difference], bool]:
        """Returns what still differs, and whether the drive still answers.

        `vet` sees all that a pass would write, before any is. Link settings go last, since they can end
        the conversation, and of those a lock is the very last.
        """
        links = sorted((row for row in wanted if row.role == "link"), key=lambda row: "Lock" in row.title)
        plain = [(row, wanted[row]) for row in self.drive.parameters if row in wanted and row.role != "link"]
        left, due = self.compare(plain), self.compare((row, wanted[row]) for row in links)
        vet(left + due)
        for _ in range(_PASSES):
            if not (writable := [(d.parameter, d.wanted) for d in left if d.held is not None]):
                break
            for entry in writable:
                for difference in self.compare([entry]):  # An earlier write may have set it too.
                    self.write(*entry)
                    told(difference)
            left = self.compare(plain)
            try:
                vet(left)
            except InputError as error:
                raise MachineError(f"{error} An earlier write has changed it.") from None
        for place, difference in enumerate(due):
            answers = self.write(difference.parameter, difference.wanted)
            told(difference)
            if not answers:
                return left + due[place + 1 :], False
        return left, True

    def save(self) -> None:
        self._contact.run(self.drive.save_parameters())
