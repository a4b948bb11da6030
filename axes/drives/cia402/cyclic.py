"""What a CiA 402 drive exchanges in every scan: its PDOs, and the feedback that comes of them.

TPDO1 brings the statusword, the position and the mode display on every SYNC, so that status bits are
always read with the mode that gives them their meaning. RPDO1 carries the controlword with the target
position, so that a start bit can never arrive without its target.
"""

import math
from typing import Annotated

from pydantic import Field

from axisloop.axes.drives.alarms import Alarm
from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.alarms import standard_alarm
from axisloop.axes.drives.cia402.objects import Mode, Power
from axisloop.axes.drives.contract import Drive
from axisloop.axes.drives.settings import AxisSettings
from axisloop.runtime.canopen.node import decode
from axisloop.runtime.canopen.pdo import Entry, Rate
from axisloop.runtime.canopen.process_data import Capacity, ProcessData
from axisloop.runtime.canopen.sdo import Transfer
from axisloop.runtime.document import Node
from axisloop.runtime.errors import MachineError
from axisloop.runtime.machine import Machine
from axisloop.runtime.settings import Positive
from axisloop.runtime.tasks import NOW

INT32 = 1 << 31
_INPUTS = (o.STATUSWORD, o.POSITION, o.MODE_DISPLAY, o.VELOCITY, o.TORQUE, o.DIGITAL_INPUTS)
_ALARM_SCANS = 3
"""How long a fault waits for its code, if no EMCY has brought it."""


class Cia402Settings(AxisSettings):
    counts_per_rev: Annotated[int, Field(ge=1, lt=INT32)]
    max_torque: Annotated[float, Field(gt=0, le=500)] = 300.0
    torque_slope: Annotated[Positive, Field(ge=0.1, le=1e6)] = 1000.0
    """Percent a second."""


def wrap(counts: int) -> int:
    return (counts + INT32) % (2 * INT32) - INT32


