"""From cells, which CSV and YAML both come down to, to checked rows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

from axisloop.axes.tables import numbers
from axisloop.axes.trajectory.index_table import MAX_ROWS, IndexTable, TableContents, TableRow, fold
from axisloop.runtime.errors import InputError, suggest

T = TypeVar("T")

MAX_INDEX = 65535
MAX_NAME = 100
RATES = ("velocity", "acceleration", "deceleration")
AMOUNTS = ("position", *RATES, "dwell")
COLUMNS = ("index", "name", "type", *AMOUNTS, "then", "next")
SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3}

_TYPES = {"absolute": True, "abs": True, "incremental": False, "inc": False, "relative": False, "rel": False}
_TIME = re.compile(r"(.*?) ?(ms|sec|s)", re.IGNORECASE)


class Cell(NamedTuple):
    text: str
    label: str
    """Such as "steps.csv:3: cell D3 (position)"."""
    span: tuple[int, int] = (0, 0)
    """Where it stands in a CSV file's text, quotes included."""

    def error(self, clause: str) -> InputError:
        shown = f'"{self.text[:60]}"' if self.text else "empty"
        return InputError(f"{self.label} is {shown}, {clause}{'' if clause.endswith(('.', '?')) else '.'}")


class Record(NamedTuple):
    where: str
    cells: Mapping[str, Cell]
    """By column. It always has a position."""

    def filled(self, column: str) -> Cell | None:
        cell = self.cells.get(column)
        return cell if cell and cell.text else None


class Notation(NamedTuple):
    decimal: str | None = None
    points: bool = True
    dwell_unit: float = 1.0

    def number(self, cell: Cell, text: str | None = None) -> float:
        try:
            return numbers.parse(cell.text if text is None else text, self.decimal, self.points)
        except ValueError as error:
            raise cell.error(str(error) if cell.text else "but should be a number") from None


def build(name: str, records: Sequence[Record], notation: Notation) -> IndexTable:
    if len(records) > MAX_ROWS:
        raise InputError(f"{records[MAX_ROWS].where}: the table is over the limit of {MAX_ROWS:,} rows.")
    rows = [_row(place, record, notation) for place, record in enumerate(records)]
    seen: dict[object, str] = {}
    for row, record in zip(rows, records, strict=True):
        for column, key in (("index", row.index), ("name", fold(row.name))):
            if key in seen:
                raise record.cells[column].error(f"which the row at {seen[key]} already has")
            if key != "":
                seen[key] = record.where
    unlinked = TableContents(rows)
    return IndexTable(name, (_link(*pair, unlinked, notation) for pair in zip(rows, records, strict=True)))


def _row(place: int, record: Record, notation: Notation) -> TableRow:
    cells = record.cells
    name = cells["name"].text if "name" in cells else ""
    if len(name) > MAX_NAME:
        raise cells["name"].error(f"which is over the limit of {MAX_NAME} characters")
    rates: dict[str, float] = {}
    for column in RATES:
        if cell := record.filled(column):
            rates[column] = notation.number(cell)
            if rates[column] <= 0:
                raise cell.error("but should be above 0")
    then = record.filled("then")
    return TableRow(
        _index(cells["index"], notation) if "index" in cells else place,
        name,
        "absolute" if "type" not in cells or _word(cells["type"], _TYPES) else "incremental",
        notation.number(cells["position"]),
        rates.get("velocity"),
        rates.get("acceleration"),
        rates.get("deceleration"),
        _dwell(dwell, notation) if (dwell := record.filled("dwell")) else 0.0,
        _word(then, {"stop": "stop", "next": "next", "wait": "wait"})
        if then
        else ("next" if record.filled("next") else "stop"),
        _where=record.where,
    )


def _word(cell: Cell, words: Mapping[str, T]) -> T:
    if fold(cell.text) not in words:
        raise cell.error(f"which is not a choice. {suggest(cell.text, words)}")
    return words[fold(cell.text)]


def _index(cell: Cell, notation: Notation) -> int:
    value = notation.number(cell)
    if not value.is_integer() or not 0 <= value <= MAX_INDEX:
        raise cell.error(f"but should be a whole number from 0 to {MAX_INDEX}")
    return int(value)


def _dwell(cell: Cell, notation: Notation) -> float:
    if timed := _TIME.fullmatch(cell.text):
        seconds = notation.number(cell, timed[1]) * SECONDS[timed[2].casefold()]
    else:
        seconds = notation.number(cell) * notation.dwell_unit
    if seconds < 0:
        raise cell.error("but should not be negative")
    return round(seconds, 9)


def _link(row: TableRow, record: Record, table: TableContents, notation: Notation) -> TableRow:
    cell = record.filled("next")
    if cell is None:
        if row.then != "stop":
            raise record.cells["then"].error('but the row names no "next" row')
        return row
    found = {table.names[fold(cell.text)]} if fold(cell.text) in table.names else set()
    if numbers.readings(cell.text):
        found |= {int(index)} if (index := notation.number(cell)) in table.rows else set()
    if len(found) > 1:
        raise cell.error("which is the index of one row and the name of another")
    if not found:
        raise cell.error("but there is no such row")
    return row if row.then == "stop" else replace(row, next=found.pop())
