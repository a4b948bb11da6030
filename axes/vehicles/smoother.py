"""Leads the joints' rates to a target that may change in every scan, inside all limits.

First a ramp: a straight line to the target, as steep as the tightest acceleration limit allows. All joints
arrive together, so their ratios, and with them the curvature, hold. Then a moving average, which limits the
jerk. An average of motions that keep the limits keeps them too, whatever the target does.
"""

import math
from collections import deque

from axisloop.axes.vehicles.chassis import ACCELERATION, VELOCITY, Chassis, Rates


class Smoother:
    def __init__(
        self, chassis: Chassis, cycle: float, of_velocity: float = 1.0, of_acceleration: float = 1.0
    ) -> None:
        """It takes these shares of the limits. The share of the jerk is that of the acceleration."""
        self._chassis, self._of_velocity, self._step = chassis, of_velocity, of_acceleration * cycle
        # The ramp may go from full acceleration to full deceleration at once.
        span = max(2 * limits.acceleration / limits.jerk for limits in (*chassis.joints, chassis.travel))
        self._length = max(math.ceil(span / cycle - 1e-9), 1)
        self.lag = self._length * cycle / 2
        self._history: deque[Rates] = deque()
        self._ramp = self.rates = chassis.still
        self._steady_scans = self._length

    @property
    def steady(self) -> bool:
        """The rates have reached the last target."""
        return self._steady_scans >= self._length

    @property
    def at_rest(self) -> bool:
        return self.steady and not any(self.rates)

    def step(self, target: Rates, steering: float) -> Rates:
        chassis, ramp, length = self._chassis, self._ramp, self._length
        if (load := chassis.load(target, steering, VELOCITY) / self._of_velocity) > 1:
            target = [rate / load for rate in target]
        change = [wanted - rate for wanted, rate in zip(target, ramp, strict=True)]
        self._steady_scans = 0 if any(change) else self._steady_scans + 1
        if (scans := chassis.load(change, steering, ACCELERATION) / self._step) > 1:
            target = [rate + part / scans for rate, part in zip(ramp, change, strict=True)]
        self._ramp = target
        self._history.append(target)
        oldest = self._history.popleft() if len(self._history) > length else chassis.still
        if self.steady:
            self.rates = target  # The running sum would keep its rounding.
        else:
            rows = zip(self.rates, target, oldest, strict=True)
            self.rates = [rate + (new - old) / length for rate, new, old in rows]
        return self.rates