class Cia402Cyclic(Drive):
    bus_type = "can"
    capacity = Capacity()
    first_input_bit = first_output_bit = 16

    def __init__(self, name: str, settings: Cia402Settings, machine: Machine, node: Node) -> None:
        super().__init__(name, settings, machine, node)
        self.settings, self.max_torque = settings, settings.max_torque
        self.per_rev = settings.counts_per_rev
        self.velocity_per_rev = self.profile_per_rev = self.acceleration_per_rev = float(self.per_rev)
        """The drive's units in one revolution a second: of 60FF and 606C; of profiles; of ramps."""
        for key, rate in (
            ("max_velocity", self.fastest.velocity),
            ("max_acceleration", self.fastest.acceleration),
            ("quick_deceleration", self.quick_deceleration),
        ):
            if not 1 <= rate * self.per_rev < INT32:
                raise node[key].error(
                    f"comes to {rate * self.per_rev:.3g} counts, which the drive cannot hold."
                )
        if settings.tolerance is None:
            self.tolerance = max(self.tolerance, 2 / self.per_rev)
        self.master = machine.masters[settings.bus]
        self.node = self.master.add(settings.address)
        self.node.on_lost = self.lose
        self.status = self.raw = self.counts = self.mode_shown = self._digital = 0
        self.claimed_outputs = 0
        self.control, self.mode = o.DISABLE_VOLTAGE, Mode.PROFILE_POSITION
        self._alarmed = False
        self._code: tuple[Transfer, int] | None = None
        self._error = next((entry for entry in (o.ERROR_CODE, o.NEWEST_ERROR) if self.has(entry)), None)
        self._lay_out()

    # What a family may change

    def has(self, entry: Entry) -> bool:
        return True

    def alarm_of(self, code: int, emergency: bytes | None) -> Alarm:
        return standard_alarm(code)

    # Layout

    def _lay_out(self) -> None:
        def present(*entries: Entry) -> list[Entry]:
            return [entry for entry in entries if self.has(entry)]

        outputs = [o.DIGITAL_OUTPUTS] * bool(self.claimed_outputs)
        self.data = ProcessData(
            self.node,
            inputs=[
                (Rate.EVERY_SCAN, present(o.STATUSWORD, o.POSITION, o.MODE_DISPLAY)),
                (Rate.OFTEN, present(o.VELOCITY, o.TORQUE)),
                (Rate.SLOW, present(o.DIGITAL_INPUTS)),
            ],
            outputs=[
                present(o.CONTROLWORD, o.TARGET_POSITION, o.MODE),
                present(o.TARGET_VELOCITY, *outputs),
                present(o.PROFILE_VELOCITY, o.ACCELERATION),
                present(o.DECELERATION, o.TARGET_TORQUE),
            ],
            essential=(o.STATUSWORD, o.POSITION, o.CONTROLWORD),
            capacity=self.capacity,
        )
        streamed = self.data.carrier(o.TARGET_VELOCITY)
        self.node.stream_bits = streamed.bits if streamed else 0

    def claim_output(self, number: int) -> None:
        self.claimed_outputs |= 1 << number - 1
        self._lay_out()

    def set_output(self, number: int, on: bool) -> None:
        self.outputs = self.outputs & ~(1 << number - 1) | on << number - 1
        if self.node.running:
            self.data.set(o.DIGITAL_OUTPUTS, self.outputs << self.first_output_bit)

    def command(self, control: int) -> None:
        self.control = control
        self.data.set(o.CONTROLWORD, control)

    def speed(self, velocity: float) -> int:
        return min(max(round(velocity * self.profile_per_rev), 1), INT32 - 1)

    def ramp(self, acceleration: float) -> int:
        return min(max(round(acceleration * self.acceleration_per_rev), 1), INT32 - 1)

    def speed_limit(self, velocity: float | None = None) -> int:
        """In rpm. With no argument, the limit that leaves the other modes room to correct."""
        return max(math.floor(velocity * 60) if velocity else math.ceil(self.fastest.velocity * 69), 1)

    # Feedback

    def read(self) -> None:
        if not self.valid:
            return
        status, raw, self.mode_shown, velocity, torque, digital = self._pick(self.data.values)
        if step := raw - self.raw:
            self.raw = raw
            self.counts = counts = self.counts + (step if abs(step) < INT32 else wrap(step))
            self.position = counts / self.per_rev
        self.velocity = velocity / self.velocity_per_rev
        self.torque = torque / 10
        if self._status_pdo.sync == self.master.count:
            self.updated_ns = NOW.ns
        if status != self.status or self._code:
            self._read_status(status)
        if digital != self._digital:
            self._digital = digital
            self.inputs = digital >> self.first_input_bit & (1 << self.input_count) - 1
            self.blocked = bool(digital & o.POSITIVE_LIMIT) - bool(digital & o.NEGATIVE_LIMIT)
        if self.data.polled:
            self.data.poll()

    def _read_status(self, status: int) -> None:
        self.status, self.asleep = status, False
        if not status & o.FAULT:
            if self._alarmed:
                self.node.emergency = None
            self._alarmed, self._code = False, None
        elif not self._alarmed:
            if (code := self._alarm_code()) is None:
                return
            self._alarmed, self._code = True, None
            alarm = self.alarm_of(code, self.node.emergency)
            self.on_fault("alarm", f"{alarm.code}, {alarm.name}", alarm.remedy)
        self.enabled = Power.of(status) in o.LIVE

    def _alarm_code(self) -> int | None:
        if self.node.emergency or self._error is None:
            return int.from_bytes((self.node.emergency or b"")[:2], "little")
        if self._code is None:
            self._code = self.node.upload(*self._error[:2]), self.master.count + _ALARM_SCANS
        transfer, last_scan = self._code
        return (
            decode(o.ERROR_CODE, transfer.data) if transfer.done or self.master.count >= last_scan else None
        )

    def recount(self) -> None:
        """Take the drive's counter as it is, after it has jumped."""
        self.counts = self.raw
        self.position = self.counts / self.per_rev

    def _begin_reading(self) -> None:
        """Once the PDOs are mapped."""
        status_pdo = self.data.carrier(o.STATUSWORD)
        if status_pdo is None or self.data.carrier(o.CONTROLWORD) is None:
            raise MachineError("its controlword or statusword cannot be mapped to a PDO")
        self._status_pdo, self._pick = status_pdo, self.data.picker(*_INPUTS)
        self.valid, self.status, self._alarmed = True, -1, False
        self.data.set(o.DIGITAL_OUTPUTS, self.outputs << self.first_output_bit)
        self.read()
        self.recount()
