import sys
from pathlib import Path

import click

from axisloop.runtime.errors import InputError
from axisloop.tools.cli.options import FILE
from axisloop.tools.commissioning.decode.logs import read_log
from axisloop.tools.commissioning.decode.transcript import Transcript
from axisloop.tools.host.assembly import assemble, read

_MOST_COMPLAINTS = 20


@click.command("decode")
@click.argument("log", type=FILE)
@click.option("--machine", type=FILE, help="Take names, families and PDO maps from this machine file.")
@click.option("--all", "repeats", is_flag=True, help="Also show cyclic frames that repeat the one before.")
def command(log: Path, machine: Path | None, repeats: bool) -> None:
    """Turn a CAN log, in any format that python-can reads, or a serial log into named events."""
    transcript = Transcript(assemble(read(machine), ()) if machine else None, repeats)
    skipped = 0

    def complain(text: str) -> None:
        nonlocal skipped
        skipped += 1
        if skipped <= _MOST_COMPLAINTS:
            print(text, file=sys.stderr)

    for line in transcript.lines(read_log(log, complain)):
        print(line)
    if not transcript.frames:
        raise InputError(
            f"{log} holds no frame. It should come from --can-log, --serial-log or candump -l, "
            "or have the ending of its format, such as .asc, .blf, .csv or .trc."
        )
    hidden = f", {transcript.hidden} repeats not shown (--all shows them)" * bool(transcript.hidden)
    print(f"{transcript.frames} frames{hidden}{f', {skipped} skipped' * bool(skipped)}.", file=sys.stderr)
