"""Any maker's CiA 402 drive, with just the objects, map sizes and modes that its EDS or DCF gives.

Positions are in encoder counts, and velocities and accelerations in counts and seconds, whatever the
real drive's factor group would make of them.
"""

import math
from dataclasses import replace

from canopen.objectdictionary import ODVariable

from axisloop.runtime.eds import load_eds, variables
from axisloop.tools.twins.canopen_slave.dictionary import BYTES, Entries, Entry, fit
from axisloop.tools.twins.cia402.behaviour import DriveBehaviour
from axisloop.tools.twins.cia402.drive import ENABLED, Drive
from axisloop.tools.twins.cia402.homing import STANDARD_METHODS
from axisloop.tools.twins.cia402.servo import HomingRules
from axisloop.tools.twins.device import Installation
from axisloop.tools.twins.motor import Motor

KINDS = {1: "B", 2: "b", 3: "h", 4: "i", 5: "B", 6: "H", 7: "I", 0x15: "q", 0x1B: "Q"}
DIRECTIONS = {"ro": "t", "const": "t", "rwr": "t", "wo": "r", "rww": "r", "rw": "rt"}
MODE_OBJECTS = {1: (0x607A, 0x6081), 3: (0x60FF,), 4: (0x6071,), 6: (0x6098,), 8: (0x607A, 0x60C2)}
"""What each mode cannot do without."""
OFF = 0xFFFF_FFFF
OVERHEAT, HEARTBEAT = 0x4210, 0x8130
REGISTER_BITS = {0x2: 0x02, 0x3: 0x04, 0x4: 0x08}


class Cia402(Drive):
    deviation_alarm, overspeed_alarm = 0x8611, 0x8400

    def __init__(self, installation: Installation, motor: Motor) -> None:
        behaviour = DriveBehaviour.parse(installation.behaviour)
        if not (path := installation.axis.get("eds")):
            raise ValueError("A cia402 twin needs eds: the path of the drive's EDS or DCF.")
        self._resolution = installation.counts_per_rev or 10_000
        entries = _entries(str(path), installation.address, self._resolution)
        if missing := [f"{index:04X}" for index in (0x6040, 0x6041) if index << 8 not in entries]:
            raise ValueError(f"{path} is not of a CiA 402 drive: it has no object {' or '.join(missing)}.")
        super().__init__(installation.address, entries, behaviour, motor, _modes(entries))
        self.values.setdefault(0x6060_00, 1)
        self._levels = 0
        for name, value in installation.parameters.items():
            self.store.install(name, value)
        # Drives of this kind feed the velocity forward in full, and their deviation limits assume it.
        motor.tune(position_gain=40, velocity_bandwidth_hz=60, integral_s=0.02, feedforward=1)
        self.power_up()

    def alarm(self, now_ns: int, active: bool, code: int | None = None) -> None:
        """`code` is an error code as in 603F."""
        if code is not None and not 0 < code <= 0xFFFF:
            raise ValueError(f"An error code is 1 to 0xFFFF, not {code}.")
        if code is None and not active:
            self.causes.clear()
        self.set_cause(now_ns, code or OVERHEAT, active)

    def set_input(self, now_ns: int, number: int, value: float) -> None:
        self.advance(now_ns)
        self._levels = self._levels | _bit(number) if value else self._levels & ~_bit(number)
        self.settle()

    def output(self, number: int) -> float:
        return float(bool(self.values.get(0x60FE_01, 0) & self.values.get(0x60FE_02, OFF) & _bit(number)))

    def digital_inputs(self) -> int:
        return self.servo.switch_bits() | self._levels

    def configure(self) -> None:
        values, servo, counts = self.values, self.servo, self._resolution
        polarity = values.get(0x607E_00, 0)
        servo.scale = -counts if polarity & 0x80 else counts
        servo.velocity_scale = -counts if polarity & 0x40 else counts
        # Where there is a velocity notation index, 607F is in the maker's unit, which the file does not give.
        top_counts = math.inf if 0x608B_00 in values else values.get(0x607F_00) or math.inf
        servo.max_speed = min(
            top_counts / counts, (values.get(0x6080_00) or math.inf) / 60, self.motor.max_speed
        )
        window, deviation = values.get(0x6067_00) or 10, values.get(0x6065_00) or 3 * counts
        servo.position_window = math.inf if window == OFF else window / counts
        self.max_deviation = math.inf if deviation == OFF else deviation / counts
        servo.velocity_window = (values.get(0x606D_00) or counts / 10) / counts
        servo.zero_speed = (values.get(0x606F_00) or counts / 10) / counts
        self.motor.torque_limit = values.get(0x6072_00, math.inf) / 10
        servo.homing = HomingRules(STANDARD_METHODS, count_at_home=values.get(0x607C_00, 0))
        low, high = values.get(0x607D_01, 0), values.get(0x607D_02, 0)
        servo.soft_limits = (low, high) if low < high and high - low < OFF - 1 else None

    def report(self, alarm: int) -> None:
        self.values[0x603F_00] = alarm
        self.emergency(alarm, 1 | (0x10 if alarm >> 8 in (0x81, 0x82) else REGISTER_BITS.get(alarm >> 12, 0)))

    def heartbeat_lost(self) -> None:
        """As the abort connection option code says."""
        option = self.values.get(0x6007_00, 1)
        if option == 1:
            self.trip(HEARTBEAT)
            return
        self.emergency(HEARTBEAT, 0x11)
        if self.state == ENABLED and option == 2:
            self.disable()
        elif self.state == ENABLED and option == 3:
            self.quick_stop()


