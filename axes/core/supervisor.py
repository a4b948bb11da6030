"""Supervision of one axis, the same for every drive.

Most checks run every 20 ms, and those of progress every 250 ms.
Braking for a soft limit is checked every scan, while it matters.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from axisloop.axes.core.state import State
from axisloop.runtime.settings import nanoseconds
from axisloop.runtime.tasks import NOW

if TYPE_CHECKING:
    from axisloop.axes.core.joint import Joint

_PERIOD_NS = 20_000_000
_WINDOW_NS = 250_000_000
_NEVER = 1 << 62
_SLOWER, _LATER = 1.3, 0.3
"""A drive's own profile may take this many times as long as ours, and start this many seconds late."""
_OVERSPEED = 1.25
_SERVO_LAG = 0.05
"""Seconds by which a motor may trail its drive's profile."""
# Looking a member up in its enum would cost as much as a check.
_STANDSTILL, _HOMING, _STOPPING, _ERROR_STOP = (
    State.STANDSTILL,
    State.HOMING,
    State.STOPPING,
    State.ERROR_STOP,
)
_LOOK_FOR_JAM = "Look for a jam, or lower the acceleration."
_LOOK_FOR_SWITCH = "Check homing.direction, and the switch or stop that it seeks (on twins: simulation.axes)."


class Trapezoid(NamedTuple):
    """A move from rest to rest."""

    distance: float
    peak: float
    acceleration: float
    deceleration: float

    @classmethod
    def of(cls, distance: float, velocity: float, acceleration: float, deceleration: float) -> Trapezoid:
        reach = math.sqrt(2 * distance / (1 / acceleration + 1 / deceleration))
        return cls(distance, min(velocity, reach), acceleration, deceleration)

    @property
    def duration(self) -> float:
        ramps = self.peak / 2 * (1 / self.acceleration + 1 / self.deceleration)
        return self.distance / self.peak + ramps if self.peak else 0.0

    def left_after(self, time: float) -> float:
        if time * self.acceleration <= self.peak:
            return self.distance - self.acceleration * max(time, 0) ** 2 / 2
        remaining = max(self.duration - time, 0)
        if remaining * self.deceleration <= self.peak:
            return self.deceleration * remaining**2 / 2
        return self.peak * (remaining - self.peak / self.deceleration / 2)


class Stall(NamedTuple):
    """Since when an axis has lagged far behind its commands, and by when it must have moved."""

    velocity: float
    ramp: float
    position: float
    end_ns: float


