"""The runtime's own sequencer of index tables, and `TableRun`, its handle."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Self

from axisloop.axes.core.braking import ramp_to_rest
from axisloop.axes.core.command import Command, CommandAborted, Outcome, aborted_by
from axisloop.axes.core.joint import Joint
from axisloop.axes.core.motion import Motion
from axisloop.axes.core.request import Kind, Request
from axisloop.axes.motions import table_route, turret
from axisloop.axes.motions.position import Move
from axisloop.axes.motions.stop import STOP, bring_to_rest
from axisloop.axes.trajectory.index_table import TableRow, contents_of
from axisloop.runtime.errors import MachineError
from axisloop.runtime.settings import nanoseconds
from axisloop.runtime.tasks import NOW, Procedure, any_of, next_scan, until

_CHECKS_A_SCAN = 16
"""A longer chain is checked over several scans, so that none of them overruns."""


def _check_some(checks: Iterator[TableRow]) -> bool:
    """Says whether there may be more."""
    return len(list(islice(checks, _CHECKS_A_SCAN))) == _CHECKS_A_SCAN


class TableRun(Command):
    """Done once a row that says "stop" has ended. It stays busy while it is paused or waiting."""

    def __init__(self, joint: Joint, sequencer: "Sequencer", outcome: Outcome) -> None:
        super().__init__(outcome)
        self._joint, self._sequencer = joint, sequencer
        self._resumes = 0
        self._stop: Command | None = None

    @property
    def row(self) -> TableRow | None:
        """The active row. After the end, the last that was active."""
        return self._sequencer.row

    @property
    def paused(self) -> bool:
        return self.busy and self._sequencer.paused

    @property
    def waiting(self) -> bool:
        """A row that says "wait" has ended, and the next needs `resume`."""
        return self.busy and self._sequencer.waiting

    def pause(self) -> Command:
        """Ramp to rest, and hold the row and its dwell. Done once at rest."""
        arbiter, sequencer = self._joint.arbiter, self._sequencer

        async def rest() -> None:
            await until(lambda: sequencer.stands or not self.paused or arbiter.motion is not sequencer)
            if self.error:
                raise MachineError(self.reason)
            if self.aborted or (self.busy and not sequencer.paused):
                raise CommandAborted(self.reason or "resume()")

        def plan() -> Procedure[None]:
            sequencer.require_pause()
            sequencer.paused = True
            return rest()

        return arbiter.beside(self._request("pause", sequencer, self._resumes), plan)

    def resume(self) -> Command:
        """End the pause if there is one, and otherwise the wait. It is not kept for a wait yet to come."""

        def resume() -> None:
            if self.aborted or self.error:
                raise MachineError(f"the run has ended: {self.reason}")
            self._sequencer.waiting &= self._sequencer.paused
            self._sequencer.paused = False
            self._resumes += 1

        return self._joint.arbiter.at_once(self._request("resume"), resume)

    def stop(self) -> Command:
        """Abort this run and ramp to rest. A command that has taken over since is left alone."""
        arbiter, request = self._joint.arbiter, self._request("stop")
        if self.busy and arbiter.motion is self._sequencer:
            self._stop = bring_to_rest(self._joint, STOP)
        elif self.busy:
            arbiter.withdraw(self, aborted_by(f"{arbiter.name}.{request}"))
        return self._stop or arbiter.at_once(request, lambda: None)

    def _request(self, name: str, *options: object) -> Request:
        return Request(f"{self._outcome.request}.{name}", Kind.SERVICE, options=options)


class Sequencer(Motion):
    def __init__(self, joint: Joint, table: object, start: int | str | TableRow | None) -> None:
        """Its handle needs it at once, so it is checked apart, when its turn comes."""
        self._joint, self._table, self._start = joint, table, start
        self.row: TableRow | None = None
        self.paused = self.stands = self.waiting = False
        """A pause is asked for; the axis rests in a pause or a wait; a row that says "wait" has ended."""

    def check(self) -> Self:
        joint = self._joint
        table = table_route.require_suited(joint, self._table)
        first = next(iter(table)) if self._start is None else table[self._start]
        joint.require_free("move")
        origin, rows = joint.origin, contents_of(table).rows
        if first.type == "absolute":
            origin = turret.departure(joint, first.deceleration or first.acceleration)
        self._checks = table_route.check_run(joint, rows, first, origin)
        self._unchecked = _check_some(self._checks)
        distance = table_route.target_of(joint, first, origin) - joint.unwrapped
        self.heading = distance if abs(distance) > joint.tolerance else 0.0
        joint.require_free("move", self.heading)
        self._rows, self._moving = self._sequence(rows, first, origin), joint.arbiter.moving
        self.row = first
        return self

    async def run(self) -> None:
        if self._unchecked and self._moving:
            await ramp_to_rest(self._joint, self._joint.settings.max_acceleration)
        try:
            while self._unchecked and _check_some(self._checks):
                await next_scan()
        except MachineError as error:
            self._refuse_late(error)
        else:
            await self._rows()

    def _refuse_late(self, error: MachineError) -> None:
        """No row has begun, so this is no fault of the axis."""
        arbiter = self._joint.arbiter
        assert arbiter.active is not None
        arbiter.withdraw(arbiter.active.command, lambda outcome: outcome.refuse(error))

    def _sequence(
        self, rows: table_route.Rows, first: TableRow, origin: float
    ) -> Callable[[], Procedure[None]]:
        async def run(row: TableRow, target: float) -> None:
            while True:
                self.row, target = row, table_route.target_of(self._joint, row, target)
                await self._move(row, target)
                await self._dwell(row)
                if row.next is None:
                    return
                row = rows[row.next]

        return partial(run, first, origin)

    def require_pause(self) -> None:
        """Raise `MachineError` if this run cannot be paused."""

    async def _move(self, row: TableRow, target: float) -> None:
        joint, began_ns = self._joint, NOW.ns
        profile = table_route.profile_of(joint, row)
        while (
            self.paused or await any_of(until(lambda: self.paused), Move(joint, target, profile).run()) == 0
        ):
            await ramp_to_rest(joint, profile.deceleration)
            await self._stand(lambda: self.paused)
        if NOW.ns == began_ns:
            await next_scan()  # A loop of rows that go nowhere must still give the scan back.

    async def _dwell(self, row: TableRow) -> None:
        left_ns = nanoseconds(row.dwell)
        while left_ns > 0:
            await self._stand(lambda: self.paused)
            before_ns = NOW.ns
            await next_scan()
            left_ns -= NOW.ns - before_ns
        await self._wait(row)

    async def _wait(self, row: TableRow) -> None:
        self.waiting = row.then == "wait"
        if row.next is not None:
            await self._stand(lambda: self.paused or self.waiting)

    async def _stand(self, condition: Callable[[], bool]) -> None:
        self.stands = True
        while condition():
            await next_scan()
        self.stands = False


class ActiveRow:
    """The owner of the signal AXIS.row."""

    def __init__(self, joint: Joint) -> None:
        self._joint = joint

    @property
    def row(self) -> int:
        run = self._joint.arbiter.motion
        return run.row.index if isinstance(run, Sequencer) and run.row else -1
