"""Reading, comparing and writing a drive's parameters. Nothing is written that the drive holds already."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import NamedTuple, cast

from axisloop.axes.drives.contract import Drive
from axisloop.axes.drives.descriptor import CanDescriptor, ReadParameter
from axisloop.axes.drives.parameters import DIGITS, Parameter, Value, show, spell
from axisloop.axes.drives.registry import family_of
from axisloop.runtime.canopen.sdo import ABORTS, SdoAborted, SdoTimeout
from axisloop.runtime.errors import InputError, MachineError
from axisloop.runtime.modbus.errors import ExceptionReply, NoReply
from axisloop.tools.commissioning.contact import Contact

_READ_ONLY = 0x06010002
_NO_SUCH_REGISTER = 0x02
_STATUSWORDS = range(0x6041_00, 0xA000_00, 0x800_00)
"""Of each axis that a CiA 402 node can have."""
_DEVICE_TYPE = Parameter("0x1000", 0x1000_00, "u32", "device type")
"""Every CANopen node gives it."""
_PASSES = 3
"""Writing one parameter can change others, as a stiffness does the gains, or unmask them."""
_DECIMAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_ROLES = {"link": "link setting", "command": "the driver's own", "process": "process data, in no backup"}
_WHEN = {
    "any time": "",
    "disabled": "changes only while disabled",
    "pre-operational": "changes only while pre-operational",
    "power cycle": "needs a power cycle",
}


class ReadOnly(MachineError):
    """This drive has fixed a parameter that others of its family let us write."""


class Difference(NamedTuple):
    parameter: Parameter
    held: Value | None
    wanted: Value


def describe(parameter: Parameter) -> str:
    """Its range, and what restricts a change."""
    low, high = parameter.low, parameter.high
    span = "" if low is None or high is None else f"{spell(parameter, low)} to {show(parameter, high)}"
    limit = _WHEN[parameter.change] if "w" in parameter.access else "read-only"
    role = _ROLES.get(parameter.role, "")
    span = span or {"text": "text", "unicode": "text", "bytes": "bytes"}.get(parameter.type, "")
    return "; ".join(part for part in (span or parameter.unit, limit, role) if part)


def parse(parameter: Parameter, text: str) -> Value:
    """Raises `ValueError`."""
    if parameter.type == "bytes":
        try:
            return bytes.fromhex(text)
        except ValueError:
            example = 'bytes in hexadecimal, such as "01 A0 FF"'
            raise ValueError(f'{parameter.name} takes {example}, not "{text[:40]}"') from None
    if not parameter.numeric:
        return text
    text = text.strip()
    if parameter.type == "bool" and text.lower() in ("false", "true"):
        return int(text.lower() == "true")
    if re.fullmatch(r"[-+]?0[xX][0-9a-fA-F]{1,16}", text):
        return int(text, 16)
    if not _DECIMAL.fullmatch(text) or not math.isfinite(value := float(text)):
        raise ValueError(f'{parameter.name} takes a number such as 12, -0.5 or 0x1F, not "{text[:40]}"')
    if parameter.unit == DIGITS and value > 9:
        raise ValueError(f"{parameter.name} is in hexadecimal digits, as on the panel: start it with 0x")
    if not parameter.real and abs(value) >= 1 and (exact := Decimal(text)) == int(exact):
        return int(exact)
    return value


def check(drive: Drive, parameter: Parameter, value: Value) -> None:
    """Raises `ValueError` unless commissioning may write this."""
    if parameter.role == "command":
        raise ValueError(f"{parameter.name} ({parameter.title}) commands the drive, so it is no setting")
    parameter.check(value)
    if isinstance(value, int | float):
        family_of(drive).check_value(drive, parameter, value)


def on_canopen(drive: Drive) -> bool:
    return isinstance(family_of(drive), CanDescriptor)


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
        self.refusals: dict[Parameter, str] = {}
        """Why a CANopen drive gave no value."""
        numbers = cast(ReadParameter, self._read)
        identity = family_of(self.drive).identify(self.drive, contact.joint.settings.address, numbers)
        self.model = contact.run(identity, feedback=False)
        """What tells drives apart where the family does not."""

    def read(self, parameter: Parameter) -> Value | None:
        """None for one that this drive lacks, masks, or will not give."""
        return self._contact.run(self._read(parameter), feedback=False)

    async def _read(self, parameter: Parameter) -> Value | None:
        self.refusals.pop(parameter, None)
        try:
            return await self.drive.read_parameter(parameter)
        except ExceptionReply as refusal:
            if refusal.code != _NO_SUCH_REGISTER:
                raise
        except SdoAborted as refusal:
            self.refusals[parameter] = ABORTS.get(refusal.code, f"abort code 0x{refusal.code:08X}")
        except MachineError as error:
            if not on_canopen(self.drive) or not await self._answers():
                raise
            self.refusals[parameter] = str(error)
        return None

    async def _answers(self) -> bool:
        try:
            await self.drive.read_parameter(_DEVICE_TYPE)
        except MachineError:
            return False
        return True

    def require_disabled(self) -> None:
        """A node's settings are those of all its axes, and any of them may be holding a load."""
        for row in self.drive.parameters if on_canopen(self.drive) else ():
            if row.address not in _STATUSWORDS:
                continue
            # "Operation enabled" or "quick stop active" (CiA 402)
            if isinstance(status := self.read(row), int) and status & 0x4F == 0x07:
                raise MachineError(
                    f"{self.drive.label}: axis {_STATUSWORDS.index(row.address) + 1} of this node is enabled "
                    f"({row.name} is 0x{status:04X}), so nothing was restored. Disable it first."
                )

    def compare(self, wanted: Iterable[tuple[Parameter, Value]]) -> list[Difference]:
        readings = (Difference(row, self.read(row), value) for row, value in wanted)
        return [d for d in readings if d.held is None or not d.parameter.same(d.held, d.wanted)]

    def write(self, parameter: Parameter, value: Value) -> bool:
        """Write it and read it back. False if the drive took a link setting, and then fell silent."""
        return self._contact.run(self._write(parameter, value), feedback=False)

    async def _write(self, parameter: Parameter, value: Value) -> bool:
        name, when = parameter.name, _WHEN[parameter.change]
        hint = f". It {when}" if parameter.change in ("disabled", "pre-operational") else ""
        acknowledged = True
        try:
            await self.drive.write_parameter(parameter, value)
        except (NoReply, SdoTimeout):
            acknowledged = False  # Only the reply may be lost, which reading will show.
        except MachineError as error:
            fixed = isinstance(error, SdoAborted) and error.code == _READ_ONLY
            kind = ReadOnly if fixed else MachineError
            raise kind(f"{name} was not set: {str(error).rstrip('.')}{hint}") from None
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
        wanted: Mapping[Parameter, Value],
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
        self.require_disabled()
        fixed: set[Parameter] = set()

        def write(difference: Difference) -> bool:
            """Whether the drive still answers. What it has fixed does not hold up the rest."""
            try:
                answers = self.write(difference.parameter, difference.wanted)
            except MachineError as error:
                if not isinstance(error.__cause__, ReadOnly):
                    raise
                fixed.add(difference.parameter)
                return True
            told(difference)
            return answers

        for _ in range(_PASSES):
            writable = [(row, value) for row, held, value in left if held is not None and row not in fixed]
            if not writable:
                break
            for entry in writable:
                for difference in self.compare([entry]):  # An earlier write may have set it too.
                    write(difference)
            left = self.compare(plain)
            try:
                vet(left)
            except InputError as error:
                raise MachineError(f"{error} An earlier write has changed it.") from None
        for place, difference in enumerate(due):
            if difference.parameter not in self.refusals and not write(difference):
                return left + due[place + 1 :], False
            if difference.parameter in fixed or difference.parameter in self.refusals:
                left.append(difference)
        return left, True

    def save(self) -> None:
        self._contact.run(self.drive.save_parameters())
