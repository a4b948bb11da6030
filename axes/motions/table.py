"""`TableRun`, the handle of a running table, and the runtime's own sequencer."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

from axisloop.axes.core import command as handles
from axisloop.axes.core.command import Command
from axisloop.axes.core.joint import AT_REST, Joint, Plan
from axisloop.axes.motions import moves, table_route, turret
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

    def __init__(self, joint: Joint, call: str, stop: Callable[[], Command]) -> None:
        super().__init__(joint.name, call)
        self._joint, self._stop = joint, stop
        self._row: TableRow | None = None
        self._hold = self._held = self._waiting = False
        """A pause is asked for; the axis rests because of it; a row that says "wait" has ended."""

    @property
    def row(self) -> TableRow | None:
        """The active row. After the end, the last that was active."""
        return self._row

    @property
    def paused(self) -> bool:
        return self.busy and self._hold

    @property
    def waiting(self) -> bool:
        """A row that says "wait" has ended, and the next needs `resume`."""
        return self.busy and self._waiting

    def pause(self) -> Command:
        """Ramp to rest, and hold the row and its dwell. Done once at rest."""
        command = Command(self._owner, f"{self._call}.pause()")

        async def rest() -> None:
            await until(lambda: self._held or not self.paused or self._joint.command is not self)
            if self.error:
                raise MachineError(self.reason)
            if self.aborted or (self.busy and not self._hold):
                handles.abort(command, "another command" if self.aborted else "resume()")

        try:
            self._require_pause()
        except MachineError as error:
            return handles.refuse(self._joint.machine, command, error)
        self._hold = True
        return handles.run_beside(self._joint.machine, command, rest())

    def resume(self) -> Command:
        """End the pause if there is one, and otherwise the wait. It is not kept for a wait yet to come."""
        command = Command(self._owner, f"{self._call}.resume()")
        if self.aborted or self.error:
            return handles.refuse(self._joint.machine, command, f"the run has ended: {self.reason}")
        self._waiting &= self._hold
        self._hold = False
        handles.finish(command)
        return command

    def stop(self) -> Command:
        """Abort this run and ramp to rest. A command that has taken over since is left alone."""
        if self._joint.command is self:
            return self._stop()
        command = Command(self._owner, f"{self._call}.stop()")
        handles.abort(self, command)
        handles.finish(command)
        return command

    # The sequence

    def _plan(self, table: object, start: int | str | TableRow | None) -> Procedure[None]:
        joint = self._joint
        if not self.busy:
            raise MachineError("it was stopped before it began")
        table = table_route.require_suited(joint, table)
        first = next(iter(table)) if start is None else table[start]
        joint.require_free("move")
        origin = joint.origin
        if first.type == "absolute":
            origin = turret.departure(joint, first.deceleration or first.acceleration)
        checks = table_route.check_run(joint, contents_of(table).rows, first, origin)
        unfinished = _check_some(checks)
        distance = table_route.target_of(joint, first, origin) - joint.unwrapped
        joint.require_free("move", distance if abs(distance) > joint.tolerance else 0.0)
        sequence, moving = self._sequence(contents_of(table).rows, first, origin), joint.state not in AT_REST
        self._row = first

        async def run() -> None:
            if unfinished and moving:
                await moves.stop(joint, joint.settings.max_acceleration)
            try:
                while unfinished and _check_some(checks):
                    await next_scan()
            except MachineError as error:
                self._refuse_late(error)
            else:
                await sequence()

        return run()

    def _refuse_late(self, error: MachineError) -> None:
        """No row has begun, so this is no fault of the axis."""
        handles.refuse(self._joint.machine, self, error)
        self._joint.drop_waiting(f"the refusal of {self}")

    def _sequence(self, rows: table_route.Rows, first: TableRow, origin: float) -> Plan:
        async def run(row: TableRow, target: float) -> None:
            while True:
                self._row, target = row, table_route.target_of(self._joint, row, target)
                await self._move(row, target)
                await self._dwell(row)
                if row.next is None:
                    return
                row = rows[row.next]

        return partial(run, first, origin)

    def _require_pause(self) -> None:
        """Raise `MachineError` if this run cannot be paused."""

    async def _move(self, row: TableRow, target: float) -> None:
        joint, began_ns = self._joint, NOW.ns
        profile = table_route.profile_of(joint, row)
        while self._hold or await any_of(until(lambda: self._hold), moves.move(joint, target, profile)) == 0:
            joint.supervisor.relax()
            await moves.stop(joint, profile.deceleration)
            await self._stand(lambda: self._hold)
        if NOW.ns == began_ns:
            await next_scan()  # A loop of rows that go nowhere must still give the scan back.

    async def _dwell(self, row: TableRow) -> None:
        left_ns = nanoseconds(row.dwell)
        while left_ns > 0:
            await self._stand(lambda: self._hold)
            before_ns = NOW.ns
            await next_scan()
            left_ns -= NOW.ns - before_ns
        await self._wait(row)

    async def _wait(self, row: TableRow) -> None:
        self._waiting = row.then == "wait"
        if row.next is not None:
            await self._stand(lambda: self._hold or self._waiting)

    async def _stand(self, condition: Callable[[], bool]) -> None:
        self._held = True
        while condition():
            await next_scan()
        self._held = False


class ActiveRow:
    """The owner of the signal AXIS.row."""

    def __init__(self, joint: Joint) -> None:
        self._joint = joint

    @property
    def row(self) -> int:
        run = self._joint.command
        return run._row.index if isinstance(run, TableRun) and run._row else -1
