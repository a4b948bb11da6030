"""The limits that a CiA 402 drive puts on velocity and ramps. They protect the machine, so none is raised."""

from collections.abc import Mapping

from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.cyclic import Cia402Cyclic
from axisloop.axes.drives.contract import Cap
from axisloop.axes.drives.settings import Rate
from axisloop.runtime.canopen.pdo import Entry

OBJECTS = (o.MAX_PROFILE_VELOCITY, o.MAX_ACCELERATION, o.MAX_DECELERATION)


def lowest(drive: Cia402Cyclic, held: Mapping[Entry, int | None], *speeds: Cap) -> dict[Rate, Cap]:
    """From what `OBJECTS` hold, where 0 means no limit; from the targets' own ranges; and from `speeds`."""
    objects = drive.objects

    def caps(per_rev: float, limits: tuple[Entry, ...], targets: tuple[Entry, ...]) -> list[Cap]:
        found = [Cap((held.get(entry) or 0) / per_rev, str(objects.at(entry))) for entry in limits]
        ranged = filter(objects.has, targets)
        return found + [Cap(objects.limits(e)[1] / per_rev, f"the range of {objects.at(e)}") for e in ranged]

    candidates: dict[Rate, list[Cap]] = {
        "velocity": [
            *caps(drive.velocity_per_rev, OBJECTS[:1], (o.PROFILE_VELOCITY, o.TARGET_VELOCITY)),
            *speeds,
        ],
        "acceleration": caps(drive.acceleration_per_rev, OBJECTS[1:], (o.ACCELERATION, o.DECELERATION)),
    }
    valid = {rate: [cap for cap in found if cap.rate > 0] for rate, found in candidates.items()}
    return {rate: min(found) for rate, found in valid.items() if found}
