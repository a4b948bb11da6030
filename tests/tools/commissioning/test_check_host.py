import re
import resource

import pytest

from axisloop.runtime.realtime import RealtimeSettings
from axisloop.runtime.timing import Histogram
from axisloop.tools.commissioning import host
from axisloop.tools.host.assembly import assemble, read
from support.machines import axis, write_machine
from support.processes import axisloop


@pytest.fixture
def machine(tmp_path):
    (tmp_path / "ttyUSB3").touch()
    (tmp_path / "by-id").symlink_to("ttyUSB3")
    path = write_machine(tmp_path, {"a": axis(), "b": axis(address=2), "c": axis("csd5")})
    return assemble(read(path, [f"buses.rs485.port={tmp_path}/by-id"]))


def advice(machine, root, flags="0x1", queue=64, timer=1, capabilities="ffffffff"):
    for name, text in {
        "sys/class/net/can0/flags": flags,
        "sys/class/net/can0/tx_queue_len": queue,
        "sys/bus/usb-serial/devices/ttyUSB3/latency_timer": timer,
        "proc/self/status": f"Name:\tpython\nCapEff:\t{capabilities}",
    }.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return list(host.advice(machine, RealtimeSettings(), root))


@pytest.mark.parametrize(
    ("state", "text"),
    [
        ({"flags": ""}, "no interface can0"),
        ({"flags": "0x80"}, "ip link set can0 up type can bitrate 1000000"),
        ({"queue": 10}, "ip link set can0 txqueuelen 28"),
        ({"timer": 16}, "up to 16 ms"),
        ({"capabilities": "0"}, '"USER - rtprio 90" and "USER - memlock unlimited"'),
    ],
)
def test_each_shortcoming_of_the_host_gets_its_own_advice(machine, tmp_path, monkeypatch, state, text):
    monkeypatch.setattr(resource, "getrlimit", lambda which: (0, 0))
    assert advice(machine, tmp_path) == []
    (line,) = advice(machine, tmp_path, **state)
    assert text in line


@pytest.mark.parametrize(
    ("late_ms", "text"), [(1, "within half"), (3, "had overruns"), (900, "have faulted")]
)
def test_lateness_is_judged_by_the_machines_own_limits(machine, late_ms, text):
    lateness = Histogram()
    lateness.add(late_ms * 1_000_000)
    assert text in host.judge(lateness, machine)[1]


def test_check_shows_the_register_map_and_measures_only_on_request(tmp_path):
    path = write_machine(tmp_path, variables={"parts": {"type": "int32", "modbus": 40}})
    plain = axisloop("check", path).stdout
    assert re.search(r"40.*parts", plain) and "lateness" not in plain
    measured = axisloop("check", path, "--latency", "--duration=200ms").stdout
    median, high, worst = map(float, re.findall(r"([\d.]+) µs", measured))
    assert median <= high <= worst * 1.1 + 1
