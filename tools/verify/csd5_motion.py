"""A CSD5 in motion. The motor's angle and its rpm bound every move, whatever a count turns out to be."""

import math
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import ClassVar

from axisloop.axes.csd5 import registers as reg
from axisloop.axes.csd5.parameters import LARGEST, PARAMETERS
from axisloop.axes.csd5.registers import signed
from axisloop.axes.csd5.servo import HALT, JOG_RPM, PRESET
from axisloop.axes.csd5.table import INCREMENTAL, Index
from axisloop.axes.drive import LastResort
from axisloop.axes.joint import Joint
from axisloop.runtime.errors import MachineError
from axisloop.runtime.modbus import frames
from axisloop.runtime.modbus.frames import READ_INPUT
from axisloop.runtime.modbus.transaction import Priority
from axisloop.runtime.tasks import sleep
from axisloop.tools.verify.csd5 import RegisterTrial, refusal
from axisloop.tools.verify.findings import Point, Undecided
from axisloop.tools.verify.measure import SUDDEN, Sample, peak, ramp_time, snap
from axisloop.tools.verify.trial import GENTLE

_USUAL_UNIT, _PRINTED_UNIT = 0.01, 100.0
_USUAL_COUNTS = (*(2**bits for bits in range(10, 27)), 4000, 8000, 10_000, 20_000)
_NOT_HOMED = (0x74, 27)
_BY_AN_ALARM = ("history_starts_with", "held_servo_on_refused", "reset_enables")
_INDEXING = {
    "incremental_needs_home": Point("Does an incremental index need homing first?"),
    "history_starts_with": Point("The fault history starts with the:"),
    "held_servo_on_refused": Point("In an alarm, is a write of a held /SV-ON refused?"),
    "reset_enables": Point("Does a held /SV-ON enable as an alarm clears?"),
    "home_position": Point("Do dis-04 and dis-05 read In01.07 after homing?"),
    "index_counts": Point("Do they count as the indexes do?"),
    "misprinted_unit": Point("Turns a second squared in one unit of In00.01:"),
    "start_on_edge": Point("Does /START_I act on its edge alone?"),
    "index_output": Point("/O_ISEL shows the index that has:"),
}
_PRESETS = {
    "preset": Point("Does /C-SP1 select preset 1, whose sign gives the direction?"),
    "preset_needs_start": Point("Do presets need /START?"),
}


