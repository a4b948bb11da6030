"""The profile generator that the twins' firmware shares: trapezoids and velocity ramps.

A plan is a few stretches of constant acceleration, solved in closed form, so the path does not depend on
how time is cut into steps. Any call may come in flight: it replans from the present position and velocity.
Units are the caller's (a `Motor` uses revolutions and seconds). Rates are magnitudes, and `math.inf` is a
step. A rate of zero or less raises `ValueError`: what a drive makes of one is its twin's business.
"""

import math


class Profile:
    __slots__ = ("_stretches", "_target", "acceleration", "done", "position", "velocity")

    def __init__(self, position: float = 0.0) -> None:
        self._stretches: list[tuple[float, float, float]] = []  # seconds, acceleration, final velocity
        self._target: float | None = None
        self.position = position
        self.velocity = 0.0
        self.acceleration = 0.0
        self.done = True
        """On target after `move_to`; at speed after `ramp_to`; at rest after `stop`."""

    def reset(self, position: float, velocity: float = 0.0) -> None:
        """Drop the plan, and carry on from here at a constant velocity."""
        self.position, self.velocity = position, velocity
        self._start([], None)

    def ramp_to(self, velocity: float, acceleration: float, deceleration: float) -> None:
        """Reach a velocity and keep it. A reversal decelerates to rest first."""
        _require_positive(acceleration, deceleration)
        self._start(_ramp(self.velocity, velocity, acceleration, deceleration), None)

    def stop(self, deceleration: float) -> None:
        self.ramp_to(0.0, deceleration, deceleration)

    def move_to(self, target: float, speed: float, acceleration: float, deceleration: float) -> None:
        """End at rest exactly on target. If it is too late to stop there, pass it and come back."""
        _require_positive(speed, acceleration, deceleration)
        stretches = []
        velocity, distance = self.velocity, target - self.position
        braking = velocity * abs(velocity) / (2 * deceleration)
        if velocity * distance < 0 or abs(braking) > abs(distance) + 1e-9:
            stretches = _ramp(velocity, 0.0, acceleration, deceleration)
            velocity, distance = 0.0, distance - braking
        sign, distance, entry = math.copysign(1, distance), abs(distance), abs(velocity)
        up, down = 0.5 / acceleration, 0.5 / deceleration  # distance for each unit of velocity squared
        peak = min(speed, math.sqrt((distance + entry * entry * up) / (up + down))) if up + down else speed
        ramps = abs(peak * peak - entry * entry) * (up if peak > entry else down) + peak * peak * down
        stretches += _ramp(velocity, sign * peak, acceleration, deceleration)
        if peak and distance > ramps:
            stretches.append(((distance - ramps) / peak, 0.0, sign * peak))
        self._start(stretches + _ramp(sign * peak, 0.0, acceleration, deceleration), target)

    def step(self, seconds: float) -> None:
        stretches = self._stretches
        while stretches:
            left, acceleration, final = stretches[0]
            if seconds < left:
                stretches[0] = (left - seconds, acceleration, final)
                velocity = self.velocity + acceleration * seconds
                self.position += (self.velocity + velocity) * 0.5 * seconds
                self.velocity, self.acceleration = velocity, acceleration
                return
            self.position += (self.velocity + final) * 0.5 * left
            self.velocity = final
            seconds -= left
            del stretches[0]
            if not stretches:
                self._finish()
        self.position += self.velocity * seconds

    def _start(self, stretches: list[tuple[float, float, float]], target: float | None) -> None:
        self._stretches, self._target, self.done = stretches, target, False
        if stretches:
            self.step(0.0)
        else:
            self._finish()

    def _finish(self) -> None:
        self.done, self.acceleration = True, 0.0
        if self._target is not None:
            self.position, self.velocity = self._target, 0.0


def _ramp(start: float, end: float, up: float, down: float) -> list[tuple[float, float, float]]:
    if start == end:
        return []
    if start * end < 0:
        return _ramp(start, 0.0, up, down) + _ramp(0.0, end, up, down)
    rate = up if abs(end) > abs(start) else down
    return [(abs(end - start) / rate, math.copysign(rate, end - start), end)]


def _require_positive(*rates: float) -> None:
    if min(rates) <= 0:
        raise ValueError(f"a profile needs a speed and rates above zero, not {rates}")
