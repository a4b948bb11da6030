"""What the FDA6000C and FDA7000C share: position slots, origin search and turret mode.

A move or a search is a generator that is resumed after each sub-step of the motor. Dropping it ends it.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import ClassVar

from axisloop.tools.twins.device import Installation, InstallationError
from axisloop.tools.twins.fda.behaviour import ns
from axisloop.tools.twins.fda.drive import FdaDrive
from axisloop.tools.twins.fda.firmware import FOLLOWING_ERROR
from axisloop.tools.twins.fda.registers import MAX_RPM

# FDA6000 manual, 8.2
COMSEL = 0x1F
START, SVONEN, CCWLIM, CWLIM, DOG, ORGCOM, STOP = (1 << bit for bit in range(5, 12))
ORGOUT, RDY, BRAKE, NO_ALARM, INPOS = (1 << bit for bit in range(5))
IDLE_WORD = 0x0E7F

_ABSOLUTE = 1
_CRAWL = 1e-9  # rev/s: with a speed of 0 a move starts and never ends
_DAMPER_NS = 50_000_000
_GROUP_OF_SLOT = {
    "blocks": [slot // 8 for slot in range(32)],
    "interleaved": [slot % 4 for slot in range(32)],
    "first": [0] * 32,
    "last": [3] * 32,
}

Task = Iterator[None]


class Positioner(FdaDrive):
    FACTORY_POLARITY: ClassVar[int]

    _origin: float | None = None
    """Where position 0 is, in the motor's revolutions."""
    _homed = False

    def _installed(self, installation: Installation) -> dict[str, float]:
        names = [self.MODEL.roles[role] for role in ("gear_motor", "gear_load")]
        if self.behaviour.gear_inverted:
            names.reverse()
        if all(name in installation.parameters for name in names):
            return {}
        most = {register.name: int(register.high) for register in self.MODEL.registers.values()}
        wanted = abs(installation.units_per_rev)
        gear = Fraction(wanted).limit_denominator(max(1, min(most[names[0]], int(most[names[1]] / wanted))))
        if not 1 <= gear.numerator <= most[names[1]]:
            raise InstallationError(
                f"{' and '.join(names)} cannot give {wanted:g} units a revolution", *names
            )
        return {names[0]: gear.denominator, names[1]: gear.numerator}

    def _power_up(self, boot_ns: int = 0) -> None:
        auto = self.behaviour.auto_origin if self.parameters["auto_origin"] else "nothing"
        if self._origin is None or not self.behaviour.absolute_encoder:
            self._origin, self._homed = self.motor.position, auto == "here"
        self._search_due = auto == "search" and not self._homed
        self._comsel = self._settled_comsel = self._comsel_ns = 0
        super()._power_up(boot_ns)

    def _drop_motion(self) -> None:
        self._task: Task | None = None
        self._station: int | None = None
        self._pressing = False

    def _read_inputs(self) -> int:
        inputs = super()._read_inputs()
        if inputs & COMSEL != self._comsel:
            self._settled_comsel = self._selection()
            self._comsel = inputs & COMSEL
            self._comsel_ns = self._shaft.time_ns + ns(self.behaviour.comsel_settle_ms)
        return inputs | DOG * (self.behaviour.wired_switches and self._shaft.home)

    def _selection(self) -> int:
        return self._comsel if self._shaft.time_ns >= self._comsel_ns else self._settled_comsel

    def _slot(self) -> int:
        return (self._selection() - (self.behaviour.comsel == "from_one")) % 32

    def _configure(self) -> None:
        p = self.parameters
        gear = (p["gear_load"] / p["gear_motor"]) ** (-1 if self.behaviour.gear_inverted else 1)
        self._scale: float = gear if p["polarity"] % 2 == self.FACTORY_POLARITY else -gear
        """Position units for each revolution of the motor."""
        self._cycle = p["turret"]
        self._window, self._most_error = p["in_position"] / gear, abs(p["following_error"]) / gear
        self._shaft.max_speed = MAX_RPM / 60
        ccw, cw = p.nth("torque_limit", 0), abs(p.nth("torque_limit", 1))
        self._torque_limits = (p["origin_torque"],) * 2 if self._pressing else (ccw, cw)

    def _obey(self, risen: int) -> None:
        behaviour = self.behaviour
        if self._inputs & STOP:
            self._halt()
        elif (risen & ORGCOM or self._search_due) and not self._task:
            self._search_due = False
            self._task = self._search_origin()
        elif (
            risen & START
            and (self._homed or not behaviour.start_needs_origin)
            and (not self._task or (behaviour.start_while_moving == "retarget" and self._station is not None))
        ):
            self._start(self._slot())

    def _watch(self) -> None:
        shaft = self._shaft
        if abs(shaft.following_error) > self._most_error and not self._pressing:
            self._trip(FOLLOWING_ERROR)
        elif self._task and next(self._task, True):
            self._task = None
        elif self._task and not self._may_turn(shaft.profile.velocity):
            self._halt()

    def _halt(self) -> None:
        if self._task:
            self._drop_motion()
            self._configure()
            profile = self._shaft.profile
            profile.stop(self._rate(self.parameters["stop_time"], profile.velocity))

    def _outputs(self) -> int:
        shaft = self._shaft
        outputs = ORGOUT * self._homed | RDY * self._ready() | BRAKE * self._live
        if self._alarm is None:
            outputs |= NO_ALARM
        if (
            self._task
            or not self._live
            or shaft.profile.velocity
            or abs(shaft.following_error) > self._window
        ):
            return outputs
        if not self._cycle:
            return outputs | INPOS
        if self._station is None:
            return outputs
        return outputs | (self._station + self.behaviour.station_base) % 32 * INPOS

    def _units(self, revolutions: float) -> float:
        units = (revolutions - (self._origin or 0.0)) * self._scale
        return round(units, 6) % self._cycle if self._cycle else units

    def _demand(self) -> float:
        shaft = self._shaft
        return self._units(shaft.profile.position if self._live else shaft.position)

    def _error(self) -> float:
        return self._shaft.following_error * self._scale

    def _rpm(self, speed: float) -> float:
        """A speed of the motor's, in rpm, signed as positions are."""
        return speed * math.copysign(60, self._scale)

    def _slot_command(self, slot: int) -> tuple[float, float]:
        """Position and speed in rpm."""
        p = self.parameters
        return p.nth("slot", slot), p.nth("group_speed", _GROUP_OF_SLOT[self.behaviour.slot_groups][slot])

    def _most_rpm(self, direction: float) -> float:
        return MAX_RPM

    def _start(self, slot: int) -> None:
        p, here = self.parameters, self._demand()
        value, rpm = self._slot_command(slot)
        if p["run_mode"] == _ABSOLUTE:
            travel = self._way_round(value - here) if self._cycle else value - here
        elif p["run_mode"] == self.behaviour.incremental_run_mode:
            travel = value
        else:
            return
        if p["soft_limits"] and not self._cycle:
            high, low = p.nth("soft_limit", 0), p.nth("soft_limit", 1)
            travel = min(max(here + travel, min(low, here)), max(high, here)) - here
        turns = travel / self._scale
        if self._may_turn(turns):
            group = _GROUP_OF_SLOT[self.behaviour.slot_groups][slot]
            ramps = p.nth("group_up", group), p.nth("group_down", group)
            self._task, self._station = self._travel(self._shaft.profile.position + turns, rpm, *ramps), slot

    def _way_round(self, travel: float) -> float:
        nearest = math.remainder(travel, self._cycle)
        if self.behaviour.turret_travel == "shortest" or abs(nearest) < 1e-4:
            return nearest
        return travel % (self._cycle if self.behaviour.turret_travel == "forward" else -self._cycle)

    def _travel(self, target: float, rpm: float, up_ms: float, down_ms: float) -> Task:
        profile = self._shaft.profile
        speed = max(min(rpm, self._most_rpm(target - profile.position)) / 60, _CRAWL)
        profile.move_to(target, speed, self._rate(up_ms, speed), self._rate(down_ms, speed))
        while not profile.done:
            yield

    def _jog_step(self, direction: int) -> None:
        p = self.parameters
        self._jog_count += 1
        target = self._shaft.profile.position + direction * p["jog_step"] / abs(self._scale)
        next(self._travel(target, p["jog_speed"], p["up"], p["down"]), None)

    def _search_origin(self) -> Task:
        p, shaft, method = self.parameters, self._shaft, self.behaviour.origin_search
        direction: int = self.behaviour.origin_direction
        fast, slow = p.nth("origin_speed", 0), p.nth("origin_speed", 1)
        self._homed, self._station = False, None
        found = shaft.position
        if method in ("dog", "dog_index"):
            yield from self._run_until_dog(direction * fast, DOG)
            direction = -direction
            yield from self._run_until_dog(direction * slow, 0)
            found = next((edge.position for edge in shaft.edges if edge.sensor == "home"), shaft.position)
        if method in ("index", "dog_index"):
            self._ramp(direction * slow)
            yield
            while not (marks := [edge.position for edge in shaft.edges if edge.sensor == "index"]):
                yield
            found = marks[0]
        if method == "damper":
            yield from self._press_on_damper(direction * fast)
            found = shaft.position
        origin = found + p["origin_offset"] / self._scale
        yield from self._travel(origin, fast, p["up"], p["down"])
        self._origin, self._homed = origin, True

    def _run_until_dog(self, rpm: float, state: int) -> Task:
        self._ramp(rpm)
        while self._inputs & DOG != state:
            yield

    def _press_on_damper(self, rpm: float) -> Task:
        shaft = self._shaft
        self._pressing = True
        self._configure()
        self._ramp(rpm)
        free_ns = shaft.time_ns
        while shaft.time_ns - free_ns < _DAMPER_NS:
            if shaft.velocity or not shaft.limited:
                free_ns = shaft.time_ns
            yield
        shaft.profile.reset(shaft.position)
        self._pressing = False
        self._configure()
