"""Numbers in 16-bit Modbus registers. Bytes are always high first; the order of words varies by maker."""

import struct
from collections.abc import Sequence
from typing import Literal

Format = Literal["int16", "uint16", "int32", "uint32", "float32"]
WordOrder = Literal["high_first", "low_first"]

_CODECS = {
    name: struct.Struct(">" + code)
    for name, code in {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f"}.items()
}


def width(kind: str) -> int:
    """How many addresses a value takes. A bool takes one coil."""
    return 1 if kind == "bool" else _CODECS[kind].size // 2


def to_words(value: float, kind: str, order: WordOrder) -> tuple[int, ...]:
    """The value must fit."""
    if kind == "bool":
        return (int(value),)
    words = struct.unpack(f">{width(kind)}H", _CODECS[kind].pack(value))
    return words if order == "high_first" else words[::-1]


def from_words(words: Sequence[int], kind: str, order: WordOrder) -> float:
    if kind == "bool":
        return bool(words[0])
    data = struct.pack(f">{len(words)}H", *(words if order == "high_first" else words[::-1]))
    value: float = _CODECS[kind].unpack(data)[0]
    return value
