"""What the 2ELD2 adds to CiA 402: its parameters, electronic gear, watchdog, alarms and terminals."""

from collections import deque
from functools import partial

from axisloop.tools.twins.canopen_slave.dictionary import Abort, Code
from axisloop.tools.twins.canopen_slave.node import MS, OPERATIONAL, PRE_OPERATIONAL
from axisloop.tools.twins.cia402.drive import ENABLED, FAULT, FAULT_REACTION, PRESSED, STO, Drive
from axisloop.tools.twins.cia402.homing import HARD_STOP_METHODS, STANDARD_METHODS, Homing
from axisloop.tools.twins.cia402.modes import BIT_13, ProfilePosition
from axisloop.tools.twins.cia402.node import DriveNode
from axisloop.tools.twins.cia402.servo import HomingRules
from axisloop.tools.twins.device import NEVER, Installation
from axisloop.tools.twins.eld2 import alarms, eds_objects, objects, wiring
from axisloop.tools.twins.eld2.behaviour import Eld2Behaviour
from axisloop.tools.twins.motor import Motor

GEAR_KEYS = 0x6091_01, 0x6091_02, 0x6092_01
MOTOR_MAX_RPM = 5000
CANOPEN_CONTROL = 8


class Eld2(DriveNode):
    event_timer_ns = MS // 2  # 5.5.2
    live_inhibit = True  # the example in 5.4

    def __init__(self, installation: Installation, motor: Motor) -> None:
        options = Eld2Behaviour.parse(installation.behaviour)
        resolution = options.encoder_counts or installation.counts_per_rev or 10_000
        source = eds_objects if options.defaults == "eds" else objects
        entries = source.dictionary(installation.address, resolution)
        super().__init__(installation.address, entries, options)
        self.drives = (Eld2Drive(self, options, motor, resolution),)
        self._starved_ns = -1
        if options.watchdog_fed_by == "any":
            # Of other nodes' frames, heartbeats are the ones that go on when the master has died.
            self.overheard = frozenset(range(0x701, 0x780)) - {0x700 + self.node_id}
        # The example in 6.6.4 writes these two with the wrong length.
        self.store.any_length = {"manual": {0x6071_00, 0x6080_00}, "any": set(entries)}.get(
            options.sdo_length, set()
        )
        for name, value in installation.parameters.items():
            self.store.install(name, value, objects.parameter_name_in_hex(name))
        self.power_up()

    def heartbeat_lost(self) -> None:
        self.drives[0].trip(alarms.HEARTBEAT)

    def due_ns(self) -> int:
        timeout_ns = self.values[0x5004_06] * MS
        if self.nmt != OPERATIONAL or not timeout_ns:
            watchdog_ns = NEVER
        else:
            watchdog_ns = (self.now_ns if self._starved_ns == self.heard_ns else self.heard_ns) + timeout_ns
        return min(self.drives[0].due_ns(), watchdog_ns)

    def expire(self) -> None:
        super().expire()
        timeout_ns = self.values[0x5004_06] * MS
        if self.nmt == OPERATIONAL and 0 < timeout_ns <= self.now_ns - self.heard_ns:
            self._starved_ns = self.heard_ns
            self.drives[0].trip(alarms.WATCHDOG)


