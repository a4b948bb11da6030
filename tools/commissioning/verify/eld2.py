"""What is asked of a 2ELD2 alone."""

from contextlib import suppress
from typing import ClassVar

from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.objects import Mode
from axisloop.axes.drives.eld2.drive import COMMAND_COUNTS, ENCODER_COUNTS, FEED, GEAR, LEADSHINE, WATCHDOG
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.canopen.sdo import SdoAborted
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import NOW, sleep
from axisloop.tools.commissioning.verify import caps
from axisloop.tools.commissioning.verify.cia402 import HELD, MotionTrial
from axisloop.tools.commissioning.verify.findings import Answer, Point, Undecided

_CONTROL_MODE, _STOP_ACTION = Entry(0x2001, 0, "i"), Entry(0x2443, 0, "i")
_EDS_DEFAULTS = {o.QUICK_STOP_OPTION: 6, o.MAX_TORQUE: 0, o.QUICK_DECELERATION: 200_000, o.TORQUE_SLOPE: 10}
_HOMING_DIRECTIONS = {2: 1, 4: 1, 6: -1}
"""By CiA 402, with no switch pressed."""
_WATCHDOG_SECONDS = 0.5
_USUAL_WATCHDOG_MS = 2000


class Eld2Trial(MotionTrial):
    points: ClassVar[dict[str, Point]] = {
        "parameters": Point("Is it set up as the driver needs?"),
        "eds_defaults": Point("Does it hold the EDS's defaults, and not the manual's?"),
        "estop_bit": Point("Does 60FD bit 23 show the E-STOP input as active?"),
        "estop_action": Point("By Pr4.43, the E-STOP input:"),
        **MotionTrial.points,
        **caps.POINTS,
        "sdo_length": Point("Is 6080 taken as 16 bits too?"),
        "homing_directions": Point("Do homing methods 2, 4 and 6 set off as CiA 402 says?"),
        "mode_zero_faults": Point("Does mode 0 raise an alarm while enabled?"),
        "watchdog_fed_by": Point("Whose frames feed the bus watchdog?"),
        "outputs": Point(
            "Do Pr4.10 and Pr4.11 act without a restart?",
            "the drive does not report its output pins. Switch one from a program, and measure it",
        ),
    }
    _encoder = 0

    async def read(self) -> None:
        found, wanted = self.found, self.drive.per_rev
        await self.read_node(LEADSHINE)
        self._encoder = await self.objects.read(ENCODER_COUNTS)
        self.identity["encoder"] = f"{self._encoder} counts"
        control, counts = await self.objects.read(_CONTROL_MODE), await self.objects.read(COMMAND_COUNTS)
        needs = ["Pr0.01 to 8"] * (control != 8) + [f"Pr0.08 to 0 or {wanted}"] * (counts not in (0, wanted))
        remedy = f"Set {' and '.join(needs)}, save, and cycle the power." * bool(needs)
        found.answer("parameters", not needs, f"Pr0.01 is {control}, and Pr0.08 is {counts}", remedy=remedy)
        if needs or self._encoder < 2:
            self.forbid("its parameters must change first" if needs else "608F gives no encoder resolution")
        feed = counts or await self.objects.read(FEED)
        self.position = await self.objects.read(o.POSITION) / (feed or wanted)
        # Only a gear tells command counts from the encoder's, so the trial sets one where it may.
        self.per_rev = counts or (wanted if wanted != self._encoder else self._encoder // 2)
        self.likely = [self._encoder or wanted, self.per_rev]
        held = {entry: await self.objects.read(entry) for entry in _EDS_DEFAULTS}
        evidence = ", ".join(f"{entry} is {value}" for entry, value in held.items())
        found.answer("eds_defaults", held == _EDS_DEFAULTS, f"{evidence}. A run sets all of them")
        await self._read_stop_input()
        with suppress(MachineError):  # It objects to the gear and to Pr0.08, which are points here.
            await self.drive.learn()
        self.slow_down()

    async def _read_stop_input(self) -> None:
        digital = await self.objects.read(o.DIGITAL_INPUTS)
        if active := bool(digital & self.drive.stop_input):
            self.forbid("its E-STOP input is active")
        remedy = "Release it. If it is not pressed, check its contact in Pr4.00 to Pr4.05." * active
        self.found.answer("estop_bit", active, f"60FD reads 0x{digital:08X}", remedy=remedy)
        action = await self.objects.read(_STOP_ACTION)
        evidence = f"It is {action}. Either way the driver latches a fault, and a release starts nothing"
        self.found.answer("estop_action", "holds the motor" if action else "raises Er570", evidence)

    async def prepare(self) -> None:
        for entry, value in {
            GEAR[0]: 1,
            GEAR[1]: 1,
            FEED: round(self.per_rev),
            o.POLARITY: 0,
            o.MAX_TORQUE: round(self.drive.max_torque * 10),
            WATCHDOG: _USUAL_WATCHDOG_MS,
        }.items():
            await self.put(entry, value)
        if await self.objects.get(o.MAX_CURRENT) == 0:  # As in the EDS. It would give no torque.
            await self.put(o.MAX_CURRENT, round(self.drive.max_torque * 10))
        held = await self.keep(o.MAX_MOTOR_SPEED)
        rpm = min(round(self.top_speed * 120) + 1, held or 0xFFFF)
        try:
            await self.node.write(o.MAX_MOTOR_SPEED._replace(format="H"), rpm)
            self.found.answer("sdo_length", True, "As in the manual's example. The driver writes 32")
        except SdoAborted as abort:
            self.found.answer("sdo_length", False, str(abort))
        await self.put(o.MAX_MOTOR_SPEED, rpm)

    def judge_unit(self, key: str, units: float, evidence: str) -> None:
        remedy = f"The driver takes it to be the gear's {self.per_rev}." * (units != self.per_rev)
        self.found.answer(key, units, f"With {self.per_rev} counts in a turn, {evidence}", remedy=remedy)

    def judge_velocity_mode(self, units: float, evidence: str) -> None:
        key, geared = "pv_velocity_unit", self.drive.per_rev != self._encoder
        if units not in self.likely:
            self.found.answer(key, units, evidence, remedy="Do not use velocities or paths.")
        elif max(self.likely) < 1.4 * min(self.likely):
            raise Undecided("the gear is too near 1:1 to tell. Set Pr0.08 to 0, and use the encoder's counts")
        elif units == self.per_rev:
            self.found.answer(key, "command", evidence, {"velocity_unit": "command"} if geared else {})
        else:
            settings: dict[str, Answer] = {"counts_per_rev": self._encoder, "velocity_unit": "encoder"}
            note = ". Pr0.08 must be 0, or the encoder's counts" * geared
            self.found.answer(key, "encoder", evidence + note, settings)

    async def try_more(self) -> None:
        await caps.try_caps(self)
        with self.asking("homing_directions"):
            await self._try_homing()
        await self.go_back()
        await self._try_mode_zero()
        with self.asking("watchdog_fed_by"):
            await self._try_watchdog()

    async def _try_homing(self) -> None:
        """Each search is halted as soon as its direction shows."""
        if self.joint.settings.absolute_encoder:
            raise Undecided("a search might move the absolute encoder's zero")
        for entry in (o.HOMING_VELOCITY, o.HOMING_CREEP):
            await self.put(entry, max(round(self.speed / 2 * self.per_rev), 1))
        await self.put(o.HOMING_ACCELERATION, max(round(self.firm * self.per_rev), 1))
        directions = {}
        for method in _HOMING_DIRECTIONS:
            if await self.objects.read(o.DIGITAL_INPUTS) & 0b111:
                raise Undecided("the home switch or a limit switch is pressed")
            await self.put(o.HOMING_METHOD, method)
            await self.switch_to(Mode.HOMING)
            start, enough = self.last.place, 0.02 * self.speed
            await self.command(o.ENABLE_OPERATION | o.START)
            await self.watch(1.0, lambda: abs(self.last.place - start) > enough)  # noqa: B023
            gone = self.last.place - start
            await self.command(HELD)
            await self.rest()
            if abs(gone) <= enough:
                raise Undecided(f"method {method} did not set off")
            directions[method] = 1 if gone > 0 else -1
        right = directions == _HOMING_DIRECTIONS
        evidence = ", ".join(f"{n} went {'up' if way > 0 else 'down'}" for n, way in directions.items())
        remedy = "Give homing.method as a number, and try it with care." * (not right)
        self.found.answer("homing_directions", right, evidence, remedy=remedy)

    async def _try_mode_zero(self) -> None:
        self.expects_fault = True
        try:
            await self.put(o.MODE, 0)
            await self.watch(0.3, lambda: self.status & o.FAULT)
            alarm = await self.alarm()
            evidence = alarm or "It stayed enabled"
        except SdoAborted as abort:
            alarm, evidence = "", str(abort)
        self.found.answer("mode_zero_faults", bool(alarm), f"{evidence}. The driver never sends it")
        await self.put(o.MODE, Mode.PROFILE_POSITION)
        await self.recover()

    async def _try_watchdog(self) -> None:
        """The motor is off, since nothing may be asked of the drive meanwhile."""
        for whose, foreign in (("own", True), ("any", False)):
            await self.put(WATCHDOG, round(_WATCHDOG_SECONDS * 1000))
            self.expects_fault, start_ns, gap_ns = True, NOW.ns, 0
            while (before_ns := NOW.ns) - start_ns < 1.6e9 * _WATCHDOG_SECONDS:
                if foreign:
                    self.beat()
                await sleep(0.02)
                gap_ns = max(gap_ns, NOW.ns - before_ns)
            await self.put(WATCHDOG, _USUAL_WATCHDOG_MS)
            alarms = await self.drive.read_alarms()
            await self.recover()
            if alarms and foreign and gap_ns > 0.5e9 * _WATCHDOG_SECONDS:
                raise Undecided("the host paused for too long. Try again when it is quiet")
            if alarms:
                when = "amid another node's heartbeats" if foreign else "in silence, and not amid heartbeats"
                return self.found.answer("watchdog_fed_by", whose, f"{alarms[0].code} came {when}")
        raise Undecided("it did not trip in silence either. Other nodes may be talking: unplug them")


make_trial = Eld2Trial
