"""Carries out a group's queue of orders: paths by streaming, point-to-point moves by the drives' profiles."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

from axisloop.axes.core.arbiter import ENDINGS_PER_SCAN, Job
from axisloop.axes.core.braking import ramp_to_rest
from axisloop.axes.core.command import Command, Ending, Outcome
from axisloop.axes.core.motion import Handover
from axisloop.axes.core.request import Request
from axisloop.axes.core.state import State
from axisloop.axes.groups import together
from axisloop.axes.groups.coordinator import Coordinator
from axisloop.axes.groups.space import Space
from axisloop.axes.groups.stream import Stream
from axisloop.axes.trajectory.geometry import Point, Segment
from axisloop.axes.trajectory.path import SEGMENTS_PER_STEP, Path
from axisloop.axes.trajectory.profile import Limits
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import any_of, next_scan, until

_CHECKS_PER_SCAN = 64
_MOST_QUEUED = 100_000
_PLANNED_SHARE = 0.75
_FEEDS_PER_SCAN = 2 * SEGMENTS_PER_STEP


@dataclass(slots=True)
class Order:
    start: Point
    end: Point
    wanted: Limits
    segments: Iterator[Segment] | None = None
    """None for a point-to-point move."""
    blend: float = 0.0
    checks: Iterator[object] | None = None
    """What is still to be checked before it may start. An item that fails raises `MachineError`."""
    ticket: int = 0
    """It is behind once the path has passed this many segments."""
    job: Job = field(init=False)

    @property
    def state(self) -> State:
        return State.DISCRETE_MOTION if self.segments is None else State.SYNCHRONIZED_MOTION


class Mover(Coordinator):
    """Its orders are the arbiter's requests, in the same order. It plans ahead over those that wait."""

    def __init__(self, name: str, space: Space, gain: float | None) -> None:
        super().__init__(name, space.joints, _MOST_QUEUED)
        self.space, self._gain = space, gain
        self.override = 1.0
        self._stopping = False
        self._waiting: deque[Order] = deque()
        self._running: deque[Order] = deque()
        self._unchecked: deque[Order] = deque()
        self._end_point: Point = ()
        self._refused: tuple[Outcome, Outcome, int] | None = None
        """The first motion of a path that was refused, the latest that was refused for it, and its scan."""
        self._usual_length = 0.0

    @property
    def queued(self) -> int:
        return len(self._waiting) + len(self._running)

    def submit(self, request: Request, plan: Callable[[Point], Order]) -> Command:
        """Queue what `plan` makes of the point at which the queue ends, unless it raises `MachineError`.

        After a refusal that the program has not looked at, the rest of that path is refused too: without
        the missing segment it would go another way.
        """

        def begin(job: Job) -> None:
            if self._refused:
                first, latest, scan = self._refused
                if not (first.heeded or latest.heeded) and (self.leases or self.machine.count - scan <= 1):
                    self._refused = first, job.outcome, self.machine.count
                    return job.outcome.fail(
                        f"it follows a motion that was refused. {first.reason}", "was refused"
                    )
            try:
                order = plan(self._start())
                self.arbiter.admit(job, lambda: self)
            except MachineError as error:
                return self._refuse(error, job.outcome)
            self.acquire(job.request, order.state)
            order.job, self._end_point, self._refused, self._stopping = job, order.end, None, False
            self._waiting.append(order)
            return self._unchecked.append(order) if order.checks else None

        return self.arbiter.ask(request, begin)

    def _start(self) -> Point:
        if self.leases or self.arbiter.state is State.HOMING:
            self.arbiter.require(State.DISCRETE_MOTION)
            return self._end_point
        for joint in self.joints:
            joint.require_standstill()
        return self.space.origin()

    def _refuse(self, error: MachineError, outcome: Outcome) -> None:
        outcome.refuse(error)
        self._refused = outcome, outcome, self.machine.count

    def brake(self, by: object, state: State) -> None:
        self.resume()
        self._refused = None
        super().brake(by, state)

    def lose(self, ending: Ending, handover: Handover) -> None:
        self._waiting, self._running, self._unchecked, self._stopping = deque(), deque(), deque(), True
        super().lose(ending, handover)

    def step(self) -> None:
        if self._unchecked:
            self._check()
        super().step()

    def _check(self) -> None:
        order = self._unchecked[0]
        try:
            if sum(1 for _ in islice(order.checks or (), _CHECKS_PER_SCAN)) < _CHECKS_PER_SCAN:
                self._unchecked.popleft().checks = None
        except MachineError as error:
            self.arbiter.withdraw(order.job.command, partial(self._refuse, error))
            self._unchecked.clear()
            self._end_point = order.start
            while self._waiting.pop() is not order:
                pass

    @property
    def _rate(self) -> float:
        return 0.0 if self.paused or self._stopping else self.override

    async def run(self) -> None:
        try:
            while self._waiting:
                order = self._waiting[0]
                await (self._run_move(order) if order.segments is None else self._run_path(order))
                self.moving = False
                while self._running:
                    self._advance()
        finally:
            self.moving = False
        self.release()

    def _advance(self) -> None:
        self._running.popleft()
        self.arbiter.advance()

    async def _run_path(self, first: Order) -> None:
        stream = Stream(self, self._gain, self.space.indexes)
        path = Path(first.start, self.space.limits, self.space.travel)
        self._feed(path)
        await stream.open()
        while True:
            more = self._feed(path) if self._waiting else False
            if self._stopping:
                path.stop()
            else:
                path.set_override(0.0 if self.paused else self.override)
            stream.send(path.step(stream.elapsed()))
            self.moving = not path.at_rest
            if not self.moving and (self._stopping or (path.finished and not more)):
                if stream.settle():
                    break
            elif self._running and self._running[0].ticket <= path.passed:
                self._finish_passed(path)
            await next_scan()
        await stream.close()

    def _feed(self, path: Path) -> bool:
        """Keeps the planner supplied, and says whether more of the same path is waiting."""
        waiting = self._waiting
        for _ in range(2 * _FEEDS_PER_SCAN):
            if not waiting or (order := waiting[0]).segments is None:
                return False
            if order.checks or path.queued >= _FEEDS_PER_SCAN:
                break
            if (segment := next(order.segments, None)) is None:
                self._running.append(waiting.popleft())
                continue
            wanted, parts = self._sustainable(order.wanted, segment), None
            ends_path = segment.end == order.end and (len(waiting) == 1 or waiting[1].segments is None)
            if ends_path or not order.blend:
                parts = self.space.landing(segment, wanted)
            *before, last = parts or [(segment, wanted)]
            for part in before:
                path.add(*part)
            order.ticket = path.add(*last, order.blend)
        return True

    def _sustainable(self, wanted: Limits, segment: Segment) -> Limits:
        """A run of tiny segments goes no faster than they are planned, lest it go in fits and starts."""
        self._usual_length += (segment.length - self._usual_length) / 8
        most = (
            _PLANNED_SHARE * SEGMENTS_PER_STEP * max(segment.length, self._usual_length) / self.machine.cycle
        )
        return wanted if wanted.velocity <= most else wanted._replace(velocity=most)

    def _finish_passed(self, path: Path) -> None:
        for _ in range(ENDINGS_PER_SCAN):
            if not self._running or self._running[0].ticket > path.passed or self.queued == 1:
                return
            self._advance()

    async def _run_move(self, order: Order) -> None:
        self._running.append(self._waiting.popleft())
        joints, targets = self.joints, [order.end[index] for index in self.space.indexes]
        most = [joint.settings.max_acceleration for joint in joints]
        self.begin(State.DISCRETE_MOTION)
        while True:
            await until(lambda: self._rate or self._stopping)
            if self._stopping:
                return
            profiles = together.scaled_profiles(joints, targets, order.wanted, self._rate)
            moves, self.moving = together.moves(joints, targets, profiles), True
            if await any_of(until(lambda: not self._rate), self.run_each(moves)) == 1:
                return
            # All ramps are scaled alike, so that the members stay on their line.
            ramps = [profile.deceleration if profile else 0.0 for profile in profiles]
            factor = min((top / ramp for top, ramp in zip(most, ramps, strict=True) if ramp), default=1.0)
            if await any_of(until(lambda: self._stopping), self._brake_each(ramps, 1.0)) == 0:
                await self._brake_each(ramps, factor)
            self.moving = False

    async def _brake_each(self, ramps: list[float], factor: float) -> None:
        await self.run_each(
            partial(ramp_to_rest, joint, factor * ramp or joint.settings.max_acceleration, inside=True)
            for joint, ramp in zip(self.joints, ramps, strict=True)
        )
