"""The FDA6000C positioner, in either dialect."""

import math

from axisloop.tools.twins.fda import map_6000c
from axisloop.tools.twins.fda.drive import Readings
from axisloop.tools.twins.fda.model import COMMAND_6000, KEYS_6000, SETUP_6000, STATUS_6000, Model
from axisloop.tools.twins.fda.positioner import CCWLIM, IDLE_WORD, SVONEN, Positioner
from axisloop.tools.twins.fda.registers import MAX_RPM
from axisloop.tools.twins.rtu_slave import DEVICE_FAILURE

_ROLES = SETUP_6000 | {
    "torque_limit": "P2-04",
    "initialise": "P2-24",
    "group_speed": "P3-01",
    "group_up": "P3-05",
    "up": "P3-09",
    "group_down": "P3-10",
    "down": "P3-14",
    "in_position": "P4-02",
    "following_error": "P4-03",
    "slot": "P5-01",
    "origin_speed": "P6-01",
    "origin_torque": "P6-03",
    "origin_offset": "P6-04",
    "jog_speed": "P6-05",
    "jog_step": "P6-07",
    "gear_motor": "P7-01",
    "gear_load": "P7-02",
    "polarity": "P7-03",
    "turret": "P7-04",
    "run_mode": "P8-01",
    "stop_time": "P8-02",
    "soft_limits": "P8-04",
    "soft_limit": "P8-05",
    "auto_origin": "P8-08",
}


class Fda6000c(Positioner):
    FACTORY_POLARITY = 1
    MODEL = Model(
        name="FDA6000C",
        registers=map_6000c.REGISTERS,
        roles=_ROLES,
        keys=KEYS_6000,
        command_address=COMMAND_6000,
        status_address=STATUS_6000,
        idle_word=IDLE_WORD,
        servo_input=SVONEN,
        ccw_input=CCWLIM,
        alarm_codes=frozenset(range(0x11)),
        servo_on_refusal=DEVICE_FAILURE,
    )

    def _configure(self) -> None:
        super()._configure()
        p = self.parameters
        self._shaft.tune(p["P2-01"], p["P2-02"] / math.tau, p["P2-03"] / 1e3, p["P4-01"] / 100)

    def _readings(self) -> Readings:
        return {
            "St-01": self._demand,
            "St-02": lambda: self._units(self._stale_position()),
            "St-03": self._error,
            "St-04": lambda: self._rpm(self._shaft.velocity),
            "St-05": lambda: MAX_RPM,
            "St-06": lambda: self._torque_limits[self._shaft.torque < 0],
            "St-07": lambda: self._shaft.torque,
            "St-08": lambda: self._peak_torque,
        }
