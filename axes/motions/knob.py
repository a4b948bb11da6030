"""Velocities that follow each other faster than a Modbus drive can take one.

If each broke off the exchange of the one before, none would ever arrive. So from the second on, each
gets its time, and then the newest is sent. Zero never waits.
"""

from axisloop.axes.core.joint import Joint
from axisloop.axes.drives.contract import Profile
from axisloop.axes.motions import moves
from axisloop.runtime.tasks import NOW, Procedure, any_of, until

_EXCHANGE_LATENCIES = 3


class Knob:
    def __init__(self, joint: Joint) -> None:
        self._joint = joint
        self._procedure: Procedure[None] | None = None
        self._wanted = self._sent = 0.0, Profile(0, 0, 0)
        self._ripe_ns = 0.0

    def turn(self, velocity: float, ramps: Profile) -> Procedure[None]:
        """As `moves.run_velocity`, but it may return the procedure that is running."""
        joint = self._joint
        procedure = moves.run_velocity(joint, velocity, ramps)
        if joint.drive.bus_type != "modbus":
            return procedure
        procedure.close()
        self._wanted = velocity, ramps
        running = self._procedure if self._procedure is joint.procedure else None
        self._procedure = running or self._run()
        return self._procedure

    async def _run(self) -> None:
        joint, patience = self._joint, 0.0
        while True:
            self._sent, self._ripe_ns = self._wanted, NOW.ns + patience * 1e9
            patience = _EXCHANGE_LATENCIES * joint.drive.latency
            joint.supervisor.relax()
            await any_of(until(self._is_outdated), moves.run_velocity(joint, *self._sent))
            if self._sent == self._wanted:
                return

    def _is_outdated(self) -> bool:
        return self._wanted != self._sent and (
            NOW.ns >= self._ripe_ns or self._wanted[0] == 0 != self._sent[0]
        )
