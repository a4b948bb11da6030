"""A generic Modbus RTU I/O module: 32 coils, 32 discrete inputs, 16 input and 16 holding registers.

Each table starts at address 0. On the terminals, the bits are 1 to 32 and the registers 101 to 116.
"""

import struct
from functools import partial

from axisloop.tools.twins.device import Installation, InstallationError
from axisloop.tools.twins.rtu_slave import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    Handler,
    Refusal,
    RtuSlave,
    unpack,
)

BITS, REGISTERS = range(1, 33), range(101, 117)

# The most that one request may carry.
_MOST_BITS_READ, _MOST_BITS_WRITTEN, _MOST_WORDS_READ, _MOST_WORDS_WRITTEN = 2000, 1968, 125, 123
_COIL_STATES = {0x0000: 0, 0xFF00: 1}


class ModbusIo:
    def __init__(self, installation: Installation) -> None:
        for name in (*installation.behaviour, *installation.parameters):
            raise InstallationError(f'a Modbus I/O module has no behaviour or parameter "{name}"', name)
        self.turnaround_ns = 1_000_000
        self._coils, self._discrete_inputs = [0] * len(BITS), [0] * len(BITS)
        self._holding, self._input_registers = [0] * len(REGISTERS), [0] * len(REGISTERS)
        handlers: dict[int, Handler] = {
            1: partial(_read_bits, self._coils),
            2: partial(_read_bits, self._discrete_inputs),
            3: partial(_read_words, self._holding),
            4: partial(_read_words, self._input_registers),
            5: self._write_coil,
            6: self._write_register,
            15: self._write_coils,
            16: self._write_registers,
        }
        self._sound = self._rtu = RtuSlave(installation.address, handlers)
        self._failed = RtuSlave(installation.address, dict.fromkeys(handlers, _fail))

    def advance(self, now_ns: int) -> None:
        """Nothing in the module depends on time."""

    def answer(self, now_ns: int, frame: bytes) -> bytes | None:
        return self._rtu.answer(frame)

    def alarm(self, now_ns: int, active: bool, code: int | None = None) -> None:
        """Requests get exception 04 while the cause lasts. The module has no reset, so nothing latches."""
        self._rtu = self._failed if active else self._sound

    def reboot(self, now_ns: int) -> None:
        self._coils[:], self._holding[:] = [0] * len(BITS), [0] * len(REGISTERS)

    def set_input(self, now_ns: int, number: int, value: float) -> None:
        """A register saturates, as a converter does, and holds a negative value in two's complement."""
        if number in BITS:
            self._discrete_inputs[number - BITS.start] = int(bool(value))
        else:
            self._input_registers[_register(number)] = round(min(max(value, -0x8000), 0xFFFF)) & 0xFFFF

    def output(self, number: int) -> float:
        return float(self._coils[number - BITS.start] if number in BITS else self._holding[_register(number)])

    def _write_coil(self, data: bytes) -> bytes:
        address, state = unpack(">HH", data)
        if state not in _COIL_STATES:
            raise Refusal(ILLEGAL_VALUE)
        self._coils[_span(self._coils, address, 1, 1)] = [_COIL_STATES[state]]
        return data

    def _write_register(self, data: bytes) -> bytes:
        address, word = unpack(">HH", data)
        self._holding[_span(self._holding, address, 1, 1)] = [word]
        return data

    def _write_coils(self, data: bytes) -> bytes:
        first, count, size = unpack(">HHB", data[:5])
        if not size == len(data) - 5 == (count + 7) // 8:
            raise Refusal(ILLEGAL_VALUE)
        span, bits = _span(self._coils, first, count, _MOST_BITS_WRITTEN), int.from_bytes(data[5:], "little")
        self._coils[span] = [bits >> n & 1 for n in range(count)]
        return data[:4]

    def _write_registers(self, data: bytes) -> bytes:
        first, count, size = unpack(">HHB", data[:5])
        if size != 2 * count:
            raise Refusal(ILLEGAL_VALUE)
        words = unpack(f">{count}H", data[5:])
        self._holding[_span(self._holding, first, count, _MOST_WORDS_WRITTEN)] = words
        return data[:4]


def _register(number: int) -> int:
    if number not in REGISTERS:
        raise ValueError(f"a Modbus I/O module has points 1 to 32 and 101 to 116, but no {number}")
    return number - REGISTERS.start


def _span(table: list[int], first: int, count: int, most: int) -> slice:
    if not 1 <= count <= most:
        raise Refusal(ILLEGAL_VALUE)
    if first + count > len(table):
        raise Refusal(ILLEGAL_ADDRESS)
    return slice(first, first + count)


def _read_bits(table: list[int], data: bytes) -> bytes:
    first, count = unpack(">HH", data)
    bits = sum(bit << n for n, bit in enumerate(table[_span(table, first, count, _MOST_BITS_READ)]))
    size = (count + 7) // 8
    return bytes([size]) + bits.to_bytes(size, "little")


def _read_words(table: list[int], data: bytes) -> bytes:
    first, count = unpack(">HH", data)
    words = table[_span(table, first, count, _MOST_WORDS_READ)]
    return struct.pack(f">B{count}H", 2 * count, *words)


def _fail(data: bytes) -> bytes:
    raise Refusal(DEVICE_FAILURE)
