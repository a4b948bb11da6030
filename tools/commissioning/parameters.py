"""Reading, comparing and writing a drive's parameters. Nothing is written that the drive holds already."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from axisloop.axes.drives.contract import Drive
from axisloop.axes.drives.parameters import DIGITS, Parameter, show, spell
from axisloop.axes.drives.registry import family_of
from axisloop.runtime.canopen.sdo import SdoAborted, SdoTimeout
from axisloop.runtime.errors import InputError, MachineError
from axisloop.runtime.modbus.errors import ExceptionReply, NoReply
from axisloop.tools.commissioning.contact import Contact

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
    family_of(drive).check_value(drive, parameter, value)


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
        identity = family_of(self.drive).identify(self.drive, contact.joint.settings.address, self._read)
        self.model = contact.run(identity, feedback=False)
        """What tells drives apart where the family does not."""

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
        lock = family_of(self.drive).lock
        links = sorted((row for row in wanted if row.role == "link"), key=lambda row: row.name == lock)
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
