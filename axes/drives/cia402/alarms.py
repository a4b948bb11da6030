"""The classes of error codes that CiA 301 and CiA 402 define. A code falls back to its nearest class."""

from axisloop.axes.drives.alarms import Alarm

_MANUAL = "Look the code up in the drive's manual."
_BUS = "Check the CAN wiring, the terminators and the bit rate."
_LOAD = "Look for a jam, or lower the acceleration."
_CLASSES = {
    0x1000: ("general error", _MANUAL),
    0x2000: ("overcurrent", "Check the motor cable for a short, and the load."),
    0x3000: ("supply voltage out of range", "Measure the supply while the axis moves."),
    0x3210: ("DC link overvoltage", "Lower the deceleration, or fit a braking resistor."),
    0x3220: ("DC link undervoltage", "Check the motor supply and its fuse."),
    0x4000: ("overtemperature", "Let it cool, and check the load and the ventilation."),
    0x5000: ("hardware error", _MANUAL),
    0x6000: ("software or parameter error", _MANUAL),
    0x7000: ("motor or accessory error", _MANUAL),
    0x7300: ("sensor error", "Check the encoder and its cable."),
    0x8000: ("monitoring error", _MANUAL),
    0x8100: ("communication error", _BUS),
    0x8130: ("master's heartbeat lost", "The runtime stalled, or the bus was cut."),
    0x8200: ("protocol error", _BUS),
    0x8400: ("velocity error", _LOAD),
    0x8600: ("positioning error", _LOAD),
    0x8611: ("following error", _LOAD),
    0x9000: ("external error", "Check the drive's inputs."),
}


def standard_alarm(code: int) -> Alarm:
    known = next((code & mask for mask in (0xFFFF, 0xFFF0, 0xFF00, 0xF000) if code & mask in _CLASSES), 0)
    name, remedy = _CLASSES.get(known, ("an error of the maker's own" if code else "no code given", _MANUAL))
    return Alarm(f"error 0x{code:04X}", name, remedy)
