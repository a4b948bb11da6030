"""The `fleet:` section: the vehicle's side of VDA 5050 2.1.0.

    broker <-> client.py, messages.py | agent.py -> orders.py -> actions.py, Vehicle
               a process of its own   | in the scan, with no I/O

Only messages that are whole, valid and small cross into the scan.
"""

from __future__ import annotations

from contextlib import ExitStack
from typing import TYPE_CHECKING

from axisloop.runtime.errors import MachineError
from axisloop.runtime.worker import Worker
from axisloop.tools.host import extras

if TYPE_CHECKING:
    from axisloop.runtime.document import Node
    from axisloop.runtime.machine import Machine
    from axisloop.runtime.run import Run
    from axisloop.tools.gateways.fleet.agent import Agent


def install(machine: Machine, node: Node) -> None:
    from axisloop.tools.gateways.fleet.agent import Agent

    machine.parts.append(Agent(machine, node))


def agent_of(machine: Machine) -> Agent:
    from axisloop.tools.gateways.fleet.agent import (
        Agent,  # Not at the top: the client's process needs none of it.
    )

    return machine.part(Agent)


def prepare(run: Run) -> None:
    agent_of(run.machine).attach(run)


def launch(run: Run, options: object, stack: ExitStack) -> None:
    extras.require("fleet")
    machine, agent = run.machine, agent_of(run.machine)
    worker = Worker("axisloop.tools.gateways.fleet.client:serve", agent.settings.model_dump(), agent.sidles)
    stack.callback(worker.close)
    stack.callback(worker.send, ("stop", None))
    verdict = next(iter(worker), None)
    if verdict is None:
        raise MachineError("fleet: the MQTT client's process did not start.")
    if verdict:
        key, problem = verdict
        raise machine.file["fleet"][key].error(problem)
    told = False

    def take() -> list[object]:
        nonlocal told
        if worker.alive or told:
            worker.flush()
            return worker.receive(1)
        told = True
        return [("link", False, "the MQTT client's process has ended, and no more orders can come")]

    machine.sources["fleet"], agent.send = take, worker.send
