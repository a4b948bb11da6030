"""Point-to-point moves that start and arrive together, on the drives' own profiles."""

import math
from collections.abc import Awaitable, Callable, Sequence
from functools import partial

from axisloop.axes.core.joint import Joint
from axisloop.axes.drives.contract import Profile
from axisloop.axes.motions.position import Move, SharedGate
from axisloop.axes.motions.rates import in_revolutions
from axisloop.axes.trajectory.profile import Limits
from axisloop.axes.trajectory.trapezoid import Trapezoid
from axisloop.runtime.errors import MachineError


def moves(
    joints: Sequence[Joint], targets: Sequence[float], profiles: Sequence[Profile | None]
) -> list[Callable[[], Awaitable[None]]]:
    """One for each joint, checked. All start in one scan."""
    gate = SharedGate(sum(profile is not None for profile in profiles))
    return [
        Move(joint, target, profile, gate).run if profile else partial(_stay, joint, target)
        for joint, target, profile in zip(joints, targets, profiles, strict=True)
    ]


async def _stay(joint: Joint, target: float) -> None:
    joint.goal = target


def scaled_profiles(
    joints: Sequence[Joint], targets: Sequence[float], wanted: Limits, override: float
) -> list[Profile | None]:
    """Trapezoids of one duration and, as far as the drives allow, of one shape. None for no way to go."""
    distances = [abs(target - joint.unwrapped) for joint, target in zip(joints, targets, strict=True)]
    distances = [d if d > joint.tolerance else 0.0 for joint, d in zip(joints, distances, strict=True)]
    if not (length := math.hypot(*distances)):
        return [None] * len(joints)
    moving = [(joint.settings, d / length) for joint, d in zip(joints, distances, strict=True) if d]
    fastest = min(settings.max_velocity / share for settings, share in moving)
    velocity = min(min(wanted.velocity, fastest) * override, fastest)
    acceleration = min(wanted.acceleration, *(s.max_acceleration / share for s, share in moving))
    seconds = Trapezoid.of(length, velocity, acceleration, acceleration).duration
    profiles: list[Profile | None] = []
    for joint, target, distance in zip(joints, targets, distances, strict=True):
        if not distance:
            profiles.append(None)
        elif joint.drive.coarse_profiles:
            profiles.append(_coarse_profile(joint, target, velocity * distance / length, seconds))
        else:
            rates = velocity, acceleration, acceleration
            profiles.append(Profile(*(rate * distance / length for rate in rates)))
    return profiles


def _coarse_profile(joint: Joint, target: float, velocity: float, seconds: float) -> Profile:
    """For a drive that holds whole rpm, and no ramp gentler than some limit.

    The velocity is rounded up, and gentler ramps give the time back. If the drive has none so gentle, they
    are firmer and the velocity is lower.
    """
    settings, distance = joint.settings, abs(target - joint.unwrapped)
    rpm, firmest = settings.units_per_rev / 60, settings.max_acceleration

    def whole(speed: float) -> float:
        return min(max(math.ceil(speed / rpm - 1e-6), 1) * rpm, settings.max_velocity)

    velocity = whole(velocity)
    peak = min(velocity, 2 * distance / seconds)
    ramp = min(peak * peak / max(peak * seconds - distance, 1e-12), firmest)
    while ramp < firmest:
        try:
            joint.drive.check_move(
                joint.to_drive(target), in_revolutions(joint, Profile(velocity, ramp, ramp))
            )
            break
        except MachineError:
            ramp = min(2 * ramp, firmest)
            velocity = whole(2 * distance / (seconds + math.sqrt(max(seconds**2 - 4 * distance / ramp, 0))))
    return Profile(velocity, ramp, ramp)
