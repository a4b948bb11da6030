"""The one place where users' files are read: size limits, byte-order marks, line ends."""

import codecs
from pathlib import Path

from axisloop.runtime.errors import InputError

MEGABYTE = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int = MEGABYTE) -> bytes:
    try:
        if path.is_fifo() or path.is_char_device():
            raise ValueError("it is a pipe or a device, not a file")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', None) or error}.") from None
    if len(data) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit // 1024} KiB.")
    return data


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark gives, or that the zero bytes of UTF-16 betray."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[:2].count(0) == 1:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def read_text(path: Path, limit: int = MEGABYTE) -> str:
    data = read_bytes(path, limit)
    encoding = marked_encoding(data) or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"{path}:{line}: this is not {encoding.upper()} text. Save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
