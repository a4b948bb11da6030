"""The motion commands of one axis, as plans.

Each function checks its command against the axis as it is now and raises `MachineError` to refuse
it. Only then does it return the procedure, so a refusal never disturbs the command that is running.
Tables and groups build on these too.
"""

import math

from axisloop.axes.core.joint import AT_REST, Joint
from axisloop.axes.core.state import State
from axisloop.axes.drives.arguments import bounded as bounded
from axisloop.axes.drives.arguments import number as number
from axisloop.axes.drives.contract import Gate, Homing, Profile
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import NOW, Procedure, any_of, next_scan, sleep, until

POWER_SECONDS = 5.0
"""To switch a drive on or off, or to hand it a move."""


class SharedGate:
    """Holds several moves back until all are prepared, and releases them in one scan."""

    def __init__(self, count: int) -> None:
        self._missing, self._full_ns = count, 0

    async def __call__(self) -> None:
        self._missing -= 1
        self._full_ns = NOW.ns
        while self._missing > 0 or NOW.ns == self._full_ns:
            await next_scan()


def profile(joint: Joint, velocity: object, acceleration: object, deceleration: object) -> Profile:
    """In the axis's unit, with the defaults filled in."""
    settings = joint.settings
    speeding = bounded("acceleration", acceleration, settings.max_acceleration)
    slowing = speeding if deceleration is None else deceleration
    return Profile(
        bounded("velocity", velocity, settings.max_velocity),
        speeding,
        bounded("deceleration", slowing, settings.max_acceleration),
    )


def in_revolutions(joint: Joint, wanted: Profile) -> Profile:
    per_rev = joint.settings.units_per_rev
    return Profile(wanted.velocity / per_rev, wanted.acceleration / per_rev, wanted.deceleration / per_rev)


def _firm_enough(joint: Joint, deceleration: float) -> float:
    """The deceleration asked for, unless only a harder one stops inside the soft limits."""
    late = joint.state not in AT_REST and joint.supervisor.overruns_limit(joint.velocity, deceleration)
    return max(deceleration, joint.settings.max_acceleration) if late else deceleration


def enable(joint: Joint) -> Procedure[None]:
    joint.require_no_fault()

    async def run() -> None:
        if not joint.powered:  # An earlier enable may have ended while this one waited its turn.
            joint.supervisor.allow(POWER_SECONDS)
            await joint.drive.enable()
            joint.powered, joint.goal = True, None

    return run()


async def disable(joint: Joint, deceleration: float = 0.0) -> None:
    if joint.powered:
        await stop(joint, max(deceleration, joint.settings.max_acceleration))
    joint.powered, joint.goal = False, None
    joint.supervisor.allow(POWER_SECONDS)
    await joint.drive.disable()


async def stop(joint: Joint, deceleration: float) -> None:
    deceleration = _firm_enough(joint, deceleration)
    joint.goal = None
    joint.supervisor.allow(joint.supervisor.time_to_rest(deceleration) + joint.settings.move_timeout)
    firm = joint.settings.max_acceleration

    async def ramp(rate: float) -> None:
        await joint.drive.stop(rate / joint.settings.units_per_rev)
        await _rest_of_ramp(joint, 0.0, rate)

    def urgent() -> bool:
        return joint.interlock_open or joint.supervisor.overruns_limit(joint.velocity, firm)

    if deceleration >= firm or await any_of(ramp(deceleration), until(urgent)) == 1:
        await ramp(max(deceleration, firm))
    joint.supervisor.expect_rest()


def unwrap_from(joint: Joint, origin: float, target: float, travel: str | None = None) -> float:
    """`target` plus whole turns, so that nothing drifts."""
    if not (modulo := joint.settings.modulo):
        return target
    ahead = (target - origin) % modulo
    if min(ahead, modulo - ahead) <= 2 * joint.tolerance:
        travel = "shortest"  # It is there already.
    travel = travel or joint.settings.travel
    backward = travel == "backward" or (travel == "shortest" and ahead > modulo / 2 * (1 + 1e-9))
    return target + modulo * round((origin + ahead - modulo * backward - target) / modulo)


def move(joint: Joint, target: float, wanted: Profile, gate: Gate | None = None) -> Procedure[None]:
    """To an unwrapped position."""
    distance = target - joint.unwrapped
    heading = distance if abs(distance) > joint.tolerance else 0.0
    joint.require_free("move", heading)
    joint.require_within_limits(target)
    wanted = wanted._replace(deceleration=_firm_enough(joint, wanted.deceleration))
    revolutions, scaled = joint.to_drive(target), in_revolutions(joint, wanted)
    joint.drive.check_move(revolutions, scaled)

    urge = math.copysign(wanted.velocity, distance), min(wanted.acceleration, wanted.deceleration)

    async def start() -> None:
        if gate:
            await gate()
        joint.supervisor.expect_move(target, *wanted)

    async def run() -> None:
        watch = joint.supervisor
        watch.relax()
        joint.goal, watch.heading = target, heading
        if not gate:
            watch.expect_motion(*urge)
        watch.allow(watch.time_to_rest(wanted.deceleration) + POWER_SECONDS)
        await joint.drive.move(revolutions, scaled, start)
        watch.expect_rest()

    return run()


