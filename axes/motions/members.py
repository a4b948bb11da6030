"""Takes several axes over at once, and notices when one is taken away."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from axisloop.axes.core import command as handles
from axisloop.axes.core.command import Command
from axisloop.axes.core.joint import Joint
from axisloop.axes.core.state import State
from axisloop.axes.motions import moves
from axisloop.axes.motions.follower import Follower
from axisloop.axes.trajectory import profile
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import NOW, Procedure, doze_while, next_scan

Ending = Callable[[Command], None]
"""Ends a handle, as failed or as aborted."""


class Members:
    """It keeps every member until the last has ended, so that none is ever idle in the midst of a motion."""

    def __init__(self, joints: Sequence[Joint], owner: str) -> None:
        self.joints, self._owner = joints, owner
        self._members: list[tuple[Joint, Command]] = []
        self._working = 0

    def take(self, call: object, state: State, plans: Iterable[Callable[[], Procedure[None]]]) -> None:
        """Give each joint its procedure. If one plan raises `MachineError`, no joint is touched."""
        procedures = []
        try:
            for joint, plan in zip(self.joints, plans, strict=True):
                if joint.closed:
                    raise MachineError("the run is ending")
                procedures.append(plan())
        except MachineError:
            for procedure in procedures:
                procedure.close()
            raise
        self._members, self._working = [], len(procedures)
        for joint, procedure in zip(self.joints, procedures, strict=True):
            command = Command(self._owner, str(call))
            joint.submit(command, state, partial(self._work, joint, procedure))
            self._members.append((joint, command))

    async def _work(self, joint: Joint, procedure: Procedure[None]) -> None:
        await procedure
        joint.supervisor.expect_rest()
        self._working -= 1
        await doze_while(lambda: True)

    def holds(self, joint: Joint) -> bool:
        return (joint, joint.command) in self._members

    def describe(self, call: object) -> None:
        """What a member's fault says that it was doing."""
        for _, command in self._members:
            command._call = str(call)

    @property
    def done(self) -> bool:
        return all(command.done for _, command in self._members)

    def broken(self) -> Ending | None:
        """Call once a scan. If a fault or a command has taken a member, this stops the others.

        It then returns the way in which the owner's handles should end. If all have ended, it lets them go:
        here, so that the owner can take them again before a program finds them at standstill.
        """
        for joint, command in self._members:
            if joint.command is command:
                continue
            if joint.faults:
                return partial(handles.fail, cause=joint.faults[0].text.partition("\n")[0])
            if not command.done:
                ending = partial(handles.abort, by=joint.command or "the end of the run")
                self.abandon()
                return ending
        if not self._working:
            self._release()
        return None

    def _release(self) -> None:
        for joint, command in self._members:
            if command.busy and joint.procedure:
                joint.procedure.close()
                joint.rest()
                joint.complete(None)

    def abandon(self) -> None:
        """Stop the members that are still ours, each by its own ramp."""
        for joint, command in self._members:
            if command.busy:
                plan = partial(moves.stop, joint, joint.settings.max_acceleration)
                joint.submit(Command(joint.name, "stop()"), State.STOPPING, plan)


def require_streaming(joint: Joint) -> None:
    if reason := joint.drive.lacks("begin_stream"):
        if joint.drive.bus_type == "modbus":
            reason = "a Modbus line cannot carry one"
        raise MachineError(f"{joint.drive.label} would need a setpoint every scan, and {reason}")


def require_standstill(joint: Joint) -> None:
    joint.require_free()
    if joint.state is not State.STANDSTILL or joint.command:
        raise MachineError(f"{joint.name} is busy. Await its command, or {joint.name}.halt(), first")


class Stream(Members):
    """Streams setpoints to axes that are at rest when it opens.

    Each scan: `broken()`; once `ready`, move the trajectory on by `elapsed()` and `send` it. At its end wait
    for `settle()`, then `close()`. The members are at standstill when it is `done`.
    """

    def __init__(
        self,
        joints: Sequence[Joint],
        owner: str,
        call: object,
        gain: float | None = None,
        indexes: Sequence[int] = (),
    ) -> None:
        super().__init__(joints, owner)
        self._followers = [Follower(joint, gain) for joint in joints]
        self._routes = list(zip(joints, self._followers, indexes or range(len(joints)), strict=True))
        self._unready = len(joints)
        self._closed = self._settling = False
        self._machine = joints[0].machine
        self._last_ns = self._asked_ns = 0
        for joint in joints:
            require_streaming(joint)
            require_standstill(joint)
        self.take(call, State.SYNCHRONIZED_MOTION, (partial(self._serve, f) for f in range(len(joints))))

    async def _serve(self, member: int) -> None:
        joint = self.joints[member]
        joint.supervisor.allow(moves.POWER_SECONDS)
        await self._followers[member].begin()
        joint.supervisor.allow(math.inf)
        self._unready -= 1
        await doze_while(lambda: not self._closed)
        acceleration = joint.settings.max_acceleration
        joint.supervisor.allow(joint.supervisor.time_to_rest(acceleration) + joint.settings.move_timeout)
        drive = joint.drive
        if joint.goal is None or drive.streams == "position" or drive.lacks("move"):
            await drive.stop(drive.fastest.deceleration)
        else:  # The drive's own position loop holds it from here: a velocity of zero may creep.
            await drive.move(joint.to_drive(joint.goal), drive.fastest, next_scan)

    @property
    def ready(self) -> bool:
        return not self._unready

    def elapsed(self) -> float:
        """Seconds since the last `send`. In an overrun, drives coast on a velocity, not on a position."""
        machine, since_ns = self._machine, NOW.ns - self._last_ns
        if since_ns == machine.cycle_ns or not self._last_ns:
            return machine.cycle
        coasted = all(joint.drive.streams == "velocity" for joint in self.joints)
        return since_ns / 1e9 if coasted else machine.cycle

    def send(self, states: Sequence[profile.State]) -> None:
        """A state for each of the `indexes`, which by default are the members' own places."""
        if self._settling and self._asked_ns < self._last_ns:  # The owner has found more to do.
            self._time_settling(False)
        self._last_ns = NOW.ns
        for joint, follower, index in self._routes:
            position, velocity, acceleration = states[index]
            if not joint.faults:
                follower.follow(position, velocity, acceleration)

    def settle(self) -> bool:
        """Whether all are on their setpoints, which are at rest. Ask every scan: one that is late faults."""
        self._asked_ns = NOW.ns
        if not self._settling:
            self._time_settling(True)
        return all(follower.settled for follower in self._followers)

    def close(self) -> None:
        """Hand the members back to their drives, which hold the last setpoints."""
        self._closed = True
        for joint in self.joints:
            joint.drive.asleep = False

    def _time_settling(self, settling: bool) -> None:
        self._settling = settling
        for joint in self.joints:
            joint.supervisor.allow(joint.settings.move_timeout + 0.2 if settling else math.inf)
