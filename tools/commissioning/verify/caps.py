"""Whether a CiA 402 drive's caps act, and in the units that the driver takes them in.

Each is lowered under a move that is safe without it. None is ever raised.
"""

from axisloop.axes.drives.cia402 import objects as o
from axisloop.runtime.canopen.pdo import Entry
from axisloop.tools.commissioning.verify.cia402 import MotionTrial
from axisloop.tools.commissioning.verify.findings import Point, Undecided
from axisloop.tools.commissioning.verify.measure import rate

POINTS = {
    "velocity_cap": Point("Does 607F cap the velocity, in the units of 6081?"),
    "motor_speed_cap": Point("Does 6080 cap the velocity, in rpm?"),
    "acceleration_cap": Point("Does 60C5 cap the acceleration, in the units of 6083?"),
}
_RAMP = 2.0
"""Seconds to the trial's speed under the lowered cap. The first quarter is watched."""


async def try_caps(trial: MotionTrial) -> None:
    for key, entry, per_rev, wanted in (
        ("velocity_cap", o.MAX_PROFILE_VELOCITY, trial.velocity_per_rev, trial.speed / 2),
        ("motor_speed_cap", o.MAX_MOTOR_SPEED, 60, trial.speed / 2),
        ("acceleration_cap", o.MAX_ACCELERATION, trial.acceleration_per_rev, trial.speed / _RAMP),
    ):
        if (held := await trial.objects.get(entry)) is None:
            trial.found.drop(key)
            continue
        with trial.asking(key):
            if entry is o.MAX_ACCELERATION and trial.found["acceleration_per_rev"] is None:
                raise Undecided("the units of 6083 are undecided")
            value = max(round(wanted * per_rev), 1)
            if value / per_rev > 1.3 * wanted or 0 < held < value:
                raise Undecided("it cannot be set low enough under this trial's speed")
            if await trial.prefer(entry, [value]) != value:
                raise Undecided(f"it does not take {value}")
            await _try_cap(trial, key, entry, value / per_rev, held)


async def _try_cap(trial: MotionTrial, key: str, entry: Entry, cap: float, held: int) -> None:
    ramp = entry is o.MAX_ACCELERATION
    await trial.start(trial.stroke)
    if not ramp:
        await trial.watch(0.1 + trial.speed / trial.firm)
    samples = (await trial.watch(_RAMP / 4 if ramp else 0.3))[1:]
    await trial.put(entry, held)
    await trial.go_back()
    middle = len(samples) // 2
    if middle < 2:
        raise Undecided("the readings came too far apart")
    if ramp:
        # A motor that ignores the cap is at its full speed long before the second half.
        seconds = (samples[middle].time + samples[-1].time) / 2 - samples[0].time
        share = abs(rate(samples[middle:])) / (cap * seconds)
    else:
        share = abs(rate(samples)) / cap
    evidence = f"Lowered, it let the motor reach {share:.0%} of what it should allow"
    if share > 1.5:
        evidence += ". The driver keeps within it all the same"
    remedy = "It may count in other units, and hold moves back unseen. Set it by the drive's manual."
    trial.found.answer(key, 0.5 <= share <= 1.5, evidence, remedy=remedy * (share < 0.5))
