"""A CSD5 twin with a bare Modbus master, in virtual time."""

import struct

from axisloop.tools.twins.csd5 import Csd5
from axisloop.tools.twins.device import Installation
from axisloop.tools.twins.motor import Mechanics, Motor
from axisloop.tools.twins.rtu_slave import intact, seal

REV = 131072
SV_ON, A_RST, P_TL, C_DIR = 1, 0x10, 0x40, 0x100
SHOME, STOP, PAUSE, H_STOP = 0x40, 0x80, 0x100, 0x8000
NO_ALARM, P_COM, BK, T_LMT, WARN, IMO, I_DW, HOMC = (1 << bit for bit in (0, 1, 3, 7, 10, 13, 14, 15))
E_SEQU = 1 << 22


class Refused(Exception):
    pass


def halves(value):
    return value & 0xFFFF, value >> 16 & 0xFFFF


class Bench:
    def __init__(self, parameters=None, mechanics=None, axis=None, bus=None, **behaviour):
        self.motor = Motor(Mechanics(**mechanics or {}))
        installation = Installation(
            1, axis=axis or {}, bus=bus or {}, parameters=parameters or {}, behaviour=behaviour
        )
        self.twin = Csd5(installation, self.motor)
        self.now_ns = 0

    def wait(self, seconds):
        self.now_ns += round(seconds * 1e9)
        self.twin.advance(self.now_ns)

    def ask(self, request, address=1):
        """The reply without address and CRC. The drive then has 5 ms to act."""
        reply = self.twin.answer(self.now_ns, seal(bytes([address]) + request))
        self.wait(0.005)
        assert reply is None or (intact(reply) and reply[0] == address)
        return reply and reply[1:-2]

    def _obeyed(self, request):
        reply = self.ask(request)
        if reply[0] & 0x80:
            raise Refused(reply[1])
        return reply

    def read(self, first, count=1, function=3):
        return list(
            struct.unpack(f">{count}H", self._obeyed(struct.pack(">BHH", function, first, count))[2:])
        )

    def write(self, first, *words):
        count = len(words)
        self._obeyed(struct.pack(f">BHHB{count}H", 16, first, count, 2 * count, *(w & 0xFFFF for w in words)))

    def refusal(self, first, *words):
        try:
            self.write(first, *words)
        except Refused as refused:
            return refused.args[0]
        return None

    def monitor(self, address):
        return self.read(address, function=4)[0]

    def long(self, address):
        return struct.unpack("<i", struct.pack("<HH", *self.read(address, 2, function=4)))[0]

    @property
    def status(self):
        return self.long(200)

    @property
    def silent(self):
        return self.ask(bytes.fromhex("0400C80001")) is None

    def pulse(self, address, bits):
        self.write(address, bits)
        self.write(address, 0)

    def home(self, seconds=0.0):
        self.write(3000, SV_ON)
        self.pulse(3001, SHOME)
        self.wait(seconds)

    def index(self, counts, rpm=600, option=0, dwell_ms=0, following=0):
        """Set index 0, with ramps of 100 rev/s², and start it."""
        self.write(4000, *halves(counts), rpm, 10000, 0, 10000, 0, dwell_ms, option, following)
        self.pulse(3002, 1)


def homed(parameters=None, mechanics=None, **behaviour):
    bench = Bench({"IN01.00": 0, **(parameters or {})}, mechanics, **behaviour)
    bench.home(0.05)
    return bench
