"""One row of a drive's alarm list, the same for every family."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Alarm:
    code: str
    """As the drive's panel shows it: "Er180"."""
    name: str
    """A lower-case phrase that reads on from the code: "position deviation too large"."""
    remedy: str
    """The likely cause and what to do, in whole sentences."""
