"""What the decoders give."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple


class Event(NamedTuple):
    who: str
    text: str
    series: Hashable = None
    """Of cyclic traffic: an event that says the same as the last of its series is a repeat."""
    always: bool = False
    """It is news even so."""


def bits(word: int, names: Mapping[int, str]) -> list[str]:
    return [name for bit, name in names.items() if word >> bit & 1]
