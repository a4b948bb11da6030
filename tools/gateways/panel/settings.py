"""The `panel:` section."""

import ipaddress
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from axisloop.runtime.registers import Format, WordOrder
from axisloop.runtime.settings import Settings


def _network(text: str) -> str:
    try:
        return str(ipaddress.ip_network(text.strip()))
    except ValueError:
        raise ValueError("should be an address such as 192.168.1.20, or a net such as 10.0.0.0/24") from None


class Served(Settings):
    modbus: Annotated[int, Field(ge=0, le=65535)]
    type: Format | Literal["bool"] | None = None
    scale: Annotated[float, Field(ge=1e-12, le=1e12)] = 1.0
    """The signal's value for one count of the register."""
    values: Annotated[tuple[str, ...], Field(max_length=1000)] = ()
    """For a text: the register holds its place in this list."""


class PanelSettings(Settings):
    word_order: WordOrder = "high_first"
    allow: tuple[Annotated[str, AfterValidator(_network)], ...] = ()
    max_connections: Annotated[int, Field(ge=1, le=256)] = 8
    max_rate: Annotated[float, Field(ge=1, le=10_000)] = 200.0
    """Requests a second, on each connection."""
    signals: dict[str, Served] = Field(default_factory=dict)
