"""What is asked of a drive that is known only by its EDS."""

import math
from typing import ClassVar

from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.objects import Mode
from axisloop.axes.drives.generic import drive as generic
from axisloop.axes.drives.generic import units as stated
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.canopen.sdo import ABSENT, SdoAborted
from axisloop.runtime.errors import MachineError
from axisloop.tools.commissioning.verify import caps, cyclic
from axisloop.tools.commissioning.verify.cia402 import MotionTrial
from axisloop.tools.commissioning.verify.findings import Point, Undecided
from axisloop.tools.commissioning.verify.measure import snap

_VL_LEAST = Entry(0x6046, 1, "I")


class GenericTrial(MotionTrial):
    caution = "Those bounds are only as right as counts_per_rev, which nothing can check."
    points: ClassVar[dict[str, Point]] = {
        "objects": Point("Which described objects that the driver uses are missing?"),
        **MotionTrial.points,
        "stated_units": Point("Does it count in the units that it states?"),
        **caps.POINTS,
        "vl_unit": Point("Does velocity mode count rpm, times 604C?"),
        "cyclic_period": Point("Does 60C2 take the cycle?"),
        **cyclic.POINTS,
        "counts_per_rev": Point(
            "Is counts_per_rev right?",
            "all here is measured in its counts. Mark the shaft, and jog it by one turn",
        ),
        "torque_speed_limit": Point(
            "Does 6080 limit the speed in profile torque and cyclic torque mode?",
            "if it does not, a torque has no bounded travel",
        ),
        "limit_status_bit": Point(
            "With no 60FD, does statusword bit 11 show a limit switch?",
            "only a run into the switch would tell. Jog there slowly, and see that the axis reports it",
        ),
    }
    drive: generic.Generic
    _stream: cyclic.Stream | None = None

    async def read(self) -> None:
        await self.read_node(self.drive.vendor)
        used = [entry for entry in vars(o).values() if isinstance(entry, Entry) and entry.address >= 0x6000]
        missing = []
        for entry in filter(self.drive.has, used):
            try:
                await self.objects.read(entry)
            except SdoAborted as abort:
                missing += [str(self.objects.at(entry))] * (abort.code in ABSENT)
        remedy = "Get the description for this drive's firmware." * bool(missing)
        self.found.answer("objects", ", ".join(missing) or "none", "Each was read", remedy=remedy)
        if missing:
            self.forbid("it is not as its description says")
        try:
            await self.drive.learn()
        except MachineError as error:
            self.forbid(str(error))
        held = {entry: await self.objects.get(entry) for entry in stated.OBJECTS}
        _, *rates = stated.stated(held, self.drive.settings.counts_per_rev)
        keys = zip(("velocity_per_rev", "acceleration_per_rev"), rates, strict=True)
        self._stated = {key: (unit.per_rev, unit.source) for key, unit in keys if unit and unit.per_rev}
        if not self._stated:
            self.found.drop("stated_units")
        self.per_rev = self.velocity_per_rev = self.drive.per_rev
        self.acceleration_per_rev = max(self.per_rev, self.drive.acceleration_per_rev)
        self.position = await self.objects.read(o.POSITION) / self.per_rev
        self.likely = [self.per_rev, *self.likely[1:], self.drive.velocity_per_rev]
        self.likely += [per_rev for per_rev, _ in self._stated.values()]
        self.slow_down()
        self._choose_modes()

    def _choose_modes(self) -> None:
        """Only the modes that the driver would use are tried."""
        drive, targets = self.drive, self.drive.more_targets()
        self._cyclic_mode = None
        if o.INTERPOLATION_TARGET in targets:
            self._cyclic_mode = Mode.INTERPOLATED_POSITION
        elif drive.settings.cyclic_position and not drive.why_not(Mode.CYCLIC_POSITION):
            self._cyclic_mode = Mode.CYCLIC_POSITION
        self.found.drop(*(key for mode, key in cyclic.KEYS.items() if mode is not self._cyclic_mode))
        if self._cyclic_mode is None:
            self.found.drop("cyclic_period", "missed_target")
        if generic.VL_TARGET not in targets:
            self.found.drop("vl_unit")

    async def prepare(self) -> None:
        if await self.objects.get(o.MAX_TORQUE) == 0:  # A run sets it too.
            await self.put(o.MAX_TORQUE, self.drive.torque_limit())
        periods = generic.SYNC_PERIOD, generic.PERIOD, generic.PERIOD_EXPONENT
        for entry in (*periods, generic.SUB_MODE, *generic.VL_RAMP_TIMES):
            await self.keep(entry)
        await self.drive.configure()
        if mode := self._cyclic_mode:
            with self.asking(cyclic.KEYS[mode], "missed_target"):
                await self._prepare_stream(mode)

    async def _prepare_stream(self, mode: Mode) -> None:
        count, power = [await self.objects.get(e) or 0 for e in (generic.PERIOD, generic.PERIOD_EXPONENT)]
        taken = math.isclose(period := count * 10.0**power, self.joint.machine.cycle)
        evidence = f"It holds {period * 1000:g} ms" if count else "It holds no period"
        evidence += ". The driver then uses no cyclic mode" * (not taken)
        remedy = "Paths need it. Choose a cycle that it can hold." * bool(self.drive.lacks("begin_stream"))
        self.found.answer("cyclic_period", taken, evidence, remedy=remedy * (not taken))
        if not (taken and (carriers := self.drive.data.rpdos(o.CYCLIC_TARGETS[mode]))):
            raise Undecided("the driver cannot use the mode")
        stream = cyclic.Stream(self, mode, carriers[0])
        await stream.prepare()
        self._stream = stream

    async def try_more(self) -> None:
        self._judge_stated_units()
        await caps.try_caps(self)
        if "vl_unit" in self.found.points:
            with self.asking("vl_unit"):
                await self._try_vl()
            await self.go_back()
        if self._stream:
            await self._stream.run()

    def _judge_stated_units(self) -> None:
        measured = {key: unit for key, unit in self._stated.items() if self.found[key] is not None}
        if measured:
            right = all(self.found[key] == per_rev for key, (per_rev, _) in measured.items())
            said = (f"{self.objects.at(source)} gives {key} {n:g}" for key, (n, source) in measured.items())
            note = ". The machine file's keys go before what it states" * (not right)
            self.found.answer("stated_units", right, ", ".join(said) + note)

    async def _try_vl(self) -> None:
        if await self.objects.get(_VL_LEAST):
            raise Undecided("6046:01 sets a lowest speed, which might be too high")
        numerator, denominator = [await self.objects.get(entry) or 1 for entry in generic.VL_FACTOR]
        expected = abs(60 * denominator / numerator)
        for entry in (generic.VL_ACCELERATION, generic.VL_DECELERATION):
            await self.put_rate(entry, self.firm * max(expected, *self.likely))
        await self.put(generic.VL_TARGET, 0)
        await self.switch_to(Mode.VELOCITY)

        async def run(value: int) -> None:
            await self.put(generic.VL_TARGET, value)
            await self.command(generic.VL_RUN)

        value, speed = await self.climb(run, self.objects.limits(generic.VL_TARGET)[1])
        await self.put(generic.VL_TARGET, 0)
        await self.rest()
        right = snap(value / abs(speed), [expected]) == expected
        remedy = f"The driver takes {expected:g} to be 60 rpm. Set 604B and 604C so, or use no velocities."
        evidence = f"{value} gave {speed * 60:.3g} rpm"
        self.found.answer("vl_unit", right, evidence, remedy=remedy * (not right))

    def judge_unit(self, key: str, units: float, evidence: str) -> None:
        self.found.answer(key, units, evidence, {key: units} if units != getattr(self.drive, key) else {})

    def judge_velocity_mode(self, units: float, evidence: str) -> None:
        same = abs(units / self.velocity_per_rev - 1) < 0.15
        remedy = "The driver takes both to count alike. Set the drive so, or do not use velocities and paths."
        answer = "as 6081 does" if same else f"{units:g} in a turn a second"
        self.found.answer("pv_velocity_unit", answer, evidence, remedy=remedy * (not same))


make_trial = GenericTrial
