"""What the CSD5 does with its inputs: servo on and off, alarms, and the operating modes."""

import heapq
import math

from axisloop.tools.twins.csd5 import codes, wiring
from axisloop.tools.twins.csd5.behaviour import MS, Behaviour
from axisloop.tools.twins.csd5.homing import Homing
from axisloop.tools.twins.csd5.indexer import Indexer
from axisloop.tools.twins.csd5.parameters import digit
from axisloop.tools.twins.csd5.servo import Servo, Task, Trip
from axisloop.tools.twins.motor import Motor

HISTORY = 8

# By Ft-0.00: the normal mode and the one that /C-SEL selects. Follower, speed, current, preset, indexing.
_MODES = dict(enumerate(("FF", "SS", "CC", "SF", "CF", "CS", "PP", "PF", "PS", "PC", "--", "II"), start=1))


class Firmware(Servo):
    def __init__(
        self, motor: Motor, counts_per_rev: int, behaviour: Behaviour, settings: dict[str, int]
    ) -> None:
        super().__init__(motor, counts_per_rev, behaviour, settings)
        self.indexer = Indexer(self)
        self.commanded = 0
        """The input functions that have arrived over Modbus."""
        self.levels: dict[int, bool] = {}
        """The wired inputs, other than the machine's switches."""
        self.jog: int | None = None
        """The direction of the jog, 0 before it has one, or None while it is off."""
        self.powered = False
        self.enabled = False
        self.enabled_ns = 0
        self.fault = 0
        self.cause = 0
        """A fault that would come back at once if it were reset."""
        self.history = [0] * HISTORY
        self.activity = ""
        """What the running sequence does: "index", "home", "stop", "overtravel", or nothing."""
        self.output_pins = [0] * 7
        self._task: Task | None = None
        self._mode = ""
        self._wired = 0
        self._switches = (False, False, False)
        self._torque_limits = (0, 0)
        self._servo_latched = False
        self._needs_edge = False
        self._disable_ns: int | None = None

    def power_down(self) -> None:
        behaviour = self.behaviour
        self.commanded &= codes.SV_ON if behaviour.servo_on_outlasts_power and self.enabled else 0
        self._disable()
        self.timers.clear()
        self.inputs = self.fault = self.indexer.shown = self.indexer.outputs = 0
        self._needs_edge = self.powered = False
        if not behaviour.absolute_encoder:
            self.homed = False

    def configure(self) -> None:
        """Act on the parameters."""
        self.set_polarity(-1 if digit(self.settings["Ft-0.02"], 2) else 1)
        self.output_pins = wiring.output_functions(self.settings)
        self.read_wires()

    def read_wires(self) -> None:
        motor = self.motor
        self._switches = (motor.home, motor.positive_limit, motor.negative_limit)
        levels = self.levels | wiring.switch_levels(motor, self.forward)
        self._wired = wiring.input_functions(self.settings, levels)
        self.obey()

    def command(self, inputs: int) -> None:
        self.commanded = inputs
        self.obey()

    def set_jog(self, direction: int | None) -> None:
        if direction and not self.behaviour.jog_follows_polarity:
            direction *= self.forward
        self.jog = None if self.fault else direction
        self.obey()

    def obey(self) -> None:
        """Work out the input functions, and act on them."""
        if not self.powered:
            return
        settings, inputs = self.settings, self._wired
        if digit(settings["Ft-0.32"], 0) == 1:
            inputs = inputs & codes.WIRED_ONLY | self.commanded
            # With no pin for /SV-ON, only a fault undoes it: the note that ends "Input Function Control".
            unmapped = not digit(settings["Ft-0.10"], 0)
            self._servo_latched = unmapped and (self._servo_latched or bool(inputs & codes.SV_ON))
            inputs |= codes.SV_ON if self._servo_latched else 0
        rising, self.inputs = inputs & ~self.inputs, inputs
        self._set_loops()
        if rising & codes.A_RST:
            self.after(self.behaviour.alarm_reset_ns, self.reset_alarm)
        if digit(settings["Ft-0.05"], 3) and self.levels.get(wiring.EMERGENCY_INPUT):
            self.trip(codes.EMERGENCY_STOP)
        if self.cause:
            self.trip(self.cause)
        self._switch_servo()
        if self.enabled:
            self._run_mode()
            self.trigger(rising)

    def trigger(self, functions: int) -> None:
        """Start or stop an index or homing."""
        if self._mode != "I":
            return
        held = functions | self.inputs
        if held & codes.STOP and self.activity == "index":
            self._begin("stop", self.stop(self.rate("IN00.01")))
        elif held & codes.H_STOP and self.activity == "home":
            self.motor.control_position()
            self._begin("stop", self.stop(self.rate("IN01.12")))
        elif functions & codes.SHOME and not held & codes.H_STOP and not self.activity:
            self._begin("home", Homing(self).run())
        elif functions & codes.START_I and not held & codes.STOP:
            if self.indexer.waiting:
                self.indexer.waiting = False
                self.deadline(MS)
            elif not self.activity or (self.activity == "index" and self.behaviour.start_replaces_index):
                self._begin("index", self.indexer.run(self.inputs // codes.I_SEL[0] & 0x3F))

    def trip(self, fault: int) -> None:
        if not self.fault:
            self.fault, self.history = fault, [fault, *self.history[:-1]]
            self._servo_latched, self._needs_edge = False, not self.behaviour.reset_enables
            self.homed &= not self.behaviour.alarm_clears_homed
            self._disable()

    def reset_alarm(self) -> None:
        emergency = self.fault == codes.EMERGENCY_STOP and self.levels.get(wiring.EMERGENCY_INPUT)
        if not (self.cause or emergency):
            self.fault = 0
            self.obey()

    def run(self, until_ns: int) -> None:
        motor, timers = self.motor, self.timers
        while motor.time_ns < until_ns:
            motor.step(timers[0][0] if timers and timers[0][0] < until_ns else until_ns)
            if (motor.home, motor.positive_limit, motor.negative_limit) != self._switches:
                self.read_wires()
            while timers and timers[0][0] <= motor.time_ns:
                heapq.heappop(timers)[2]()
            if self.enabled:
                self._supervise()

    def _supervise(self) -> None:
        motor, settings = self.motor, self.settings
        motor.torque_limit = self._torque_limits[math.copysign(1, motor.torque) != self.forward]
        if abs(motor.following_error) * self.counts_per_rev > settings["Ft-5.10"]:
            self.trip(codes.POSITION_ERROR)
            return
        if self.activity not in ("home", "overtravel") and self.overtravel(heading := self.heading):
            distance = settings["IN00.02" if heading > 0 else "IN00.03"] if self._mode == "I" else 0
            self._begin("overtravel", self.stop_for_overtravel(distance))
        if self._task:
            try:
                next(self._task)
            except StopIteration:
                self._begin("", None)
                self._run_mode()
            except Trip as trip:
                self.trip(trip.fault)
        if not self.behaviour.start_on_edge and (self.indexer.waiting or not self.activity):
            self.trigger(self.inputs)

    def _begin(self, activity: str, task: Task | None) -> None:
        self.activity, self._task, self.indexer.waiting = activity, task, False
        self.indexer.outputs &= 0 if task else codes.E_SEQU
        if task:
            self.deadline(MS)

    def _switch_servo(self) -> None:
        self._needs_edge &= bool(self.inputs & codes.SV_ON)
        if self.jog is not None or (self.inputs & codes.SV_ON and not self._needs_edge):
            self._disable_ns = None
            if not (self.enabled or self.fault):
                self._enable()
        elif self.enabled:
            if self._disable_ns is None:
                delay_ns = self.settings["Ft-5.07"] * MS
                self._disable_ns = self.motor.time_ns + delay_ns
                self.after(delay_ns, self.obey)
            if self.motor.time_ns >= self._disable_ns:
                self._disable()

    def _enable(self) -> None:
        settings = self.settings
        self.enabled, self.enabled_ns = True, self.motor.time_ns
        self.deadline(settings["Ft-5.06"] * MS)  # when the brake output changes
        self._run_mode()
        if settings["IN01.01"] == 0 or (settings["IN01.01"] == 1 and not self.homed):
            self.trigger(codes.SHOME)
        elif settings["IN00.00"]:
            self.trigger(codes.START_I)

    def _disable(self) -> None:
        self.enabled, self.jog, self._mode, self._disable_ns = False, None, "", None
        self._begin("", None)
        self.motor.power_off(brake=digit(self.settings["Ft-0.02"], 0) < 2)

    def _run_mode(self) -> None:
        """No pulses and no analog voltage reach the twin, so the modes that follow them demand nothing."""
        settings, motor = self.settings, self.motor
        mode = "J" if self.jog is not None else _MODES[settings["Ft-0.00"]][bool(self.inputs & codes.C_SEL)]
        if mode != self._mode:
            self._mode = mode
            self._begin("", None)
            if mode == "C":
                motor.control_torque(0.0, motor.max_speed)
            elif mode in "FI":
                motor.control_position()
                motor.profile.stop(self.rate("Ft-2.03"))
            else:
                motor.control_velocity()
        if mode in "JPS" and not self.activity:
            rpm = self.jog * settings["Ft-2.01"] if self.jog else self._preset_rpm() if mode == "P" else 0
            self.ramp_to(0 if self.overtravel(rpm) else rpm / 60, self.rate("Ft-2.02"), self.rate("Ft-2.03"))

    def _preset_rpm(self) -> int:
        inputs = self.inputs
        preset = inputs // codes.C_SP1 & 7
        if not preset or (self.behaviour.preset_needs_start and not inputs & codes.START):
            return 0
        return self.settings[f"Ft-2.{4 + preset:02}"] * (-1 if inputs & codes.C_DIR else 1)

    def _set_loops(self) -> None:
        settings, inputs, motor = self.settings, self.inputs, self.motor
        integral = 0 if inputs & codes.P_CON else settings["Ft-1.03"]
        motor.tune(
            position_gain=settings["Ft-1.06"] * (math.tau if self.behaviour.position_gain_in_hertz else 1),
            velocity_bandwidth_hz=settings["Ft-1.01"],
            integral_s=1 / integral if integral else 0,
            feedforward=settings["Ft-1.15"] / 100,
        )
        motor.max_speed = (6000, settings["Ft-2.12"], 0, 0)[settings["Ft-2.13"]] / 60  # 2, 3: analog, at 0 V
        self._torque_limits = (
            min(settings["Ft-4.01"], settings["Ft-4.03"]) if inputs & codes.P_TL else settings["Ft-4.01"],
            min(settings["Ft-4.02"], settings["Ft-4.04"]) if inputs & codes.N_TL else settings["Ft-4.02"],
        )
