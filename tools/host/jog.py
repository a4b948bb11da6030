"""Hold-to-jog, with its dead-man inside the scan.

Every message of a jog quotes a scan time that its sender has seen, and keeps the axis going only
until `LEASE` after that time. So a message that was delayed, queued or replayed buys nothing, and
when the button, the browser, the network or the server goes, the axis stops by itself. A jog that has
ended stays ended: a new one must quote a time from after the end.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from axisloop.axes.axis import Axis, joint_of
from axisloop.axes.core.command import Command, Ending
from axisloop.axes.core.joint import Joint
from axisloop.axes.core.motion import Handover, Motion
from axisloop.axes.core.request import Kind, Request
from axisloop.axes.core.state import State
from axisloop.axes.drives.contract import Profile
from axisloop.axes.motions.position import Move, SharedGate
from axisloop.axes.motions.velocity import Velocity
from axisloop.runtime.errors import MachineError
from axisloop.runtime.machine import Machine
from axisloop.runtime.tasks import NOW, next_scan

LEASE = 0.5
_REACH_SECONDS = (60, 10, 1)
"""How far ahead a jog by position aims where no limit bounds it: the first that the drive can hold."""


def fastest(joint: Joint, referenced: bool) -> float:
    """Until it is homed, nothing keeps an axis from its ends, so it goes no faster than it homes."""
    settings = joint.settings
    if referenced or settings.modulo:
        return settings.max_velocity
    return (settings.homing and settings.homing.velocity) or settings.max_velocity / 10


class Jog:
    """Of one axis, or of both sides of a gantry."""

    def __init__(self, machine: Machine, axes: Sequence[Axis]) -> None:
        self._machine, self.axes = machine, axes
        self._joints = [joint_of(axis) for axis in axes]
        self._name = " and ".join(axis.name for axis in axes)
        self._commands: list[Command] = []
        self._halts: list[Command] = []
        self._number = 0
        self._seen = self._ended = -math.inf

    @property
    def active(self) -> bool:
        return bool(self._commands)

    def begin(self, number: int, velocity: float, seen: float) -> None:
        if self.active:
            raise MachineError(f"{self._name} is being jogged already")
        if not (self._is_fresh(seen) and seen >= self._ended):
            raise MachineError("the request came late, or twice. Press again")
        for joint in self._joints:
            joint.require_free(None, velocity)
            if (job := joint.arbiter.active) and job.command not in self._halts:
                raise MachineError(f"{joint.name} is moving under another command")
            if not 0 < abs(velocity) <= (most := fastest(joint, joint.referenced)) * (1 + 1e-9):
                until_homed = " until it is homed" * (most < joint.settings.max_velocity)
                raise MachineError(
                    f"{joint.name} jogs at up to {most:g} {joint.settings.unit}/s{until_homed}"
                )
        state, motions = self._plan(velocity)
        request = Request("jog", Kind.ABSOLUTE, state, (velocity,), (number, seen))
        self._commands = [
            joint.arbiter.submit(request, partial(_Jogging, motion, partial(self._lost, number)))
            for joint, motion in zip(self._joints, motions, strict=True)
        ]
        self._number, self._seen = number, seen
        self._machine.background.start(self._watch(number, velocity, state is State.CONTINUOUS_MOTION))

    def hold(self, number: int, seen: float) -> None:
        if not (self.active and number == self._number and self._is_fresh(self._seen)):
            raise MachineError("that jog has ended")
        if self._is_fresh(seen):
            self._seen = max(self._seen, seen)

    def end(self) -> None:
        """A command that has taken over since is left alone."""
        pairs = zip(self.axes, self._commands, strict=False)
        self._commands, self._ended = [], NOW.ns / 1e9
        self._halts = [axis.halt() for axis, command in pairs if command.busy] or self._halts

    def _lost(self, number: int) -> None:
        if self.active and number == self._number:
            self.end()

    def _is_fresh(self, seen: float) -> bool:
        return 0 <= NOW.ns / 1e9 - seen <= max(LEASE, 4 * self._machine.cycle)

    async def _watch(self, number: int, velocity: float, free: bool) -> None:
        while self.active and number == self._number:
            if not all(command.busy for command in self._commands):
                self.end()
            elif not self._is_fresh(self._seen):
                self.end()
                text = f"{self._name}: the jog was stopped, because the page fell silent."
                self._machine.faults.tell("warning", "web", text)
            elif free and self._must_brake(velocity):
                self.end()
            await next_scan()

    def _must_brake(self, velocity: float) -> bool:
        """A little before the axis's own watch would, for which that is a fault."""
        return any(
            j.supervisor.limits.overruns(1.25 * velocity, j.settings.max_acceleration) for j in self._joints
        )

    def _plan(self, velocity: float) -> tuple[State, list[Motion]]:
        """A move to the soft limit, where there is one: then the drive itself stops there."""
        joints = self._joints
        rate = min(joint.settings.max_acceleration for joint in joints)
        profile, sign = Profile(abs(velocity), rate, rate), math.copysign(1, velocity)
        ends = [(j, j.settings.limits[velocity > 0]) for j in joints if j.settings.limits and j.referenced]
        room = min((sign * (end - joint.unwrapped) for joint, end in ends), default=math.inf)
        can_move, can_run = (not any(j.drive.lacks(way) for j in joints) for way in ("move", "run_velocity"))
        by_velocity = can_run and not (can_move and ends)
        if room <= max(joint.tolerance for joint in joints) or (by_velocity and self._must_brake(velocity)):
            raise MachineError(f"{self._name} is at its soft limit")
        if by_velocity:
            return State.CONTINUOUS_MOTION, [Velocity(joint, velocity, profile) for joint in joints]

        def moves(seconds: float) -> tuple[State, list[Motion]]:
            distance, gate = sign * min(room, seconds * abs(velocity)), SharedGate(len(joints))
            return State.DISCRETE_MOTION, [Move(j, j.unwrapped + distance, profile, gate) for j in joints]

        for seconds in _REACH_SECONDS[:-1]:
            with suppress(MachineError):
                return moves(seconds)
        return moves(_REACH_SECONDS[-1])


class _Jogging(Motion):
    """It is not done at speed, so that its handle tells whether the jog still has the axis."""

    def __init__(self, motion: Motion, lost: Callable[[], None]) -> None:
        self._motion, self._lost, self.heading = motion, lost, motion.heading

    async def run(self) -> None:
        await self._motion.run()

    def lose(self, ending: Ending, handover: Handover) -> None:
        self._lost()
