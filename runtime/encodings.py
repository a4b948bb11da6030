"""Bytes to text and back, for files whose code page nothing declares.

Digits, keywords and delimiters are ASCII in every code page that a spreadsheet saves, so the moves
never depend on it. Only names do.
"""

import codecs
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from axisloop.runtime.errors import InputError
from axisloop.runtime.files import marked_encoding

_CODE_PAGES = (
    "cp949", "cp932", "gbk", "cp950", "cp874", *(f"cp{page}" for page in range(1250, 1259)), "cp437", "cp850",
    "cp852", "cp866", "mac-roman", "utf-8",
)  # fmt: skip
_SYMBOL_ROWS = range(0xA1, 0xA8)
_HANGUL_ROWS = range(0xB0, 0xC9)
"""First bytes in KS X 1001, the everyday part of CP949."""


class Text(NamedTuple):
    text: str
    """With its byte-order mark and its own line ends, so that `encode` gives the same bytes again."""
    encoding: str
    assumed: bool = False

    def encode(self) -> bytes:
        return self.text.encode(self.encoding, "surrogateescape")


def decode(path: Path, data: bytes, declared: str | None = None) -> Text:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook. Save the sheet as CSV.")
    marked = marked_encoding(data)
    if marked in ("utf-16", "utf-32"):
        marked += "-le" if data.startswith(codecs.BOM_LE) else "-be"
    encoding = (marked or declared or "utf-8").removesuffix("-sig")
    try:
        return Text(data.decode(encoding), encoding)
    except UnicodeError as error:
        if marked or declared:
            line = data[: getattr(error, "start", 0)].count(b"\n") + 1
            raise InputError(f"{path}:{line}: this is not {encoding} text. Save it as UTF-8.") from None
    encoding = "cp949" if _is_korean(data) else "cp1252"
    return Text(data.decode(encoding, "surrogateescape"), encoding, assumed=True)


def _is_korean(data: bytes) -> bool:
    try:
        pairs = [letter.encode("cp949") for letter in data.decode("cp949") if not letter.isascii()]
    except UnicodeError:
        return False
    return all(low > 0xA0 and (high in _HANGUL_ROWS or high in _SYMBOL_ROWS) for high, low in pairs)


def printable(text: str) -> str:
    """Bytes that the assumed code page lacks become U+FFFD, and control characters spaces."""
    letters = ("\ufffd" if "\udc80" <= c <= "\udcff" else c if c.isprintable() else " " for c in text)
    return " ".join("".join(letters).split())


def other_readings(name: str, assumed: str) -> set[str]:
    """How this name would read if it had been saved in another code page than the one assumed."""
    readings = set()
    for page in _CODE_PAGES:
        with suppress(UnicodeError):
            readings.add(printable(name.encode(page).decode(assumed, "surrogateescape")))
    return readings
