"""A command's velocity and ramps: checked, with the defaults filled in."""

from axisloop.axes.core.joint import Joint
from axisloop.axes.drives.arguments import bounded
from axisloop.axes.drives.contract import Profile


def profile(joint: Joint, velocity: object, acceleration: object, deceleration: object) -> Profile:
    """In the axis's unit, with the defaults filled in."""
    settings = joint.settings
    speeding = bounded("acceleration", acceleration, settings.max_acceleration)
    slowing = speeding if deceleration is None else deceleration
    return Profile(
        bounded("velocity", velocity, settings.max_velocity),
        speeding,
        bounded("deceleration", slowing, settings.max_acceleration),
    )


def in_revolutions(joint: Joint, wanted: Profile) -> Profile:
    per_rev = joint.settings.units_per_rev
    return Profile(wanted.velocity / per_rev, wanted.acceleration / per_rev, wanted.deceleration / per_rev)
