"""The bytes of a PDO, from its map."""

from collections.abc import Sequence
from struct import Struct
from typing import NamedTuple

from axisloop.tools.twins.canopen_slave.dictionary import BOOLEAN, REAL32, REAL64, SIZES

_STRUCT_CODES = {**{code: code for code in "BbHhIiQq"}, BOOLEAN: "B", REAL32: "I", REAL64: "Q"}


class Field(NamedTuple):
    bits: int
    kind: str | None
    """None for a gap."""


class BitCodec:
    """Acts as a `Struct` does, for fields of any length at any bit."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self._places: list[tuple[int, int, int]] = []
        offset = 0
        for bits, kind in fields:
            if kind:
                sign = 1 << bits >> 1 if kind.islower() and kind in SIZES else 0
                self._places.append((offset, (1 << bits) - 1, sign))
            offset += bits
        self.size = (offset + 7) // 8

    def pack(self, *values: int) -> bytes:
        pairs = zip(values, self._places, strict=True)
        return sum((value & mask) << offset for value, (offset, mask, _) in pairs).to_bytes(
            self.size, "little"
        )

    def unpack_from(self, data: bytes) -> tuple[int, ...]:
        whole = int.from_bytes(data, "little")
        return tuple((whole >> offset & mask ^ sign) - sign for offset, mask, sign in self._places)


def codec_of(fields: Sequence[Field]) -> Struct | BitCodec:
    """A `Struct` where one can do the work, since it is several times faster."""
    layout = "<"
    for bits, kind in fields:
        if kind is None and not bits % 8:
            layout += "x" * (bits // 8)
        elif kind in _STRUCT_CODES and bits == 8 * SIZES[kind]:
            layout += _STRUCT_CODES[kind]
        else:
            return BitCodec(fields)
    return Struct(layout)
