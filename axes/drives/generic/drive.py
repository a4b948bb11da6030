"""What a description adds to CiA 402: which objects and modes exist, and cyclic synchronous position."""

from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.cyclic import Cia402Settings, wrap
from axisloop.axes.drives.cia402.drive import Cia402Drive
from axisloop.axes.drives.cia402.objects import Mode
from axisloop.axes.drives.contract import Ability, Homing
from axisloop.axes.drives.generic.description import Description
from axisloop.axes.drives.generic.parameters import parameters_of
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.document import Node
from axisloop.runtime.errors import MachineError
from axisloop.runtime.machine import Machine
from axisloop.runtime.settings import Positive

SUPPORTED_MODES = Entry(0x6502, 0, "I")
PERIOD, PERIOD_EXPONENT = Entry(0x60C2, 1, "B"), Entry(0x60C2, 2, "b")

_FIXED = (0x6072, 0x607E, 0x6080, *range(0x608F, 0x6098))
"""The limits that set-up reads, the polarity, and the gear."""
_ESSENTIAL = (o.CONTROLWORD, o.STATUSWORD, o.MODE, o.MODE_DISPLAY, o.POSITION, o.VELOCITY, o.TARGET_POSITION)
_NEEDS: dict[Ability, tuple[Mode | None, tuple[Entry, ...]]] = {
    "move": (Mode.PROFILE_POSITION, (o.PROFILE_VELOCITY, o.ACCELERATION)),
    "run_velocity": (Mode.PROFILE_VELOCITY, (o.TARGET_VELOCITY, o.ACCELERATION)),
    "begin_stream": (Mode.PROFILE_VELOCITY, (o.TARGET_VELOCITY, o.ACCELERATION)),
    "run_torque": (Mode.PROFILE_TORQUE, (o.TARGET_TORQUE, o.MAX_MOTOR_SPEED, o.TARGET_VELOCITY)),
    "limit_torque": (None, (o.MAX_TORQUE,)),
    "save_parameters": (None, (Entry(0x1010, 1, "I"),)),
    "clear_alarm_history": (None, (Entry(0x1003, 0, "B"),)),
}


class GenericSettings(Cia402Settings):
    eds: str
    velocity_per_rev: Positive | None = None
    """The drive's velocity units in one revolution a second, if they are not counts: 60 for rpm."""
    acceleration_per_rev: Positive | None = None
    cyclic_position: bool = True
    """Whether paths use cyclic synchronous position where the drive has it."""


