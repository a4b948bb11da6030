"""CiA 402 motion: the power state machine, and profile position, velocity, torque and homing modes.

Two rules make it safe on a wire that loses frames and a drive whose status is late. Every target is
absolute, so giving it again does no harm. And the halt bit is set whenever no command is in force,
so that an old target can never come back to life.
"""

import math
from collections import deque
from collections.abc import Awaitable
from functools import cached_property

from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.cyclic import STILL, wrap
from axisloop.axes.drives.cia402.device import Cia402Device
from axisloop.axes.drives.cia402.objects import Mode, Power
from axisloop.axes.drives.cia402.scaling import INT32
from axisloop.axes.drives.contract import Gate, Homing, Profile
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import NOW, any_of, doze_while, holds_within, next_scan, sleep, until

_HELD = o.ENABLE_OPERATION | o.HALT
_GO = o.ENABLE_OPERATION | o.IMMEDIATELY
_ACKNOWLEDGE_SCANS = 8
_BRAKE_SECONDS = 1.0
"""For a drive to close its brake and leave "operation enabled"."""
_MODE_SECONDS = 0.5
_STALE_SECONDS = 0.25
"""How long status bits may still describe the command before."""
_SETTLE_NS = 50_000_000
_AGAIN_NS = 200_000_000
_CLEAR = 4
"""Counts."""
_LAG = 0.05
"""Seconds by which a motor may trail its demand."""


