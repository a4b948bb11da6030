"""The CSD5's exception codes, faults, warnings, and input and output functions."""

from enum import IntEnum


class Refused(IntEnum):
    FUNCTION = 0x01
    ADDRESS = 0x02
    LENGTH = 0x03
    BUSY = 0x06
    CRC = 0x07
    FRAME = 0x0C
    SEQUENCE = 0x0D
    RANGE = 0x0E
    COMMAND = 0x0F
    CONTROL = 0x10
    SERVO_ERROR = 0x1F
    DRIVE_TYPE = 0x21


# Appendix C: the internal code, and the number that the panel shows after "E.".
# fmt: off
FAULTS = {
    0x10: 57, 0x11: 5, 0x12: 79, 0x13: 54, 0x14: 114,
    0x20: 101, 0x21: 102, 0x22: 4, 0x23: 75, 0x24: 36, 0x25: 22, 0x27: 23, 0x28: 103,
    0x30: 105, 0x31: 30, 0x32: 106, 0x33: 83, 0x34: 84, 0x35: 85, 0x36: 28, 0x38: 31,
    0x40: 10, 0x41: 9, 0x42: 37,
    0x50: 18, 0x51: 19, 0x52: 108, 0x53: 56, 0x54: 112, 0x55: 24,
    0x60: 107, 0x61: 55, 0x62: 58, 0x63: 53, 0x64: 113,
    0x70: 60, 0x71: 100, 0x73: 12, 0x74: 27,
}
# fmt: on
DRIVE_TOO_HOT = 0x24
POSITION_ERROR = 0x51
EMERGENCY_STOP = 0x54
RANGE_OVERFLOW = 0x64
HOMING_FAILED = 0x73
NOT_HOMED = 0x74

ALL_WARNINGS = 0x7F
OVER_SPEED_COMMAND = 0x10

# Input functions, as bits of one number: register 3000 is its lowest word, then 3001 and 3002.
SV_ON, P_CON, A_RST, N_TL, P_TL, C_SEL, C_DIR = (1 << bit for bit in (0, 3, 4, 5, 6, 7, 8))
C_SP1, C_SP2, C_SP3, C_SP4, INHIB, G_SEL, PCLR = (1 << bit for bit in range(9, 16))
ABS_DT, START, Z_CLP, GEAR, R_ABS, SHOME, STOP, PAUSE = (1 << 16 + bit for bit in (0, 1, 2, 3, 4, 6, 7, 8))
I_SEL = tuple(1 << 16 + bit for bit in range(9, 15))
H_STOP = 1 << 31
START_I, BANK_SEL, A_CL, ABS_MD = (1 << 32 + bit for bit in range(4))
# These three have no register: only a wire can drive them.
P_OT, N_OT, H_SENS = (1 << 48 + bit for bit in range(3))
WIRED_ONLY = P_OT | N_OT | H_SENS

SPECIAL_FUNCTIONS = (START_I, STOP, SHOME, H_STOP)
"""Bits 0 to 3 of register 3003."""

INPUT_ALLOCATION = {
    "Ft-0.10": (SV_ON, P_OT, N_OT, P_CON),
    "Ft-0.11": (A_RST, N_TL, P_TL, C_SEL),
    "Ft-0.12": (C_DIR, C_SP1, C_SP2, C_SP3),
    "Ft-0.13": (Z_CLP, INHIB, G_SEL, PCLR),
    "Ft-0.14": (ABS_DT, START, C_SP4, GEAR),
    "Ft-0.15": (R_ABS, BANK_SEL, A_CL, ABS_MD),
    "Ft-0.16": (H_SENS, SHOME, STOP, PAUSE),
    "Ft-0.17": I_SEL[:4],
    "Ft-0.18": (*I_SEL[4:], H_STOP, START_I),
}

# Output functions, likewise: register 200, then 201.
NO_ALARM, P_COM, TG_ON, BK, V_COM, A_VLD, RDY, T_LMT, V_LMT, NEAR, WARN = (1 << bit for bit in range(11))
IMO, I_DW, HOMC = (1 << bit for bit in range(13, 16))
O_ISEL = tuple(1 << 16 + bit for bit in range(6))
E_SEQU = 1 << 22

OUTPUT_ALLOCATION = {
    "Ft-0.22": (P_COM, TG_ON, BK, V_COM),
    "Ft-0.23": (T_LMT, V_LMT, NEAR, WARN),
    "Ft-0.24": (A_VLD, RDY),
    "Ft-0.25": (IMO, I_DW, HOMC, O_ISEL[0]),
    "Ft-0.26": O_ISEL[1:5],
    "Ft-0.27": (O_ISEL[5], E_SEQU),
}
