"""Runs a vehicle's motions, one after the other, and streams them to its joints."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from axisloop.axes.core.arbiter import Handle, Job
from axisloop.axes.core.command import Command, Ending
from axisloop.axes.core.joint import Joint
from axisloop.axes.core.motion import Handover
from axisloop.axes.core.request import Request
from axisloop.axes.core.state import State
from axisloop.axes.groups.coordinator import Coordinator
from axisloop.axes.groups.stream import Stream
from axisloop.axes.vehicles.chassis import Chassis
from axisloop.axes.vehicles.motions import Cruise, Motion, Situation
from axisloop.axes.vehicles.odometry import Odometry
from axisloop.axes.vehicles.settings import SpeedCap, VehicleSettings
from axisloop.runtime.errors import MachineError
from axisloop.runtime.image import Signal
from axisloop.runtime.settings import nanoseconds
from axisloop.runtime.tasks import NOW, next_scan


class Pilot(Coordinator):
    def __init__(
        self,
        name: str,
        settings: VehicleSettings,
        chassis: Chassis,
        joints: Sequence[Joint],
        scales: Sequence[float],
        caps: Sequence[tuple[Signal[Any], SpeedCap]],
    ) -> None:
        super().__init__(name, joints, stream_scans=int(settings.command_timeout / joints[0].machine.cycle))
        self.settings, self.chassis = settings, chassis
        self.odometry = Odometry(chassis, joints, scales)
        self._scales, self._caps = scales, caps
        self.command_x = self.command_y = 0.0
        self.speed_cap = chassis.travel.velocity
        self._wanted: Motion | None = None
        """The last motion asked for. It begins when the one in hand has come to rest."""
        self._motion: Motion | None = None
        self._deadline_ns = 0

    # Commands

    def submit(
        self, request: Request, plan: Callable[[], Motion | None], handle: Handle = Command
    ) -> Command:
        """Abort what is under way. It brakes on its own track before another motion begins."""

        def begin(job: Job) -> None:
            if self.leases:
                self.arbiter.require(request.enters)
            for joint in self.joints:
                (joint.require_free if self.leases else joint.require_standstill)()
            if self.chassis.steers:
                self.joints[1].require_reference()
            motion = plan()
            self.arbiter.admit(job, lambda: self if motion else None)
            if motion:
                self.acquire(job.request, State.SYNCHRONIZED_MOTION)
                self._want(motion)

        return self.arbiter.ask(request, begin, handle)

    def cruise(self, velocity: complex, turn_rate: float) -> Cruise | None:
        """The only motion that takes over from its like on the move."""
        if not (velocity or turn_rate or self.leases):
            return None
        motion = self._motion if isinstance(self._motion, Cruise) else self._wanted
        if not isinstance(motion, Cruise):
            motion = Cruise(self.chassis, self.machine.cycle)
        motion.halted = False
        motion.ask(velocity, turn_rate)
        return motion

    def renew(self, command: Command) -> None:
        """A `drive` lasts for the time-out from its last call."""
        if self.arbiter.active and self.arbiter.active.command is command:
            self._deadline_ns = NOW.ns + nanoseconds(self.settings.command_timeout)

    def lose(self, ending: Ending, handover: Handover) -> None:
        self._want(None)
        super().lose(ending, handover)

    def _want(self, motion: Motion | None) -> None:
        if self._motion and self._motion is not motion:
            self._motion.halted = True
        self._wanted, self._deadline_ns, self.arrived = motion, 0, False

    # The scan

    def step(self) -> None:
        cap = 0.0 if self.paused else self.chassis.travel.velocity
        for signal, entry in self._caps:
            if entry.velocity < cap and (not signal.valid or signal.value == entry.when):
                cap = entry.velocity
        self.speed_cap = cap
        if not self.leases:
            self.command_x, self.command_y = self.odometry.x, self.odometry.y
        elif 0 < self._deadline_ns < NOW.ns:
            late = f"the command time-out of {self.settings.command_timeout:g} s"
            self.machine.faults.tell("warning", self.name, f"{self.name}: braking for {late}.")
            self.brake(late, State.DISCRETE_MOTION)
        super().step()

    def _next(self) -> Motion | None:
        """The motion that has something to do."""
        if self._motion is None or self._motion.finished:
            self._motion = self._wanted if self._wanted and not self._wanted.finished else None
        return self._motion

    async def run(self) -> None:
        try:
            while self._next():
                places = (joint.unwrapped if joint.goal is None else joint.goal for joint in self.joints)
                positions = [place * scale for place, scale in zip(places, self._scales, strict=True)]
                stream = Stream(self, self.settings.gain)
                await stream.open()
                await self._drive(stream, positions)
                await stream.close()
            if self._wanted and self._wanted.failure:
                raise MachineError(self._wanted.failure)
        finally:
            self._wanted = self._motion = None
            self.moving = self.arrived = False
        self.release()

    async def _drive(self, stream: Stream, positions: list[float]) -> None:
        rates = self.chassis.still
        while (motion := self._next()) or any(rates) or not stream.settle():
            # The cap applies to the fastest part of a turn, but the vehicle's own top speed does not.
            cap = self.speed_cap if self.speed_cap < self.chassis.travel.velocity else math.inf
            # After an overrun a track is made up for in steps, or the sum of the rates would stray from it.
            seconds = stream.elapsed()
            steps = 1 if isinstance(motion, Cruise) else max(round(seconds / self.machine.cycle), 1)
            seconds /= steps
            for _ in range(steps):
                mark, before = self.odometry.ahead(positions), rates
                rates = motion.step(Situation(seconds, mark, cap)) if motion else self.chassis.still
                for index, (rate, was) in enumerate(zip(rates, before, strict=True)):
                    positions[index] += (rate + was) / 2 * seconds
            rows = zip(positions, rates, before, self._scales, strict=True)
            stream.send(
                [(at / scale, rate / scale, (rate - was) / seconds / scale) for at, rate, was, scale in rows]
            )
            self.moving = any(rates) or any(before)
            self.command_x, self.command_y = ((motion and motion.aim) or mark)[:2]
            self.arrived = (
                motion is self._wanted and isinstance(motion, Cruise) and motion.steady and any(rates)
            )
            await next_scan()
        self.moving = False
