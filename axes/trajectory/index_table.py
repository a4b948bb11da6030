"""`IndexTable` and its rows: plain data, which belongs to no axis."""

import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple, Self

from axisloop.runtime.encodings import other_readings, printable
from axisloop.runtime.errors import MachineError, suggest

MAX_ROWS = 1000


@dataclass(frozen=True, slots=True)
class TableRow:
    """One move, in the unit of the axis that runs it. A rate of None has the same default as in `move_to`."""

    index: int
    name: str
    type: Literal["absolute", "incremental"]
    position: float
    velocity: float | None = None
    acceleration: float | None = None
    deceleration: float | None = None
    dwell: float = 0.0
    then: Literal["stop", "next", "wait"] = "stop"
    next: int | None = None
    _where: str = field(default="", compare=False, repr=False)

    def __str__(self) -> str:
        return f'row {self.index} "{self.name}"' if self.name else f"row {self.index}"


def where_of(row: TableRow) -> str:
    """Its file and line, such as "steps.csv:3". Empty if it is from no file."""
    return row._where  # noqa: SLF001


class Source(NamedTuple):
    """Where a table is written, and what is known of how."""

    path: Path | None = None
    inline: bool = False
    encoding: str | None = None
    decimal: str | None = None


def fold(name: str) -> str:
    """Names match whatever their letter case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


class TableContents:
    """A table's rows and what is known about them. Programs see it through an `IndexTable`."""

    def __init__(self, rows: Iterable[TableRow]) -> None:
        self.rows: Mapping[int, TableRow] = {row.index: row for row in rows}
        self.names = {fold(row.name): row.index for row in self.rows.values() if row.name}
        self.source = Source()
        self.axes: tuple[str, ...] = ()
        """The only axes that may run it, if the machine file names any."""
        self.unit: str | None = None
        """The unit that its header gives."""
        self.assumed_encoding: str | None = None
        """The code page in which its names were read, if nothing said that it is the right one."""

    def matches(self, key: object) -> set[int]:
        """The indexes of the rows that `key` may mean."""
        if isinstance(key, TableRow):
            key = key.index
        if not isinstance(key, str):
            return {key} & self.rows.keys() if type(key) is int else set()
        if (name := fold(printable(key))) in self.names:
            return {self.names[name]}
        if key.isdecimal() and len(key) < 10:
            return self.matches(int(key))
        spellings = map(fold, other_readings(key, self.assumed_encoding)) if self.assumed_encoding else ()
        return {self.names[spelling] for spelling in spellings if spelling in self.names}

    def teach(self, index: int, position: float) -> None:
        # A new dict, so that a run in progress keeps the rows that were checked for it.
        self.rows = {**self.rows, index: replace(self.rows[index], position=position)}


class IndexTable:
    """Rows by index or by name: `steps[3]`, `steps["load"]`. Iterating gives them in the file's order."""

    def __init__(self, name: str, rows: Iterable[TableRow]) -> None:
        self._name, self._contents = name, TableContents(rows)

    @property
    def name(self) -> str:
        return self._name

    def __len__(self) -> int:
        return len(self._contents.rows)

    def __iter__(self) -> Iterator[TableRow]:
        return iter(self._contents.rows.values())

    def __contains__(self, key: object) -> bool:
        return bool(self._contents.matches(key))

    def __getitem__(self, key: int | str | TableRow) -> TableRow:
        rows, matches = self._contents.rows, self._contents.matches(key)
        if len(matches) == 1:
            return rows[matches.pop()]
        if matches:
            raise MachineError(f'"{key}" may mean several rows of {self._name}. Set its "encoding"')
        known = [row.name or str(row.index) for row in self] if isinstance(key, str) else map(str, rows)
        hint = suggest(str(key), list(known)[:50])
        raise MachineError(f"the table {self._name} has no row {key!r}. {hint}")

    def __copy__(self) -> Self:
        """Teaching the copy leaves this table as it is."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _contents=copy(self._contents))
        return other

    def __repr__(self) -> str:
        return f"<IndexTable {self._name}: {len(self)} rows>"


def contents_of(table: IndexTable) -> TableContents:
    return table._contents  # noqa: SLF001
