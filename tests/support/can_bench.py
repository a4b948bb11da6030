"""One CANopen twin on a bench: raw frames in virtual time, with no master of ours."""

import struct

import canopen

from axisloop.runtime.ports import REMOTE
from axisloop.tools.twins.device import Installation
from axisloop.tools.twins.eld2 import Eld2
from axisloop.tools.twins.motor import Mechanics, Motor

MS = 1_000_000
NODE = 3
STATES = {0x40: "disabled", 0x21: "ready", 0x23: "on", 0x27: "enabled", 0x07: "quick stop"}


class Refused(Exception):
    """An SDO abort. Its text is the code in eight hexadecimal digits."""


class Bench:
    def __init__(self, twin):
        self.twin, self.motor = twin, getattr(twin, "motor", None)
        self.now_ns = 0
        self.heard = []

    def send(self, can_id, data=b""):
        """Send a frame, in bytes or in hexadecimal, and return what the twin sends at once."""
        self.wait(0)
        if can_id in self.twin.listens_to():
            self.twin.receive(self.now_ns, can_id, bytes.fromhex(data) if isinstance(data, str) else data)
        return self.wait(0)

    def wait(self, ms):
        self.now_ns += round(ms * MS)
        self.twin.advance(self.now_ns)
        frames, self.twin.outbox[:] = self.twin.outbox[:], []
        self.heard += frames
        return frames

    def run(self, ms):
        """Let time pass with a SYNC every 10 ms."""
        for _ in range(ms // 10):
            self.wait(10)
            self.send(0x80)

    def until(self, mask, ms=30_000):
        for _ in range(ms // 20):
            self.run(20)
            if self.status & mask == mask:
                return
        raise AssertionError(f"the statusword is still {self.status:04X}")

    def nmt(self, command):
        return self.send(0, bytes([command, NODE]))

    def guard(self):
        """Send a node guarding request, and return the answers."""
        return [data[0] for can_id, data in self.send(REMOTE | 0x700 + NODE, "00") if can_id == 0x700 + NODE]

    def sdo(self, request):
        (reply,) = [data for can_id, data in self.send(0x600 + NODE, request) if can_id == 0x580 + NODE]
        if reply[0] == 0x80:
            raise Refused(f"{int.from_bytes(reply[4:], 'little'):08X}")
        return reply

    def read(self, index, sub=0, signed=True):
        reply = self.sdo(struct.pack("<BHB4x", 0x40, index, sub))
        return int.from_bytes(reply[4 : 8 - (reply[0] >> 2 & 3)], "little", signed=signed)

    def write(self, index, value, sub=0):
        size_bits = self.sdo(struct.pack("<BHB4x", 0x40, index, sub))[0] & 0x0C
        self.sdo(struct.pack("<BHBI", 0x23 | size_bits, index, sub, value & 0xFFFF_FFFF))

    def set(self, objects):
        for address, value in objects.items():
            index, sub = address if isinstance(address, tuple) else (address, 0)
            self.write(index, value, sub)

    def map(self, index, slots, kind=1):
        cob_id = self.read(index, 1) & 0x4000_07FF
        self.set({(index, 1): cob_id | 1 << 31, (index + 0x200, 0): 0, (index, 2): kind})
        self.set({(index + 0x200, sub): slot for sub, slot in enumerate(slots, 1)})
        if slots:
            self.set({index + 0x200: len(slots), (index, 1): cob_id})

    def control(self, *words):
        for word in words:
            self.write(0x6040, word)

    def enable(self, mode):
        self.nmt(0x01)
        self.write(0x6060, mode)
        self.control(0x06, 0x07, 0x0F)
        return self

    def move(self, target, bits=0):
        self.write(0x607A, target)
        self.control(0x1F | bits, 0x0F | bits)

    @property
    def status(self):
        return self.read(0x6041, signed=False)

    @property
    def state(self):
        status = self.status
        if status & 0x08:
            return "fault reaction" if status & 0x07 else "fault"
        return STATES[status & 0x6F]

    def emergencies(self):
        self.wait(0)
        return [data.hex(" ").upper() for can_id, data in self.heard if can_id == 0x80 + NODE]


def eld2(mechanics=None, parameters=None, counts_per_rev=None, **behaviour):
    """A 2ELD2 as it ships."""
    installation = Installation(NODE, counts_per_rev, parameters=parameters or {}, behaviour=behaviour)
    return Bench(Eld2(installation, Motor(mechanics or Mechanics())))


def brisk_eld2(*args, **kwargs):
    """One with no TPDOs, that moves at 10 rev/s and 100 rev/s²."""
    bench = eld2(*args, **kwargs)
    bench.set({(0x1800 + n, 1): 1 << 31 | bench.read(0x1800 + n, 1) for n in range(4)})
    bench.set({0x6081: 100_000, 0x6083: 1_000_000, 0x6084: 1_000_000, 0x609A: 1_000_000})
    bench.set({(0x6099, 1): 50_000, (0x6099, 2): 20_000})
    return bench


class BenchNetwork(canopen.Network):
    """Joins the canopen library to a bench. Each frame that it sends takes 5 ms of virtual time."""

    def __init__(self, bench):
        super().__init__()
        self.bench = bench

    def send_message(self, can_id, data, remote=False):
        for heard_id, heard in self.bench.wait(5) + self.bench.send(can_id | remote * REMOTE, bytes(data)):
            self.notify(heard_id, bytearray(heard), self.bench.now_ns / 1e9)
