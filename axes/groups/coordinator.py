"""What a group and a vehicle share: an arbiter of their own, and the ownership of their axes."""

from collections.abc import Awaitable, Callable, Iterable, Sequence

from axisloop.axes.core.arbiter import Arbiter, Job
from axisloop.axes.core.command import Command, CommandAborted, Ending, aborted_by, failed_for, taken_over
from axisloop.axes.core.joint import Joint
from axisloop.axes.core.motion import Handover, Motion, Subject
from axisloop.axes.core.request import Kind, Request
from axisloop.axes.core.state import State
from axisloop.axes.motions.stop import STOP, Brake, bring_to_rest, come_to_rest, holding, is_still, rests
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import Procedure, all_of, doze_while, next_scan, until


class _Lease(Motion):
    """What a member runs while its owner commands its drive."""

    def __init__(self, owner: "Coordinator", joint: Joint) -> None:
        self._owner, self._joint = owner, joint

    async def run(self) -> None:
        await doze_while(lambda: True)

    def keeps(self, handover: Handover) -> bool:
        return self._owner.leases.get(self._joint) is self

    def lose(self, ending: Ending, handover: Handover) -> None:
        if self.keeps(handover):
            self._owner.member_lost(self._joint, ending, handover)

    def during(self) -> str | None:
        job = self._owner.arbiter.active
        return str(job.outcome) if job and job.request.name else f"the stop of {self._owner.name}"


def _would_rack(joint: Joint) -> bool:
    """The other side of a gantry would stop at `max_acceleration`, and refuse commands meanwhile."""
    motion = joint.arbiter.motion
    alike = isinstance(motion, Brake) and motion.deceleration == joint.settings.max_acceleration
    return joint.beam is not None and not (alike and joint.state is State.STOPPING)


