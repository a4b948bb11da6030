"""An entry of the `tables:` section: a file's name, a list of rows, or settings around either."""

import codecs
from pathlib import Path
from typing import Any, Literal

from axisloop.axes.tables.cells import AMOUNTS, COLUMNS, Cell, Notation, Record, build
from axisloop.axes.tables.sheet import read_sheet
from axisloop.axes.trajectory.index_table import IndexTable, Source, contents_of
from axisloop.runtime.document import Node
from axisloop.runtime.encodings import printable
from axisloop.runtime.settings import Settings


class TableSettings(Settings):
    file: str | None = None
    rows: Any = None
    axes: Any = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


def read_table(name: str, node: Node, machine_file: Path | None) -> IndexTable:
    if isinstance(node.value, list):
        return _inline(name, node, machine_file)
    if not isinstance(node.value, dict):
        return read_sheet(name, node.file())
    settings = node.parse(TableSettings)
    if ("file" in node) == ("rows" in node):
        raise node.error('needs either "file" or "rows".')
    if "file" in node:
        return read_sheet(name, node["file"].file(), _encoding(node["encoding"]), settings.decimal)
    for key in ("encoding", "decimal"):
        if key in node:
            raise node[key].error('is only for a table in a "file".')
    return _inline(name, node["rows"], machine_file)


def _encoding(node: Node) -> str | None:
    if node.value is None:
        return None
    try:
        "0,".encode(node.value).decode(node.value)
        return codecs.lookup(node.value).name
    except (LookupError, ValueError):
        raise node.error(f'is "{node.value}", but should be an encoding, such as cp949 or cp1252.') from None


def _inline(name: str, node: Node, machine_file: Path | None) -> IndexTable:
    if not isinstance(node.value, list) or not node.value:
        raise node.error("should be a list of rows.")
    table = build(name, [_record(row) for row in node.elements()], Notation())
    contents_of(table).source = Source(machine_file, inline=True)
    return table


def _record(row: Node) -> Record:
    row.only(COLUMNS)
    if "position" not in row:
        raise row.error('needs the setting "position".')
    cells = {}
    for column, node in row.items():
        if isinstance(node.value, dict | list) or (isinstance(node.value, bool) and column in AMOUNTS):
            raise node.error(f"should be a {'number' if column in AMOUNTS else 'single value'}.")
        text = "" if node.value is None else printable(str(node.value))
        cells[column] = Cell(text, f"{node.where}: {node.path}")
    return Record(row.where, cells)
