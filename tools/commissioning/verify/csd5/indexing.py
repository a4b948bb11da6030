"""A CSD5 in indexing mode: homing, counts, and how an index starts and stops."""

from typing import ClassVar

from axisloop.axes.drives.csd5 import registers as reg
from axisloop.axes.drives.csd5.parameters import PARAMETERS
from axisloop.axes.drives.csd5.registers import signed
from axisloop.axes.drives.csd5.table import INCREMENTAL, Index
from axisloop.runtime.errors import MachineError
from axisloop.runtime.modbus.frames import READ_INPUT
from axisloop.tools.commissioning.verify.csd5.motion import USUAL_COUNTS, Csd5Trial, points_with
from axisloop.tools.commissioning.verify.csd5.registers import refusal
from axisloop.tools.commissioning.verify.findings import Point, Undecided
from axisloop.tools.commissioning.verify.measure import Sample

_NOT_HOMED = (0x74, 27)
_BY_AN_ALARM = ("history_starts_with", "held_servo_on_refused", "reset_enables")


class IndexingTrial(Csd5Trial):
    points: ClassVar[dict[str, Point]] = points_with(
        {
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
    )

    async def move(self) -> None:
        await super().move()
        await self._enable()
        await self._run_index(self._index(-self.last.place))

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

    async def _try_mode(self) -> None:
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
            if abs(counts) > self.stroke * max(USUAL_COUNTS):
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
