"""A table in a CSV file, as spreadsheets save it.

The cells are cut out here and not by `csv`, which tells nothing of where a cell stands, and lets one
stray quote swallow the rest of the file.
"""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from axisloop.axes.tables import numbers
from axisloop.axes.tables.cells import AMOUNTS, COLUMNS, SECONDS, Cell, Notation, Record, build
from axisloop.axes.trajectory.index_table import MAX_ROWS, IndexTable, Source, contents_of, fold
from axisloop.runtime.encodings import Text, decode, printable
from axisloop.runtime.errors import InputError, suggest
from axisloop.runtime.files import read_bytes

MAX_COLUMNS = 1024
_TITLE_ROWS = 50
_DELIMITERS = ",;\t|"
_REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks", "description")
_SYNONYMS = {"speed": "velocity", "accel": "acceleration", "decel": "deceleration", "next row": "next"}
_PER = {"position": [""], "velocity": ["/s"]} | dict.fromkeys(
    ("acceleration", "deceleration"), ("/s2", "/s^2", "/s/s")
)
_FORMULA_ERROR = re.compile(r"#([A-ZÄÖÜ/0]+[!?]|N/?[AVD])")
_HEADING = re.compile(r"(?:# ?(?=index))?(.*?) ?(?:[(\[] ?(.+?) ?[)\]])?")
_LINE_END = re.compile(r"\r\n|\r|\n")


class _Line(NamedTuple):
    """A row of the spreadsheet that is not empty. Its cells have no labels yet."""

    where: str
    number: int
    cells: list[Cell]

    def cell(self, place: int, column: str = "") -> Cell:
        letters, rest = "", place + 1
        while rest:
            rest, letter = divmod(rest - 1, 26)
            letters = chr(ord("A") + letter) + letters
        label = f"{self.where}: cell {letters}{self.number}" + (f" ({column})" if column else "")
        return self.cells[place]._replace(label=label) if place < len(self.cells) else Cell("", label)


