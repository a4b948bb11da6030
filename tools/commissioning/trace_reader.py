"""Reads a trace back, as `run --trace` wrote it or as a spreadsheet has saved it since."""

import codecs
import csv
import math
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from axisloop.runtime.errors import InputError
from axisloop.runtime.files import MEGABYTE

_MOST_COLUMNS = 16_384
_LARGEST = 1e300
"""An axis of a plot overflows beyond this."""
_WORDS = {"": math.nan, "none": math.nan, "true": 1.0, "false": 0.0}


@dataclass
class Column:
    """A signal's values, NaN where it had none. Text, such as a state, is an index into `labels`."""

    values: "array[float]" = field(default_factory=lambda: array("d"))
    labels: dict[str, int] = field(default_factory=dict)
    numeric: bool = False

    def append(self, cell: str, decimal: str) -> None:
        try:
            value = float(cell.replace(decimal, "."))
            self.numeric = True
        except ValueError:
            text = cell.strip()
            value = _WORDS[text.lower()] if text.lower() in _WORDS else self._label(text)
        if self.numeric and self.labels:
            raise ValueError(f'mixes numbers with the text "{next(iter(self.labels))}"')
        self.values.append(value if abs(value) <= _LARGEST else math.nan)

    def _label(self, text: str) -> int:
        return self.labels.setdefault(text, len(self.labels))


def read_trace(path: Path, first: float = -math.inf, last: float = math.inf) -> dict[str, Column]:
    """The columns, `time` among them, from `first` to `last` seconds."""
    try:
        with path.open("rb") as probe:
            wide = probe.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        with path.open(encoding="utf-16" if wide else "utf-8-sig", newline="") as lines:
            columns = _read(path, _bounded(path, lines), first, last)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except (UnicodeError, csv.Error):
        raise InputError(f"{path} is not a CSV file in UTF-8. Save it as one.") from None
    if not columns["time"].values:
        window = "" if (first, last) == (-math.inf, math.inf) else f" from {first:g} to {last:g} s"
        raise InputError(f"{path} has no rows{window}.")
    return columns


def _bounded(path: Path, file: TextIO) -> Iterator[str]:
    while line := file.readline(MEGABYTE):
        if len(line) == MEGABYTE:
            raise InputError(f"{path} is not a trace: a line is over the limit of {MEGABYTE:,} characters.")
        yield line


def _read(path: Path, lines: Iterator[str], first: float, last: float) -> dict[str, Column]:
    above, header, delimiter = _find_header(path, lines)
    rows = csv.reader(chain([header], lines), delimiter=delimiter, skipinitialspace=True)
    names = ["time" if name.strip().lower() == "time" else name.strip() for name in next(rows)]
    if len(names) > _MOST_COLUMNS:
        raise InputError(f"{path}:{above + 1}: over the limit of {_MOST_COLUMNS:,} columns.")
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f'{path}:{above + 1}: there are two columns named "{twice[0]}".')
    columns = {name: Column() for name in names if name}
    clock = names.index("time")
    decimal = "." if delimiter == "," else ","
    for row in rows:
        where = f"{path}:{above + rows.line_num}"
        if not _filled(row):
            continue
        if len(row) < len(columns) and not any(map(_filled, rows)):
            break  # the run was killed while it wrote its last row
        if len(row) < len(columns) or len(row) <= clock or _filled(row[len(names) :]):
            raise InputError(f"{where}: the row has {len(row)} cells, but the header has {len(names)}.")
        try:
            time = float(row[clock].replace(decimal, "."))
        except ValueError:
            raise InputError(f'{where}: the time "{row[clock]}" is not a number of seconds.') from None
        if first <= time <= last:
            for name, cell in zip(names, row, strict=False):
                try:
                    if name:
                        columns[name].append(cell, decimal)
                except ValueError as error:
                    raise InputError(f"{where}: the column {name} {error}.") from None
    return columns


def _find_header(path: Path, lines: Iterator[str]) -> tuple[int, str, str]:
    """The number of lines above the header, the header, and its delimiter."""
    for above, line in enumerate(islice(lines, 20)):
        for delimiter in ",;\t|":
            cells = [cell.strip().strip('"').lower() for cell in line.split(delimiter)]
            if len(cells) > 1 and "time" in cells:
                return above, line, delimiter
    raise InputError(f'{path} is not a trace: it has no header with "time" and a signal. See run --trace.')


def _filled(cells: Iterable[str]) -> bool:
    return any(cell.strip() for cell in cells)
