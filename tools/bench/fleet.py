"""Runs simulated vehicles, a process each, on a mosquitto of its own, and counts what they publish.

python -m axisloop.tools.bench.fleet --vehicles 10
"""

import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import click
from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from axisloop.programs import examples
from axisloop.tools.gateways.fleet.errors import Json
from axisloop.tools.gateways.fleet.settings import MOST_NODES, VERSION

HOST = "127.0.0.1"
SHARED_HOST = (
    "--set=realtime.priority=0",
    "--set=realtime.spin=0",
    "--set=realtime.lock_memory=false",
    *(f"--set=supervision.{key}=5s" for key in ("input_age", "watchdog", "stall", "program")),
    *(f"--set=axes.{wheel}.following_error=1" for wheel in ("left", "right")),
)
"""Options of `run` under which a vehicle's twins tolerate a crowded computer."""


class Broker:
    """mosquitto on a free port of the loopback interface."""

    def __init__(self, folder: Path, settings: Sequence[str] = ("allow_anonymous true",)) -> None:
        with socket.socket() as probe:
            probe.bind((HOST, 0))
            self.port: int = probe.getsockname()[1]
        self._file = folder / "mosquitto.conf"
        self._file.write_text(
            "\n".join([f"user {getpass.getuser()}", f"listener {self.port} {HOST}", *settings, ""])
        )
        self.start()

    def start(self) -> None:
        program = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
        if program is None:
            raise click.ClickException("mosquitto is not installed.")
        self._process = subprocess.Popen([program, "-c", self._file], stderr=subprocess.DEVNULL)
        wait(self._listens, "mosquitto to start", [self._process])

    def _listens(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()


class Heard(NamedTuple):
    serial_number: str
    topic: str
    size: int
    body: Json


class Manager:
    """Hears all that vehicles publish."""

    def __init__(self, port: int, prepare: Callable[[mqtt.Client], object] = bool) -> None:
        self.heard: list[Heard] = []
        self.latest: dict[tuple[str, str], Json] = {}
        self.client = client = mqtt.Client(CallbackAPIVersion.VERSION2)
        client.on_connect, client.on_message = self._subscribe, self._hear
        client.reconnect_delay_set(1, 1)
        prepare(client)
        client.connect(HOST, port)
        client.loop_start()

    def _subscribe(self, client: mqtt.Client, *_: Any) -> None:
        for topic in ("state", "visualization", "connection", "factsheet"):
            client.subscribe(f"uagv/v2/+/+/{topic}")

    def _hear(self, client: mqtt.Client, _: Any, message: mqtt.MQTTMessage) -> None:
        *_, serial_number, topic = message.topic.split("/")
        body = self.latest[serial_number, topic] = json.loads(message.payload)
        self.heard.append(Heard(serial_number, topic, len(message.payload), body))

    def close(self) -> None:
        self.client.disconnect()
        self.client.loop_stop()


def wait(condition: Callable[[], object], what: str, processes: "Sequence[subprocess.Popen[bytes]]") -> None:
    end = time.monotonic() + 280
    while not condition():
        if time.monotonic() > end or any(process.poll() is not None for process in processes):
            raise click.ClickException(f"waited in vain for {what}.")
        time.sleep(0.02)


def header(serial_number: str) -> Json:
    now = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    identity = {"manufacturer": "example", "serialNumber": serial_number}
    return {"headerId": 0, "timestamp": now, "version": VERSION, **identity}


def order_through(places: Sequence[tuple[float, float]], first: int = 0, released: int = MOST_NODES) -> Json:
    """Nodes n0, n1 and so on, from the `first`. Those after the number `released` are the horizon."""
    nodes = [
        {
            "nodeId": f"n{n}",
            "sequenceId": 2 * n,
            "released": n <= released,
            "nodePosition": {"x": x, "y": y, "mapId": "floor", "allowedDeviationXY": 0.1},
            "actions": [],
        }
        for n, (x, y) in enumerate(places, first)
    ]
    edges = [
        {
            "edgeId": f"e{n}",
            "sequenceId": 2 * n - 1,
            "released": end["released"],
            "startNodeId": start["nodeId"],
            "endNodeId": end["nodeId"],
            "actions": [],
        }
        for n, (start, end) in enumerate(pairwise(nodes), first + 1)
    ]
    return {"orderId": "trial", "orderUpdateId": 0, "nodes": nodes, "edges": edges}


@click.command()
@click.option("--vehicles", type=click.IntRange(1, 100), default=10, show_default=True)
@click.option("--edges", type=click.IntRange(1, 100), default=10, show_default=True, help="Of 2 m each.")
def main(vehicles: int, edges: int) -> None:
    """Give each simulated vehicle an order, and count messages and bytes until all have arrived."""
    names = [f"cart{number}" for number in range(1, vehicles + 1)]
    places = [(2.0 * n, 0.0) for n in range(edges + 1)]
    with ExitStack() as stack:
        broker = Broker(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        stack.callback(broker.stop)
        manager = Manager(broker.port)
        stack.callback(manager.close)
        run = [
            sys.executable,
            "-m",
            "axisloop.tools.cli",
            "run",
            str(examples()["agv"] / "fleet.yaml"),
            "--sim",
        ]
        run += [*SHARED_HOST, "--set=cycle=20ms", f"--set=fleet.port={broker.port}"]
        processes = [
            stack.enter_context(subprocess.Popen([*run, f"--set=fleet.serial_number={name}"]))
            for name in names
        ]
        for process in processes:
            stack.callback(process.terminate)

        def every(holds: Callable[[Json], object]) -> bool:
            return all((state := manager.latest.get((name, "state"))) and holds(state) for name in names)

        wait(partial(every, bool), "the vehicles to come online", processes)
        first, began = len(manager.heard), time.monotonic()
        for name in names:
            manager.client.publish(
                f"uagv/v2/example/{name}/order", json.dumps(header(name) | order_through(places))
            )

        def ended(state: Json) -> bool:
            return bool(state["errors"] or (state["lastNodeId"] == f"n{edges}" and not state["driving"]))

        wait(partial(every, ended), "the vehicles to arrive", processes)
        heard, seconds = manager.heard[first:], time.monotonic() - began
        states = [manager.latest[name, "state"] for name in names]
    if errors := [entry["errorDescription"] for state in states for entry in state["errors"]]:
        raise click.ClickException(errors[0])
    ends = [complex(state["agvPosition"]["x"], state["agvPosition"]["y"]) for state in states]
    off = max(abs(end - complex(*places[-1])) for end in ends)
    click.echo(
        f"{vehicles} vehicles arrived in {seconds:.1f} s, within {off * 1000:.1f} mm by their odometry"
    )
    for topic in ("state", "visualization", "all"):
        sizes = [message.size for message in heard if topic in (message.topic, "all")]
        count, size = (total / vehicles / seconds for total in (len(sizes), sum(sizes)))
        click.echo(f"{topic}: {count:.2f} messages/s and {size:.0f} bytes/s of payload for each vehicle")


if __name__ == "__main__":
    main()
