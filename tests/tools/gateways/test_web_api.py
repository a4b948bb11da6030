"""The API and its guards, against `axisloop run --sim --web` on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from axisloop.tools.gateways.web import guards
from support.machines import axis, write_machine
from support.processes import Processes, axisloop
from support.web import Served

UNIT = 'm"\\\n<b>'
VARIABLES = {
    "go": {"type": "bool", "writable": True},
    "length": {"type": "int16", "initial": 5, "writable": True, "unit": UNIT},
    "parts": {"type": "int"},
}
PROGRAM = """\
from axisloop.runtime import until

async def main(x, go, length, parts):
    await x.enable()
    while True:
        await until(lambda: go.value)
        await x.move_by(length.value)
        go.value, parts.value = False, parts.value + 1
"""


def machine_in(folder):
    return write_machine(folder, {"x": axis()}, PROGRAM, variables=VARIABLES)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("web")


@pytest.fixture(scope="module")
def served(folder):
    with Processes(folder) as processes:
        hosts = {**os.environ, "AXISLOOP_WEB_HOSTS": "press.test, other.test"}
        yield Served(processes, "run", machine_in(folder), "--sim", env=hosts)
        assert "Traceback" not in processes._started[0].stderr


def feed(served):
    """How far one part moves the mechanics."""
    served.until(lambda: served["x.state"] == "standstill")
    before = served["x.true_position"]
    served.do("/api/signals/go/write", value=True)
    served.until(lambda: not served["go"])
    return pytest.approx(served["x.true_position"] - before, abs=0.02)


def test_the_image_has_every_signal_by_name_and_needs_no_token(served):
    status, image, _ = served.call("GET", "/api/image")
    assert status == 200
    assert list(image) == list(served.get("/api/machine")["signals"])
    assert (image["length"], image["go"], image["x.valid"]) == (5, False, True)


def test_the_state_shows_the_line_at_which_the_program_waits(served):
    served.until(lambda: served.get("/api/state")["waiting"][0]["line"] == 6)
    assert served.get("/api/state")["waiting"][0]["text"] == "await until(lambda: go.value)"


@pytest.mark.parametrize(
    "credentials", [None, "Bearer wrong", "Bearer ", "Bearer é", "Basic {}", "Bearer {}x"]
)
def test_nothing_changes_without_the_token(served, credentials):
    headers = {"Authorization": credentials.format(served.token)} if credentials else {}
    for path in ("/api/stop", f"/api/stop?token={served.token}", "/api/signals/length/force"):
        assert served.call("POST", path, '{"value": 9}', headers)[0] == 401
    state = served.get("/api/state")
    assert (state["status"], state["forced"]) == ("running", [])


@pytest.mark.parametrize(
    ("header", "value", "status"),
    [
        ("Host", "localhost:1", 200),
        ("Host", "[::1]:1", 200),
        ("Host", "Press.test", 200),
        ("Host", "rebound.test", 403),
        ("Host", "127.0.0.1.rebound.test", 403),
        ("Host", "rebound.test@127.0.0.1", 403),
        ("Origin", "http://127.0.0.1:{}", 200),
        ("Origin", "http://127.0.0.1:1", 403),
        ("Origin", "http://rebound.test:{}", 403),
        ("Origin", "null", 403),
    ],
)
def test_host_and_origin_are_checked_even_with_the_token(served, header, value, status):
    headers = {**served.credentials, header: value.format(served.port)}
    assert served.call("GET", "/api/image", headers=headers)[0] == status
    assert served.call("POST", "/api/release", headers=headers)[0] == status


@pytest.mark.parametrize(
    ("path", "body", "status", "why"),
    [
        ("signals/length/write", '{"value": 40000}', 409, "from -32768 to 32767"),
        ("signals/length/force", '{"value": 1.5}', 409, "whole numbers"),
        ("signals/length/write", '{"value": NaN}', 400, "finite"),
        ("signals/length/write", '{"value": 1' + "0" * 400 + "}", 400, "finite"),
        ("signals/length/write", '{"value": "7"}', 400, "finite"),
        ("signals/length/write", '{"vaule": 7}', 400, "keys: value"),
        ("signals/length/write", "[" * 1000, 400, "not JSON"),
        ("signals/length/write", b"\xff\xfe\xfd", 400, "not JSON"),
        ("signals/length/write", '{"value": 7}' + " " * 2000, 413, "Too Large"),
        ("signals/parts/write", '{"value": 7}', 403, "not writable"),
        ("signals/x.position/force", '{"value": 7}', 403, "not forcible"),
        ("signals/lenght/write", '{"value": 7}', 404, 'Did you mean "length"'),
        ("axes/y/enable", "", 404, "Choose from: x"),
        ("axes/x/jog", '{"velocity": true, "time": 1}', 400, "finite"),
        ("axes/x/home", "", 409, "a running program commands x"),
        ("start", "", 409, "running already"),
        ("image", "", 405, "Not Allowed"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_request_is_told_why_and_changes_nothing(served, path, body, status, why):
    answer = served.call("POST", f"/api/{path}", body, served.credentials)
    assert (answer[0], why in answer[1]["error"]) == (status, True), answer
    assert served["length"] == 5


def test_only_the_pages_own_files_are_served_under_a_strict_policy(served):
    status, _, headers = served.call("GET", "/")
    assert (status, "default-src 'none'" in headers["Content-Security-Policy"]) == (200, True)
    assert "unsafe" not in headers["Content-Security-Policy"]
    assert {served.call("GET", path)[0] for path in ("/../api.py", "/%2e%2e/api.py", "/api.py")} == {404}


def test_a_force_holds_against_writes_until_it_is_released(served):
    served.do("/api/signals/length/force", value=-2)
    assert served.get("/api/state")["forced"] == ["length"]
    assert served.post("/api/signals/length/write", value=9)[0] == 409
    assert feed(served) == -2
    served.do("/api/release")
    assert feed(served) == 5


def test_samples_leave_out_no_scan(served):
    counts, after = [], -1
    while len(counts) < 100:
        samples = served.get(f"/api/samples?signals=scan.count,x.state&after={after}")
        counts += samples["values"]["scan.count"]
        after = max(samples["time"], default=after)
        time.sleep(0.05)
    assert counts == list(range(counts[0], counts[0] + len(counts)))
    assert served.call("GET", "/api/samples?signals=nothing")[0] == 404


def test_metrics_keep_a_strange_unit_inside_its_label(served):
    lines = served.get("/metrics").splitlines()
    assert r'axisloop_signal{name="length",unit="m\"\\\n<b>"} 5' in lines
    assert "axisloop_programs_running 1" in lines
    samples = dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    assert all(name.startswith("axisloop_") and float(value) > -1e9 for name, value in samples.items())
    served.until(lambda: served.get("/api/statistics")["scan_time"]["median"] > 0)


def test_too_many_requests_and_connections_keep_nobody_from_stopping(served):
    with ExitStack() as stack:
        address = ("127.0.0.1", served.port)
        idle = [
            stack.enter_context(socket.create_connection(address, 30))
            for _ in range(guards.MOST_CONNECTIONS + 9)
        ]
        assert idle[0].recv(1) == b""
        idle[-1].sendall(b"GET /" + b"x" * 20000 + b" HTTP/1.1\r\n\r\n")
        assert b" 400 " in idle[-1].recv(100)
        served.until(lambda: 429 in [served.call("POST", "/api/stop")[0] for _ in range(50)])
        served.do("/api/stop")
    assert served.get("/api/state")["status"] == "stopped"
    served.do("/api/start")


def test_an_edit_waits_for_the_request_and_a_broken_one_is_refused(served, folder):
    (folder / "program.py").write_text(PROGRAM.replace("by(length.value", "by(2 * length.value"))
    served.until(lambda: served.get("/api/state")["edit"]["status"] == "ready")
    assert feed(served) == 5
    served.do("/api/reload")
    served.until(lambda: served.get("/api/state")["edit"]["status"] == "current")
    assert feed(served) == 10
    (folder / "program.py").write_text(PROGRAM.replace("True:", "True"))
    served.post("/api/reload")
    served.until(lambda: "program.py:5: expected ':'" in served.get("/api/state")["edit"]["message"])
    assert feed(served) == 10


def test_the_run_outlives_its_server_and_the_next_one_remembers_its_commands(tmp_path):
    token = "a-token-of-my-own"
    arguments = ("run", machine_in(tmp_path), "--sim", "--state-dir", tmp_path / "state")
    given = {"token": token, "env": {**os.environ, "AXISLOOP_WEB_TOKEN": token}}
    with Processes(tmp_path) as processes:
        first = Served(processes, *arguments, **given)
        first.do("/api/signals/length/force", value=77)
        os.kill(first.process.child("web.server"), signal.SIGKILL)
        first.process.wait_for("server has ended. Still forced: length.")
        first.process.signal(signal.SIGTERM)
        assert (first.process.wait(), token in first.process.stderr) == (143, False)
        history = [
            (event["level"], event["text"]) for event in Served(processes, *arguments).get("/api/events")
        ]
        assert ("request", "127.0.0.1 asks: force length 77") in history


def test_a_taken_port_is_refused_before_anything_moves(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = axisloop("run", machine_in(tmp_path), "--sim", "--web", port)
    why = f"--web cannot listen on 127.0.0.1, port {port}: address already in use.\n"
    assert (result.returncode, result.stderr) == (2, why)


@pytest.mark.parametrize(
    ("mistake", "why"),
    [
        ("sys.modules['aiohttp'] = None", "axisloop[web]"),
        ("os.environ['AXISLOOP_WEB_TOKEN'] = 'short'", "AXISLOOP_WEB_TOKEN should be 16 to"),
    ],
)
def test_a_missing_extra_and_a_weak_token_are_named(tmp_path, mistake, why):
    code = f"import os, sys; {mistake}; from axisloop.tools.cli import main; main()"
    command = [sys.executable, "-c", code, "run", machine_in(tmp_path), "--sim", "--web", "0"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, why in result.stderr) == (2, True)
