import os
import shlex
from pathlib import Path

import click

from axisloop.programs import examples
from axisloop.runtime.errors import InputError
from axisloop.tools.cli.options import FILE


@click.command("init")
@click.argument("folder", type=FILE)
@click.option("--example", default="press", type=click.Choice(list(examples())), show_default=True)
def command(folder: Path, example: str) -> None:
    """Start a project in FOLDER from an example."""
    sources = sorted(file for file in examples()[example].iterdir() if file.is_file())
    if taken := [str(folder / file.name) for file in sources if os.path.lexists(folder / file.name)]:
        raise InputError(f"{', '.join(taken)} would be overwritten. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file in sources:
            (folder / file.name).write_bytes(file.read_bytes())
    except OSError as error:
        raise InputError(f"{error.filename}: cannot write it: {error.strerror}.") from None
    print(f"Wrote {', '.join(file.name for file in sources)}. Try:")
    print(f"  axisloop run {shlex.quote(str(folder / 'machine.yaml'))} --sim")
