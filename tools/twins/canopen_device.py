"""Any CANopen device, with just the objects of its EDS or DCF and no application behind them.

An input or output is an object, numbered index * 256 + sub-index: 0x202101 is 2021:01.
"""

from axisloop.runtime.eds import load_eds
from axisloop.tools.twins.canopen_slave.behaviour import NodeBehaviour
from axisloop.tools.twins.canopen_slave.dictionary import BYTES, Abort, Code, Entry
from axisloop.tools.twins.canopen_slave.eds import entries_of
from axisloop.tools.twins.canopen_slave.node import (
    HEARTBEAT_LOST,
    OPERATIONAL,
    TO_PRE_OPERATIONAL,
    Node,
    error_register,
)
from axisloop.tools.twins.device import Installation

GENERIC_ERROR = 0x1000


class CanopenDevice(Node):
    error_behaviour = TO_PRE_OPERATIONAL

    def __init__(self, installation: Installation) -> None:
        behaviour = NodeBehaviour.parse(installation.behaviour)
        if not (path := installation.axis.get("eds")):
            raise ValueError("A canopen twin needs eds: the path of the device's EDS or DCF.")
        entries = entries_of(load_eds(str(path), installation.address))
        super().__init__(installation.address, entries, behaviour)
        self._alarm = 0
        self._master_lost = False
        for name, value in installation.parameters.items():
            self.store.install(name, value)
        self.power_up()

    def alarm(self, now_ns: int, active: bool, code: int | None = None) -> None:
        """`code` is the error code of the EMCY. The alarm ends with its cause, and needs no reset."""
        if code is not None and not 0 < code <= 0xFFFF:
            raise ValueError(f"An error code is 1 to 0xFFFF, not {code}.")
        self.advance(now_ns)
        if active or self._alarm:
            self._alarm = (code or GENERIC_ERROR) if active else 0
            self._report(self._alarm)
        self.settle()

    def set_input(self, now_ns: int, number: int, value: float) -> None:
        entry = self._entry(number)
        try:
            entry.check(encoded := entry.encode(value))
        except Abort as abort:
            cause = {
                Code.TOO_LOW: f"Its lowest value is {entry.low}",
                Code.TOO_HIGH: f"Its highest value is {entry.high}",
            }.get(abort.code, "Its data type has no such value")
            raise ValueError(f"Object {_name(number)} cannot be {value}. {cause}.") from None
        self.advance(now_ns)
        if entry.access == "ro":  # what a device measures is still there after a power cut
            self.store.saved[number] = encoded
        self.set_value(number, encoded)
        self.settle()

    def output(self, number: int) -> float:
        return self._entry(number).number(self.values[number])

    def restart(self) -> None:
        self._master_lost = False
        self.values[0x1001_00] = self._register()

    def booted(self) -> None:
        if self._alarm:
            self._report(self._alarm)

    def nmt_changed(self) -> None:
        if self.nmt == OPERATIONAL:
            self.heartbeat_resumed()

    def heartbeat_lost(self) -> None:
        self._master_lost = True
        self._report(HEARTBEAT_LOST)

    def heartbeat_resumed(self) -> None:
        if self._master_lost:
            self._master_lost = False
            self._report(0)

    def _report(self, code: int) -> None:
        self.emergency(code, self._register())

    def _register(self) -> int:
        lost = error_register(HEARTBEAT_LOST) if self._master_lost else 0
        return lost | (error_register(self._alarm) if self._alarm > 0xFF else 0)

    def _entry(self, number: int) -> Entry:
        entry = self.store.entries.get(number)
        if entry is None:
            raise ValueError(
                f"The device has no object {_name(number)}. "
                "Give index * 256 + sub-index, such as 0x202101 for 2021:01."
            )
        if entry.kind == BYTES:
            raise ValueError(f"Object {_name(number)} is a string or a domain, not a number.")
        return entry


def _name(number: int) -> str:
    return f"{number >> 8:04X}:{number & 0xFF:02X}"
