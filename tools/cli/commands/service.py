import getpass
import os
import re
import sys
from pathlib import Path

import click

from axisloop.runtime.errors import InputError
from axisloop.tools.cli.options import FILE, Listen, machine_argument, set_option
from axisloop.tools.gateways.panel import check_address
from axisloop.tools.host import extras
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.host.options import Address
from axisloop.tools.host.service import Service, unit

_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}")
_ALWAYS_THERE = ("127.0.0.1", "::1", "localhost", "0.0.0.0", "::")


@click.command("service")
@machine_argument
@click.argument("programs", nargs=-1, type=FILE)
@click.option("--name", help="Names the state directory and the log. By default the machine file's folder.")
@click.option("--user", help="The account to run as. By default yours.")
@click.option("--restart", is_flag=True, help="Start again after a failure. The programs then run unasked.")
@click.option("--sim", is_flag=True, help="Run on twins, with no hardware.")
@set_option
@click.option("--state-dir", type=FILE, help="In place of /var/lib/axisloop/NAME.")
@click.option("--web", type=Listen(), help="Serve the operator page.")
@click.option("--modbus-tcp", type=Listen(), help="Serve variables to panels and SCADA.")
def command(
    machine: Path,
    programs: tuple[Path, ...],
    name: str | None,
    user: str | None,
    restart: bool,
    sim: bool,
    overrides: tuple[str, ...],
    state_dir: Path | None,
    web: Address | None,
    modbus_tcp: Address | None,
) -> None:
    """Print a systemd unit that runs a machine at boot. Installs nothing."""
    assembled = assemble(read(machine, overrides), programs or None)
    if web:
        extras.require("web")
    if assembled.file["fleet"].value:
        extras.require("fleet")
    if modbus_tcp:
        check_address(assembled, modbus_tcp)
    folder = machine.absolute().parent
    if name is None:
        name = "-".join(re.findall(r"[A-Za-z0-9_]+", folder.resolve().name))[:64] or "machine"
    user = user or os.environ.get("SUDO_USER") or getpass.getuser()
    for option, value in (("--name", name), ("--user", user)):
        if not _NAME.fullmatch(value):
            raise InputError(f'{option} is {value!r}, but should be letters, digits, "_", "." and "-".')

    words = [sys.executable, "-P", "-m", "axisloop.tools.cli", "run"]
    words += [str(path.absolute()) for path in (machine, *programs)] + ["--sim"] * sim
    words += [f"--set={assignment}" for assignment in overrides]
    servers = {option: at for option, at in (("--web", web), ("--modbus-tcp", modbus_tcp)) if at}
    for option, (host, port) in servers.items():
        words += [option, f"[{host}]:{port}" if ":" in host else f"{host}:{port}"]
    service = Service(
        name=name,
        user=user,
        command=words,
        folder=folder,
        state_dir=state_dir.absolute() if state_dir else None,
        hardware=not sim,
        network=any(at.host not in _ALWAYS_THERE for at in servers.values()),
        low_port=any(0 < at.port < 1024 for at in servers.values()),
        restart=restart,
    )
    print(unit(assembled, service), end="")
