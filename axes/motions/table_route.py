"""Where a table takes an axis, checked to the end before anything"""

from collections.abc import Iterator, Mapping

from axisloop.axes.core.joint import Joint
from axisloop.axes.drives.contract import Profile
from axisloop.axes.motions.rates import in_revolutions, profile
from axisloop.axes.motions.turret import unwrap_from
from axisloop.axes.trajectory.index_table import IndexTable, TableRow, contents_of, fold, where_of
from axisloop.runtime.errors import MachineError

Rows = Mapping[int, TableRow]


class RowRefused(MachineError):
    def __init__(self, row: TableRow, cause: object) -> None:
        where = where_of(row)
        super().__init__(f"{row} ({where}): {cause}" if where else f"{row}: {cause}")
        self.row, self.cause = row, cause


def require_suited(joint: Joint, table: object) -> IndexTable:
    if not isinstance(table, IndexTable):
        raise MachineError(f"{table!r} is not a table. Name one of the machine file's as a parameter")
    joint.require_able("move")
    contents = contents_of(table)
    if contents.axes and joint.name not in contents.axes:
        raise MachineError(f"the table {table.name} is only for {', '.join(contents.axes)}")
    if contents.unit not in (None, fold(joint.settings.unit)):
        raise MachineError(f"the table {table.name} is in {contents.unit}, not in {joint.settings.unit}")
    return table


def profile_of(joint: Joint, row: TableRow) -> Profile:
    return profile(joint, row.velocity, row.acceleration, row.deceleration)


def target_of(joint: Joint, row: TableRow, origin: float) -> float:
    """Unwrapped. An incremental row counts from the target before it, so that errors do not add up."""
    if row.type == "incremental":
        return origin + row.position
    return unwrap_from(joint, origin, row.position)


def chain(rows: Rows, first: TableRow) -> tuple[list[TableRow], list[TableRow]]:
    """The rows that follow from this one, once each, and those of them that then repeat for ever."""
    places: dict[int, int] = {}
    index: int | None = first.index
    while index is not None and index not in places:
        places[index] = len(places)
        index = rows[index].next
    found = [rows[place] for place in places]
    return found, [] if index is None else found[places[index] :]


def check_run(joint: Joint, rows: Rows, first: TableRow, origin: float) -> Iterator[TableRow]:
    """Yields each row that the axis, from `origin`, can run. Raises `MachineError` at one that it cannot."""
    found, loop = chain(rows, first)
    if any(row.type == "absolute" for row in found):
        joint.require_reference()
    before = origin
    for row, target in _visits(joint, found + _until_absolute(loop), origin):
        try:
            joint.require_within_limits(target, before)
            scaled = in_revolutions(joint, profile_of(joint, row))
            joint.drive.check_move(joint.to_drive(target), scaled)
        except MachineError as error:
            raise RowRefused(row, error) from None
        before = target
        yield row
    if joint.referenced:
        _check_creep(joint, loop)


def check_alone(joint: Joint, table: IndexTable) -> Iterator[RowRefused]:
    """Each row that this axis could never run, wherever it stood at the start."""
    low, high = joint.settings.limits or (-float("inf"), float("inf"))
    unit, rows = joint.settings.unit, contents_of(table).rows
    for row in table:
        try:
            profile_of(joint, row)
        except MachineError as error:
            yield RowRefused(row, error)
        if row.type == "incremental":
            if abs(row.position) > high - low + 1e-9:
                yield RowRefused(row, f"{row.position:g} {unit} does not fit between [{low:g}, {high:g}]")
        elif joint.settings.limits:
            steps = [row]
            while (index := steps[-1].next) is not None and rows[index].type == "incremental":
                steps.append(rows[index])
                if len(steps) > len(rows):
                    break
            for step, target in _visits(joint, steps, 0.0):
                if not low - 1e-9 <= target <= high + 1e-9:
                    after = "" if step is row else f", where it ends after {row},"
                    yield RowRefused(
                        step, f"{target:g} {unit}{after} is outside the limits [{low:g}, {high:g}]"
                    )
                    break


def _visits(joint: Joint, rows: list[TableRow], origin: float) -> Iterator[tuple[TableRow, float]]:
    for row in rows:
        origin = target_of(joint, row, origin)
        yield row, origin


def _until_absolute(loop: list[TableRow]) -> list[TableRow]:
    """The rows that may end elsewhere on a loop's second round than on its first."""
    return loop[: next((place for place, row in enumerate(loop) if row.type == "absolute"), len(loop))]


def _check_creep(joint: Joint, loop: list[TableRow]) -> None:
    if joint.settings.limits and all(row.type == "incremental" for row in loop):
        gain = sum(row.position for row in loop)
        if abs(gain) > 1e-9:
            text = f"its loop gains {gain:g} {joint.settings.unit} each round, so it would pass the limits"
            raise RowRefused(loop[0], text)
