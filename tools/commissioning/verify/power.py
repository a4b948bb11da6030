"""Any CiA 402 drive with its motor on and at rest: how it is switched, and whether it misses its master."""

import math
from typing import ClassVar

from axisloop.axes.core.joint import Joint
from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.objects import Mode, Power
from axisloop.runtime.canopen.error_control import GUARD_TIME, LIFE_TIME_FACTOR, PRODUCER
from axisloop.runtime.canopen.node import OPERATIONAL, START
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.errors import MachineError
from axisloop.runtime.ports import REMOTE, Frame
from axisloop.runtime.tasks import sleep
from axisloop.tools.commissioning.verify.canopen import NodeTrial
from axisloop.tools.commissioning.verify.findings import Answer, Point, Undecided
from axisloop.tools.commissioning.verify.measure import Sample

_CONSUMER, _ERROR_BEHAVIOUR = Entry(0x1016, 1, "I"), Entry(0x1029, 1, "B")
_TO_PRE_OPERATIONAL, _TO_STOPPED = 0, 2
_LONGEST_ENABLE = 30.0
_RUNS_ON = "A cut cable does not stop the motor, and only the guardian does if the runtime dies."


class PowerTrial(NodeTrial):
    points: ClassVar[dict[str, Point]] = {
        **NodeTrial.points,
        "enable_time": Point("Milliseconds that the first enable takes, at least:"),
        "interlock_bit": Point("Is 60FD bit 3 set while the drive is enabled?"),
        "disable_operation": Point('Does it obey "disable operation"?'),
        "brake": Point(
            'Does the brake close on "disable operation", before the torque goes?',
            "the bus does not show the brake. Watch a hanging load while a program disables the axis",
        ),
        "heartbeat": Point("Does it switch off when the master's heartbeat stops?"),
        "life_guarding": Point("Does it switch off when life guarding stops?"),
    }

    def __init__(self, joint: Joint, travel: float) -> None:
        super().__init__(joint, travel)
        self.expects_fault = False
        unused = set(range(1, 128)) - {*self.master.nodes, self.master.node_id}
        self._spare_id = min(unused, key=lambda number: abs(number - self.master.node_id))
        self._heartbeat = 0x700 + self._spare_id, bytes([OPERATIONAL])

    async def look(self) -> Sample:
        sample = await super().look()
        if self.status & o.FAULT and not self.expects_fault:
            raise MachineError(f"it raised {await self.alarm() or 'an alarm'}")
        return sample

    async def alarm(self) -> str:
        return ", ".join(f"{alarm.code}, {alarm.name}" for alarm in await self.drive.read_alarms())

    @property
    def enabled(self) -> bool:
        return Power.of(self.status) is Power.OPERATION_ENABLED

    async def enable(self) -> float:
        """Afresh. Returns the seconds for which the drive was seen to lag."""
        if self.enabled:
            await self._disable_operation()
        await self.command(o.DISABLE_VOLTAGE)
        await self.enter(Mode.PROFILE_POSITION)
        await self.put(o.TARGET_POSITION, await self.objects.read(o.POSITION))
        seconds, allowed = 0.0, self.drive.enable_time
        for state in (*o.TOWARDS_ENABLED, Power.OPERATION_ENABLED):
            patience = max(allowed, _LONGEST_ENABLE * (state is Power.OPERATION_ENABLED))
            if not (lag := await self.lag(patience, lambda: Power.of(self.status) is state)):  # noqa: B023
                raise MachineError(f'it stays in "{Power.of(self.status)}". Check STO and the motor supply')
            seconds += lag.least
            if state in o.TOWARDS_ENABLED:
                await self.command(o.TOWARDS_ENABLED[state] | o.HALT)
        return seconds

    async def _disable_operation(self) -> None:
        await self.command(o.SWITCH_ON | o.HALT)
        if lag := await self.lag(1.0, lambda: not self.enabled):
            self.found.answer("disable_operation", True, f'It was "{Power.of(self.status)}" {lag}')
        else:
            evidence = 'It stayed enabled for 1 s. The driver then sends "disable voltage"'
            remedy = "A brake may close late. Look at 605C, and at the brake's delays."
            self.found.answer("disable_operation", False, evidence, remedy=remedy)

    async def try_enable(self) -> None:
        self.end_patience()
        seconds, allowed = await self.enable(), self.drive.enable_time
        enough: dict[str, Answer] = {"enable_timeout": f"{min(math.ceil(1.5 * seconds), 60)} s"}
        evidence = f"enable_timeout allows {allowed * 1000:g}. It is longest after a power cycle"
        self.found.answer(
            "enable_time", round(seconds * 1000), evidence, enough if seconds > 0.8 * allowed else {}
        )
        if (digital := await self.objects.get(o.DIGITAL_INPUTS)) is not None:
            inverted = bool(digital & o.INTERLOCK)
            meaning = "So it does not mean STO here. A message that blames STO may be wrong"
            self.found.answer("interlock_bit", inverted, meaning if inverted else "As CiA 402 has it")

    async def recover(self) -> None:
        """From an alarm that was provoked."""
        for word in (o.DISABLE_VOLTAGE, o.FAULT_RESET, o.DISABLE_VOLTAGE):
            await self.command(word)
            await self.watch(0.1)
        await self.watch(1.0, lambda: not self.status & o.FAULT)
        self.expects_fault, self.node.emergency = False, None

    # A lost master

    def beat(self) -> None:
        """As a node that the machine does not have, so that no other drive takes it for its master."""
        self.master.port.send(*self._heartbeat)

    async def try_lost_master(self) -> None:
        """By the means that set-up would choose."""
        found, watching = self.found, self._spare_id << 16 | 200
        if self.drive.siblings:
            raise Undecided("it would trip the node's other axes. Use a machine file with this axis alone")
        reaction = await self._set_reaction()
        await self.enable()
        if await self.prefer(_CONSUMER, [watching]) == watching:
            found.drop("life_guarding")
            await self._fall_silent("heartbeat", _CONSUMER, self._heartbeat, reaction)
            return
        guarding = {GUARD_TIME: 50, LIFE_TIME_FACTOR: 4, PRODUCER: 0}
        if all([(await self.prefer(entry, [value]) or 0) == value for entry, value in guarding.items()]):
            found.answer("heartbeat", False, "It takes no master in 1016, so the driver uses life guarding")
            request = REMOTE | 0x700 + self.node.id, b"\0"
            await self._fall_silent("life_guarding", LIFE_TIME_FACTOR, request, reaction)
        else:
            found.drop("life_guarding")
            found.answer("heartbeat", False, "It takes neither 1016 nor 100C and 100D", remedy=_RUNS_ON)

    async def _set_reaction(self) -> str:
        name = str(self.objects.at(o.ABORT_OPTION))
        if await self.objects.get(_ERROR_BEHAVIOUR) == _TO_STOPPED:  # It would answer no SDO.
            await self.prefer(_ERROR_BEHAVIOUR, [_TO_PRE_OPERATIONAL])
        for key, value in self.joint.settings.parameters.items():
            if key.lower() == name.lower():
                return f"{name} = {await self.prefer(o.ABORT_OPTION, [int(value)])}"
        if (code := await self.objects.get(o.ABORT_OPTION)) is None:
            return f"no {name}"
        return f"{name} = {code if code in o.ABORTS else await self.prefer(o.ABORT_OPTION, o.ABORTS)}"

    async def _fall_silent(self, key: str, switch: Entry, sign: Frame, reaction: str) -> None:
        self.expects_fault = True
        for _ in range(3):
            self.master.port.send(*sign)
            await sleep(0.01)
        lag = await self.lag(1.5, lambda: not self.enabled)
        evidence = f"With 200 ms to wait and {reaction}, it {f'did so {lag}' if lag else 'stayed on'}"
        self.found.answer(key, bool(lag), evidence, remedy=_RUNS_ON * (not lag))
        await self.put(switch, 0)
        self.master.command(START, self.node.id)
        await self.recover()
