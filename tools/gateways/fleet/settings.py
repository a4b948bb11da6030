"""The keys of the `fleet:` section, and the sizes that the vehicle accepts."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from axisloop.runtime.settings import Duration, Settings

VERSION = "2.1.0"
USERNAME, PASSWORD = "AXISLOOP_MQTT_USERNAME", "AXISLOOP_MQTT_PASSWORD"

MOST_BYTES = 256 * 1024
MOST_NODES = 200
"""In one message, and ahead of the vehicle."""
MOST_ACTIONS = 200
MOST_INSTANT_ACTIONS = 16
MOST_PARAMETER_BYTES = 32 * 1024
"""Of all actions in one message."""
DEEPEST_PARAMETER = 16
LONGEST_ID = 200
SLOWEST = 0.001
ORDER_INTERVAL, STATE_INTERVAL = 0.05, 0.1
"""The least seconds between orders and between instant messages, on average; and between states."""


def _topic_level(text: str) -> str:
    if not re.fullmatch(r"[^/+#$\x00-\x1f\x7f-\x9f]{1,200}", text):
        raise ValueError("should be 1 to 200 characters, with none of / + # $")
    return text


def _serial_number(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_.:-]{1,200}", text):
        raise ValueError("should be made of letters, digits and _ . : -")
    return text


def _host(text: str) -> str:
    labels = text.removesuffix(".").split(".")
    if not all(re.fullmatch(r"[\w:%-]{1,63}", label, re.ASCII) for label in labels) or text.count(":") == 1:
        raise ValueError("should be a host name or an address alone, with no scheme and no port")
    return text


def _switch(value: Any) -> Any:
    return {} if value is True else None if value is False else value


Level = Annotated[str, AfterValidator(_topic_level)]
Size = Annotated[float, Field(ge=0)]


class Tls(Settings):
    ca: str | None = None
    """By default, the system's."""
    certificate: str | None = None
    key: str | None = None


class Factsheet(Settings):
    series: str = "axisloop"
    vehicle_class: Literal["FORKLIFT", "CONVEYOR", "TUGGER", "CARRIER"] = "CARRIER"
    localization: tuple[Literal["NATURAL", "REFLECTOR", "RFID", "DMC", "SPOT", "GRID"], ...] = ()
    max_load: Size = 0.0
    length: Size = 0.0
    width: Size = 0.0
    height: Size = 0.0


class FleetSettings(Settings):
    vehicle: str
    host: Annotated[str, AfterValidator(_host)]
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    tls: Annotated[Tls | None, BeforeValidator(_switch)] = None
    credentials: str | None = None
    """The path of a file."""
    interface: Level = "uagv"
    manufacturer: Level
    serial_number: Annotated[str, AfterValidator(_serial_number)]
    map: Annotated[str, Field(min_length=1, max_length=LONGEST_ID)]
    starts_at_origin: bool = True
    enable_on_start: bool = False
    state_interval: Annotated[Duration, Field(ge=STATE_INTERVAL, le=30)] = 5.0
    visualization_interval: Duration = 0.5
    battery_charge: str | None = None
    charging: str | None = None
    field_violation: str | None = None
    factsheet: Factsheet = Field(default_factory=Factsheet)
