"""The real clock, and what the host can do to keep it."""

import ctypes
import gc
import os
import resource
import select
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

from pydantic import Field

from axisloop.runtime.settings import Duration, Settings, nanoseconds

_MCL_CURRENT_FUTURE_ONFAULT = 1 | 2 | 4
_IDLE_COLLECTION_NS = 300_000
_POLL_NS = 100_000


class RealtimeSettings(Settings):
    priority: Annotated[int, Field(ge=0, le=99)] = 80
    """Under SCHED_FIFO; 0 leaves the scheduler alone."""
    cpu: Annotated[int, Field(ge=0)] | None = None
    """By default, the last core that the process may use."""
    spin: Annotated[Duration, Field(le=0.01)] = 0.00015
    lock_memory: bool = True


class RealClock:
    """Sleeps until just before a deadline and spins the rest. Garbage is collected while there is time."""

    def __init__(self, spin: float) -> None:
        self._descriptors: list[int] = []
        self._polled = 0
        self._spin_ns = nanoseconds(spin)
        self._zero_ns = time.monotonic_ns()

    def watch(self, descriptor: int | None) -> None:
        """Let input end a wait. While a port has no descriptor to wait on, waits are short."""
        if descriptor is None:
            self._polled += 1
        else:
            self._descriptors.append(descriptor)

    def forget(self, descriptor: int | None) -> None:
        if descriptor is None:
            self._polled -= 1
        else:
            self._descriptors.remove(descriptor)

    def restart(self) -> None:
        self._zero_ns = time.monotonic_ns()

    def now(self) -> int:
        return time.monotonic_ns() - self._zero_ns

    def wait(self, until_ns: int, precise: bool = False) -> int:
        clock: Callable[[], int] = time.monotonic_ns
        end_ns = until_ns + self._zero_ns
        wake_ns = end_ns - self._spin_ns if precise else end_ns
        if precise and not gc.isenabled():
            collect_young(idle=wake_ns - clock() > _IDLE_COLLECTION_NS)
        sleep_ns = wake_ns - clock()
        if self._polled and sleep_ns > 2 * _POLL_NS:
            select.select(self._descriptors, (), (), _POLL_NS / 1e9)
            return clock() - self._zero_ns
        if sleep_ns > 0 and select.select(self._descriptors, (), (), sleep_ns / 1e9)[0]:
            return clock() - self._zero_ns
        while (now_ns := clock()) < end_ns:
            pass
        return now_ns - self._zero_ns


def collect_young(idle: bool) -> None:
    """Collect in small steps, when idle or when it can wait no longer. What start-up made is frozen."""
    young, middle, old = gc.get_count()
    if young > (500 if idle else 20_000):
        gc.collect(2 if old > 100 else 1 if middle > 10 else 0)


@contextmanager
def tuned(settings: RealtimeSettings) -> Iterator[str | None]:
    """Tune this process for the scan. Yields one warning if the host did not permit it all."""
    refused = []
    cores = os.sched_getaffinity(0)
    libc = ctypes.CDLL(None, use_errno=True)
    gc.collect()
    gc.freeze()
    gc.disable()
    if settings.lock_memory:
        # Locking future pages under a finite limit would make later allocations fail.
        unlimited = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY
        if not (unlimited or os.geteuid() == 0) or libc.mlockall(_MCL_CURRENT_FUTURE_ONFAULT):
            refused.append("locked memory")
    try:
        if settings.priority:
            policy = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
            os.sched_setscheduler(0, policy, os.sched_param(settings.priority))
    except OSError:
        refused.append("real-time priority")
    try:
        os.sched_setaffinity(0, {max(cores) if settings.cpu is None else settings.cpu})
    except (OSError, OverflowError):
        refused.append(f"core {settings.cpu}")
    warning = (
        f"Running without {' and '.join(refused)}, so cycles may come late. To allow it, put "
        '"USER - rtprio 90" and "USER - memlock unlimited" in /etc/security/limits.conf and log in again.'
    )
    try:
        yield warning if refused else None
    finally:
        with suppress(OSError):
            os.sched_setaffinity(0, cores)
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        libc.munlockall()
        gc.enable()
        gc.unfreeze()
