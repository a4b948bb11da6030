"""The Modbus TCP server in its own process, against a scan that the test steps. Frames are the standard's."""

import os
import select
import signal
import socket
import struct
import time
from contextlib import ExitStack, suppress

import pytest

from axisloop.runtime.errors import InputError
from axisloop.runtime.variables import force, release
from axisloop.runtime.worker import Worker
from axisloop.tools.gateways import panel
from axisloop.tools.host.options import Address, Options
from support.machines import Bench
from support.processes import free_port, wait_until

VARIABLES = {
    "go": {"type": "bool", "modbus": 0, "writable": True},
    "pulse": {"type": "bool", "modbus": 1, "writable": True},
    "done": {"type": "bool", "modbus": 2, "initial": True},
    "small": {"type": "int16", "modbus": 0, "writable": True},
    "wide": {"type": "int32", "modbus": 1, "writable": True},
    "real": {"type": "float32", "modbus": 3, "writable": True},
    "count": {"type": "uint16", "modbus": 5, "initial": 7},
    "huge": {"type": "int", "modbus": 10, "initial": 1 << 40},
    "gap": {"type": "float", "writable": True, "unit": "mm"},
}
SIGNALS = {
    "gap": {"modbus": 20, "type": "int16", "scale": 0.1},
    "x.state": {"modbus": 21},
    "x.position": {"modbus": 22},
    "x.position.valid": {"modbus": 8},
}
PROGRAM = "from axisloop.runtime import cyclic\n@cyclic\ndef take(pulse):\n    pulse.value = False\n"


class Served(ExitStack):
    def __init__(self, **settings):
        super().__init__()
        self.bench = Bench(program=PROGRAM, variables=VARIABLES, panel={"signals": SIGNALS, **settings})
        self.bench.start()
        self.port, self.links = free_port(), []
        panel.prepare(self.bench._run)
        panel.launch(self.bench._run, Options(modbus_tcp=Address("127.0.0.1", self.port)), self)
        self.worker: Worker = self.bench.machine.sources["panel"].__self__._worker
        self.link = self.scan_until(self.connect)

    def connect(self, source="127.0.0.1"):
        with suppress(ConnectionRefusedError):
            return self.enter_context(socket.create_connection(("127.0.0.1", self.port), 30, (source, 0)))

    def scan_until(self, condition):
        return wait_until(lambda: self.bench.run_for(0.02) or condition())

    def send(self, text, link=None):
        data = bytes.fromhex(text)
        (link or self.link).sendall(struct.pack(">HHHB", 0x1234, 0, len(data) + 1, 9) + data)

    def reply(self, link=None, scan=True):
        """As hex; empty if the server has closed the connection."""
        link = link or self.link
        if scan:
            self.scan_until(lambda: select.select([link], [], [], 0.002)[0])
        with suppress(ConnectionError):
            if header := link.recv(7, socket.MSG_WAITALL):
                assert (header[:4], header[6]) == (b"\x12\x34\0\0", 9)
                return link.recv(header[5] - 1).hex()
        return ""

    def ask(self, text, link=None):
        self.bench.run_for(0.04)
        with suppress(ConnectionError):
            self.send(text, link)
        return self.reply(link)

    def told(self, level):
        return [event.text for event in self.bench.events if event.level == level]


@pytest.fixture(scope="module")
def served():
    with Served(max_connections=64) as served:
        yield served


def hexed(text):
    return text.replace(" ", "").lower()


def test_a_block_write_lands_in_one_scan_is_journalled_and_reads_back_at_once(served):
    bench, seen = served.bench, set()
    bench.machine.services.append(lambda: seen.add(tuple(bench[n].value for n in ("small", "wide", "real"))))
    assert served.ask("10 0000 0005 0a FFFE 0001 86A0 3FC0 0000") == hexed("10 0000 0005")
    served.send("03 0000 0006")
    assert served.reply(scan=False) == hexed("03 0c FFFE 0001 86A0 3FC0 0000 0007")
    bench.machine.services.pop()
    assert len(seen) == 2 and (-2, 100_000, 1.5) in seen
    served.ask("06 0000 FFFE")
    assert served.told("request")[-1] == "panel: 127.0.0.1 set small = -2, wide = 100000, real = 1.5."


