"""What the command line asks of a run."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


class Address(NamedTuple):
    host: str
    port: int


@dataclass(frozen=True)
class Options:
    sim: bool = False
    fast: bool = False
    duration: float | None = None
    trace: Path | None = None
    can_log: Path | None = None
    serial_log: Path | None = None
    state_dir: Path | None = None
    record: Path | None = None
    reload: bool = False
    web: Address | None = None
    modbus_tcp: Address | None = None
