"""Homing: the drive's search, and the move to the park position."""

from axisloop.axes.core.joint import Joint
from axisloop.axes.core.motion import Motion
from axisloop.axes.core.state import State
from axisloop.axes.drives.contract import Homing
from axisloop.axes.motions.position import Move
from axisloop.axes.motions.rates import profile
from axisloop.axes.motions.turret import unwrap_from
from axisloop.runtime.errors import MachineError


class Home(Motion):
    def __init__(self, joint: Joint) -> None:
        joint.require_able("home")
        self._joint, self._homing = joint, homing_of(joint)
        joint.require_free("home")

    async def run(self) -> None:
        joint, settings = self._joint, self._joint.settings.homing
        assert settings is not None
        joint.homed = joint.referenced = joint.reference_lost = False
        joint.goal = None
        joint.supervisor.allow(settings.timeout)
        joint.refer(await joint.drive.home(self._homing), settings.position)
        if abs(joint.unwrapped - settings.position) <= joint.tolerance:
            joint.goal = settings.position
        if settings.park is not None:
            joint.arbiter.enter(State.DISCRETE_MOTION)
            park = unwrap_from(joint, joint.unwrapped, settings.park)
            await Move(joint, park, profile(joint, None, settings.acceleration, None)).run()


def homing_of(joint: Joint) -> Homing:
    settings, per_rev = joint.settings, joint.settings.units_per_rev
    if settings.homing is None:
        raise MachineError(f'{joint.name} has no "homing" in the machine file')
    homing = settings.homing
    velocity = homing.velocity or settings.max_velocity / 10
    return Homing(
        homing.method,
        1 if (homing.direction == "positive") != settings.reverse else -1,
        homing.index,
        velocity / per_rev,
        (homing.creep or velocity / 8) / per_rev,
        (homing.acceleration or settings.max_acceleration) / per_rev,
    )
