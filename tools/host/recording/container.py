"""The file: a line that names format and version, then blocks, each whole in itself.

A block is its length and the CRC-32 of that length (four bytes each, little-endian), then zlib's
compression of one JSON value. So a file that was cut short can be told from one that is damaged.
"""

import json
import re
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

from axisloop.runtime.files import MEGABYTE

VERSION = 1
FIRST_LINE = b"axisloop recording, version %d\n" % VERSION
LARGEST_BLOCK = 32 * MEGABYTE

_HEAD = struct.Struct("<II")


class Unusable(Exception):
    """The text goes on from the file's name: "is damaged ..."."""


def block(value: Any) -> bytes:
    text = json.dumps(value, separators=(",", ":")).encode()
    if len(text) > LARGEST_BLOCK:
        raise Unusable(f"would need a block of over {LARGEST_BLOCK // MEGABYTE} MB")
    data = zlib.compress(text, 3)
    return _HEAD.pack(len(data), _check(len(data))) + data


def _check(length: int) -> int:
    return zlib.crc32(length.to_bytes(4, "little"))


def blocks(file: BinaryIO) -> Iterator[Any]:
    """Up to the last whole one."""
    match = re.fullmatch(rb"axisloop recording, version ([1-9]\d{0,8})\n", file.readline(64))
    if not match:
        raise Unusable('is not a recording. Make one with "axisloop run --record FILE"')
    if int(match[1]) > VERSION:
        raise Unusable(f"is in version {int(match[1])} of its format, which needs a newer axisloop")
    at = len(match[0])
    # After a power cut, a file may end in zeros.
    while len(head := file.read(_HEAD.size)) == _HEAD.size and (any(head) or any(file.read(LARGEST_BLOCK))):
        length, check = _HEAD.unpack(head)
        if check != _check(length) or length > LARGEST_BLOCK:
            raise Unusable(f"is damaged at byte {at}")
        if len(data := file.read(length)) < length:
            return
        yield _value(data, at)
        at += _HEAD.size + length


def _value(data: bytes, at: int) -> Any:
    inflater = zlib.decompressobj()
    try:
        text = inflater.decompress(data, LARGEST_BLOCK + 1)
        if len(text) > LARGEST_BLOCK:
            raise Unusable(f"has a block over the limit of {LARGEST_BLOCK // MEGABYTE} MB at byte {at}")
        if inflater.eof:
            return json.loads(text)
    except (zlib.error, ValueError, RecursionError):
        pass
    raise Unusable(f"is damaged at byte {at}")
