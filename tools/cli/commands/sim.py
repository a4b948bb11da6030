import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import mkdtemp

import click
from ruamel.yaml import YAML

from axisloop.runtime.errors import InputError
from axisloop.runtime.machine import Machine
from axisloop.tools.cli.options import FILE, duration_option, machine_argument, set_option
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.host.output.files import Trace, check_outputs
from axisloop.tools.host.signals import exit_status
from axisloop.tools.host.simulation import build_rig
from axisloop.tools.twins.server import Server


@click.command("sim")
@machine_argument
@click.option("--write", type=FILE, required=True, help="Once ready, write a machine file for run here.")
@click.option(
    "--socketcan", multiple=True, metavar="[BUS=]INTERFACE", help="Serve a CAN bus there, not on a pty."
)
@click.option("--trace", type=FILE, help="Write the mechanics to a CSV file, a row a cycle.")
@duration_option
@set_option
def command(
    machine: Path,
    write: Path,
    socketcan: tuple[str, ...],
    trace: Path | None,
    duration: float | None,
    overrides: tuple[str, ...],
) -> int:
    """Serve twins from this process until it is stopped."""
    assembled = assemble(read(machine, overrides), ())
    for program in assembled.file["programs"].elements():
        program.file()
    check_outputs([write, *([trace] if trace else [])], assembled.file.files())
    rig = build_rig(assembled)
    interfaces = {}
    for entry in socketcan:
        bus, _, interface = entry.rpartition("=")
        interfaces[bus or next(iter(assembled.masters), "")] = interface
    caught: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: caught.append(exit_status(number)))

    with ExitStack() as stack:
        server = stack.enter_context(Server(rig, interfaces))
        names = [f"{axis}.true_{what}" for axis in rig.motors for what in ("position", "velocity")]
        rows = Trace(stack.enter_context(trace.open("w", newline="")), names) if trace else None

        def sample(now_ns: int) -> None:
            if rows:
                rows.write(
                    now_ns, [get(a) for a in rig.motors for get in (rig.true_position, rig.true_velocity)]
                )

        def should_stop() -> bool:
            return bool(caught) or (duration is not None and rig.timeline.now_ns >= duration * 1e9)

        _write_machine(assembled, server, _passing_folder(stack), write)
        print(f"Serving {', '.join(rig.twins)}. In another terminal: axisloop run {write}", file=sys.stderr)
        server.serve(should_stop, sample, assembled.cycle_ns)
    return caught[0] if caught else 0


def _passing_folder(stack: ExitStack) -> Path:
    """Removed by a shell that waits for the end of this process, so that even `kill -9` leaves nothing."""
    folder = mkdtemp(prefix="axisloop-sim-")
    sweeper = ["/bin/sh", "-c", 'trap "" HUP INT TERM; read _; rm -rf -- "$0"', folder]
    stack.enter_context(subprocess.Popen(sweeper, stdin=subprocess.PIPE, start_new_session=True))
    return Path(folder)


def _write_machine(machine: Machine, server: Server, links: Path, path: Path) -> None:
    """The file appears whole, so its presence can be taken for readiness.

    It names ptys by links that end with this process, since a pty's own name passes to the next terminal.
    """
    described = machine.file.plain()
    for bus, endpoint in server.endpoints.items():
        described["buses"][bus].pop("options", None)
        for key, value in endpoint.items():
            if str(value).startswith("/dev/pts/"):
                (links / bus).symlink_to(str(value))
                value = str(links / bus)
            described["buses"][bus][key] = value
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        YAML(pure=True).dump(described, draft)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}.") from None
