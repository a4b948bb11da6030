"""`axisloop plot`: a picture of a trace."""

import math
from pathlib import Path

import click

from axisloop.runtime.errors import InputError
from axisloop.tools.commissioning.trace_reader import read_trace
from axisloop.tools.host import extras


@click.command("plot")
@click.argument("trace", type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), help="A .png or .svg file. [default: TRACE.png]"
)
@click.option(
    "-s", "--signal", "signals", multiple=True, help="A signal to draw, or a pattern such as '*.torque'."
)
@click.option("--path", metavar="X,Y|VEHICLE", help="Draw the path of two axes or of a vehicle.")
@click.option(
    "--from", "first", type=float, default=-math.inf, metavar="SECONDS", help="Leave out what is earlier."
)
@click.option(
    "--to", "last", type=float, default=math.inf, metavar="SECONDS", help="Leave out what is later."
)
@click.option("--title", help="[default: the trace's name]")
def command(
    trace: Path,
    output: Path | None,
    signals: tuple[str, ...],
    path: str | None,
    first: float,
    last: float,
    title: str | None,
) -> None:
    """Draw a trace: signals over time, and the path in the plane.

    With no --signal it draws each axis's position, following error, velocity and torque, and the path of a
    vehicle or of the axes x and y, commanded against actual.
    """
    extras.require("plot")
    from axisloop.tools.commissioning.plot import draw

    output = output or trace.parent / f"{trace.stem}.png"
    kind = output.suffix.lower().removeprefix(".")
    if kind not in ("png", "svg"):
        raise InputError(f"{output}: the picture's name must end in .png or .svg.")
    names = [name.strip() for name in path.split(",")] if path else []
    picture = draw(
        read_trace(trace, first, last), kind, signals, names, trace.name if title is None else title
    )
    try:
        output.write_bytes(picture)
    except OSError as error:
        raise InputError(f"{output}: {error.strerror}.") from None
    click.echo(f"Wrote {output}")
