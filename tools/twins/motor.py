"""One servo motor with its control loops and its load.

Units are motor revolutions, seconds, and percent of rated torque. `position` is the true mechanical one:
a twin keeps its own offset for homing and for a power cycle, and never writes it.

A twin sets the gains, chooses a mode, and commands `motor.profile`, which the motor steps and follows:

    motor.tune(position_gain=32, velocity_bandwidth_hz=18, integral_s=0.031)

    def advance(self, now_ns):
        while motor.step(now_ns):           # one sub-step; False once there. Free at rest
            for edge in motor.edges: ...    # what this sub-step passed, each at its exact position
            ...                             # supervise following_error, torque, profile.done at time_ns

    def on_command(self, now_ns):
        self.advance(now_ns)                # first, so that the command acts from its own time
        motor.control_position()
        motor.profile.move_to(target, speed, acceleration, deceleration)

`control_velocity()` with `profile.ramp_to()` turns it, `control_torque()` presses, and `power_off()` lets
go. At rest `step` leaps to `now_ns` and returns False at once, so a twin checks its timers after the loop
too, or steps to `min(now_ns, timer_ns)`. For a raw demand, call `profile.reset(position, velocity)`.

The loops are a P position loop around a PI velocity loop, tuned for the inertia that they drive. Friction
and load use up torque, but disturb the loops only once the torque limit is reached.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from axisloop.tools.twins.profile import Profile

STEP_NS = 1_000_000
"""Sub-steps end on multiples of this, and at each time that `step` is asked to reach."""

ROTOR_INERTIA = 0.03
"""Percent of rated torque for 1 rev/s²: a 400 W motor of 1.27 N m and 0.6 kg cm²."""

_SETTLED_REV = 2e-6  # a quarter of a count of a 17-bit encoder
_SETTLED_SPEED = 1e-3

Mode = Literal["off", "position", "velocity", "torque"]
Sensor = Literal["home", "negative_limit", "positive_limit", "index"]


class Edge(NamedTuple):
    sensor: Sensor
    position: float
    active: bool
    """The switch's new state. Always true for an index pulse."""
    direction: int
    """The way that the motor was turning: 1 or -1."""


@dataclass(frozen=True)
class Mechanics:
    """What the motor is bolted to. Each pair is (low, high), in the motor's own direction."""

    start: float = 0.0
    home_switch: tuple[float, float] | None = None
    """Active between the two."""
    limit_switches: tuple[float, float] | None = None
    """Each is active at its position and beyond."""
    hard_stops: tuple[float, float] | None = None
    index_offset: float = 0.25
    """There is an index pulse here, and at each whole revolution from here."""
    inertia_ratio: float = 2.0
    """The load's inertia over the rotor's."""
    friction: float = 3.0
    load: float = 0.0
    """A constant torque that pushes towards positive positions, as gravity might."""
    torque_limit: float = 300.0
    """The motor's peak torque. The drive's own limit is `Motor.torque_limit`."""


