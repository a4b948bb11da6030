"""The one place that decides who moves an axis, a group, a vehicle or a virtual axis.

    request -> polled? old? -> checked by its plan -> the state table -> active, or queued -> runs in `step`

A request is *active* from the call on, but its motion *runs* only from the next `step`. So the last
call of a scan decides, and the motion before it may finish a stop in step first.
"""

from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any

from axisloop.axes.core.command import Command, Ending, Outcome, aborted_by, failed_for
from axisloop.axes.core.motion import Handover, Motion, Subject
from axisloop.axes.core.repeats import Repeats
from axisloop.axes.core.request import MOTIONS, Kind, Request
from axisloop.axes.core.state import TRANSITIONS, State
from axisloop.runtime.errors import MachineError
from axisloop.runtime.machine import Machine
from axisloop.runtime.tasks import ASLEEP, Procedure, until

Plan = Callable[[], Motion | None]
"""Checks a request when its turn comes, raising `MachineError`. None means that there is nothing to do."""
Handle = Callable[[Outcome], Command]

ENDINGS_PER_SCAN = 200
_SCANS_TO_WARN = 3
_RESTS = (Kind.HALT, Kind.STOP)
_JOINS = frozenset(Kind) - {Kind.ABSOLUTE, Kind.RELATIVE, Kind.STREAM, Kind.ZERO}
"""While one of these is under way, the same request gets its handle however late it comes."""
_OLD = "the program has asked for it in every scan since the fault. {}"
_SEND_ZERO, _LEAVE_OUT = "Send 0 first", "Leave it out for a scan first"


@dataclass(slots=True, eq=False)
class Job:
    request: Request
    outcome: Outcome
    command: Command
    asked: int = -2
    """The last scan in which the program asked for it."""
    era: int = -1
    """Its result holds for as long as the arbiter's era is this."""
    plan: Plan | None = None
    motion: Motion | None = None


