"""Speeds, ramps and delays, from samples that come at uneven times."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from axisloop.tools.commissioning.verify.findings import Undecided

SUDDEN = 0.12
"""Seconds. A quicker ramp shows the motor's response, and not the drive's profile."""
_TOO_SPARSE = "the readings came too far apart. Try again on a quiet host, or at a higher rate"


class Sample(NamedTuple):
    time: float
    place: float
    """Revolutions from where the trial began."""
    speed: float
    """Revolutions a second."""


class Lag(NamedTuple):
    """Seconds from a command to its effect, as far as polling can tell."""

    least: float
    most: float

    @property
    def ms(self) -> int:
        return round(self.least * 1000)

    def __str__(self) -> str:
        return f"after {self.ms} to {math.ceil(self.most * 1000)} ms"


def rate(samples: Sequence[Sample]) -> float:
    """Revolutions a second, by the places. A few late readings do not sway it."""
    pairs = zip(samples, samples[len(samples) // 2 :], strict=False)
    rates = [(b.place - a.place) / (b.time - a.time) for a, b in pairs if b.time > a.time]
    if not rates:
        raise Undecided(_TOO_SPARSE)
    return median(rates)


def peak(samples: Iterable[Sample]) -> float:
    return max(abs(sample.speed) for sample in samples)


def ramp_time(samples: Sequence[Sample]) -> float:
    """From rest to their highest speed, judged by the middle of the way. Reverse them for a stop."""
    top = peak(samples)
    times = []
    for level in (0.25 * top, 0.85 * top):
        rising = ((a, b) for a, b in pairwise(samples) if abs(a.speed) < level <= abs(b.speed))
        if (pair := next(rising, None)) is None:
            raise Undecided("the motor's speed showed no ramp")
        a, b = pair
        if abs(b.time - a.time) > SUDDEN:
            raise Undecided(_TOO_SPARSE)
        times.append(a.time + (b.time - a.time) * (level - abs(a.speed)) / (abs(b.speed) - abs(a.speed)))
    return abs(times[1] - times[0]) / 0.6


def snap(measured: float, likely: Iterable[float], within: float = 0.15) -> float:
    """The nearest likely value if it is near enough, or else the measurement to three digits."""
    nearest = min(likely, key=lambda value: abs(math.log(measured / value)))
    return nearest if abs(measured / nearest - 1) <= within else float(f"{measured:.3g}")
