"""The units that a drive states: by the SI unit words 60A8 to 60AA, or by the older indexes 6089 to 608E."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from axisloop.runtime.canopen.pdo import Entry

WORDS = tuple(Entry(address, 0, "I") for address in (0x60A8, 0x60A9, 0x60AA))
NOTATIONS = tuple(Entry(address, 0, "b") for address in (0x6089, 0x608B, 0x608D))
DIMENSIONS = tuple(Entry(address, 0, "B") for address in (0x608A, 0x608C, 0x608E))
"""Each for position, velocity and acceleration."""
GEAR = Entry(0x6091, 1, "I"), Entry(0x6091, 2, "I")
FACTORS = {
    "velocity_per_rev": (Entry(0x6096, 1, "I"), Entry(0x6096, 2, "I")),
    "acceleration_per_rev": (Entry(0x6097, 1, "I"), Entry(0x6097, 2, "I")),
}
OBJECTS = (*WORDS, *NOTATIONS, *DIMENSIONS, *GEAR, *(entry for pair in FACTORS.values() for entry in pair))

_TURN, _COUNT, _METRE = 0xB4, 0xB5, 0x01
_DISTANCES = {
    0x10: (_TURN, 1 / math.tau),
    0x41: (_TURN, 1 / 360),
    0x42: (_TURN, 1 / 360 / 60),
    0x43: (_TURN, 1 / 360 / 3600),
    0xAC: (_COUNT, 1.0),
}
"""Others that are turns or counts, with their sizes."""
_SECOND, _RPM = 0x03, 0xC0
_TIMES = ({0: 1.0}, {_SECOND: 1.0, 0x47: 1 / 60, 0x48: 1 / 3600}, {0x57: 1.0})
_OLD_RATES = {
    code + step: (kind, size) for code, kind in ((0xA3, _TURN), (0xA6, _METRE))
    for step, size in enumerate((1, 1 / 60, 1 / 3600))
}  # fmt: skip
"""A second, a minute and an hour. As an acceleration, that much in each second."""

Held = Mapping[Entry, int | None]


class _Unit(NamedTuple):
    kind: int
    size: float
    """In turns, counts or the like; for a rate, in each second. 0 if we do not know it."""
    source: Entry


class Stated(NamedTuple):
    per_rev: float | None
    """Units in one motor turn, a second or a second squared. None if we do not know the unit."""
    source: Entry


def stated(held: Held, counts: float) -> list[Stated | None]:
    """For position, velocity and acceleration. `counts` is `counts_per_rev`."""
    position, velocity, acceleration = (_unit(held, order) for order in range(3))
    direct = held.get(GEAR[0]) == held.get(GEAR[1])
    angular = position and position.kind == _TURN and position.size and direct
    per_rev = 1 / position.size if position and angular else counts

    def rate(unit: _Unit | None) -> Stated | None:
        if unit is None:
            return None
        if unit.size and position and position.size and unit.kind == position.kind:
            return Stated(_tidy(per_rev * position.size / unit.size), unit.source)
        in_turn = {_TURN: 1.0, _COUNT: counts}.get(unit.kind)
        return Stated(_tidy(in_turn / unit.size) if in_turn and unit.size else None, unit.source)

    turned = Stated(_tidy(per_rev), position.source) if position and angular else None
    return [turned, rate(velocity), rate(acceleration or velocity)]


def _unit(held: Held, order: int) -> _Unit | None:
    if word := held.get(WORDS[order]):
        _, time, distance, prefix = word.to_bytes(4, "little", signed=word < 0)
        scale = 10.0 ** (prefix - 256 * (prefix > 127))
        if (order, distance, time) == (2, _RPM, _SECOND):  # CiA 303 has no code for rpm/s. This is in use.
            return _Unit(_TURN, scale / 60, WORDS[order])
        kind, size = _DISTANCES.get(distance, (distance, 1.0))
        return _Unit(kind, scale * size * _TIMES[order].get(time, 0.0), WORDS[order])
    if code := held.get(DIMENSIONS[order]):
        kind, size = _OLD_RATES.get(code, (code, 0.0)) if order else _DISTANCES.get(code, (code, 1.0))
        return _Unit(kind, size * 10.0 ** (held.get(NOTATIONS[order]) or 0), DIMENSIONS[order])
    return None


def _tidy(units: float) -> float:
    return float(f"{units:.12g}")
