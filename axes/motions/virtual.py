"""A master with no motor: it runs profiles that the runtime computes."""

from collections.abc import Callable

from axisloop.axes.core.arbiter import Arbiter
from axisloop.axes.core.command import Command, Ending, aborted_by, failed_for
from axisloop.axes.core.joint import Gear
from axisloop.axes.core.motion import Handover, Motion, Subject
from axisloop.axes.core.request import Request
from axisloop.axes.core.state import State as AxisState
from axisloop.axes.trajectory.profile import Limits, Profile, State
from axisloop.runtime.faults import Fault
from axisloop.runtime.machine import Machine
from axisloop.runtime.tasks import NOW, Procedure, next_scan, until


class VirtualMaster(Subject):
    def __init__(self, name: str, machine: Machine, limits: Limits) -> None:
        self.name, self.limits, self._machine = name, limits, machine
        self.state: State = (0.0, 0.0, 0.0)
        self.followers: list[Gear] = []
        self.arbiter = Arbiter(name, machine, self)
        self.seconds = machine.cycle
        """Since the last scan."""
        self._last_ns = 0
        machine.coordinators.append(self._step)
        machine.faults.on_fault.append(self._react)
        machine.closers.append(self._close)

    @property
    def position(self) -> float:
        return self.state[0]

    @property
    def velocity(self) -> float:
        return self.state[1]

    @property
    def stopping(self) -> bool:
        return isinstance(self.arbiter.motion, _Halt)

    def move(self, request: Request, plan: Callable[[], Callable[[State], Profile]]) -> Command:
        """`plan` checks the request, and gives its profile from any state."""
        return self.arbiter.submit(request, lambda: _Run(self, plan(), request))

    def halt(self, request: Request) -> Command:
        self.arbiter.cancel(f"{self.name}.{request}")
        return self.arbiter.submit(request, lambda: _Halt(self) if self.arbiter.moving else None)

    def update(self) -> None:
        pass

    def follower_faulted(self, ending: Ending) -> None:
        """It has no reset of its own, so what a program repeats is old from the fault on."""
        self._brake(ending)
        self.arbiter.outdate(repeats=True)

    def _brake(self, ending: Ending) -> None:
        self.arbiter.seize(_Halt(self), ending, Handover.COMMAND, AxisState.DISCRETE_MOTION)

    def _react(self, fault: Fault) -> None:
        if not fault.axes:
            self.follower_faulted(failed_for(fault.text))

    def _close(self) -> Procedure[None]:
        self.arbiter.closed = True
        self._brake(aborted_by("the end of the run"))
        return until(lambda: True)

    def _step(self) -> None:
        self.seconds = (NOW.ns - self._last_ns) / 1e9 if self._last_ns else self._machine.cycle
        self._last_ns = NOW.ns
        self.arbiter.step()


class _Run(Motion):
    def __init__(self, master: VirtualMaster, plan: Callable[[State], Profile], terms: object) -> None:
        self._master, self._plan, self.terms = master, plan, terms

    async def run(self) -> None:
        master, time = self._master, 0.0
        profile = self._plan(master.state)
        while True:
            time += master.seconds
            master.state = profile.at(time)
            self.arrived = time >= profile.duration
            if self.arrived and not master.velocity:
                return
            await next_scan()


class _Halt(_Run):
    def __init__(self, master: VirtualMaster) -> None:
        super().__init__(master, self._to_rest, ())

    def _to_rest(self, state: State) -> Profile:
        limits, followers = self._master.limits, self._master.followers
        rate = min([limits.acceleration, *(gear.master_deceleration() for gear in followers)])
        return Profile.to_velocity(state, 0.0, limits._replace(acceleration=rate))