class Eld2Drive(Drive):
    deviation_alarm, overspeed_alarm = alarms.DEVIATION, alarms.OVERSPEED

    def __init__(self, node: Eld2, options: Eld2Behaviour, motor: Motor, resolution: int) -> None:
        super().__init__(node, options, motor, offered=(1, 3, 4, 6))
        self._options, self._resolution = options, resolution
        self.history: deque[int] = deque(maxlen=alarms.HISTORY_LENGTH)
        """Er numbers, the newest first. It outlasts a power cut, which 1003 does not."""
        self._wiring = wiring.Wiring(self.servo)
        self._wiring_faults: set[int] = set()
        self._counts_at_boot, self._sign_at_boot = 0, 1
        store, servo = node.store, self.servo
        servo.increments = resolution
        store.guards |= dict.fromkeys(GEAR_KEYS, self._guard_gear)
        store.guards |= {key: self._guard_gain for key in store.entries if 0x2101_00 <= key <= 0x2113_00}
        store.guards[0x2214_00] = partial(_refuse, range(1, 10))
        store.guards[0x605A_00] = partial(_refuse, range(4, 5))
        store.readers |= {
            0x4500_00: lambda: self.history[0] if self.values[0x603F_00] and self.history else 0,
            0x60FC_00: lambda: servo.encoder_count(motor.position + motor.following_error),
            0x60FA_00: lambda: round(motor.following_error * self.values[0x2100_00] / 10 * servo.scale),
        }

    def alarm(self, now_ns: int, active: bool, code: int | None = None) -> None:
        """`code` is an Er number (0x180) or an error code as in 603F (0x8611)."""
        if code is None and not active:
            self.causes &= self._wiring_faults
        self.set_cause(now_ns, alarms.OVERHEAT if code is None else alarms.alarm_number(code), active)

    def set_input(self, now_ns: int, number: int, value: float) -> None:
        """DI1 to DI6. As it ships, 3 is E-STOP, 4 the home switch, and 5 and 6 the limit switches."""
        if number not in (*wiring.INPUTS, *PRESSED, STO):
            raise ValueError(f"The 2ELD2 has inputs 1 to 6 and 101 to 104, not {number}.")
        self.advance(now_ns)
        before = self._wiring.active
        if number == STO:
            self._wiring.torque_off = bool(value)
        elif number in PRESSED:
            self._wiring.press(PRESSED[number], bool(value))
        else:
            self._wiring.levels[number] = bool(value)
        self.configure()
        if "clear" in self._wiring.active - before:
            self.reset_fault()
        self.switched(before)
        self.node.settle()

    def output(self, number: int) -> float:
        """DO1 and DO2, which follow 60FE only if Pr4.10 or Pr4.11 is 0; and 3, the brake release."""
        values, motor, servo = self.values, self.motor, self.servo
        if number != wiring.BRAKE_OUTPUT and number not in wiring.OUTPUTS:
            raise ValueError(f"The 2ELD2 has outputs 1 to 3, not {number}.")
        code = values[wiring.OUTPUTS[number]] if number in wiring.OUTPUTS else 0x03
        faulty, speed = self.state in (FAULT, FAULT_REACTION), abs(motor.velocity)
        signals = {
            0x00: bool((values[0x60FE_01] & values[0x60FE_02]) >> 15 + number & 1),
            0x01: faulty,
            0x02: not faulty,
            0x03: motor.mode != "off",
            0x04: abs(motor.following_error) <= servo.position_window,
            0x05: speed > values[0x2436_00] / 60,
            0x06: motor.limited and motor.mode != "torque",
            0x07: speed < servo.zero_speed,
            0x08: abs(motor.velocity - motor.profile.velocity) <= servo.velocity_window,
            0x0B: motor.mode == "position" and bool(motor.profile.velocity),
            0x0D: motor.limited and motor.mode == "torque",
            0x0F: motor.mode == "velocity" and bool(motor.profile.velocity),
            0x12: motor.mode != "off",
            0x22: servo.homed,
        }
        return float(
            signals.get(code & ~wiring.NORMALLY_CLOSED, False) != bool(code & wiring.NORMALLY_CLOSED)
        )

    def restart(self) -> None:
        values = self.values
        self.remote = values[0x2001_00] == CANOPEN_CONTROL
        self._counts_at_boot, self._sign_at_boot = values[0x2008_00], -1 if values[0x2006_00] else 1
        super().restart()

    def reset_counter(self) -> None:
        if self.values[0x2015_00] not in (1, 2):  # an absolute encoder keeps its count
            super().reset_counter()

    def configure(self) -> None:
        values, servo = self.values, self.servo
        self._configure_gear()
        self._configure_loops()
        top_rpm = min(values[0x2324_00] or MOTOR_MAX_RPM, MOTOR_MAX_RPM)
        servo.max_speed = max(
            min(top_rpm / 60, values[0x6080_00] / 60, values[0x607F_00] / abs(servo.scale)), 1e-9
        )
        self.overspeed = (values[0x2513_00] or 1.2 * top_rpm) / 60
        self.max_deviation = values[0x2014_00] / 10
        self.brakes_when_off = values[0x2506_00] not in (1, 4)
        servo.position_window = (
            values[0x2431_00] / (self._resolution, abs(servo.scale), 10_000)[values[0x2520_00]]
        )
        servo.zero_speed, servo.velocity_window = values[0x2434_00] / 60, values[0x2435_00] / 60
        servo.obeys_switches = values[0x2504_00] != 1

        setting = values[0x5012_04]  # 6.7.3
        offset = 0 if setting & 4 else -values[0x607C_00] if setting & 8 else values[0x607C_00]
        servo.homing = HomingRules(
            STANDARD_METHODS | HARD_STOP_METHODS,
            count_at_home=offset,
            returns=bool(setting & 2),
            may_overrun=bool(setting & 16),
            press_ns=values[0x2537_00] * MS,
        )
        low, high = values[0x607D_01], values[0x607D_02]
        servo.soft_limits = (low + offset, high + offset) if low < high else None

        self._wiring.configure()
        faults = self._wiring.faults
        self.causes = self.causes - self._wiring_faults | faults
        self._wiring_faults = faults
        for alarm in sorted(faults):
            self.trip(alarm, ramp=alarm != alarms.STO)
        self.hold("stop" in self._wiring.active)

    def _configure_gear(self) -> None:
        """6.2.1 and 6.2.2."""
        values, servo, resolution = self.values, self.servo, self._resolution
        feed = self._counts_at_boot or values[0x6092_01]
        counts = feed if feed != resolution else resolution * values[0x6091_02] / values[0x6091_01]
        if not counts or not 1 / 1000 <= resolution / counts <= 8000:
            values.update({key: self.node.store.entries[key].default for key in GEAR_KEYS})
            counts = values[0x6092_01]
            self.trip(alarms.GEAR)
        position, velocity, servo.torque_sign = (
            self._sign_at_boot * (-1 if values[0x607E_00] & bit else 1) for bit in (128, 64, 32)
        )
        servo.scale = position * counts
        servo.velocity_scale = velocity * (
            resolution if self._options.pv_velocity_unit == "encoder" else counts
        )
        servo.speed_unit = servo.ramp_unit = counts
        servo.velocity_ramp_unit = abs(servo.velocity_scale)

    def _configure_loops(self) -> None:
        values, motor = self.values, self.motor
        first = 0x2105_00 if values[0x2115_00] == 1 else 0x2100_00
        position_gain, bandwidth, integral = (values[first + (n << 8)] for n in range(3))
        # The velocity gain is in hertz only if Pr0.04 is the true inertia ratio.
        mismatch = (1 + values[0x2004_00] / 100) / (1 + motor.mechanics.inertia_ratio)
        integral_s = 0 if integral == 10_000 else integral / 10_000
        motor.tune(position_gain / 10, bandwidth / 10 * mismatch, integral_s, values[0x2110_00] / 1000)
        limits = (
            (values[0x2013_00],),
            (values[0x2013_00], values[0x2522_00]),
            (values[0x60E0_00] / 10, values[0x60E1_00] / 10),
        )[values[0x2521_00]]
        motor.torque_limit = min(*limits, values[0x6072_00] / 10, values[0x6073_00] / 10)

    def written(self, keys: list[int], by_pdo: bool) -> None:
        no_mode = self._options.mode_zero_faults and not self.values[0x6060_00]
        if no_mode and (by_pdo or self.state == ENABLED) and 0x6060_00 in keys:
            self.trip(alarms.NO_MODE)
        super().written(keys, by_pdo)
        if no_mode and self.state == ENABLED:
            self.trip(alarms.NO_MODE)

    def sensed(self) -> None:
        alarming = self.values[0x2504_00] == 2 and self.running and not isinstance(self.mode, Homing)
        if alarming and self.servo.at_limit_switch(self.motor.velocity):
            self.trip(alarms.LIMIT_SWITCH)
        super().sensed()

    def digital_inputs(self) -> int:
        motor = self.motor
        in_position = abs(motor.following_error) <= self.servo.position_window and motor.mode == "position"
        return self._wiring.inputs() | in_position << 24 | (motor.mode != "off") << 25

    def report(self, alarm: int) -> None:
        code, register = alarms.ALARMS[alarm] if alarm else (0, 0)
        self.values[0x603F_00] = code
        if alarm and alarm != alarms.GEAR:  # 6.2.2: that one is not kept
            self.history.appendleft(alarm)
        if alarm == alarms.DEVIATION and isinstance(self.mode, ProfilePosition):
            self.fault_bits = BIT_13
        self.node.emergency(code, register, alarm)

    def left_operational(self) -> None:
        """It has no 6007, and the manual names no reaction: it runs on."""

    def _guard_gear(self, value: int) -> None:
        if self.node.nmt != PRE_OPERATIONAL:
            raise Abort(Code.STATE)

    def _guard_gain(self, value: int) -> None:
        if self.values[0x2002_00]:  # automatic tuning owns the gains
            raise Abort(Code.STATE)


def _refuse(gap: range, value: int) -> None:
    if value in gap:
        raise Abort(Code.VALUE)
