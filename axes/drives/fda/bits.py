"""The command word and the I/O status (4-byte manual, 8 and 9).

**The command word is active low: 0 turns every input on, servo-on and start included.** So the driver thinks
only in inputs that are on, as the status word shows them, and `command_word` alone turns them over.

The manuals print the output rows rotated by one column; these orders reproduce their example, 0x002B.
"""

from typing import Final

INPUT_MASK: Final = 0x0FFF


def command_word(inputs_on: int) -> int:
    return ~inputs_on & INPUT_MASK


class SpeedIn:
    """The FDA6000's inputs."""

    SVONEN: Final = 1 << 0
    SPD1: Final = 1 << 1
    SPD2: Final = 1 << 2
    SPD3: Final = 1 << 3
    DIR: Final = 1 << 4
    P_PI: Final = 1 << 5
    CCWLIM: Final = 1 << 6
    CWLIM: Final = 1 << 7
    TLIM: Final = 1 << 8
    ESTOP: Final = 1 << 9
    STOP: Final = 1 << 10
    ALARM_CLR: Final = 1 << 11


class SpeedOut:
    """The FDA6000's outputs. ALARM is on when there is none."""

    BRAKE: Final = 1 << 0
    INSPD: Final = 1 << 1
    ZSPD: Final = 1 << 2
    RDY: Final = 1 << 3
    TRQOUT: Final = 1 << 4
    ALARM: Final = 1 << 5
    A_CODE0: Final = 1 << 6
    A_CODE1: Final = 1 << 7
    A_CODE2: Final = 1 << 8


class PositionIn:
    """The positioners' inputs. STOP is also the alarm reset."""

    COMSEL0: Final = 1 << 0
    COMSEL1: Final = 1 << 1
    COMSEL2: Final = 1 << 2
    COMSEL3: Final = 1 << 3
    COMSEL4: Final = 1 << 4
    START: Final = 1 << 5
    SVONEN: Final = 1 << 6
    CCWLIM: Final = 1 << 7
    CWLIM: Final = 1 << 8
    ORG_DOG: Final = 1 << 9
    ORGCOM: Final = 1 << 10
    STOP: Final = 1 << 11


class PositionOut:
    """The positioners' outputs. ALARM is on when there is none; in turret mode INPOS is also OP0."""

    ORGOUT: Final = 1 << 0
    RDY: Final = 1 << 1
    BRAKE: Final = 1 << 2
    ALARM: Final = 1 << 3
    INPOS: Final = 1 << 4
    OP1: Final = 1 << 5
    OP2: Final = 1 << 6
    OP3: Final = 1 << 7
    OP4: Final = 1 << 8


COMSEL: Final = 0x001F
PRESET: Final = SpeedIn.SPD1 | SpeedIn.SPD2 | SpeedIn.SPD3

# What is on after power-up. The limits and ESTOP mean "may travel".
SPEED_IDLE: Final = SpeedIn.SPD1 | SpeedIn.CCWLIM | SpeedIn.CWLIM | SpeedIn.ESTOP
POSITION_IDLE: Final = PositionIn.CCWLIM | PositionIn.CWLIM
