"""A parameter's value, to and from the bytes of its object (CiA 301, 7.1)."""

import math
import struct
from collections.abc import Awaitable
from contextlib import suppress
from typing import Protocol

from axisloop.axes.drives.parameters import Parameter, Value, spell
from axisloop.runtime.canopen.sdo import SdoAborted
from axisloop.runtime.errors import MachineError

_REALS = {"f32": struct.Struct("<f"), "f64": struct.Struct("<d")}
# Latin-1 keeps every byte of a drive that does not hold to ASCII.
_ENCODINGS = {"text": "latin-1", "unicode": "utf-16-le"}
_TOO_SHORT = (0x06070010, 0x06070013)


class Sdo(Protocol):
    def upload(self, index: int, sub: int, /) -> Awaitable[bytes]: ...

    def download(self, index: int, sub: int, data: bytes, /) -> Awaitable[object]: ...


async def read(node: Sdo, parameter: Parameter) -> Value:
    return decode(parameter, await node.upload(*divmod(parameter.address, 256)))


async def write(node: Sdo, parameter: Parameter, value: Value) -> None:
    (index, sub), data = divmod(parameter.address, 256), encode(parameter, value)
    try:
        await node.download(index, sub, data)
    except SdoAborted as refusal:
        # Some drives take a text only at its full length.
        if parameter.type not in _ENCODINGS or refusal.code not in _TOO_SHORT:
            raise
        if (length := len(await node.upload(index, sub))) <= len(data):
            raise
        await node.download(index, sub, data.ljust(length, b"\0"))


def decode(parameter: Parameter, data: bytes) -> Value:
    """Some nodes answer with four bytes whatever the object's size."""
    kind = parameter.type
    if kind == "bytes":
        return bytes(data)
    if kind in _ENCODINGS:
        whole = data[: len(data) & ~1] if kind == "unicode" else data
        return whole.decode(_ENCODINGS[kind], "surrogatepass").partition("\0")[0]
    if kind == "bool":
        return int(any(data[:1]))
    if kind not in _REALS:
        return int.from_bytes(data[: int(kind[1:]) // 8], "little", signed=kind[0] == "i")
    if len(data) != _REALS[kind].size:
        raise MachineError(
            f"{parameter.name} has {len(data)} bytes, but its data type has {_REALS[kind].size}"
        )
    number: float = _REALS[kind].unpack(data)[0]
    if kind == "f32" and math.isfinite(number):  # 0.1, and not 0.10000000149011612
        for digits in range(6, 9):
            with suppress(OverflowError):
                if _REALS[kind].pack(short := float(f"{number:.{digits}g}")) == data:
                    return short
    return number


def encode(parameter: Parameter, value: Value) -> bytes:
    kind = parameter.type
    if isinstance(value, bytes):
        return value
    if isinstance(value, str):
        return value.encode(_ENCODINGS[kind], "surrogatepass")
    try:
        if kind in _REALS:
            return _REALS[kind].pack(value)
        return int(value).to_bytes(
            1 if kind == "bool" else int(kind[1:]) // 8, "little", signed=kind[0] == "i"
        )
    except OverflowError:
        raise MachineError(f"{spell(parameter, value)} does not fit into {parameter.name}") from None
