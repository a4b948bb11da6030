"""Runtime and guardian never talk at once, wherever the runtime is frozen."""

import os
import random
import signal
import socket
import subprocess
import sys
import time
import tty
from contextlib import closing

import pytest

from axisloop.runtime.adapters import SerialAdapter, open_can
from axisloop.runtime.canopen.master import CanSettings
from axisloop.runtime.modbus.settings import ModbusSettings
from axisloop.runtime.realtime import RealClock
from axisloop.tools.host.guardian.fence import Fence, TakenOver
from support.processes import wait_until

CHATTER = """
import sys
from axisloop.tools.host.guardian.fence import Fence, TakenOver
frames, words, line = map(int, sys.argv[1:])
fence = Fence(frames, words)
fence.scanning = True
try:
    while True:
        fence.write(line, b"R")
except TakenOver:
    sys.exit(7)
"""


@pytest.fixture
def fence():
    with closing(Fence.create()) as fence:
        fence.scanning = True
        yield fence


@pytest.fixture
def pty():
    wire, adapter = os.openpty()
    tty.setraw(adapter)
    yield wire, adapter
    os.close(wire)
    os.close(adapter)


def read_to_mark(wire, adapter):
    os.write(adapter, b"$")
    heard = b""
    while not heard.endswith(b"$"):
        heard += os.read(wire, 4096)
    return heard[:-1]


def test_a_write_that_was_all_but_made_when_the_guardian_took_over_never_reaches_the_line(
    fence, pty, monkeypatch
):
    wire, adapter = pty
    fence.write(adapter, b"before")
    real_write = os.write

    def frozen_on_the_brink(descriptor, data):
        Fence(*fence.descriptors).revoke()
        return real_write(descriptor, data)

    with monkeypatch.context() as patch, pytest.raises(TakenOver):
        patch.setattr(os, "write", frozen_on_the_brink)
        fence.write(adapter, b"after")
    assert read_to_mark(wire, adapter) == b"before"


def test_the_real_adapters_write_only_through_the_fence(fence, pty):
    wire, adapter = pty
    name, clock = os.ttyname(adapter), RealClock(0)
    line = SerialAdapter("rs485", ModbusSettings(port=name), clock, fence.line_writer(0, 1000))
    can = open_can(
        "can0", CanSettings(type="can", interface="slcan", channel=name, bitrate=500000), clock, fence.write
    )
    assert line.send(b"one") and can.send(0x80, b"")
    assert read_to_mark(wire, adapter).endswith(b"onet0800\r")
    fence.revoke()
    for send in (lambda: line.send(b"two"), lambda: can.send(0x80, b"")):
        with pytest.raises(TakenOver):
            send()
    fence.scanning = False
    line.close()
    can.close()
    assert read_to_mark(wire, adapter) == b""


@pytest.mark.socketcan
def test_a_socketcan_port_is_fenced_too(fence):
    settings, clock = CanSettings(type="can", channel="vcan0", bitrate=500000), RealClock(0)
    with (
        closing(open_can("a", settings, clock, fence.write)) as runtime,
        closing(open_can("b", settings, clock)) as wire,
    ):
        assert runtime.send(0x201, b"before")
        assert wait_until(wire.receive) == [(0x201, b"before")]
        fence.revoke()
        with pytest.raises(TakenOver):
            runtime.send(0x201, b"after")
        assert wire.receive() == []


@pytest.mark.parametrize("seed", range(8))
def test_a_process_that_is_frozen_at_any_point_and_thaws_sends_nothing_more(fence, seed):
    """It does nothing but write, so the signal finds it at, just before or just after the system call."""
    wire, line = socket.socketpair()
    with wire, line:
        shared = (*fence.descriptors, line.fileno())
        runtime = subprocess.Popen([sys.executable, "-c", CHATTER, *map(str, shared)], pass_fds=shared)
        try:
            for _ in range(random.Random(seed).randrange(1, 200)):
                wire.recv(4096)
            runtime.send_signal(signal.SIGSTOP)
            os.waitid(os.P_PID, runtime.pid, os.WSTOPPED)
            fence.revoke()
            wire.setblocking(False)
            wait_until(lambda: not drain(wire))
            runtime.send_signal(signal.SIGCONT)
            assert runtime.wait(30) == 7
            assert drain(wire) == b""
        finally:
            runtime.kill()
            runtime.wait()


def drain(wire):
    try:
        return wire.recv(1 << 20)
    except BlockingIOError:
        return b""


def test_the_guardian_learns_until_when_the_runtimes_last_request_holds_the_line(fence, pty):
    before_ns = time.monotonic_ns()
    fence.line_writer(1, 1_000_000)(pty[1], bytes(30))
    fence.revoke()
    assert before_ns + 30_000_000 <= fence.line_busy_until_ns(1) <= time.monotonic_ns() + 30_000_000
    assert fence.line_busy_until_ns(0) == 0
