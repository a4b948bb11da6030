"""A command's velocity and ramps: checked, with the defaults filled in."""

from axisloop.axes.core.joint import Joint
from axisloop.axes.drives.contract import Profile


def profile(joint: Joint, velocity: object, acceleration: object, deceleration: object) -> Profile:
    """In the axis's unit, with the defaults filled in."""
    speeding = joint.caps.bounded("acceleration", acceleration, "acceleration")
    slowing = speeding if deceleration is None else deceleration
    return Profile(
        joint.caps.bounded("velocity", velocity, "velocity"),
        speeding,
        joint.caps.bounded("deceleration", slowing, "acceleration"),
    )


def in_revolutions(joint: Joint, wanted: Profile) -> Profile:
    per_rev = joint.settings.units_per_rev
    return Profile(wanted.velocity / per_rev, wanted.acceleration / per_rev, wanted.deceleration / per_rev)
