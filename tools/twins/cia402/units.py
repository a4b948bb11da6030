"""What a drive counts in: the units that its dictionary states (CiA 402 factor group, CiA 303-2)."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from axisloop.tools.twins.canopen_slave.dictionary import I8, fit
from axisloop.tools.twins.cia402.behaviour import Cia402Behaviour

NONE, METRE, RADIAN, DEGREE, REVOLUTION, INCREMENT, RPM = 0x00, 0x01, 0x10, 0x41, 0xB4, 0xB5, 0xC0
SECOND, MINUTE, HOUR, SECOND_SQUARED = 0x03, 0x47, 0x48, 0x57
ANGLES = {RADIAN: math.tau, DEGREE: 360, 0x42: 360 * 60, 0x43: 360 * 3600, REVOLUTION: 1, RPM: 60}
"""How many there are in a turn. 0x42 and 0x43 are the minute and the second of arc."""
SECONDS = {NONE: 1, SECOND: 1, MINUTE: 60, HOUR: 3600, SECOND_SQUARED: 1}
DIMENSIONS = {
    # The older dimension indexes that are not SI codes: numerator, denominator
    0xA3: (REVOLUTION, SECOND),
    0xA4: (REVOLUTION, MINUTE),
    0xA5: (REVOLUTION, HOUR),
    0xA6: (METRE, SECOND),
    0xA7: (METRE, MINUTE),
    0xA8: (METRE, HOUR),
    0xAC: (INCREMENT, NONE),
}


class Units(NamedTuple):
    """How many of the drive's units make one motor turn, one turn a second, and one a second squared."""

    position: float
    velocity: float
    acceleration: float
    increments: float
    """Of the encoder, in a turn."""


class _Stated(NamedTuple):
    size: float
    numerator: int
    denominator: int

    def per_turn(self, amounts: Mapping[int, float]) -> float:
        """0 for a unit that is not stated, or not known."""
        return amounts.get(self.numerator, 0) * SECONDS.get(self.denominator, 0) / self.size


def units_of(
    values: Mapping[int, int], counts_per_rev: int, axis: Mapping[str, object], behaviour: Cia402Behaviour
) -> Units:
    """`axis` is the entry in the machine file, which serves where the dictionary states nothing."""
    shaft_turns = 1 / ratio(values, 0x6091_00)
    amounts = {code: count * shaft_turns for code, count in ANGLES.items()}
    place = _stated(values, 0x60A8_00, 0x6089_00)
    position = place.per_turn(amounts) or counts_per_rev
    if place.numerator == METRE:
        feed = ratio(values, 0x6092_00)
        position = position if feed == 1 else feed * shaft_turns  # 1 is what a file holds until it is set
        amounts[METRE] = position * place.size
    if place.numerator in amounts:
        encoder = ratio(values, 0x608F_00)
        amounts[INCREMENT] = encoder if encoder > 1 else counts_per_rev
    else:
        amounts[INCREMENT] = position * place.size

    def unit(word_key: int, notation_key: int) -> float:
        stated = _stated(values, word_key, notation_key)
        return stated.per_turn({**amounts, NONE: position} if stated.denominator else amounts)

    def given(name: str) -> float:
        number = axis.get(name)
        return number if isinstance(number, int | float) and _has_a_name(number, position) else position

    velocity = unit(0x60A9_00, 0x608B_00)
    acceleration = unit(0x60AA_00, 0x608D_00) or velocity
    return Units(
        position,
        behaviour.velocity_per_rev or velocity or given("velocity_per_rev"),
        behaviour.acceleration_per_rev or acceleration or given("acceleration_per_rev"),
        amounts[INCREMENT],
    )


def ratio(values: Mapping[int, int], key: int) -> float:
    """Sub-index 1 over sub-index 2. One that is missing or zero counts as 1."""
    return (values.get(key | 1) or 1) / (values.get(key | 2) or 1)


def _stated(values: Mapping[int, int], word_key: int, notation_key: int) -> _Stated:
    if word := values.get(word_key, 0) >> 8:
        return _Stated(10.0 ** fit(word >> 16, I8), word >> 8 & 0xFF, word & 0xFF)
    dimension = values.get(notation_key + 0x100, 0) & 0xFF
    size = 10.0 ** fit(values.get(notation_key, 0), I8) if dimension else 1
    return _Stated(size, *DIMENSIONS.get(dimension, (dimension, NONE)))


def _has_a_name(number: float, counts: float) -> bool:
    """Whether it is a power of ten of counts, turns, degrees or radians, in a second or in a minute."""
    powers = (
        math.log10(number / (amount * seconds))
        for amount in (counts, 1, 360, math.tau)
        for seconds in (1, 60)
    )
    return number > 0 and any(abs(power - round(power)) < 3e-4 for power in powers)  # 6.28 passes for 2 pi
