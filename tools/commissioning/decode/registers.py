"""What each Modbus family's registers and special function codes mean."""

from collections.abc import Iterator, Mapping, Sequence

from axisloop.axes.drives.alarms import Alarm
from axisloop.axes.drives.csd5 import alarms as csd5_alarms
from axisloop.axes.drives.csd5 import registers as reg
from axisloop.axes.drives.csd5.parameters import PARAMETERS, width
from axisloop.axes.drives.fda import bits as fda_bits
from axisloop.axes.drives.fda.dialects import Dialect
from axisloop.axes.drives.fda.family import SPEED, Family
from axisloop.axes.drives.fda.keys import alarm_values
from axisloop.axes.drives.fda.settings import FdaSettings
from axisloop.axes.drives.parameters import Parameter
from axisloop.runtime.modbus.errors import EXCEPTION_NAMES
from axisloop.runtime.modbus.frames import READ_INPUT
from axisloop.tools.commissioning.decode.events import bits
from axisloop.tools.commissioning.parameters import show


def _names(text: str) -> dict[int, str]:
    """From bit 0 up. A dash is a bit with no meaning."""
    return {bit: name for bit, name in enumerate(text.split()) if name != "-"}


def _flags(word: int, names: Mapping[int, str]) -> str:
    return f"0x{word:04X} ({' '.join(bits(word, names)) or 'none'})"


def _alarm(alarm: Alarm) -> str:
    return f"{alarm.code}, {alarm.name}"


def _row(row: Parameter, value: float | None) -> str:
    return f"{row.name} {row.title} = {show(row, value)}"


class Map:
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


_CSD5_ROWS = {(row.role == "status", row.address): row for row in PARAMETERS.values()}
_CSD5_WORDS = {  # CSD5 manual, Output Function Status and Input Function Parameter
    (True, reg.STATUS): _names(
        "no-alarm P-COM TG-ON BK V-COM A-VLD RDY T-LMT V-LMT NEAR WARN - - IMO I-DW HOMC"
    ),
    (True, reg.STATUS + 1): _names("O_ISEL0 O_ISEL1 O_ISEL2 O_ISEL3 O_ISEL4 O_ISEL5 E_SEQU"),
    (False, reg.POWER): _names(
        "SV-ON - - P-CON A-RST N-TL P-TL C-SEL C-DIR C-SP1 C-SP2 C-SP3 C-SP4 INHIB G-SEL PCLR"
    ),
    (False, reg.CONTROL): _names(
        "ABS-DT START Z-CLP GEAR R-ABS - SHOME STOP PAUSE I_SEL0 I_SEL1 I_SEL2 I_SEL3 I_SEL4 I_SEL5 H_STOP"
    ),
    (False, reg.START): _names("START_I BANK_SEL A-CL ABS-MD"),
}
_CSD5_JOG = {reg.JOG_ON: "on", reg.JOG_CW: "CW", reg.JOG_CCW: "CCW", reg.JOG_OFF: "off"}
_INDEX_0 = {0: "In04", 2: "In08", 3: "In11", 5: "In10", 7: "In07", 8: "In02", 9: "In12"}
_CSD5_ROWS |= {(False, reg.INDEX_0 + at): PARAMETERS[f"{group}.00"] for at, group in _INDEX_0.items()}


class Csd5Map(Map):
    exceptions = csd5_alarms.EXCEPTIONS

    def __init__(self, panel_numbers: bool = False) -> None:
        self._panel_numbers = panel_numbers

    def one(self, function: int, address: int, values: Sequence[int]) -> tuple[str, int] | None:
        status, word = function == READ_INPUT, values[0]
        key = status, address
        if key in _CSD5_WORDS:
            return f"{'outputs' if status else 'inputs'} {address} = {_flags(word, _CSD5_WORDS[key])}", 1
        if status and word and address in (reg.FAULT, *range(reg.HISTORY, reg.HISTORY + 8)):
            return f"{_CSD5_ROWS[key].title} = {_alarm(csd5_alarms.alarm(word, self._panel_numbers))}", 1
        if status and word and address == reg.FAULT + 1:
            return f"warnings = {' and '.join(map(_alarm, csd5_alarms.warnings(word)))}", 1
        if key == (False, reg.JOG):
            return f"run-00 jog {_CSD5_JOG.get(word, word)}", 1
        if key == (False, reg.SAVE):
            return "save to flash", 1
        if (row := _CSD5_ROWS.get(key)) and width(row) <= len(values):
            return _row(row, reg.decode(row, values)), width(row)
        return None


class FdaMap(Map):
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
        self._inputs = self._bit_names(fda_bits.SpeedIn if speed else fda_bits.PositionIn)
        self._outputs = self._bit_names(fda_bits.SpeedOut if speed else fda_bits.PositionOut)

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
            return (
                f"inputs = {_flags(inputs, self._inputs)}; outputs = {_flags(outputs, self._outputs)}",
                count,
            )
        if (row := self._rows.get(address)) and word <= self._dialect.all_ones:
            return _row(row, self._dialect.shown(row, word)), 1
        return None

    def special(self, function: int, request: bytes, reply: bytes) -> str | None:
        for name, key in self._family.keys.items():
            if (key.function, key.data) == (function, request):
                text = name.replace("_", " ")
                if not name.startswith("read") or not reply:
                    return text
                codes = [code for code in alarm_values(reply[1:]) if code]
                known = self._family.alarms
                found = [_alarm(known[code]) if code in known else f"0x{code:02X}" for code in codes]
                return f"{text}: {'; '.join(found) or 'none, or AL-00'}"
        return None
