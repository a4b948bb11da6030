"""Any maker's CiA 402 drive, with just the axes, objects, units, caps and modes that its EDS or DCF gives."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from axisloop.runtime.eds import load_eds, variables
from axisloop.tools.twins.canopen_slave.behaviour import NodeBehaviour
from axisloop.tools.twins.canopen_slave.dictionary import Abort, Code, Entries
from axisloop.tools.twins.canopen_slave.eds import entries_of
from axisloop.tools.twins.canopen_slave.node import error_register
from axisloop.tools.twins.cia402.axis_objects import OFFSETS, axis_keys, node_key, seen_from
from axisloop.tools.twins.cia402.behaviour import Cia402Behaviour
from axisloop.tools.twins.cia402.description import listed_methods, make_usable, offered_modes
from axisloop.tools.twins.cia402.drive import ENABLED, PRESSED, STO, Drive
from axisloop.tools.twins.cia402.homing import HARD_STOP_METHODS, STANDARD_METHODS
from axisloop.tools.twins.cia402.node import DriveNode
from axisloop.tools.twins.cia402.servo import HomingRules
from axisloop.tools.twins.cia402.units import Units, units_of
from axisloop.tools.twins.device import Installation, InstallationError
from axisloop.tools.twins.motor import Motor

OFF = 0xFFFF_FFFF
OVERHEAT, NOT_OPERATIONAL, HEARTBEAT = 0x4210, 0x8100, 0x8130
NO_ACTION, DISABLE_VOLTAGE, QUICK_STOP = 0, 2, 3
"""Of the abort connection option code, 6007. Any other value is a fault."""
INTERLOCK = 1 << 3
OPPOSITE = {"negative_limit": "positive_limit", "positive_limit": "negative_limit"}


class Cia402(DriveNode):
    drives: Sequence["GenericDrive"]

    def __init__(self, installation: Installation, motor: Motor, *others: tuple[Installation, Motor]) -> None:
        """`others` are the machine file's other axes on this node."""
        if not (path := installation.axis.get("eds")):
            raise ValueError("A cia402 twin needs eds: the path of the drive's EDS or DCF.")
        dictionary = load_eds(str(path), installation.address)
        entries = entries_of(dictionary)
        valueless = [
            v.index << 8 | v.subindex for v in variables(dictionary) if v.default is None and v.value is None
        ]
        named = _by_number([(installation, motor), *others], entries)
        idle = replace(installation, parameters={}, behaviour={})
        axes = {
            number: named.get(number) or (idle, Motor())
            for number, offset in OFFSETS.items()
            if {0x6040_00 + offset, 0x6041_00 + offset} <= entries.keys()
        }
        for number, (installed, _) in axes.items():
            own = seen_from(OFFSETS[number], entries)
            units = _units({key: entry.default for key, entry in own.items()}, installed)
            make_usable(own, set(axis_keys(valueless, OFFSETS[number])), units)
        super().__init__(installation.address, entries, _node_behaviour([each for each, _ in named.values()]))
        self._axes = {number: GenericDrive(self, OFFSETS[number], *axis) for number, axis in axes.items()}
        self.drives, self._named = list(self._axes.values()), named.keys()
        self.power_up()

    def axis(self, number: int) -> "Cia402 | GenericDrive":
        return self if number == 1 else self._axes[number]

    def heartbeat_lost(self) -> None:
        """A life-guarding event comes here too. An axis that nobody uses has no connection to lose."""
        used = [drive for n, drive in self._axes.items() if n in self._named or drive.state == ENABLED]
        faulted = [drive for drive in used if drive.abort_connection(HEARTBEAT)]
        if not faulted:
            self.emergency(HEARTBEAT, self.values.get(0x1001_00, 0) | 0x11)


