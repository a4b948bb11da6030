import math
import os
import sys
from contextlib import suppress
from pathlib import Path

import click

from axisloop.axes.core.joint import Joint
from axisloop.runtime.errors import InputError
from axisloop.tools.cli.options import FILE, machine_argument, set_option
from axisloop.tools.commissioning.contact import find_joint
from axisloop.tools.commissioning.verify.choice import trial_for
from axisloop.tools.commissioning.verify.findings import Point
from axisloop.tools.commissioning.verify.report import as_json, as_text
from axisloop.tools.commissioning.verify.session import Session
from axisloop.tools.commissioning.verify.trial import SLOWEST, Trial
from axisloop.tools.host import signals
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.host.output.files import check_replaceable
from axisloop.tools.host.state import disk

_FEWEST_TURNS, _MOST_TURNS = 0.5, 10


@click.command("verify")
@machine_argument
@click.argument("axis")
@click.option("--move", is_flag=True, help="Also write to the drive, and turn the motor a little.")
@click.option("--travel", type=float, help="How far it may go each way. By default one motor turn.")
@click.option("--yes", is_flag=True, help="With --move: do not ask first.")
@click.option("--report", type=FILE, help="Also write the findings to a JSON file, to send to us.")
@click.option("--sim", is_flag=True, help="Talk to a twin, which lasts for this one command.")
@set_option
def command(
    machine: Path,
    axis: str,
    move: bool,
    travel: float | None,
    yes: bool,
    report: Path | None,
    sim: bool,
    overrides: tuple[str, ...],
) -> int:
    """Try what the manual leaves open, and print the settings to use. It only reads, unless told to move."""
    if not move and (yes or travel is not None):
        raise InputError(f"{'--yes' if yes else '--travel'} goes only with --move.")
    joint = find_joint(assemble(read(machine, overrides), ()), axis)
    if report:
        check_replaceable(report, "report", joint.machine.file)
    trial = trial_for(joint, _turns(joint, travel))
    if move:
        _check_free(trial)
        _warn(trial)
        if not (yes or click.confirm("Is it free to move, and is the emergency stop in reach?", err=True)):
            click.echo("Nothing was sent.", err=True)
            return 1
        if sys.stderr.isatty():
            trial.found.on_answer = lambda point: _progress(point.question)
    session = Session(trial, sim, move)
    try:
        session.run()
    finally:
        trial.found.on_answer(Point(""))
    try:
        if report:
            disk.replace(Path(os.path.realpath(report)), as_json(session).encode())
    except OSError as error:
        raise InputError(f"{report}: cannot write it: {error.strerror}.") from None
    finally:
        print(as_text(session))
    if session.signal:
        return signals.exit_status(session.signal)
    return int(bool(session.troubles or trial.found.keys_with("change", "problem")))


def _progress(text: str) -> None:
    with suppress(OSError):  # A terminal that has gone must not keep the drive from its stop.
        print(f"\r{text[:78]:<78}\r", end="", file=sys.stderr, flush=True)


def _turns(joint: Joint, travel: float | None) -> float:
    per_rev, unit = joint.settings.units_per_rev, joint.settings.unit
    turns = 1.0 if travel is None else travel / per_rev
    if not _FEWEST_TURNS <= turns <= _MOST_TURNS:
        raise InputError(
            f"--travel should be from {_FEWEST_TURNS * per_rev:g} to {_MOST_TURNS * per_rev:g} {unit}: "
            f"{_FEWEST_TURNS} to {_MOST_TURNS} motor turns."
        )
    return turns


def _check_free(trial: Trial) -> None:
    """The trial knows one drive, and nothing of the machine around it."""
    settings = trial.joint.settings
    for name, group in trial.joint.machine.file["groups"].items():
        if group["type"].value == "gantry" and trial.name in group["axes"].plain():
            raise InputError(
                f"{trial.name} is one side of {name}, and would move alone. "
                "Uncouple its motor, and use a machine file without the gantry."
            )
    if settings.interlock:
        raise InputError(
            f'verify cannot watch the interlock "{settings.interlock}". '
            f"Once it is safe without, add --set axes.{trial.name}.interlock=null."
        )
    if trial.speed < SLOWEST:
        raise InputError(
            f"{trial.name} is too slow to measure. verify needs a max_velocity of "
            f"{SLOWEST * settings.units_per_rev:g} and a max_acceleration of {settings.units_per_rev:g}."
        )


def _warn(trial: Trial) -> None:
    settings = trial.joint.settings
    per_rev, unit = settings.units_per_rev, settings.unit
    click.echo(
        f"{trial.joint.drive.label} will move up to {trial.travel * per_rev:g} {unit} each way, "
        f"at up to {trial.top_speed * per_rev:.3g} {unit}/s ({math.ceil(trial.top_speed * 60 - 1e-6)} rpm).\n"
        "Its servo goes on and off several times, so support a load that could fall.\n"
        "Parameters are changed and put back: take a backup first. No stop input is watched. Ctrl-C stops.",
        err=True,
    )
    if trial.caution:
        click.echo(trial.caution, err=True)