def _require_room(joint: Joint, velocity: float, acceleration: float) -> None:
    """Or every attempt would creep a little further before the watch brakes it."""
    if joint.state in AT_REST and (limit := joint.supervisor.limit_ahead(velocity, acceleration)) is not None:
        if (limit == max(joint.settings.limits or ())) == (velocity > 0):
            raise MachineError(f"at that speed it is too near the soft limit at {limit:g} to brake for it")


async def _rest_of_ramp(joint: Joint, velocity: float, rate: float) -> None:
    """A driver judges in motor turns, by which a slow axis is at speed or at rest well before it is."""
    joint.supervisor.allow(math.inf)
    if (seconds := abs(joint.velocity - velocity) / rate) > joint.drive.latency:
        await sleep(seconds)


def run_velocity(joint: Joint, velocity: float, wanted: Profile) -> Procedure[None]:
    joint.require_free("run_velocity", velocity)
    if abs(velocity) > joint.settings.max_velocity * (1 + 1e-9):
        raise MachineError(f"{velocity:g} is beyond max_velocity, {joint.settings.max_velocity:g}")
    joint.drive.check_velocity(velocity / joint.scale, in_revolutions(joint, wanted))
    gentler, firmer = sorted((wanted.acceleration, wanted.deceleration))
    _require_room(joint, velocity, firmer)

    async def run() -> None:
        watch = joint.supervisor
        joint.goal = None
        watch.run_free(velocity, firmer)
        watch.expect_motion(velocity, gentler)
        ramp = 1.5 * abs(velocity) / wanted.acceleration
        watch.allow(watch.time_to_rest(wanted.deceleration) + ramp + joint.settings.move_timeout)
        await joint.drive.run_velocity(velocity / joint.scale, in_revolutions(joint, wanted))
        await _rest_of_ramp(joint, velocity, gentler)
        watch.expect_velocity(velocity)

    return run()


def run_torque(joint: Joint, torque: float, velocity_limit: float) -> Procedure[None]:
    joint.require_free("run_torque", torque)
    if abs(torque) > joint.drive.max_torque:
        raise MachineError(f"{torque:g} % is beyond max_torque, {joint.drive.max_torque:g}")
    if velocity_limit < (least := joint.settings.units_per_rev / 60) * (1 - 1e-9):
        raise MachineError(f"velocity_limit should be at least {least:g}, which is 1 rpm of the motor")
    # Nothing but the load limits the acceleration, so reckon with the full speed at once.
    free = math.copysign(velocity_limit, torque) if torque else 0.0, math.inf
    _require_room(joint, *free)

    async def run() -> None:
        joint.goal = None
        joint.supervisor.run_free(*free)
        motor_torque = torque * math.copysign(1, joint.scale)
        await joint.drive.run_torque(motor_torque, velocity_limit / joint.settings.units_per_rev)

    return run()


def homing_of(joint: Joint) -> Homing:
    settings, per_rev = joint.settings, joint.settings.units_per_rev
    if settings.homing is None:
        raise MachineError(f'{joint.name} has no "homing" in the machine file')
    homing = settings.homing
    velocity = homing.velocity or settings.max_velocity / 10
    return Homing(
        homing.method,
        1 if (homing.direction == "positive") != settings.reverse else -1,
        homing.index,
        velocity / per_rev,
        (homing.creep or velocity / 8) / per_rev,
        (homing.acceleration or settings.max_acceleration) / per_rev,
    )


def home(joint: Joint) -> Procedure[None]:
    joint.require_free("home")
    homing, settings = homing_of(joint), joint.settings.homing
    assert settings is not None
    if joint.state is not State.STANDSTILL:
        raise MachineError(f"{joint.name} is moving. Await {joint.name}.halt() first")

    async def run() -> None:
        joint.homed = joint.referenced = joint.reference_lost = False
        joint.goal = None
        joint.supervisor.allow(settings.timeout)
        try:
            revolutions = await joint.drive.home(homing)
        finally:
            joint.supervisor.relax()
        joint.refer(revolutions, settings.position)
        if abs(joint.unwrapped - settings.position) <= joint.tolerance:
            joint.goal = settings.position
        if settings.park is not None:
            joint.state = State.DISCRETE_MOTION
            park = unwrap_from(joint, joint.unwrapped, settings.park)
            await move(joint, park, profile(joint, None, settings.acceleration, None))

    return run()
