"""Runs a vehicle's motions, one after the other, and streams them to its joints."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from axisloop.axes.core import command as handles
from axisloop.axes.core.command import Command
from axisloop.axes.core.joint import Joint
from axisloop.axes.motions.members import Ending, Stream, require_standstill
from axisloop.axes.vehicles.chassis import Chassis
from axisloop.axes.vehicles.motions import Cruise, Motion, Situation
from axisloop.axes.vehicles.odometry import Odometry
from axisloop.axes.vehicles.settings import SpeedCap, VehicleSettings
from axisloop.runtime.errors import MachineError
from axisloop.runtime.image import Signal
from axisloop.runtime.settings import nanoseconds
from axisloop.runtime.tasks import NOW, Procedure, next_scan


class Pilot:
    def __init__(
        self,
        name: str,
        settings: VehicleSettings,
        chassis: Chassis,
        joints: Sequence[Joint],
        scales: Sequence[float],
        caps: Sequence[tuple[Signal[Any], SpeedCap]],
    ) -> None:
        self.name, self.settings, self.chassis, self.joints = name, settings, chassis, joints
        self.machine = joints[0].machine
        self.odometry = Odometry(chassis, joints, scales)
        self._scales, self._caps = scales, caps
        self.command_x = self.command_y = 0.0
        self.speed_cap = chassis.travel.velocity
        self.busy = self.paused = self.stopping = self.moving = False
        self._command: Command | None = None
        self._wanted: Motion | None = None
        """The last motion asked for. It begins when the one in hand has come to rest."""
        self._motion: Motion | None = None
        self._deadline_ns = 0
        self._stream: Stream | None = None
        self._procedure: Procedure[None] | None = None
        for joint in joints:
            joint.on_stop.append(self._member_stopped)

    @property
    def commanded(self) -> bool:
        """It has a motion to carry out, and is not just braking."""
        return self._wanted is not None

    # Commands

    def require_free(self) -> None:
        if self.stopping:
            raise MachineError(f"{self.name} is stopping")
        for joint in self.joints:
            (Joint.require_free if self._stream else require_standstill)(joint)
        if self.chassis.steers:
            self.joints[1].require_reference()

    def start(self, command: Command, motion: Motion) -> None:
        """Abort what is under way. It brakes on its own track before another motion begins."""
        if self._command:
            handles.abort(self._command, command)
        if self._motion and self._motion is not motion:
            self._motion.halted = True
        if self._stream:
            self._stream.describe(command._call)
        self._command, self._wanted, self.busy = command, motion, True

    def cruise(self, command: Command, velocity: complex, turn_rate: float) -> None:
        if not (velocity or turn_rate or self.busy):
            return handles.finish(command)
        motion = self._motion if isinstance(self._motion, Cruise) else self._wanted
        if not isinstance(motion, Cruise):
            motion = Cruise(self.chassis, self.machine.cycle)
        motion.halted = False
        motion.ask(velocity, turn_rate)
        self._deadline_ns = (
            NOW.ns + nanoseconds(self.settings.command_timeout) if velocity or turn_rate else 0
        )
        return self.start(command, motion)

    def halt(self, by: object) -> None:
        if self._command:
            handles.abort(self._command, by)
        if self._motion:
            self._motion.halted = True
        self._command = self._wanted = None

    def _member_stopped(self, by: str) -> None:
        if self.busy and not (self._stream and any(map(self._stream.holds, self.joints))):
            self.halt(by)

    # The scan

    def step(self) -> None:
        cap = 0.0 if self.paused else self.chassis.travel.velocity
        for signal, entry in self._caps:
            if entry.velocity < cap and (not signal.valid or signal.value == entry.when):
                cap = entry.velocity
        self.speed_cap = cap
        if not self.busy:
            self.command_x, self.command_y = self.odometry.x, self.odometry.y
            return None
        if self._stream and (ending := self._stream.broken()):
            return self._end(ending)
        if isinstance(self._wanted, Cruise) and 0 < self._deadline_ns < NOW.ns:
            late = f"the command time-out of {self.settings.command_timeout:g} s"
            self.machine.faults.tell("warning", self.name, f"{self.name}: braking for {late}.")
            self.halt(late)
        self._procedure = self._procedure or self._run()
        try:
            self._procedure.send(None)
        except StopIteration:
            failure = self._wanted and self._wanted.failure
            self._end(partial(handles.fail, cause=failure) if failure else handles.finish)
        except MachineError as error:
            self._end(partial(handles.fail, cause=error))

    def _end(self, ending: Ending) -> None:
        if self._command:
            ending(self._command)
        if self._procedure:
            self._procedure.close()
        self._procedure = self._stream = self._command = self._wanted = self._motion = None
        self.busy = self.stopping = self.moving = False

    def _next(self) -> Motion | None:
        """The motion that has something to do."""
        if self._motion is None or self._motion.finished:
            self._motion = self._wanted if self._wanted and not self._wanted.finished else None
        return self._motion

    async def _run(self) -> None:
        while self._next():
            positions = [joint.origin * scale for joint, scale in zip(self.joints, self._scales, strict=True)]
            call = self._command._call if self._command else "halt()"
            stream = self._stream = Stream(self.joints, self.name, call, self.settings.gain)
            while not stream.ready:
                await next_scan()
            await self._drive(stream, positions)
            stream.close()
            while not stream.done:
                await next_scan()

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
            if self._command and isinstance(motion, Cruise) and motion is self._wanted:
                if motion.steady and any(rates):
                    handles.finish(self._command)
            await next_scan()
        self.moving = False
