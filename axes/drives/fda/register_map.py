"""What the FDA drives' registers and special function codes mean, for decoding a log."""

from collections.abc import Sequence

from axisloop.axes.drives.fda.bits import PositionIn, PositionOut, SpeedIn, SpeedOut
from axisloop.axes.drives.fda.dialects import Dialect
from axisloop.axes.drives.fda.family import SPEED, Family
from axisloop.axes.drives.fda.keys import READ_ALARMS, alarm_values
from axisloop.axes.drives.fda.settings import FdaSettings
from axisloop.axes.drives.register_map import RegisterMap, bits, show_alarm, show_flags, show_row


class FdaMap(RegisterMap):
    def __init__(self, family: Family, dialect: Dialect, settings: FdaSettings | None = None) -> None:
        self._family, self._dialect, self.exceptions = family, dialect, family.exceptions
        rows = [dialect.narrowed(settings.retyped(row) if settings else row) for row in family.parameters]
        self._rows = {row.address: row for row in rows}
        named = {row.name: row.address for row in rows}
        self._command = (settings and settings.command_register) or named["OPR"]
        self._status = (settings and settings.status_register) or named[family.status]
        self._active_low = settings is None or settings.command_active_low
        self._outputs_first = getattr(settings, "status_outputs_first", False)
        speed = family.wiring is SPEED
        self._inputs = self._bit_names(SpeedIn if speed else PositionIn)
        self._outputs = self._bit_names(SpeedOut if speed else PositionOut)

    @staticmethod
    def _bit_names(constants: type) -> dict[int, str]:
        """The output ALARM is on when there is none."""
        masks = ((name, mask) for name, mask in vars(constants).items() if name.isupper())
        return {mask.bit_length() - 1: "no-alarm" if name == "ALARM" else name for name, mask in masks}

    def one(self, function: int, address: int, values: Sequence[int]) -> tuple[str, int] | None:
        word, count = values[0], 4 // self._dialect.width
        if address == self._command:
            on = bits(~word if self._active_low else word, self._inputs)
            return f"command word = 0x{word:04X} (on: {' '.join(on) or 'none'})", 1
        if address == self._status and len(values) >= count:
            halves = divmod(word, 1 << 16) if count == 1 else values[:2]
            inputs, outputs = halves[::-1] if self._outputs_first and count == 2 else halves
            shown = show_flags(inputs, self._inputs), show_flags(outputs, self._outputs)
            return f"inputs = {shown[0]}; outputs = {shown[1]}", count
        if (row := self._rows.get(address)) and word <= self._dialect.all_ones:
            return show_row(row, self._dialect.shown(row, word)), 1
        return None

    def special(self, function: int, request: bytes, reply: bytes) -> str | None:
        for name, key in self._family.keys.items():
            if (key.function, key.data) == (function, request):
                text = name.replace("_", " ")
                if key.function != READ_ALARMS or not reply:
                    return text
                codes = [code for code in alarm_values(reply[1:]) if code]
                known = self._family.alarms
                found = [show_alarm(known[code]) if code in known else f"0x{code:02X}" for code in codes]
                return f"{text}: {'; '.join(found) or 'none, or AL-00'}"
        return None
