"""`IndexTable` and its rows: plain data, which belongs to no axis."""

import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

from axisloop.runtime.encodings import other_readings, printable
from axisloop.runtime.errors import MachineError, suggest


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


class Source(NamedTuple):
    """Where a table is written, and what is known of how."""

    path: Path | None = None
    inline: bool = False
    encoding: str | None = None
    decimal: str | None = None


def fold(name: str) -> str:
    """Names match whatever their letter case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


class IndexTable:
    """Rows by index or by name: `steps[3]`, `steps["load"]`. Iterating gives them in the file's order."""

    def __init__(self, name: str, rows: Iterable[TableRow]) -> None:
        self._name = name
        self._rows = {row.index: row for row in rows}
        self._names = {fold(row.name): row.index for row in self._rows.values() if row.name}
        self._source = Source()
        self._axes: tuple[str, ...] = ()
        """The only axes that may run it, if the machine file names any."""
        self._unit: str | None = None
        """The unit that its header gives."""
        self._assumed: str | None = None
        """The code page in which its names were read, if nothing said that it is the right one."""

    @property
    def name(self) -> str:
        return self._name

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[TableRow]:
        return iter(self._rows.values())

    def __contains__(self, key: object) -> bool:
        return bool(self._matches(key))

    def __getitem__(self, key: int | str | TableRow) -> TableRow:
        matches = self._matches(key)
        if len(matches) == 1:
            return self._rows[matches.pop()]
        if matches:
            raise MachineError(f'"{key}" may mean several rows of {self._name}. Set its "encoding"')
        known = [row.name or str(row.index) for row in self] if isinstance(key, str) else map(str, self._rows)
        hint = suggest(str(key), list(known)[:50])
        raise MachineError(f"the table {self._name} has no row {key!r}. {hint}")

    def __repr__(self) -> str:
        return f"<IndexTable {self._name}: {len(self)} rows>"

    def _matches(self, key: object) -> set[int]:
        if isinstance(key, TableRow):
            key = key.index
        if not isinstance(key, str):
            return {key} & self._rows.keys() if type(key) is int else set()
        if (name := fold(printable(key))) in self._names:
            return {self._names[name]}
        if key.isdecimal() and len(key) < 10:
            return self._matches(int(key))
        spellings = map(fold, other_readings(key, self._assumed)) if self._assumed else ()
        return {self._names[spelling] for spelling in spellings if spelling in self._names}

    def _teach(self, index: int, position: float) -> None:
        # A new dict, so that a run in progress keeps the rows that were checked for it.
        self._rows = self._rows | {index: replace(self._rows[index], position=position)}