class Coordinator(Motion, Subject):
    """It is the one motion of its arbiter, and serves request after request until the members are at rest.

    It holds all members from the first request on, so that none is ever idle in the midst of a motion.
    Once it is told to `lose`, its `run` must brake on the path and release them.
    """

    def __init__(self, name: str, joints: Sequence[Joint], capacity: int = 0, stream_scans: int = 0) -> None:
        self.name, self.joints, self.machine = name, joints, joints[0].machine
        self.arbiter = Arbiter(name, self.machine, self, capacity, stream_scans)
        self.leases: dict[Joint, Motion] = {}
        self.paused = self.moving = False
        self._resumes = 0
        self._contested = False
        """A member has been given a command of its own in this scan."""
        self.engaged = self.streams = False
        """The drives are following its commands; and those are setpoints in every scan."""
        self.interruption: Ending | None = None
        """How the handles ended, if a fault or a member's own command cut the last motion short."""
        for joint in joints:
            joint.groups.append(self.arbiter)
        self.machine.coordinators.append(self.step)
        self.machine.parts.append(self)

    @property
    def idle(self) -> bool:
        return self.arbiter.active is None and all(joint.idle for joint in self.joints)

    def step(self) -> None:
        if self._contested:
            self._settle_contest()
        self.arbiter.step()

    # Ownership

    def acquire(self, request: Request, state: State) -> None:
        """The caller has checked that the members are at standstill, or are held already."""
        self.interruption = None
        if not self.leases:
            self.leases = {joint: _Lease(self, joint) for joint in self.joints}
            for joint, lease in self.leases.items():
                joint.arbiter.acquire(request._replace(enters=state), lease)

    def begin(self, state: State) -> None:
        """Call it before the members' drives are commanded from rest."""
        for joint, lease in self.leases.items():
            if joint.arbiter.motion is lease:
                joint.arbiter.enter(state)
                joint.arbiter.step()
                joint.supervisor.expect_rest()

    async def run_each(self, procedures: Iterable[Callable[[], Awaitable[object]]]) -> None:
        """One for each member, side by side. An error is a fault of that member."""

        async def run(joint: Joint, procedure: Callable[[], Awaitable[object]]) -> None:
            try:
                await procedure()
            except MachineError as error:
                joint.failed(error)
                await until(bool)

        self.engaged = True
        await all_of(*map(run, self.joints, procedures))
        self.engaged = self.streams

    def release(self) -> None:
        leases, self.leases = self.leases, {}
        for joint, lease in leases.items():
            joint.arbiter.release(lease)

    def lose(self, ending: Ending, handover: Handover) -> None:
        if self.arbiter.running is not self:
            self.release()

    def keeps(self, handover: Handover) -> bool:
        return bool(self.leases)

    def member_lost(self, joint: Joint, ending: Ending, handover: Handover) -> None:
        self.interruption = ending
        if handover is Handover.AT_ONCE:
            self._abandon(ending)
        else:
            self._contested |= handover is Handover.COMMAND
            self.arbiter.seize(Motion(), ending, Handover.IN_STEP, State.STOPPING)

    def _settle_contest(self) -> None:
        """After the programs, since a later call of the same scan may take the other members, or stop all."""
        self._contested = False
        taken = [joint for joint in self.leases if joint.arbiter.handover is Handover.COMMAND]
        near = any(joint.supervisor.limits.ahead() is not None for joint in self.joints)
        if taken and not (self.streams and (near or any(map(_would_rack, taken)))):
            self._abandon(aborted_by("a command to a member"))

    def failed(self, error: MachineError) -> None:
        self._abandon(taken_over(error) if isinstance(error, CommandAborted) else failed_for(error))

    def _abandon(self, ending: Ending) -> None:
        """The members that are still ours stop, each by its own ramp."""
        if not self.engaged:
            self.release()
        leases, self.leases, self.engaged, self.streams = self.leases, {}, False, False
        self.arbiter.seize(Motion(), ending, Handover.AT_ONCE)
        for joint, lease in leases.items():
            if joint.arbiter.motion is lease:
                joint.arbiter.drop_waiting(f"the stop of {self.name}")
                joint.arbiter.acquire(STOP, Brake(joint, None))

    # Stops

    def brake(self, by: object, state: State) -> None:
        """Abort every request, and come to rest on the path."""
        arbiter = self.arbiter
        arbiter.cancel(by)
        if arbiter.active and arbiter.state is not State.STOPPING:
            if arbiter.commanded or state is State.STOPPING:
                arbiter.seize(Motion(), aborted_by(by), Handover.IN_STEP, state)

    def bring_to_rest(self, request: Request) -> Command:
        """`halt` or `stop`. Members that have commands of their own get it too."""
        arbiter, call, stops = self.arbiter, f"{self.name}.{request}", request.kind is Kind.STOP

        def moves_again() -> bool:
            return arbiter.commanded and bool(arbiter.active and arbiter.active.request.kind is not Kind.ZERO)

        async def wait() -> None:
            await until(lambda: not arbiter.active or moves_again())
            if moves_again():
                raise CommandAborted(f"{self.name} moves again")
            await come_to_rest(self.joints)

        def plan() -> Procedure[object] | None:
            if not arbiter.active and all(map(rests, self.joints)):
                return None
            return holding(wait(), free) if stops else wait()

        def free() -> list[Arbiter]:
            """A member that is at rest early waits for the others."""
            return [arbiter, *(joint.arbiter for joint in self.joints if joint not in self.leases)]

        self.brake(call, request.enters or State.STOPPING)
        arbiter.hold(stops)
        for joint in self.joints:
            if joint in self.leases and joint.arbiter.motion is self.leases[joint]:
                joint.arbiter.drop_waiting(call)
                # Into the next scan too: a member's command before the repeated stop would cost the path.
                joint.arbiter.hold(2 * stops)
            else:
                _ = bring_to_rest(joint, request, None, Handover.IN_STEP).error  # Our handle reports it.
        return arbiter.beside(request, plan)

    # Pauses

    def pause(self) -> Command:
        arbiter, was_moving, was_paused = self.arbiter, self.moving, self.paused

        async def wait_for(other: Coordinator) -> None:
            await next_scan()  # The program may be about to pause that too.
            await until(lambda: not (other.moving and other.paused))
            if other.moving:
                self.paused &= was_paused
                raise MachineError(f"it is {other.name} that moves its axes. Pause {other.name}")

        def stands() -> bool:
            """A member with a command of its own is not the group's to hold."""
            ours = (joint for joint in self.joints if joint in self.leases or not joint.arbiter.commanded)
            return not self.moving and arbiter.state is not State.HOMING and all(map(is_still, ours))

        async def run(job: Job) -> None:
            for other in self.machine.parts:
                if isinstance(other, Coordinator) and other is not self and other.leases.keys() & self.joints:
                    await wait_for(other)
            await until(lambda: stands() or not self.paused)
            if not stands():
                job.outcome.abort("the end of the pause")
            elif was_moving and self.interruption:
                self.interruption(job.outcome)

        self.paused = True
        request = Request("pause", Kind.SERVICE, options=(self._resumes,))
        return arbiter.ask(request, lambda job: arbiter.run_beside(job, run(job)))

    def resume(self) -> None:
        self.paused, self._resumes = False, self._resumes + 1
