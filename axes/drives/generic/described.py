"""A CiA 402 drive as its description has it: its objects, modes, units and caps.

`check` goes by the values in the file. Set-up reads the same objects from the drive, and goes by those.
"""

import math
from typing import Annotated

from pydantic import Field

from axisloop.axes.drives.alarms import Alarm
from axisloop.axes.drives.cia402 import caps
from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.device import NO_WATCH
from axisloop.axes.drives.cia402.drive import Cia402Drive
from axisloop.axes.drives.cia402.objects import Mode
from axisloop.axes.drives.cia402.scaling import Cia402Settings
from axisloop.axes.drives.contract import Cap, Homing
from axisloop.axes.drives.generic import units
from axisloop.axes.drives.generic.parameters import parameters_of
from axisloop.runtime.canopen import error_control
from axisloop.runtime.canopen.description import Description
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.document import Node
from axisloop.runtime.errors import MachineError
from axisloop.runtime.machine import Machine
from axisloop.runtime.settings import Positive

_READ = (o.STATUSWORD, o.MODE_DISPLAY, o.POSITION)
_WRITTEN = (o.CONTROLWORD, o.MODE)
_BORROWED = (o.MAX_TORQUE, o.MAX_MOTOR_SPEED)
"""Commands change these. They are put back at the end of a run."""
_FACTS = (o.SUPPORTED_MODES, o.POLARITY, *units.OBJECTS, *caps.OBJECTS, *_BORROWED)
_FIXED = {
    o.POLARITY.address,
    *(entry.address for entry in (*units.OBJECTS, *_BORROWED)),
    *range(0x608F, 0x6098),
}
_LOW_TORQUE = 100.0
_FOLLOWING = 0x86
_KEYS = ("counts_per_rev", "velocity_per_rev", "acceleration_per_rev")


class GenericSettings(Cia402Settings):
    eds: str
    axis: Annotated[int, Field(ge=1, le=8)] = 1
    """Which of the node's axes."""
    velocity_per_rev: Positive | None = None
    """The drive's velocity units in one revolution a second, if it does not state them: 60 for rpm."""
    acceleration_per_rev: Positive | None = None
    cyclic_position: bool = True
    """Whether paths use cyclic synchronous position where the drive has it."""

    @property
    def axis_of_node(self) -> int:
        return self.axis


