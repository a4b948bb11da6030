"""Which mode a described drive uses for each command: a profile mode, or failing that another."""

import math
from collections.abc import Mapping
from types import MappingProxyType

from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.cyclic import wrap
from axisloop.axes.drives.cia402.objects import Mode
from axisloop.axes.drives.contract import Ability, Profile
from axisloop.axes.drives.generic.described import Described
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import next_scan

SYNC_PERIOD = Entry(0x1006, 0, "I")
PERIOD, PERIOD_EXPONENT = Entry(0x60C2, 1, "B"), Entry(0x60C2, 2, "b")
VL_TARGET, VL_MOST = Entry(0x6042, 0, "h"), Entry(0x6046, 2, "I")
VL_ACCELERATION, VL_DECELERATION = Entry(0x6048, 1, "I"), Entry(0x6049, 1, "I")
VL_RAMP_TIMES = Entry(0x6048, 2, "H"), Entry(0x6049, 2, "H")
VL_FACTOR = Entry(0x604C, 1, "i"), Entry(0x604C, 2, "i")
SUB_MODE, _BUFFER = Entry(0x60C0, 0, "h"), Entry(0x60C4, 6, "B")
_UNREAD, _UNLIMITED = "its 0x6080 cannot be read", ", so nothing would limit its speed"
VL_RUN = o.ENABLE_OPERATION | 0x70
"""Bits 4 to 6 let the ramp follow the target."""

_OBJECTS = {
    **o.NEEDS,
    Mode.VELOCITY: (VL_TARGET, VL_ACCELERATION, VL_DECELERATION, *VL_RAMP_TIMES),
    Mode.CYCLIC_TORQUE: o.NEEDS[Mode.PROFILE_TORQUE],
    Mode.CYCLIC_POSITION: (o.TARGET_POSITION,),
    Mode.INTERPOLATED_POSITION: (o.INTERPOLATION_TARGET,),
}
_MODES: dict[Ability, tuple[Mode, ...]] = {
    "move": (Mode.PROFILE_POSITION,),
    "run_velocity": (Mode.PROFILE_VELOCITY, Mode.VELOCITY),
    "begin_stream": (Mode.PROFILE_VELOCITY, Mode.CYCLIC_POSITION, Mode.INTERPOLATED_POSITION),
    "run_torque": (Mode.PROFILE_TORQUE, Mode.CYCLIC_TORQUE),
}
"""The first that the drive has is used. Paths from rest prefer cyclic position."""


