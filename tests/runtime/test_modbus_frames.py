import asyncio
import csv
import select
import socket
import struct
import threading
import time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from axisloop.runtime.modbus import frames
from axisloop.runtime.modbus.errors import ExceptionReply
from axisloop.runtime.modbus.frames import Request, Shape
from axisloop.runtime.modbus.line import Line
from axisloop.runtime.modbus.settings import ModbusSettings
from support.modbus_bench import Bench, sealed

with (Path(__file__).parents[1] / "manual-frames.tsv").open() as file:
    ROWS = list(csv.DictReader(file, delimiter="\t"))
PRINTED = {(row["manual"], row["meaning"]): bytes.fromhex(row["frame_as_printed"]) for row in ROWS}
WIDE, NARROW, NEWER = "fda6000-4byte", "fda6000c-16bit", "fda7000c"
FLOATS = struct.unpack(">II", struct.pack(">ff", 1234.5, -1234.5))

# The manual, the call, the rows of its request and of its reply, and the result.
EXCHANGES = [
    (WIDE, ("read", 0x6B, 2), "read 2 registers at 0x006B", "reply: 555, 0", (555, 0)),
    (WIDE, ("read", 0x6B, 2), "read 2 registers at 0x006B", "reply: 1234.5, -1234.5", FLOATS),
    (WIDE, ("write", 1, 3), *["write 3 to 0x0001, and its echo"] * 2, None),
    (WIDE, ("write_many", 1, [10, 258]), "write 10, 258 from 0x0001", "reply to that write", None),
    (WIDE, ("write", 0x44C, 0xD3D), *["command word 0x0D3D at 0x044C"] * 2, None),
    (
        WIDE,
        ("request", 0x50, struct.pack(">HI", 0x514, 1), Shape.COUNTED),
        "read current alarm",
        "reply: alarm 1",
        b"\0\0\0\1",
    ),
    (NARROW, ("read", 0x6B, 2), None, "reply: 555, 0", (555, 0)),
    (NARROW, ("write", 1, 3), *["write 3 to 0x0001"] * 2, None),
    (NARROW, ("write", 0x44C, 0xD3D), *["command word 0x0D3D at 0x044C"] * 2, None),
    (NEWER, ("read", 0x1C), None, "reply: inputs 0x0243, outputs 0x002B", (0x0243002B,)),
]


def printed(manual, meaning):
    return next(frame for key, frame in PRINTED.items() if key[0] == manual and key[1].startswith(meaning))


class Canned:
    delays_ns = ()

    def __init__(self, reply):
        self.answer = lambda frame: reply


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["frame_as_printed"])
def test_sound_frames_of_the_manuals_are_rebuilt_and_misprints_fail_the_crc(row):
    frame = bytes.fromhex(row["frame_as_printed"])
    right = frame if row["crc"] == "ok" else frame[:-2] + bytes.fromhex(row["crc"][-4:])
    assert frames.build(frame[0], frame[1], frame[2:-2]) == right
    assert frames.is_sound(frame) == (row["crc"] == "ok")
    if frame[1] in range(0x46, 0x4A):
        assert frames.find_reply(Request(right, Shape.MIRROR), frame) == (frame if frame == right else None)


@pytest.mark.parametrize(("manual", "call", "asked", "answered", "result"), EXCHANGES)
def test_the_exchanges_of_the_manuals_run_byte_for_byte(manual, call, asked, answered, result):
    bench = Bench({2: Canned(printed(manual, answered))}, echo=False)
    unit = bench.line.unit(2, 2 if manual == NARROW else 4)
    assert bench.finish(getattr(unit, call[0])(*call[1:])) == result
    assert asked is None or bench.sent[0][1] == printed(manual, asked)


