"""The unit file, judged by systemd's own tools, and the messages that a service sends."""

import os
import re
import shutil
import socket
import subprocess
from contextlib import ExitStack, suppress

import pytest
from click.testing import CliRunner

from axisloop.tools.cli import main
from axisloop.tools.host.service import notify_systemd
from support.machines import JOBS, Bench, axis, write_machine

CELL = JOBS / "cell" / "machine.yaml"


def service(*arguments):
    return CliRunner().invoke(main, ["service", *map(str, arguments)])


def verify(folder, *arguments):
    """Returns the unit as systemd has understood it."""
    made = service(*arguments)
    assert made.exit_code == 0, made.output
    path = folder / "machine.service"
    path.write_text(made.stdout)
    command = ["systemd-analyze", "verify", "--man=no", path]
    checked = subprocess.run(command, capture_output=True, text=True)
    assert checked.returncode == 0 and "machine.service" not in checked.stderr, checked.stderr
    environment = os.environ | {"SYSTEMD_LOG_LEVEL": "debug"}
    return subprocess.run(command, capture_output=True, text=True, env=environment).stdout


@pytest.mark.needs("systemd-analyze")
def test_systemd_accepts_the_unit(tmp_path):
    unit = verify(tmp_path, CELL, "--web", 8080, "--modbus-tcp", 502, "--user", "daemon")
    for line in (
        "Type: notify",
        "Restart: no",
        "kill -USR1",
        "KillMode: control-group",
        "LimitRTPRIO: 90",
        "User: daemon",
        "StateDirectory: axisloop/cell",
        "AmbientCapabilities: cap_net_bind_service",
        "After: sys-subsystem-net-devices-can0.device",
        "--modbus-tcp 127.0.0.1:502 --state-dir /var/lib/axisloop/cell",
    ):
        assert line in unit


@pytest.mark.needs("systemd-analyze")
def test_awkward_paths_reach_systemd_as_they_are(tmp_path):
    folder = tmp_path / '50%n "é" it\'s $HOME; a\\'
    shutil.copytree(CELL.parent, folder)
    unit = verify(tmp_path, folder / "machine.yaml", "--state-dir", folder, "--restart")
    assert f"WorkingDirectory: {folder}\n" in unit and "Restart: on-failure" in unit
    # systemd shows the words quoted for a shell, and turns $$ into $ only as it starts the command.
    shown = re.search("Command Line: (.*)", unit)[1]
    words = [re.sub(r"\\(.)", r"\1", word) for word in re.findall(r'"((?:\\.|[^"\\])*)"', shown)]
    assert words == [str(path).replace("$", "$$") for path in (folder / "machine.yaml", folder)]


@pytest.mark.needs("systemd-escape")
def test_the_service_waits_for_its_serial_adapter(tmp_path):
    port = "/dev/serial/by-id/usb-FTDI_FT232R_A1+b-if00.0"
    machine = write_machine(tmp_path, {"x": axis("csd5")})
    name = subprocess.check_output(["systemd-escape", "--path", "--suffix=device", port], text=True)
    assert f"After={name}" in service(machine, "--set", f"buses.rs485.port={port}").stdout


@pytest.mark.parametrize(
    "arguments",
    [
        ("--user", "me\nUser=root"),
        ("--name", "../up"),
        ("--state-dir", "two\nlines"),
        ("--modbus-tcp", "0.0.0.0:502"),
        ("--set", "cycle=never"),
    ],
)
def test_bad_input_prints_no_unit(arguments):
    refused = service(CELL, *arguments)
    assert (refused.exit_code, refused.stdout) == (2, "") and refused.stderr


@pytest.fixture(params=["path", "abstract"])
def supervised(request, tmp_path, monkeypatch):
    """A bench, and what it has sent to a stand-in for systemd since the last look."""
    with ExitStack() as stack:
        manager = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK))
        path = str(tmp_path.parent / f"notify-{request.node.name[5:9]}")
        manager.bind(path if request.param == "path" else "\0" + path)
        monkeypatch.setenv("NOTIFY_SOCKET", path if request.param == "path" else "@" + path)
        monkeypatch.setenv("WATCHDOG_USEC", "2000000")
        bench = Bench()
        notify_systemd(bench._run, stack)

        def messages():
            found = []
            with suppress(BlockingIOError):
                while True:
                    found.append(manager.recv(4096).decode())
            return found

        yield bench, messages


def test_systemd_hears_of_readiness_faults_and_the_stop(supervised):
    bench, messages = supervised
    bench.start()
    assert set(messages()) == {"STATUS=Setting up\nWATCHDOG=1"}
    bench.run_for(2.2)
    assert messages() == ["READY=1\nSTATUS=Running\nWATCHDOG=1"] * 5
    bench.inject("alarm", axis="x")
    bench.run_for(0.2)
    assert re.fullmatch(r"READY=1\nSTATUS=Fault: x \(2eld2.*\nWATCHDOG=1", messages()[-1])
    bench.close()
    assert messages()[-1].startswith("STOPPING=1\n")
