"""What tells one FDA drive from another, as data."""

from collections.abc import Mapping
from dataclasses import dataclass

from axisloop.tools.twins.fda.registers import Register

JOG, AUTO_JOG, SIMULATION, CLEAR, ALARMS = 0x46, 0x47, 0x48, 0x49, 0x50

Keys = Mapping[tuple[int, int], tuple[int, str]]
"""For each special function code and address: the data that must come with it, and what it does."""

KEYS_6000: Keys = {  # FDA6000 manual, 6.4. The jog keys' labels are lost: they follow the FDA7000C's order.
    (JOG, 0x04B0): (0x31, "jog on"),
    (JOG, 0x04B1): (0x30, "jog off"),
    (JOG, 0x04B2): (0x83, "jog cw"),
    (JOG, 0x04B3): (0x84, "jog ccw"),
    (JOG, 0x04B4): (0x88, "jog stop"),
    (JOG, 0x04B5): (0x89, "step cw"),
    (JOG, 0x04B6): (0x90, "step ccw"),
    (AUTO_JOG, 0x04B7): (0x35, "auto jog on"),
    (AUTO_JOG, 0x04B8): (0x30, "jog off"),
    (SIMULATION, 0x04B9): (0x31, "simulation on"),
    (SIMULATION, 0x04BA): (0x30, "simulation off"),
    (ALARMS, 0x0514): (1, "read alarm"),
    (CLEAR, 0x0515): (2, "reset alarm"),
    (ALARMS, 0x0516): (3, "read history"),
    (CLEAR, 0x0517): (4, "clear history"),
}

KEYS_7000: Keys = {  # FDA7000C manual, 6.4
    (JOG, 0x0898): (1, "jog on"),
    (JOG, 0x0899): (2, "jog off"),
    (JOG, 0x089A): (3, "jog cw"),
    (JOG, 0x089B): (4, "jog ccw"),
    (JOG, 0x089C): (5, "jog stop"),
    (ALARMS, 0x0834): (1, "read alarm"),
    (CLEAR, 0x0835): (2, "reset alarm"),
    (ALARMS, 0x0836): (3, "read history"),
    (CLEAR, 0x0837): (4, "clear history"),
}

COMMAND_6000 = {"map": 0x03E8, "example": 0x044C}
STATUS_6000 = {"map": 0x044C, "example": 0x044C}
SETUP_6000 = {"lock": "P1-13", "address": "P1-14", "line_commands": "P1-15", "encoder": "P1-12"}


@dataclass(frozen=True)
class Model:
    name: str
    registers: Mapping[int, Register]
    roles: Mapping[str, str]
    """The parameter that does each job. Where there are four speed groups, the first one's."""
    keys: Keys
    command_address: Mapping[str, int]
    status_address: Mapping[str, int]
    idle_word: int
    servo_input: int
    ccw_input: int
    """CCWLIM. CWLIM is the next bit."""
    alarm_codes: frozenset[int]
    servo_on_refusal: int
    """The exception for changing a marked parameter while the servo is on."""
