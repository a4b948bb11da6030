"""The 32 position slots and the four speed groups, used so that as little as possible is written.

The manuals do not say which group a slot runs with. Unless the machine file does, all four are set alike.
"""

from collections.abc import Mapping
from typing import ClassVar, Protocol

from axisloop.axes.drives.contract import Profile
from axisloop.axes.drives.fda.family import PositionerNames
from axisloop.axes.drives.fda.registers import Registers
from axisloop.axes.drives.fda.settings import PositionerSettings
from axisloop.runtime.errors import MachineError

COUNT = 32
_USUAL_TABLE_SLOTS = 8


class _Driver(Protocol):
    """What the slots need of their driver."""

    names: ClassVar[PositionerNames]
    settings: PositionerSettings
    registers: Registers

    def ramp_ms(self, rate: float, velocity: float) -> int: ...

    def rpm(self, name: str, velocity: float) -> float: ...


class Slots:
    def __init__(self, drive: _Driver) -> None:
        self._drive, self._registers, names = drive, drive.registers, drive.names
        settings = drive.settings
        self.names = [f"{names.slots}-{slot + 1:02}" for slot in range(COUNT)]
        self._groups = list(zip(names.speeds, names.accelerations, names.decelerations, strict=True))
        self.parameters = [*self.names, *(name for group in self._groups for name in group)]
        self.stiff = [name for name in names.decelerations if drive.registers.rows[name].change == "disabled"]
        """Decelerations that cannot change while the servo is on. Moves keep clear of their groups."""
        self.pinned: set[int] = set()
        """The rows of a table that was downloaded."""
        self._usable = [
            slot for slot in reversed(range(COUNT - settings.comsel_from)) if not self._may_be_stiff(slot)
        ]
        """The longest unused comes first."""
        self._last_use: dict[str, int] = {}
        usual = 0 if settings.modulo else _USUAL_TABLE_SLOTS
        self._kept = usual if settings.table_slots is None else settings.table_slots

    def groups_of(self, slot: int) -> list[tuple[str, str, str]]:
        """The speed, acceleration and deceleration that may apply to this slot."""
        rule = self._drive.settings.speed_groups
        return (
            self._groups if rule == "unknown" else [self._groups[slot // 8 if rule == "blocks" else slot % 4]]
        )

    def settings_for(self, slot: int, profile: Profile) -> dict[str, float]:
        """Raises `MachineError` for a profile that the drive cannot hold."""
        drive, fit = self._drive, self._registers.fit
        speeding, slowing = (drive.ramp_ms(rate, profile.velocity) for rate in profile[1:])
        groups = self.groups_of(slot)
        rpm = drive.rpm(groups[0][0], profile.velocity)
        try:
            speeding_ms, slowing_ms = fit(groups[0][1], speeding), fit(self._groups[0][2], slowing)
        except MachineError as error:
            raise MachineError(f"the drive has no ramp as gentle as that: {error}") from None
        values = (rpm, speeding_ms, slowing_ms)
        return {
            name: value
            for group in groups
            for name, value in zip(group, values, strict=True)
            if name not in self.stiff
        }

    def plan(self, position: float, profile: Profile) -> tuple[int, Mapping[str, float]]:
        """The slot for this move, and all that the drive must hold for it.

        Best is a group that holds the profile, or else the longest unused; then likewise a slot in it.
        """
        held = self._registers.held
        position = self._registers.fit(self.names[0], position)
        by_group: dict[str, tuple[int, dict[str, float]]] = {}
        choices = []
        for age, slot in enumerate(self._usable):
            holds = held.get(self.names[slot]) == position
            if holds or (slot >= self._kept and slot not in self.pinned):
                if (group := self.groups_of(slot)[0][0]) not in by_group:
                    wanted = self.settings_for(slot, profile)
                    by_group[group] = (
                        -1 if wanted.items() <= held.items() else self._last_use.get(group, 0),
                        wanted,
                    )
                choices.append((by_group[group][0], not holds, age, slot, group))
        if not choices:
            raise MachineError('no slot is free for this move: the table and "table_slots" take them all')
        *_, slot, group = min(choices)
        return slot, {self.names[slot]: position, **by_group[group][1]}

    def used(self, slot: int) -> None:
        self._usable.remove(slot)
        self._usable.append(slot)
        self._last_use[self.groups_of(slot)[0][0]] = max(self._last_use.values(), default=0) + 1

    def _may_be_stiff(self, slot: int) -> bool:
        if self._drive.settings.speed_groups == "unknown":
            return any(self._groups[group][2] in self.stiff for group in (slot // 8, slot % 4))
        return self.groups_of(slot)[0][2] in self.stiff
