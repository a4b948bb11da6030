"""Makes an axis follow a trajectory that the runtime computes.

A setpoint given in scan n is applied at SYNC n+1, and is where the axis should be at SYNC n+2. A drive that
takes positions gets it as it is. One that only takes velocity gets the sum of

- the velocity that leads from the last setpoint to this one;
- what its velocity loop needs on top of that to follow a change of acceleration, if its gains are known;
- a correction for the distance between the axis and the setpoint of two scans ago.
"""

import math

from axisloop.axes.core.joint import Joint
from axisloop.axes.trajectory.profile import Limits
from axisloop.runtime.tasks import NOW

DELAY_SCANS = 2
_RAMP = 8.0
"""The drive's own ramp, in max_accelerations: steep, so that it adds next to no lag."""
_MOST_VELOCITY, _MOST_ACCELERATION = 1.1, 2.0
"""How far past the axis's limits feed-forward and correction together may go."""
_USUAL_LAG = 0.008
"""Seconds: a velocity loop of 20 Hz, for drives that do not tell."""


def limits_of(joint: Joint) -> Limits:
    settings = joint.settings
    return Limits(settings.max_velocity, settings.max_acceleration, settings.max_jerk or math.inf)


class Follower:
    def __init__(self, joint: Joint, gain: float | None = None) -> None:
        """`gain` is that of the correction, in 1/s. The default suits the cycle and the drive."""
        self._joint, self._cycle = joint, joint.machine.cycle
        bandwidth, integral_s = joint.drive.velocity_loop or (1 / _USUAL_LAG, 0.0)
        self._gain = 0.4 / (1.5 * self._cycle + 1 / bandwidth) if gain is None else gain
        self._brake = joint.settings.max_acceleration
        self._linear = self._brake / self._gain**2 if self._gain else math.inf
        self._step = _MOST_ACCELERATION * self._brake * self._cycle
        self._top = _MOST_VELOCITY * joint.settings.max_velocity
        # A PI loop lags by the part of the acceleration that its integrator has not met, over its bandwidth.
        self._half_lag = 0.5 / bandwidth if integral_s else 0.0
        self._fade = math.exp(-self._cycle / integral_s) if integral_s else 0.0
        self._share = (1.0 + self._fade) / 2
        self._acceleration = self._unmet = self._command = self._error = 0.0
        self._last = self._due = 0.0
        self._last_ns = -1 << 62
        self._settled_scans = 0

    async def begin(self) -> None:
        joint = self._joint
        await joint.drive.begin_stream(_RAMP * joint.drive.fastest.acceleration)
        self._command, joint.supervisor.limits.streamed = joint.velocity, True

    @property
    def settled(self) -> bool:
        """The trajectory is at rest, and the axis is on it."""
        return self._settled_scans > DELAY_SCANS

    def follow(self, position: float, velocity: float, acceleration: float = 0.0) -> None:
        """Call once a scan, with the trajectory in the axis's unit."""
        joint, cycle, now_ns = self._joint, self._cycle, NOW.ns
        drive, supervisor = joint.drive, joint.supervisor
        if now_ns - self._last_ns != joint.machine.cycle_ns:  # the first scan, or one after an overrun
            self._last = position - cycle * (velocity - acceleration * cycle / 2)
            self._due = position - 2 * cycle * (velocity - acceleration * cycle)
        due, last = self._due, self._last
        self._due, self._last, self._last_ns = last, position, now_ns
        joint.goal, supervisor.heading = due, velocity

        fresh = drive.updated_ns == now_ns
        # Without feedback the error fades.
        self._error = error = due - joint.unwrapped if fresh else self._error * 0.5
        off = abs(error)
        if off > supervisor.following_error:
            text = f"it is {off:.4g} {joint.settings.unit} off its path"
            return joint.fault("following_error", text, "Look for a jam, or lower the acceleration.")
        near = not velocity and position == due and off <= joint.tolerance / 2
        self._settled_scans = self._settled_scans + fresh if near else 0

        before = self._unmet
        self._unmet = unmet = before * self._fade + (acceleration - self._acceleration) * self._share
        self._acceleration = acceleration
        correction = self._gain * error
        if off > self._linear:  # A large error is closed no faster than the axis can brake.
            correction = math.copysign(math.sqrt(self._brake * off), error)
        wanted = (position - last) / cycle + (before + unmet) * self._half_lag + correction
        command, step, top = self._command, self._step, self._top
        if abs(wanted - command) > step or abs(wanted) > top:
            wanted = min(max(wanted, command - step, -top), command + step, top)
        self._command = wanted
        return drive.stream((position - joint.offset) / joint.scale, wanted / joint.scale)
