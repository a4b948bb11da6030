"""What a geared axis or a cam can follow, and the master that is a real axis."""

from typing import Protocol

from axisloop.axes.core.command import Ending
from axisloop.axes.core.joint import Gear, Joint
from axisloop.axes.core.state import State as AxisState
from axisloop.axes.motions.follower import DELAY_SCANS
from axisloop.axes.trajectory.profile import State
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import NOW

_MEMORY = 0.6
"""What the estimate of a real master keeps of its past, each scan."""


class Master(Protocol):
    name: str
    followers: list[Gear]
    state: State
    """Where it will be when this scan's setpoints fall due."""

    @property
    def stopping(self) -> bool:
        """It is on its way to rest, under control."""

    @property
    def commanded(self) -> bool:
        """It has been told to move."""

    def update(self) -> None:
        """Raises `MachineError` if it cannot be followed any more."""

    def follower_faulted(self, ending: Ending) -> None: ...


class RealMaster:
    """Estimates where an axis will be when this scan's setpoints fall due, from its positions alone.

    The filter is a critically damped alpha-beta-gamma, so a steady acceleration leaves no error.
    """

    def __init__(self, joint: Joint) -> None:
        if not joint.drive.cyclic_feedback:
            raise MachineError(
                f"{joint.drive.label} cannot be a master: its position does not come every scan"
            )
        self._joint, self._offset, self.name = joint, joint.offset, joint.name
        self._last_ns, self.followers = joint.drive.updated_ns, joint.followers
        self._seen: State = (joint.unwrapped, joint.velocity, 0.0)
        self.update()

    @property
    def stopping(self) -> bool:
        joint = self._joint
        return (
            joint.state in (AxisState.STOPPING, AxisState.ERROR_STOP)
            and joint.arbiter.moving
            and joint.powered
        )

    @property
    def commanded(self) -> bool:
        return self._joint.arbiter.commanded

    def follower_faulted(self, ending: Ending) -> None:
        """The stop groups decide whether it stops."""

    def update(self) -> None:
        joint, keep = self._joint, _MEMORY
        if not joint.drive.valid:
            raise MachineError(f"its master, {self.name}, has no feedback")
        if joint.state is AxisState.HOMING or joint.offset != self._offset:
            raise MachineError(f"the position of its master, {self.name}, is being set anew")
        if (seconds := (joint.drive.updated_ns - self._last_ns) / 1e9) > 0:
            p, v, a = ahead(self._seen, seconds)
            miss, self._last_ns = joint.unwrapped - p, joint.drive.updated_ns
            self._seen = (
                p + (1 - keep**3) * miss,
                v + 1.5 * (1 - keep) ** 2 * (1 + keep) * miss / seconds,
                a + (1 - keep) ** 3 * miss / seconds**2,
            )
        self.state = ahead(self._seen, (NOW.ns - self._last_ns) / 1e9 + DELAY_SCANS * joint.machine.cycle)


def ahead(state: State, seconds: float) -> State:
    p, v, a = state
    return p + seconds * (v + a * seconds / 2), v + a * seconds, a
