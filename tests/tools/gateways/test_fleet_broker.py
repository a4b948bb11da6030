"""Vehicles in processes of their own, in real time, on Debian's mosquitto."""

import csv
import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest

from axisloop.tools.bench.fleet import HOST, SHARED_HOST, Broker, Manager
from support.fleet import act, check_against_schemas, error_types, instant, order, statuses
from support.machines import JOBS
from support.processes import Processes, axisloop, free_port, wait_until

JOB = JOBS / "agv/fleet.yaml"


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def start(stack, folder, port, *options, **popen):
    processes = stack.enter_context(Processes(folder))
    return processes.start("run", JOB, "--sim", *SHARED_HOST, f"--set=fleet.port={port}", *options, **popen)


@pytest.mark.needs("mosquitto", "mosquitto_pub")
def test_an_order_survives_nonsense_a_pause_and_a_restart_of_the_broker(stack, tmp_path):
    broker = Broker(tmp_path)
    stack.callback(broker.stop)
    manager = Manager(broker.port)
    stack.callback(manager.close)

    def publish(topic, message, *options, read="-s"):
        command = ["mosquitto_pub", "-h", HOST, "-p", str(broker.port), "-t", f"uagv/v2/example/agv1/{topic}"]
        payload = message if isinstance(message, bytes) else json.dumps(message).encode()
        subprocess.run([*command, read, *options], input=payload, check=True)

    def until(holds, topic="state"):
        return run.wait_until(lambda: (body := manager.latest.get(("agv1", topic))) and holds(body) and body)

    publish("order", order([(0, 0), (-5, 0)], orderId="stale"), "--retain")
    run = start(stack, tmp_path, broker.port, "--trace", tmp_path / "trace.csv")
    assert until(lambda state: "retained" in str(state["errors"]))["orderId"] == ""
    publish("order", b"{" * 2_000_000)
    until(lambda state: "2000000 bytes" in str(state["errors"]))

    places = [(0, 0), (0.4, 0), (0.9, 0), (1.2, 0)]
    publish("order", order(places, released=2))
    until(lambda state: state["driving"] and not state["errors"])
    publish("instantActions", instant("startPause"))
    until(lambda state: state["paused"])
    publish("instantActions", instant("stopPause"))
    until(lambda state: not state["paused"])
    broker.stop()
    run.wait_for("lost the broker")
    broker.start()
    run.wait_until(lambda: run.stderr.count("connected to") == 2)
    state = until(lambda state: state["lastNodeId"] == "n2" and not state["driving"])
    assert (state["agvPosition"]["x"], len(state["nodeStates"])) == (pytest.approx(0.9, abs=0.02), 1)

    publish("order", order(places[2:], first=2, orderUpdateId=1))
    until(lambda state: state["lastNodeId"] == "n3" and not state["driving"])
    arrived = manager.latest["agv1", "state"]
    publish("order", order([(1.2, 0), (50, 0)], orderId="far"))
    until(lambda state: state["orderId"] == "far" and state["driving"])
    flood = [instant(act("stateRequest", name=f"flood{n}")) for n in range(300)] + [instant("cancelOrder")]
    publish("instantActions", "\n".join(map(json.dumps, flood)).encode(), read="-l")
    state = until(lambda state: statuses(state).get("cancelOrder") == "FINISHED")
    assert (state["nodeStates"], error_types(state), error_types(arrived)) == ([], ["instantActionError"], [])
    assert len(state["actionStates"]) < 200

    run.signal(signal.SIGTERM)
    assert run.wait() == 143
    wait_until(lambda: manager.latest["agv1", "connection"]["connectionState"] == "OFFLINE")
    rows = list(csv.DictReader((tmp_path / "trace.csv").open()))
    rests = [row for row in rows if row["vehicle.moving"] in ("0", "False") and float(row["vehicle.x"]) > 1.1]
    for wheel in ("left", "right"):
        assert float(rests[0][f"{wheel}.true_position"]) == pytest.approx(1.2, abs=0.02)
    assert {heard.topic for heard in manager.heard} == {"state", "visualization", "connection", "factsheet"}
    ids = [heard.body["headerId"] for heard in manager.heard if heard.topic == "state"]
    assert ids == sorted(set(ids))
    check_against_schemas((heard.topic, heard.body) for heard in manager.heard)


