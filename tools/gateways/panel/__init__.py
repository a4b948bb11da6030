"""The Modbus TCP server for panels and SCADA: its part inside the scan, and the start of its process.

The scan posts the served values a few dozen times a second, and takes at most one write in each cycle.
Clients never reach it: all else happens in `server`, in a process of its own.
"""

import ipaddress
import socket
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from axisloop.runtime.document import Node
from axisloop.runtime.errors import InputError, MachineError
from axisloop.runtime.machine import Machine
from axisloop.runtime.run import Phase, Run
from axisloop.runtime.settings import nanoseconds
from axisloop.runtime.variables import Variable, convert, is_forced, is_writable
from axisloop.runtime.worker import Worker
from axisloop.tools.gateways.panel.layout import RegisterMap
from axisloop.tools.host import extras
from axisloop.tools.host.options import Address, Options

ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 2, 3, 4
_LISTEN_SECONDS = 0.004
_POST_SECONDS = 0.02
_STALE_SECONDS = 0.5
_NAMED_IN_JOURNAL = 16


def install(machine: Machine, section: Node) -> None:
    machine.parts.append(RegisterMap(machine, section))


def register_map(machine: Machine) -> RegisterMap:
    """Raises `InputError` for a map that cannot be served. Its `lines()` describe it."""
    return machine.part_or_new(RegisterMap, lambda: RegisterMap(machine, machine.file["panel"]))


class PanelCommands:
    """Carries out the server's requests."""

    def __init__(self, run: Run) -> None:
        self._run, self._faults = run, run.machine.faults
        self._variables = {name: v for name, v in run.machine.all(Variable).items() if is_writable(v)}
        self.outcome: tuple[int, int] | None = None
        """The number of the last write, and its exception code or 0, until the server has been told."""

    def handle(self, request: Sequence[Any]) -> None:
        if request[0] == "warn":
            self._faults.tell("warning", "panel", f"panel: {request[1]}", request[2])
        else:
            _, number, client, values = request
            self.outcome = number, self._write(client, values)

    def _write(self, client: str, values: dict[str, float]) -> int:
        """All or nothing."""
        if not values.keys() <= self._variables.keys():
            return ILLEGAL_ADDRESS
        changes = {}
        for name, value in values.items():
            variable = self._variables[name]
            try:
                value = convert(name, variable.type, value)
            except ValueError:
                return ILLEGAL_VALUE
            if value != variable.value:
                changes[variable] = value
        if self._run.phase is Phase.CLOSING or any(map(is_forced, changes)):
            return DEVICE_FAILURE
        for variable, value in changes.items():
            variable.value = value
        # Panels repeat their writes. Only a change is news.
        told = [f"{variable.name} = {value!r}" for variable, value in changes.items()]
        for first in range(0, len(told), _NAMED_IN_JOURNAL):
            text = f"panel: {client} set {', '.join(told[first : first + _NAMED_IN_JOURNAL])}."
            self._faults.tell("request", "panel", text)
        return 0


def prepare(run: Run) -> None:
    desk = PanelCommands(run)
    run.machine.parts.append(desk)
    run.machine.handlers["panel"] = desk.handle


def launch(run: Run, options: Options, stack: ExitStack) -> None:
    assert options.modbus_tcp is not None
    machine, layout = run.machine, register_map(run.machine)
    settings = layout.settings.model_dump(exclude={"signals"})
    stale_ns = nanoseconds(max(_STALE_SECONDS, 5 * machine.cycle))
    with _bind(machine, options.modbus_tcp) as listener:
        host, port = listener.getsockname()[:2]
        arguments = listener.fileno(), [tuple(slot) for slot in layout.slots], settings, stale_ns
        worker = Worker("axisloop.tools.gateways.panel.server:serve", *arguments, keep=[listener.fileno()])
    stack.callback(worker.close, 2)
    if not worker.wait(30):
        raise MachineError("The Modbus TCP server did not start. Reinstall 'axisloop[modbus-tcp]'.")
    print(f"Modbus TCP on {host} port {port}", file=sys.stderr, flush=True)
    link = _Link(machine, layout, worker)
    machine.sources["panel"] = link.take
    machine.services.append(link.post)


def check_address(machine: Machine, address: Address) -> tuple[int, tuple[Any, ...]]:
    """Refuse what cannot be served, or not safely. Returns the socket's family and address."""
    layout = register_map(machine)
    if not layout.slots:
        raise InputError(
            '--modbus-tcp has nothing to serve. Give a variable a "modbus" address, or list panel.signals.'
        )
    extras.require("modbus-tcp")
    try:
        family, _, _, _, place = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
    except (OSError, UnicodeError):
        raise InputError(f'--modbus-tcp: "{address.host}" is no address, nor the name of one.') from None
    if not layout.settings.allow and not ipaddress.ip_address(place[0]).is_loopback:
        raise InputError(
            f"--modbus-tcp: Modbus has no login, so to serve on {address.host} the machine file must list "
            'the clients, as in "panel: {allow: [192.168.1.20]}".'
        )
    return family, place


def _bind(machine: Machine, address: Address) -> socket.socket:
    """The server begins to listen once it has values to serve."""
    family, place = check_address(machine, address)
    listener = socket.socket(family)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(place)
    except OSError as error:
        listener.close()
        where = f"--modbus-tcp cannot use {address.host} port {address.port}"
        hint = ' Ports below 1024 need a privilege, which "axisloop service" grants.'
        raise InputError(f"{where}: {error.strerror}.{hint * isinstance(error, PermissionError)}") from None
    return listener


class _Link:
    """The scan's end. The host's clock decides only what enters and is shown, so a replay is not affected."""

    def __init__(self, machine: Machine, layout: RegisterMap, worker: Worker) -> None:
        self._machine, self._readers, self._worker = machine, layout.readers, worker
        self._desk = machine.part(PanelCommands)
        self._every = max(round(_POST_SECONDS / machine.cycle), 1)
        self._listen_every = max(round(_LISTEN_SECONDS / machine.cycle), 1)
        self._mourned = False

    def take(self) -> list[Any]:
        if self._machine.count % self._listen_every:
            return []
        if requests := self._worker.receive(1):
            # A write that waited out a stall has been answered with an exception, and must not land now.
            expires_ns, *request = requests[0]
            return [request] if time.monotonic_ns() < expires_ns else []
        if self._worker.alive or self._mourned:
            return requests
        self._mourned = True
        return [["warn", "the Modbus TCP server has died. The machine runs on.", "Restart to bring it back."]]

    def post(self) -> None:
        desk, worker = self._desk, self._worker
        if desk.outcome or self._machine.count % self._every == 0:
            if desk.outcome or not worker.backlog:
                worker.post((time.monotonic_ns(), [read() for read in self._readers], desk.outcome))
                desk.outcome = None
            worker.flush()