def test_the_manuals_refusal_and_narrow_block_write():
    bench = Bench({2: Canned(printed(WIDE, "exception 02"))})
    with pytest.raises(ExceptionReply) as refusal:
        bench.finish(bench.line.unit(2, 4).read(0x4A1, function=1))
    assert (refusal.value.code, bench.sent[0][1]) == (2, printed(WIDE, "unsupported request"))
    assert frames.write_many(2, 1, [10, 258]).frame == printed(NARROW, "write 10, 258")


@pytest.mark.parametrize(
    "build",
    [
        lambda: frames.write(1, 0, 0x10000),
        lambda: frames.write(1, 0, -0x8001),
        lambda: frames.read(1, 0, 126),
        lambda: frames.read(1, 0, 63, register_bytes=4),
        lambda: frames.read(1, 0xFFFF, 2),
        lambda: frames.write_many(1, 0, []),
        lambda: frames.write_many(1, 0, [0] * 124),
    ],
)
def test_what_no_frame_can_hold_is_refused(build):
    with pytest.raises(ValueError):
        build()


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.binary(max_size=40), st.binary(min_size=8, max_size=8), st.integers(0, 13 * 8 - 1))
def test_a_reply_is_found_behind_noise_but_never_cut_short_or_with_a_bit_flipped(noise, data, bit):
    request, reply = frames.read(1, 0, 4), sealed(b"\x01\x03\x08" + data)
    assert frames.find_reply(request, noise + reply + noise) == reply
    assert frames.find_reply(request, reply[: bit // 8]) is None
    assert frames.find_reply(request, (int.from_bytes(reply) ^ 1 << bit).to_bytes(13)) is None


def test_register_data_that_looks_like_an_exception_is_not_taken_for_one():
    reply = sealed(b"\x01\x03\x06" + sealed(b"\x01\x83\x02") + b"\0")
    assert frames.find_reply(frames.read(1, 0, 3), reply[:-1]) is None


class SocketPort:
    def __init__(self, connection):
        self.connection = connection

    def send(self, data):
        return self.connection.send(data) == len(data)

    def receive(self):
        return self.connection.recv(512) if select.select([self.connection], [], [], 0)[0] else b""


@pytest.fixture
def pymodbus_port():
    """RTU frames to a pymodbus server on the loopback interface."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    async def start():
        blocks = (
            [SimData(0, values=[False] * 32, datatype=DataType.BITS)],
            [SimData(0, values=[True, False] * 16, datatype=DataType.BITS)],
            [SimData(0, values=[0] * 130, datatype=DataType.REGISTERS)],
            [SimData(0, values=[10, 11, 12], datatype=DataType.REGISTERS)],
        )
        server = ModbusTcpServer(SimDevice(7, blocks), framer=FramerType.RTU, address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        return server

    try:
        server = asyncio.run_coroutine_threadsafe(start(), loop).result(20)
        with socket.create_connection(server.transport.sockets[0].getsockname()) as connection:
            yield SocketPort(connection)
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(20)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def test_every_function_works_against_a_pymodbus_server(pymodbus_port):
    line = Line("peer", ModbusSettings(port="loopback", baud=115200, timeout=10))
    line.port = pymodbus_port
    unit = line.unit(7)

    def finish(transaction):
        while not transaction.done:
            line.service(time.monotonic_ns())
            line.freeze(time.monotonic_ns())
            time.sleep(0.001)
        return transaction.result()

    finish(unit.write(0, -1))
    finish(unit.write_many(1, range(123)))
    assert finish(unit.read(0, 125)) == (0xFFFF, *range(123), 0)
    assert finish(unit.read(1, 2, function=4)) == (11, 12)
    finish(unit.write_bit(1, True))
    finish(unit.write_bits(3, [True, False, False, False, False, False, False, True, True]))
    assert finish(unit.read(0, 13, function=1)) == (0, 1, 0, 1, 0, 0, 0, 0, 0, 0, 1, 1, 0)
    assert finish(unit.read(1, 3, function=2)) == (0, 1, 0)
    with pytest.raises(ExceptionReply, match="illegal data address"):
        finish(unit.read(5000))
    assert (line.echo, line.timeouts) == (False, 0)
