"""A CiA 402 drive at rest: how it is set up and released, and its parameters and alarms."""

from collections.abc import Mapping
from contextlib import suppress

from axisloop.axes.drives.alarms import Alarm
from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402 import parameter_access
from axisloop.axes.drives.cia402.cyclic import Cia402Cyclic
from axisloop.axes.drives.cia402.objects import Mode, Power
from axisloop.axes.drives.contract import LastResort, Silent
from axisloop.axes.drives.parameters import EACH_MOVE, Parameter
from axisloop.runtime.canopen.node import CHECK_WIRING
from axisloop.runtime.canopen.pdo import Entry, Rate
from axisloop.runtime.canopen.sdo import SdoAborted, SdoTimeout
from axisloop.runtime.tasks import NOW, sleep, until

_WRITTEN_FROM = {
    "0x605A": "",
    "0x605D": "",
    **dict.fromkeys(("0x6081", "0x6083", "0x6084"), EACH_MOVE),
    "0x6085": "quick_deceleration",
    "0x6087": "torque_slope",
    "0x60FE:02": "io",
}
_HOMING = ("0x607C", "0x6098", "0x6099:01", "0x6099:02", "0x609A")


class Cia402Device(Cia402Cyclic):
    link_errors: tuple[int, ...] = (0x8130,)
    """Error codes which only say that an earlier master went away."""
    _torque_limit: float | None = None

    async def configure(self) -> None:
        """Write and check the family's own objects. The node is pre-operational."""

    def own_parameters(self) -> dict[str, str]:
        return _WRITTEN_FROM | dict.fromkeys(_HOMING if self.settings.homing else (), "homing")

    # Life cycle

    async def connect(self) -> None:
        try:
            await self.node.greet()
        except SdoTimeout as error:
            raise Silent(f"{error}. {CHECK_WIRING}") from None

    async def make_safe(self) -> None:
        node = self.node
        self.valid = False
        await node.pause()
        for target in (o.TARGET_VELOCITY, o.TARGET_TORQUE):
            if self.has(target):
                await node.write(target, 0)
        if Power.of(await node.read(o.STATUSWORD)) in o.LIVE:
            await self._write_present(self._stopping())
            await node.write(o.CONTROLWORD, o.QUICK_STOP)
            end_ns = NOW.ns + (1 + 1.5 * self.fastest.velocity / self.quick_deceleration) * 1e9
            while NOW.ns < end_ns and Power.of(await node.read(o.STATUSWORD)) in o.LIVE:
                await sleep(0.02)
        await node.write(o.CONTROLWORD, o.DISABLE_VOLTAGE)
        self.enabled = False

    def _stopping(self) -> dict[Entry, int]:
        # A quick stop ramps by 6085 and then switches off; a halt ramps by 6084 and holds.
        return {
            o.QUICK_STOP_OPTION: 2,
            o.QUICK_DECELERATION: self.ramp(self.quick_deceleration),
            o.HALT_OPTION: 1,
        }

    async def _write_present(self, values: Mapping[Entry, int]) -> None:
        for entry, value in values.items():
            if self.has(entry):
                await self.node.write(entry, value)

    async def set_up(self) -> None:
        node = self.node
        if not await node.arm_heartbeats():
            text = (
                f"{self.label} cannot watch our heartbeat (0x1016), so only the guardian stops it if we die."
            )
            self.machine.faults.tell("warning", self.name, text)
        await self.configure()
        await self._clear_old_link_error()
        await self._write_present(self._stopping())
        await self._write_present({o.TORQUE_SLOPE: round(self.settings.torque_slope * 10)})
        self.control, self.mode = o.DISABLE_VOLTAGE, Mode.PROFILE_POSITION
        first = {
            o.CONTROLWORD: self.control,
            o.MODE: int(self.mode),
            o.TARGET_POSITION: await node.read(o.POSITION),
            o.TARGET_VELOCITY: 0,
            o.TARGET_TORQUE: 0,
            o.PROFILE_VELOCITY: self.speed(self.fastest.velocity / 10),
            o.ACCELERATION: self.ramp(self.fastest.acceleration),
            o.DECELERATION: self.ramp(self.fastest.deceleration),
            o.MAX_MOTOR_SPEED: self.speed_limit(),
            o.MAX_TORQUE: round((self._torque_limit or self.max_torque) * 10),
        }
        if self.claimed_outputs:
            first[o.DIGITAL_OUTPUTS] = self.outputs << self.first_output_bit
            first[o.OUTPUT_MASK] = self.claimed_outputs << self.first_output_bit
        node.emergency = None
        await self.data.set_up({entry: value for entry, value in first.items() if self.has(entry)})

        self._begin_reading()
        await until(lambda: self._code is None or not self.valid)
        if not self.valid:
            raise Silent(f"it stopped answering. {CHECK_WIRING}")
        often = self.master.budget.every[Rate.OFTEN]
        self.latency = (2 + often) * self.machine.cycle

    async def _clear_old_link_error(self) -> None:
        """This alarm is old news: an earlier run was killed, or we have latched the lost link ourselves."""
        node = self.node
        if await self._read_error_code() in self.link_errors:
            await node.write(o.CONTROLWORD, o.FAULT_RESET)
            await sleep(0.02)
            await node.write(o.CONTROLWORD, o.DISABLE_VOLTAGE)
            self.machine.faults.tell(
                "info", self.name, f"{self.label} had tripped on losing its master, and was reset."
            )

    async def release(self) -> None:
        if self.claimed_outputs:
            await self.node.write(o.DIGITAL_OUTPUTS, self.outputs << self.first_output_bit)
        await self.node.release()

    def last_resort(self) -> LastResort:
        def control(word: int) -> tuple[int, bytes]:
            return 0x600 + self.node.id, bytes([0x2B, 0x40, 0x60, 0, word, 0, 0, 0])

        return LastResort([control(o.QUICK_STOP)], [control(o.DISABLE_VOLTAGE)])

    # Parameters and alarms

    async def limit_torque(self, percent: float) -> None:
        self._torque_limit = percent
        self.data.set(o.MAX_TORQUE, round(percent * 10))
        await self.data.written()

    async def read_parameter(self, parameter: Parameter) -> float | None:
        return await parameter_access.read(self.node, parameter)

    async def write_parameter(self, parameter: Parameter, value: float) -> None:
        await parameter_access.write(self.node, parameter, value)

    async def save_parameters(self) -> None:
        # A repeat would wear the flash again, and the drive may take its time.
        await self.node.download(0x1010, 1, b"save", tries=1, timeout=5.0)

    async def read_alarms(self) -> list[Alarm]:
        code = await self._read_error_code()
        return [] if code is None else [self.alarm_of(code, self.node.emergency)]

    async def _read_error_code(self) -> int | None:
        if not await self.node.read(o.STATUSWORD) & o.FAULT:
            return None
        with suppress(SdoAborted):
            if self._error:
                return await self.node.read(self._error) & 0xFFFF
        return int.from_bytes((self.node.emergency or b"")[:2], "little")

    async def read_alarm_history(self) -> list[Alarm]:
        codes = []
        with suppress(SdoAborted):
            for sub in range(await self.node.read(Entry(0x1003, 0, "B"))):
                codes.append(await self.node.read(Entry(0x1003, sub + 1, "I")))
        return [self.alarm_of(code & 0xFFFF, None) for code in codes if code]

    async def clear_alarm_history(self) -> None:
        await self.node.write(Entry(0x1003, 0, "B"), 0)
