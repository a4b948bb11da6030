"""What the 2ELD2 adds to CiA 402: its watchdog, gear, outputs, homing methods and alarm codes."""

import math
from typing import Literal

from axisloop.axes.drives.alarms import Alarm
from axisloop.axes.drives.cia402 import caps
from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.drive import Cia402Drive
from axisloop.axes.drives.cia402.scaling import Cia402Settings
from axisloop.axes.drives.contract import Cap, Homing
from axisloop.axes.drives.eld2.alarms import ALARMS, BY_ERROR_CODE
from axisloop.axes.drives.eld2.parameters import PARAMETERS
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.errors import MachineError

LEADSHINE = 0x331
COMMAND_COUNTS = Entry(0x2008, 0, "i")
TORQUE_LIMIT = Entry(0x2013, 0, "i")
VELOCITY_GAIN, INTEGRAL_TIME = Entry(0x2101, 0, "i"), Entry(0x2102, 0, "i")
TOP_SPEED = Entry(0x2324, 0, "i")
WATCHDOG = Entry(0x5004, 6, "H")
HOMING_SETUP = Entry(0x5012, 4, "H")
ENCODER_COUNTS = Entry(0x608F, 1, "I")
GEAR = (Entry(0x6091, 1, "I"), Entry(0x6091, 2, "I"))
FEED = Entry(0x6092, 1, "I")

_METHODS = {*range(-6, 0), *range(1, 15), *range(17, 31), 33, 34, 35, 37}
_HOMING_BITS = 0b10011
"""Manual, 6.7.3: guard against wrong switches, go back to the home point, where 6064 then reads 607C,
and carry on if braking takes the axis right through the switch."""
_ALL_HOMING_BITS, _ALL_POLARITY_BITS = 0b11111, 0xE0
_BRAKE = 0x03
_MOST_RPM = 10_000
"""Of 6080, by the EDS."""
_WRITTEN_FROM = {
    "0x5004:06": "supervision.watchdog",
    "0x5012:04": "",
    "0x6072": "max_torque",
    "0x607E": "reverse",
    "0x6080": "max_velocity",
    **dict.fromkeys(("0x6091:01", "0x6091:02", "0x6092:01"), "counts_per_rev"),
}


class Eld2Settings(Cia402Settings):
    velocity_unit: Literal["command", "encoder"] = "encoder"
    """What velocities and ramps count in velocity mode (manual, 6.2.2). With "encoder" no gear is allowed:
    the ramps, the quick stop's too, would change their unit at each change of mode."""


class Eld2(Cia402Drive):
    settings_type = Eld2Settings
    settings: Eld2Settings
    parameters = PARAMETERS
    fixed = frozenset({"Pr0.06", "Pr0.08"})
    input_count, output_count = 6, 2
    first_input_bit = 4
    abnormal_stop = 1 << 8  # Manual, 6.2.4
    stop_input = 1 << 23  # With Pr4.43 = 1
    cap_objects = (*caps.OBJECTS, TOP_SPEED, TORQUE_LIMIT)
    link_errors = (0x8130, 0x821B)
    homing_methods = {**o.HOMING_METHODS, "hard_stop": ((-6, -5), (-2, -1))}  # noqa: RUF012

    def own_parameters(self) -> dict[str, str]:
        outputs = {f"Pr4.1{bit}": "io" for bit in range(self.output_count) if self._claims(bit)}
        return super().own_parameters() | _WRITTEN_FROM | outputs

    def _claims(self, bit: int) -> bool:
        return bool(self.claimed_outputs >> self.first_output_bit + bit & 1)

    def speed_limit(self, velocity: float | None = None) -> int:
        return min(super().speed_limit(velocity), _MOST_RPM)

    def check_homing(self, homing: Homing) -> None:
        if self.homing_numbers(homing)[0] not in _METHODS:
            raise MachineError("the 2ELD2's methods are -6 to -1, 1 to 14, 17 to 30, 33 to 35, and 37")

    def alarm_of(self, code: int, emergency: bytes | None) -> Alarm:
        if emergency and (panel := int.from_bytes(emergency[6:], "little")) in ALARMS:
            return ALARMS[panel]
        if not (candidates := [ALARMS[panel] for panel in BY_ERROR_CODE.get(code, ())]):
            return super().alarm_of(code, emergency)
        names = dict.fromkeys(alarm.name for alarm in candidates)
        return Alarm(" or ".join(a.code for a in candidates), " or ".join(names), candidates[0].remedy)

    async def learn(self) -> None:
        node = self.node
        if (vendor := await node.read(o.VENDOR)) != LEADSHINE:
            raise MachineError(
                f'its vendor ID is 0x{vendor:X}, not Leadshine\'s. Check "address" and "drive"'
            )
        if self.settings.velocity_unit == "encoder":
            if (encoder := await node.read(ENCODER_COUNTS)) != self.per_rev:
                raise MachineError(
                    f"its encoder has {encoder} counts, and velocities may ignore a gear. Set counts_per_rev "
                    f'to {encoder}, or "velocity_unit: command" if "axisloop verify" says so'
                )
        if (counts := await node.read(COMMAND_COUNTS)) not in (0, self.per_rev):
            raise MachineError(f"Pr0.08 is {counts}, but counts_per_rev is {self.per_rev}. Make them equal")
        held = {entry: await node.get(entry) for entry in caps.OBJECTS}
        self.caps = caps.lowest(self, held, Cap((await node.get(TOP_SPEED) or 0) / 60, "Pr3.24", 60))
        self.torque_cap = caps.torque(self, held, Cap(await node.get(TORQUE_LIMIT) or 0, "Pr0.13"))
        gain, integral = await node.read(VELOCITY_GAIN), await node.read(INTEGRAL_TIME)  # 0.1 Hz, 0.1 ms
        if gain > 0:
            self.velocity_loop = (
                math.tau * gain / 10,
                integral / 10_000 if 0 < integral < 10_000 else math.inf,
            )

    async def configure(self) -> None:
        node, everything = self.node, -1
        for entry, value, own_bits in (
            (GEAR[0], 1, everything),
            (GEAR[1], 1, everything),
            (FEED, self.settings.counts_per_rev, everything),
            (o.POLARITY, 0, _ALL_POLARITY_BITS),
            (HOMING_SETUP, _HOMING_BITS, _ALL_HOMING_BITS),
            (WATCHDOG, round(self.master.watchdog * 1000), everything),
        ):
            held = await node.read(entry)
            if (wanted := held & ~own_bits | value) != held:
                await node.write(entry, wanted)
                if (held := await node.read(entry)) != wanted:
                    raise MachineError(f"{entry} reads back as {held} after {wanted} was written")
        # 0 is the EDS's default, with which there is no torque at all.
        if await node.get(o.MAX_CURRENT) == 0 and str(o.MAX_CURRENT) not in self.settings.parameters:
            if not await node.offer(o.MAX_CURRENT, round(self.max_torque * 10)):
                self.warn(f"{o.MAX_CURRENT} stays 0, so the motor may have no torque.")
        for bit in range(self.output_count):
            if self._claims(bit):
                await self._take_output(bit)

    async def _take_output(self, bit: int) -> None:
        """60FE reaches only an output that has no function of its own (manual, 4.2.5)."""
        function = Entry(0x2410 + bit, 0, "i")
        if (held := await self.node.read(function)) & 0x7F == _BRAKE:
            raise MachineError(
                f"output {bit + 1} releases the brake (Pr4.1{bit}), so a program may not use it"
            )
        if held:
            await self.node.write(function, 0)
