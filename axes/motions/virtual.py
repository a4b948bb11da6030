"""A master with no motor: it runs profiles that the runtime computes."""

import math
from collections.abc import Callable

from axisloop.axes.core.arbiter import Arbiter
from axisloop.axes.core.command import Command, Ending, aborted_by, failed_for
from axisloop.axes.core.joint import Gear
from axisloop.axes.core.motion import Handover, Motion, Subject
from axisloop.axes.core.request import Kind, Request
from axisloop.axes.core.state import State as AxisState
from axisloop.axes.motions.stop import HALT
from axisloop.axes.trajectory.profile import Limits, Profile, State
from axisloop.runtime.errors import MachineError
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
        self._last_ns, self._asked = 0, -2
        self._faulted = False
        """A fault has stopped it, and the program has asked for motion in every scan since."""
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

    @property
    def idle(self) -> bool:
        return self.arbiter.active is None

    @property
    def commanded(self) -> bool:
        return self.arbiter.commanded

    def move(self, request: Request, plan: Callable[[], Callable[[State], Profile]]) -> Command:
        """`plan` checks the request, and gives its profile from any state."""
        scan = self._machine.completed
        self._faulted &= self._asked >= scan - 1 and bool(self._machine.faults.active)
        self._asked = scan

        def check() -> Motion:
            if self._faulted and request.kind is not Kind.ZERO:
                raise MachineError(
                    "a fault has stopped it. Reset its followers, or leave the call out for a scan"
                )
            in_step = any(gear.master_deceleration() < math.inf for gear in self.followers)
            if self.stopping and in_step and self._machine.faults.active:
                raise MachineError(f"{self.name} is stopping with its followers")
            return _Run(self, plan(), request)

        return self.arbiter.submit(request, check)

    def halt(self) -> Command:
        self.arbiter.cancel(f"{self.name}.{HALT}")
        return self.arbiter.submit(HALT, lambda: _Halt(self) if self.arbiter.moving else None)

    def update(self) -> None:
        pass

    def follower_faulted(self, ending: Ending) -> None:
        """It has no reset of its own, so what a program repeats is old from the fault on."""
        self._brake(ending)
        self._faulted = True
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
