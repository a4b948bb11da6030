"""A CiA 402 drive at rest: how it is set up and released, and its parameters and alarms."""

from contextlib import suppress

from axisloop.axes.drives.alarms import Alarm
from axisloop.axes.drives.cia402 import caps, parameter_access
from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.cyclic import Cia402Cyclic
from axisloop.axes.drives.cia402.objects import Mode, Power
from axisloop.axes.drives.cia402.scaling import Cia402Settings
from axisloop.axes.drives.contract import Ability, LastResort, Silent
from axisloop.axes.drives.parameters import EACH_MOVE, Parameter, Value
from axisloop.axes.drives.settings import AxisSettings
from axisloop.runtime.canopen.description import Description
from axisloop.runtime.canopen.node import CHECK_WIRING, COMMUNICATION_ERROR, ERROR_REGISTER
from axisloop.runtime.canopen.pdo import Entry, download_frames
from axisloop.runtime.canopen.sdo import SdoAborted, SdoTimeout
from axisloop.runtime.document import Node
from axisloop.runtime.errors import MachineError
from axisloop.runtime.machine import Machine
from axisloop.runtime.tasks import NOW, sleep, until

NO_WATCH = "it can watch neither our heartbeat (0x1016) nor life guarding (0x100C)"
_WRITTEN_FROM = {
    o.QUICK_STOP_OPTION: "",
    o.HALT_OPTION: "",
    **dict.fromkeys((o.PROFILE_VELOCITY, o.ACCELERATION, o.DECELERATION), EACH_MOVE),
    o.QUICK_DECELERATION: "quick_deceleration",
    o.TORQUE_SLOPE: "torque_slope",
    o.OUTPUT_MASK: "io",
}
_HOMING = (o.HOME_OFFSET, o.HOMING_METHOD, o.HOMING_VELOCITY, o.HOMING_CREEP, o.HOMING_ACCELERATION)
_MODES: dict[Ability, Mode] = {
    "move": Mode.PROFILE_POSITION,
    "run_velocity": Mode.PROFILE_VELOCITY,
    "begin_stream": Mode.PROFILE_VELOCITY,
    "run_torque": Mode.PROFILE_TORQUE,
}
_OBJECTS: dict[Ability, Entry] = {
    "limit_torque": o.MAX_TORQUE,
    "save_parameters": Entry(0x1010, 1, "I"),
    "clear_alarm_history": Entry(0x1003, 0, "B"),
}
_REST_MODES = (Mode.PROFILE_POSITION, Mode.PROFILE_VELOCITY, Mode.VELOCITY)
"""In these a drive brakes by itself."""


