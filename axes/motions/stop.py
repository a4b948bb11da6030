"""`halt` and `stop` of one axis. Groups, vehicles, the operator page and reload stop their axes by it too."""

from collections.abc import Callable, Sequence

from axisloop.axes.core.arbiter import Arbiter, Job
from axisloop.axes.core.braking import controlled_deceleration, ramp_to_rest
from axisloop.axes.core.command import Command, CommandAborted
from axisloop.axes.core.joint import Joint
from axisloop.axes.core.motion import Handover, Motion
from axisloop.axes.core.request import Kind, Request
from axisloop.axes.core.state import State
from axisloop.axes.drives.arguments import bounded
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import Procedure, any_of, holds_within, until

HALT = Request("halt", Kind.HALT, State.DISCRETE_MOTION)
STOP = Request("stop", Kind.STOP, State.STOPPING)
_ALIKE = 0.95
"""A deceleration down to this part of the running one is the same but for noise."""
_COASTING_SECONDS = 30.0


class Brake(Motion):
    def __init__(self, joint: Joint, deceleration: float | None) -> None:
        self._joint, self._asked, self._controlled = joint, 0.0, False
        self.steepen(deceleration)

    @property
    def deceleration(self) -> float:
        return max(self._asked, controlled_deceleration(self._joint) if self._controlled else 0.0)

    def steepen(self, deceleration: float | None) -> bool:
        """None is `max_acceleration`, or what its followers need. Says whether that is more than it had."""
        before = self.deceleration
        self._asked, self._controlled = (
            max(self._asked, deceleration or 0.0),
            self._controlled or not deceleration,
        )
        return self.deceleration > before

    async def run(self) -> None:
        while self._joint.arbiter.moving and await self._ramp(self.deceleration) == 0:
            pass

    def _ramp(self, rate: float) -> Procedure[int]:
        return any_of(until(lambda: self.deceleration > rate), ramp_to_rest(self._joint, rate))


def bring_to_rest(
    joint: Joint, request: Request, deceleration: object = None, handover: Handover = Handover.COMMAND
) -> Command:
    """`request` is `HALT` or `STOP`. Neither is ever refused."""
    arbiter, call = joint.arbiter, f"{joint.name}.{request}"
    rate = None if handover is Handover.IN_STEP else _checked(joint, call, deceleration)
    if request.kind is Kind.STOP:
        arbiter.hold()
    arbiter.cancel(call)

    def begin(job: Job) -> None:
        brake = next(
            (motion for motion in (arbiter.motion, arbiter.running) if isinstance(motion, Brake)), None
        )
        steeper = brake is not None and brake.steepen(rate)
        if arbiter.state is State.STOPPING:  # Nothing softens a stop, and a disable goes on to its end.
            takes_over = steeper and request.kind is Kind.STOP and type(brake) is Brake
        else:
            takes_over = arbiter.moving and not joint.faults
        if takes_over and not arbiter.closed:
            goes_on = brake and (rate is None or rate >= _ALIKE * brake.deceleration)
            arbiter.admit(job, lambda: brake if goes_on else Brake(joint, rate), handover)
        elif rests(joint):
            arbiter.finish(job)
        else:
            wait = come_to_rest([joint])
            arbiter.run_beside(job, holding(wait, lambda: [arbiter]) if request.kind is Kind.STOP else wait)

    return arbiter.ask(request._replace(options=(rate,)), begin)


def _checked(joint: Joint, call: str, deceleration: object) -> float:
    usual = joint.settings.max_acceleration
    if isinstance(deceleration, int | float | None) and not deceleration:
        return usual
    try:
        most = max(usual, joint.settings.quick_deceleration or 0)
        return bounded("deceleration", deceleration, most, joint.caps.why("acceleration"))
    except MachineError as error:
        joint.machine.faults.warn(call, joint.name, f"{call}: {error}. Using {usual:g}.")
        return usual


def _is_braking(joint: Joint) -> bool:
    return bool(joint.reaction) or joint.state is State.STOPPING or isinstance(joint.arbiter.motion, Brake)


def is_still(joint: Joint) -> bool:
    """At standstill, its drive has measured that already."""
    return joint.state is State.STANDSTILL or abs(joint.velocity) <= joint.crawl or not joint.drive.valid


def rests(joint: Joint) -> bool:
    return is_still(joint) and not (_is_braking(joint) or joint.arbiter.commanded or joint.unconfirmed)


async def holding(wait: Procedure[None], arbiters: Callable[[], list[Arbiter]]) -> None:
    """Refuse their motions until the wait has ended."""
    held: set[Arbiter] = set()

    def hold() -> None:
        for arbiter in arbiters():
            held.add(arbiter)
            arbiter.holders.add(wait)

    try:
        await any_of(wait, until(hold))
    finally:
        for arbiter in held:
            arbiter.holders.discard(wait)


async def come_to_rest(joints: Sequence[Joint]) -> None:
    """Wait for the stops that are under way, and then until all are measured at rest."""

    def taken() -> list[Joint]:
        return [joint for joint in joints if joint.arbiter.commanded]

    await until(lambda: taken() or not any(map(_is_braking, joints)))
    if any(joint.unconfirmed for joint in joints):
        raise MachineError("the drive has not confirmed it")
    if not await holds_within(_COASTING_SECONDS, lambda: all(map(is_still, joints)) or taken()):
        raise MachineError("it does not come to rest")
    # A lone axis may go on with a buffered move in the very scan in which it came to rest.
    if taken() and (len(joints) > 1 or not is_still(joints[0])):
        raise CommandAborted(f"{taken()[0].name} moves again")