@pytest.mark.needs("mosquitto", "mosquitto_passwd", "openssl")
def test_tls_credentials_and_the_last_will(stack, tmp_path):
    def certify(name):
        command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        paths = tmp_path / f"{name}.pem", tmp_path / f"{name}.key"
        subject = ["-subj", f"/CN={name}", "-addext", f"subjectAltName=IP:{HOST}"]
        subprocess.run([*command.split(), *subject, "-out", paths[0], "-keyout", paths[1]], check=True)
        return paths

    (ca, ca_key), (ours, our_key) = certify("broker"), certify("vehicle")
    passwords, credentials = tmp_path / "passwords", tmp_path / "credentials"
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "agv", "open sesame"], check=True)
    credentials.write_bytes(b"\xef\xbb\xbfagv\r\nopen sesame\r\n\r\n")
    tls = [f"certfile {ca}", f"keyfile {ca_key}", f"cafile {ours}", "require_certificate true"]
    broker = Broker(tmp_path, [*tls, f"password_file {passwords}"])
    stack.callback(broker.stop)
    manager = Manager(
        broker.port, lambda c: (c.tls_set(ca, ours, our_key), c.username_pw_set("agv", "open sesame"))
    )
    stack.callback(manager.close)

    def vehicle(name, trusted, *options, password=None):
        (folder := tmp_path / name).mkdir()
        keys = {"serial_number": name, "tls.ca": trusted, "tls.certificate": ours, "tls.key": our_key}
        secrets = {"AXISLOOP_MQTT_USERNAME": "agv", "AXISLOOP_MQTT_PASSWORD": password} if password else {}
        settings = [f"--set=fleet.{key}={value}" for key, value in keys.items()]
        return start(stack, folder, broker.port, *settings, *options, env=os.environ | secrets)

    def connection(name):
        return manager.latest.get((name, "connection"), {}).get("connectionState")

    plain = start(stack, tmp_path, broker.port, "--set=fleet.serial_number=plain")
    plain.wait_for('closed the connection without a word. Check "port", and "tls"')
    plain.signal(signal.SIGTERM)
    os.mkfifo(pipe := tmp_path / "pipe")
    vehicle("piped", pipe).wait_for("it is a pipe or a device")
    by_file = vehicle("file", ca, f"--set=fleet.credentials={credentials}")
    by_environment = vehicle("environment", ca, password="open sesame")
    refused = vehicle("refused", ca, password="open barley")
    wary = vehicle("wary", ours, password="open sesame")
    by_file.wait_until(lambda: connection("file") == connection("environment") == "ONLINE")
    refused.wait_for("Check the credentials")
    wary.wait_for("self-signed certificate")
    by_file.signal(signal.SIGKILL)
    by_environment.wait_until(lambda: connection("file") == "CONNECTIONBROKEN")
    assert connection("refused") is connection("wary") is None
    assert not any("open " in run.stderr for run in (by_file, by_environment, refused, wary))
    check_against_schemas((heard.topic, heard.body) for heard in manager.heard)


def test_a_missing_secret_is_refused_before_anything_moves(tmp_path):
    options = f"--set=fleet.port={free_port()}", f"--set=fleet.credentials={tmp_path}/none"
    result = axisloop("run", JOB, "--sim", "--duration=1", *options)
    assert result.returncode == 2
    assert "fleet.credentials cannot be used" in result.stderr


@pytest.mark.needs("mosquitto")
def test_ten_vehicles_finish_their_orders_on_one_broker():
    command = [sys.executable, "-m", "axisloop.tools.bench.fleet", "--vehicles=10", "--edges=1"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith("10 vehicles arrived")
    assert float(result.stdout.split("within ")[1].split()[0]) < 20
