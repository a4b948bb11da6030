"""Any CiA 402 drive in motion: its units, and its handshake."""

from collections.abc import Awaitable, Callable
from statistics import median
from typing import ClassVar

from axisloop.axes.core.joint import Joint
from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.objects import Mode
from axisloop.axes.drives.cia402.scaling import INT32
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.canopen.sdo import SdoAborted
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import NOW
from axisloop.tools.commissioning.verify import pdos
from axisloop.tools.commissioning.verify.findings import Point, Undecided
from axisloop.tools.commissioning.verify.measure import SUDDEN, peak, ramp_time, rate, snap
from axisloop.tools.commissioning.verify.power import PowerTrial
from axisloop.tools.commissioning.verify.trial import GENTLE

HELD = o.ENABLE_OPERATION | o.HALT
_GO = o.ENABLE_OPERATION | o.IMMEDIATELY
_RAMP_CAPS = {
    o.ACCELERATION: o.MAX_ACCELERATION,
    o.DECELERATION: o.MAX_DECELERATION,
    o.QUICK_DECELERATION: o.MAX_DECELERATION,
}
_USUAL_UNITS = (1, 60, 600, 1000, 6000)


class MotionTrial(PowerTrial):
    points: ClassVar[dict[str, Point]] = {
        **PowerTrial.points,
        **pdos.POINTS,
        "velocity_per_rev": Point("Units of 6081 in one turn a second:"),
        "acceleration_per_rev": Point("Units of 6083 in one turn a second squared:"),
        "acknowledge": Point("Set-point acknowledge:"),
        "acknowledge_delay": Point("Milliseconds that it comes late, at least:"),
        "stale_status": Point('Milliseconds that "target reached" outlasts a start, at least:'),
        "halt_resumes": Point("Does a halted move go on when the halt bit falls?"),
        "reverse": Point("Does 60FF take a negative velocity?"),
        "pv_velocity_unit": Point("What does 60FF count?"),
        "wrap": Point(
            "Does an absolute target across 2^31 go the short way?",
            "the long way would be too far to try. The driver never asks for it",
        ),
    }

    def __init__(self, joint: Joint, travel: float) -> None:
        super().__init__(joint, travel)
        self.velocity_per_rev = self.acceleration_per_rev = float(self.per_rev)
        self.likely: list[float] = [self.per_rev, *_USUAL_UNITS]

    # What a family adds

    async def prepare(self) -> None:
        """The node is pre-operational."""

    def judge_unit(self, key: str, units: float, evidence: str) -> None:
        raise NotImplementedError

    def judge_velocity_mode(self, units: float, evidence: str) -> None:
        raise NotImplementedError

    async def try_more(self) -> None:
        """The motor is enabled, and at rest where it began."""

    # Steps

    async def move(self) -> None:
        await self.try_boot()
        await self.command(o.DISABLE_VOLTAGE)
        await pdos.try_pdos(self)
        for entry in (o.TARGET_VELOCITY, o.TARGET_TORQUE):
            await self.prefer(entry, [0])
        await self.prepare()
        self.origin = await self.objects.read(o.POSITION)
        if abs(self.origin) + self.travel * self.per_rev >= INT32:
            raise MachineError("its position is too near the end of the counter's range")
        await self.prefer(o.QUICK_STOP_OPTION, o.QUICK_STOPS)
        await self.prefer(o.HALT_OPTION, o.HALTS)
        await self.set_ramps(max(self.drive.acceleration_per_rev, self.per_rev))
        with self.asking("mode_follows", "mode_display_needs_start", "mode_delay"):
            await self.try_modes()
        if self.other_axes:
            with self.asking("axis_offset"):
                await self.try_axis_offset()
        await self.try_enable()
        await self._try_velocity()
        with self.asking("acceleration_per_rev"):
            await self._try_acceleration()
        await self.set_ramps(self.acceleration_per_rev)
        await self.go_back()
        await self._try_handshake()
        await self._try_halt()
        with self.asking("reverse", "pv_velocity_unit"):
            await self._try_velocity_mode()
        await self.go_back()
        await self.try_more()
        with self.asking("heartbeat", "life_guarding"):
            await self.try_lost_master()
        self.judge_replies()

    async def set_ramps(self, per_rev: float) -> None:
        """Some drives refuse a ramp beyond its cap."""
        for entry, cap in _RAMP_CAPS.items():
            if self.objects.writable(entry):
                await self.put_rate(entry, min(self.firm * per_rev, await self.objects.get(cap) or INT32))

    async def put_rate(self, entry: Entry, value: float) -> int:
        """Returns the nearest that the object can hold, which it then does."""
        await self.put(entry, whole := self.objects.clamp(entry, min(max(round(value), 1), INT32 - 1)))
        return whole

    async def switch_to(self, mode: Mode) -> None:
        await self.command(HELD)
        if await self.enter(mode) is None:
            raise MachineError(f"it does not change to mode {o.mode_name(mode)}")

    async def start(self, place: float) -> None:
        await self.put(o.TARGET_POSITION, self.origin + round(place * self.per_rev))
        await self.command(_GO)
        await self.command(_GO | o.START)

    async def _go(self, place: float) -> None:
        await self.start(place)
        await self.watch(0.02)

    async def go_back(self) -> None:
        await self.switch_to(Mode.PROFILE_POSITION)
        await self.put_rate(o.PROFILE_VELOCITY, self.speed * self.velocity_per_rev)
        await self._go(0.0)
        await self.watch(0.1)
        await self.rest()
        await self.command(_GO)
        if abs(self.last.place) > 0.1 * self.stroke:
            raise MachineError("it did not come back to where it began")

    async def climb(
        self, run: Callable[[int], Awaitable[None]], most: float, value: int = 1
    ) -> tuple[int, float]:
        """Raise a velocity from 1 until the motor turns fast enough: no unit can then make it race.

        Returns the value, and the revolutions a second that it gave.
        """
        while value <= most:
            await run(value)
            samples = await self.watch(0.1 + self.speed / self.firm)
            if abs(self.last.place - samples[0].place) < 0.15 * self.speed / 16:
                value *= 8
                continue
            speed = await self.measure_speed(0.25)
            if abs(speed) >= self.speed / 2:
                return value, speed
            value = max(round(value * self.speed / max(abs(speed), self.speed / 8)), value + 1)
        raise MachineError(
            "the motor does not turn. Check its brake and its torque limit, and look for a jam"
        )

    async def measure_speed(self, seconds: float) -> float:
        return rate((await self.watch(seconds))[1:])

    async def _try_velocity(self) -> None:
        async def run(value: int) -> None:
            await self.put(o.PROFILE_VELOCITY, value)
            await self._go(self.stroke)

        most = min(256 * self.speed * max(self.per_rev, self.drive.velocity_per_rev), INT32 - 1)
        low, high = self.objects.limits(o.PROFILE_VELOCITY)
        value, speed = await self.climb(run, min(most, high), max(low, 1))
        shown = median([await self.objects.get(o.VELOCITY) or 0 for _ in range(3)])
        self.velocity_per_rev = units = snap(value / abs(speed), self.likely)
        self.judge_unit(
            "velocity_per_rev", units, f"{value} gave {speed * 60:.3g} rpm, and 606C read {shown}"
        )
        await self.go_back()
        self.speed_scale = value / units / shown if shown else 0.0

    async def _try_acceleration(self) -> None:
        if not self.speed_scale:
            raise Undecided("606C shows no velocity")
        value = self.speed / GENTLE * self.drive.acceleration_per_rev
        try:
            for _ in range(8):
                value = await self.put_rate(o.ACCELERATION, value)
                await self._go(self.stroke)
                before = self.last
                samples = [before._replace(speed=0.0), *(await self.watch(1.4 * GENTLE))[1:]]
                await self.set_ramps(max(self.drive.acceleration_per_rev, self.per_rev))
                await self.go_back()
                if (top := peak(samples)) < 0.3 * self.speed:
                    value *= 6
                elif (seconds := ramp_time(samples)) < 2 * SUDDEN and value > 1:
                    value /= 6 if seconds < SUDDEN else 2
                elif seconds >= SUDDEN:
                    units = snap(value * seconds / top, [self.drive.acceleration_per_rev, *self.likely], 0.25)
                    self.acceleration_per_rev = units
                    evidence = f"{value} gave {top / seconds:.2g} turns a second squared"
                    return self.judge_unit("acceleration_per_rev", units, evidence)
            raise Undecided("no value gave a ramp that could be timed")
        finally:
            self.speed_scale = 0.0  # 606C may count differently in the modes to come.

    async def _try_handshake(self) -> None:
        found = self.found
        await self.enable()
        await self.watch(0.1)
        before = self.status
        await self.start(self.stroke)
        start_ns, asked_ns, late = NOW.ns, NOW.ns, {o.ACKNOWLEDGED: 0, o.TARGET_REACHED: 0}
        changed = 0
        while asked_ns - start_ns < 0.4e9:
            asked_ns = NOW.ns
            await self.look()
            changed |= self.status ^ before
            late |= {bit: round((asked_ns - start_ns) / 1e6) for bit in late if not changed & bit}
        kind = "stuck" if before & o.ACKNOWLEDGED else "normal" if changed & o.ACKNOWLEDGED else "never"
        evidence = {
            "stuck": "Bit 12 was high before any set-point",
            "normal": "Bit 12 rose after the start bit",
            "never": "Bit 12 stayed low for 0.4 s. Moves do not need it",
        }
        found.answer("acknowledge", kind, evidence[kind])
        if kind == "normal":
            found.answer("acknowledge_delay", late[o.ACKNOWLEDGED], "Moves do not need it")
        else:
            found.drop("acknowledge_delay")
        if before & changed & o.TARGET_REACHED:
            found.answer("stale_status", late[o.TARGET_REACHED], "The driver allows 250")
        else:
            found.undecided("stale_status", "the bit did not fall within 0.4 s, or was not set at rest")
        await self.go_back()

    async def _try_halt(self) -> None:
        await self._go(self.stroke)
        await self.watch(3.0, lambda: self.last.place > 0.1 * self.stroke)
        await self.command(_GO | o.HALT)
        await self.rest()
        if (halted := self.last.place) > 0.9 * self.stroke:
            self.found.undecided("halt_resumes", "the move had ended before the halt took effect")
        else:
            await self.command(_GO)
            await self.watch(0.3)
            gone = self.last.place - halted
            self.found.answer("halt_resumes", gone > 0.02 * self.speed, f"It went {gone:.2f} turns in 0.3 s")
        await self.go_back()

    async def _try_velocity_mode(self) -> None:
        if not (self.offers(Mode.PROFILE_VELOCITY) and self.objects.writable(o.TARGET_VELOCITY)):
            raise Undecided("it has no profile velocity mode")
        most = max(self.velocity_per_rev, *self.likely)
        await self.set_ramps(self.acceleration_per_rev * max(self.likely[0] / self.per_rev, 1))
        await self.switch_to(Mode.PROFILE_VELOCITY)

        async def run(value: int) -> None:
            await self.put(o.TARGET_VELOCITY, value)
            await self.command(o.ENABLE_OPERATION)

        value, speed = await self.climb(run, min(8 * self.speed * most, INT32 - 1))
        try:
            await run(-value)
            await self.watch(0.15 + 2 * self.speed / self.firm)
            back = await self.measure_speed(0.15)
            evidence = f"{-value} gave {back * 60:.3g} rpm"
        except SdoAborted as abort:
            back, evidence = speed, str(abort)
        await self.put(o.TARGET_VELOCITY, 0)
        await self.rest()
        await self.set_ramps(self.acceleration_per_rev)
        reverses = back * speed < 0
        remedy = "move_velocity and paths cannot go backwards." * (not reverses)
        self.found.answer("reverse", reverses, evidence, remedy=remedy)
        units = snap(value / abs(speed), [self.velocity_per_rev, *self.likely])
        self.judge_velocity_mode(units, f"{value} gave {speed * 60:.3g} rpm")
