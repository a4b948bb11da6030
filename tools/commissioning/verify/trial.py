"""What every family's trial shares: the bounds on motion, and the record of what must be put back."""

import math
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import ClassVar, NamedTuple

from axisloop.axes.core.joint import Joint
from axisloop.axes.drives.contract import LastResort
from axisloop.runtime.errors import MachineError
from axisloop.runtime.ports import Clock
from axisloop.runtime.tasks import NOW
from axisloop.tools.commissioning.verify.findings import Findings, Point, Undecided
from axisloop.tools.commissioning.verify.measure import Lag, Sample

GENTLE = 0.5
"""Seconds, for a ramp that is to be measured."""
SLOWEST = 0.1
"""Revolutions a second. Drives that count whole rpm show too little below it."""


class Change(NamedTuple):
    name: str
    was: str
    undo: Callable[[], Awaitable[None]]


class Trial:
    """A family's questions. All distances are motor revolutions.

    A move is planned for 0.4 of the travel, and the trial is broken off at 0.8. So that this holds
    when the point in hand turns out the other way, each step relies only on what is decided already.
    """

    points: ClassVar[Mapping[str, Point]]
    caution = ""
    """Added to the warning before it moves."""
    clock: Clock
    """The session's, for frames that must leave at a precise time."""

    def __init__(self, joint: Joint, travel: float) -> None:
        self.joint, self.travel = joint, travel
        self.name, self.bus = joint.name, joint.settings.bus
        self.found = Findings(self.points, joint.settings)
        self.identity: dict[str, str] = {}
        self.obstacle = ""
        """Why motion must not be tried, as `read` found."""
        self.position = 0.0
        """As the driver would have it. Some count from wherever they find the motor."""
        self.changes: list[Change] = []
        self.ready = LastResort((), ())
        """The guardian's frames. It asks again whenever an attribute of this name changes."""

        fastest = joint.drive.fastest
        self.stroke = 0.4 * travel
        self.speed = min(self.stroke, 1.0, fastest.velocity, fastest.acceleration / 10)
        self.top_speed = min(3 * self.speed, fastest.velocity)
        self.firm = min(20 * self.speed, fastest.acceleration)
        """The acceleration of moves whose ramp is not in question."""
        self.last = Sample(0.0, 0.0, 0.0)
        self.farthest = 0.0

    async def read(self) -> None:
        """All that can be learnt without a write."""
        raise NotImplementedError

    async def move(self) -> None:
        """All the rest. It may be broken off at any `await`."""
        raise NotImplementedError

    async def make_safe(self) -> None:
        """From any point of `move` to rest and disabled. Raises `MachineError` unless that is confirmed.

        The drive may hear us though we do not hear it, so no stop may wait for a reading.
        """
        raise NotImplementedError

    async def sense(self) -> Sample:
        raise NotImplementedError

    def last_resort(self) -> LastResort:
        return self.ready

    def forbid(self, obstacle: str) -> None:
        self.obstacle = self.obstacle or obstacle

    def remember(self, name: str, was: object, undo: Callable[[], Awaitable[None]]) -> None:
        """Call it before the write, which may take effect though its reply is lost."""
        if all(change.name != name for change in self.changes):
            self.changes.append(Change(name, str(was), undo))

    @contextmanager
    def asking(self, *keys: str) -> Iterator[None]:
        try:
            yield
        except Undecided as why:
            for key in keys:
                self.found.undecided(key, str(why))

    def integrate(self, time: float, speed: float) -> float:
        """The place, by the speeds alone."""
        last = self.last
        return last.place + (last.speed + speed) / 2 * (time - last.time)

    async def look(self) -> Sample:
        self.last = sample = await self.sense()
        self.farthest = max(self.farthest, abs(sample.place))
        if abs(sample.place) > 0.8 * self.travel:
            raise MachineError(f"the motor strayed by {sample.place:.2g} revolutions")
        if abs(sample.speed) > 2 * self.top_speed:
            raise MachineError(f"the motor ran at {sample.speed * 60:.0f} rpm, far more than was asked")
        return sample

    async def watch(self, seconds: float, until: Callable[[], object] = lambda: False) -> list[Sample]:
        """The samples of this long, after the one before them."""
        samples, end_ns = [self.last], NOW.ns + seconds * 1e9
        while True:
            over = NOW.ns >= end_ns  # The last reading is asked for after the time is up.
            samples.append(await self.look())
            if over or until():
                return samples

    async def lag(self, seconds: float, shows: Callable[[], object]) -> Lag | None:
        """From now until the feedback shows something. None if it does not in time."""
        start_ns = unseen_ns = NOW.ns
        while unseen_ns - start_ns < seconds * 1e9:
            asked_ns = NOW.ns
            await self.look()
            if shows():
                return Lag((unseen_ns - start_ns) / 1e9, (NOW.ns - start_ns) / 1e9)
            unseen_ns = asked_ns
        return None

    async def rest(self, until: Callable[[], object] = lambda: False) -> list[Sample]:
        """Watch until the motor has stood still for a while."""
        samples, since = [self.last], await self.look()
        end = since.time + 3 + 3 * self.stroke / self.speed
        while self.last.time - since.time < 0.15 and not until():
            samples.append(sample := await self.look())
            if abs(sample.place - since.place) > 0.005 * self.speed:
                since = sample
            if sample.time > end:
                raise MachineError("the motor did not come to rest")
        return samples

    def homeward(self) -> int:
        """The direction in which there is more room."""
        return -1 if self.last.place > 0 else 1

    def judge_input_time(self, lag: Lag, key: str, allowed: float, longest: float) -> None:
        enough = math.ceil(lag.most * 100) * 10
        settings = {key: f"{min(enough, longest * 1000):g} ms"} if lag.least > allowed else {}
        remedy = f"The driver cannot wait for more than {longest * 1000:g} ms." * (lag.least > longest)
        self.found.answer("input_delay", lag.ms, f"The status followed {lag}", settings, remedy)
