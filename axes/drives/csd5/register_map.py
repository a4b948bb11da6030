"""What the CSD5's registers mean, for decoding a log."""

from collections.abc import Sequence

from axisloop.axes.drives.csd5 import alarms
from axisloop.axes.drives.csd5 import registers as reg
from axisloop.axes.drives.csd5.parameters import PARAMETERS, width
from axisloop.axes.drives.register_map import RegisterMap, show_alarm, show_flags, show_row
from axisloop.runtime.modbus.frames import READ_INPUT


def _names(text: str) -> dict[int, str]:
    """From bit 0 up. A dash is a bit with no meaning."""
    return {bit: name for bit, name in enumerate(text.split()) if name != "-"}


_ROWS = {(row.role == "status", row.address): row for row in PARAMETERS.values()}
_WORDS = {  # CSD5 manual, Output Function Status and Input Function Parameter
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
_JOG = {reg.JOG_ON: "on", reg.JOG_CW: "CW", reg.JOG_CCW: "CCW", reg.JOG_OFF: "off"}
_INDEX_0 = {0: "In04", 2: "In08", 3: "In11", 5: "In10", 7: "In07", 8: "In02", 9: "In12"}
_ROWS |= {(False, reg.INDEX_0 + at): PARAMETERS[f"{group}.00"] for at, group in _INDEX_0.items()}


class Csd5Map(RegisterMap):
    exceptions = alarms.EXCEPTIONS

    def __init__(self, panel_numbers: bool = False) -> None:
        self._panel_numbers = panel_numbers

    def one(self, function: int, address: int, values: Sequence[int]) -> tuple[str, int] | None:
        status, word = function == READ_INPUT, values[0]
        key = status, address
        if key in _WORDS:
            return f"{'outputs' if status else 'inputs'} {address} = {show_flags(word, _WORDS[key])}", 1
        if status and word and address in (reg.FAULT, *range(reg.HISTORY, reg.HISTORY + 8)):
            return f"{_ROWS[key].title} = {show_alarm(alarms.alarm(word, self._panel_numbers))}", 1
        if status and word and address == reg.FAULT + 1:
            return f"warnings = {' and '.join(map(show_alarm, alarms.warnings(word)))}", 1
        if key == (False, reg.JOG):
            return f"run-00 jog {_JOG.get(word, word)}", 1
        if key == (False, reg.SAVE):
            return "save to flash", 1
        if (row := _ROWS.get(key)) and width(row) <= len(values):
            return show_row(row, reg.decode(row, values)), width(row)
        return None
