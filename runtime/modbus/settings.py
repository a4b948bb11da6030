"""A Modbus line's entry in the machine file."""

import math
from typing import Annotated, Literal

from pydantic import Field

from axisloop.runtime.settings import Duration, Settings, nanoseconds


class ModbusSettings(Settings):
    type: Literal["modbus"] = "modbus"
    port: Annotated[str, Field(min_length=1)]
    baud: Annotated[int, Field(ge=300, le=4_000_000)] = 19200
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    timeout: Annotated[Duration, Field(ge=0.001, le=10)] = 0.1
    """How long a unit may take to answer, beyond the wire time of request and reply."""
    gap: Annotated[Duration, Field(le=1)] = 0.0
    """Silence before each request. It is never less than 3.5 characters."""
    echo: bool | Literal["auto"] = "auto"
    """Whether the adapter hands back what it sends."""
    busy_timeout: Annotated[Duration, Field(le=60)] = 2.0
    """How long a request is offered again to a unit that answers "busy"."""

    @property
    def character_bits(self) -> int:
        return 9 + (self.parity != "none") + self.stop_bits

    @property
    def character_ns(self) -> int:
        return math.ceil(self.character_bits * 1e9 / self.baud)

    @property
    def gap_ns(self) -> int:
        # A unit may time the gap in the standard's 11-bit characters, whatever the format.
        return max(nanoseconds(self.gap), math.ceil(3.5 * max(self.character_bits, 11) * 1e9 / self.baud))
