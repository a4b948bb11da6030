"""The pose, from what the wheels have rolled."""

from collections.abc import Sequence

from axisloop.axes.core.joint import Joint
from axisloop.axes.core.state import State
from axisloop.axes.vehicles.chassis import Chassis, Rates, arc, wrap
from axisloop.axes.vehicles.curves import Mark

_STILL = 0.002
"""In m/s, and in m: less than this is no motion."""


class Odometry:
    def __init__(self, chassis: Chassis, joints: Sequence[Joint], scales: Sequence[float]) -> None:
        """`scales` turn each joint's unit into metres or radians."""
        self._chassis, self._members = chassis, list(zip(joints, scales, strict=True))
        self._wheels = self._members[: len(joints) - chassis.steers]
        self.x = self.y = self.heading = self.steering = 0.0
        self.velocity = self.sideways = self.turn_rate = 0.0
        self.localized = True
        """False once the vehicle has moved unseen, until it is given a pose."""
        self.valid = False
        self.updated_ns = 0
        self._rolled: list[float | None] = [None] * len(self._wheels)
        """By the drives' own count, which neither wraps nor heeds `set_position`."""
        self._positions = chassis.still

    def set_pose(self, x: float, y: float, heading: float) -> None:
        self.x, self.y, self.localized = x, y, True
        self.heading += wrap(heading - self.heading)  # It stays continuous, for traces.
        if not self.valid:
            self._rolled = [None] * len(self._wheels)

    def update(self) -> None:
        chassis, members = self._chassis, self._members
        sampled_ns = members[0][0].drive.updated_ns
        in_step = True
        for joint, _ in members:
            if not _is_counting(joint):
                return self._wait()
            in_step &= joint.drive.updated_ns == sampled_ns
        if chassis.steers and not members[1][0].referenced:
            return self._wait()
        if not in_step:
            return None  # Positions of different scans would show the speed as a turn.
        positions = [joint.unwrapped * scale for joint, scale in members]
        rolled = [joint.drive.position * joint.scale * scale for joint, scale in self._wheels]
        steering = positions[1] if chassis.steers else 0.0
        if not self.valid:
            self._wait()
        elif rolled != self._rolled:
            steps = [now - (was or 0.0) for now, was in zip(rolled, self._rolled, strict=True)]
            step = chassis.twist(steps, (steering + self.steering) / 2)
            place, heading = arc(complex(self.x, self.y), self.heading, *step)
            self.x, self.y, self.heading = place.real, place.imag, heading
        self._rolled, self._positions, self.steering = [*rolled], positions, steering
        self.valid, self.updated_ns = True, sampled_ns
        velocity, self.turn_rate = chassis.twist(
            [joint.velocity * scale for joint, scale in members], steering
        )
        self.velocity, self.sideways = velocity.real, velocity.imag
        return None

    def _wait(self) -> None:
        """A drive that restarts counts anew. The pose stays, and is still right if nothing has moved."""
        moved = abs(self.velocity) + abs(self.sideways) + abs(self.turn_rate) * self._chassis.radius > _STILL
        for index, (joint, scale) in enumerate(self._wheels):
            if not _is_counting(joint):
                self._rolled[index] = None
            elif (was := self._rolled[index]) is not None:
                moved |= abs(joint.drive.position * joint.scale * scale - was) > _STILL
        self.localized &= not moved
        self.valid = False
        self.velocity = self.sideways = self.turn_rate = 0.0

    def ahead(self, setpoints: Rates) -> Mark:
        """Where the vehicle is once its joints have got to these positions."""
        chassis = self._chassis
        steering = setpoints[1] if chassis.steers else 0.0
        steps = [aim - position for aim, position in zip(setpoints, self._positions, strict=True)]
        step = chassis.twist(steps, (steering + self.steering) / 2)
        place, heading = arc(complex(self.x, self.y), self.heading, *step)
        return Mark(place.real, place.imag, heading, steering)


def _is_counting(joint: Joint) -> bool:
    return joint.drive.ready and joint.state is not State.HOMING
