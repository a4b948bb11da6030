import json
import os
import platform
import tempfile
from pathlib import Path
from pkgutil import resolve_name

import click

from axisloop.tools.bench.workload import Figure

BENCHMARKS = {
    "scan": "cpu:measure",
    "response": "wires:response",
    "load": "wires:can_load",
    "modbus": "wires:modbus",
    "virtual": "wires:virtual_time",
    "lateness": "lateness:measure",
    "memory": "memory:measure",
}


@click.command("bench")
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
@click.option("--full", is_flag=True, help="At full length: about ten minutes in all.")
@click.option("--json", "as_json", is_flag=True, help="Print the figures for a script.")
def command(names: tuple[str, ...], full: bool, as_json: bool) -> None:
    """Measure this host, each figure beside a reference. Needs no hardware."""
    host = {"machine": platform.machine(), "cores": os.cpu_count(), "python": platform.python_version()}
    figures = []
    for name in names or BENCHMARKS:
        with tempfile.TemporaryDirectory() as folder:
            for figure in resolve_name(f"axisloop.tools.bench.{BENCHMARKS[name]}")(Path(folder), full):
                figures.append({"benchmark": name, **figure._asdict(), "ratio": figure.ratio})
                if not as_json:
                    print(_line(figure), flush=True)
    if as_json:
        print(json.dumps({"version": 1, "host": host, "full": full, "figures": figures}, indent=2))


def _line(figure: Figure) -> str:
    ratio = "" if figure.ratio is None else f"; ratio {figure.ratio:.3g}"
    return f"{figure.name}: {figure.ours:.4g} {figure.unit} ({figure.beside}: {figure.reference:.4g}{ratio})"
