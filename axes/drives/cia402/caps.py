"""A CiA 402 drive's own limits on velocity, ramps and torque. They protect the machine: none is raised."""

from collections.abc import Mapping

from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.cyclic import Cia402Cyclic
from axisloop.axes.drives.contract import Cap
from axisloop.axes.drives.settings import Rate
from axisloop.runtime.canopen.pdo import Entry

_SPEEDS, _RAMPS = (o.MAX_PROFILE_VELOCITY,), (o.MAX_ACCELERATION, o.MAX_DECELERATION)
OBJECTS = (*_SPEEDS, *_RAMPS, o.MAX_CURRENT)


def lowest(drive: Cia402Cyclic, held: Mapping[Entry, int | None], *speeds: Cap) -> dict[Rate, Cap]:
    """From what `OBJECTS` hold, where 0 means no limit; from the targets' own ranges; and from `speeds`."""
    objects = drive.objects

    def caps(per_rev: float, limits: tuple[Entry, ...], targets: tuple[Entry, ...]) -> list[Cap]:
        found = [Cap((held.get(entry) or 0) / per_rev, str(objects.at(entry)), per_rev) for entry in limits]
        for entry in filter(objects.writable, targets):
            low, high = objects.limits(entry)
            found.append(
                Cap(min(high, -low if low < 0 else high) / per_rev, f"the range of {objects.at(entry)}")
            )
        return found

    candidates: dict[Rate, list[Cap]] = {
        "velocity": [
            *caps(drive.velocity_per_rev, _SPEEDS, (o.PROFILE_VELOCITY, o.TARGET_VELOCITY)),
            *speeds,
        ],
        "acceleration": caps(
            drive.acceleration_per_rev, _RAMPS, (o.ACCELERATION, o.DECELERATION, o.QUICK_DECELERATION)
        ),
    }
    valid = {rate: [cap for cap in found if cap.rate > 0] for rate, found in candidates.items()}
    return {rate: min(found) for rate, found in valid.items() if found}


def torque(drive: Cia402Cyclic, held: Mapping[Entry, int | None], *more: Cap) -> Cap | None:
    """Rated current is taken to give rated torque."""
    current = Cap((held.get(o.MAX_CURRENT) or 0) / 10, str(drive.objects.at(o.MAX_CURRENT)))
    return min((cap for cap in (current, *more) if cap.rate > 0), default=None)
