"""A CSD5 that runs on preset velocities."""

from typing import ClassVar

from axisloop.axes.drives.csd5 import registers as reg
from axisloop.axes.drives.csd5.registers import signed
from axisloop.axes.drives.csd5.servo import PRESET
from axisloop.runtime.errors import MachineError
from axisloop.tools.commissioning.verify.csd5.motion import Csd5Trial, points_with
from axisloop.tools.commissioning.verify.findings import Point
from axisloop.tools.commissioning.verify.measure import Sample
from axisloop.tools.commissioning.verify.trial import GENTLE


class PresetTrial(Csd5Trial):
    points: ClassVar[dict[str, Point]] = points_with(
        {
            "preset": Point("Does /C-SP1 select preset 1, whose sign gives the direction?"),
            "preset_needs_start": Point("Do presets need /START?"),
        }
    )

    async def move(self) -> None:
        await self.put({f"Ft-2.{5 + n:02}": 0 for n in range(7)})
        await super().move()

    async def _try_mode(self) -> None:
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
