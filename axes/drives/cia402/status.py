"""What a CiA 402 drive's statusword and inputs say has happened: alarms, stop inputs and limit switches."""

from collections.abc import Sequence

from axisloop.axes.drives.alarms import Alarm
from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.access import AxisObjects
from axisloop.axes.drives.cia402.alarms import standard_alarm
from axisloop.axes.drives.cia402.objects import Power
from axisloop.axes.drives.contract import Drive
from axisloop.axes.drives.settings import AxisSettings
from axisloop.runtime import document
from axisloop.runtime.canopen.master import Master
from axisloop.runtime.canopen.node import Node, emergency_code
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.canopen.sdo import Transfer
from axisloop.runtime.machine import Machine

_CAUSE_SCANS = 3
"""How long a fault waits to learn its cause, and how long before it an EMCY may have come."""


class Cia402Status(Drive):
    first_input_bit = 16
    stop_input = 0
    """The bit of 60FD of an input that stops the motor and holds it, with no alarm."""
    link_errors: tuple[int, ...] = (0x8100, 0x8130)
    """Error codes which only say that the master went away."""
    master: Master
    node: Node
    objects: AxisObjects

    def __init__(self, name: str, settings: AxisSettings, machine: Machine, node: document.Node) -> None:
        super().__init__(name, settings, machine, node)
        self.siblings: Sequence[Drive] = ()
        """The node's other axes."""
        self.status = self.digital = 0
        self.switches: tuple[int, ...] = ()
        self.control = o.DISABLE_VOLTAGE
        self.alarm_code = 0
        """Of the present alarm, as it was found when that came."""
        self._state, self._alarmed = Power.NOT_READY, False
        self._asking: tuple[Transfer | None, int] | None = None

    def alarm_of(self, code: int, emergency: bytes | None) -> Alarm:
        return standard_alarm(code)

    def named(self, code: int) -> Alarm:
        """The maker's part of an EMCY counts only if that is about this very error."""
        emergency = self.node.emergency
        return self.alarm_of(code, emergency if emergency and emergency_code(emergency) == code else None)

    @property
    def error_object(self) -> Entry | None:
        return next(filter(self.objects.has, (o.ERROR_CODE, o.NEWEST_ERROR)), None)

    def forget_status(self) -> None:
        self.status, self.digital, self.inputs, self.alarm_code = -1, 0, 0, 0
        self.blocked = self.switches = ()
        self._state, self._alarmed, self._asking = Power.NOT_READY, False, None

    def read_status(self, status: int) -> None:
        """Called when it has changed, and while a cause is being asked for."""
        self.status, self.asleep, state = status, False, Power.of(status)
        told_to_run = self.control & o.ENABLE_OPERATION == o.ENABLE_OPERATION
        if status & o.FAULT:
            if not self._alarmed:
                if (code := self._alarm_code()) is None:
                    return
                self._alarmed, self.alarm_code, alarm = True, code, self.named(code)
                self.on_fault("alarm", f"{alarm.code}, {alarm.name}", alarm.remedy)
        elif self._alarmed:
            self._alarmed, self.alarm_code, self.node.emergency = False, 0, None
        elif (
            told_to_run
            and self._state is Power.OPERATION_ENABLED
            and (state is not self._state or self._asking)
        ):
            if not self._report_stop(state):
                return
        self._state, self._asking, self.enabled = state, None, state in o.LIVE

    def _ask(self, entry: Entry | None) -> int | None:
        """None while it is worth waiting, and 0 if no answer came."""
        if self._asking is None:
            self._asking = entry and self.objects.upload(entry), self.master.count + _CAUSE_SCANS
        transfer, last_scan = self._asking
        if transfer and transfer.done:
            return int.from_bytes(transfer.data[:2], "little")
        return 0 if self.master.count >= last_scan else None

    def new_emergency(self) -> int:
        """Its code. An older one tripped nothing, so it is no cause of this."""
        node = self.node
        is_new = node.emergency and node.emergency_sync >= self.master.count - 2 * _CAUSE_SCANS
        return emergency_code(node.emergency or b"") if is_new else 0

    def _alarm_code(self) -> int | None:
        """An EMCY is sooner, but does not say which of a node's axes it is about."""
        entry, code = self.error_object, self.new_emergency()
        if code and not (self.siblings and entry is o.ERROR_CODE):
            return code
        return code if (answer := self._ask(entry)) == 0 else answer

    def _report_stop(self, state: Power) -> bool:
        """Unless the controlword follows at once, it could go on by itself when the cause has gone."""
        digital = self._ask(o.DIGITAL_INPUTS) if self.objects.has(o.DIGITAL_INPUTS) else 0
        if digital is None:
            return False
        what = "made a quick stop by itself" if state is Power.QUICK_STOP_ACTIVE else "disabled itself"
        if code := self.new_emergency():
            alarm = self.named(code)
            self.on_fault("alarm", f"the drive {what}: {alarm.code}, {alarm.name}", alarm.remedy)
        else:
            self.on_fault(
                "alarm", f"the drive {what}{self.input_cause(digital)}", "Check STO and the motor supply."
            )
        return True

    def input_cause(self, digital: int) -> str:
        """Makers differ on bit 3, so it explains a stop but never causes one."""
        if digital & o.INTERLOCK:
            return ": its interlock or STO input is active"
        return ": a limit switch is pressed" if digital & (o.POSITIVE_LIMIT | o.NEGATIVE_LIMIT) else ""

    def read_inputs(self, digital: int) -> None:
        """Called when they have changed."""
        pressed, self.digital = digital & ~self.digital, digital
        self.inputs = digital >> self.first_input_bit & (1 << self.input_count) - 1
        self.blocked = self.switches = (1,) * bool(digital & o.POSITIVE_LIMIT) + (-1,) * bool(
            digital & o.NEGATIVE_LIMIT
        )
        if pressed & (o.POSITIVE_LIMIT | o.NEGATIVE_LIMIT):
            self.on_switch()
        if pressed & self.stop_input and not self.status & o.FAULT:
            self.on_fault("input", "its E-STOP input is active", "Release it.")
