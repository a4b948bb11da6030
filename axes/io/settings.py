"""Entries of the `devices:` and `io:` sections."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from axisloop.runtime.document import Node
from axisloop.runtime.registers import Format
from axisloop.runtime.settings import Duration, KeyProblem, Settings

Number = Annotated[int, Field(ge=1, le=254)]
Address = Annotated[int, Field(ge=0, le=65535)]

TABLES = (
    "input", "output", "analog_input", "analog_output",
    "discrete_input", "coil", "input_register", "holding_register",
)  # fmt: skip
_ONLY_FOR = {
    "a digital point": ("invert", "debounce"),
    "an analog point": ("scale", "offset", "limits", "unit"),
    "an input": ("debounce",),
    "an output": ("safe", "on_fault"),
    "a Modbus register": ("format",),
    "a coil or a holding register": ("read_only",),
}


class Terminal(NamedTuple):
    """A place on a drive or a module."""

    table: str
    number: int
    format: str
    """Either "bool" or a `Format`."""
    output: bool

    def __str__(self) -> str:
        return f"{self.table.replace('_', ' ')} {self.number}"


class DeviceSettings(Settings):
    type: str
    bus: str
    address: Annotated[int, Field(ge=1, le=247)]


class PointSettings(Settings):
    axis: str | None = None
    device: str | None = None

    input: Number | None = None
    output: Number | None = None
    analog_input: Number | None = None
    analog_output: Number | None = None
    discrete_input: Address | None = None
    coil: Address | None = None
    input_register: Address | None = None
    holding_register: Address | None = None

    read_only: bool = False
    format: Format = "uint16"
    invert: bool = False
    debounce: Annotated[Duration, Field(le=60)] = 0.0
    scale: Annotated[float, Field(ge=-1e12, le=1e12)] = 1.0
    offset: Annotated[float, Field(ge=-1e12, le=1e12)] = 0.0
    limits: tuple[float, float] | None = None
    unit: str = ""
    safe: bool | int | float = 0
    on_fault: Literal["safe", "resume", "follow"] = "safe"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.axis) == bool(self.device):
            raise ValueError('should name either an "axis" or a "device"')
        if sum(getattr(self, table) is not None for table in TABLES) != 1:
            raise ValueError(f"should have exactly one of: {', '.join(TABLES)}")
        if self.scale == 0:
            raise KeyProblem("scale", "should not be 0")
        if self.limits and self.limits[0] >= self.limits[1]:
            raise KeyProblem("limits", "should be [lowest, highest]")
        return self

    @property
    def table(self) -> str:
        return next(table for table in TABLES if getattr(self, table) is not None)

    def type_on(self, terminal: Terminal) -> str:
        """The signal's type."""
        if terminal.format == "bool":
            return "bool"
        scaled = self.model_fields_set & {"scale", "offset"}
        return "float" if scaled or terminal.format == "float32" else "int"

    def require_fit(self, terminal: Terminal, node: Node) -> None:
        """Refuse a key that would have no effect on this kind of terminal."""
        kinds = {
            "a digital point": terminal.format == "bool",
            "an analog point": terminal.format != "bool",
            "an input": not terminal.output,
            "an output": terminal.output,
            "a Modbus register": terminal.table.endswith("register"),
            "a coil or a holding register": terminal.table in ("coil", "holding_register"),
        }
        for kind, keys in _ONLY_FOR.items():
            for key in keys:
                if key in node and not kinds[kind]:
                    raise node[key].error(f"is only for {kind}, and this is {terminal}.")