class Motor:
    def __init__(self, mechanics: Mechanics | None = None) -> None:
        self.mechanics = mechanics = mechanics or Mechanics()
        self.inertia = ROTOR_INERTIA * (1 + mechanics.inertia_ratio)
        self.profile = Profile(mechanics.start)

        # For the twin to read.
        self.time_ns = 0
        self.mode: Mode = "off"
        self.position = mechanics.start
        self.velocity = 0.0
        self.torque = 0.0
        self.torque_demand = 0.0
        """In torque mode, the demand after its slope."""
        self.limited = False
        """The torque is at its limit; in torque mode, the speed or the torque is."""
        self.blocked = False
        """A hard stop or a jam stopped the last sub-step."""
        self.home = self.negative_limit = self.positive_limit = False
        self.edges: tuple[Edge, ...] = ()

        # For the twin to set at any time.
        self.torque_limit = math.inf
        self.max_speed = 100.0

        self._jammed = False
        self._settled = False
        self._brake = mechanics.torque_limit
        self._integral = 0.0
        self._torque_target = self._torque_slope = self._speed_limit = 0.0
        self._ramps = (math.inf, math.inf)
        self._stops = mechanics.hard_stops or (-math.inf, math.inf)
        self._quiet = (0.0, 0.0)  # no sensor changes strictly between these
        self._sense()
        self.tune(position_gain=40, velocity_bandwidth_hz=30, integral_s=0.03)

    def tune(
        self, position_gain: float, velocity_bandwidth_hz: float, integral_s: float, feedforward: float = 0.0
    ) -> None:
        """At a steady speed the motor lags by `speed * (1 - feedforward) / position_gain` (a gain in 1/s).

        An `integral_s` of 0 turns the integrator off.
        """
        self._position_gain = min(position_gain, 500.0)  # more would ring at this sub-step
        self._velocity_gain = math.tau * velocity_bandwidth_hz
        self._integral_gain = self._velocity_gain / integral_s if integral_s else 0.0
        self._feedforward = feedforward

    @property
    def following_error(self) -> float:
        return self.profile.position - self.position if self.mode == "position" else 0.0

    @property
    def at_rest(self) -> bool:
        """Nothing will change until the next command."""
        profile = self.profile
        return (
            self._settled
            and abs(self.torque) <= self.torque_limit
            and profile.done
            and not profile.velocity
            and (self.mode != "position" or profile.position == self.position)
        )

    def control_position(self) -> None:
        """Follow the profile's position. Coming from another mode, the profile takes over the motion."""
        if self.mode != "position":
            gain = self._position_gain
            lag = self.velocity * (1 - self._feedforward) / gain if gain else 0.0
            self._enter("position", self.position + lag)

    def control_velocity(self) -> None:
        """Follow the profile's velocity. Coming from another mode, the profile takes over the motion."""
        if self.mode != "velocity":
            self._enter("velocity", self.position)

    def control_torque(
        self,
        torque: float,
        speed_limit: float,
        slope: float = math.inf,
        ramps: tuple[float, float] = (math.inf, math.inf),
    ) -> None:
        """Ramp to a torque at `slope` percent a second, giving way so as to keep within ±`speed_limit`.

        It also gives way so as not to speed up or slow down faster than `ramps`.
        """
        self._ramps = ramps
        if self.mode != "torque":
            self._enter("torque", self.position)
            self.torque_demand = self.torque
        self._torque_target, self._speed_limit, self._torque_slope = torque, abs(speed_limit), slope
        self._settled = False

    def power_off(self, brake: bool = True) -> None:
        """Let go. The brake holds with the motor's peak torque; without it only friction slows the load."""
        self._enter("off", self.position)
        self._brake = self.mechanics.torque_limit if brake else 0.0
        self.torque = self.torque_demand = 0.0

    def jam(self, jammed: bool) -> None:
        """For the rig: seize the mechanics, or free them."""
        self._jammed, self._settled = jammed, False

    def push(self, distance: float) -> None:
        """For the rig: move the load by hand, as far as the hard stops allow."""
        low, high = self._stops
        self.position = min(max(self.position + distance, low), high)
        self._settled = False
        self._sense()

    def step(self, now_ns: int) -> bool:
        """Take one sub-step towards `now_ns`. False, with `time_ns` there, if none was needed."""
        time_ns = self.time_ns
        if time_ns >= now_ns:
            return False
        self.edges = ()
        if self._settled and self.at_rest:
            self.time_ns = now_ns
            return False
        end_ns = time_ns - time_ns % STEP_NS + STEP_NS
        self.time_ns = end_ns = end_ns if end_ns < now_ns else now_ns
        dt = (end_ns - time_ns) * 1e-9
        start, mode = self.position, self.mode
        if mode == "position" or mode == "velocity":
            velocity = self._servo(dt)
        elif mode == "torque":
            velocity = self._press(dt)
        else:
            velocity = self._drift(dt, 0.0, self._brake)
            self._settled = not velocity

        position = start + velocity * dt
        low, high = self._stops
        self.blocked = self._jammed or not low <= position <= high
        if self.blocked:
            position, velocity = start if self._jammed else min(max(position, low), high), 0.0
        elif self._settled and mode == "position":
            position = min(max(self.profile.position, low), high)
        self.position, self.velocity = position, velocity
        low, high = self._quiet
        if not low < position < high and position != start:
            self._latch(start)
        return True

    def _enter(self, mode: Mode, position: float) -> None:
        self.mode, self._integral, self._settled, self.limited = mode, 0.0, False, False
        self.profile.reset(position, self.velocity if mode in ("position", "velocity") else 0.0)

    def _servo(self, dt: float) -> float:
        """The velocity after a sub-step. The velocity loop is solved implicitly, so any gain is stable."""
        profile, mechanics, before = self.profile, self.mechanics, self.velocity
        demand = profile.position
        profile.step(dt)
        wanted, error = (profile.position - demand) / dt, 0.0
        if self.mode == "position":
            error = demand - self.position
            wanted = wanted * self._feedforward + error * self._position_gain
        if not -self.max_speed <= wanted <= self.max_speed:
            wanted = math.copysign(self.max_speed, wanted)

        gain = (self._velocity_gain + self._integral_gain * dt) * dt
        velocity = (before + gain * wanted + self._integral * dt) / (1 + gain)
        settled = (
            profile.done
            and not profile.velocity
            and abs(profile.position - demand) + abs(error) < _SETTLED_REV
            and abs(velocity) + abs(before) < _SETTLED_SPEED
        )
        if settled:
            torque, velocity, self._integral = 0.0 - mechanics.load, 0.0, 0.0
        else:
            friction = mechanics.friction if velocity > 0 else -mechanics.friction
            torque = self.inertia * (velocity - before) / dt + friction - mechanics.load

        limit = self.torque_limit if self.torque_limit < mechanics.torque_limit else mechanics.torque_limit
        if -limit <= torque <= limit:
            self._integral += self._integral_gain * (wanted - velocity) * dt
            self.torque, self.limited, self._settled = torque, False, settled
            return velocity
        if (wanted - velocity) * self._integral < 0:  # a saturated integrator may only unwind
            self._integral += self._integral_gain * (wanted - velocity) * dt
        self.torque, self.limited, self._settled = math.copysign(limit, torque), True, False
        return self._drift(dt, self.torque, 0.0)

    def _press(self, dt: float) -> float:
        mechanics, gap = self.mechanics, self._torque_target - self.torque_demand
        most = self._torque_slope * dt
        ramping = abs(gap) > most
        self.torque_demand = self.torque_demand + math.copysign(most, gap) if ramping else self._torque_target
        gain = self.inertia * self._velocity_gain / (1 + self._velocity_gain * dt)
        speed = min(self._speed_limit, self.max_speed)
        forward = gain * (speed - self.velocity) + mechanics.friction - mechanics.load
        backward = gain * (-speed - self.velocity) - mechanics.friction - mechanics.load
        if not self.blocked:
            up, down = self._ramps
            steady = math.copysign(mechanics.friction, self.velocity or self.torque_demand) - mechanics.load
            forward = min(forward, steady + self.inertia * (down if self.velocity < 0 else up))
            backward = max(backward, steady - self.inertia * (down if self.velocity > 0 else up))
        limit = min(self.torque_limit, mechanics.torque_limit)
        self.torque = min(max(min(max(self.torque_demand, backward), forward), -limit), limit)
        self.limited = self.torque != self.torque_demand
        velocity = self._drift(dt, self.torque, 0.0)
        self._settled = not (velocity or ramping or self.limited)
        return velocity

    def _drift(self, dt: float, torque: float, brake: float) -> float:
        """The velocity after a sub-step under a given torque. Friction stops it, but never reverses it."""
        free = self.velocity + (torque + self.mechanics.load) * dt / self.inertia
        drag = (self.mechanics.friction + brake) * dt / self.inertia
        return free - math.copysign(drag, free) if abs(free) > drag + 1e-12 else 0.0

    def _switch_edges(self) -> list[tuple[float, Sensor, int]]:
        """Each edge of each switch, with the direction in which passing it turns the switch on."""
        home, limits = self.mechanics.home_switch, self.mechanics.limit_switches
        edges: list[tuple[float, Sensor, int]] = []
        if home:
            edges += [(home[0], "home", 1), (home[1], "home", -1)]
        if limits:
            edges += [(limits[0], "negative_limit", -1), (limits[1], "positive_limit", 1)]
        return edges

    def _sense(self) -> None:
        position, mechanics = self.position, self.mechanics
        if mechanics.home_switch:
            self.home = mechanics.home_switch[0] <= position <= mechanics.home_switch[1]
        if mechanics.limit_switches:
            self.negative_limit = position <= mechanics.limit_switches[0]
            self.positive_limit = position >= mechanics.limit_switches[1]
        index = math.floor(position - mechanics.index_offset) + mechanics.index_offset
        marks = [at for at, _, _ in self._switch_edges()]
        self._quiet = (
            max([index, *(at for at in marks if at <= position)]),
            min([index + 1, *(at for at in marks if at >= position)]),
        )

    def _latch(self, start: float) -> None:
        end, offset = self.position, self.mechanics.index_offset
        direction = 1 if end > start else -1
        edges = [
            Edge(sensor, at, direction == on, direction)
            for at, sensor, on in self._switch_edges()
            if ((start - at) * on >= 0) != ((end - at) * on >= 0)
        ]
        for turn in range(math.floor(min(start, end) - offset), math.ceil(max(start, end) - offset) + 1):
            if start * direction < (turn + offset) * direction <= end * direction:
                edges.append(Edge("index", turn + offset, True, direction))
        self.edges = tuple(sorted(edges, key=lambda edge: edge.position * direction))
        self._sense()