def _bit(number: int) -> int:
    if not 1 <= number <= 16:
        raise ValueError(f"A CiA 402 drive has inputs and outputs 1 to 16, not {number}.")
    return 1 << 15 + number


def _entries(path: str, node_id: int, resolution: int) -> Entries:
    dictionary = load_eds(path, node_id)
    found = [variable for variable in variables(dictionary) if variable.index >= 0x1000]
    entries = {variable.index << 8 | variable.subindex: _entry(variable) for variable in found}
    # Files leave these empty, or at a zero with which no real drive could move.
    usable = {0x6072_00: 3000, 0x6085_00: 1000 * resolution, 0x6087_00: 10_000, 0x608F_01: resolution}
    device = dictionary.device_information
    usable |= {
        0x1000_00: 0x0002_0192,
        0x1018_01: device.vendor_number or 0,
        0x1018_02: device.product_number or 0,
    }
    usable |= {0x6007_00: 1} if any(v.index == 0x6007 and v.default is None for v in found) else {}
    for key, value in usable.items():
        if key in entries and not entries[key].default:
            entries[key] = replace(entries[key], default=value)
    # Files also give limits that would forbid reverse, or any node ID in a heartbeat consumer.
    for key, entry in entries.items():
        if (key in (0x6071_00, 0x60FF_00) and entry.low == 0) or (
            key >> 8 == 0x1016 and entry.high == 0xFFFF
        ):
            entries[key] = replace(entry, low=None, high=None)
    if 0x6502_00 in entries and not entries[0x6502_00].default:
        supported = sum(1 << mode - 1 for mode in _modes(entries))
        entries[0x6502_00] = replace(entries[0x6502_00], default=supported)
    return entries


def _entry(variable: ODVariable) -> Entry:
    access = {"const": "ro", "rwr": "rw", "rww": "rw"}.get(variable.access_type, variable.access_type)
    value: object = variable.default if variable.value is None else variable.value
    if (kind := KINDS.get(variable.data_type or 0)) is None:
        empty = bytes(len(variable) // 8 if variable.data_type in variable.STRUCT_TYPES else 0)
        content = value.encode("ascii", "replace") if isinstance(value, str) else empty
        return Entry(BYTES, access, content=value if isinstance(value, bytes) else content)
    directions = DIRECTIONS[variable.access_type] if variable.pdo_mappable else ""
    low, high = variable.min, variable.max
    if low is not None and high is not None and low > high:  # such as 0 to 255 for a signed byte
        low = high = None
    default = fit(value, kind) if isinstance(value, int) else max(low or 0, 0)
    return Entry(kind, access, default, low, high, directions)


def _modes(entries: Entries) -> list[int]:
    possible = [mode for mode, needs in MODE_OBJECTS.items() if all(index << 8 in entries for index in needs)]
    if 0x6502_00 in entries and (supported := entries[0x6502_00].default):
        return [mode for mode in possible if supported >> mode - 1 & 1]
    # 60C2 also serves the older interpolated mode; the position offset serves only the cyclic one.
    return [mode for mode in possible if mode != 8 or 0x60B0_00 in entries]
