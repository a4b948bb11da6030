"""A motion with a torque, up to a velocity limit."""

import math

from axisloop.axes.core.joint import Joint
from axisloop.axes.core.motion import Motion
from axisloop.axes.motions.velocity import require_room, run_free
from axisloop.runtime.errors import MachineError


class Torque(Motion):
    def __init__(self, joint: Joint, torque: float, velocity_limit: float) -> None:
        joint.require_free("run_torque", torque)
        if abs(torque) > joint.drive.max_torque:
            raise MachineError(f"{torque:g} % is beyond max_torque, {joint.drive.max_torque:g}")
        if (cap := joint.drive.torque_cap) and abs(torque) > cap.rate:
            raise MachineError(
                f"{torque:g} % is beyond the drive's {cap.source}, which allows {cap.rate:g} %"
            )
        if velocity_limit < (least := joint.settings.units_per_rev / 60) * (1 - 1e-9):
            raise MachineError(f"velocity_limit should be at least {least:g}, which is 1 rpm of the motor")
        # Nothing but the load limits the acceleration, so reckon with the full speed at once.
        self._reach = math.copysign(velocity_limit, torque) if torque else 0.0
        require_room(joint, self._reach, math.inf)
        self._joint, self._torque, self._velocity_limit = joint, torque, velocity_limit
        self.terms, self.heading = (torque, velocity_limit), torque

    async def run(self) -> None:
        joint = self._joint
        await run_free(joint, self._reach, math.inf)
        motor_torque = self._torque * math.copysign(1, joint.scale)
        await joint.drive.run_torque(motor_torque, self._velocity_limit / joint.settings.units_per_rev)
        await self.keep_going()
