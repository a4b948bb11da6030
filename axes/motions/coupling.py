"""Electronic gearing and cams: one axis follows a master until it is given another command."""

import math
from collections.abc import Callable
from typing import NamedTuple

from axisloop.axes.core.command import Command
from axisloop.axes.core.joint import AT_REST, Joint, Plan
from axisloop.axes.core.state import State as AxisState
from axisloop.axes.motions import moves
from axisloop.axes.motions.follower import DELAY_SCANS, Follower, limits_of
from axisloop.axes.motions.masters import RealMaster, VirtualAxis, VirtualMaster, ahead
from axisloop.axes.motions.members import require_streaming
from axisloop.axes.trajectory.cam import Cam, Engagement, Fade, curve_of
from axisloop.axes.trajectory.profile import Limits, State
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import NOW, Procedure, until

Master = RealMaster | VirtualMaster

_MOST_VELOCITY, _MOST_ACCELERATION = 1.05, 1.5
"""What a master may ask for, as parts of the follower's limits: a real one's feedback overshoots."""
_PATIENCE_NS = 40_000_000
_LEAST_SPARE = 0.05


class _Terms(NamedTuple):
    master: object
    arguments: tuple[object, ...]


def gear_in(joint: Joint, command: Command, master: object, ratio: object, acceleration: object) -> Command:
    terms = _Terms(master, (ratio, acceleration))

    def plan() -> Procedure[None]:
        factor, source = moves.number("ratio", ratio), _master(joint, master)

        def law(state: State) -> State:
            return factor * state[0], factor * state[1], factor * state[2]

        spare = _spare(joint, source, (abs(factor * source.state[1]), 0.0), acceleration)
        return _Coupling(joint, command, terms, source, law, spare).engage()

    return _submit(joint, command, terms, plan)


def cam_in(
    joint: Joint, command: Command, master: object, cam: object, master_offset: object, offset: object
) -> Command:
    terms = _Terms(master, (cam, master_offset, offset))

    def plan() -> Procedure[None]:
        if not isinstance(cam, Cam):
            raise MachineError(f"cam should be a Cam, not {type(cam).__name__}")
        curve = curve_of(cam)
        shift, lift = moves.number("master_offset", master_offset), moves.number("offset", offset)
        source = _master(joint, master)
        joint.require_reference()
        if isinstance(master, Joint):
            master.require_reference()
        if curve.periodic and curve.lift:  # It climbs for ever, so it joins on the nearest period.
            lift += curve.lift * round((joint.unwrapped - lift - cam(source.state[0] - shift)) / curve.lift)
        else:
            if modulo := joint.settings.modulo:
                lift += modulo * round((joint.unwrapped - lift - cam(source.state[0] - shift)) / modulo)
            for height in curve.range:
                joint.require_within_limits(height + lift)

        def law(state: State) -> State:
            p, v, a = curve.follow((state[0] - shift, state[1], state[2]))
            return p + lift, v, a

        speed = abs(source.state[1])
        needs = curve.peaks[0] * speed, curve.peaks[1] * speed**2
        spare, fade = _spare(joint, source, needs, None), None
        bounded = not (curve.periodic and curve.lift)
        if bounded and joint.state in AT_REST:
            heights = curve.range if speed else (cam(source.state[0] - shift),)
            far = max(abs(height + lift - joint.origin) for height in heights)
            fade = Fade(joint.origin, (far, *needs), spare)
        return _Coupling(joint, command, terms, source, law, spare, True, bounded, fade).engage()

    return _submit(joint, command, terms, plan)


def _submit(joint: Joint, command: Command, terms: _Terms, plan: Plan) -> Command:
    """The order that is in force already is left to go on."""
    if joint.repeats.refuses(command, bool(joint.faults)):
        return command
    if (present := _coupling_of(joint)) and present.terms == terms:
        return present.command
    return joint.submit(command, AxisState.SYNCHRONIZED_MOTION, plan)


def _master(follower: Joint, master: object) -> Master:
    require_streaming(follower)
    follower.require_free()
    if (present := _coupling_of(follower)) and present.terms.master is master:
        return present.master
    if isinstance(master, VirtualAxis):
        return VirtualMaster(master, follower)
    if not isinstance(master, Joint):
        raise MachineError(f"the master should be an axis or a virtual axis, not {master!r}")
    above: object = master
    while isinstance(above, Joint):
        if above is follower:
            raise MachineError(f"{follower.name} would be its own master")
        above = (coupling := _coupling_of(above)) and coupling.terms.master
    return RealMaster(master)


def _spare(joint: Joint, master: Master, needs: tuple[float, float], acceleration: object) -> Limits:
    """The limits for catching up: half of what following leaves, so that the master may change its speed."""
    limits = limits_of(joint)
    left = []
    for key, need, most in zip(("velocity", "acceleration"), needs, limits, strict=False):
        if need > most * (1 + 1e-9):
            raise MachineError(f"at {master.name}'s speed it needs {need:.4g}, but max_{key} is {most:g}")
        left.append(max((most - need) / 2, _LEAST_SPARE * most))
    if acceleration is not None:
        left[1] = moves.bounded("acceleration", acceleration, limits.acceleration)
    return Limits(left[0], left[1], limits.jerk / 2)


