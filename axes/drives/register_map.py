"""What a Modbus family's registers and special function codes mean, for decoding a log."""

from collections.abc import Iterator, Mapping, Sequence

from axisloop.axes.drives.alarms import Alarm
from axisloop.axes.drives.parameters import Parameter, show
from axisloop.runtime.modbus.errors import EXCEPTION_NAMES


def bits(word: int, names: Mapping[int, str]) -> list[str]:
    return [name for bit, name in names.items() if word >> bit & 1]


def show_flags(word: int, names: Mapping[int, str]) -> str:
    return f"0x{word:04X} ({' '.join(bits(word, names)) or 'none'})"


def show_alarm(alarm: Alarm) -> str:
    return f"{alarm.code}, {alarm.name}"


def show_row(row: Parameter, value: float | None) -> str:
    return f"{row.name} {row.title} = {show(row, value)}"


class RegisterMap:
    """Of a unit whose family is not known."""

    exceptions: Mapping[int, str] = EXCEPTION_NAMES

    def explain(self, function: int, start: int, values: Sequence[int]) -> Iterator[str]:
        at = 0
        while at < len(values):
            text, count = self.one(function, start + at, values[at:]) or (None, 1)
            yield f"{start + at} = 0x{values[at]:04X}" if text is None else text
            at += count

    def one(self, function: int, address: int, values: Sequence[int]) -> tuple[str, int] | None:
        """What starts at this address, and how many registers it takes."""
        return None

    def special(self, function: int, request: bytes, reply: bytes) -> str | None:
        return None
