"""What each axis of every CiA 402 twin has: the state machine, stops, faults and the statusword."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection

from axisloop.tools.twins.canopen_slave.dictionary import Abort, Code
from axisloop.tools.twins.canopen_slave.node import MS, OPERATIONAL, Node
from axisloop.tools.twins.cia402 import cyclic, modes
from axisloop.tools.twins.cia402.axis_objects import seen_from
from axisloop.tools.twins.cia402.behaviour import DriveBehaviour
from axisloop.tools.twins.cia402.homing import Homing
from axisloop.tools.twins.cia402.servo import Servo, wrapped
from axisloop.tools.twins.cia402.velocity import Velocity, vl_scale
from axisloop.tools.twins.device import NEVER
from axisloop.tools.twins.motor import Edge, Motor, Sensor

# Each state is its own bits in the statusword (2ELD2 manual, 6.2.4).
DISABLED, READY, SWITCHED_ON, ENABLED = 0x40, 0x21, 0x33, 0x37
QUICK_STOPPING, FAULT_REACTION, FAULT = 0x17, 0x1F, 0x08
REMOTE, FAULT_RESET = 1 << 9, 1 << 7
RPDO_TIMEOUT, WRONG_PERIOD = 0x8250, 0x8700

PRESSED: dict[int, Sensor] = {101: "negative_limit", 102: "positive_limit", 103: "home"}
STO = 104
"""Inputs by their function: 101 and on are bits 0 and on of 60FD."""

MODES: dict[int, type[modes.Mode]] = {
    0: modes.Mode,
    1: modes.ProfilePosition,
    2: Velocity,
    3: modes.ProfileVelocity,
    4: modes.ProfileTorque,
    6: Homing,
    7: cyclic.InterpolatedPosition,
    8: cyclic.CyclicPosition,
    9: cyclic.CyclicVelocity,
    10: cyclic.CyclicTorque,
}
TARGETS = frozenset({0x6042_00, 0x6071_00, 0x607A_00, 0x60B0_00, 0x60B1_00, 0x60B2_00, 0x60C1_01, 0x60FF_00})
COMMANDS = TARGETS | {0x6040_00, 0x6060_00, 0x60FE_01}
SET_POINTS = COMMANDS | {0x6081_00, 0x6083_00, 0x6084_00}
"""Objects that may change in every cycle. No setting is worked out from them."""
STOPPED_REV_S = 0.5
LONGEST_COAST_NS = 500 * MS
BRAKE_CLOSES_NS = 100 * MS


def wanted_state(control: int) -> int:
    if not control & 2:
        return DISABLED
    if not control & 4:
        return QUICK_STOPPING
    return READY if not control & 1 else ENABLED if control & 8 else SWITCHED_ON


class Drive(ABC):
    deviation_alarm: int
    overspeed_alarm: int

    def __init__(
        self, node: Node, behaviour: DriveBehaviour, motor: Motor, offered: Collection[int], offset: int = 0
    ) -> None:
        self.node, self.behaviour, self.motor, self._offered = node, behaviour, motor, offered
        self.offset = offset
        self.values = seen_from(offset, node.values)
        self.now_ns = 0
        self.servo = servo = Servo(motor, self.values, behaviour)
        self.causes: set[int] = set()
        """The alarms whose cause is still there."""
        self.state = DISABLED
        self.remote = True
        self.fault_bits = 0
        """What the present fault adds to the statusword."""
        self._inhibited = self._has_been_enabled = False
        self.brakes_when_off = True
        self.max_deviation = self.overspeed = math.inf
        self.mode = modes.Mode(servo)
        self._mode_number = self._display = self._control = self._stale_status = self._stale_ns = 0
        self._mode_ns = self._coast_ns = self._enable_ns = self._brake_ns = self._sync_ns = NEVER
        self._after_stop: int | None = None
        node.store.volatile |= {key + offset for key in COMMANDS}
        node.store.guards[0x6060_00 + offset] = self._guard_mode
        readers = {
            0x6041_00: self.statusword,
            0x6043_00: lambda: round(motor.profile.velocity * vl_scale(servo)),
            0x6044_00: lambda: round(motor.velocity * vl_scale(servo)),
            0x6061_00: lambda: self._display,
            0x6062_00: lambda: wrapped(servo.count(motor.position + motor.following_error)),
            0x6063_00: lambda: servo.encoder_count(motor.position),
            0x6064_00: lambda: wrapped(servo.count(motor.position)),
            0x606B_00: lambda: round(motor.profile.velocity * self._velocity_scale()),
            0x606C_00: lambda: round(motor.velocity * self._velocity_scale()),
            0x6074_00: self._torque_demand,
            0x60F4_00: lambda: round(motor.following_error * servo.scale),
            0x60FD_00: self.digital_inputs,
        }
        for key in (0x6077_00, 0x6078_00):
            readers[key] = lambda: round(motor.torque * 10) * servo.torque_sign
        seen_from(offset, node.store.readers).update(readers)

    @abstractmethod
    def configure(self) -> None:
        """Work out the servo's and the motor's settings from the dictionary."""

    @abstractmethod
    def report(self, alarm: int) -> None:
        """Show a new alarm in the dictionary and on the bus, or with 0 that it has been reset."""

    @abstractmethod
    def alarm(self, now_ns: int, active: bool, code: int | None = None) -> None: ...

    @abstractmethod
    def set_input(self, now_ns: int, number: int, value: float) -> None: ...

    @abstractmethod
    def output(self, number: int) -> float: ...

    @abstractmethod
    def left_operational(self) -> None:
        """The master has taken the node out of the NMT state "operational"."""

    def advance(self, now_ns: int) -> None:
        self.node.advance(now_ns)

    def reboot(self, now_ns: int) -> None:
        self.node.reboot(now_ns)

    def start_enabled(self) -> None:
        behaviour = self.behaviour
        old = {0x6060_00: behaviour.old_mode, 0x60FF_00: behaviour.old_velocity}
        self.values.update({**old, 0x6071_00: behaviour.old_torque, 0x6040_00: 0x0F})
        self._take_mode()
        self._display, self._control = behaviour.old_mode, 0x0F
        self._change_state(ENABLED)

    def restart(self) -> None:
        self.state, self._has_been_enabled = DISABLED, False
        self._change_state(DISABLED)
        self._control = self._display = self._stale_ns = 0
        self._mode_number = -1
        self.servo.homed = False
        self.reset_counter()
        self.configure()
        self._take_mode()
        for alarm in sorted(self.causes):
            self.trip(alarm)

    def reset_counter(self) -> None:
        self.servo.set_origin(self.motor.position, self.behaviour.initial_position)

    def run(self, now_ns: int) -> None:
        motor = self.motor
        profile = motor.profile
        while motor.step(now_ns):
            if abs(profile.position - motor.position) > self.max_deviation and motor.mode == "position":
                self.now_ns = motor.time_ns
                self.trip(self.deviation_alarm, ramp=False)
            elif abs(motor.velocity) > self.overspeed and motor.mode != "off":
                self.now_ns = motor.time_ns
                self.trip(self.overspeed_alarm, ramp=False)
            elif motor.edges or self.mode.watching or self._after_stop is not None:
                self.now_ns = motor.time_ns
                self.sensed()
        self.now_ns = now_ns
        if self._after_stop is not None:
            self._watch_stop()

    @property
    def running(self) -> bool:
        """Whether the mode has the motor."""
        return self.state == ENABLED and self._after_stop is None

    @property
    def _mode_control(self) -> int:
        """The controlword as the mode sees it."""
        return self._control | modes.HALT if self.servo.held else self._control

    def sensed(self) -> None:
        """A switch may have changed, or something waits on the motor."""
        if self._after_stop is not None:
            self._watch_stop()
        elif self.running:
            self.mode.step()

    def switched(self, before: Collection[str]) -> None:
        """Switches have been pressed or released from outside. `before` were pressed until now."""
        motor, forced = self.motor, self.servo.forced
        if isinstance(self.mode, Homing):
            for sensor in PRESSED.values():
                if (sensor in forced) != (sensor in before):
                    direction = 1 if motor.velocity > 0 else -1
                    self.mode.passed(Edge(sensor, motor.position, sensor in forced, direction))
        motor.edges = ()
        self.sensed()

    def statusword(self) -> int:
        bits, servo, motor = self.mode.status(), self.servo, self.motor
        if self.now_ns < self._stale_ns:
            bits = bits & ~self.mode.stale_bits | self._stale_status & self.mode.stale_bits
        maybe_barred = motor.positive_limit or motor.negative_limit or servo.forced or servo.soft_limits
        if maybe_barred and (servo.barred(1) or servo.barred(-1)):
            bits |= modes.LIMIT_ACTIVE
        return bits | self.state | self.fault_bits | self.remote * REMOTE | self.behaviour.status_bit14 << 14

    @abstractmethod
    def digital_inputs(self) -> int:
        """The value of 60FD."""

    def written(self, keys: list[int], by_pdo: bool) -> None:
        control, state, mode = self.values[0x6040_00], self.state, self.mode
        rising, self._control = control & ~self._control, control
        if self.behaviour.stale_status_ms and self.now_ns >= self._stale_ns:
            self._let_status_go_stale(keys, rising)
        if not SET_POINTS.issuperset(keys):
            self.configure()
        if 0x6060_00 in keys and self.behaviour.mode_follows:
            self._mode_ns = min(self._mode_ns, self.now_ns + round(self.behaviour.mode_delay_ms * MS))
            if self._mode_ns <= self.now_ns:
                self._take_mode()
        if rising & FAULT_RESET and state == FAULT:
            self.reset_fault()
        elif 0x6040_00 in keys:
            self._obey()
        if self.running and state == ENABLED:
            self.mode.command(self._mode_control, rising)
        elif self.motor.mode == "off":
            self.mode.command_while_disabled(rising)
        timed = self._mode_ns != NEVER or self._enable_ns != NEVER
        if by_pdo and (state != self.state or mode is not self.mode or timed):
            self.node.settle()

    def synchronised(self) -> None:
        last_ns, self._sync_ns = self._sync_ns, self.now_ns
        if self._mode_number < 7:
            return
        mode = self.mode
        if self.now_ns > last_ns:
            self.servo.sync_interval_s = (self.now_ns - last_ns) * 1e-9
        if not self.running:
            return
        mode.synchronised()
        if self.behaviour.period_must_match and self._period_differs():
            self.trip(WRONG_PERIOD)
            self.node.settle()
        elif mode.shortfall and abs(mode.shortfall + self.motor.following_error) > self.max_deviation:
            self.trip(self.deviation_alarm, ramp=False)
            self.node.settle()

    def poll_ns(self) -> int:
        return 20 * MS if self.motor.at_rest else MS

    def due_ns(self) -> int:
        # A motor under power can raise an alarm at any time, and its EMCY should not wait long.
        watch_ns = NEVER if self.motor.mode == "off" else self.now_ns + 50 * MS
        starves_ns = self.mode.starves_ns if self.running else NEVER
        return min(self._mode_ns, self._enable_ns, self._brake_ns, starves_ns, watch_ns)

    def expire(self) -> None:
        now_ns = self.now_ns
        if self._mode_ns <= now_ns:
            self._take_mode()
        if self._enable_ns <= now_ns:
            self._change_state(ENABLED)
        if self._brake_ns <= now_ns:
            self._brake_ns = NEVER
            if self.motor.mode == "off":
                self._power_off()
        if self.mode.starves_ns <= now_ns and self.running:
            self.trip(RPDO_TIMEOUT)

    def set_cause(self, now_ns: int, alarm: int, active: bool) -> None:
        self.advance(now_ns)
        if active:
            self.causes.add(alarm)
            self.trip(alarm)
        else:
            self.causes.discard(alarm)
        self.node.settle()

    def trip(self, alarm: int, ramp: bool = True) -> None:
        if self.state not in (FAULT, FAULT_REACTION):
            self.report(alarm)
        elif ramp or self.motor.mode == "off":
            return
        option = self.values.get(0x605E_00, 0) if ramp else 0
        self._stop(option, FAULT_REACTION, FAULT)

    def reset_fault(self) -> None:
        if self.state == FAULT and not self.causes:
            self._change_state(DISABLED)
            self.report(0)

    def quick_stop(self) -> None:
        option = self.values.get(0x605A_00, 2)
        self._stop(
            option % 4 if option > 0 else 0, QUICK_STOPPING, QUICK_STOPPING if option > 4 else DISABLED
        )

    def hold(self, held: bool) -> None:
        """Halt on the quick stop ramp and stay enabled. On release, what is still commanded goes on."""
        before, self.servo.held = self.servo.held, held
        if held != before and self.running:
            self.mode.command(self._mode_control, 0)
            if held:
                self.motor.profile.stop(self.mode.halt_rate())

    def inhibit(self, inhibited: bool) -> None:
        """Take the torque away with no fault, and stay in "switch on disabled" meanwhile."""
        self._inhibited = inhibited
        if not inhibited:
            self._obey()
        else:
            self._change_state(FAULT if self.state in (FAULT, FAULT_REACTION) else DISABLED)

    def disable(self) -> None:
        self._change_state(DISABLED)

    def _obey(self) -> None:
        state, wanted = self.state, wanted_state(self._control)
        if state in (FAULT, FAULT_REACTION) or not self.remote or self._inhibited:
            return
        if state == DISABLED:
            if wanted == READY:
                self._change_state(READY)
        elif state == QUICK_STOPPING:
            if wanted == DISABLED or (wanted == ENABLED and self.values.get(0x605A_00, 2) > 4):
                self._change_state(wanted)
        elif wanted == ENABLED and self.behaviour.first_enable_ms and not self._has_been_enabled:
            self.state = SWITCHED_ON
            self._enable_ns = min(self._enable_ns, self.now_ns + round(self.behaviour.first_enable_ms * MS))
        elif state != ENABLED:
            self._change_state(DISABLED if wanted == QUICK_STOPPING else wanted)
        elif wanted == QUICK_STOPPING:
            self.quick_stop()
        elif wanted != ENABLED:
            if (
                wanted != DISABLED
                and self.values.get(0x605C_00 if wanted == SWITCHED_ON else 0x605B_00, 0) > 0
            ):
                self._stop(1, ENABLED, wanted)
            else:
                self._change_state(wanted)

    def _change_state(self, state: int) -> None:
        if (
            self.state == ENABLED
            and state in (DISABLED, READY)
            and self.behaviour.brake_needs_disable_operation
        ):
            self._brake_ns = self.now_ns + BRAKE_CLOSES_NS
        self.state, self._after_stop, self._enable_ns = state, None, NEVER
        if state != FAULT:
            self.fault_bits = 0
        if state == ENABLED:
            self._has_been_enabled = True
            self.mode.enter(self._mode_control)
        else:
            self.mode.leave()
            self._power_off()

    def _power_off(self) -> None:
        self.motor.power_off(self.brakes_when_off and self._brake_ns == NEVER)

    def _stop(self, option: int, meanwhile: int, then: int) -> None:
        motor = self.motor
        self.mode.leave()
        if option > 0 and motor.mode != "off":
            if motor.mode == "torque":
                motor.control_velocity()
            motor.profile.stop(self.mode.stop_rate(option))
        else:
            self._power_off()
        self._enable_ns = NEVER
        self.state, self._after_stop, self._coast_ns = meanwhile, then, self.now_ns + LONGEST_COAST_NS
        self._watch_stop()

    def _watch_stop(self) -> None:
        motor, then = self.motor, self._after_stop
        still = abs(motor.velocity) < STOPPED_REV_S and motor.profile.done
        if then is not None and (still or (motor.mode == "off" and self.now_ns >= self._coast_ns)):
            self._after_stop = None
            if then != QUICK_STOPPING:
                self._change_state(then)
                self._obey()

    def _guard_mode(self, mode: int) -> None:
        if mode and mode not in self._offered:
            raise Abort(Code.VALUE)

    def _take_mode(self) -> None:
        number, self._mode_ns = self.values[0x6060_00], NEVER
        if number != self._mode_number:
            self._mode_number, self.mode = number, MODES.get(number, modes.Mode)(self.servo)
            if self.running:
                self.mode.enter(self._mode_control)
        self.show_mode()

    def _period_differs(self) -> bool:
        values = self.values
        both = 0x1006_00 in values and 0x60C2_01 in values
        return both and values[0x1006_00] != round(self.servo.period_s() * 1e6)

    def show_mode(self) -> None:
        if self.node.nmt == OPERATIONAL or not self.behaviour.mode_display_needs_start:
            self._display = self._mode_number

    def _let_status_go_stale(self, keys: list[int], rising: int) -> None:
        if rising & (modes.START | modes.HALT) or not {0x6042_00, 0x6071_00, 0x60FF_00}.isdisjoint(keys):
            self._stale_status = self.mode.status()
            self._stale_ns = self.now_ns + round(self.behaviour.stale_status_ms * MS)

    def _velocity_scale(self) -> float:
        servo = self.servo
        return (
            servo.velocity_scale
            if self.mode.counts_velocity
            else math.copysign(servo.speed_unit, servo.scale)
        )

    def _torque_demand(self) -> int:
        motor = self.motor
        demand = motor.torque_demand if motor.mode == "torque" else motor.torque
        return round(demand * 10) * self.servo.torque_sign
