"""Electronic gearing: an axis moves at a ratio of its master's velocity."""

from axisloop.axes.core.joint import Joint
from axisloop.axes.drives.arguments import number
from axisloop.axes.motions.coupling import Coupling
from axisloop.axes.trajectory.profile import State


class GearIn(Coupling):
    def __init__(self, joint: Joint, master: object, ratio: object, acceleration: object) -> None:
        self._ratio = number("ratio", ratio)
        super().__init__(joint, master, abs(self._ratio))
        self.terms = master, ratio, acceleration
        self.reserve((abs(self._ratio * self.master.state[1]), 0.0), acceleration)

    def law(self, master: State) -> State:
        ratio = self._ratio
        return ratio * master[0], ratio * master[1], ratio * master[2]
