"""The 2ELD2's digital inputs and outputs, and the functions that Pr4.00 to Pr4.11 give them (manual, 4.2.5).

The mechanics' switches are wired to whichever inputs have their functions, with the right contacts.
"""

from axisloop.tools.twins.cia402.servo import Servo
from axisloop.tools.twins.eld2 import alarms

INPUTS = {number: 0x2400_00 + (number - 1 << 8) for number in range(1, 7)}
OUTPUTS = {1: 0x2410_00, 2: 0x2411_00}
BRAKE_OUTPUT = 3
NORMALLY_CLOSED = 0x80
SWITCHES = {0x01: "positive_limit", 0x02: "negative_limit", 0x16: "home"}
INPUT_FUNCTIONS = {**SWITCHES, 0x04: "clear", 0x14: "stop"}
OUTPUT_FUNCTIONS = {0x00, 0x01, 0x02, 0x03, 0x04, 0x05, 0x06, 0x07, 0x08, 0x0B, 0x0D, 0x0F, 0x12, 0x22}


class Wiring:
    def __init__(self, servo: Servo) -> None:
        self._servo = servo
        self.levels: dict[int, bool] = {}
        """The inputs that have been driven from outside."""
        self.torque_off = False
        """Both STO loops are open (appendix 2)."""
        self.active: set[str] = set()
        self.faults: set[int] = set()
        self._pins: list[tuple[int, str | None, bool]] = []
        self._bits: dict[tuple[bool, bool, bool], int] = {}

    def press(self, switch: str, pressed: bool) -> None:
        """Work whichever input has this function, with the right contact."""
        for number, function, closed in self._pins:
            if function == switch:
                self.levels[number] = pressed != closed

    def configure(self) -> None:
        servo = self._servo
        codes = {number: servo.values[key] for number, key in INPUTS.items()}
        self._pins = [
            (number, INPUT_FUNCTIONS.get(code & ~NORMALLY_CLOSED), bool(code & NORMALLY_CLOSED))
            for number, code in codes.items()
        ]
        functions = [function for _, function, _ in self._pins if function]
        self.active = {
            function
            for number, function, closed in self._pins
            if function and self.levels.get(number, closed and function in SWITCHES.values()) != closed
        }
        servo.connected = set(functions).intersection(SWITCHES.values())
        servo.forced = self.active & servo.connected
        outputs = {servo.values[key] & ~NORMALLY_CLOSED for key in OUTPUTS.values()}
        faults = {
            alarms.INPUT_TWICE: len(set(functions)) < len(functions),
            alarms.INPUT_UNKNOWN: len(functions) < sum(map(bool, codes.values())),
            alarms.OUTPUT_UNKNOWN: not outputs <= OUTPUT_FUNCTIONS,
            alarms.STO: self.torque_off,
            alarms.FORCED: "stop" in self.active and not servo.values[0x2443_00],
        }
        self.faults = {alarm for alarm, present in faults.items() if present}
        self._bits.clear()

    def inputs(self) -> int:
        """60FD's bits 0 to 23."""
        servo, motor = self._servo, self._servo.motor
        switches = motor.negative_limit, motor.positive_limit, motor.home
        if switches not in self._bits:
            bits = servo.switch_bits() | ("stop" in self.active) << 23
            for number, function, closed in self._pins:
                wired = function is not None and function in servo.connected
                level = servo.switch(str(function)) != closed if wired else self.levels.get(number, False)
                bits |= level << 3 + number
            self._bits[switches] = bits
        return self._bits[switches]
