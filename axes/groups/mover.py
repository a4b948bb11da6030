"""Carries out a group's queue of orders: paths by streaming, point-to-point moves by the drives' profiles."""

import types
from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple

from axisloop.axes.core import command as handles
from axisloop.axes.core.command import Command
from axisloop.axes.core.joint import Joint
from axisloop.axes.core.state import State
from axisloop.axes.groups import together
from axisloop.axes.groups.space import Space
from axisloop.axes.motions import moves
from axisloop.axes.motions.members import Ending, Members, Stream, require_standstill
from axisloop.axes.trajectory.geometry import Point, Segment
from axisloop.axes.trajectory.path import SEGMENTS_PER_STEP, Path
from axisloop.axes.trajectory.profile import Limits
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import Procedure, until

_CHECKS_PER_SCAN = 64
_ENDINGS_PER_SCAN = 200
_MOST_QUEUED = 100_000
_PLANNED_SHARE = 0.75
_FEEDS_PER_SCAN = 2 * SEGMENTS_PER_STEP


@dataclass(slots=True)
class Order:
    command: Command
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


class _Refusal(NamedTuple):
    reason: str
    commands: tuple[Command, Command]
    """The first that was refused for it, and the latest."""
    scan: int


class _Interrupted(Exception):
    def __init__(self, ending: Ending) -> None:
        self.ending = ending