class Supervisor:
    def __init__(self, joint: Joint) -> None:
        self._joint = joint
        settings = self._settings = joint.settings
        self.following_error = settings.following_error or settings.units_per_rev
        self._top_speed = _OVERSPEED * settings.max_velocity + 0.2 * settings.units_per_rev
        self._crawl = min(0.1 * settings.units_per_rev, 0.1 * settings.max_velocity)
        self._low, self._high = settings.limits or (-math.inf, math.inf)
        self.due_ns = len(joint.machine.names) * joint.machine.cycle_ns % _PERIOD_NS  # Axes take turns.
        self._stall: Stall | None = None
        self.relax()

    def relax(self) -> None:
        """Forget what the last procedure promised."""
        self._deadline_ns, self._allowed = _NEVER, 0.0
        self._move: tuple[int, Trapezoid] | None = None
        self._cruise: float | None = None
        self._still = False
        self._behind = 0.0
        self._urge: tuple[float, float] | None = None
        self._window: tuple[int, float] | None = None
        self._resting_at: float | None = None
        self._free: tuple[float, float] | None = None
        self.heading = 0.0

    # What procedures promise

    def allow(self, seconds: float) -> None:
        """The running procedure must end within this time. `math.inf` lifts that."""
        self._allowed, self._still = seconds, False
        self._deadline_ns = NOW.ns + nanoseconds(min(seconds, 1e9))

    def time_to_rest(self, deceleration: float) -> float:
        """A bound, for time-outs."""
        joint = self._joint
        speed = abs(joint.velocity) + self._settings.max_acceleration * joint.drive.latency
        return _SLOWER * speed / deceleration + _LATER + 4 * joint.drive.latency

    def expect_move(self, target: float, velocity: float, acceleration: float, deceleration: float) -> None:
        """Judge progress against the slowest way to do this move: stop, and start again."""
        joint = self._joint
        distance = abs(target - joint.unwrapped) + joint.velocity**2 / (2 * deceleration)
        slowest = Trapezoid.of(distance, velocity, acceleration, deceleration)
        delay = self.time_to_rest(deceleration)
        self._move = NOW.ns + nanoseconds(min(delay, 1e9)), slowest
        self.allow(delay + _SLOWER * slowest.duration + self._settings.move_timeout)

    @property
    def deceleration(self) -> float | None:
        """Of the move in progress."""
        return self._move[1].deceleration if self._move else None

    def expect_rest(self) -> None:
        """The procedure goes on, but the axis stands until the next `allow`."""
        self.relax()
        self._still = True

    def expect_motion(self, velocity: float, ramp: float) -> None:
        """Commands that come every scan renew all other promises for ever. This one holds across them."""
        self._urge = velocity, ramp

    def expect_velocity(self, velocity: float) -> None:
        self._cruise, self._window = velocity, None
        self.allow(math.inf)

    def run_free(self, velocity: float, acceleration: float) -> None:
        """The axis has no target to stop at. It tends towards `velocity`, by up to `acceleration`."""
        self.heading = velocity
        if self._settings.limits and self._joint.referenced:
            self._free, self.due_ns = (velocity, acceleration), 0

    def overruns_limit(self, velocity: float, deceleration: float) -> bool:
        """Whether a stop from this velocity, ordered now, would end past a soft limit."""
        joint = self._joint
        if not (self._settings.limits and joint.referenced and velocity):
            return False
        end = joint.unwrapped + velocity * (
            abs(velocity) / (2 * deceleration) + joint.drive.latency + _SERVO_LAG
        )
        return end > self._settings.limits[1] if velocity > 0 else end < self._settings.limits[0]

    def limit_ahead(self, aim: float, acceleration: float) -> float | None:
        """The soft limit for which an axis that tends towards this velocity has to brake now."""
        joint, velocity = self._joint, self._joint.velocity
        gain = acceleration * (joint.drive.latency + _SERVO_LAG)
        for speed in (velocity, min(max(aim, velocity - gain), velocity + gain)):
            moving = abs(speed) > self._crawl or speed * aim > 0
            if moving and self.overruns_limit(speed, self._settings.max_acceleration):
                return self._high if speed > 0 else self._low
        return None

    # The checks

    def check(self) -> None:
        joint, now_ns = self._joint, NOW.ns
        drive, state = joint.drive, joint.state
        self.due_ns = now_ns if self._free else now_ns + _PERIOD_NS
        stall, self._stall = self._stall, None
        if now_ns >= self._deadline_ns:
            self._deadline_ns = _NEVER
            remedy = _LOOK_FOR_SWITCH if state is _HOMING else _LOOK_FOR_JAM
            joint.fault("command", f"it did not finish within {self._allowed:.3g} s", remedy)
        elif not (joint.powered and drive.valid) or state is _ERROR_STOP:
            pass
        elif not drive.enabled:
            joint.fault("alarm", "the drive disabled itself", "Check STO and the motor supply.")
        elif not -self._top_speed <= joint.velocity <= self._top_speed:
            self._overspeed(abs(joint.velocity))
        elif state is _STANDSTILL:
            self._check_rest()
        elif state is _STOPPING:
            pass
        elif joint.interlock is not None and joint.interlock_open:
            joint.fault("input", f'its interlock "{joint.interlock.name}" opened')
        elif state is _HOMING:
            pass
        elif drive.blocked and drive.blocked * self.heading * joint.scale > 0:
            joint.fault("limit", "it ran onto a limit switch", "Move off in the other direction.")
        elif (self._free or not self._low <= joint.unwrapped <= self._high) and (
            text := self._limit_trouble()
        ):
            joint.fault("limit", text)
        elif (urge := self._urge) and abs(joint.velocity) < 0.1 * abs(urge[0]) and self._stuck(stall, *urge):
            joint.fault("following_error", "it does not move, though it is told to", _LOOK_FOR_JAM)
        elif self._still:
            self._check_rest()
        elif self._window is None:
            self._window = drive.updated_ns, joint.unwrapped
        elif drive.updated_ns - self._window[0] >= _WINDOW_NS:
            self._check_progress(*self._window)

    def _overspeed(self, speed: float) -> None:
        settings = self._settings
        text = f"it runs at {speed:.4g} {settings.unit}/s, but max_velocity is {settings.max_velocity:g}"
        self._joint.fault("overspeed", text, "Check the load, the scaling and the drive's velocity unit.")

    def _check_rest(self) -> None:
        joint = self._joint
        if self._resting_at is None:
            self._resting_at = joint.unwrapped
        elif abs(drift := joint.unwrapped - self._resting_at) > self.following_error:
            if not joint.drive.lacks("move"):
                text = f"it moved by {drift:.4g} {self._settings.unit} while it should stand still"
                joint.fault("following_error", text, "Check the load and the torque limit.")

    def _stuck(self, stall: Stall | None, velocity: float, ramp: float) -> bool:
        joint, way = self._joint, self.following_error
        if joint.goal is not None and abs(joint.goal - joint.unwrapped) <= way:
            return False
        alike = stall and 0.5 <= velocity / stall.velocity <= 2 and ramp >= stall.ramp / 2
        if not (stall and alike and abs(joint.unwrapped - stall.position) < 0.1 * way):
            seconds = _SLOWER * Trapezoid.of(way, abs(velocity) / 2, ramp / 2, ramp / 2).duration
            seconds += self.time_to_rest(ramp) + self._settings.move_timeout
            stall = Stall(velocity, ramp, joint.unwrapped, NOW.ns + seconds * 1e9)
        self._stall = stall
        return NOW.ns >= stall.end_ns

    def _check_progress(self, since_ns: int, start: float) -> None:
        """By the positions themselves, in case the drive's velocity unit is another than we think."""
        joint, unit, cruise = self._joint, self._settings.unit, self._cruise
        self._window = joint.drive.updated_ns, joint.unwrapped
        span = (joint.drive.updated_ns - since_ns) / 1e9
        mean = joint.velocity if joint.drive.lacks("move") else (joint.unwrapped - start) / span
        off = 0.0 if cruise is None or abs(mean - cruise) <= 0.5 * abs(cruise) else mean - cruise
        self._behind = self._behind + off * span if off else 0.0
        if abs(mean) > 1.5 * self._top_speed:
            self._overspeed(abs(mean))
        elif abs(self._behind) > self.following_error:
            text = f"it runs at {mean:.4g} {unit}/s, but {cruise:g} was commanded"
            joint.fault("following_error", text, "Look for a jam, and check the drive's velocity unit.")
        elif self._move and joint.goal is not None and NOW.ns > self._move[0]:
            start_ns, slowest = self._move
            lag = abs(joint.goal - joint.unwrapped) - slowest.left_after((NOW.ns - start_ns) / 1e9 / _SLOWER)
            if lag > self.following_error:
                joint.fault(
                    "following_error", f"it is over {lag:.4g} {unit} behind its profile", _LOOK_FOR_JAM
                )

    def _limit_trouble(self) -> str | None:
        joint, velocity, low, high = self._joint, self._joint.velocity, self._low, self._high
        if not joint.referenced:
            return None
        if self._free and (limit := self.limit_ahead(*self._free)) is not None:
            return f"it had to brake for the soft limit at {limit:g}"
        beyond = max(joint.unwrapped - high, low - joint.unwrapped)
        outward = velocity if joint.unwrapped > high else -velocity
        if beyond > 0.1 * self.following_error and outward > self._crawl:
            return f"it passed the soft limit at {high if joint.unwrapped > high else low:g}"
        return None
