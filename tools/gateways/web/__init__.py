"""The operator page, its JSON API and /metrics.

in the scan:          desk (commands), jog (the dead-man), link (answers to the server), outline
in its own process:   server (routes), guards (who may), mirror (what the scan has said), metrics
in the browser:       page/
"""

from __future__ import annotations

import os
import secrets
import sys
from contextlib import ExitStack

from axisloop.runtime.errors import InputError, MachineError
from axisloop.runtime.run import Run
from axisloop.runtime.worker import Worker
from axisloop.tools.gateways.web.link import Link
from axisloop.tools.gateways.web.operator_commands import OperatorCommands
from axisloop.tools.gateways.web.outline import outline
from axisloop.tools.host import extras, reload
from axisloop.tools.host.options import Options

TOKEN_VARIABLE, HOSTS_VARIABLE = "AXISLOOP_WEB_TOKEN", "AXISLOOP_WEB_HOSTS"
_TOKEN_LENGTHS = range(16, 257)


def prepare(run: Run) -> OperatorCommands:
    run.attended = True
    desk = OperatorCommands(run, reload.prepare(run))
    run.machine.parts.append(desk)
    run.machine.handlers["web"] = desk.handle
    return desk


def launch(run: Run, options: Options, stack: ExitStack) -> None:
    assert options.web is not None
    machine = run.machine
    extras.require("web")
    given = _given_token()
    token = given or secrets.token_urlsafe(18)
    settings = {
        "host": options.web.host,
        "port": options.web.port,
        "token": token,
        "hosts": os.environ.get(HOSTS_VARIABLE, "").replace(",", " ").split(),
        "state_dir": options.state_dir and str(options.state_dir),
    }
    worker = Worker(
        "axisloop.tools.gateways.web.server:serve", settings, outline(machine, options.sim), limit=1 << 20
    )
    stack.callback(worker.close, 2)
    reload.launch(run, options, stack)
    match worker.wait(60):
        case [("listening", url)]:
            print("Operator page:", url if given else f"{url}#token={token}", file=sys.stderr, flush=True)
        case [("refused", why)]:
            raise InputError(f"--web cannot listen on {options.web.host}, port {options.web.port}: {why}.")
        case _:
            raise MachineError("The operator page's server did not start.")
    link = Link(run, machine.part(OperatorCommands), worker)
    machine.sources["web"] = link.take
    machine.services.append(link.serve)


def _given_token() -> str | None:
    token = os.environ.get(TOKEN_VARIABLE)
    if token is None:
        return None
    token = token.strip()
    if len(token) not in _TOKEN_LENGTHS or not all("!" <= character <= "~" for character in token):
        raise InputError(
            f"{TOKEN_VARIABLE} should be 16 to 256 ASCII letters, digits or signs, with no space."
        )
    return token
