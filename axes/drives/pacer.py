"""Lets `stop` and `run_velocity` be begun again in every scan, on a line that needs many scans for each.

If each call broke off the exchange of the one before, none would ever arrive. So the exchange belongs to
the drive. It outlives the procedure that began it, and the next call either carries it on or replaces it.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol

from axisloop.axes.drives.contract import Profile
from axisloop.runtime.tasks import NOW, Procedure, next_scan

_LATENCIES = 3
"""How long an exchange that replaced another is safe from the next velocity."""
_LEAST_STEP = 1.25
"""A stop that replaces another brakes at least this much harder, so only a few can follow each other."""


class Paced(Protocol):
    """The drive's side."""

    latency: float
    fastest: Profile
    highest_deceleration: float

    async def brake(self, deceleration: float, quick: bool) -> None: ...

    async def send_velocity(self, velocity: float, profile: Profile) -> None: ...

    async def reach_velocity(self, velocity: float) -> None: ...


class _Order(NamedTuple):
    kind: Literal["velocity", "stop", "quick stop"]
    value: float
    """The velocity, or the stop's deceleration."""
    profile: Profile | None = None


class Pacer:
    def __init__(self, drive: Paced) -> None:
        self._drive = drive
        self.order: _Order | None = None
        """What the running exchange is for."""
        self._exchange: Procedure[None] | None = None
        self._safe_until_ns = 0.0
        self._sending = self._attended = False

    async def stop(self, deceleration: float, quick: bool) -> None:
        drive, running = self._drive, self.order
        order = _Order("quick stop" if quick else "stop", deceleration)
        if running and running.kind != "velocity":
            if deceleration <= running.value:
                order = order._replace(value=running.value)
            else:
                usual = drive.fastest.deceleration
                most = usual if deceleration <= usual else drive.highest_deceleration
                order = order._replace(value=max(deceleration, min(_LEAST_STEP * running.value, most)))
        if order != running:
            self._begin(order, drive.brake(order.value, quick))
        await self._carry_on(lambda: True)

    async def run_velocity(self, velocity: float, profile: Profile) -> None:
        order = _Order("velocity", velocity, profile)
        if order != self.order:
            await self._carry_on(lambda: self._sending or NOW.ns < self._safe_until_ns)
            self._begin(order, self._change_velocity(velocity, profile))
        await self._carry_on(lambda: True)

    def drop_if_abandoned(self) -> None:
        """Call once a scan while there is an `order`. After a scan without a caller, nobody wants it."""
        if not self._attended:
            self._end()
        self._attended = False

    async def _change_velocity(self, velocity: float, profile: Profile) -> None:
        self._sending = NOW.ns < self._safe_until_ns
        await self._drive.send_velocity(velocity, profile)
        self._sending = False
        await self._drive.reach_velocity(velocity)

    def _begin(self, order: _Order, exchange: Procedure[None]) -> None:
        """The first of a series may be replaced at once, so that a command can be taken back."""
        self._safe_until_ns = NOW.ns + _LATENCIES * self._drive.latency * 1e9 if self.order else 0.0
        self._end()
        self.order, self._exchange = order, exchange

    async def _carry_on(self, condition: Callable[[], bool]) -> None:
        """Resume the exchange once a scan, until it ends or the condition does."""
        while (exchange := self._exchange) is not None and condition():
            self._attended = True
            try:
                exchange.send(None)
            except StopIteration:
                self._end()
            except BaseException:
                self._end()
                raise
            else:
                await next_scan()

    def _end(self) -> None:
        if self._exchange is not None:
            self._exchange.close()
        self.order = self._exchange = None
        self._sending = False
