"""What the decoders give."""

from collections.abc import Hashable
from typing import NamedTuple


class Event(NamedTuple):
    who: str
    text: str
    series: Hashable = None
    """Of cyclic traffic: an event that says the same as the last of its series is a repeat."""
    always: bool = False
    """It is news even so."""
    gist: str = ""
    """Compared in place of the text, if that has a part that always changes."""