class Generic(Described):
    overshoots = True
    _period_refused = False
    _vl_per_rev, _vl_most = 60.0, math.inf
    _chosen: Mapping[Ability, Mode | None] = MappingProxyType({})
    """Once it is set up."""

    # What it can do

    def why_not_in(self, mode: Mode, laid_out: bool = True) -> str | None:
        if reason := self.why_not(mode, *_OBJECTS[mode]):
            return reason
        if mode not in o.CYCLIC_TARGETS:
            return None
        if mode is not Mode.CYCLIC_TORQUE and not self.settings.cyclic_position:
            return '"cyclic_position" is false'
        if self._period_refused or not self._periods():
            return f"its {self.objects.at(PERIOD)} cannot hold the cycle"
        mapped = not laid_out or self.data.rpdos(o.CYCLIC_TARGETS[mode])
        return None if mapped else "its PDOs have no room for a cyclic mode"

    def _mode_for(self, ability: Ability, laid_out: bool = True) -> Mode | None:
        return next((mode for mode in _MODES[ability] if not self.why_not_in(mode, laid_out)), None)

    def lacks(self, ability: Ability) -> str | None:
        if ability not in _MODES:
            return super().lacks(ability)
        if ability == "run_torque" and self.ready and self.data.held(o.MAX_MOTOR_SPEED) is None:
            return f"{self.objects.why_not(*o.NEEDS[Mode.PROFILE_TORQUE]) or _UNREAD}{_UNLIMITED}"
        if self._chosen.get(ability) or self._mode_for(ability):
            return None
        return self.why_not_in(next(filter(self.declares, _MODES[ability]), _MODES[ability][0]))

    def more_targets(self) -> list[Entry]:
        targets = {Mode.INTERPOLATED_POSITION: o.INTERPOLATION_TARGET, Mode.VELOCITY: VL_TARGET}
        modes = (self._mode_for(ability, laid_out=False) for ability in ("begin_stream", "run_velocity"))
        return [targets[mode] for mode in modes if mode in targets]

    def streamed(self) -> list[Entry]:
        cyclic = not (self.modes_known and self.why_not_in(Mode.CYCLIC_POSITION, laid_out=False))
        return [*super().streamed(), *self.more_targets(), *[o.TARGET_POSITION] * cyclic]

    # Setting up

    def _periods(self) -> list[tuple[int, int]]:
        """The ways in which 0x60C2 could hold the cycle."""
        ways = ((*divmod(self.machine.cycle_ns, 10 ** (9 + power)), power) for power in (-3, -4, -5, -6, -2))
        allows = self.objects.allows
        return [
            (count, power)
            for count, rest, power in ways
            if not rest and allows(PERIOD, count) and allows(PERIOD_EXPONENT, power)
        ]

    def own_parameters(self) -> dict[str, str]:
        period = (PERIOD, PERIOD_EXPONENT) * self.settings.cyclic_position
        return super().own_parameters() | {str(self.objects.at(entry)): "cycle" for entry in period}

    async def configure(self) -> None:
        await super().configure()
        objects = self.objects
        self._period_refused, self._chosen = False, {}
        used = {self._mode_for(ability, laid_out=False) for ability in _MODES}
        if used & o.CYCLIC_TARGETS.keys() or not self.why_not_in(Mode.CYCLIC_POSITION, laid_out=False):
            self._period_refused = not await self._set_period()
        if Mode.INTERPOLATED_POSITION in used:
            await objects.prefer(SUB_MODE, [0])  # Linear
            if objects.writable(_BUFFER):
                await self.node.offer(objects.at(_BUFFER), 1)  # Open it for targets.
        if Mode.VELOCITY in used:
            numerator, denominator = [await objects.get(entry) or 1 for entry in VL_FACTOR]
            self._vl_per_rev = 60 * denominator / numerator
            self._vl_most = min(await objects.get(VL_MOST) or math.inf, objects.limits(VL_TARGET)[1])
            for entry in VL_RAMP_TIMES:
                await objects.ensure(entry, 1)

    async def _set_period(self) -> bool:
        objects = self.objects
        held = await objects.get(PERIOD_EXPONENT)
        for count, power in sorted(self._periods(), key=lambda period: period[1] != held):
            if await objects.prefer(PERIOD_EXPONENT, [power]) == power:
                if await objects.prefer(PERIOD, [count]) == count:
                    # Some drives want the two equal.
                    await self.borrow(SYNC_PERIOD, self.machine.cycle_ns // 1000)
                    return True
        return False

    def first_values(self, position: int) -> dict[Entry, int]:
        first, more = super().first_values(position), self.more_targets()
        if o.INTERPOLATION_TARGET in more:
            first[o.INTERPOLATION_TARGET] = position
        if VL_TARGET in more:
            ramp = self._vl_ramp(self.fastest.acceleration)
            first |= {VL_TARGET: 0, VL_ACCELERATION: ramp, VL_DECELERATION: ramp}
        return first

    async def set_up(self) -> None:
        await super().set_up()
        self._chosen = {ability: self._mode_for(ability) for ability in _MODES}
        self._path_mode = self._chosen["begin_stream"]
        if not self.why_not_in(Mode.CYCLIC_POSITION):
            self._path_mode = Mode.CYCLIC_POSITION

    def aim_here(self) -> None:
        super().aim_here()
        self.data.set(o.INTERPOLATION_TARGET, self.raw)
        self.data.set(VL_TARGET, 0)
        self.commanded_velocity = 0.0

    # Paths

    async def begin_stream(self, acceleration: float) -> None:
        # A change into a cyclic mode holds the target still for some scans, so it needs rest.
        mode = self._path_mode
        moving = self.mode is not mode and abs(self.velocity) >= 0.1
        if mode is None or mode is Mode.PROFILE_VELOCITY or (moving and self.has_profile_velocity):
            self.streams = "velocity"
            return await super().begin_stream(acceleration)
        if moving:
            await self.stop(self.fastest.deceleration)
        self.streams, self._target = "position", o.CYCLIC_TARGETS[mode]
        await self.enter(mode)
        return self.command(o.ENABLE_OPERATION | o.START * (mode is Mode.INTERPOLATED_POSITION))

    def stream(self, position: float, velocity: float) -> None:
        if self.streams == "velocity":
            super().stream(position, velocity)
        else:
            self.commanded_velocity = velocity
            self.data.set(self._target, wrap(self.raw + round(position * self.per_rev) - self.counts))

    # Cyclic synchronous torque, which has no slope of its own

    async def run_torque(self, torque: float, velocity_limit: float) -> None:
        if self._chosen["run_torque"] is Mode.PROFILE_TORQUE:
            return await super().run_torque(torque, velocity_limit)
        self.set_ramps(self.fastest.acceleration, self.fastest.deceleration)
        await self.enter(Mode.CYCLIC_TORQUE, velocity_limit)
        self.command(o.ENABLE_OPERATION)
        step, demand = self.settings.torque_slope * self.machine.cycle, self.data.held(o.TARGET_TORQUE) / 10
        while True:
            demand = min(max(torque, demand - step), demand + step)
            self.data.set(o.TARGET_TORQUE, round(demand * 10))
            if demand == torque:
                return await self.applied()
            await next_scan()

    # Velocity mode (vl), which counts rpm

    def _vl_ramp(self, acceleration: float) -> int:
        return self.objects.clamp(VL_ACCELERATION, max(round(acceleration * abs(self._vl_per_rev)), 1))

    def check_velocity(self, velocity: float, profile: Profile) -> None:
        if self.has_profile_velocity:
            super().check_velocity(velocity, profile)
        elif abs(velocity * self._vl_per_rev) > self._vl_most:
            raise MachineError(
                f"its velocity mode ends at {abs(self._vl_most * 60 / self._vl_per_rev):.4g} rpm"
            )

    async def run_velocity(self, velocity: float, profile: Profile) -> None:
        if self.has_profile_velocity:
            return await super().run_velocity(velocity, profile)
        self.data.set(VL_ACCELERATION, self._vl_ramp(profile.acceleration))
        self.data.set(VL_DECELERATION, self._vl_ramp(profile.deceleration))
        await self.enter(Mode.VELOCITY)
        self.commanded_velocity = velocity
        self.data.set(VL_TARGET, round(velocity * self._vl_per_rev))
        self.command(VL_RUN)
        return await self.reach(velocity, 0)

    async def stop(self, deceleration: float) -> None:
        if self.mode is not Mode.VELOCITY or self.control & VL_RUN != VL_RUN:
            return await super().stop(deceleration)
        self.data.set(VL_DECELERATION, self._vl_ramp(deceleration))
        self.data.set(VL_TARGET, 0)
        self.commanded_velocity = 0.0
        return await self.at_rest()
