"""The cell job under a panel's control, with mbpoll as the panel; and outputs after a kill."""

import os
import re
import select
import signal
import subprocess

import pytest
from pymodbus.client import ModbusSerialClient

from axisloop.tools.host.assembly import read as read_machine
from axisloop.tools.testing import Simulation
from support.machines import JOBS, write_machine
from support.processes import PATIENT, Processes, free_port, wait_until

CELL = JOBS / "cell" / "machine.yaml"
COIL, HOLDING = 0, 4
START, LENGTH, PARTS = (COIL, 0), (HOLDING, 0), (HOLDING, 1)


def mbpoll(port, place, *values):
    table, address = place
    command = ["mbpoll", "-1", "-0", "-o", 10, "-p", port, "-t", table, "-r", address, "127.0.0.1", *values]
    return subprocess.run(list(map(str, command)), capture_output=True, text=True)


def read(port, place):
    found = re.search(r"^\[\d+\]:\s+(\d+)", mbpoll(port, place).stdout, re.MULTILINE)
    return found and int(found[1])


def test_the_job_clamps_while_it_feeds():
    with Simulation(CELL) as sim:
        sim.start()
        sim["start"].value = True
        sim.run_until(lambda: sim["parts"].value == 1)
        sim.run_for(0.1)
        assert sim.true_position("feeder") == pytest.approx(25, abs=0.02)
        assert sim.output("feeder", 1) == 1
        sim.run_for(0.15)
        assert sim.output("feeder", 1) == 0


@pytest.mark.needs("mbpoll")
def test_mbpoll_runs_the_job_and_the_count_survives_a_kill(tmp_path):
    port, state = free_port(), tmp_path / "state"
    arguments = "run", CELL, "--sim", "--modbus-tcp", port, "--state-dir", state, *PATIENT
    with Processes(tmp_path) as processes:
        run = processes.start(*arguments)
        run.wait_until(lambda: read(port, LENGTH) == 25)
        assert mbpoll(port, LENGTH, 40).returncode == 0
        assert mbpoll(port, START, 1).returncode == 0
        run.wait_until(lambda: read(port, PARTS) == 1)
        run.wait_until(lambda: re.search(r"feeder: standstill at (39\.9|40\.0)", run.stderr))
        refused = mbpoll(port, PARTS, 99)
        assert refused.returncode and "Illegal data address" in refused.stderr
        assert (read(port, PARTS), read(port, START)) == (1, 0)

        def saved(pattern):
            return any(re.search(pattern, file.read_text()) for file in state.glob("*.json*"))

        run.wait_until(lambda: saved(r'"parts": .*"value": 1\b') and saved("127.0.0.1 set length = 40"))
        run.signal(signal.SIGKILL)
        wait_until(lambda: "refused" in mbpoll(port, PARTS).stderr, "the server to go with its scan")

        again = processes.start(*arguments)
        again.wait_until(lambda: read(port, LENGTH) is not None)
        assert (read(port, LENGTH), read(port, PARTS)) == (40, 1)
        again.signal(signal.SIGTERM)
        assert again.wait() == 143 and "Traceback" not in run.stderr + again.stderr


def test_a_modbus_module_s_outputs_are_safe_after_the_runtime_is_killed(tmp_path):
    program = (
        "from axisloop.runtime import sleep\nasync def main(valve, vent):\n"
        "    valve.value, vent.value = True, False\n    await sleep(0.3)\n"
        "    print('set')\n    await sleep(600)\n"
    )
    devices = {"box": {"type": "modbus_io", "bus": "rs485", "address": 5}}
    io = {"valve": {"device": "box", "coil": 0}, "vent": {"device": "box", "coil": 1, "safe": True}}
    with Processes(tmp_path) as processes:
        sim = processes.sim(write_machine(tmp_path, {}, program, devices=devices, io=io))
        run = processes.start("run", sim.machine, *PATIENT, "--set=buses.rs485.timeout=2s")
        run.wait_for("set\n")
        guardian = os.pidfd_open(run.child("guardian"))
        run.signal(signal.SIGKILL)
        assert select.select([guardian], [], [], 60)[0]
        os.close(guardian)
        with ModbusSerialClient(read_machine(sim.machine)["buses"]["rs485"]["port"].value) as line:
            assert line.read_coils(0, count=2, device_id=5).bits[:2] == [False, True]
