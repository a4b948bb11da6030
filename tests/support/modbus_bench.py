"""A serial line in virtual time with plain register devices on it, for testing the master alone."""

import struct

from pymodbus.framer import FramerRTU

from axisloop.runtime.modbus.line import Line
from axisloop.runtime.modbus.settings import ModbusSettings
from axisloop.runtime.ports import PortError

MS = 1_000_000


def sealed(body):
    return body + FramerRTU.compute_CRC(body).to_bytes(2)


class Device:
    """Every register holds its own address until it is written."""

    def __init__(self, width=2):
        self.width = width
        self.registers = {}
        self.script = []  # for the next requests: None to stay silent, or an exception code
        self.delays_ns = []

    def answer(self, frame):
        start, count = struct.unpack_from(">HH", frame, 2)
        if self.script:
            code = self.script.pop(0)
            return code and sealed(bytes((frame[0], frame[1] | 0x80, code)))
        if frame[1] in (3, 4):
            values = (self.registers.get(at, at) for at in range(start, start + count))
            data = b"".join(value.to_bytes(self.width) for value in values)
            return sealed(frame[:2] + bytes((len(data),)) + data)
        if frame[1] == 6:
            self.registers[start] = int.from_bytes(frame[4:-2])
            return frame
        return sealed(frame[:6])


class Bench:
    """The port, the wire and the scan that calls the line."""

    def __init__(self, devices=None, echoes=False, cut=None, **settings):
        self.line = Line("rs485", ModbusSettings(**{"port": "bench", "baud": 57600} | settings))
        self.line.port = self
        self.devices = {1: Device()} if devices is None else devices
        self.echoes = echoes
        self.cut = cut or (lambda at_ns, data: [(at_ns, data)])
        self.now_ns = self.scan_ns = 0
        self.sent = []
        self.arriving = []
        self.unplugged = self.full = False
        self.reopened_ns = []
        self.character_ns = round(10e9 / self.line.settings.baud)

    def send(self, data):
        self.check()
        if self.full:
            return False
        self.sent.append((self.now_ns, data))
        end_ns = self.now_ns + len(data) * self.character_ns
        if self.echoes:
            self.arriving += self.cut(end_ns, data)
        device = self.devices.get(data[0])
        if device and (reply := device.answer(data)):
            delay_ns = device.delays_ns.pop(0) if device.delays_ns else round(3.5 * self.character_ns)
            self.arriving += self.cut(end_ns + delay_ns + len(reply) * self.character_ns, reply)
        return True

    def receive(self):
        self.check()
        self.arriving.sort(key=lambda chunk: chunk[0])
        data = b"".join(data for at_ns, data in self.arriving if at_ns <= self.now_ns)
        self.arriving = [chunk for chunk in self.arriving if chunk[0] > self.now_ns]
        return data

    def reopen(self):
        self.reopened_ns.append(self.now_ns)
        self.check()
        self.arriving.clear()

    def check(self):
        if self.unplugged:
            raise PortError("bench has gone.")

    def scan(self):
        """One 4 ms cycle, calling the line only when it asks or when bytes come."""
        self.scan_ns += 4 * MS
        while self.now_ns < self.scan_ns:
            wake_ns = self.line.service(self.now_ns)
            assert wake_ns > self.now_ns, "the line would spin"
            arrivals = (at_ns for at_ns, _ in self.arriving if at_ns > self.now_ns)
            self.now_ns = min(wake_ns, self.scan_ns, *arrivals)
        self.line.freeze(self.now_ns)

    def run(self, seconds):
        for _ in range(round(seconds / 0.004)):
            self.scan()

    def finish(self, transaction):
        for _ in range(2500):
            if transaction.done:
                return transaction.result()
            self.scan()
        raise AssertionError("the transaction never ended")

    def requests(self, *functions):
        """The function and first address of what was sent."""
        sent = [(frame[1], int.from_bytes(frame[2:4])) for _, frame in self.sent]
        return [request for request in sent if not functions or request[0] in functions]