class Cia402Device(Cia402Cyclic):
    cap_objects: tuple[Entry, ...] = caps.OBJECTS
    has_profile_velocity = True
    rest_mode = Mode.PROFILE_POSITION
    _was_set_up = False

    def __init__(
        self,
        name: str,
        settings: Cia402Settings,
        machine: Machine,
        node: Node,
        file: Description | None = None,
    ) -> None:
        super().__init__(name, settings, machine, node, file)
        self.describe(node)
        try:
            self._choose_rest_mode()
        except MachineError as error:
            raise node["eds"].error(f"cannot be used: {error}.") from None
        for key, problem in self.unfit_rates():
            raise node[key].error(problem)
        try:
            self.lay_out()
        except MachineError as error:
            raise node.error(f"cannot be used: {error}.") from None
        if homeless := ", ".join(map(str, self.data.homeless)):
            raise node["eds"].error(
                f"gives no way to put controlword, statusword and position into PDOs ({homeless})."
            )

    # What a family adds

    def describe(self, node: Node) -> None:
        """Take in what is known before any port opens, and refuse what cannot work."""

    async def learn(self) -> None:
        """Read what the drive is, its units and its caps. Write nothing."""

    async def configure(self) -> None:
        """Write the family's own objects. The node is pre-operational."""

    def own_parameters(self) -> dict[str, str]:
        own = _WRITTEN_FROM | dict.fromkeys(_HOMING if self.settings.homing else (), "homing")
        return {str(self.objects.at(entry)): source for entry, source in own.items()}

    def warn(self, text: str) -> None:
        self.machine.faults.warn_once(self.name, f"{self.label}: {text}")

    # What it can do

    def why_not_in(self, mode: Mode) -> str | None:
        return self.objects.why_not(*o.NEEDS[mode]) if mode in o.NEEDS else "the driver does not use it"

    def lacks(self, ability: Ability) -> str | None:
        if ability in _MODES:
            return self.why_not_in(_MODES[ability])
        return self.objects.why_not(_OBJECTS[ability]) if ability in _OBJECTS else super().lacks(ability)

    def _choose_rest_mode(self) -> None:
        usable = [mode for mode in _REST_MODES if not self.why_not_in(mode)]
        if not usable:
            raise MachineError(f"it can neither position nor run at a velocity: {self.lacks('move')}")
        self.rest_mode, self.has_profile_velocity = usable[0], Mode.PROFILE_VELOCITY in usable

    # Life cycle

    async def connect(self) -> None:
        try:
            await self.node.greet()
        except SdoTimeout as error:
            bus_fault = self.master.fault and f"{self.master.name} has failed: {self.master.fault}"
            raise Silent(
                f"{bus_fault}. See that fault" if bus_fault else f"{error}. {CHECK_WIRING}"
            ) from None

    async def make_safe(self) -> None:
        objects = self.objects
        self.valid = False
        objects.refused.clear()
        await self.data.pause()
        for target in (o.TARGET_VELOCITY, o.TARGET_TORQUE):
            await objects.prefer(target, [0])
        if Power.of(await objects.read(o.STATUSWORD)) in o.LIVE:
            with suppress(MachineError):  # Set-up will say what is wrong. First it must stop.
                await self.learn()
                await objects.prefer(o.QUICK_DECELERATION, [self._quick_stop_ramp()])
                await self._set_quick_stop()
            await objects.write(o.CONTROLWORD, o.QUICK_STOP)
            await self._await_quick_stop()
        await objects.write(o.CONTROLWORD, o.DISABLE_VOLTAGE)
        self.control, self.enabled = o.DISABLE_VOLTAGE, False

    async def _await_quick_stop(self) -> None:
        """Some option codes leave the drive enabled, so rest counts too."""
        end_ns, last = NOW.ns + (1 + 1.5 * self.fastest.velocity / self._quick_stop_rate()) * 1e9, None
        while NOW.ns < end_ns and Power.of(status := await self.objects.read(o.STATUSWORD)) in o.LIVE:
            before, last = last, await self.objects.read(o.POSITION)
            if before == last and status & o.TARGET_REACHED:
                return
            await sleep(0.02)

    def _quick_stop_rate(self) -> float:
        cap = self.caps.get("acceleration")
        return min(self.quick_deceleration, cap.rate) if cap else self.quick_deceleration

    def _quick_stop_ramp(self) -> int:
        return self.objects.clamp(o.QUICK_DECELERATION, self.ramp(self._quick_stop_rate()))

    def take_limits(self, settings: AxisSettings) -> None:
        super().take_limits(settings)
        if self.valid:
            self.data.set(o.QUICK_DECELERATION, self._quick_stop_ramp())

    async def _set_quick_stop(self) -> None:
        objects = self.objects
        if (code := await objects.prefer(o.QUICK_STOP_OPTION, o.QUICK_STOPS)) not in (None, 2, 6):
            how = "lets the motor coast" if code == 0 else "does not go by quick_deceleration"
            self.warn(f"{objects.at(o.QUICK_STOP_OPTION)} stays {code}, so a quick stop {how}.")

    async def _set_halt(self) -> None:
        name = self.objects.at(o.HALT_OPTION)
        if (code := await self.objects.prefer(o.HALT_OPTION, o.HALTS)) not in (None, *o.HALTS):
            raise MachineError(f"{name} stays {code}, so a halt would not brake by a ramp")
        if code not in (None, 1):
            self.warn(f"{name} stays {code}, so a halt does not go by the deceleration that it is given.")

    async def _stop_without_us(self) -> None:
        """A reaction that the user has chosen stays, in the drive or in `parameters`."""
        objects, name = self.objects, str(self.objects.at(o.ABORT_OPTION))
        chosen = name.lower() in map(str.lower, self.settings.parameters)
        if not await self.data.arm():
            self.warn(self.unwatched(NO_WATCH))
        elif (code := await objects.get(o.ABORT_OPTION)) not in (None, *o.ABORTS):
            if (code if chosen else await objects.prefer(o.ABORT_OPTION, o.ABORTS)) == 0:
                self.warn(self.unwatched(f"its {name} stays 0, no action"))

    @staticmethod
    def unwatched(why: str) -> str:
        return (
            f"the motor will NOT stop if the cable is cut: {why}. "
            "If the runtime dies, only the guardian stops it."
        )

    async def borrow(self, entry: Entry, value: int) -> None:
        """Have it hold this value if it will, until the last axis of its node is released."""
        if (held := await self.objects.get(entry)) not in (None, value):
            if await self.objects.prefer(entry, [value]) == value:
                self.data.give_back(entry, held or 0)

    async def set_up(self) -> None:
        await self.learn()
        for key, problem in self.unfit_rates():
            raise MachineError(f"{key} {problem}")
        await self._stop_without_us()
        await self.configure()
        await self._clear_old_link_error()
        await self._set_quick_stop()
        await self._set_halt()
        first = await self._give_first_values()
        self.lay_out()
        self.node.emergency, self._was_set_up = None, True
        await self.data.set_up(first)

        for other in self.siblings:
            self.fixed = self.fixed | other.fixed | other.own_parameters().keys()
        self._begin_reading()
        self.data.set(o.QUICK_DECELERATION, self._quick_stop_ramp())
        await until(lambda: self._asking is None or not self.valid)
        if not self.valid:
            raise Silent(f"it stopped answering. {CHECK_WIRING}")

    async def _give_first_values(self) -> dict[Entry, int]:
        """An object that it refuses costs only the commands that need it."""
        objects, self.control = self.objects, o.DISABLE_VOLTAGE
        for entry in filter(objects.has, (o.VELOCITY, o.TORQUE, o.DIGITAL_INPUTS)):
            await objects.probe(entry)
        first = self.first_values(await objects.read(o.POSITION))
        needed = [o.CONTROLWORD]
        if self.claimed_outputs:
            self.other_outputs = (await objects.held(o.DIGITAL_OUTPUTS) or 0) & ~self.claimed_outputs
            first[o.DIGITAL_OUTPUTS] = self.output_word(self.outputs)
            first[o.OUTPUT_MASK] = (await objects.held(o.OUTPUT_MASK) or 0) | self.claimed_outputs
            needed.append(o.DIGITAL_OUTPUTS)
        for entry, value in first.items():
            if abort := await objects.probe(entry, value):
                if entry in needed or (entry is o.DECELERATION and objects.has(entry)):
                    raise abort
                self.warn(
                    f"{abort}. The drive keeps its own value, and commands that need another are refused."
                )
        self._choose_rest_mode()
        self.mode = self.rest_mode
        await objects.ensure(o.MODE, self.mode)
        return {entry: value for entry, value in first.items() if objects.writable(entry)} | {
            o.MODE: self.mode
        }

    def first_values(self, position: int) -> dict[Entry, int]:
        """Of the objects that commands write."""
        return {
            o.CONTROLWORD: self.control,
            o.TARGET_POSITION: position,
            o.TARGET_VELOCITY: 0,
            o.TARGET_TORQUE: 0,
            o.PROFILE_VELOCITY: self.speed(self.fastest.velocity / 10),
            o.ACCELERATION: self.ramp(self.fastest.acceleration),
            o.DECELERATION: self.ramp(self.fastest.deceleration),
            o.QUICK_DECELERATION: self._quick_stop_ramp(),
            o.TORQUE_SLOPE: self.objects.clamp(o.TORQUE_SLOPE, round(self.settings.torque_slope * 10)),
            o.MAX_MOTOR_SPEED: self.speed_limit(),
            o.MAX_TORQUE: self.torque_limit(),
        }

    def torque_limit(self) -> int:
        return self.objects.clamp(o.MAX_TORQUE, round((self.limited_torque or self.max_torque) * 10))

    async def _clear_old_link_error(self) -> None:
        """This alarm is old news: an earlier run was killed, or we have latched the lost link ourselves."""
        code = await self._read_error_code()
        if code == 0 and (
            self._was_set_up or (await self.objects.get(ERROR_REGISTER) or 0) & COMMUNICATION_ERROR
        ):
            code = self.link_errors[0]  # It has no object for the code, and its EMCY could not reach us.
        if code in self.link_errors:
            await self.objects.write(o.CONTROLWORD, o.FAULT_RESET)
            await sleep(0.02)
            await self.objects.write(o.CONTROLWORD, o.DISABLE_VOLTAGE)
            self.machine.faults.tell(
                "info", self.name, f"{self.label} had tripped on losing its master, and was reset."
            )

    async def release(self) -> None:
        if self.data.held(o.DIGITAL_OUTPUTS) is not None:
            await self.objects.write(o.DIGITAL_OUTPUTS, self.output_word(self.outputs))
        await self.data.release()

    def last_resort(self) -> LastResort:
        stop, disable = (
            download_frames(self.node.id, self.objects.at(o.CONTROLWORD), word)
            for word in (o.QUICK_STOP, o.DISABLE_VOLTAGE)
        )
        return LastResort(stop, disable)

    # Parameters and alarms

    async def limit_torque(self, percent: float) -> None:
        self.limited_torque = percent
        self.data.set(o.MAX_TORQUE, self.torque_limit())
        await self.data.written()

    async def read_parameter(self, parameter: Parameter) -> Value | None:
        return await parameter_access.read(self.node, parameter)

    async def write_parameter(self, parameter: Parameter, value: Value) -> None:
        await parameter_access.write(self.node, parameter, value)
        if self.ready and parameter.address in (self._address(entry) for entry in self.cap_objects):
            await self.learn()

    def _address(self, entry: Entry) -> int:
        return self.objects.at(entry).address << 8 | entry.sub

    async def save_parameters(self) -> None:
        # A repeat would wear the flash again, and the drive may take its time.
        await self.node.download(0x1010, 1, b"save", tries=1, timeout=5.0)

    async def read_alarms(self) -> list[Alarm]:
        code = await self._read_error_code()
        return [] if code is None else [self.named(code)]

    async def _read_error_code(self) -> int | None:
        if not await self.objects.read(o.STATUSWORD) & o.FAULT:
            return None
        if self.error_object and (code := await self.objects.get(self.error_object)):
            return code & 0xFFFF
        return self.alarm_code * self.valid or self.new_emergency()

    async def read_alarm_history(self) -> list[Alarm]:
        codes = []
        with suppress(SdoAborted):
            for sub in range(await self.node.read(Entry(0x1003, 0, "B"))):
                codes.append(await self.node.read(Entry(0x1003, sub + 1, "I")))
        return [self.alarm_of(code & 0xFFFF, None) for code in codes if code]

    async def clear_alarm_history(self) -> None:
        await self.node.write(Entry(0x1003, 0, "B"), 0)
