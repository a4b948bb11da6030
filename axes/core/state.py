"""PLCopen's states of an axis, and the transitions that a request may make."""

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


AT_REST = (State.DISABLED, State.STANDSTILL)
_MOTION = frozenset((State.DISCRETE_MOTION, State.CONTINUOUS_MOTION, State.SYNCHRONIZED_MOTION))


TRANSITIONS: dict[State, frozenset[State]] = {
    State.DISABLED: frozenset(),
    State.STANDSTILL: _MOTION | {State.HOMING, State.STOPPING},
    State.HOMING: frozenset({State.STOPPING}),
    **dict.fromkeys(_MOTION, _MOTION | {State.STOPPING}),
    State.STOPPING: frozenset({State.STOPPING}),
    State.ERROR_STOP: frozenset(),
}
"""The states that a request may enter from each. Power, faults and the end of a motion make the others."""