class Csd5Trial(RegisterTrial):
    points: ClassVar[dict[str, Point]] = {
        **RegisterTrial.points,
        "brake_shows_enable": Point("Is BK on while the servo is?"),
        "standstill_rpm": Point("The highest rpm that it shows at rest:"),
        "input_delay": Point("Milliseconds that an input takes at least:"),
        "counts_per_rev": Point("Counts in a turn:"),
        "acceleration_unit": Point("Turns a second squared in one unit of acceleration:"),
        **_INDEXING,
        **_PRESETS,
        "z_clamp": Point("Does the motor move with /Z-CLP on?"),
        "jog_needs_servo_off": Point("Does the jog need the servo off to begin?"),
        "jog_follows_polarity": Point('Is the jog\'s "CW" positive whatever Ft-0.02 says?'),
        "restart": Point(
            "Does a restart clear /Z-CLP and /SV-ON?", "the trial never restarts a drive, or cuts its power"
        ),
        "save_time": Point("How long does a save take?", "nothing shows its end, and it wears the flash"),
        "analog_scale": Point("Does Ft-2.00 count 0.1 rpm/V?", "it needs a voltage at the analog input"),
    }

    def __init__(self, joint: Joint, travel: float) -> None:
        super().__init__(joint, travel)
        self.found.drop(*(_PRESETS if self.drive.indexing else _INDEXING))
        self.rpm = max(math.floor(self.speed * 60 + 1e-6), 1)
        self.speed = self.rpm / 60
        self.status = self.shown = self.counter = self.command = 0
        self._angle: int | None = None
        self._by_speed = 0.0
        """The place by the rpm, counted from the last rest, in case the angle stands still."""
        self._per_rev, self._rate_unit = 0.0, _USUAL_UNIT
        self._powered = self._jogging = self._provoked = False
        self._control = self.drive.idle_control
        address = self.unit.address
        self._stop = stop = (reg.CONTROL, self._control | HALT) if self.drive.indexing else (PRESET, 0)
        self.ready = LastResort(
            [frames.write(address, *stop).frame], [frames.write(address, reg.POWER, 0).frame]
        )

    async def sense(self) -> Sample:
        self.status, index = await self.unit.read(reg.STATUS, 2, function=READ_INPUT)
        reading = self.unit.read(0, 13, function=READ_INPUT)
        words = await reading
        self.shown = index & reg.O_ISEL
        self.counter, self.command = (signed(words[n] | words[n + 1] << 16, 32) for n in (4, 6))
        time, speed, angle = (reading.sent_ns or 0) / 1e9, signed(words[0], 16) / 60, words[12]
        by_speed = self.integrate(time, speed) - self.last.place
        turned = 0.0 if self._angle is None else math.remainder(angle - self._angle, 3600) / 3600
        self._angle, self._by_speed = angle, self._by_speed + by_speed
        if abs(self._by_speed) > 0.9 * self.travel:
            raise MachineError(f"by its speed the motor strayed by {self._by_speed:.2g} revolutions")
        if not (self.status & reg.NO_ALARM or self._provoked):
            alarm = await self.drive.present_alarm()
            raise MachineError(f"it raised {alarm.code}, {alarm.name}")
        # The angle need not follow Ft-0.02, so the speed gives the direction.
        return Sample(
            time, self.last.place + (math.copysign(turned, by_speed) if by_speed else turned), speed
        )

    async def rest(self, until: Callable[[], object] = lambda: False) -> list[Sample]:
        samples = await super().rest(until)
        if abs(self._by_speed - self.last.place) > 0.3 * self.travel:
            raise MachineError("its mechanical angle (dis-09) and its speed disagree")
        self._by_speed = self.last.place
        return samples

    async def _write(self, register: int, value: int) -> None:
        await self.unit.write(register, value, retries=3)

    async def _signal(self, register: int, *levels: int) -> None:
        """Each is held for longer than the driver can be set to wait."""
        for level in levels:
            await self._write(register, level)
            await self.watch(0.11)

    def _rate(self, acceleration: float) -> int:
        return min(max(round(acceleration / self._rate_unit), 1), LARGEST)

    async def make_safe(self) -> None:
        async def write(register: int, value: int, retries: int = 3) -> None:
            await self.unit.write(register, value, priority=Priority.STOP, retries=retries)

        with suppress(MachineError):
            if self._powered:
                await write(*((JOG_RPM, 0) if self._jogging else self._stop), retries=0)
                await sleep(0.15)
        with suppress(MachineError):
            if self._jogging:
                await write(reg.JOG, reg.JOG_OFF)
        await write(reg.POWER, 0)
        await write(reg.START, 0)
        for _ in range(100):
            await sleep(0.11)
            (rpm,) = await self.unit.read(0, function=READ_INPUT)
            (status,) = await self.unit.read(reg.STATUS, function=READ_INPUT)
            if not status & reg.BK and abs(signed(rpm, 16)) < self.rpm:
                return await write(reg.CONTROL, 0)
        raise MachineError("its servo stays on")

    async def move(self) -> None:
        if not self.drive.indexing:
            await self.put({f"Ft-2.{5 + n:02}": 0 for n in range(7)})
        await self.try_halves()
        await self._write(reg.START, 0)
        await self._write(reg.CONTROL, self._control)
        await self.look()
        await self.put(dict.fromkeys(("Ft-2.02", "Ft-2.03"), self._rate(self.firm)))
        await (self._try_indexing() if self.drive.indexing else self._try_presets())
        self.found.answer("z_clamp", True, "It was on for every move")
        if self.found["brake_shows_enable"] is None:
            settings = {"assume.brake_shows_enable": False}
            self.found.answer("brake_shows_enable", False, "It stayed off, yet the motor turned", settings)
        with self.asking("jog_needs_servo_off", "jog_follows_polarity"):
            await self._try_jog()
        if self.drive.indexing:
            await self._enable()
            await self._run_index(self._index(-self.last.place))
        self.found.undecided("fault_codes", "no fault that tells them apart is in its history")

    async def _enable(self) -> None:
        self._powered = True
        await self._write(reg.POWER, reg.SV_ON)
        if lag := await self.lag(self.held["Ft-5.06"] / 1000 + 1, lambda: self.status & reg.BK):
            settings = {"assume.brake_shows_enable": True}
            self.found.answer("brake_shows_enable", True, f"It came on {lag}", settings)
        await self.rest()

    async def _judge_standstill(self) -> None:
        rpm = round(60 * peak(await self.watch(0.3)))
        settings = (
            {"assume.standstill_rpm": min(2 * rpm, 100)} if rpm > self.drive.assume.standstill_rpm else {}
        )
        self.found.answer("standstill_rpm", rpm, "With the servo on, over 0.3 s", settings)

    def _judge_counts(self, counts: int, turns: float) -> None:
        measured = abs(counts / turns)
        likely = (self.drive.settings.counts_per_rev, *_USUAL_COUNTS)
        self._per_rev = per_rev = round(snap(measured, likely, 0.001 / abs(turns)))
        evidence = f"{abs(counts)} counts turned dis-09 by {abs(turns) * 360:.1f}°"
        self.found.answer("counts_per_rev", per_rev, evidence, {"counts_per_rev": per_rev})

    async def _measure_unit(self, ramp: Callable[[int], Awaitable[list[Sample]]]) -> tuple[float, str]:
        """A unit that is larger than assumed only makes the ramp to a slow speed sudden."""
        for value in (max(round(self.speed / GENTLE / _USUAL_UNIT), 1), 1):
            samples = await ramp(value)
            if (seconds := ramp_time(samples)) >= SUDDEN:
                slope = peak(samples) / seconds
                unit = snap(slope / value, [10.0**power for power in range(-4, 3)], 0.4)
                return unit, f"{value} gave {slope:.2g} turns a second squared"
        return _PRINTED_UNIT, "Even a value of 1 was too steep to time, which fits the printed unit"

    async def _try_acceleration(self, ramp: Callable[[int], Awaitable[list[Sample]]]) -> None:
        with self.asking("acceleration_unit"):
            self._rate_unit, evidence = await self._measure_unit(ramp)
            settings = {"assume.acceleration_unit": self._rate_unit}
            self.found.answer("acceleration_unit", self._rate_unit, evidence, settings)

    # Indexing

    def _index(self, turns: float) -> Index:
        firm = self._rate(self.firm)
        return Index(round(turns * self._per_rev), self.rpm, firm, firm, option=INCREMENTAL)

    async def _load(self, index: Index, number: int = 0) -> None:
        await self.put(index.by_name(number))
        await self._signal(reg.CONTROL, self._control | number << reg.I_SEL_SHIFT)

    async def _run_index(self, index: Index) -> list[Sample]:
        """START falls once it is seen to act. If it acts on its level, the dwell prevents a repeat."""
        await self._load(index._replace(dwell_ms=500))
        await self._write(reg.START, 1)
        samples = await self.watch(0.3, lambda: self.status & (reg.IMO | reg.I_DW))
        await self._write(reg.START, 0)
        samples += await self.watch(3 + 2 * self.stroke / self.speed, lambda: not self.status & reg.IMO)
        await self.rest()
        await self._signal(reg.CONTROL, self._control | reg.STOP)
        return samples

    async def _try_indexing(self) -> None:
        await self.put({"In01.00": 0, "In01.05": 0, "In00.01": self._rate(self.firm)})
        await self._enable()
        await self._judge_standstill()
        if self.status & reg.HOMC:
            for key in ("incremental_needs_home", "home_position", *_BY_AN_ALARM):
                self.found.undecided(key, "the drive is homed. Cycle its power, and try again")
        else:
            with self.asking(*_BY_AN_ALARM):
                await self._try_unhomed()
            await self._try_homing()
        await self._try_counts()
        await self._try_start()

        async def speed_up(value: int) -> list[Sample]:
            index = self._index(self.homeward() * 0.7 * self.stroke)
            return await self._run_index(index._replace(acceleration=value))

        await self._try_acceleration(speed_up)
        with self.asking("misprinted_unit"):
            unit, evidence = await self._measure_unit(self._abort)
            differs = unit != (self.drive.assume.misprinted_unit or self._rate_unit)
            self.found.answer(
                "misprinted_unit", unit, evidence, {"assume.misprinted_unit": unit} if differs else {}
            )
        await self.put({"In00.01": self._rate(self.firm)})

    async def _try_unhomed(self) -> None:
        """An index of no length. If it raises E.027, that known fault shows how faults are kept."""
        found, before, self._provoked = self.found, await self.history(), True
        await self._load(self._index(0))
        await self._signal(reg.START, 1, 0)
        (code,) = await self.unit.read(reg.FAULT, function=READ_INPUT)
        if code not in (0, *_NOT_HOMED):
            raise MachineError(f"an index before homing raised 0x{code:02X}, which is not E.027")
        found.answer(
            "incremental_needs_home", bool(code), "It raised E.027" if code else "It raised no alarm"
        )
        if not code:
            self._provoked = False
            raise Undecided("no harmless alarm could be provoked")
        self.judge_codes([code])
        after = await self.history()
        orders = {"newest": [code, *before[:7]], "oldest": [*before[-7:], code]}
        if len(fitting := [name for name, order in orders.items() if order == after]) == 1:
            settings = {"assume.history_starts_with": fitting[0]}
            found.answer("history_starts_with", fitting[0], "By where that E.027 went", settings)
        else:
            found.undecided("history_starts_with", "its history holds no other fault to tell by")
        refused = await refusal(self._write(reg.POWER, reg.SV_ON | reg.A_RST))
        found.answer("held_servo_on_refused", bool(refused), refused or "It was taken, together with /A-RST")
        if refused and await refusal(self._write(PARAMETERS["run-08"].address, 1)):
            found.undecided("reset_enables", "no reset is allowed while /SV-ON is held")
        elif found["brake_shows_enable"]:
            lag = await self.lag(self.held["Ft-5.06"] / 1000 + 1, lambda: self.status & reg.BK)
            found.answer("reset_enables", bool(lag), "The driver drops /SV-ON before any reset")
        else:
            found.undecided("reset_enables", "BK does not show the servo")
        await self._signal(reg.POWER, 0, reg.A_RST, 0)
        await self.watch(1.5, lambda: self.status & reg.NO_ALARM)
        self._provoked = False

    async def _try_homing(self) -> None:
        """To where it stands: under another count, and then under its own."""
        own = self.counter
        for counter in (own - 1000 if own > 0 else own + 1000, own):
            await self._signal(reg.POWER, 0)
            await self.watch(11, lambda: not self.status & reg.BK)
            await self.put({"In01.07": counter})
            await self._enable()
            await self._signal(reg.CONTROL, self._control | reg.SHOME, self._control)
            await self.watch(1.0, lambda: self.status & reg.HOMC)
            if not self.status & reg.HOMC:
                raise MachineError("it did not home. If Ft-0.00 was changed, save it and cycle the power")
            if counter != own:
                right = max(abs(self.command - counter), abs(self.counter - counter)) < 500
                evidence = f"With {counter} in In01.07, they read {self.counter} and {self.command}"
                remedy = "The driver cannot home or move it." * (not right)
                self.found.answer("home_position", right, evidence, remedy=remedy)

    async def _try_counts(self) -> None:
        """From a distance that is short for any encoder, up to one that can be measured."""
        counts = max(round(500 * self.stroke), 1)
        while True:
            place, command = self.last.place, self.command
            counts = abs(counts) * self.homeward()
            await self._run_index(self._index(0)._replace(counts=counts))
            turns, counted = abs(self.last.place - place), signed(self.command - command, 32)
            if not counted:
                raise MachineError("it ran no index. Check its limit switches, and In00.04")
            if turns > 0.4 * self.stroke:
                break
            if abs(counts) > self.stroke * max(_USUAL_COUNTS):
                raise MachineError("the motor does not turn. Check its brake, and look for a jam")
            counts = round(counts * 0.8 * self.stroke / (turns + 0.002))
        self._judge_counts(counted, turns)
        right = abs(counted - counts) <= 1
        remedy = "Every move would fail. Check In00.07 on the panel." * (not right)
        evidence = f"An index of {counts} changed dis-05 by {counted}"
        self.found.answer("index_counts", right, evidence, remedy=remedy)
        if not right:
            raise MachineError("its indexes count in another unit")

    async def _try_start(self) -> None:
        """Index 1, since /O_ISEL shows 0 by now."""
        found, index = self.found, self._index(self.homeward() * 0.3 * self.stroke)
        await self._load(index, 1)
        start = self.command

        def gone() -> float:
            return signed(self.command - start, 32) / index.counts

        await self._write(reg.START, 1)
        lag = await self.lag(1.0, lambda: self.status & reg.IMO or gone())
        if lag:
            self.judge_input_time(lag, "assume.input_time", self.drive.assume.input_time, 0.1)
        await self.look()
        if gone() < 1 and self.status & reg.IMO:
            shows = "begun" if self.shown == 1 else "finished"
            evidence = f"It showed {self.shown} while index 1 ran"
            found.answer("index_output", shows, evidence, {"assume.index_output": shows})
        else:
            found.undecided("index_output", "the index was over between two readings")
        await self.rest(lambda: gone() > 1.2)
        once = gone() <= 1.2
        await self._write(reg.START, 0)
        remedy = "Single moves are right, but do not run incremental rows of the drive's table." * (not once)
        evidence = f"Held on, it ran the index {'once' if once else 'again'}"
        found.answer("start_on_edge", once, evidence, remedy=remedy)
        await self._signal(reg.CONTROL, self._control | reg.STOP)
        await self.rest()

    async def _abort(self, value: int) -> list[Sample]:
        await self._run_index(self._index(-self.last.place))
        await self.put({"In00.01": value})
        await self._load(self._index(self.stroke)._replace(dwell_ms=500))
        await self._write(reg.START, 1)
        await self.watch(1.0, lambda: self.last.speed > 0.95 * self.speed)
        await self._write(reg.START, 0)
        await self.watch(0.05)
        await self._write(reg.CONTROL, self._control | reg.STOP)
        samples = await self.rest()
        if self.last.place > 0.98 * self.stroke:
            raise Undecided("the index ran to its end, so the stop was gentler than any unit explains")
        return samples[::-1]

    # Preset velocities

    async def _turn(self, rpm: int, seconds: float, register: int = PRESET) -> list[Sample]:
        await self._write(register, rpm & 0xFFFF)
        samples = await self.watch(seconds)
        await self._write(register, 0)
        await self.rest()
        return samples

    async def _try_presets(self) -> None:
        found = self.found
        await self._enable()
        await self._judge_standstill()
        await self._signal(reg.POWER, self.drive.power_on)
        place, counter = self.last.place, self.counter
        speeds = [(await self._turn(self.rpm, 0.6))[-1].speed]
        turns, counts = self.last.place - place, signed(self.counter - counter, 32)
        speeds.append((await self._turn(-self.rpm, 0.6))[-1].speed)
        right = abs(speeds[0] / self.speed - 1) < 0.2 and abs(speeds[1] / self.speed + 1) < 0.2
        evidence = f"±{self.rpm} rpm gave {speeds[0] * 60:.0f} and {speeds[1] * 60:.0f}"
        found.answer("preset", right, evidence, remedy="move_velocity would fail." * (not right))
        if not (right and counts):
            raise MachineError(
                "it does not follow preset 1. If Ft-0.00 was changed, save, and cycle the power"
            )
        self._judge_counts(counts, turns)

        await self._signal(reg.CONTROL, reg.MARK)
        await self._write(PRESET, self.rpm)
        await self.watch(0.3)
        needs = abs(self.last.speed) < self.speed / 2
        found.answer("preset_needs_start", needs, "The driver holds it on")
        await self._write(reg.CONTROL, self._control)
        await self._turn(self.rpm, 0.2)
        await self._write(reg.POWER, reg.SV_ON)
        await self._signal(PRESET, self.homeward() * self.rpm & 0xFFFF)
        await self._write(reg.POWER, self.drive.power_on)
        if lag := await self.lag(1.0, lambda: self.last.speed):
            # The motor needs a moment to show a whole rpm.
            lag = lag._replace(least=max(lag.least - 0.01, 0))
            self.judge_input_time(lag, "assume.input_time", self.drive.assume.input_time, 0.1)
        await self._turn(0, 0)

        async def speed_up(value: int) -> list[Sample]:
            await self.put({"Ft-2.02": value})
            return await self._turn(self.homeward() * self.rpm, 1.4 * GENTLE)

        await self._try_acceleration(speed_up)
        await self.put({"Ft-2.02": self._rate(self.firm)})
        await self._write(reg.POWER, reg.SV_ON)

    async def _try_jog(self) -> None:
        if not self.held["Ft-0.32"] >> 4:
            raise Undecided("digit 1 of Ft-0.32 allows no jog over Modbus")
        await self.put({"Ft-2.01": self.rpm})
        stop, off = (
            frames.write(self.unit.address, *it).frame for it in ((JOG_RPM, 0), (reg.JOG, reg.JOG_OFF))
        )
        self.ready = LastResort([*self.ready.stop, stop], [*self.ready.disable, off])
        self._jogging = True
        await self._write(JOG_RPM, 0)
        refused = await refusal(self._write(reg.JOG, reg.JOG_ON))
        self.found.answer("jog_needs_servo_off", bool(refused), refused or "It began with the servo on")
        await self._signal(reg.POWER, 0)
        if refused:
            await self.watch(11, lambda: not self.status & reg.BK)
            await self._signal(reg.JOG, reg.JOG_ON)
        await self._signal(reg.JOG, reg.JOG_CW)
        speed = (await self._turn(self.rpm, 0.25, JOG_RPM))[-1].speed
        await self._signal(reg.JOG, reg.JOG_CCW)
        await self._turn(self.rpm, 0.25, JOG_RPM)
        await self._signal(reg.JOG, reg.JOG_OFF)
        self._jogging = False
        evidence = f'"CW" gave {speed * 60:.0f} rpm'
        if not speed:
            raise Undecided("the jog did not turn the motor")
        if self.held["Ft-0.02"] & 0x100:
            settings = {"assume.jog_follows_polarity": speed > 0}
            self.found.answer("jog_follows_polarity", speed > 0, evidence, settings)
        elif speed < 0:
            self.found.answer("jog_follows_polarity", False, evidence, remedy="Do not use the drive's jog.")
        else:
            raise Undecided(f"{evidence}, as it would either way while Ft-0.02 reverses nothing")