def test_coils_are_written_and_a_write_is_echoed_even_if_the_program_undoes_it(served):
    assert served.ask("05 0001 FF00") == hexed("05 0001 FF00")
    assert served.ask("0f 0000 0002 01 01") == hexed("0f 0000 0002")
    assert served.ask("01 0000 0009") == hexed("01 02 05 01")
    assert served.ask("02 0000 0009") == hexed("02 02 05 01")


def test_signals_are_scaled_numbered_and_never_wrapped(served):
    served.bench.run(served.bench["x"].enable())
    served.bench.run(served.bench["x"].set_position(2.0))
    assert served.ask("06 0014 0003") == hexed("06 0014 0003")
    assert served.bench["gap"].value == 0.3
    assert served.ask("04 0013 0005") == hexed("04 0a 0000 0003 0001 4000 0000")
    assert served.ask("03 000a 0002") == hexed("03 04 7FFF FFFF")


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        ("06 0005 0001", "86 02"),  # not writable
        ("05 0002 0000", "85 02"),
        ("06 0016 0001", "86 02"),  # no variable
        ("06 0063 0001", "86 02"),  # nothing there
        ("06 0001 0009", "86 02"),  # half of a value
        ("06 0002 0009", "86 02"),
        ("10 0000 0002 04 0009 0009", "90 02"),
        ("10 0003 0003 06 4000 0000 0009", "90 02"),  # one of them is not writable
        ("10 0000 0005 0a 0009 0000 0009 7FC0 0000", "90 03"),  # one of them is not a number
        ("10 0000 0001 04 0009", "90 03"),
        ("05 0000 1234", "85 03"),
        ("06 0000 0009 00", "86 03"),
        ("0f 0000", "8f 03"),
        ("03 0000 007e", "83 03"),
        ("03 0000 0000", "83 03"),
        ("03 0100 0002", "83 02"),
        ("16 0000 0000 0009", "96 01"),
        ("08 0001 0000", "88 01"),
    ],
)
def test_a_refused_request_gets_its_exception_and_changes_nothing(served, request_, reply):
    before = [served.bench[name].value for name in VARIABLES]
    assert served.ask(request_) == hexed(reply)
    assert [served.bench[name].value for name in VARIABLES] == before


def test_a_forced_variable_refuses_a_write(served):
    force(served.bench["small"], 3)
    assert served.ask("06 0000 0004") == "8604"
    release(served.bench["small"])


def test_requests_that_arrive_together_or_in_pieces_are_all_answered_in_order(served):
    served.bench.run_for(0.04)
    frames = bytes.fromhex("1234 0000 0006 09 06 0000 002a  1234 0000 0006 09 03 0000 0001" * 2)
    served.link.sendall(frames[:29])
    replies = [served.reply(), served.reply()]
    served.link.sendall(frames[29:])
    assert [*replies, served.reply(), served.reply()] == ["060000002a", "0302002a"] * 2


@pytest.mark.parametrize("junk", [b"GET / HTTP/1.1\r\n\r\n", bytes.fromhex("1234 0000 ffff 09 03")])
def test_what_is_not_modbus_loses_its_own_connection_only(served, junk):
    link = served.connect()
    link.sendall(junk)
    assert served.reply(link) == ""
    assert served.ask("03 0005 0001") == "03020007"


def test_a_stalled_scan_serves_nothing_and_a_write_that_it_missed_never_lands(served):
    served.ask("06 0000 0001")
    served.send("06 0000 0063")
    assert served.reply(scan=False) == "8604"
    served.send("03 0000 0001")
    assert served.reply(scan=False) == "8304"
    served.scan_until(lambda: served.ask("03 0000 0001") != "8304")
    assert served.ask("03 0000 0001") == "03020001"