class GenericDrive(Drive):
    deviation_alarm, overspeed_alarm = 0x8611, 0x8400
    node: Cia402
    behaviour: Cia402Behaviour

    def __init__(self, node: Cia402, offset: int, installation: Installation, motor: Motor) -> None:
        entries = seen_from(offset, node.store.entries)
        behaviour = Cia402Behaviour.parse(installation.behaviour)
        super().__init__(node, behaviour, motor, offered_modes(entries), offset)
        self._installation = installation
        self._levels = self.error_register = 0
        self._pressed: set[str] = set()
        self._listed_methods = listed_methods(entries)
        self.servo.resumes_after_limit = True
        self.values.setdefault(0x6060_00, 1)
        node.store.guards[0x6098_00 + offset] = self._guard_method
        for name, value in installation.parameters.items():
            node.store.install(name, value, re.sub(r"(?i)^0x[0-9a-f]{4}", self._own_index, name))
        # Drives of this kind feed the velocity forward in full, and their deviation limits assume it.
        motor.tune(position_gain=40, velocity_bandwidth_hz=60, integral_s=0.02, feedforward=1)

    def alarm(self, now_ns: int, active: bool, code: int | None = None) -> None:
        """`code` is an error code as in 603F."""
        if code is not None and not 0 < code <= 0xFFFF:
            raise ValueError(f"An error code is 1 to 0xFFFF, not {code}.")
        if code is None and not active:
            self.causes.clear()
        self.set_cause(now_ns, code or OVERHEAT, active)

    def set_input(self, now_ns: int, number: int, value: float) -> None:
        if number not in (*range(1, 17), *PRESSED, STO):
            raise ValueError(f"A CiA 402 drive has inputs 1 to 16 and 101 to 104, not {number}.")
        self.advance(now_ns)
        if number in PRESSED:
            before = self.servo.forced
            (self._pressed.add if value else self._pressed.discard)(PRESSED[number])
            self.configure()
            self.switched(before)
        else:
            bit = INTERLOCK if number == STO else 1 << 15 + number
            self._levels = self._levels | bit if value else self._levels & ~bit
            if number == STO:
                self.inhibit(bool(value))
        self.node.settle()

    def output(self, number: int) -> float:
        if not 1 <= number <= 16:
            raise ValueError(f"A CiA 402 drive has outputs 1 to 16, not {number}.")
        return float((self.values.get(0x60FE_01, 0) & self.values.get(0x60FE_02, OFF)) >> 15 + number & 1)

    def digital_inputs(self) -> int:
        return self.servo.switch_bits() | self._levels

    def restart(self) -> None:
        self.error_register = 0
        super().restart()

    def configure(self) -> None:
        values, servo = self.values, self.servo
        counts, speed, ramp, servo.increments = _units(values, self._installation, self.behaviour)
        polarity = values.get(0x607E_00, 0)
        servo.scale = -counts if polarity & 0x80 else counts
        servo.velocity_scale = -speed if polarity & 0x40 else speed
        servo.speed_unit, servo.ramp_unit, servo.velocity_ramp_unit = speed, ramp, ramp
        servo.forced = {OPPOSITE.get(name, name) if polarity & 0x80 else name for name in self._pressed}
        servo.max_speed = min(
            abs(values.get(0x607F_00) or math.inf) / speed,
            abs(values.get(0x6080_00) or math.inf) / 60,
            self.motor.max_speed,
        )
        window, deviation = values.get(0x6067_00) or 10, values.get(0x6065_00) or 3 * counts
        servo.position_window = math.inf if window == OFF else window / counts
        self.max_deviation = math.inf if deviation == OFF else deviation / counts
        servo.velocity_window = values.get(0x606D_00, 0) / speed or 0.1
        servo.zero_speed = values.get(0x606F_00, 0) / speed or 0.1
        self.motor.torque_limit = min(values.get(0x6072_00, math.inf), values.get(0x6073_00, math.inf)) / 10
        listed = self._listed_methods
        methods = listed & (STANDARD_METHODS | HARD_STOP_METHODS) if listed else STANDARD_METHODS
        servo.homing = HomingRules(methods, count_at_home=values.get(0x607C_00, 0))
        low, high = values.get(0x607D_01, 0), values.get(0x607D_02, 0)
        servo.soft_limits = (low, high) if low < high and high - low < OFF - 1 else None

    def report(self, alarm: int) -> None:
        self.values[0x603F_00] = alarm
        self.error_register = error_register(alarm) if alarm else 0
        register = 0
        for drive in self.node.drives:
            register |= drive.error_register
        self.node.emergency(alarm, register)

    def left_operational(self) -> None:
        if self.state == ENABLED:
            self.abort_connection(NOT_OPERATIONAL)

    def abort_connection(self, alarm: int) -> bool:
        """Do as 6007 says. True if that is a fault."""
        option = self.values.get(0x6007_00, 1)
        if option not in (NO_ACTION, DISABLE_VOLTAGE, QUICK_STOP):
            self.trip(alarm)
            return True
        if self.state == ENABLED and option == DISABLE_VOLTAGE:
            self.disable()
        elif self.state == ENABLED and option == QUICK_STOP:
            self.quick_stop()
        return False

    def _guard_method(self, method: int) -> None:
        if method and self._listed_methods and method not in self._listed_methods:
            raise Abort(Code.VALUE)

    def _own_index(self, index: re.Match[str]) -> str:
        return f"0x{node_key(int(index[0], 16) << 8, self.offset) >> 8:04X}"


def _units(
    values: Mapping[int, int], installation: Installation, behaviour: Cia402Behaviour | None = None
) -> Units:
    behaviour = behaviour or Cia402Behaviour.parse(installation.behaviour)
    return units_of(values, installation.counts_per_rev or 10_000, installation.axis, behaviour)


def _by_number(
    axes: Sequence[tuple[Installation, Motor]], entries: Entries
) -> dict[int, tuple[Installation, Motor]]:
    path, named = axes[0][0].axis["eds"], {}
    if missing := [f"{index:04X}" for index in (0x6040, 0x6041) if index << 8 not in entries]:
        raise ValueError(f"{path} is not of a CiA 402 drive: it has no object {' or '.join(missing)}.")
    for installation, motor in axes:
        number = installation.axis.get("axis") or 1
        if not isinstance(number, int) or number not in OFFSETS:
            raise ValueError(f"A node has axes 1 to 8, not {number}.")
        if number in named:
            raise ValueError(f"Two axes are axis {number} of node {installation.address}.")
        if installation.axis.get("eds") != path:
            raise ValueError(f"The axes of node {installation.address} need the same eds.")
        for key in (0x6040_00 + OFFSETS[number], 0x6041_00 + OFFSETS[number]):
            if key not in entries:
                raise ValueError(f"{path} has no axis {number}: it has no object {key >> 8:04X}.")
        named[number] = installation, motor
    return named


def _node_behaviour(installations: Sequence[Installation]) -> NodeBehaviour:
    """What concerns the whole node may stand under any of its axes."""
    merged: dict[str, object] = {}
    for installation in installations:
        for name, value in installation.behaviour.items():
            if name in NodeBehaviour.model_fields and merged.setdefault(name, value) != value:
                raise InstallationError(f"Behaviour {name} is of the whole node, and its axes differ.", name)
    return NodeBehaviour.parse(merged)
