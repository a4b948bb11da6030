from pathlib import Path

import click

from axisloop.tools.cli.options import FILE, log_options
from axisloop.tools.host.recording.extract import extract
from axisloop.tools.host.replay import replay


@click.command("replay")
@click.argument("files", nargs=-1, required=True, type=FILE, metavar="RECORDING [MACHINE] [PROGRAM]...")
@click.option("--as-recorded", is_flag=True, help="Run the recording's own copies of the programs.")
@click.option(
    "--extract", "frames_only", is_flag=True, help="Run nothing: only write the recorded wire logs."
)
@log_options
def command(
    files: tuple[Path, ...],
    as_recorded: bool,
    frames_only: bool,
    trace: Path | None,
    can_log: Path | None,
    serial_log: Path | None,
) -> int:
    """Run a recorded run again, with no hardware, and compare what it sends.

    The programs are the files that it ran, as they are on disk now, unless others are named. A MACHINE
    file (.yaml) takes the place of the recorded one.
    """
    machines = [path for path in files if path.suffix.lower() in (".yaml", ".yml")]
    recording, *programs = [path for path in files if path not in machines] or [machines.pop(0)]
    if len(machines) > 1:
        raise click.UsageError("Name one machine file at most.")
    if programs and as_recorded:
        raise click.UsageError("Name programs or add --as-recorded, not both.")
    named = {"trace": trace, "can": can_log, "serial": serial_log}
    logs = {key: path for key, path in named.items() if path}
    if frames_only:
        if len(files) > 1 or as_recorded or trace or not logs:
            raise click.UsageError("--extract takes the recording, and --can-log, --serial-log or both.")
        extract(recording, logs)
        return 0
    return replay(recording, programs, next(iter(machines), None), as_recorded, logs)
