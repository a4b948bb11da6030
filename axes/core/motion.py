"""What an arbiter runs, and what it runs it on."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any

from axisloop.axes.core.command import Ending
from axisloop.axes.core.state import State
from axisloop.runtime.errors import MachineError
from axisloop.runtime.tasks import Procedure, doze_while


class Handover(Enum):
    """How soon a motion has to give way to the next."""

    IN_STEP = auto()
    """A controlled stop: coupled axes may come to rest together first."""
    COMMAND = auto()
    """Now, unless only the old motion can keep the axis inside its limits."""
    AT_ONCE = auto()


class Motion:
    """Making one checks it against the axis as it is, and raises `MachineError` to refuse it.

    Only `run` touches the drive. So neither a refusal, nor a request that another replaces in the same
    scan, disturbs what is running.
    """

    terms: object = None
    """A running motion of the same class and terms serves a new request too. None equals nothing."""
    heading = 0.0
    """Its sign is the direction in which it sets off, where that is known beforehand."""
    arrived = False
    """Its command is done, though it keeps the axis."""
    result: Any = None

    async def run(self) -> Any:
        """It returns with the axis at rest. It may be closed at any `await`."""

    async def keep_going(self) -> None:
        self.arrived = True
        await doze_while(lambda: True)

    def lose(self, ending: Ending, handover: Handover) -> None:
        """Called as soon as something else has the axis. `ending` says why."""

    def keeps(self, handover: Handover) -> bool:
        """Asked in each scan after `lose`. While it is true, this runs on and the next motion waits."""
        return False

    def during(self) -> str | None:
        """What a fault says that the axis was doing, if it is not the axis's own request."""
        return None


class Task(Motion):
    """A procedure that needs no check."""

    def __init__(self, procedure: Callable[[], Procedure[Any]]) -> None:
        self._procedure = procedure

    async def run(self) -> Any:
        return await self._procedure()


class Subject:
    """An axis, a group, a vehicle or a virtual axis, as its arbiter sees it."""

    @property
    def rest_state(self) -> State:
        return State.STANDSTILL

    @property
    def idle(self) -> bool:
        """Nothing is under way that a halt or a stop would have to wait for."""
        raise NotImplementedError

    def require_no_fault(self) -> None:
        """Raise `MachineError` while a reset is needed."""

    def wake(self) -> None:
        """The arbiter needs a step in this scan."""

    def changed(self) -> None:
        """A motion has begun, or the last has ended."""

    def failed(self, error: MachineError) -> None:
        """The running motion has raised this. Call `seize`."""
        raise NotImplementedError