class Cia402Drive(Cia402Device):
    homing_methods = o.HOMING_METHODS
    abnormal_stop = 0
    """The statusword bit by which the drive says that it ended a move itself."""
    _halt_deceleration = 0.0
    """With which the present halt began, or 0 if that is not known."""

    @cached_property
    def _earlier_goals(self) -> deque[int]:
        """Where the drive would rest if it had missed a set-point."""
        return deque(maxlen=16)

    async def applied(self) -> None:
        """Wait for feedback that was sampled after all that we have set took effect."""
        await self.data.sent()
        count = self.master.count + 2
        while self._status_pdo.sync < count:
            await next_scan()

    def _new_status(self) -> Awaitable[None]:
        """Where a move spends nearly all its scans."""
        status = self.status
        return doze_while(lambda: self.status == status)

    # Power

    async def enable(self) -> None:
        self.aim_here()
        self.set_mode(self.rest_mode)
        end_ns = NOW.ns + (self.settings.enable_timeout + 4 * self.latency) * 1e9
        self.command(o.DISABLE_VOLTAGE)
        await self.applied()
        while (state := Power.of(self.status)) is not Power.OPERATION_ENABLED or self.control != _HELD:
            if NOW.ns > end_ns:
                cause = self.input_cause(self.digital & o.INTERLOCK)
                advice = 'Check STO and the motor supply. If it is only slow, raise "enable_timeout"'
                raise MachineError(f'the drive stays in "{state}"{cause}. {advice}')
            self.aim_here()
            self.command(o.TOWARDS_ENABLED.get(state, o.DISABLE_VOLTAGE) | o.HALT)
            await self.applied()
        self.feed_cyclic_mode()

    def aim_here(self) -> None:
        self.data.set(o.TARGET_VELOCITY, 0)
        self.data.set(o.TARGET_TORQUE, 0)
        self.data.set(o.TARGET_POSITION, self.raw)

    async def disable(self) -> None:
        """At rest, "disable operation" comes first: many drives close their brake only on that."""
        if (
            self.valid
            and Power.of(self.status) is Power.OPERATION_ENABLED
            and abs(self.velocity) <= 4 * STILL
        ):
            self.command(o.SWITCH_ON | o.HALT)
            await holds_within(_BRAKE_SECONDS, lambda: not (self.enabled and self.valid))
        self.command(o.DISABLE_VOLTAGE)
        self.aim_here()
        await self.applied()
        await until(lambda: not self.enabled)

    async def reset(self) -> None:
        if self.status & o.FAULT:
            await self._reset_fault()
        if self.digital & self.stop_input:
            raise MachineError("its E-STOP input is still active")

    async def _reset_fault(self) -> None:
        try:
            self.command(o.DISABLE_VOLTAGE)
            await self.applied()
            self.command(o.FAULT_RESET)
            await self.applied()
            cleared = await holds_within(1.0, lambda: not self.status & o.FAULT)
        finally:
            self.command(o.DISABLE_VOLTAGE)
        await self.applied()
        if not cleared or self.status & o.FAULT:
            alarms = await self.read_alarms()
            raise MachineError("".join(f"{a.code}, {a.name}: " for a in alarms) + "the cause is still there")

    # Stops

    async def stop(self, deceleration: float) -> None:
        """In position mode a halt may keep the ramp that it began with, whereas velocity mode follows 6084.

        But a change of mode restarts the ramp from the motor's own state, which can carry it past the target
        of the move. So position mode is left only if its halt is clearly too long.
        """
        if self.control & o.ENABLE_OPERATION != o.ENABLE_OPERATION:
            return await self.at_rest()
        if not self.has_profile_velocity:
            self.warn_of_harder_stop(deceleration)
            deceleration = self.highest_deceleration
        data, ramp = self.data, self.ramp(deceleration)
        entry = o.DECELERATION if data.held(o.DECELERATION) else o.ACCELERATION
        if not self.control & o.HALT:
            # A ramp that goes by SDO arrives after the halt bit.
            in_force = ramp if data.rpdos(entry) else min(ramp, data.held(entry) or 0)
            self._halt_deceleration = deceleration * in_force / ramp
        data.set(entry, ramp)
        data.set(o.TARGET_VELOCITY, 0)
        data.set(o.TARGET_TORQUE, 0)
        self.command(_HELD)
        if self.mode is Mode.PROFILE_POSITION and not self._halt_is_too_long(deceleration):
            if await any_of(self.at_rest(), self._misses_ramp(self._halt_deceleration)) == 0:
                return None
        self.set_mode(Mode.PROFILE_VELOCITY if self.has_profile_velocity else self.rest_mode)
        await self.at_rest()
        return self.feed_cyclic_mode()

    def _halt_is_too_long(self, deceleration: float) -> bool:
        """By more than the way that the motor goes in half of `_LAG`."""
        speed, running = abs(self.velocity), self._halt_deceleration
        return speed > STILL and speed * (deceleration - running) > _LAG * running * deceleration

    async def _misses_ramp(self, deceleration: float) -> None:
        """Returns if the motor does not brake so, as when the frame with the ramp was lost."""
        speed = abs(self.velocity) + self.fastest.acceleration * self.latency
        start_ns = NOW.ns + (self.latency + _LAG / 2) * 1e9
        least = max(speed / 4, 4 * STILL)
        await until(lambda: abs(self.velocity) > max(speed - deceleration * (NOW.ns - start_ns) / 1e9, least))

    async def quick_stop(self) -> None:
        if self.control & o.ENABLE_OPERATION == o.ENABLE_OPERATION:
            self.command(o.QUICK_STOP | o.HALT)
        await self.at_rest()

    async def at_rest(self) -> None:
        """By the positions themselves, since "target reached" may be stale and the velocity old."""
        await self.applied()
        span = max(0.02, self.machine.cycle)
        while True:
            before, before_ns = self.counts, self.updated_ns
            await sleep(span)
            slow = abs(self.counts - before) <= max(STILL / 4 * span * self.per_rev, 1)
            if slow and self.updated_ns > before_ns and abs(self.velocity) <= 4 * STILL:
                return

    # Modes

    async def enter(self, mode: Mode, speed_limit: float | None = None) -> None:
        """Change mode under the halt bit. Returns in the same scan if there is nothing to change."""
        data = self.data
        if self.mode != mode or self.mode_shown != mode:
            self.command(_HELD)
            self.aim_here()
            self._halt_deceleration = 0.0
            self.set_mode(mode)
            await self.applied()
            if not await holds_within(_MODE_SECONDS, lambda: self.mode_shown == mode):
                shown, wanted = o.mode_name(self.mode_shown), o.mode_name(mode)
                raise MachineError(f"the drive stays in mode {shown}, and does not change to {wanted}")
            self.feed_cyclic_mode()
        data.set(o.MAX_MOTOR_SPEED, self.speed_limit(speed_limit))
        await data.written()

    def set_ramps(self, acceleration: float, deceleration: float) -> None:
        if not self.data.held(o.DECELERATION):
            acceleration = min(acceleration, deceleration)
        self.data.set(o.ACCELERATION, self.ramp(acceleration))
        self.data.set(o.DECELERATION, self.ramp(deceleration))

    # Profile position

    def check_move(self, target: float, profile: Profile) -> None:
        self.require_in_range(*profile)
        low, high = self.objects.limits(o.TARGET_POSITION)
        counts = wrap(self.raw + round(target * self.per_rev) - self.counts)
        if low < 0 and not low - _CLEAR <= counts <= high + _CLEAR:
            name = self.objects.at(o.TARGET_POSITION)
            raise MachineError(f"the target is {counts} counts, and {name} takes {low} to {high}")

    async def move(self, target: float, profile: Profile, gate: Gate) -> None:
        goal = round(target * self.per_rev)
        # Never rest right on the counter's wrap, where the drive's demand could be on the other side.
        goal += min(max(wrap(goal), _CLEAR - INT32), INT32 - _CLEAR) - wrap(goal)
        self.set_ramps(profile.acceleration, profile.deceleration)
        if crosses := not self._can_name(goal, profile):
            await self.enter(Mode.PROFILE_VELOCITY)
            await gate()
            await self._run_across_wrap(goal, profile)
        await self.enter(Mode.PROFILE_POSITION)
        self.data.set(o.PROFILE_VELOCITY, self.speed(profile.velocity))
        await self.data.written()
        if self.control & o.START:
            self.command(self.control & ~o.START)
            await self.data.sent()
            await next_scan()
        if self.data.rpdos(o.CONTROLWORD) != self.data.rpdos(o.TARGET_POSITION)[:1]:
            await self._send_target_ahead(goal)
        if not crosses:
            await gate()
        held, earlier = self.control & o.HALT, [self.counts, *self._earlier_goals]
        self._earlier_goals.append(goal)
        # Twice: the drive may not acknowledge, and nothing acknowledges the frames with the profile.
        taken = await self._give_set_point(goal)
        taken |= await self._give_set_point(goal)
        await self._arrive(goal, None if held and not taken else earlier)

    async def _send_target_ahead(self, goal: int) -> None:
        """Where the start bit may come in another frame, the target must be there before it."""
        self.data.set(o.TARGET_POSITION, wrap(self.raw + goal - self.counts))
        await self.applied()

    def _can_name(self, goal: int, profile: Profile) -> bool:
        """Whether an absolute target means the same to a drive that wraps distances and one that does not.

        The drive's demand runs ahead of the motor, so all the way to a stop must be clear of the wrap too.
        """
        distance, velocity = goal - self.counts, self.velocity * (abs(self.velocity) > STILL / 2)
        braking = velocity * (abs(velocity) / (2 * profile.deceleration) + self.latency + _LAG) * self.per_rev
        clear = all(abs(self.raw + step) <= INT32 - _CLEAR // 2 for step in (0, distance, braking))
        return clear and abs(distance) < INT32

    async def _run_across_wrap(self, goal: int, profile: Profile) -> None:
        while not self._can_name(goal, profile):
            left = (goal - self.counts) / self.per_rev
            lead = profile.deceleration * (self.latency + _LAG)
            speed = min(
                profile.velocity, math.sqrt(lead**2 + profile.deceleration * abs(left)) - lead + STILL
            )
            self.data.set(o.TARGET_VELOCITY, round(math.copysign(speed, left) * self.velocity_per_rev))
            self.command(o.ENABLE_OPERATION)
            await next_scan()

    async def _give_set_point(self, goal: int) -> bool:
        """Says whether the drive was seen to take it."""
        self.data.set(o.TARGET_POSITION, wrap(self.raw + goal - self.counts))
        before = self.status
        self.command(_GO | o.START)
        await self.applied()
        for _ in range(_ACKNOWLEDGE_SCANS):
            taken = self.status & ~before & o.ACKNOWLEDGED or before & ~self.status & o.TARGET_REACHED
            there = (
                self.status & o.TARGET_REACHED and abs(goal - self.counts) <= self.tolerance * self.per_rev
            )
            if taken or there:
                break
            await next_scan()
        self.command(_GO)
        await self.applied()
        for _ in range(_ACKNOWLEDGE_SCANS):
            if not self.status & o.ACKNOWLEDGED:
                break
            await next_scan()
        return bool(taken)

    async def _arrive(self, goal: int, earlier: list[int] | None) -> None:
        """A drive that rests at one of `earlier` (None: anywhere) missed the set-point, and gets it again.

        One that rests elsewhere was stopped by something, and must not be restarted.
        """
        window, last, limited = self.tolerance * self.per_rev, None, 0
        near_ns = moved_ns = NOW.ns
        while True:
            counts, status = self.counts, self.status
            limited |= status & o.LIMIT_ACTIVE  # The inputs come too seldom to show a short press.
            if status & o.MODE_ERROR:
                self.on_fault("following_error", "the drive reports a following error", "Look for a jam.")
            if not status & o.TARGET_REACHED:
                await self._new_status()
                near_ns, moved_ns, last = NOW.ns, NOW.ns, None
                continue
            if self.updated_ns != NOW.ns:
                near_ns = moved_ns = NOW.ns
            elif abs(goal - counts) <= window:
                if counts == last or NOW.ns - near_ns >= _SETTLE_NS:
                    return
            else:
                near_ns = NOW.ns
                if last is None or abs(counts - last) > 1:
                    moved_ns = NOW.ns
                elif NOW.ns - moved_ns >= _AGAIN_NS and not self.blocked:
                    missed = earlier is None or any(abs(place - counts) <= 2 * window for place in earlier)
                    if limited or status & self.abnormal_stop or not missed:
                        advice = "Check its limit switches and its stop inputs"
                        raise MachineError(f"the drive ended the move itself. {advice}")
                    if await self._give_set_point(goal) and earlier is None:
                        earlier = [counts]
                    moved_ns = NOW.ns
            last = counts
            await next_scan()

    # Profile velocity

    def check_velocity(self, velocity: float, profile: Profile) -> None:
        self.require_in_range(None, profile.acceleration, profile.deceleration)

    async def run_velocity(self, velocity: float, profile: Profile) -> None:
        self.set_ramps(profile.acceleration, profile.deceleration)
        await self.enter(Mode.PROFILE_VELOCITY)
        self.data.set(o.TARGET_VELOCITY, round(velocity * self.velocity_per_rev))
        self.command(o.ENABLE_OPERATION)
        await self.reach(velocity, o.TARGET_REACHED)

    async def reach(self, velocity: float, bits: int) -> None:
        await self.applied()
        near = max(0.01 * abs(velocity), STILL, 1 / self.velocity_per_rev)
        await until(lambda: self.status & bits == bits and abs(self.velocity - velocity) <= near)

    async def begin_stream(self, acceleration: float) -> None:
        await self.enter(Mode.PROFILE_VELOCITY)
        self.data.set(
            o.TARGET_VELOCITY, 0 if self.control & o.HALT else round(self.velocity * self.velocity_per_rev)
        )
        self.set_ramps(acceleration, acceleration)
        self.command(o.ENABLE_OPERATION)
        await self.data.written()

    def stream(self, position: float, velocity: float) -> None:
        self.data.set(o.TARGET_VELOCITY, round(velocity * self.velocity_per_rev))

    # Profile torque

    async def run_torque(self, torque: float, velocity_limit: float) -> None:
        before = self.torque
        # The mode changes under the halt bit, which would brake by the steep ramp of a stream.
        self.set_ramps(self.fastest.acceleration, self.fastest.deceleration)
        await self.enter(Mode.PROFILE_TORQUE, velocity_limit)
        self.data.set(o.TARGET_TORQUE, round(torque * 10))
        self.command(o.ENABLE_OPERATION)
        await self.applied()
        await sleep(max(abs(torque), abs(torque - before)) / self.settings.torque_slope)

    # Homing

    def homing_numbers(self, homing: Homing) -> list[int]:
        """The first that the drive takes is used."""
        if isinstance(homing.method, int):
            return [homing.method]
        if homing.method == "here":
            return [35, 37]  # Newer drives have only the second.
        if homing.method not in self.homing_methods:
            raise MachineError(f'the drive has no standard method for "{homing.method}". Give its number')
        return [self.homing_methods[homing.method][homing.index][homing.direction > 0]]

    def check_homing(self, homing: Homing) -> None:
        if not -128 <= self.homing_numbers(homing)[0] <= 127:
            raise MachineError("a homing method is a number from -128 to 127")

    async def home(self, homing: Homing) -> float:
        if homing.method == "here" and not self.settings.absolute_encoder:
            return self.position
        objects, numbers = self.objects, self.homing_numbers(homing)
        if (method := await objects.prefer(o.HOMING_METHOD, numbers)) not in numbers:
            raise MachineError(f"the drive refuses homing method {numbers[0]}")
        for entry, value in (
            (o.HOMING_VELOCITY, max(round(homing.velocity * self.velocity_per_rev), 1)),
            (o.HOMING_CREEP, max(round(homing.creep * self.velocity_per_rev), 1)),
            (o.HOMING_ACCELERATION, self.ramp(homing.acceleration)),
            (o.HOME_OFFSET, 0),
        ):
            await objects.ensure(entry, objects.clamp(entry, value))
        self.command(_HELD)
        await self.enter(Mode.HOMING)
        await self.applied()
        self.command(o.ENABLE_OPERATION | o.START)
        await self.applied()

        # "Attained" or "error" may be left over from the last time. Believe them once they have been
        # seen to fall, or once they have outlasted any staleness with the motor at rest.
        outcome, done = o.ACKNOWLEDGED | o.MODE_ERROR, o.ACKNOWLEDGED | o.TARGET_REACHED
        still_ns, last = NOW.ns, self.raw
        while self.status & outcome and NOW.ns - still_ns < _STALE_SECONDS * 1e9:
            await next_scan()
            if abs(self.raw - last) > self.tolerance * self.per_rev:
                still_ns, last = NOW.ns, self.raw
        await until(lambda: self.status & o.MODE_ERROR or self.status & done == done)
        if self.status & o.MODE_ERROR:
            cause = self.input_cause(self.digital & ~o.INTERLOCK)
            raise MachineError(f"homing method {method} failed{cause}. Check the switches and the direction")
        await self.at_rest()
        self.recount()
        if abs(self.position) > 1 + homing.velocity**2 / homing.acceleration:
            raise MachineError(f"the drive says that it is homed, but its position is {self.raw}, not near 0")
        await self.enter(self.rest_mode)
        return 0.0
