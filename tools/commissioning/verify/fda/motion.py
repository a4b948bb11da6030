"""Any FDA drive in motion, and the FDA6000. Travel is reckoned from the rpm, which needs no gear."""

import math
from collections.abc import Awaitable, Callable, Mapping
from typing import ClassVar

from axisloop.axes.drives.fda.bits import PRESET, SpeedIn
from axisloop.axes.drives.fda.settings import SpeedSettings
from axisloop.runtime.errors import MachineError
from axisloop.runtime.modbus.errors import ExceptionReply
from axisloop.tools.commissioning.verify.fda.word import WordTrial
from axisloop.tools.commissioning.verify.findings import Answer, Point, Undecided
from axisloop.tools.commissioning.verify.measure import SUDDEN, Sample, peak, ramp_time, snap
from axisloop.tools.commissioning.verify.trial import GENTLE

FIRM_MS = 100
"""A ramp time that stops a slow motor at once, whichever speed it refers to."""
_USUAL_RATED_RPM = 3000.0
_MAX_SPEED = {"fda6000": "P1-07", "fda6000c": "P1-07", "fda7000c": "P01-08"}


class FdaTrial(WordTrial):
    points: ClassVar[dict[str, Point]] = {
        **WordTrial.points,
        "servo_outputs": Point("Do RDY and BRAKE come on with the servo?"),
        "ready_needs_servo": Point("Is RDY off while the servo is?"),
        "ramp_reference": Point("A ramp time leads from rest to this speed:"),
        "limits_swapped": Point("Does CWLIM, and not CCWLIM, guard positive travel?"),
        "jog_with_servo_on": Point("Is jog on accepted with the servo on?"),
        "jog_keys_swapped": Point("Are the jog keys swapped?"),
        "history": Point(
            "Is the history's first entry its newest?",
            'it takes two different alarms. Compare "axisloop alarms" with the panel',
        ),
        "restart": Point(
            "Does a restart take 0.4 s or more, and do writes outlast it?",
            'only cutting the power shows that. Then run "axisloop params ... diff"',
        ),
    }
    reading = 0
    """The position's register, as it came."""
    _moving = False

    @property
    def enabled(self) -> int:
        return self.wiring.parked | self.wiring.servo

    async def sense(self) -> Sample:
        await self.read_status()
        if self._moving and not self.outputs & self.wiring.no_alarm:
            raise MachineError('it raised an alarm. See "axisloop alarms"')
        return await self.sense_motion()

    async def sense_motion(self) -> Sample:
        speed_row, position_row = self.row(self.family.feedback[0]), self.row(self.family.feedback[2])
        first, last = sorted((speed_row.address, position_row.address))
        request = self.unit.read(first, last - first + 1)
        values = await request
        if (rpm := self.dialect.decode(speed_row, values[speed_row.address - first])) is None:
            raise MachineError("its speed has no value")
        self.reading, time = values[position_row.address - first], (request.sent_ns or 0) / 1e9
        return Sample(time, self.integrate(time, rpm / 60) if self._moving else 0.0, rpm / 60)

    async def read_more(self) -> None:
        if abs((await self.sense_motion()).speed) > 0.1:
            self.forbid("it is turning")
        if not self.dialect.wide:
            self.found.drop("jog_with_servo_on", "jog_keys_swapped", "history")

    async def enable(self) -> None:
        found, wiring = self.found, self.wiring
        await self.look()
        was_ready, self._moving = self.outputs & wiring.ready, True
        await self.send(self.enabled)
        both = wiring.ready | wiring.brake
        lag = await self.lag(2.0, lambda: self.outputs & both == both)
        evidence = f"They came on {lag}" if lag else f"The outputs stayed at 0x{self.outputs:04X}"
        found.answer("servo_outputs", bool(lag), evidence, remedy="Check its main power." * (not lag))
        if not lag:
            raise MachineError("it does not enable")
        if found["ready_needs_servo"] is None:
            found.answer("ready_needs_servo", not was_ready, "The driver runs either way")
        await self.rest()

    async def try_ramp(
        self, most_ms: int, speed: float, run: Callable[[int], Awaitable[list[Sample]]]
    ) -> None:
        """`run` speeds up with this ramp time for 1.5 times `GENTLE`, towards `speed`."""
        settings = self.settings
        rated = await self.get(self.family.rated_speed) or _USUAL_RATED_RPM
        fastest = [abs(await self.get(name) or rated) for name in self.family.speed_limits]
        fastest.append(await self.get(_MAX_SPEED[settings.drive]) or rated)
        ms = min(round(rated / 60 / speed * GENTLE * 1000), most_ms)
        samples = await run(ms)
        top, seconds = peak(samples), samples[-1].time - samples[0].time
        if top < 2 * speed * seconds / ms * 1000:
            evidence = f"With {ms} ms it had only {top * 60:.2g} rpm after {seconds:.2g} s"
            return self.found.answer("ramp_reference", "commanded", evidence, {"ramp_to_commanded": True})
        assumed = settings.ramp_rpm or rated
        if (seconds := ramp_time(samples)) < SUDDEN:
            raise Undecided(
                "its gentlest ramp is over too soon. Give a longer --travel, or a higher max_velocity"
            )
        measured = top / seconds * 60 * ms / 1000
        rpm = snap(measured, [assumed, rated, *fastest], 0.25)
        changed: dict[str, Answer] = {"ramp_rpm": rpm} if rpm != assumed else {}
        evidence = f"With {ms} ms its slope led to {measured:.0f} rpm"
        return self.found.answer("ramp_reference", rpm, evidence, {"ramp_to_commanded": False, **changed})

    async def try_limits(self, nudge: Callable[[int], Awaitable[float]]) -> None:
        """`nudge` tries a short positive move without these inputs, and returns how far it went."""
        wiring = self.wiring
        without_ccw, without_cw = [
            await nudge(limit) > 0.02 * self.speed for limit in (wiring.ccw_limit, wiring.cw_limit)
        ]
        if without_ccw == without_cw:
            raise Undecided(f"it went on with {'either' if without_cw else 'neither'} of them off")
        remedy = "A pressed limit switch would be reported on the wrong side." * without_ccw
        evidence = f"It stood still with {'CWLIM' if without_ccw else 'CCWLIM'} off"
        self.found.answer("limits_swapped", without_ccw, evidence, remedy=remedy)

    async def try_jog(self) -> None:
        if not self.dialect.wide:
            return None
        found, keys = self.found, self.family.keys
        await self.put({self.family.jog_speed: self.speed * 60})
        await self.switch(self.enabled)
        self.jogging = True
        self.arm_guardian()
        await self.look()
        try:
            await keys["jog_on"].press(self.unit)
            found.answer("jog_with_servo_on", True, "As the driver does it")
        except ExceptionReply as error:
            found.answer("jog_with_servo_on", False, str(error), remedy='run_command("jog") cannot be used.')
            return found.undecided("jog_keys_swapped", "the jog did not begin")
        speeds = []
        for key in ("jog_ccw", "jog_cw"):
            await keys[key].press(self.unit)
            speeds.append((await self.watch(0.25))[-1].speed)
            await keys["jog_stop"].press(self.unit)
            await self.rest()
        await keys["jog_off"].press(self.unit)
        evidence = f'"CCW" gave {speeds[0] * 60:.0f} rpm, and "CW" {speeds[1] * 60:.0f}'
        if speeds[0] * speeds[1] >= 0:
            return found.undecided("jog_keys_swapped", evidence)
        return found.answer("jog_keys_swapped", speeds[0] < 0, evidence, {"jog_keys_swapped": speeds[0] < 0})


