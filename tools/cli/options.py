"""Arguments and options that several subcommands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
from pydantic import TypeAdapter, ValidationError

from axisloop.runtime.settings import Duration
from axisloop.tools.host.options import Address

F = TypeVar("F", bound=Callable[..., Any])
FILE = click.Path(path_type=Path)


class Seconds(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    name = "seconds"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            return TypeAdapter[float](Duration).validate_python(value)
        except ValidationError:
            self.fail(f'"{value}" is not a time such as 2.5 or 500ms', param, ctx)


class Listen(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    name = "[host:]port"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Address:
        host, _, port = str(value).rpartition(":")
        if not (port.isascii() and port.isdecimal() and len(port) <= 5 and int(port) <= 65535):
            self.fail(f'"{value}" is not a port such as 8080, or an address such as 0.0.0.0:8080', param, ctx)
        return Address(host.strip("[]") or "127.0.0.1", int(port))


machine_argument = click.argument("machine", type=FILE)
set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a machine-file key, such as cycle=10ms.",
)
duration_option = click.option("--duration", type=Seconds(), help="Stop after this long.")
trace_option = click.option("--trace", type=FILE, help="Write the signals to a CSV file, a row a scan.")


def _together(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    def add(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return add


log_options = _together(
    trace_option,
    click.option("--can-log", type=FILE, help="Write CAN frames as candump -l does."),
    click.option("--serial-log", type=FILE, help="Write Modbus frames, one a line."),
)
run_options = _together(
    click.option("--fast", is_flag=True, help="On twins: run in virtual time."),
    duration_option,
    set_option,
    log_options,
    click.option(
        "--state-dir",
        type=FILE,
        help="Keep retained variables, the journal and the flight recorder here. "
        "By default MACHINE.state beside the machine file; on twins, nowhere.",
    ),
    click.option("--record", type=FILE, help="Keep all that enters the scan, for replay."),
    click.option(
        "--reload", is_flag=True, help="Let a saved edit of a program take over, once the axes rest."
    ),
    click.option("--web", type=Listen(), help="Serve the operator page."),
    click.option("--modbus-tcp", type=Listen(), help="Serve variables to panels and SCADA."),
)
"""Those of `run` and `demo`. All but `overrides` are fields of `Options`."""
