"""Motions with no target: at a velocity, or by a command of the drive's own."""

import math
from collections.abc import Awaitable, Callable
from typing import Any

from axisloop.axes.core.braking import brake_if_late, finish_ramp
from axisloop.axes.core.joint import Joint
from axisloop.axes.core.motion import Motion
from axisloop.axes.drives.contract import Profile
from axisloop.axes.motions.rates import in_revolutions
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import until


def require_room(joint: Joint, velocity: float, acceleration: float, anyway: bool = False) -> None:
    """From rest, unless `anyway`. On the move the supervisor has to brake, which is a fault."""
    limits = joint.supervisor.limits
    reach = math.copysign(min(abs(velocity), acceleration * limits.delay), velocity)
    if (anyway or not joint.arbiter.moving) and limits.overruns(reach, joint.settings.max_acceleration):
        limit = (joint.settings.limits or ())[velocity > 0]
        raise MachineError(f"at that speed it is too near the soft limit at {limit:g} to brake for it")


async def run_free(joint: Joint, velocity: float, acceleration: float) -> None:
    """Await it before the drive is told. With no room to brake, the supervisor's fault comes instead."""
    await brake_if_late(joint)
    joint.goal = None
    joint.supervisor.allow(math.inf)
    joint.supervisor.run_free(velocity, acceleration)
    await until(lambda: joint.supervisor.limits.ahead() is None)


class Velocity(Motion):
    def __init__(self, joint: Joint, velocity: float, ramps: Profile) -> None:
        joint.require_free("run_velocity", velocity)
        if abs(velocity) > joint.settings.max_velocity * (1 + 1e-9):
            most = f"{joint.settings.max_velocity:g}{joint.caps.why('velocity')}"
            raise MachineError(f"{velocity:g} is beyond max_velocity, {most}")
        joint.drive.check_velocity(velocity / joint.scale, in_revolutions(joint, ramps))
        require_room(joint, velocity, max(ramps.acceleration, ramps.deceleration))
        self._joint, self._velocity, self._ramps = joint, velocity, ramps
        self.terms, self.heading = (velocity, ramps), velocity

    async def run(self) -> None:
        joint, velocity, ramps, supervisor = self._joint, self._velocity, self._ramps, self._joint.supervisor
        lower, higher = sorted((ramps.acceleration, ramps.deceleration))
        await run_free(joint, velocity, higher)
        supervisor.expect_motion(velocity, lower)
        ramp = 1.5 * abs(velocity) / ramps.acceleration
        supervisor.allow(supervisor.time_to_rest(ramps.deceleration) + ramp + joint.settings.move_timeout)
        await joint.drive.run_velocity(velocity / joint.scale, in_revolutions(joint, ramps))
        supervisor.allow(math.inf)
        await finish_ramp(joint, velocity, lower)
        supervisor.expect_velocity(velocity)
        await self.keep_going()


class DriveMotion(Motion):
    def __init__(self, joint: Joint, start: Callable[[], Awaitable[Any]], velocity: float | None) -> None:
        """Without a `velocity` it may set off either way, so it needs room for both."""
        self._joint, self._start, self._velocity, self.heading = joint, start, velocity, velocity or 0.0
        joint.require_free(None, self.heading)
        require_room(joint, self.heading, joint.settings.max_acceleration)
        self._require_room_both_ways()

    def _require_room_both_ways(self) -> None:
        settings = self._joint.settings
        for way in (1, -1) if self._velocity is None else ():
            require_room(self._joint, way * settings.max_velocity, settings.max_acceleration, anyway=True)

    async def run(self) -> None:
        await run_free(self._joint, self.heading, self._joint.settings.max_acceleration)
        self._require_room_both_ways()  # It may have braked onto a limit meanwhile.
        self.result = await self._start()
        await self.keep_going()