class SpeedTrial(FdaTrial):
    points: ClassVar[dict[str, Point]] = {
        **FdaTrial.points,
        "presets": Point("Do SPD1 to SPD3 number the presets in binary, in speed control?"),
        "direction": Point("Does DIR negate, and STOP bring it to rest?"),
        "counts_per_rev": Point("Pulses of St-04 in a turn:"),
    }
    settings: SpeedSettings

    def needs(self) -> Mapping[str, float]:
        return {"P2-01": self.settings.speed_mode, "P2-29": 0, "P3-18": 0}

    async def _turn(self, preset: int, seconds: float, inputs: int = 0, without: int = 0) -> list[Sample]:
        word = self.wiring.idle & ~PRESET | SpeedIn.SVONEN | preset * SpeedIn.SPD1 | inputs
        await self.send(word & ~without)
        samples = await self.watch(seconds + self.pause - 0.05)
        await self.send(word | SpeedIn.STOP)
        await self.watch(self.pause)
        await self.rest()
        return samples

    async def move(self) -> None:
        """Every preset is slow, so it does no harm if another than the one meant is chosen."""
        found = self.found
        await self.try_long_integers()
        rpms = {n: round(self.speed * 60 * (n + 1) / 8, 1) for n in range(2, 8)}
        await self.put({"P3-01": 0, **{f"P3-{n:02}": rpm for n, rpm in rpms.items()}})
        await self.put({"P3-08": FIRM_MS, "P3-09": FIRM_MS})
        await self.try_word(SpeedIn.DIR)
        await self.enable()

        shown = {}
        for preset, inputs in ((2, 0), (4, SpeedIn.DIR), (3, 0)):
            shown[preset] = (await self._turn(preset, 0.3, inputs))[-1].speed * 60
        evidence = ", ".join(f"{n} holds {rpms[n]:g} rpm and gave {rpm:.1f}" for n, rpm in shown.items())
        right = all(abs(abs(rpm) - rpms[n]) < self.speed * 60 / 16 for n, rpm in shown.items())
        remedy = 'Take "speed_mode" from the drive\'s operating manual.' * (not right)
        found.answer("presets", right, f"Preset {evidence}", remedy=remedy)
        if not right:
            raise MachineError("it does not follow its presets")
        right = shown[4] < 0 < shown[2]
        remedy = "move_velocity would fail." * (not right)
        found.answer("direction", right, f"With DIR it ran at {shown[4]:.1f} rpm", remedy=remedy)
        if not right:
            raise MachineError("it does not turn both ways")
        await self._try_counts()

        async def speed_up(ms: int) -> list[Sample]:
            await self.put({"P3-08": ms})
            await self.look()
            samples = await self._turn(7, 1.5 * GENTLE, SpeedIn.DIR * (self.last.place > 0))
            await self.put({"P3-08": FIRM_MS})
            return samples

        async def nudge(limit: int) -> float:
            start = self.last.place
            await self._turn(7, 0.2, without=limit)
            return self.last.place - start

        with self.asking("ramp_reference"):
            await self.try_ramp(60_000, self.speed, speed_up)
        await self._go_back()
        with self.asking("limits_swapped"):
            await self.try_limits(nudge)
        await self.try_jog()
        await self._go_back()

    async def _go_back(self) -> None:
        await self._turn(7, abs(self.last.place) / self.speed, SpeedIn.DIR * (self.last.place > 0))

    async def _try_counts(self) -> None:
        """The low 16 bits are enough for the steps between two readings."""
        lines = await self.get("P1-12") or 1
        await self.send(self.enabled & ~SpeedIn.STOP | PRESET | SpeedIn.DIR * (self.last.place > 0))
        await self.watch(self.pause + 0.1)
        start, pulses = self.last, 0.0
        while self.last.time - start.time < 0.5:
            before = self.reading
            await self.look()
            pulses += math.remainder(self.reading - before, 0x10000)
        turns = self.last.place - start.place
        await self._turn(1, 0)
        if not (pulses and turns):
            return self.found.undecided("counts_per_rev", "St-04 did not change")
        assumed = self.settings.counts_per_rev or 4 * lines
        counts = round(snap(abs(pulses / turns), [assumed, lines, 2 * lines, 4 * lines]))
        evidence = f"It counted {pulses:.0f} in {turns:.3f} turns, and P1-12 is {lines:g}"
        changed = {"counts_per_rev": counts} if counts != assumed else {}
        return self.found.answer("counts_per_rev", counts, evidence, changed)
