"""The CSD5's parameter memory: RAM, flash, and the rules for writing to it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from axisloop.tools.twins.csd5.behaviour import Behaviour
from axisloop.tools.twins.csd5.codes import Refused
from axisloop.tools.twins.csd5.parameters import DEFAULTS, PARAMETERS, REGISTERS, Change
from axisloop.tools.twins.device import InstallationError
from axisloop.tools.twins.rtu_slave import Refusal

_NAMES = {name.lower(): name for name in PARAMETERS}
_RESERVED_UP_TO = 7600


class Write(NamedTuple):
    name: str
    value: int
    before: int


class Memory:
    def __init__(self, installed: Mapping[str, float], behaviour: Behaviour) -> None:
        self._behaviour = behaviour
        self.flash = dict(DEFAULTS)
        for spelling, value in installed.items():
            name = _NAMES.get(spelling.lower())
            if name is None:
                raise InstallationError(
                    f'a CSD5 has no parameter "{spelling}". Names are like Ft-0.09 and IN01.00', spelling
                )
            if not float(value).is_integer() or int(value) not in PARAMETERS[name].allowed:
                raise InstallationError(f"the CSD5 parameter {spelling} cannot be {value}", spelling)
            self.flash[name] = int(value)
        self.ram = dict(self.flash)
        self.in_force = dict(self.flash)
        self.writes: list[Write] = []
        self.flash_writes = 0

        self._registers = dict(REGISTERS)
        if not behaviour.address_5012_exists:
            del self._registers[5012]
        if not behaviour.address_514_is_low_word:
            self._registers[514] = (PARAMETERS["Ft-5.13"]._replace(words=1), 0)
            self._registers[515] = (PARAMETERS["Ft-5.13"]._replace(words=1), 1)

    def load(self) -> None:
        self.ram.update(self.flash)
        self.in_force.update(self.flash)

    def save(self) -> None:
        self.flash.update(self.ram)
        self.flash_writes += 1

    def store(self, name: str, value: int) -> None:
        self.ram[name] = value
        if Change.AFTER_POWER_CYCLE not in PARAMETERS[name].change:
            self.in_force[name] = value

    def read(self, first: int, count: int) -> list[int]:
        words = []
        for address in range(first, first + count):
            if entry := self._registers.get(address):
                words.append(self.ram[entry[0].name] >> 16 * entry[1] & 0xFFFF)
            elif (
                self._behaviour.reserved_reads_zero and address < _RESERVED_UP_TO and first in self._registers
            ):
                words.append(0)
            else:
                raise Refusal(Refused.ADDRESS)
        if not self._behaviour.half_reads and self._splits(first, count):
            raise Refusal(Refused.SEQUENCE)
        return words

    def write(self, first: int, words: Sequence[int], servo_on: bool) -> None:
        """All of it or, with a refusal, none of it."""
        if any(first + n not in self._registers for n in range(len(words))):
            raise Refusal(Refused.ADDRESS)
        if not self._behaviour.half_writes and self._splits(first, len(words)):
            raise Refusal(Refused.SEQUENCE)
        values: dict[str, int] = {}
        for address, word in enumerate(words, first):
            parameter, place = self._registers[address]
            other_half = values.get(parameter.name, self.ram[parameter.name]) & 0xFFFF0000 >> 16 * place
            values[parameter.name] = word << 16 * place | (other_half if parameter.words == 2 or place else 0)
        for name, value in values.items():
            parameter = PARAMETERS[name]
            if parameter.signed and value >> 16 * parameter.words - 1:
                values[name] = value = value - (1 << 16 * parameter.words)
            if value not in parameter.allowed:
                raise Refusal(Refused.RANGE)
        locked = {name for name in values if servo_on and Change.SERVO_OFF in PARAMETERS[name].change}
        if locked and not self._behaviour.locked_write_ignored:
            raise Refusal(Refused.COMMAND)
        for name, value in values.items():
            if name not in locked:
                self.writes.append(Write(name, value, self.ram[name]))
                self.store(name, value)

    def _splits(self, first: int, count: int) -> bool:
        (head, head_place), tail = self._registers[first], self._registers.get(first + count - 1)
        return (head.words == 2 and head_place == 1) or bool(tail and tail[0].words == 2 and tail[1] == 0)
