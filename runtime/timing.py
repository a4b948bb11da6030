"""The scan's own settings and figures."""

from itertools import accumulate
from typing import Annotated

from pydantic import AfterValidator

from axisloop.runtime.settings import Duration, Settings


def _between(low: float, high: float, words: str) -> AfterValidator:
    def check(seconds: float) -> float:
        if not low <= seconds <= high:
            raise ValueError(f"should be from {words}. A bare number is seconds")
        return seconds

    return AfterValidator(check)


Cycle = Annotated[Duration, _between(0.00025, 0.25, "0.25 ms to 250 ms")]
Limit = Annotated[Duration, _between(0.001, 60, "1 ms to 60 s")]


class Supervision(Settings):
    """The `supervision:` section. A limit that is left out grows with a long cycle."""

    input_age: Limit = 0.1
    watchdog: Limit = 0.2
    stall: Limit = 0.1
    program: Limit = 0.06

    def for_cycle(self, cycle: float) -> "Supervision":
        cycles = {"input_age": 5, "watchdog": 8, "stall": 4, "program": 2}
        unset = cycles.keys() - self.model_fields_set
        return self.model_copy(
            update={key: min(max(getattr(self, key), cycles[key] * cycle), 60) for key in unset}
        )


class Histogram:
    """Durations, to a microsecond, in constant memory."""

    SIZE = 10_000

    def __init__(self) -> None:
        self.counts = [0] * self.SIZE
        """For each microsecond."""
        self.last = 0.0
        """Seconds."""
        self.worst = 0.0

    def add(self, duration_ns: int) -> None:
        self.counts[duration_ns // 1000 if duration_ns < 10_000_000 else -1] += 1
        self.last = seconds = duration_ns / 1e9
        if seconds > self.worst:
            self.worst = seconds

    def percentile(self, percent: float) -> float:
        """Seconds. Beyond the last bucket, the worst stands in."""
        needed = sum(self.counts) * percent / 100
        bucket = next(index for index, sum_ in enumerate(accumulate(self.counts)) if sum_ >= needed)
        return self.worst if bucket == self.SIZE - 1 else bucket / 1e6
