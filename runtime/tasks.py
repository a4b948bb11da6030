"""Waiting in scan time.

Sequences, in users' programs and in drivers alike, are plain coroutines. The scan resumes each one
once a cycle, and it yields None to say "not yet". There is no event loop and no hidden order.
"""

import math
import types
from collections.abc import Awaitable, Callable, Coroutine, Generator
from contextlib import ExitStack
from typing import Any, TypeVar

from axisloop.runtime.errors import MachineError
from axisloop.runtime.settings import nanoseconds

T = TypeVar("T")
Procedure = Coroutine[Any, Any, T]


class ScanTime:
    """The time of the scan in progress, for timers that are made where no machine is in sight."""

    __slots__ = ("ns",)

    def __init__(self) -> None:
        self.ns = 0


NOW = ScanTime()
ASLEEP = object()
"""Yielded in place of None: "and there is no need to ask before someone says so". It is only a hint."""


class Timeout(MachineError, TimeoutError):
    """What `until` and `within` raise. Catch it as `TimeoutError`."""


class _Cancelled(BaseException):
    """Unlike `GeneratorExit`, it can be raised again in a `finally` block that awaits."""


def cancel(wait: Coroutine[Any, Any, Any] | Generator[Any, Any, Any]) -> bool:
    """End a wait now. Its `finally` blocks run as far as they can without waiting; says if that was all."""
    for attempt in range(100):
        if getattr(wait, "cr_frame", None) is None and getattr(wait, "gi_frame", None) is None:
            return True
        try:
            wait.throw(_Cancelled())
        except (_Cancelled, StopIteration):
            return attempt == 0
    raise MachineError('a bare "except:" keeps the program from being stopped. Write "except Exception:".')


@types.coroutine
def next_scan() -> Generator[None, None, None]:
    """Wait for one scan."""
    yield


@types.coroutine
def doze_while(condition: Callable[[], object]) -> Generator[object, None, None]:
    """For long waits. Whoever changes the condition must wake the procedure's owner."""
    while condition():
        yield ASLEEP


def span_ns(seconds: float) -> int:
    if not isinstance(seconds, int | float) or not 0 <= seconds < math.inf:
        raise ValueError(f"a time should be zero or more seconds, not {seconds!r}")
    return nanoseconds(seconds)


async def sleep(seconds: float) -> None:
    """Wait this long in scan time, and for one scan at least."""
    end_ns = NOW.ns + span_ns(seconds)
    await next_scan()
    while NOW.ns < end_ns:
        await next_scan()


async def holds_within(seconds: float, condition: Callable[[], object]) -> bool:
    """Wait for the condition, and say whether it came in time."""
    end_ns = NOW.ns + span_ns(seconds)
    while not condition():
        if NOW.ns >= end_ns:
            return False
        await next_scan()
    return True


async def until(condition: Callable[[], object], timeout: float | None = None) -> None:
    """Wait until `condition()` is true. It is tried now, and then once a scan."""
    if not callable(condition):
        raise TypeError("until() needs a function that it can try every scan: until(lambda: start.value)")
    if timeout is None:
        while not condition():
            await next_scan()
    elif not await holds_within(timeout, condition):
        raise Timeout(f"the condition did not come true within {timeout:g} s")


async def all_of(*waits: Awaitable[Any]) -> list[Any]:
    """Wait for all, side by side, and return their results. The first to raise cancels the other waits."""
    results = await _side_by_side(waits, len(waits))
    return [results[index] for index in range(len(waits))]


async def any_of(*waits: Awaitable[Any]) -> int:
    """Wait for the first to end, and return its place among the arguments.

    The other waits are cancelled. A command that one of them was waiting for carries on.
    """
    if not waits:
        raise ValueError("any_of() needs something to wait for")
    first: int = min(await _side_by_side(waits, 1))
    return first


async def within(seconds: float, wait: Awaitable[T]) -> T:
    """Wait for at most this long; then cancel the wait and raise `TimeoutError`."""
    results = await _side_by_side((wait, sleep(seconds)), 1)
    if 0 not in results:
        raise Timeout(f"the wait did not end within {seconds:g} s")
    return results[0]  # type: ignore[no-any-return]


@types.coroutine
def _side_by_side(waits: tuple[Awaitable[Any], ...], needed: int) -> Generator[Any, None, dict[int, Any]]:
    results: dict[int, Any] = {}
    try:
        running = dict(enumerate(map(_steps, waits)))
        while running:
            for index, steps in running.items():
                try:
                    if (foreign := steps.send(None)) is not None and foreign is not ASLEEP:
                        yield foreign
                except StopIteration as end:
                    results[index] = end.value
                    if len(results) == needed:
                        return results
                    running = {other: rest for other, rest in running.items() if other != index}
            yield
        return results
    finally:
        with ExitStack() as stack:  # One whose `finally` raises must not spare the others.
            for wait in reversed(waits):
                if isinstance(wait, types.CoroutineType | types.GeneratorType):
                    stack.callback(cancel, wait)


def _steps(wait: Awaitable[Any]) -> Any:
    if isinstance(wait, types.CoroutineType | types.GeneratorType) and not (
        isinstance(wait, types.GeneratorType) and wait.gi_code.co_name == "<genexpr>"
    ):
        return wait
    if not hasattr(wait, "__await__"):
        raise TypeError(f"cannot wait for a {type(wait).__name__}. Pass waits one by one: all_of(*moves)")
    return wait.__await__()


class Background:
    """Procedures that nobody awaits. Each must handle its own errors."""

    def __init__(self) -> None:
        self.running: list[Procedure[Any]] = []

    def start(self, procedure: Procedure[Any]) -> None:
        self.running.append(procedure)

    def step(self) -> None:
        for procedure in self.running.copy():
            try:
                procedure.send(None)
            except StopIteration:
                self.running.remove(procedure)
            except BaseException:
                self.running.remove(procedure)  # Or the attempt to stop would trip over it.
                raise

    def cancel(self) -> None:
        while self.running:
            self.running.pop().close()
