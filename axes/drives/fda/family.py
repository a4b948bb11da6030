"""What differs between the FDA families, as data."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from axisloop.axes.drives.alarms import Alarm
from axisloop.axes.drives.fda.bits import (
    POSITION_IDLE,
    SPEED_IDLE,
    PositionIn,
    PositionOut,
    SpeedIn,
    SpeedOut,
)
from axisloop.axes.drives.fda.keys import Key
from axisloop.axes.drives.parameters import Parameter


class Wiring(NamedTuple):
    """The part that each input and output plays."""

    idle: int
    parked: int
    """The servo off, as in `idle`; but unlike it, so that a restart shows."""
    wired: int
    servo: int
    stop: int
    clear: int
    ccw_limit: int
    cw_limit: int
    no_alarm: int
    ready: int
    brake: int


SPEED = Wiring(
    idle=SPEED_IDLE,
    parked=SPEED_IDLE | SpeedIn.STOP,
    wired=SpeedIn.CCWLIM | SpeedIn.CWLIM | SpeedIn.ESTOP,
    servo=SpeedIn.SVONEN,
    stop=SpeedIn.STOP,
    clear=SpeedIn.ALARM_CLR,
    ccw_limit=SpeedIn.CCWLIM,
    cw_limit=SpeedIn.CWLIM,
    no_alarm=SpeedOut.ALARM,
    ready=SpeedOut.RDY,
    brake=SpeedOut.BRAKE,
)

POSITIONER = Wiring(
    idle=POSITION_IDLE,
    parked=POSITION_IDLE | PositionIn.COMSEL0,
    wired=PositionIn.CCWLIM | PositionIn.CWLIM | PositionIn.ORG_DOG,
    servo=PositionIn.SVONEN,
    stop=PositionIn.STOP,
    clear=PositionIn.STOP,
    ccw_limit=PositionIn.CCWLIM,
    cw_limit=PositionIn.CWLIM,
    no_alarm=PositionOut.ALARM,
    ready=PositionOut.RDY,
    brake=PositionOut.BRAKE,
)

LAST_OF_GROUP_2 = {0x00E7: "fda6000", 0x00E4: "fda6000c", 0x00E5: "fda7000c"}
"""The drives have no type code, but group 2 of the parameters ends at another address in each family."""


class Family(NamedTuple):
    """Strings are the names of parameters."""

    parameters: Sequence[Parameter]
    alarms: Mapping[int, Alarm]
    exceptions: Mapping[int, str]
    keys: Mapping[str, Key]
    wiring: Wiring
    status: str
    feedback: tuple[str, ...]
    """The speed, the load, and what the position is made of."""
    obeys: Mapping[str, float]
    """Unless these hold, the command word is ignored or means something else."""
    lock: str
    torque_limits: Mapping[str, int]
    """With the sign that each takes."""
    stop_time: str
    jog_speed: str
    speed_limits: tuple[str, ...]
    rated_speed: str


class PositionerNames(NamedTuple):
    slots: str
    """The group that holds them."""
    speeds: tuple[str, ...]
    accelerations: tuple[str, ...]
    decelerations: tuple[str, ...]
    origin_speeds: tuple[str, str]
    origin_ramps: tuple[str, str]
    origin_rule: str
    auto_origin: str
    gear: tuple[str, str]
    """Motor revolutions, and the position units that they make."""
    polarity: tuple[str, int]
    """With its factory value."""
    turret_cycle: str
    run_mode: str
