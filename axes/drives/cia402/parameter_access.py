"""A parameter's value, to and from the bytes of its object (CiA 301, 7.1)."""

from collections.abc import Awaitable
from typing import Protocol

from axisloop.axes.drives.parameters import Parameter
from axisloop.runtime.errors import MachineError


class Sdo(Protocol):
    def upload(self, index: int, sub: int, /) -> Awaitable[bytes]: ...

    def download(self, index: int, sub: int, data: bytes, /) -> Awaitable[object]: ...


async def read(node: Sdo, parameter: Parameter) -> float:
    data, size = await node.upload(*divmod(parameter.address, 256)), int(parameter.type[1:]) // 8
    return int.from_bytes(data[:size], "little", signed=parameter.type[0] == "i")


async def write(node: Sdo, parameter: Parameter, value: float) -> None:
    try:
        data = int(value).to_bytes(int(parameter.type[1:]) // 8, "little", signed=parameter.type[0] == "i")
    except OverflowError:
        raise MachineError(f"{value} does not fit into {parameter.name}") from None
    await node.download(parameter.address >> 8, parameter.address & 0xFF, data)