class Arbiter:
    def __init__(
        self, name: str, machine: Machine, subject: Subject, capacity: int = 1000, stream_scans: int = 0
    ) -> None:
        self.name, self._machine, self._subject, self._capacity = name, machine, subject, capacity
        self.state = subject.rest_state
        self.active: Job | None = None
        self.running: Motion | None = None
        self.moving = False
        """A motion has begun since the last rest."""
        self.era = self._fault_era = 0
        """They count what outdates a result: any new motion or reference, and faults and resets."""
        self.repeats = Repeats[Job](machine, stream_scans)
        self.holders: set[object] = set()
        """Stops that wait for it to rest, or for the other members of its group."""
        self.closed = False
        self._queue: deque[Job] = deque()
        self._beside: dict[Hashable, Job] = {}
        self._procedure: Procedure[Any] | None = None
        self._handover, self._stepping, self._held_until = Handover.AT_ONCE, False, -1

    # What it is doing

    @property
    def motion(self) -> Motion | None:
        """That of the active request: the owner of the axis."""
        return self.active.motion if self.active else None

    @property
    def commanded(self) -> bool:
        """The active request is one to move, and not one to come to rest."""
        return self.active is not None and self.active.request.kind in MOTIONS

    @property
    def will_move(self) -> bool:
        return self.commanded or any(job.request.kind in MOTIONS for job in self._queue)

    @property
    def handover(self) -> Handover | None:
        """How the running motion has been asked to give way, until it has."""
        return self._handover if self.running is not None and self.running is not self.motion else None

    @property
    def kept(self) -> bool:
        """The running motion has lost the axis, but may not give way yet."""
        handover = self.handover
        return bool(
            self.running and handover and handover is not Handover.AT_ONCE and self.running.keeps(handover)
        )

    def runs_beside(self, name: str) -> bool:
        return any(job.outcome.busy and job.request.name == name for job in self._beside.values())

    def require(self, state: State | None) -> None:
        """Raise `MachineError` unless a motion may enter this state now."""
        if self.closed:
            raise MachineError("the run is ending")
        if self._holds_back(state):
            self._subject.require_no_fault()
            raise MachineError(
                f"{self.name} is stopping: a stop holds for its whole scan, and until it is done"
            )
        if state is not None and state not in TRANSITIONS[self.state]:
            self._subject.require_no_fault()
            name = self.name
            if self.state is State.DISABLED:
                raise MachineError(f"{name} is disabled. Await {name}.enable() first")
            if self.state in (State.HOMING, State.STOPPING):
                raise MachineError(f"{name} is {self.state}")
            raise MachineError(f"{name} is moving. Await {name}.stop() first")

    def _holds_back(self, state: State | None) -> bool:
        held = bool(self.holders) or self._machine.completed <= self._held_until
        return held and state not in (None, State.STOPPING)

    # Requests

    def submit(self, request: Request, plan: Plan, handle: Handle = Command) -> Command:
        """Take the axis over, or wait for it if the request is buffered."""
        return self.ask(request, lambda job: self.admit(job, plan), handle)

    def beside(self, request: Request, plan: Callable[[], Procedure[Any] | None]) -> Command:
        """Run a procedure that takes nothing over."""
        return self.ask(request, lambda job: self.run_beside(job, plan()))

    def at_once(self, request: Request, action: Callable[[], object]) -> Command:
        """Act now, at each call."""
        outcome = Outcome(self._machine, self.name, request)
        try:
            outcome.finish(action())
        except MachineError as error:
            outcome.refuse(error)
        return Command(outcome)

    def ask(self, request: Request, begin: Callable[[Job], None], handle: Handle = Command) -> Command:
        """Answer a repeated request, or have `begin` start a new one. It raises `MachineError` to refuse."""
        request, scan = request.frozen(), self._machine.completed
        series = self.repeats.note(request)
        if job := self._answer(request, series.answer):
            job.outcome.polled = True
            if job is self.active and request.kind not in _JOINS:
                self.drop_waiting(job.outcome)
        else:
            outcome = Outcome(self._machine, self.name, request)
            job = Job(request, outcome, handle(outcome))
            try:
                if series.old and self.state is not State.ERROR_STOP:
                    has_zero = request.kind is Kind.STREAM and isinstance(request.arguments[0], Real)
                    outcome.fail(_OLD.format(_SEND_ZERO if has_zero else _LEAVE_OUT), "was refused")
                    self._machine.faults.warn(f"{self.name} repeats", self.name, outcome.reason)
                else:
                    begin(job)
            except MachineError as error:
                outcome.refuse(error)
            if outcome.busy and job.plan is None:
                self._beside = {key: kept for key, kept in self._beside.items() if kept.outcome.busy}
                self._beside[request.topic] = job
            if request.adds_up and series.scans == _SCANS_TO_WARN and not series.varies:
                text = f"{outcome} is given in every scan, and each call is a new move. Give it only once."
                self._machine.faults.warn(f"{self.name} adds up", self.name, text)
        if request.kind is Kind.STOP:
            job.outcome.held_scan = scan
        series.answer, job.asked, job.outcome.reported = job, scan, not job.outcome.busy
        return job.command

    def _answer(self, request: Request, last: Job | None) -> Job | None:
        if request.adds_up:
            return None
        if last and last.asked >= self._machine.completed - 1:
            outcome = last.outcome
            if outcome.status == "done" and request.kind is not Kind.READ:
                if self._subject.idle if request.kind in _RESTS else last.era == self._era_of(request):
                    return last
            elif outcome.status != "aborted" and not outcome.reported:
                return last
        if request.kind in _JOINS:
            for job in (self.active, self._beside.get(request.topic)):
                if job and request.equals(job.request) and (job.outcome.busy or job is self.active):
                    return job
        return None

    def _era_of(self, request: Request) -> int:
        return self._fault_era if request.kind is Kind.SERVICE else self.era

    def admit(self, job: Job, plan: Plan, handover: Handover = Handover.COMMAND) -> None:
        job.plan = plan
        if job.request.buffered and self.active and self.active.outcome.busy:
            if len(self._queue) >= self._capacity:
                raise MachineError(f"{self._capacity} commands are waiting already")
            if self._holds_back(job.request.enters):  # As it would be, had it come before the stop.
                job.outcome.abort("a stop, which holds for its whole scan")
                self._machine.faults.warn(f"{self.name} is held", self.name, job.outcome.reason)
            else:
                self._queue.append(job)
        elif self._prepare(job):
            self.drop_waiting(job.outcome)
            self._activate(job, aborted_by(job.outcome), handover)

    def _prepare(self, job: Job) -> bool:
        """Says whether there is anything to do."""
        assert job.plan is not None
        if (motion := job.plan()) is None:
            self.finish(job)
            return False
        # A halt is a discrete motion, but it is taken wherever a stop is.
        self.require(State.STOPPING if job.request.kind is Kind.HALT else job.request.enters)
        running = self.running
        same = motion.terms is not None and type(running) is type(motion)
        job.motion = running if same and running and running.terms == motion.terms else motion
        return True

    def _activate(self, job: Job, ending: Ending, handover: Handover) -> None:
        old, self.active, self._handover = self.active, job, handover
        self.state = job.request.enters or self.state
        self.era += 1
        self._subject.wake()
        if old:
            ending(old.outcome)
        for motion in dict.fromkeys((old.motion if old else None, self.running)):
            if motion and motion is not job.motion:
                motion.lose(ending, handover)

    def run_beside(self, job: Job, procedure: Procedure[Any] | None) -> None:
        if procedure is None:
            self.finish(job)
        else:
            waits = self._machine.before_programs if job.request.kind in _RESTS else self._machine.background
            waits.start(self.carry_out(job, lambda: procedure))

    async def carry_out(self, job: Job, plan: Callable[[], Procedure[Any]]) -> None:
        await job.outcome.carry_out(plan)
        job.era = self._era_of(job.request)

    def finish(self, job: Job, result: object = None) -> None:
        job.outcome.finish(result)
        job.era = self._era_of(job.request)

    # Stops, faults and owners

    def hold(self, scans: int = 1) -> None:
        """Refuse every motion, from now to the end of this many scans."""
        self._held_until = max(self._held_until, self._machine.completed + scans - 1)

    def drop_waiting(self, by: object) -> None:
        if self._queue:
            self._end_queue(aborted_by(by))

    def cancel(self, by: object) -> None:
        """Abort all motions that have not begun. An axis that was at rest stays there, untouched."""
        self.drop_waiting(by)
        if self.commanded and not self.moving:
            self.seize(Motion(), aborted_by(by), Handover.AT_ONCE)
            self._complete(None)
            self._hand_over()

    def seize(self, motion: Motion, ending: Ending, handover: Handover, state: State | None = None) -> None:
        """End every request, and run a motion that nobody has asked for, such as the reaction to a fault."""
        self._end_queue(ending)
        job = self._own_job(Request("", Kind.SERVICE, state), motion)
        job.outcome.finish()
        self._activate(job, ending, handover)
        if handover is Handover.AT_ONCE and not self._stepping:
            self._hand_over()

    def acquire(self, request: Request, motion: Motion) -> None:
        """Give the axis to an owner that has checked it. `motion.lose` tells the owner of a loss."""
        self._activate(self._own_job(request, motion), aborted_by(request), Handover.AT_ONCE)

    def release(self, motion: Motion) -> None:
        """The owner is done with the axis, which is at rest."""
        if self.motion is motion:
            self._complete(None)
        elif self.running is motion:
            self.moving = False
        self._subject.wake()

    def _own_job(self, request: Request, motion: Motion) -> Job:
        outcome = Outcome(self._machine, self.name, request)
        return Job(request, outcome, Command(outcome), motion=motion)

    def enter(self, state: State) -> None:
        """For a motion that passes through several states, and for a fault."""
        self.state = state

    def outdate(self, repeats: bool = False) -> None:
        """No result so far answers a repeated request. With `repeats`, the motions now repeated are old."""
        self.era += 1
        if repeats:
            self._fault_era += 1
            self.repeats.outdate()

    def withdraw(self, command: Command, ending: Ending) -> None:
        """End a request that has been accepted, and fail all that count on it."""
        later: deque[Job] = deque()
        while self._queue and self._queue[-1].command is not command:
            later.appendleft(self._queue.pop())
        job = self._queue.pop() if self._queue else self.active
        assert job is not None and job.command is command
        ending(job.outcome)
        self._end_all(later, failed_for(f"{command} before it was refused"))

    def _end_queue(self, ending: Ending) -> None:
        jobs, self._queue = self._queue, deque()
        self._end_all(jobs, ending)

    def _end_all(self, jobs: deque[Job], ending: Ending) -> None:
        """A few now, and the rest of a long queue over the next scans."""

        def end_some() -> bool:
            for _ in range(min(len(jobs), ENDINGS_PER_SCAN)):
                ending(jobs.popleft().outcome)
            return not jobs

        if not end_some():
            self._machine.background.start(until(end_some))

    # The scan

    def step(self) -> bool:
        """Says whether it can do without a step until its subject is woken."""
        if self.running is not (self.active and self.active.motion):
            self._hand_over()
        while procedure := self._procedure:
            motion, self._stepping = self.running, True
            try:
                hint = procedure.send(None)
            except StopIteration as end:
                self._procedure = self.running = None
                if self.motion is motion:
                    self._complete(end.value)
                else:
                    self.moving = False
            except MachineError as error:
                self._procedure = self.running = None
                self._subject.failed(error)
            else:
                job = self.active
                if job and job.motion is motion and motion:
                    if not (motion.arrived and job.outcome.busy):
                        return hint is ASLEEP
                    self.advance(motion.result)
                if not self._hand_over():
                    return False
                continue
            finally:
                self._stepping = False
            self._hand_over()
        return True

    def _hand_over(self) -> bool:
        """Begin the active request's motion if the running one lets it. Says whether that changed."""
        if (motion := self.motion) is self.running or self.kept:
            return False
        if self._procedure:
            self._procedure.close()
        self.running, self._procedure = motion, motion.run() if motion else None
        self.moving |= self.commanded
        self._subject.changed()
        return True

    def advance(self, result: object = None) -> None:
        """The active request is done. Its motion runs on, for itself or for the next in the queue."""
        assert self.active is not None
        self.finish(self.active, result)
        self._promote()

    def _complete(self, result: object) -> None:
        job, self.active = self.active, None
        self.rest()
        if job:
            self.finish(job, result)
        self._promote()

    def _promote(self) -> None:
        while self._queue:
            job = self._queue.popleft()
            try:
                if self._prepare(job):
                    return self._activate(job, aborted_by(job.outcome), Handover.COMMAND)
            except MachineError as error:
                job.outcome.refuse(error)
                self._end_queue(failed_for(f"{job.outcome} before it was refused"))
        return None

    def rest(self) -> None:
        """Enter the state that fits a subject with nothing to do."""
        self.state, self.moving = self._subject.rest_state, False
        self._subject.changed()
