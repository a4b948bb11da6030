import sys
from pathlib import Path
from typing import Any

import click

from axisloop.tools.cli.options import FILE, machine_argument, run_options
from axisloop.tools.host import runner
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.host.options import Options


@click.command("run")
@machine_argument
@click.argument("programs", nargs=-1, type=FILE)
@click.option("--sim", is_flag=True, help="Run on twins, with no hardware.")
@run_options
def command(machine: Path, programs: tuple[Path, ...], overrides: tuple[str, ...], **options: Any) -> int:
    """Run a machine. PROGRAMS take the place of the file's own."""
    assembled = assemble(read(machine, overrides), programs or None)
    if not (assembled.programs.loaded or assembled.file["fleet"].value or options["web"]):
        print(f'{machine} names no "programs", so nothing will move. Ctrl-C ends the run.', file=sys.stderr)
    return runner.run(assembled, Options(**options))
