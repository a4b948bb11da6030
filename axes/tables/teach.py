"""Writes a taught position back into the table's file. It touches the disk, so never call it in the scan."""

import os
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, nodes

from axisloop.axes.tables import numbers
from axisloop.axes.tables.section import read_table
from axisloop.axes.tables.sheet import Sheet
from axisloop.axes.trajectory.index_table import IndexTable, TableRow, contents_of, where_of
from axisloop.runtime.encodings import Text, decode
from axisloop.runtime.errors import InputError, MachineError
from axisloop.runtime.files import read_bytes
from axisloop.runtime.yaml_reader import load_yaml

_Edit = tuple[tuple[int, int], str, Callable[[Path], bool]]
"""The span to replace, its new text, and a check that a file so changed differs in nothing else."""


def save_position(table: IndexTable, key: int | str, position: float | None = None) -> Path:
    """Write `position`, or the row's present one, into its cell. Returns the file.

    Every other byte stays, and the file is replaced in one step or not at all. Raises `InputError`.
    """
    try:
        row = table[key]
    except MachineError as error:
        raise InputError(str(error)) from None
    source = contents_of(table).source
    path, position = source.path, round(row.position if position is None else position, 9)
    if path is None:
        raise InputError(f"the table {table.name} is from no file.")
    if row.type != "absolute":
        raise InputError(f"{where_of(row)}: {row} is incremental, so it holds no position.")
    if not abs(position) < 1e12:
        raise InputError(f"{position:g} is no position for {row}.")
    text = decode(path, read_bytes(path), source.encoding)
    (start, end), cell, is_sound = (_in_yaml if source.inline else _in_csv)(table, text, row, position)
    _replace(path, text._replace(text=text.text[:start] + cell + text.text[end:]).encode(), is_sound)
    contents_of(table).teach(row.index, position)
    return path


def _place(now: IndexTable, row: TableRow) -> int:
    """Someone may have edited the file since it was loaded."""
    for place, found in enumerate(now):
        if (found.index, found.name, found.type) == (row.index, row.name, row.type):
            return place
    raise InputError(
        f"{where_of(row)}: the file no longer holds {row} as it was loaded. Nothing was written."
    )


def _in_csv(table: IndexTable, text: Text, row: TableRow, position: float) -> _Edit:
    source = contents_of(table).source
    sheet = Sheet(table.name, source, text)
    rows = list(sheet.table)
    place = _place(sheet.table, row)
    rows[place] = replace(rows[place], position=position)
    start, end = sheet.records[place].cells["position"].span
    old = text.text[start:end]
    start, end = start + len(old) - len(old.lstrip()), end - len(old) + len(old.rstrip())
    usual = "," if sheet.delimiter == ";" and ";" in text.text else "."
    mark = source.decimal or (next(iter(sheet.marks)) if len(sheet.marks) == 1 else usual)
    cell = numbers.spell(position, mark)
    if mark in old and mark not in cell:
        cell += mark + "0"  # It may be the one cell that shows which mark the file uses.

    def is_sound(path: Path) -> bool:
        changed = decode(path, read_bytes(path), source.encoding)
        return list(Sheet(table.name, source, changed).table) == rows

    return (start, end), f'"{cell}"' if '"' in old or sheet.delimiter in cell else cell, is_sound


def _in_yaml(table: IndexTable, text: Text, row: TableRow, position: float) -> _Edit:
    path = contents_of(table).source.path
    assert path is not None
    file = load_yaml(path)
    entry = file["tables"][table.name]
    if not (isinstance(entry.value, list) or "rows" in entry):
        raise InputError(f"{file.source} does not hold the rows of {table.name}. Nothing was written.")
    keys = ["tables", table.name, *["rows"] * ("rows" in entry), _place(read_table("", entry, None), row)]
    expected = file.plain()
    reduce(lambda value, key: value[key], keys, expected)["position"] = position
    documents = YAML(typ="safe", pure=True).compose_all(text.text)
    node: Any = next(document for document in documents if isinstance(document, nodes.MappingNode))
    for key in (*keys, "position"):
        children = (
            dict(enumerate(node.value)) if isinstance(key, int) else {k.value: v for k, v in node.value}
        )
        if (node := children.get(key)) is None:
            raise InputError(
                f"{where_of(row)}: {row} takes its position from elsewhere. Write it in the row."
            )
    span, cell = (node.start_mark.index, node.end_mark.index), numbers.spell(position, ".")
    return span, cell, lambda path: bool(load_yaml(path).plain() == expected)


def _replace(path: Path, data: bytes, is_sound: Callable[[Path], bool]) -> None:
    real = path.resolve()
    try:
        real.open("r+b").close()  # A file that is write-protected stays as it is.
        with tempfile.TemporaryDirectory(prefix=".teach-", dir=real.parent) as folder:
            draft = Path(folder, real.name)
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            shutil.copymode(real, draft)
            try:
                sound = is_sound(draft)
            except InputError:
                sound = False
            if not sound:
                raise InputError(f"{path}: other values depend on that position. Nothing was written.")
            draft.replace(real)
        directory = os.open(real.parent, os.O_RDONLY)
        try:
            os.fsync(directory)
        finally:
            os.close(directory)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror or error}.") from None
