"""VDA 5050 messages for tests, and a vehicle that takes them in virtual time, with no broker."""

import functools
import json
import marshal
import os
from pathlib import Path

import jsonschema
import pytest

from axisloop.tools.bench.fleet import header, order_through
from axisloop.tools.gateways import fleet
from axisloop.tools.gateways.fleet.messages import Reader
from support.vehicles import vehicle_bench

SECTION = {"vehicle": "vehicle", "host": "127.0.0.1", "manufacturer": "example", "serial_number": "agv1"}
LINE = [(0, 0), (1, 0), (2, 0), (3, 0)]
PROGRAM = '''
from axisloop.runtime import MachineError, action, sleep

@action
async def wait_for(running, *, seconds: float):
    """Takes a while."""
    running.value += 1
    try:
        await sleep(seconds)
    finally:
        running.value -= 1
    return "waited"

@action
async def pick(vehicle):
    await vehicle.drive_by(0.1)
    raise MachineError("the station is empty")

@action
async def dock(vehicle, *, distance: float):
    await vehicle.drive_by(distance)

@action
async def crash():
    return 1 / 0
'''
WITH_ACTIONS = {"program": PROGRAM, "variables": {"running": {"type": "int"}}}


def order(places, first=0, released=99, **fields):
    return header("agv1") | order_through(places, first, released) | fields


def act(kind, blocking="NONE", name=None, **parameters):
    listed = [{"key": key, "value": value} for key, value in parameters.items()]
    return {
        "actionType": kind,
        "actionId": name or kind,
        "blockingType": blocking,
        "actionParameters": listed,
    }


def wait(name, blocking, seconds):
    return act("waitFor", blocking, name, seconds=seconds)


def instant(*actions):
    return header("agv1") | {"actions": [act(a) if isinstance(a, str) else a for a in actions]}


def statuses(state):
    return {entry["actionId"]: entry["actionStatus"] for entry in state["actionStates"]}


def error_types(state):
    return [entry["errorType"] for entry in state["errors"]]


@functools.cache
def validator(topic):
    if "AXISLOOP_TEST_DATA" not in os.environ:
        pytest.skip("the VDA 5050 schemas are not part of the project: set AXISLOOP_TEST_DATA")
    schema = json.loads(Path(os.environ["AXISLOOP_TEST_DATA"], "vda5050", f"{topic}.schema").read_text())
    return jsonschema.Draft202012Validator(schema)


def check_against_schemas(messages):
    """(topic, body) pairs. Without the schemas it does nothing; `validator` skips instead."""
    if "AXISLOOP_TEST_DATA" in os.environ:
        for topic, body in messages:
            validator(topic).validate(body)


class Offline:
    """Does what the client's process does, by hand. `published` holds (topic, body)."""

    def __init__(self, kind="differential", section=None, **options):
        section = SECTION | {"map": "floor", "enable_on_start": True} | (section or {})
        self.bench = bench = vehicle_bench(kind, fleet=section, **options)
        self.truth, self.published = bench.truth, []
        self._reader, self._inbox = Reader("example", "agv1", kind == "mecanum"), []
        fleet.prepare(bench._run)
        fleet.agent_of(bench.machine).send = self._take
        bench.machine.sources["fleet"] = lambda: [self._inbox.pop(0)] if self._inbox else []
        bench.run_until(lambda: self.states)

    def _take(self, message):
        topic, body = marshal.loads(marshal.dumps(message))
        if topic == "start":
            self._inbox.append(("link", True, "connected"))
        else:
            self.published.append((topic, header("agv1") | body))

    @property
    def states(self):
        return [body for topic, body in self.published if topic == "state"]

    @property
    def state(self):
        return next(body for topic, body in reversed(self.published) if topic == "state")

    def send(self, message):
        """Returns the state that answers it."""
        topic = "order" if "nodes" in message else "instantActions"
        self._inbox.append(
            marshal.loads(marshal.dumps(self._reader.read(topic, json.dumps(message).encode())))
        )
        before = self.state
        return self.until(lambda state: state is not before and not self._inbox, 0.2)

    def until(self, holds, timeout=60):
        self.bench.run_until(lambda: holds(self.state), timeout)
        return self.state

    def arrive(self, node):
        return self.until(lambda state: state["lastNodeId"] == node and not state["driving"])
