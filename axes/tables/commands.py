"""The part of `Axis` that runs, teaches and stores index tables."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from copy import copy

from axisloop.axes.core.command import Command
from axisloop.axes.core.state import State
from axisloop.axes.motions import stored_table, table_route
from axisloop.axes.motions.table import TableRun
from axisloop.axes.trajectory.index_table import IndexTable, TableRow, contents_of
from axisloop.axes.view import AxisView
from axisloop.runtime.errors import MachineError


class TableCommands(AxisView, ABC):
    def run_table(
        self,
        table: IndexTable,
        start: int | str | TableRow | None = None,
        *,
        on_drive: bool = False,
        buffered: bool = False,
    ) -> TableRun:
        """Run from this row, or from the first. It is refused unless every row that follows can be run.

        With `on_drive` the table is downloaded, and the drive sequences it.
        """
        call = _spell("run_table", table, *(() if start is None else (start,)))
        run = (stored_table.StoredRun if on_drive else TableRun)(self._joint, call, self.stop)
        self._joint.order(run, State.DISCRETE_MOTION, lambda: run._plan(table, start), buffered)
        return run

    def teach(self, table: IndexTable, row: int | str | TableRow) -> Command:
        """Make the present position that of an absolute row, until the run ends. Awaiting it gives that."""
        joint = self._joint

        def teach() -> float:
            found = table_route.require_suited(joint, table)[row]
            if found.type != "absolute":
                raise MachineError(f"{found} is incremental, so it holds no position")
            joint.require_reference()
            sent = abs(joint.supervisor.heading) > joint.tolerance  # however slowly, and even if not yet
            if not self.valid or sent or abs(joint.velocity) > 0.1 * joint.settings.units_per_rev:
                raise MachineError(f"{self.name} is moving" if self.valid else "its position is not known")
            # The last target, if the axis is there, has none of the feedback's noise.
            there = joint.goal is not None and abs(joint.goal - joint.unwrapped) <= joint.tolerance
            digits = 1 - math.floor(math.log10(joint.tolerance))
            position = round(joint.setpoint, 9) if there else round(joint.position, digits)
            joint.require_within_limits(position)
            taught = copy(table)
            contents_of(taught).teach(found.index, position + 0.0)
            axes = joint.machine.all(AxisView)
            for user in dict.fromkeys([joint, *(axes[name]._joint for name in contents_of(table).axes)]):
                known = {refusal.row.index for refusal in table_route.check_alone(user, table)}
                for refusal in table_route.check_alone(user, taught):
                    if refusal.row.index not in known:  # Saved, it would keep the machine from loading.
                        raise MachineError(f"{user.name} could then not run {refusal.row}: {refusal.cause}")
            contents_of(table).teach(found.index, position + 0.0)
            return position + 0.0

        return self._at_once(_spell("teach", table, row), teach)

    def download_table(self, table: IndexTable) -> Command:
        """Put the table into the drive's own, writing only what differs, and read it back."""
        return self._beside(
            _spell("download_table", table), lambda: stored_table.download(self._joint, table)
        )

    def verify_table(self, table: IndexTable) -> Command:
        """Fails, naming the differences, unless the drive holds this table. It changes no row."""
        return self._beside(_spell("verify_table", table), lambda: stored_table.verify(self._joint, table))

    def upload_table(self, indexes: Iterable[int]) -> Command:
        """Awaiting it gives an `IndexTable` of these rows of the drive's own, and those that they lead to."""
        return self._beside("upload_table()", lambda: stored_table.upload(self._joint, indexes))

    @abstractmethod
    def stop(self, *, deceleration: float | None = None) -> Command: ...


def _spell(name: str, table: object, *rows: object) -> str:
    shown = (row.index if isinstance(row, TableRow) else row for row in rows)
    return f"{name}({', '.join([str(getattr(table, 'name', table)), *map(repr, shown)])})"