class Sheet:
    def __init__(self, name: str, source: Source, text: Text) -> None:
        assert source.path is not None
        self._path, self._text = source.path, text.text
        self.delimiter, header = self._find_header()
        self._columns: dict[int, str] = {}
        """By their place. A column of remarks has an empty name."""
        self._unit: str | None = None
        self._dwell_unit = 1.0
        self._read_header(header)
        below = (line for line in self._lines(self.delimiter) if line.number > header.number)
        lines = list(islice(filter(self._is_row, below), MAX_ROWS + 1))
        if not lines:
            raise InputError(f"{header.where}: there is no row below the header.")
        self._check_widths(header, lines)
        self.records = [self._record(line) for line in lines]

        amounts = (cell.text for r in self.records for key, cell in r.cells.items() if key in AMOUNTS)
        self.marks = numbers.marks_shown(amounts) or ({"."} if self.delimiter == "," else set())
        notation = Notation(source.decimal, self.marks == {"."}, self._dwell_unit)
        self.table: IndexTable = build(name, self.records, notation)
        contents = contents_of(self.table)
        contents.source, contents.unit = source, self._unit
        if text.assumed and not all(row.name.isascii() for row in self.table):
            contents.assumed_encoding = text.encoding

    def _lines(self, delimiter: str) -> Iterator[_Line]:
        text, stop = self._text, re.escape(delimiter)
        pad = "[ \xa0]*+" if delimiter == "\t" else "[ \xa0\t]*+"
        pattern = re.compile(rf'{pad}"((?:[^"]++|"")*+)"{pad}(?![^{stop}\r\n])|[^{stop}\r\n]*+')
        empty = re.compile(rf"[{stop} ]*+(?:\r\n|\r|\n)")
        at, line, number = int(text.startswith("\ufeff")), 1, 1
        while at < len(text):
            if skipped := empty.match(text, at):
                at, line, number = skipped.end(), line + 1, number + 1
                continue
            start, cells = at, []
            while match := pattern.match(text, at):
                content = match[0] if match[1] is None else match[1].replace('""', '"')
                cells.append(Cell(printable(content), "", match.span()))
                at = match.end() + 1
                if text[at - 1 : at] != delimiter:
                    break
                if len(cells) == MAX_COLUMNS:
                    raise InputError(f"{self._path}:{line}: over the limit of {MAX_COLUMNS:,} columns.")
            at += text[at - 1 : at + 1] == "\r\n"
            if any(cell.text for cell in cells):
                yield _Line(f"{self._path}:{line}", number, cells)
            line, number = line + len(_LINE_END.findall(text, start, at)), number + 1

    def _find_header(self) -> tuple[str, _Line]:
        """The first row that names the most columns, by the delimiter that makes it so.

        "position" alone will do. With no delimiter in sight a comma may be decimal, so ";" is assumed.
        """
        best, found = (1, 0, False), None
        for delimiter in _DELIMITERS:
            for line in islice(self._lines(delimiter), _TITLE_ROWS):
                named = {_heading(cell.text)[0] for cell in line.cells}
                count = len(named.intersection(COLUMNS))
                alone = count == 1 and "position" in named
                rank = (1, len(line.cells), delimiter == ";") if alone else (count, 0, False)
                if rank > best:
                    best, found = rank, (delimiter, line)
        if found is None:
            raise InputError(f'{self._path}: there is no header row, such as "{",".join(COLUMNS)}".')
        return found

    def _read_header(self, header: _Line) -> None:
        for place in (place for place, cell in enumerate(header.cells) if cell.text):
            cell = header.cell(place)
            column, unit = _heading(cell.text)
            if column in _REMARKS or column.startswith("#"):
                self._columns[place] = ""
                continue
            if column not in COLUMNS:
                hint = suggest(column, COLUMNS)
                raise cell.error(f'which is no column. {hint} Start a heading with "#" to have it ignored')
            if column in self._columns.values():
                raise cell.error("but the header already has that column")
            self._columns[place] = column
            if unit is not None:
                self._read_unit(cell, column, unit.replace(" ", ""))
        if "position" not in self._columns.values():
            raise InputError(f'{header.where}: the header has no "position" column.')

    def _read_unit(self, cell: Cell, column: str, unit: str) -> None:
        if column == "dwell" and unit in SECONDS:
            self._dwell_unit = SECONDS[unit]
            return
        base = unit.partition("/")[0]
        if unit.removeprefix(base) not in _PER.get(column, ()) or self._unit not in (None, base):
            raise cell.error(
                "but tables are in one unit, per second and per second squared; dwell in s or ms"
            )
        self._unit = base

    def _is_row(self, line: _Line) -> bool:
        """Not a comment, and not a row that holds only remarks."""
        first, *others = line.cells
        if first.text.startswith("#") and not any(cell.text for cell in others):
            if _FORMULA_ERROR.fullmatch(first.text):
                raise line.cell(0).error("which is a formula's error")
            return False
        if first.text.startswith("# "):
            if self._columns.get(0) in ("name", ""):
                raise line.cell(0).error('so this may be a row or a comment. Remove the "# ", or the line')
            return False
        return any(cell.text and self._columns.get(place) != "" for place, cell in enumerate(line.cells))

    def _check_widths(self, header: _Line, lines: list[_Line]) -> None:
        """A comma inside a number shifts the cells after it, and they may all still look right."""
        hint = " Is there a comma in a number?" if self.delimiter == "," else ""
        ragged = len({len(line.cells) for line in lines}) > 1
        for line in lines:
            for place, cell in enumerate(line.cells):
                if cell.text and place not in self._columns:
                    raise line.cell(place).error(f"but its column has no heading.{hint}")
            if hint and ragged and len(line.cells) > len(header.cells):
                raise InputError(f"{line.where}: this row has more cells than the header.{hint}")

    def _record(self, line: _Line) -> Record:
        return Record(line.where, {key: line.cell(place, key) for place, key in self._columns.items() if key})


def _heading(text: str) -> tuple[str, str | None]:
    """The column, and the unit in brackets after it."""
    match = _HEADING.fullmatch(fold(text[:200]).replace("_", " "))
    assert match is not None
    return _SYNONYMS.get(match[1], match[1]), match[2]


def read_sheet(name: str, path: Path, encoding: str | None = None, decimal: str | None = None) -> IndexTable:
    return Sheet(name, Source(path, False, encoding, decimal), decode(path, read_bytes(path), encoding)).table
