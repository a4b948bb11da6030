"""CiA 402's objects, modes and bits, and its power state machine as tables."""

from enum import Enum, IntEnum

from axisloop.runtime.canopen import node
from axisloop.runtime.canopen.pdo import Entry

NEWEST_ERROR = Entry(0x1003, 1, "I")
VENDOR = node.VENDOR
ABORT_OPTION = Entry(0x6007, 0, "h")
ERROR_CODE = Entry(0x603F, 0, "H")
CONTROLWORD = Entry(0x6040, 0, "H")
STATUSWORD = Entry(0x6041, 0, "H")
QUICK_STOP_OPTION = Entry(0x605A, 0, "h")
HALT_OPTION = Entry(0x605D, 0, "h")
MODE = Entry(0x6060, 0, "b")
MODE_DISPLAY = Entry(0x6061, 0, "b")
POSITION = Entry(0x6064, 0, "i")
VELOCITY = Entry(0x606C, 0, "i")
TARGET_TORQUE = Entry(0x6071, 0, "h")
MAX_TORQUE = Entry(0x6072, 0, "H")
MAX_CURRENT = Entry(0x6073, 0, "H")
TORQUE = Entry(0x6077, 0, "h")
TARGET_POSITION = Entry(0x607A, 0, "i")
HOME_OFFSET = Entry(0x607C, 0, "i")
POLARITY = Entry(0x607E, 0, "B")
MAX_PROFILE_VELOCITY = Entry(0x607F, 0, "I")
MAX_MOTOR_SPEED = Entry(0x6080, 0, "I")
PROFILE_VELOCITY = Entry(0x6081, 0, "I")
ACCELERATION = Entry(0x6083, 0, "I")
DECELERATION = Entry(0x6084, 0, "I")
QUICK_DECELERATION = Entry(0x6085, 0, "I")
TORQUE_SLOPE = Entry(0x6087, 0, "I")
HOMING_METHOD = Entry(0x6098, 0, "b")
HOMING_VELOCITY = Entry(0x6099, 1, "I")
HOMING_CREEP = Entry(0x6099, 2, "I")
HOMING_ACCELERATION = Entry(0x609A, 0, "I")
INTERPOLATION_TARGET = Entry(0x60C1, 1, "i")
MAX_ACCELERATION = Entry(0x60C5, 0, "I")
MAX_DECELERATION = Entry(0x60C6, 0, "I")
DIGITAL_INPUTS = Entry(0x60FD, 0, "I")
DIGITAL_OUTPUTS = Entry(0x60FE, 1, "I")
OUTPUT_MASK = Entry(0x60FE, 2, "I")
TARGET_VELOCITY = Entry(0x60FF, 0, "i")
SUPPORTED_MODES = Entry(0x6502, 0, "I")

# The option codes that will do, the best first
ABORTS = (3, 1, 2)
"""A quick stop, a fault, or power off."""
QUICK_STOPS = (2, 6, 1, 5, 3, 7, 4, 8)
"""By 6085, by 6084, or at a limit. From 5 on the drive then stays enabled."""
HALTS = (1, 2, 3, 4)


class Mode(IntEnum):
    PROFILE_POSITION = 1
    VELOCITY = 2
    PROFILE_VELOCITY = 3
    PROFILE_TORQUE = 4
    HOMING = 6
    INTERPOLATED_POSITION = 7
    CYCLIC_POSITION = 8
    CYCLIC_TORQUE = 10


CYCLIC_TARGETS = {
    Mode.INTERPOLATED_POSITION: INTERPOLATION_TARGET,
    Mode.CYCLIC_POSITION: TARGET_POSITION,
    Mode.CYCLIC_TORQUE: TARGET_TORQUE,
}
NEEDS: dict[Mode, tuple[Entry, ...]] = {
    Mode.PROFILE_POSITION: (TARGET_POSITION, PROFILE_VELOCITY, ACCELERATION),
    Mode.PROFILE_VELOCITY: (TARGET_VELOCITY, ACCELERATION),
    Mode.PROFILE_TORQUE: (TARGET_TORQUE, MAX_MOTOR_SPEED, TARGET_VELOCITY),
    Mode.HOMING: (HOMING_METHOD,),
}
"""The objects that the driver writes in each mode."""


def mode_name(mode: int) -> str:
    names = {known.value: known.name.lower().replace("_", " ") for known in Mode}
    return f"{mode} ({names[mode]})" if mode in names else str(mode)


# The controlword
DISABLE_VOLTAGE, QUICK_STOP, SHUT_DOWN, SWITCH_ON, ENABLE_OPERATION = 0x00, 0x02, 0x06, 0x07, 0x0F
START = 1 << 4
"""New set-point in profile position mode; start in homing mode."""
IMMEDIATELY = 1 << 5
FAULT_RESET = 1 << 7
HALT = 1 << 8

# The statusword
FAULT = 1 << 3
TARGET_REACHED = 1 << 10
LIMIT_ACTIVE = 1 << 11
"""Internal limit active. A limit switch sets it."""
ACKNOWLEDGED = 1 << 12
"""Set-point acknowledge in profile position mode; homing attained in homing mode."""
MODE_ERROR = 1 << 13
"""Following error in profile position mode; homing error in homing mode."""

# The digital inputs
NEGATIVE_LIMIT, POSITIVE_LIMIT, INTERLOCK = 1, 2, 8


class Power(Enum):
    """Each state's statusword mask and pattern."""

    NOT_READY = 0x4F, 0x00
    SWITCH_ON_DISABLED = 0x4F, 0x40
    READY_TO_SWITCH_ON = 0x6F, 0x21
    SWITCHED_ON = 0x6F, 0x23
    OPERATION_ENABLED = 0x6F, 0x27
    QUICK_STOP_ACTIVE = 0x6F, 0x07
    FAULT_REACTION_ACTIVE = 0x4F, 0x0F
    FAULT = 0x4F, 0x08

    @classmethod
    def of(cls, statusword: int) -> "Power":
        return next((state for state in cls if statusword & state.value[0] == state.value[1]), cls.NOT_READY)

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")


TOWARDS_ENABLED = {
    Power.SWITCH_ON_DISABLED: SHUT_DOWN,
    Power.READY_TO_SWITCH_ON: SWITCH_ON,
    Power.SWITCHED_ON: ENABLE_OPERATION,
}
LIVE = (Power.OPERATION_ENABLED, Power.QUICK_STOP_ACTIVE, Power.FAULT_REACTION_ACTIVE)

# A neutral method's numbers: (negative, positive), without and with the index pulse. The switch
# methods are those that turn back at a limit switch, and end on the near edge of the home switch.
HOMING_METHODS = {
    "switch": ((27, 23), (11, 7)),
    "limit": ((17, 18), (1, 2)),
    "index": ((33, 34), (33, 34)),
}
