"""The FDA6000: speed from seven presets or an analog input, or torque from an analog input."""

import math
from functools import partial

from axisloop.tools.twins.device import Installation
from axisloop.tools.twins.fda import map_6000
from axisloop.tools.twins.fda.drive import FdaDrive, Readings
from axisloop.tools.twins.fda.firmware import EMERGENCY_STOP, SPEED_VOLTS, TORQUE_VOLTS
from axisloop.tools.twins.fda.model import COMMAND_6000, KEYS_6000, SETUP_6000, STATUS_6000, Model
from axisloop.tools.twins.fda.registers import MAX_RPM
from axisloop.tools.twins.rtu_slave import DEVICE_FAILURE

# FDA6000 manual, 8.1
SVONEN, SPD1, SPD2, SPD3, DIR, P_ONLY, CCWLIM, CWLIM, TLIM, ESTOP, STOP = (1 << bit for bit in range(11))
BRAKE, INSPD, ZSPD, RDY, TRQOUT, NO_ALARM, A_CODE0 = (1 << bit for bit in range(7))

_TORQUE_MODE, _SPEED_MODE = 0, 1
_STEP_S = 0.1


class Fda6000(FdaDrive):
    MODEL = Model(
        name="FDA6000",
        registers=map_6000.REGISTERS,
        roles=SETUP_6000 | {"initialise": "P2-25", "up": "P3-08", "down": "P3-09", "jog_speed": "tS-01"},
        keys=KEYS_6000,
        command_address=COMMAND_6000,
        status_address=STATUS_6000,
        idle_word=0x0D3D,
        servo_input=SVONEN,
        ccw_input=CCWLIM,
        alarm_codes=frozenset(range(0x12)),
        servo_on_refusal=DEVICE_FAILURE,
    )

    def _installed(self, installation: Installation) -> dict[str, float]:
        if self._standard:
            raise ValueError("the FDA6000 has no 16-bit register map: its dialect is wide")
        return {}

    def _power_up(self, boot_ns: int = 0) -> None:
        self._zero = self.motor.position
        super()._power_up(boot_ns)

    def _drop_motion(self) -> None:
        self._target_rpm: float | None = None
        self._plan: tuple[float, ...] = ()

    def _alarm_causes(self) -> set[int]:
        return self._causes if self._inputs & ESTOP else self._causes | {EMERGENCY_STOP}

    def _configure(self) -> None:
        p, shaft = self.parameters, self._shaft
        shaft.max_speed = MAX_RPM / 60
        shaft.tune(p["P2-02"], p["P2-03"] / math.tau, 0 if self._inputs & P_ONLY else p["P2-04"] / 1e3)
        self._zero_speed, self._speed_window = p["P3-11"] / 60, p["P3-12"] / 60
        ccw, cw = p["P2-05"], p["P2-06"]
        if self.behaviour.tlim == "enables" and not self._inputs & TLIM:
            ccw = cw = 300.0
        elif self.behaviour.tlim == "analog" and self._inputs & TLIM:
            ccw, cw = (min(limit, abs(self._analog_torque())) for limit in (ccw, cw))
        self._torque_limits = (ccw, cw)

    def _analog_torque(self) -> float:
        return (self._volts[TORQUE_VOLTS] + self.parameters["P5-03"] / 1e3) / 10 * self.parameters["P5-02"]

    def _selected_rpm(self) -> float:
        p, preset = self.parameters, self._inputs // SPD1 & 7
        if preset:
            return p.nth("P3-01", preset - 1)
        return (self._volts[SPEED_VOLTS] + p["P3-14"] / 1e3) / 10 * p["P3-13"]

    def _obey(self, risen: int) -> None:
        p, shaft = self.parameters, self._shaft
        sign = 0 if bool(self._inputs & STOP) != p["P2-29"] else -1 if self._inputs & DIR else 1
        if p["P2-01"] == _SPEED_MODE:
            rpm = sign * self._selected_rpm()
            self._target_rpm = rpm if self._may_turn(rpm) else 0.0
            shaft.control_velocity()
            if not self._may_turn(shaft.profile.velocity):
                shaft.profile.stop(math.inf)
                self._plan = ()
            if self._plan != (plan := (self._target_rpm, p["up"], p["down"])):
                self._plan = plan
                self._ramp(self._target_rpm)
        elif p["P2-01"] == _TORQUE_MODE:
            torque = sign * self._analog_torque()
            shaft.control_torque(torque if self._may_turn(torque) else 0.0, self._selected_rpm() / 60)
        else:  # the other modes wait for pulses, and none come
            shaft.control_position()
            self._ramp(0.0)

    def _watch(self) -> None:
        """The loops need no help between two changes of the inputs."""

    def _outputs(self) -> int:
        shaft, target = self._shaft, self._target_rpm
        outputs = NO_ALARM if self._alarm is None else (self._alarm & 7) * A_CODE0
        if abs(shaft.velocity) <= self._zero_speed:
            outputs |= ZSPD
        if target is not None and abs(shaft.velocity - target / 60) <= self._speed_window:
            outputs |= INSPD
        return outputs | BRAKE * self._live | RDY * self._ready() | TRQOUT * shaft.limited

    def _readings(self) -> Readings:
        return {
            "St-01": lambda: self._shaft.velocity * 60,
            "St-02": lambda: self._shaft.profile.velocity * 60,
            "St-04": self._feedback_pulses,
            "St-06": lambda: MAX_RPM,
            "St-07": lambda: self._torque_limits[self._shaft.torque < 0],
            "St-08": lambda: self._shaft.torque,
            "St-09": lambda: self._peak_torque,
            "St-10": lambda: self.parameters["P2-22"],
        }

    def _feedback_pulses(self) -> float:
        """Four to a line of the encoder, rolling over at the end of the register's range."""
        return math.fmod(round((self._stale_position() - self._zero) * 4 * self.parameters["encoder"]), 10**7)

    def _jog_step(self, direction: int) -> None:
        self._jog(direction * self.parameters["jog_speed"], _STEP_S, partial(self._jog, 0.0))

    def _energise(self, now_ns: int) -> None:
        super()._energise(now_ns)
        if self._live:
            self._shaft.control_velocity()

    def _auto_jog_stage(self, stage: int) -> tuple[float, float]:
        return self.parameters.nth("tS-11", stage), self.parameters.nth("tS-14", stage)
