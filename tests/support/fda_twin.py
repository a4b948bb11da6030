"""A bare master for one FDA twin, in virtual time."""

import struct

from axisloop.tools.twins.device import Installation
from axisloop.tools.twins.fda import Fda6000, Fda7000c
from axisloop.tools.twins.motor import Mechanics, Motor
from axisloop.tools.twins.rtu_slave import intact, seal

START, SVONEN, CCWLIM, CWLIM, DOG, ORGCOM, STOP = (1 << bit for bit in range(5, 12))
ORGOUT, RDY, BRAKE, NO_ALARM, INPOS = (1 << bit for bit in range(5))


class Refused(Exception):
    pass


class Master:
    def __init__(self, kind, parameters=None, dialect="wide", mechanics=None, units_per_rev=10, **behaviour):
        self.motor = Motor(Mechanics(**mechanics or {}))
        axis, bus = {"dialect": dialect}, {"baud": 57600}
        self.twin = kind(
            Installation(2, None, units_per_rev, axis, bus, parameters or {}, behaviour), self.motor
        )
        self.now_ns = 0
        self.width = 2 if dialect == "standard" else 4
        self.command_at, self.status_at = (0x07D0, 0x001C) if kind is Fda7000c else (0x03E8, 0x044C)
        self.alarms_at = 0x0834 if kind is Fda7000c else 0x0514
        self.may_travel = 0x02C0 if kind is Fda6000 else CCWLIM | CWLIM

    def wait(self, seconds):
        self.now_ns += round(seconds * 1e9)
        self.twin.advance(self.now_ns)

    def send(self, text):
        reply = self.twin.answer(self.now_ns, bytes.fromhex(text))
        return reply and reply.hex().upper()

    def ask(self, function, data):
        reply = self.twin.answer(self.now_ns, seal(bytes([2, function]) + data))
        if reply is None:
            raise TimeoutError
        assert intact(reply)
        if reply[1] != function:
            raise Refused(f"{reply[2]:02}")
        return reply[2:-2]

    def raw(self, address, count=1):
        return self.ask(3, struct.pack(">HH", address, count))[1:]

    def read(self, address):
        return int.from_bytes(self.raw(address), signed=True)

    def read_float(self, address):
        return self.read(address) / 10 if self.width == 2 else struct.unpack(">f", self.raw(address))[0]

    def pack(self, value):
        if isinstance(value, float):
            return struct.pack(">f", value) if self.width == 4 else self.pack(round(value * 10))
        return value.to_bytes(self.width, signed=value < 0)

    def write(self, address, value, function=6):
        return self.ask(function, address.to_bytes(2) + self.pack(value))

    def write_many(self, first, *values):
        head = struct.pack(">HHB", first, len(values), len(values) * self.width)
        return self.ask(16, head + b"".join(map(self.pack, values)))

    def inputs(self, on, wait=0.01, off=0):
        self.write(self.command_at, ~((on | self.may_travel) & ~off) & 0x0FFF)
        self.wait(wait)

    def outputs(self):
        return int.from_bytes(self.raw(self.status_at, 4 // self.width)[2:])

    def start(self, slot, wait=0.01):
        self.inputs(SVONEN | slot)
        self.inputs(SVONEN | slot | START, wait)

    def alarm_code(self):
        return self.write(self.alarms_at, 1, function=0x50)[-1]
