"""How an axis comes to rest. Every halt, stop, pause and reaction to a fault ends up here."""

from axisloop.axes.core.joint import Joint
from axisloop.runtime.tasks import any_of, sleep, until

_HARDEST = 20.0
"""In max_accelerations: more than a motor can, so that it brakes with all the torque that it may use."""
_CATCH_UP = 2.0
"""In max_accelerations: what a stream of setpoints may use too."""


def safe_deceleration(joint: Joint, deceleration: float) -> float:
    """The deceleration asked for, unless only a higher one stops inside the soft limits."""
    late = joint.supervisor.limits.ahead(deceleration) is not None
    return max(deceleration, joint.settings.max_acceleration) if late else deceleration


def controlled_deceleration(joint: Joint) -> float:
    """`max_acceleration`, or less if a follower needs that to stay in step."""
    return min([joint.settings.max_acceleration, *(gear.master_deceleration() for gear in joint.followers)])


async def brake(joint: Joint, deceleration: float, inside: bool = False) -> None:
    """A low deceleration gives way to `max_acceleration` for an interlock or a soft limit.

    `inside` says that it ends short of a target which is inside the limits.
    """
    most, limits = joint.settings.max_acceleration, joint.supervisor.limits
    if limits.misses_landing(most):
        deceleration = _CATCH_UP * most
    elif not inside:
        deceleration = safe_deceleration(joint, deceleration)
    joint.goal = None
    joint.supervisor.run_bounded()

    async def ramp(rate: float) -> None:
        await joint.drive.stop(rate / joint.settings.units_per_rev)
        await finish_ramp(joint, 0.0, rate)

    def urgent() -> bool:
        return (joint.interlock_open and not joint.reaction) or not (inside or limits.ahead() is None)

    if deceleration >= most or await any_of(until(urgent), ramp(deceleration)) == 0:
        await ramp(max(deceleration, most))
    joint.supervisor.expect_rest()


async def ramp_to_rest(joint: Joint, deceleration: float, inside: bool = False) -> None:
    """`brake`, for a command: it is a fault if that takes too long."""
    supervisor = joint.supervisor
    supervisor.expect_nothing()
    supervisor.allow(supervisor.time_to_rest(deceleration) + joint.settings.move_timeout)
    await brake(joint, deceleration, inside)


async def brake_if_late(joint: Joint) -> None:
    """A motion with no target cannot take over from one that is braking onto a soft limit."""
    if joint.supervisor.limits.ahead() is not None:
        await ramp_to_rest(joint, joint.settings.max_acceleration)


async def finish_ramp(joint: Joint, velocity: float, rate: float) -> None:
    """A driver judges in motor turns, by which a slow axis is at speed or at rest well before it is."""
    if (seconds := abs(joint.velocity - velocity) / rate) > joint.drive.latency:
        await sleep(seconds)


async def quick_stop(joint: Joint) -> None:
    """A drive's own quick stop has one ramp. A gantry's side, or a path near a limit, may need a steeper."""
    drive, beam, usual = joint.drive, joint.beam, joint.drive.quick_deceleration
    late = joint.supervisor.limits.misses_landing(usual * joint.settings.units_per_rev)
    if (beam or late) and drive.valid and drive.enabled:
        stop = drive.stop(max(usual, _CATCH_UP * drive.fastest.deceleration * late))
        if await any_of(until(lambda: beam and beam.pulls(joint)), stop) == 0:
            await drive.stop(max(usual, _HARDEST * drive.fastest.deceleration))
    await drive.quick_stop()