class Generic(Cia402Drive):
    settings_type = GenericSettings
    settings: GenericSettings
    overshoots = True

    def __init__(self, name: str, settings: GenericSettings, machine: Machine, node: Node) -> None:
        self._file = file = Description(node["eds"].file(), settings.address)
        if missing := [str(entry) for entry in _ESSENTIAL if not file.has(entry)]:
            raise node["eds"].error(f"describes no CiA 402 servo drive: it lacks {', '.join(missing)}.")
        self.capacity, self.parameters = file.capacity(), parameters_of(file.objects.values(), 1)
        self.input_count, self.output_count = (
            16 * file.has(o.DIGITAL_INPUTS),
            16 * file.has(o.DIGITAL_OUTPUTS),
        )
        self._modes = file.value(SUPPORTED_MODES) or None
        self._own_limits: dict[Entry, int] = {}
        super().__init__(name, settings, machine, node)
        self.vendor = file.vendor
        self.fixed = {row.name for row in self.parameters if row.address >> 8 in _FIXED}
        if not (
            self.data.carrier(o.CONTROLWORD)
            and self.data.carrier(o.STATUSWORD)
            and self.data.carrier(o.POSITION)
        ):
            raise node["eds"].error("gives no way to put controlword, statusword and position into PDOs.")
        if self._modes is None or self._cyclic_period():
            self.node.stream_bits = max(self.node.stream_bits, self.node.rpdos[0].bits)
        self.velocity_per_rev = self.profile_per_rev = settings.velocity_per_rev or self.per_rev
        self.acceleration_per_rev = settings.acceleration_per_rev or self.per_rev

    def has(self, entry: Entry) -> bool:
        return self._file.has(entry)

    def own_parameters(self) -> dict[str, str]:
        own = super().own_parameters()
        own |= dict.fromkeys(("0x60C2:01", "0x60C2:02") * self.settings.cyclic_position, "cycle")
        return own | ({"0x6072": "max_torque"} if "max_torque" in self.settings.model_fields_set else {})

    def _offers(self, mode: Mode) -> bool:
        """Until the drive has said, a profile mode is taken to be there if its objects are."""
        return mode is not Mode.CYCLIC_POSITION if self._modes is None else bool(self._modes >> mode - 1 & 1)

    def _why_not(self, mode: Mode | None, entries: tuple[Entry, ...]) -> str | None:
        if missing := [str(entry) for entry in entries if not self.has(entry)]:
            return f"{self._file.name} has no object {' and no '.join(missing)}"
        return None if mode is None or self._offers(mode) else f"it has no mode {o.mode_name(mode)} (0x6502)"

    def lacks(self, ability: Ability) -> str | None:
        return self._why_not(*_NEEDS[ability]) if ability in _NEEDS else super().lacks(ability)

    def check_homing(self, homing: Homing) -> None:
        super().check_homing(homing)
        if homing.method != "here" and (reason := self._why_not(Mode.HOMING, (o.HOMING_METHOD,))):
            raise MachineError(reason)

    async def configure(self) -> None:
        node, file = self.node, self._file
        if (
            file.vendor
            and self.has(o.VENDOR)
            and (vendor := await node.read(o.VENDOR)) not in (0, file.vendor)
        ):
            raise MachineError(f"its vendor ID is 0x{vendor:X}, but {file.name} is for 0x{file.vendor:X}")
        if self.has(SUPPORTED_MODES):
            self._modes = await node.read(SUPPORTED_MODES) or self._modes
        if self.has(o.POLARITY) and (polarity := await node.read(o.POLARITY)) & 0xC0 in (0x40, 0x80):
            raise MachineError(
                f'0x607E is {polarity}, which reverses only one mode. Set it to 0, and use "reverse"'
            )
        for entry in (o.MAX_TORQUE, o.MAX_MOTOR_SPEED):
            if self.has(entry) and entry not in self._own_limits:
                self._own_limits[entry] = await node.read(entry)
        if "max_torque" not in self.settings.model_fields_set and self._own_limits.get(o.MAX_TORQUE):
            self.max_torque = self._own_limits[o.MAX_TORQUE] / 10
        if period := self._cyclic_period():
            await node.write(PERIOD, period[0])
            await node.write(PERIOD_EXPONENT, period[1])

    def speed_limit(self, velocity: float | None = None) -> int:
        """Makers count 0x6080 in their own ways, so outside torque mode it stays as it was found."""
        return super().speed_limit(velocity) if velocity else self._own_limits.get(o.MAX_MOTOR_SPEED, 0)

    async def release(self) -> None:
        for entry, value in self._own_limits.items():
            await self.node.write(entry, value)
        await super().release()

    def _cyclic_period(self) -> tuple[int, int] | None:
        """The cycle as 0x60C2 has it, if paths are to be streamed as positions."""
        if self.settings.cyclic_position and not self._why_not(
            Mode.CYCLIC_POSITION, (PERIOD, PERIOD_EXPONENT)
        ):
            for exponent in (-3, -4, -5):
                count, rest = divmod(self.machine.cycle_ns, 10 ** (9 + exponent))
                if count < 256 and not rest and self.data.carrier(o.TARGET_POSITION):
                    return count, exponent
        return None

    async def begin_stream(self, acceleration: float) -> None:
        # A change into cyclic position holds the target still for some scans, so it needs rest.
        cyclic = self._cyclic_period() and (self.mode is Mode.CYCLIC_POSITION or abs(self.velocity) < 0.1)
        self.streams = "position" if cyclic else "velocity"
        if not cyclic:
            return await super().begin_stream(acceleration)
        await self._enter(Mode.CYCLIC_POSITION)
        return self.command(o.ENABLE_OPERATION)

    def stream(self, position: float, velocity: float) -> None:
        if self.streams == "velocity":
            super().stream(position, velocity)
        else:
            self.data.set(o.TARGET_POSITION, wrap(self.raw + round(position * self.per_rev) - self.counts))