class _Coupling:
    def __init__(
        self,
        joint: Joint,
        command: Command,
        terms: _Terms,
        master: Master,
        law: Callable[[State], State],
        spare: Limits,
        in_phase: bool = False,
        bounded: bool = False,
        fade: Fade | None = None,
    ) -> None:
        """A `bounded` law keeps inside the soft limits by itself, and so does a `fade` onto it."""
        self.command, self.terms, self.master = command, terms, master
        self._joint, self._law = joint, law
        self._spare, self._in_phase, self._bounded = spare, in_phase, bounded
        self._at_rest = joint.state in AT_REST
        self._origin = joint.origin
        self._follower = Follower(joint)
        self._engagement: Engagement | Fade | None = fade
        self._setpoint: State | None = None
        """The last that was sent."""
        self._last_ns = self._sound_ns = NOW.ns

    @property
    def holds(self) -> bool:
        """Its command is done once it is in step, but it keeps the axis until another takes it."""
        joint = self._joint
        idle = joint.procedure is None and joint.state is AxisState.SYNCHRONIZED_MOTION
        return joint.command is self.command or (self.command.done and idle)

    def engage(self) -> Procedure[None]:
        """It goes on from the setpoints of the coupling before it, so a ratio may change in every scan."""
        couplings = _couplings(self._joint)
        if earlier := couplings.get(self._joint):
            earlier.master.detach()
            if earlier.holds:
                self._follower, self._setpoint = earlier._follower, earlier._setpoint
                self._last_ns, self._sound_ns = earlier._last_ns, earlier._sound_ns
        couplings[self._joint] = self
        self.master.attach()
        return self._run()

    async def _run(self) -> None:
        joint = self._joint
        if self._setpoint is None:
            joint.supervisor.allow(moves.POWER_SECONDS)
            await self._follower.begin()
            joint.supervisor.allow(math.inf)
            lead = joint.velocity * DELAY_SCANS * joint.machine.cycle
            own = (self._origin, 0.0, 0.0) if self._at_rest else (joint.unwrapped + lead, joint.velocity, 0.0)
            self._setpoint = own
            self._last_ns = self._sound_ns = NOW.ns
            self._follower.follow(*own)
        await until(lambda: self._engagement and self._engagement.locked)
        if self._bounded:
            joint.supervisor.relax()

    def step(self) -> None:
        if self._setpoint is None:
            return None
        joint, engagement, seconds = self._joint, self._engagement, (NOW.ns - self._last_ns) / 1e9
        try:
            self.master.update()
            if engagement is None:
                target = self._law(ahead(self.master.state, -seconds))
                engagement = Engagement(self._setpoint, target, self._spare, in_phase=self._in_phase)
                self._engagement = engagement
            self._setpoint = p, v, a = engagement.step(seconds, self._law(self.master.state))
            self._check_demand(v, a)
        except MachineError as error:
            return joint.fault("limit", str(error))
        self._last_ns = NOW.ns
        if not (self._bounded and (self._at_rest or engagement.locked)):
            # At rest, the estimate of a real master's velocity flickers about zero.
            joint.supervisor.run_free(v if abs(v) > joint.tolerance / joint.machine.cycle else 0.0, abs(a))
        return self._follower.follow(p, v, a)

    def _check_demand(self, velocity: float, acceleration: float) -> None:
        settings = self._joint.settings
        for key, demand, most, margin in (
            ("velocity", velocity, settings.max_velocity, _MOST_VELOCITY),
            ("acceleration", acceleration, settings.max_acceleration, _MOST_ACCELERATION),
        ):
            if abs(demand) > margin * most:
                if NOW.ns - self._sound_ns <= _PATIENCE_NS:
                    return
                text = f"following {self.master.name} needs {abs(demand):.4g}, but max_{key} is {most:g}"
                raise MachineError(f"{text}. Move {self.master.name} more gently")
        self._sound_ns = NOW.ns


class _Couplings(dict[Joint, _Coupling]):
    def step(self) -> None:
        for joint, coupling in tuple(self.items()):
            if coupling.holds:
                coupling.step()
            else:
                self.pop(joint).master.detach()


def _coupling_of(joint: Joint) -> _Coupling | None:
    coupling = _couplings(joint).get(joint)
    return coupling if coupling and coupling.holds else None


def _couplings(joint: Joint) -> _Couplings:
    """The machine's own, made at first use, so that it steps after every virtual master."""

    def make() -> _Couplings:
        couplings = _Couplings()
        joint.machine.coordinators.append(couplings.step)
        return couplings

    return joint.machine.part_or_new(_Couplings, make)
