"""Looks after one axis outside its commands: set-up, the reaction to a fault, reset, and the end of a run."""

from collections.abc import Awaitable
from contextlib import suppress
from typing import Literal, get_args

from axisloop.axes.core import command as handles
from axisloop.axes.core.joint import AT_REST, Joint
from axisloop.axes.core.state import State
from axisloop.axes.drives.contract import Silent
from axisloop.axes.drives.parameters import EACH_MOVE, Parameter, find
from axisloop.axes.motions.moves import POWER_SECONDS
from axisloop.runtime.errors import MachineError
from axisloop.runtime.faults import Fault
from axisloop.runtime.tasks import Procedure, Timeout, any_of, holds_within, sleep, until, within

Reaction = Literal["controlled", "quick", "disable"]
"""In rising order: IEC 60204-1's stop categories 2, 1 and 0."""

_SET_UP_SECONDS = 30.0
_RETRY_SECONDS = 0.5
_RESET_SECONDS = 5.0
_UNHEARD_SECONDS = 0.3


def severity(reaction: Reaction | None) -> int:
    return get_args(Reaction).index(reaction) if reaction else -1


class FaultHandler:
    def __init__(self, joint: Joint) -> None:
        self.joint, self._drive = joint, joint.drive
        self._started = False
        """The first set-up has ended, well or badly."""
        self._reaction: Reaction | None = None
        self._setting_up = False
        self._trouble = ""
        self._lost = False
        self._last = 0.0
        """The drive's position when the present faults began."""
        self._doubt = ""
        """Why an absolute encoder no longer counts as homed, for the rest of the run."""
        self._touched = self._closing = self._unconfirmed = False
        self._while_closing: Reaction = "controlled"

    def start(self) -> None:
        self.joint.replace(self._set_up(), lambda command: None)
        self._setting_up = True

    def has_started(self) -> bool:
        return self._started

    # Setting up

    async def _set_up(self) -> None:
        """Keep trying. The axis stays in its fault, and disabled, until the program resets it."""
        joint, drive = self.joint, self._drive
        self._setting_up = True
        # A drive that we lost sight of may have restarted, and forgotten its position.
        joint.reference_lost |= joint.referenced and joint.settings.limits is not None
        joint.homed = joint.referenced = joint.powered = False
        joint.goal = None
        while True:
            try:
                await within(_SET_UP_SECONDS + 1000 * joint.machine.cycle, self._try_set_up())
                break
            except MachineError as error:
                self._trouble = str(error)
                if not self._started:
                    joint.fault("link" if isinstance(error, Silent) else "setup", self._trouble)
                    self._started = True
            await sleep(_RETRY_SECONDS)
        if joint.settings.absolute_encoder:
            self._trust_encoder()
        joint.referenced |= joint.settings.homing is None and not self._lost
        drive.ready = self._started = True
        self._setting_up, self._trouble = False, ""

    def _trust_encoder(self) -> None:
        """Its zero is the home point. After a loss, believe that only if nothing speaks against it."""
        joint, drive = self.joint, self._drive
        position = joint.settings.homing.position if joint.settings.homing else 0.0
        if self._lost and abs(joint.offset - position) > joint.tolerance:
            self._doubt = "it was given another reference than its encoder's"
        elif self._lost and abs(drive.position) < abs(drive.position - self._last) - 2 * drive.tolerance:
            self._doubt = "its position has jumped towards zero. Check the encoder and its battery"
        if self._doubt:
            joint.machine.faults.tell("warning", joint.name, f"{joint.name} must be homed: {self._doubt}.")
        else:
            joint.refer(0.0, position)

    async def _try_set_up(self) -> None:
        drive, settings = self._drive, self.joint.settings
        await drive.connect()
        self._touched = True
        await drive.make_safe()
        self._unconfirmed = False
        for name, value in settings.parameters.items():
            parameter = find(drive.parameters, name)
            if drive.own_parameters().get(parameter.name) == EACH_MOVE:
                text = f"{drive.label}: {name} will not keep its value, since moves set it."
                drive.machine.faults.warn(text, drive.name, text)
            if settings.apply_parameters:
                if await self.write_parameter(parameter, value) and parameter.change == "power cycle":
                    raise MachineError(f"{name} was changed. Save it, then switch the drive off and on")
            elif (held := await drive.read_parameter(parameter)) is None or not parameter.same(held, value):
                text = f"{name} ({parameter.title}) is {held}, but the machine file asks for {value:g}"
                raise MachineError(f'{text}. Change one of them, or set "apply_parameters: true"')
        await drive.set_up()

    async def write_parameter(self, parameter: Parameter, value: float) -> bool:
        """Write only what differs, since some drives keep parameters in EEPROM. Says whether it did."""
        drive, readable = self._drive, "r" in parameter.access and parameter.role != "command"
        if readable and (held := await drive.read_parameter(parameter)) is not None:
            if parameter.same(held, value):
                return False
        await drive.write_parameter(parameter, value)
        if readable and (
            (held := await drive.read_parameter(parameter)) is None or not parameter.same(held, value)
        ):
            raise MachineError(f"{parameter.name} reads back as {held} after {value:g} was written")
        return True

    # Faults

    @property
    def calm(self) -> bool:
        """No reaction to a fault is under way."""
        return self._reaction is None

    def disable_in_fault(self) -> Procedure[None]:
        """It acts at once, so that a reset in the same scan cannot get ahead of it."""
        if self.joint.powered:
            self.trip(self.joint.faults[0], "quick")
        return self.came_to_rest()

    async def came_to_rest(self) -> None:
        await until(lambda: self.joint.state is not State.STOPPING and self.calm)
        if self._unconfirmed:
            raise MachineError("the drive has not confirmed it")

    def trip(self, fault: Fault, reaction: Reaction) -> None:
        joint = self.joint
        if not joint.faults:
            self._last = joint.to_drive(joint.unwrapped)
        if fault not in joint.faults:
            joint.faults.append(fault)
        moving = joint.state not in AT_REST or joint.procedure is not None
        joint.state = State.ERROR_STOP
        joint.repeats.note_fault()
        if self._closing:
            self._while_closing = max(self._while_closing, reaction, key=severity)
        if self._setting_up or self._closing:
            return
        self._lost |= not self._drive.ready
        if self._reaction is None or severity(reaction) > severity(self._reaction):
            cause = fault.text.partition("\n")[0]
            self._reaction = reaction
            joint.replace(self._react(reaction, moving), lambda command: handles.fail(command, cause))

    async def _react(self, reaction: Reaction, moving: bool) -> None:
        """Each step that is not confirmed in time leads to the next, harsher one."""
        joint, drive = self.joint, self._drive
        acceleration = joint.settings.max_acceleration
        live = joint.powered or drive.enabled or moving
        if moving:
            joint.goal = None
        if reaction == "controlled" and joint.powered and drive.valid:
            calm = not moving or await self._stopped(drive.stop(drive.fastest.deceleration), acceleration)
            if calm and drive.ready:
                self._reaction = None
                return
        if live:
            if reaction != "disable":
                self._reaction = "quick"
                await self._stopped(drive.quick_stop(), joint.settings.quick_deceleration or acceleration)
            self._reaction = "disable"
            joint.powered, joint.goal = False, None
            self._unconfirmed = True
            with suppress(MachineError):
                await within(POWER_SECONDS if drive.valid else _UNHEARD_SECONDS, drive.disable())
                self._unconfirmed = False
        self._reaction = None
        if not drive.ready and not joint.closed:
            await self._set_up()

    async def _stopped(self, stop: Awaitable[object], deceleration: float) -> bool:
        try:
            await within(self.joint.supervisor.time_to_rest(deceleration) + 0.5 * self._drive.valid, stop)
        except MachineError:
            return False
        return True

    async def reset(self) -> None:
        joint, faults = self.joint, self.joint.machine.faults
        if not joint.faults:
            return
        known = joint.faults.copy()
        await until(lambda: self.calm)
        if not await holds_within(_RESET_SECONDS + 300 * joint.machine.cycle, lambda: self._drive.ready):
            raise MachineError(f"its drive is not back: {self._trouble or 'it is being set up'}")
        # What its own drive has reported meanwhile belongs to the same trouble. Anything else is news.
        handled = [fault for fault in joint.faults if fault in known or fault.source == joint.name]
        for fault in handled:
            if fault.persists():
                raise MachineError(f"the cause is still there: {fault.text}")
        await within(_RESET_SECONDS, self._drive.reset())
        if joint.faults != handled or self._reaction is not None or any(f.persists() for f in handled):
            raise MachineError(f"there is a new fault: {joint.faults[-1].text}")
        joint.faults.clear()
        self._unconfirmed &= self._drive.enabled
        for fault in handled:
            # Another axis's own fault lasts until that axis is reset.
            if fault.source == joint.name or fault.source not in fault.axes:
                faults.clear(fault)
        joint.rest()

    # The end of a run

    async def _last_stop(self) -> bool:
        """As in `_react`, a harsher step follows one that fails, or that a new fault overrules."""
        drive, settings = self._drive, self.joint.settings

        async def step(reaction: Reaction, stop: Awaitable[None], deceleration: float) -> bool:
            overruled = until(lambda: severity(self._while_closing) > severity(reaction))
            stopped = await self._stopped(any_of(overruled, stop), deceleration)
            return stopped and severity(self._while_closing) <= severity(reaction)

        gentle, quick = settings.max_acceleration, settings.quick_deceleration or settings.max_acceleration
        if await step("controlled", drive.stop(drive.fastest.deceleration), gentle):
            return True
        return await step("quick", drive.quick_stop(), quick)

    async def close(self) -> None:
        joint, drive = self.joint, self._drive
        moving = joint.state not in AT_REST or joint.procedure is not None
        joint.closed = True
        if joint.command is not None and joint.machine.programs.finished:
            text = f"main returned while {joint.command} was under way, so it is cut short."
            joint.machine.faults.tell("warning", joint.name, text, "Is an await missing?")
        try:
            await until(lambda: self.calm)
            self._closing = True
            lost_track = self._setting_up or not drive.ready
            joint.replace(until(lambda: False), lambda command: handles.abort(command, "the end of the run"))
            if lost_track:
                if self._touched:
                    await within(2.0, drive.make_safe())
            elif joint.powered or drive.enabled or moving:
                joint.state = State.ERROR_STOP if joint.faults else State.STOPPING
                joint.powered, joint.goal = False, None
                calm = not drive.enabled or await self._last_stop()
                await within(POWER_SECONDS, drive.disable())
                if not calm:
                    raise Timeout("it did not come to rest before it was disabled")
            if self._touched:
                await within(2.0, drive.release())
        except MachineError as error:
            raise MachineError(
                f"{drive.label}: its stop was not confirmed: {error}. Check the machine."
            ) from None
        finally:
            joint.rest()
