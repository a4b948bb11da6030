"""PLCopen's states of an axis."""

from enum import StrEnum


class State(StrEnum):
    DISABLED = "disabled"
    STANDSTILL = "standstill"
    HOMING = "homing"
    DISCRETE_MOTION = "discrete_motion"
    CONTINUOUS_MOTION = "continuous_motion"
    SYNCHRONIZED_MOTION = "synchronized_motion"
    STOPPING = "stopping"
    ERROR_STOP = "error_stop"
