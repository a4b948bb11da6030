"""The MQTT client's process. paho's thread takes messages in; the main thread sends the scan's reports."""

import itertools
import json
import os
import select
import ssl
import sys
import threading
import time
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from axisloop.runtime.errors import InputError
from axisloop.runtime.files import read_bytes, read_text
from axisloop.runtime.settings import KeyProblem
from axisloop.runtime.worker import Channel
from axisloop.tools.gateways.fleet.errors import Json, error
from axisloop.tools.gateways.fleet.messages import Reader
from axisloop.tools.gateways.fleet.settings import ORDER_INTERVAL, PASSWORD, USERNAME, VERSION

_KEEP_ALIVE_SECONDS = 15
_BURST_SECONDS = 1.0
_RETAINED = ("connection", "factsheet")
_STOPS = ("cancelOrder", "startPause")


def serve(channel: Channel, settings: Json, sidles: bool) -> None:
    """Its first message is empty, or names the key that is wrong and the problem."""
    try:
        client = Client(channel, settings, sidles)
    except KeyProblem as problem:
        channel.send((problem.key, str(problem)))
        return channel.drain(5)
    channel.send(())
    return client.run()


class Client:
    def __init__(self, channel: Channel, settings: Json, sidles: bool) -> None:
        self._channel, self._lock = channel, threading.Lock()
        self._identity = {"manufacturer": settings["manufacturer"], "serialNumber": settings["serial_number"]}
        self._reader = Reader(settings["manufacturer"], settings["serial_number"], sidles)
        self._prefix = "/".join((settings["interface"], "v2", *self._identity.values()))
        self._host, self._port = settings["host"], settings["port"] or (8883 if settings["tls"] else 1883)
        self._broker = f"the broker at {self._host}:{self._port}"
        self._header_ids: dict[str, itertools.count[int]] = defaultdict(itertools.count)
        self._told = ""
        self._accepted: bool | None = None
        """The broker's answer on this connection, once it has given one."""
        self._spent_until = {"order": 0.0, "instantActions": 0.0, "warning": 0.0}
        self._warning: Json | None = None

        self._mqtt = client = mqtt.Client(CallbackAPIVersion.VERSION2, self._prefix)
        if settings["tls"]:
            client.tls_set_context(_tls_context(**settings["tls"]))
        client.username_pw_set(*_credentials(settings["credentials"]))
        will = self._encode("connection", {"connectionState": "CONNECTIONBROKEN"})
        client.will_set(f"{self._prefix}/connection", will, qos=1, retain=True)
        client.reconnect_delay_set(1, 4)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_connect_fail, client.on_disconnect = self._on_connect_fail, self._on_disconnect
        client.on_message = self._on_message

    def run(self) -> None:
        channel = self._channel
        while channel.alive:
            select.select([channel], [], [], 0.01 if channel.backlog else 0.1)
            with self._lock:
                channel.flush()
                reports = channel.receive(1 << 30)
                if self._warning and self._may_pass("warning", 0):
                    channel.send(("warning", self._warning))
                    self._warning = None
            for topic, body in reports:
                if topic == "start":
                    self._mqtt.connect_async(self._host, self._port, _KEEP_ALIVE_SECONDS)
                    self._mqtt.loop_start()
                elif topic == "stop":
                    return self._sign_off()
                else:
                    self._publish(topic, body)
        return None  # The scan has died. Leaving without a word makes the broker publish the last will.

    def _sign_off(self) -> None:
        with suppress(RuntimeError):  # It is not connected.
            self._publish("connection", {"connectionState": "OFFLINE"}).wait_for_publish(2)
            self._mqtt.disconnect()
            self._mqtt.loop_stop()

    def _encode(self, topic: str, body: Json) -> str:
        header = {
            "headerId": next(self._header_ids[topic]) % (1 << 32),
            "timestamp": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%f")[:-4] + "Z",
            "version": VERSION,
        }
        return json.dumps(header | self._identity | body, separators=(",", ":"))

    def _publish(self, topic: str, body: Json) -> mqtt.MQTTMessageInfo:
        payload = self._encode(topic, body)
        return self._mqtt.publish(
            f"{self._prefix}/{topic}", payload, topic == "connection", topic in _RETAINED
        )

    # In paho's thread

    def _tell(self, connected: bool, text: str) -> None:
        if text != self._told:
            self._told = text
            with self._lock:
                self._channel.send(("link", connected, text))

    def _on_connect(self, client: mqtt.Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        self._accepted = not reason.is_failure
        if reason.is_failure:
            self._tell(False, f"{self._broker} refuses us: {reason}. Check the credentials")
        else:
            client.subscribe([(f"{self._prefix}/{topic}", 0) for topic in ("order", "instantActions")])

    def _on_subscribe(
        self, client: mqtt.Client, _: Any, mid: int, reasons: list[Any], properties: Any
    ) -> None:
        if any(reason.is_failure for reason in reasons):
            return self._tell(False, f"{self._broker} does not let us subscribe to orders")
        self._publish("connection", {"connectionState": "ONLINE"})
        return self._tell(True, f"connected to {self._broker}")

    def _on_connect_fail(self, client: mqtt.Client, _: Any) -> None:
        cause = sys.exception()  # paho calls this while it handles the error, and does not pass it on.
        text = getattr(cause, "verify_message", None) or getattr(cause, "strerror", None) or str(cause)
        self._tell(False, f"cannot reach {self._broker}: {text.rstrip('.')}. Still trying")

    def _on_disconnect(self, client: mqtt.Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        accepted, self._accepted = self._accepted, None
        if accepted is None:
            hint = 'Check "port", and "tls" with its "certificate". Still trying'
            self._tell(False, f"{self._broker} closed the connection without a word. {hint}")
        elif accepted:
            self._tell(False, f"lost {self._broker}. The vehicle finishes its base, and connects again")

    def _on_message(self, client: mqtt.Client, _: Any, message: mqtt.MQTTMessage) -> None:
        request = self._read(message)
        with self._lock:
            if request[0] == "warning":  # Of a flood, only the last counts, so that it cannot hold up a stop.
                self._warning = request[1]
                return
            if self._warning:
                self._channel.post(("warning", self._warning))
                self._warning = None
            self._channel.send(request)

    def _read(self, message: mqtt.MQTTMessage) -> tuple[str, Any]:
        topic = message.topic.rpartition("/")[2]
        if message.retain:  # It may be days old, and would come again with every connection.
            return "warning", error("validationError", "a retained message is not obeyed", topic=topic)
        if topic == "order" and not self._may_pass(topic, _BURST_SECONDS):
            return "warning", error("orderError", "orders come faster than minOrderInterval", topic=topic)
        kind, content = self._reader.read(topic, bytes(message.payload))
        if kind != "instantActions" or self._may_pass(kind, _BURST_SECONDS):
            return kind, content
        # A queue of them would keep a stop waiting. The stops themselves always pass.
        if stops := {action["type"]: action for action in content if action["type"] in _STOPS}:
            return kind, list(stops.values())
        return "warning", error("instantActionError", "instant actions come too fast", topic=topic)

    def _may_pass(self, kind: str, burst: float) -> bool:
        now = time.monotonic()
        if self._spent_until[kind] > now + burst:
            return False
        self._spent_until[kind] = max(self._spent_until[kind], now) + ORDER_INTERVAL
        return True


def _credentials(path: str | None) -> tuple[str | None, str | None]:
    if path is None:
        if PASSWORD in os.environ and not os.environ.get(USERNAME):
            raise KeyProblem(
                "credentials", f"come from the environment, which has {PASSWORD} but no {USERNAME}."
            )
        return os.environ.get(USERNAME) or None, os.environ.get(PASSWORD)
    try:
        lines = read_text(Path(path), 4096).split("\n")
    except InputError as cause:
        raise KeyProblem("credentials", f"cannot be used: {cause}") from None
    lines = [line.strip() for line in lines if line.strip()]
    if len(lines) != 2:
        raise KeyProblem("credentials", f"names {path}, which should have two lines: user name and password.")
    return lines[0], lines[1]


def _tls_context(ca: str | None, certificate: str | None, key: str | None) -> ssl.SSLContext:
    """It checks the broker's certificate and host name. No setting turns that off."""
    if key and not certificate:
        raise KeyProblem("tls", 'has a "key", so it needs a "certificate".')
    try:
        for name in filter(None, (ca, certificate, key)):
            read_bytes(Path(name))  # OpenSSL would wait for ever on a pipe.
    except InputError as cause:
        raise KeyProblem("tls", f"cannot be used: {cause}") from None
    files = ca
    try:
        context = ssl.create_default_context(cafile=ca)
        if certificate:
            files = " and ".join(filter(None, (certificate, key)))
            context.load_cert_chain(certificate, key, password="")
    except (OSError, ValueError) as cause:
        why = "it should be PEM, with no password" if isinstance(cause, ssl.SSLError) else cause
        raise KeyProblem("tls", f"cannot use {files}: {getattr(why, 'strerror', why)}.") from None
    return context
