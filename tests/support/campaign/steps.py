"""A script is a list of steps. Within one scan they are taken in the order of the list."""

from typing import NamedTuple

AXIS_FAULTS = {"alarm", "silent", "reboot", "jam"}
BUS_FAULTS = {"unplug", "hold", "queue_full", "bus_off"}
PRESSES = {"estop", "sto", "limit"}
"""Of a CANopen drive's own inputs. Their numbers are the step's arguments."""
ESTOP, NEGATIVE_LIMIT, POSITIVE_LIMIT, STO = 3, 101, 102, 104
INJECTED = AXIS_FAULTS | BUS_FAULTS | PRESSES | {"loss", "stall"}

POSITIONING = {"move_to", "move_to_station", "home", "run_table", "go_to", "follow", "line_to", "arc_to"}
RELATIVE = {"move_by", "drive_by", "turn_by"}
STREAMS = {"move_velocity", "move_torque", "drive"}
COUPLING = {"gear_in", "cam_in"}
LASTING = STREAMS | COUPLING
"""These keep the axis moving after they are done."""
MOTION = POSITIONING | RELATIVE | LASTING
BRAKING = {"halt", "stop", "disable"}
TRANSFERS = {"download_table", "verify_table", "upload_table"}


class Step(NamedTuple):
    """A command or an injected fault, or one of these:

    door.open     holds the stop input
    AXIS.recover  resets, enables and homes, whichever is needed
    AXIS.pause    pauses its table run, and AXIS.resume resumes that
    run.end       ends the run, whatever is moving
    """

    at: float
    target: str
    verb: str
    args: tuple = ()
    options: dict = {}  # noqa: RUF012
    lasts: float = 0.0
    """A command is given in every scan for this long."""
    noise: float = 0.0
    """The first argument differs by up to this much from scan to scan."""
    skips: int = 0
    """Scans that are left out between two calls."""

    def __str__(self):
        words = [*map(repr, self.args), *(f"{key}={value!r}" for key, value in self.options.items())]
        text = f"{self.at:5.2f} s  {self.target}.{self.verb}({', '.join(words)})"
        if self.lasts:
            held = self.verb in INJECTED or self.verb == "open"
            rhythm = f" in one scan of {self.skips + 1}" if self.skips else " in every scan"
            text += f"{'' if held else rhythm} for {self.lasts:g} s"
        return text + (f", with noise of {self.noise:g}" if self.noise else "")
