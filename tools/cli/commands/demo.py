from typing import Any

import click

from axisloop.programs import examples
from axisloop.tools.cli.options import run_options
from axisloop.tools.host import runner
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.host.options import Options


@click.command("demo")
@click.argument("name", default="press", type=click.Choice(list(examples())))
@run_options
def command(name: str, overrides: tuple[str, ...], **options: Any) -> int:
    """Run an example machine on twins."""
    machine = assemble(read(examples()[name] / "machine.yaml", overrides))
    return runner.run(machine, Options(sim=True, **options))
