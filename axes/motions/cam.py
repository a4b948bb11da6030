"""An electronic cam: an axis's position is a function of its master's."""

from axisloop.axes.core.joint import Joint
from axisloop.axes.drives.arguments import number
from axisloop.axes.motions.coupling import Coupling
from axisloop.axes.trajectory.cam import Cam, Fade, curve_of
from axisloop.axes.trajectory.profile import State
from axisloop.runtime.errors import MachineError


class CamIn(Coupling):
    in_phase = True

    def __init__(
        self, joint: Joint, master: object, cam: object, master_offset: object, offset: object
    ) -> None:
        if not isinstance(cam, Cam):
            raise MachineError(f"cam should be a Cam, not {type(cam).__name__}")
        self._shift, lift = number("master_offset", master_offset), number("offset", offset)
        curve = self._curve = curve_of(cam)
        super().__init__(joint, master, curve.peaks[0])
        self.terms = master, cam, master_offset, offset
        joint.require_reference()
        if isinstance(master, Joint):
            master.require_reference()
        here = cam(self.master.state[0] - self._shift)
        self.bounded = not (curve.periodic and curve.lift)
        # A cam that climbs for ever joins on the nearest period, and an endless axis in the nearest turn.
        if period := joint.settings.modulo if self.bounded else curve.lift:
            lift += period * round((joint.unwrapped - lift - here) / period)
        for height in curve.range if self.bounded else ():
            joint.require_within_limits(height + lift)
        self._lift, self._fades = lift, self.bounded and not joint.arbiter.moving
        self._plan(joint.origin)

    def _plan(self, origin: float) -> None:
        curve, speed = self._curve, abs(self.master.state[1])
        self._planned_for = self.law(self.master.state)[0]
        spare = self.reserve(needs := (curve.peaks[0] * speed, curve.peaks[1] * speed**2), None)
        if self._fades:
            places = [height + self._lift for height in curve.range] if speed else [self._planned_for]
            self.engagement = Fade(origin, (max(abs(place - origin) for place in places), *needs), spare)

    def opened(self, origin: float) -> None:
        """A slow drive may have taken so long that the follower would have to jump onto the cam."""
        step = self._joint.settings.max_velocity * self._joint.machine.cycle
        if abs(self.law(self.master.state)[0] - self._planned_for) > step / 2:
            self._plan(origin)

    def law(self, master: State) -> State:
        p, v, a = self._curve.follow((master[0] - self._shift, master[1], master[2]))
        return p + self._lift, v, a