def test_only_listed_clients_are_served_within_the_limits_and_in_the_stated_word_order():
    with Served(allow=["127.0.0.0/31"], max_connections=2, max_rate=50, word_order="low_first") as served:
        assert served.ask("10 0001 0002 04 86A0 0001") == hexed("10 0001 0002")
        assert served.bench["wide"].value == 100_000
        assert served.ask("06 0000 0001", served.connect("127.0.0.2")) == ""
        assert served.ask("03 0000 0001", served.connect()) == "03020000"
        assert served.ask("03 0000 0001", served.connect()) == ""
        assert served.told("warning") == ["panel: 127.0.0.2 was turned away."]
        begun = time.monotonic()
        for _ in range(20):
            served.send("03 0005 0001")
        assert {served.reply() for _ in range(20)} == {"03020007"}
        assert time.monotonic() - begun >= 0.28


def test_the_scan_runs_on_while_the_server_is_frozen_and_after_it_is_killed():
    with Served() as served:
        bench, worker = served.bench, served.worker
        os.kill(worker.process.pid, signal.SIGSTOP)
        bench.run_for(20)
        assert 0 < worker.backlog < 1000
        worker.process.kill()
        served.scan_until(lambda: served.told("warning"))
        bench.run(bench["x"].enable())
        bench.run(bench["x"].move_by(5))
        assert served.told("warning") == ["panel: the Modbus TCP server has died. The machine runs on."]
        worker.process.wait()
        assert not bench.faults and served.connect() is None


def launch(port=0, variables=VARIABLES):
    with Bench(variables=variables) as bench, ExitStack() as stack:
        panel.launch(bench._run, Options(modbus_tcp=Address("127.0.0.1", port)), stack)


def test_what_cannot_be_served_is_refused_before_anything_starts(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="already in use"):
        launch(port=taken.getsockname()[1])
    with Bench(variables=VARIABLES) as bench, pytest.raises(InputError, match="must list the clients"):
        panel.check_address(bench.machine, Address("0.0.0.0", 0))
    with pytest.raises(InputError, match="nothing to serve"):
        launch(variables={})
    monkeypatch.setattr("axisloop.tools.host.extras.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install 'axisloop\[modbus-tcp\]'"):
        launch()


def test_an_overlap_is_refused_with_both_lines_even_without_the_section():
    text = r"yaml:\d+: variables.late.modbus takes holding register 2, which variables.wide has \(.*yaml:\d+"
    with pytest.raises(InputError, match=text):
        Bench(variables=VARIABLES | {"late": {"type": "int16", "modbus": 2}})


@pytest.mark.parametrize(
    ("section", "text"),
    [
        ({"signals": {"x.positon": {"modbus": 30}}}, 'Did you mean "x.position"'),
        ({"signals": {"x.position": {"modbus": 9}}}, "register 10, which variables.huge has"),
        ({"signals": {"x.position": {"modbus": 65535}}}, "no room for a float32"),
        ({"signals": {"x.position": {"modbus": 30, "type": "bool"}}}, "should be one of int16"),
        ({"signals": {"x.position": {"modbus": 30, "writable": True}}}, 'no setting "writable"'),
        ({"signals": {"can0.state": {"modbus": 30}}}, "should list the texts"),
        ({"allow": ["panel.local"]}, "should be an address"),
        ({"allow": ["192.168.1.20/24"]}, "should be an address"),
    ],
)
def test_a_wrong_section_is_refused_with_its_line(section, text):
    with pytest.raises(InputError, match=rf"yaml:\d+: panel\..*{text}"):
        Bench(variables=VARIABLES, panel=section)


def test_the_map_is_listed_for_whoever_sets_the_panel_up():
    with Bench(variables=VARIABLES, panel={"signals": SIGNALS}) as bench:
        lines = [" ".join(line.split()) for line in panel.register_map(bench.machine).lines()]
    assert "high word first" in lines[0]
    assert {
        "coil 2 bool read done",
        "register 1-2 int32 read/write wide",
        "register 20 int16 read/write gap 1 count = 0.1 mm",
    } < set(lines)
