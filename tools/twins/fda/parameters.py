"""A drive's parameters: what is stored, what is in force, and which writes are refused."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from axisloop.tools.twins.device import InstallationError
from axisloop.tools.twins.fda.behaviour import Behaviour
from axisloop.tools.twins.fda.model import Model
from axisloop.tools.twins.fda.registers import Register, single
from axisloop.tools.twins.rtu_slave import DEVICE_FAILURE, ILLEGAL_VALUE, Refusal


class Write(NamedTuple):
    time_ns: int
    name: str
    value: float
    changed: bool


class Parameters:
    """Indexing by role or by the manual's name gives the value in force."""

    def __init__(self, model: Model, behaviour: Behaviour, installed: Mapping[str, float]) -> None:
        self._model, self._behaviour = model, behaviour
        self.registers = {
            address: replace(register, marked=True)
            if behaviour.lost_marks and register.name.startswith(("P07", "P08"))
            else register
            for address, register in model.registers.items()
        }
        self._by_name = {register.name: register for register in self.registers.values()}
        self.held = {name: single(register.default) for name, register in self._by_name.items()}
        """What a read gives."""
        for name, value in installed.items():
            self.held[name] = self._installable(name, value)
        self._saved = dict(self.held)
        self._in_force = dict(self.held)
        self.writes: list[Write] = []

    def __getitem__(self, key: str) -> float:
        return self._in_force[self._model.roles.get(key, key)]

    def nth(self, key: str, number: int) -> float:
        """The parameter that comes `number` places after this one."""
        first = self._by_name[self._model.roles.get(key, key)]
        return self._in_force[self.registers[first.address + number].name]

    def write(self, now_ns: int, values: list[tuple[Register, float]], servo_on: bool) -> None:
        """Take all of the values or none."""
        roles, behaviour = self._model.roles, self._behaviour
        for register, value in values:
            if self["lock"] and register.name != roles["lock"]:
                raise Refusal(DEVICE_FAILURE)
            if register.marked and servo_on and behaviour.marked_write == "refuse":
                raise Refusal(self._model.servo_on_refusal)
            # Some rows are printed with a default outside their range. A drive takes what it ships with.
            if not single(register.low) <= value <= single(register.high) and value != register.default:
                raise Refusal(ILLEGAL_VALUE)
        for register, value in values:
            ignored = register.marked and servo_on and behaviour.marked_write == "ignore"
            changed = not ignored and value != self.held[register.name]
            self.writes.append(Write(now_ns, register.name, value, changed))
            if changed and register.name == roles["initialise"]:
                self._initialise()
            elif changed:
                self._set(register, value)

    def power_cycle(self) -> None:
        self.held, self._in_force = dict(self._saved), dict(self._saved)

    def _set(self, register: Register, value: float) -> None:
        self.held[register.name] = value
        if self._behaviour.writes_persist:
            self._saved[register.name] = value
        if not (register.marked and self._behaviour.marked_need_reboot):
            self._in_force[register.name] = value

    def _initialise(self) -> None:
        """Back to the factory's values, but for group 1: the motor and the line."""
        for register in self.registers.values():
            if register.writable and not register.name.startswith(("P1-", "P01-")):
                self._set(register, single(register.default))

    def _installable(self, name: str, value: float) -> float:
        register = self._by_name.get(name)
        if register is None or not register.writable:
            raise InstallationError(f'the {self._model.name} has no parameter "{name}" that can be set', name)
        if value != register.default and not (
            register.low <= value <= register.high and (register.is_float or value == int(value))
        ):
            raise InstallationError(
                f"{name} of the {self._model.name} takes {'' if register.is_float else 'whole '}numbers"
                f" from {register.low:g} to {register.high:g}, not {value}",
                name,
            )
        return single(value)
