"""The part of `Axis` that only looks, and the ways in which its other parts issue commands."""

from collections.abc import Callable

from axisloop.axes.core.command import Command, finish, refuse, run_beside
from axisloop.axes.core.fault_handler import FaultHandler
from axisloop.axes.core.joint import Plan
from axisloop.axes.core.state import State
from axisloop.axes.motions import turret
from axisloop.runtime.errors import MachineError


class AxisView:
    def __init__(self, keeper: FaultHandler) -> None:
        self._keeper, self._joint = keeper, keeper.joint
        self._reset: Command | None = None

    @property
    def name(self) -> str:
        return self._joint.name

    @property
    def unit(self) -> str:
        return self._joint.settings.unit

    @property
    def position(self) -> float:
        return self._joint.position

    @property
    def velocity(self) -> float:
        return self._joint.velocity

    @property
    def torque(self) -> float:
        return self._joint.torque

    @property
    def state(self) -> State:
        return self._joint.state

    @property
    def enabled(self) -> bool:
        return self._joint.powered

    @property
    def homed(self) -> bool:
        return self._joint.homed

    @property
    def valid(self) -> bool:
        """Whether the feedback is recent enough to trust."""
        return self._joint.drive.valid

    @property
    def fault(self) -> str | None:
        """The first fault since the last reset, with its remedy."""
        return str(self._joint.faults[0]) if self._joint.faults else None

    @property
    def station(self) -> int | str | None:
        """The station at which the axis is, if any."""
        return turret.station_here(self._joint)

    def __repr__(self) -> str:
        return f"<Axis {self.name}: {self.state} at {self.position:g} {self.unit}>"

    # The ways in which a command runs

    def _order(self, call: str, state: State, plan: Plan, buffered: bool = False) -> Command:
        return self._joint.order(Command(self.name, call), state, plan, buffered)

    def _submit(self, call: str, state: State | None, plan: Plan, buffered: bool = False) -> Command:
        return self._joint.submit(Command(self.name, call), state, plan, buffered)

    def _beside(self, call: str, plan: Plan) -> Command:
        command = Command(self.name, call)
        try:
            return run_beside(self._joint.machine, command, plan())
        except MachineError as error:
            return refuse(self._joint.machine, command, error)

    def _at_once(self, call: str, action: Callable[[], object]) -> Command:
        command = Command(self.name, call)
        try:
            result = action()
        except MachineError as error:
            return refuse(self._joint.machine, command, error)
        finish(command, result)
        return command


def spell_call(name: str, *arguments: object) -> str:
    shown = (f"{value:g}" if isinstance(value, float) else repr(value) for value in arguments)
    return f"{name}({', '.join(shown)})"