class Described(Cia402Drive):
    settings_type = GenericSettings
    settings: GenericSettings
    file: Description

    def __init__(self, name: str, settings: GenericSettings, machine: Machine, node: Node) -> None:
        file = Description(node["eds"].file(), settings.address)
        self._found: dict[Entry, int | None] = {}
        """What `_BORROWED` held before we changed them."""
        self._modes = 0
        super().__init__(name, settings, machine, node, file)

    def describe(self, node: Node) -> None:
        objects, file = self.objects, self.file
        self._require_objects(node)
        self.parameters = parameters_of(file.objects.values(), self.settings.axis)
        self.vendor = file.vendor
        fixed = {objects.at(Entry(address, 0, "B")).address for address in _FIXED}
        self.fixed = {row.name for row in self.parameters if row.address >> 8 in fixed}
        self.input_count = 16 * objects.has(o.DIGITAL_INPUTS)
        self.output_count = 16 * objects.writable(o.DIGITAL_OUTPUTS)
        shipped = {entry: objects.shipped(entry) for entry in _FACTS}
        given = {name.lower(): value for name, value in self.settings.parameters.items()}
        shipped |= {
            e: int(given[key]) for e in _FACTS if isinstance(given.get(key := self._key(e)), int | float)
        }
        self._remarks = self._adopt(shipped)
        if not objects.writable(o.POLARITY) and (problem := _polarity_problem(shipped)):
            raise node["eds"].error(f"cannot be used: {problem}, and it is read-only.")
        if not any(objects.allows(o.HALT_OPTION, code) for code in o.HALTS) and objects.has(o.HALT_OPTION):
            raise node["eds"].error(f"cannot be used: {objects.at(o.HALT_OPTION)} allows no halt by a ramp.")
        if "max_torque" in node and self.settings.max_torque > (most := self._most_torque()):
            raise node["max_torque"].error(f"should be at most {most:g}, the range that {file.name} gives.")

    def _key(self, entry: Entry) -> str:
        return str(self.objects.at(entry)).lower()

    def _require_objects(self, node: Node) -> None:
        objects, axis = self.objects, self.settings.axis
        if axis > 1 and not objects.has(o.CONTROLWORD):
            raise node["axis"].error(f"is {axis}, but {self.file.name} has no {objects.at(o.CONTROLWORD)}.")
        if missing := [objects.at(entry) for entry in sorted((*_READ, *_WRITTEN)) if not objects.has(entry)]:
            odd = "".join(f" {self.file.oddities[e[:2]]}." for e in missing if e[:2] in self.file.oddities)
            lacks = ", ".join(map(str, missing))
            raise node["eds"].error(f"describes no CiA 402 servo drive: it lacks {lacks}.{odd}")
        needed = (*_WRITTEN, *filter(objects.has, [o.DECELERATION]))
        if locked := [str(objects.at(entry)) for entry in needed if not objects.writable(entry)]:
            raise node["eds"].error(f"cannot be used: it has {' and '.join(locked)} read-only.")

    # Units and caps

    def _adopt(self, held: units.Held) -> list[str]:
        """Returns the sentences that the user should hear of it."""
        self._modes = held[o.SUPPORTED_MODES] or self._modes
        remarks = self._adopt_units(held)
        top_speed = Cap((held[o.MAX_MOTOR_SPEED] or 0) / 60, str(self.objects.at(o.MAX_MOTOR_SPEED)), 60)
        self.caps, self.torque_cap = caps.lowest(self, held, top_speed), caps.torque(self, held)
        if "max_torque" not in self.settings.model_fields_set:
            self.max_torque = min(
                (held[o.MAX_TORQUE] or 0) / 10 or self.settings.max_torque, self._most_torque()
            )
            if self.max_torque < _LOW_TORQUE:
                remarks.append(
                    f"{self.objects.at(o.MAX_TORQUE)} limits the torque to {self.max_torque:g} %, "
                    'which may be too little for max_acceleration. Give "max_torque" to raise or confirm it.'
                )
        return remarks

    def _most_torque(self) -> float:
        return min(self.objects.limits(entry)[1] for entry in (o.MAX_TORQUE, o.TARGET_TORQUE)) / 10

    def _adopt_units(self, held: units.Held) -> list[str]:
        settings, remarks = self.settings, []
        chosen: list[float] = []
        found = units.stated(held, settings.counts_per_rev)
        self._states_units = found[1] is not None
        # A contradiction says that the user counts in turns of another shaft than the drive does.
        velocity = found[1] and found[1].per_rev
        overruled = velocity and not math.isclose(
            settings.velocity_per_rev or velocity, velocity, rel_tol=1e-3
        )
        for key, stated in zip(_KEYS, found, strict=True):
            given, own = getattr(settings, key), stated and stated.per_rev
            source = stated and self.objects.at(stated.source)
            # counts_per_rev is required, so by itself it does not say that the user knows better.
            chosen.append((given or own if chosen or overruled else own) or given or chosen[0])
            if given and own and not math.isclose(given, own, rel_tol=1e-3):
                remarks.append(f"{source} says that {key} is {own:g}, not {given:g}. {chosen[-1]:g} is used.")
            elif not given and stated and not own:
                remarks.append(f'{source} states a unit that we do not know. Give "{key}" from the manual.')
            elif not given and len({held[entry] or 1 for entry in units.FACTORS[key]}) > 1:
                factor = self.objects.at(units.FACTORS[key][0])
                remarks.append(f'The factor 0x{factor.address:X} is not 1. Give "{key}" from the manual.')
        self.count_in(*chosen)
        return remarks

    def remarks(self) -> list[str]:
        settings, remarks = self.settings, self._remarks.copy()
        for rate, cap in self.caps.items():
            if settings.capped(rate, most := cap.rate * settings.units_per_rev) != settings:
                remarks.append(settings.capping(rate, most, *cap[1:]))
        if not (self._states_units or settings.velocity_per_rev):
            remarks.append(
                'it states no unit, so counts a second are assumed. If not, give "velocity_per_rev".'
            )
        pushes = self.modes_known and any(map(self.declares, (Mode.PROFILE_TORQUE, Mode.CYCLIC_TORQUE)))
        if pushes and (reason := self.lacks("run_torque")):
            remarks.append(f"it declares a torque mode, but move_torque will be refused: {reason}.")
        if reason := self.lacks("move"):
            remarks.append(f"it cannot move to a position: {reason}.")
        used = {self.objects.at(entry)[:2] for entry in _FACTS}
        remarks += [f"{text}." for key, text in self.file.oddities.items() if key in used]
        if not error_control.can_watch(self.file, self.master.node_id):
            remarks.append(self.unwatched(NO_WATCH))
        elif self.has(o.ABORT_OPTION) and not any(self.objects.allows(o.ABORT_OPTION, c) for c in o.ABORTS):
            remarks.append(self.unwatched(f"its {self.objects.at(o.ABORT_OPTION)} allows no reaction"))
        return [f"{self.name}, by {self.file.name}: {remark}" for remark in remarks]

    async def learn(self) -> None:
        objects, file = self.objects, self.file
        if file.vendor and (problem := file.vendor_problem(await objects.get(o.VENDOR))):
            raise MachineError(problem)
        held = {entry: await objects.held(entry) for entry in _FACTS} | self._found
        if problem := _polarity_problem(held):
            raise MachineError(f'{problem}. Set it to 0, and use "reverse"')
        self._remarks = self._adopt(held)
        self._held = held

    async def configure(self) -> None:
        self._found = {entry: self._held[entry] for entry in _BORROWED}
        for remark in self._remarks:
            self.warn(remark)

    def first_values(self, position: int) -> dict[Entry, int]:
        first = super().first_values(position)
        if self._found[o.MAX_MOTOR_SPEED] is None:
            del first[o.MAX_MOTOR_SPEED]
        return first

    def alarm_of(self, code: int, emergency: bytes | None) -> Alarm:
        alarm = super().alarm_of(code, emergency)
        if code >> 8 != _FOLLOWING or self.max_torque >= _LOW_TORQUE:
            return alarm
        return Alarm(
            alarm.code, alarm.name, f"{alarm.remedy} Or raise max_torque, now {self.max_torque:g} %."
        )

    def speed_limit(self, velocity: float | None = None) -> int:
        """Makers count 0x6080 in their own ways, so outside torque mode it stays as it was found."""
        if velocity:
            return self.objects.clamp(o.MAX_MOTOR_SPEED, super().speed_limit(velocity))
        return self._found.get(o.MAX_MOTOR_SPEED) or 0

    def torque_limit(self) -> int:
        untouched = self.limited_torque is None and "max_torque" not in self.settings.model_fields_set
        return (untouched and self._found.get(o.MAX_TORQUE)) or super().torque_limit()

    async def release(self) -> None:
        for entry, value in self._found.items():
            if value is not None:
                await self.objects.prefer(entry, [value])
        await super().release()

    def own_parameters(self) -> dict[str, str]:
        given = "max_torque" in self.settings.model_fields_set
        return super().own_parameters() | (
            {str(self.objects.at(o.MAX_TORQUE)): "max_torque"} if given else {}
        )

    # Modes

    def declares(self, mode: Mode) -> bool:
        """Until the drive has said, a profile mode is taken to be there if its objects are."""
        listed = self._modes >> mode - 1 & 1 if self._modes else mode in o.NEEDS
        return bool(listed) and self.objects.allows(o.MODE, mode)

    def why_not(self, mode: Mode, *entries: Entry) -> str | None:
        if (reason := self.objects.why_not(*entries)) or self.declares(mode):
            return reason
        return f"it has no mode {o.mode_name(mode)} ({self.objects.at(o.SUPPORTED_MODES)})"

    @property
    def modes_known(self) -> bool:
        return bool(self._modes)

    def _homing_methods(self) -> list[int]:
        """Those that 60E3 lists, if the file gives their numbers."""
        listed = (self.objects.shipped(Entry(0x60E3, sub, "b")) for sub in range(1, 255))
        return [method for method in listed if method]

    def check_homing(self, homing: Homing) -> None:
        super().check_homing(homing)
        if homing.method == "here" and not self.settings.absolute_encoder:
            return
        optional = [e for e in (o.HOMING_CREEP, o.HOMING_ACCELERATION) if self.has(e)]
        optional += [o.HOME_OFFSET] * (self.has(o.HOME_OFFSET) and not self.objects.allows(o.HOME_OFFSET, 0))
        needed = (o.HOMING_METHOD, o.HOMING_VELOCITY, *optional)
        if homing.method != "here" and (reason := self.why_not(Mode.HOMING, *needed)):
            raise MachineError(reason)
        listed, numbers = self._homing_methods(), self.homing_numbers(homing)
        if listed and not set(numbers) & set(listed):
            offered = ", ".join(map(str, sorted(listed)))
            raise MachineError(f"it is method {numbers[0]}, and {self.file.name} lists only {offered}")
        if self.has(o.HOMING_METHOD) and not any(self.objects.allows(o.HOMING_METHOD, n) for n in numbers):
            raise MachineError(f"method {numbers[0]} is outside the range that {self.file.name} gives")


def _polarity_problem(held: units.Held) -> str | None:
    polarity = held[o.POLARITY] or 0
    return f"0x607E is {polarity}, which reverses only one mode" if polarity & 0xC0 in (0x40, 0x80) else None
