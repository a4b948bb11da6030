"""Stations, and which way an endless axis goes."""

import math

from axisloop.axes.core.joint import Joint
from axisloop.axes.core.state import State
from axisloop.axes.drives.arguments import number
from axisloop.runtime.errors import MachineError, suggest

_TRAVELS = {"shortest": 0, "forward": 1, "backward": -1}


def station_position(joint: Joint, station: object) -> float:
    """Evenly spaced stations are numbered from 0, which lies at position 0."""
    listed, name = joint.settings.stations or {}, str(station)
    if isinstance(listed, int):
        if name.isdecimal() and len(name) < 10 and int(name) < listed:
            return (joint.settings.modulo or 0.0) * int(name) / listed
        hint = f"They are numbered from 0 to {listed - 1}."
    elif name in listed:
        return listed[name]
    else:
        hint = suggest(name, listed)
    raise MachineError(f'{joint.name} has no station "{station}". {hint}')


def station_here(joint: Joint) -> int | str | None:
    listed, modulo = joint.settings.stations or {}, joint.settings.modulo
    if not (joint.referenced and joint.drive.valid):
        return None
    candidates: list[int | str] = (
        [round(joint.unwrapped / (modulo or 1.0) * listed) % listed] if isinstance(listed, int) else [*listed]
    )
    for station in candidates:
        error = joint.unwrapped - station_position(joint, station)
        if abs(math.remainder(error, modulo) if modulo else error) <= 2 * joint.tolerance:
            return station
    return None


def unwrap_from(joint: Joint, origin: float, target: float, travel: str | None = None) -> float:
    """`target` plus whole turns, so that nothing drifts."""
    if not (modulo := joint.settings.modulo):
        return target
    ahead = (target - origin) % modulo
    if min(ahead, modulo - ahead) <= 2 * joint.tolerance:
        travel = "shortest"  # It is there already.
    travel = travel or joint.settings.travel
    backward = travel == "backward" or (travel == "shortest" and ahead > modulo / 2 * (1 + 1e-9))
    return target + modulo * round((origin + ahead - modulo * backward - target) / modulo)


def departure(joint: Joint, deceleration: float | None, travel: str | None = None) -> float:
    """Where the way to a target counts from. For a one-way turret in motion, where it could stop."""
    if not joint.arbiter.moving or not _TRAVELS.get(travel or joint.settings.travel):
        return joint.origin
    seconds = abs(joint.velocity) / (2 * (deceleration or joint.settings.max_acceleration))
    stop = joint.unwrapped + joint.velocity * (seconds + joint.drive.latency)
    holds = (deceleration or math.inf) >= (joint.supervisor.deceleration or 0.0)
    goal = joint.goal if holds and joint.state is not State.SYNCHRONIZED_MOTION else None
    if goal is not None and (stop - goal) * joint.velocity > 0:
        return goal  # It is braking for that target already.
    return stop


def unwrap(
    joint: Joint,
    position: object,
    travel: str | None = None,
    *,
    origin: float | None = None,
    deceleration: float | None = None,
) -> float:
    """The unwrapped target of an absolute move that begins at `origin`, or else now."""
    target = number("position", position)
    joint.require_reference()
    if travel is not None and (str(travel) not in _TRAVELS or not joint.settings.modulo):
        raise MachineError(f'travel is one of {", ".join(_TRAVELS)}, on an axis with "modulo"')
    origin = departure(joint, deceleration, travel) if origin is None else origin
    return unwrap_from(joint, origin, target, travel)