class Mover:
    def __init__(self, name: str, space: Space, gain: float | None) -> None:
        self._name, self._space, self._gain = name, space, gain
        self._machine = space.joints[0].machine
        self.override = 1.0
        self.paused = self.stopping = self.moving = False
        self._waiting: deque[Order] = deque()
        self._running: deque[Order] = deque()
        self._unchecked: deque[Order] = deque()
        self._procedure: Procedure[None] | None = None
        self._end_point: Point = ()
        self._refused: _Refusal | None = None
        self._crew: Members | None = None
        self.interruption: Ending | None = None
        """How the handles ended, if a fault or a member's own command cut the last motion short."""
        self._usual_length = 0.0
        self._machine.coordinators.append(self._step)
        for joint in space.joints:
            joint.on_stop.append(self._member_stopped)

    @property
    def queued(self) -> int:
        return len(self._waiting) + len(self._running)

    @property
    def busy(self) -> bool:
        return self._procedure is not None

    def holds(self, joint: Joint) -> bool:
        return self._crew is not None and self._crew.holds(joint)

    def submit(self, command: Command, plan: Callable[[Point], Order]) -> None:
        """Queue what `plan` makes of the point at which the queue ends, unless it raises `MachineError`.

        After a refusal that the program has not looked at, the rest of that path is refused too: without
        the missing segment it would go another way.
        """
        if self._refused:
            reason, (first, latest), scan = self._refused
            if not (first._seen or latest._seen) and (self.busy or self._machine.count - scan <= 1):
                handles.fail(command, reason, "was refused")
                self._refused = _Refusal(reason, (first, command), self._machine.count)
                return
        try:
            order = plan(self._start())
        except MachineError as error:
            self._refuse(command, error)
            return
        self._waiting.append(order)
        self._end_point, self._refused, self.interruption = order.end, None, None
        if order.checks:
            self._unchecked.append(order)
        self._procedure = self._procedure or self._run()

    def stop(self, by: object) -> None:
        self.paused, self.stopping, self._refused = False, self.busy, None
        self._end_all(partial(handles.abort, by=by))

    def _member_stopped(self, by: str) -> None:
        if self.busy and not any(map(self.holds, self._space.joints)):
            self._end_all(partial(handles.abort, by=by))

    def _start(self) -> Point:
        if self.stopping:
            raise MachineError(f"{self._name} is stopping")
        if self.queued >= _MOST_QUEUED:
            raise MachineError(f"{_MOST_QUEUED} motions are waiting already")
        if self.busy:
            return self._end_point
        for joint in self._space.joints:
            require_standstill(joint)
        return self._space.origin()

    def _refuse(self, command: Command, error: MachineError) -> None:
        handles.refuse(self._machine, command, error)
        self._refused = _Refusal(command.reason, (command, command), self._machine.count)

    def _step(self) -> None:
        if self._procedure is None:
            return
        if self._unchecked:
            self._check()
        try:
            self._procedure.send(None)
            return
        except StopIteration:
            pass
        except _Interrupted as interruption:
            self.interruption = interruption.ending
            self._end_all(interruption.ending)
        except MachineError as error:
            self._end_all(partial(handles.fail, cause=error))
        self._procedure, self.stopping, self.moving = None, False, False

    def _check(self) -> None:
        order = self._unchecked[0]
        try:
            if sum(1 for _ in islice(order.checks or (), _CHECKS_PER_SCAN)) < _CHECKS_PER_SCAN:
                self._unchecked.popleft().checks = None
        except MachineError as error:
            self._refuse(order.command, error)
            self._unchecked.clear()
            self._end_point = order.start
            later: deque[Order] = deque()
            while (last := self._waiting.pop()) is not order:
                later.appendleft(last)
            self._end(later, partial(handles.fail, cause=f"{order.command} before it was refused"))

    def _end_all(self, ending: Ending) -> None:
        self._end(self._running, ending)
        self._end(self._waiting, ending)
        self._waiting, self._running, self._unchecked = deque(), deque(), deque()

    def _end(self, rest: deque[Order], ending: Ending) -> None:
        """A few now, and the rest of a long queue over the next scans."""

        def end_some() -> bool:
            for _ in range(min(len(rest), _ENDINGS_PER_SCAN)):
                ending(rest.popleft().command)
            return not rest

        if not end_some():
            self._machine.background.start(until(end_some))

    @property
    def _rate(self) -> float:
        return 0.0 if self.paused or self.stopping else self.override

    async def _run(self) -> None:
        while self._waiting:
            order = self._waiting[0]
            for joint, index in zip(self._space.joints, self._space.indexes, strict=True):
                require_standstill(joint)
                slack = 2 * joint.tolerance + self._space.coordinates[index].max_skew
                if abs(joint.origin - order.start[index]) > slack:
                    raise MachineError(f"{joint.name} is no longer where this motion was to start")
            await (self._run_move(order) if order.segments is None else self._run_path(order))
            while self._running:
                handles.finish(self._running.popleft().command)

    @types.coroutine
    def _next_scan(self, crew: Members) -> Generator[None, None, None]:
        yield
        if ending := crew.broken():
            raise _Interrupted(ending)

    async def _run_path(self, first: Order) -> None:
        space = self._space
        stream = self._crew = Stream(space.joints, self._name, first.command, self._gain, space.indexes)
        path = Path(first.start, space.limits, space.travel)
        while True:
            more = self._feed(path) if self._waiting else False
            if stream.ready:
                path.set_override(self._rate)
                stream.send(path.step(stream.elapsed()))
                self.moving = not path.at_rest
                if not self.moving and (self.stopping or (path.finished and not more)):
                    if stream.settle():
                        break
                elif self._running and self._running[0].ticket <= path.passed:
                    self._finish_passed(path, stream)
            await self._next_scan(stream)
        stream.close()
        while not stream.done:
            await self._next_scan(stream)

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
            else:
                order.ticket = path.add(segment, self._sustainable(order.wanted, segment), order.blend)
        return True

    def _sustainable(self, wanted: Limits, segment: Segment) -> Limits:
        """A run of tiny segments goes no faster than they are planned, lest it go in fits and starts."""
        self._usual_length += (segment.length - self._usual_length) / 8
        most = (
            _PLANNED_SHARE * SEGMENTS_PER_STEP * max(segment.length, self._usual_length) / self._machine.cycle
        )
        return wanted if wanted.velocity <= most else wanted._replace(velocity=most)

    def _finish_passed(self, path: Path, stream: Stream) -> None:
        running = self._running
        for _ in range(_ENDINGS_PER_SCAN):
            if not running or running[0].ticket > path.passed or self.queued == 1:
                return
            handles.finish(running.popleft().command)
            stream.describe((running or self._waiting)[0].command)

    async def _run_move(self, order: Order) -> None:
        self._running.append(self._waiting.popleft())
        joints = self._space.joints
        targets = [order.end[index] for index in self._space.indexes]
        crew = self._crew = Members(joints, self._name)
        brakes = [joint.settings.max_acceleration for joint in joints]
        while True:
            if self._rate:
                profiles = together.scaled_profiles(joints, targets, order.wanted, self._rate)
                crew.take(order.command, State.DISCRETE_MOTION, together.plans(joints, targets, profiles))
                brakes = [p.deceleration if p else most for p, most in zip(profiles, brakes, strict=True)]
                self.moving = True
                while self._rate and not crew.done:
                    await self._next_scan(crew)
                if crew.done:
                    return
            await self._hold(crew, order, brakes)
            if self.stopping:
                return

    async def _hold(self, crew: Members, order: Order, brakes: list[float]) -> None:
        """Ramps to rest together, and keeps the members until the move goes on or is given up."""
        braking = len(brakes)

        async def hold(joint: Joint, deceleration: float) -> None:
            nonlocal braking
            await moves.stop(joint, deceleration)
            braking -= 1
            self.moving = braking > 0
            await until(lambda: not braking and (self.stopping or self._rate))

        plans = [partial(hold, *each) for each in zip(crew.joints, brakes, strict=True)]
        crew.take(order.command, State.DISCRETE_MOTION, plans)
        while not crew.done:
            await self._next_scan(crew)
