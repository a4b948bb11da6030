"""The neutral homing methods, as the CSD5's types (In01.00), and the inputs that each needs."""

from collections.abc import Mapping

from axisloop.axes.drives.contract import Homing
from axisloop.runtime.errors import MachineError

HERE = 0
_TYPES = {  # without and with the index pulse
    "here": (HERE, HERE),
    "switch": (9, 1),
    "limit": (10, 2),
    "hard_stop": (5, 6),
    "index": (8, 8),
}
_TO_SENSOR = (1, 3, 7, 9)
_TO_LIMIT = (2, 4, 10)


def type_of(homing: Homing) -> int:
    if isinstance(homing.method, str):
        return _TYPES[homing.method][homing.index]
    if not 0 <= homing.method <= 10:
        raise MachineError(f"the CSD5 has homing types 0 to 10, not {homing.method}")
    return homing.method


def require_input(homing: Homing, held: Mapping[str, int]) -> None:
    """A switch that is allocated to no input would be searched for until the axis crashes."""
    if type_of(homing) in _TO_SENSOR:
        name, digit, signal = "Ft-0.16", 0, "home sensor (/H-SENS)"
    elif type_of(homing) not in _TO_LIMIT:
        return
    elif homing.direction > 0:
        name, digit, signal = "Ft-0.10", 1, "positive limit switch (/P-OT)"
    else:
        name, digit, signal = "Ft-0.10", 2, "negative limit switch (/N-OT)"
    if not 1 <= held[name] >> 4 * digit & 0xF <= 0xA:
        raise MachineError(
            f"homing needs the {signal}, but {name} is 0x{held[name]:04X}. "
            f"Set its digit {digit} to the switch's input, 1 to A"
        )
