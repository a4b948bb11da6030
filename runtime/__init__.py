"""The scan, its process image, and what programs wait with."""

from axisloop.runtime.actions import action
from axisloop.runtime.errors import InputError, MachineError
from axisloop.runtime.iec import CTD, CTU, F_TRIG, R_TRIG, RS, SR, TOF, TON, TP
from axisloop.runtime.image import Signal
from axisloop.runtime.loader import cyclic
from axisloop.runtime.tasks import all_of, any_of, next_scan, sleep, until, within

__all__ = [
    "CTD",
    "CTU",
    "F_TRIG",
    "RS",
    "R_TRIG",
    "SR",
    "TOF",
    "TON",
    "TP",
    "InputError",
    "MachineError",
    "Signal",
    "action",
    "all_of",
    "any_of",
    "cyclic",
    "next_scan",
    "sleep",
    "until",
    "within",
]
