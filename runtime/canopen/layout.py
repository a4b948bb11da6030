"""Which of a node's PDOs carries which object. It does no I/O.

`check` plans from the device description. Set-up plans again whenever the node turns out to be otherwise.
"""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from axisloop.runtime.canopen.pdo import EVENT_DRIVEN, SYNCHRONOUS, Entry, Rate

PER_DEVICE = 4
"""The PDOs that one logical device takes, each way."""
_NUMBERS_PER_DEVICE = 64  # CiA 301


@dataclass(frozen=True)
class Slot:
    """One of a node's PDOs, as far as we know what it allows."""

    number: int
    room: int
    """For so many entries."""
    fixed: tuple[int, ...] | None = None
    """Its map, if that cannot be changed."""
    types: Container[int] = range(256)
    timer: bool = True

    @property
    def periodic(self) -> bool:
        """Whether it can be sent at a steady rate, which alone tells a silent node from a steady value."""
        timed = self.timer and any(kind in self.types for kind in EVENT_DRIVEN)
        return timed or any(kind in self.types for kind in SYNCHRONOUS)


class Capacity(NamedTuple):
    """What a node's PDOs can carry."""

    receive: Sequence[Slot]
    transmit: Sequence[Slot]
    mappable: Callable[[Entry, bool], bool] = lambda entry, transmit: True

    @classmethod
    def usual(cls, entries: int) -> "Capacity":
        """Four PDOs each way, for any object."""
        receive, transmit = ([Slot(n, entries, timer=t) for n in range(PER_DEVICE)] for t in (False, True))
        return cls(receive, transmit)


class Wish(NamedTuple):
    """An object that is wanted in a PDO."""

    entry: Entry
    rate: Rate | None
    """None for an output."""
    essential: bool
    group: int
    """Those of one group share a frame if they can. Lower groups get PDOs first."""
    device: int
    """The logical device, from 0."""


class Placement(NamedTuple):
    slot: Slot
    first: Wish
    entries: list[Entry]

    @property
    def mapping(self) -> tuple[int, ...]:
        return tuple(entry.mapping for entry in self.entries)

    def has_room(self, entry: Entry) -> bool:
        bits = sum(other.bits for other in (*self.entries, entry))
        return self.slot.fixed is None and len(self.entries) < self.slot.room and bits <= 64


def lay_out(
    wishes: Sequence[Wish], slots: Sequence[Slot], mappable: Callable[[Entry], bool]
) -> list[Placement]:
    """For one direction. What finds no place is left out, and goes by SDO."""
    wanted = {wish.entry[:2]: wish.entry for wish in wishes}
    most = PER_DEVICE * len({wish.device for wish in wishes})
    unused = list(slots)
    frames: list[Placement] = []

    def open_free(wish: Wish) -> Placement | None:
        free = [slot for slot in unused if slot.fixed is None and slot.room]
        if not free or len(frames) >= most:
            return None
        return Placement(
            min(free, key=lambda slot: slot.number // _NUMBERS_PER_DEVICE != wish.device), wish, []
        )

    def open_fixed(wish: Wish) -> Placement | None:
        fixed = (Placement(slot, wish, [as_mapped(word) for word in slot.fixed or ()]) for slot in unused)
        useful = [frame for frame in fixed if carries(frame, wish.entry)]
        mates = [other.entry for other in wishes if other[3:] == wish[3:]]

        def worth(frame: Placement) -> tuple[list[bool], int]:
            return [carries(frame, mate) for mate in mates], sum(e[:2] in wanted for e in frame.entries)

        return max(useful, key=worth, default=None)

    def as_mapped(word: int) -> Entry:
        address, sub = word >> 16, word >> 8 & 0xFF
        return wanted.get((address, sub), Entry(address, sub, "B")).of_width(word & 0xFF)

    for wish in sorted(wishes, key=lambda wish: (not wish.essential, wish.group, wish.device)):
        if any(carries(frame, wish.entry) for frame in frames):
            continue
        free = mappable(wish.entry)
        roomy = [frame for frame in frames if free and frame.has_room(wish.entry)]
        frame = next((frame for frame in roomy if frame.first[3:] == wish[3:]), None)
        if frame is None and (frame := (open_free(wish) if free else None) or open_fixed(wish)):
            frames.append(frame)
            unused.remove(frame.slot)
        if (frame := frame or next(reversed(roomy), None)) and frame.slot.fixed is None:
            frame.entries.append(wish.entry)
    return sorted(frames, key=lambda frame: (frame.first.group, frame.slot.number))


def carries(frame: Placement, entry: Entry) -> bool:
    return any(other[:2] == entry[:2] for other in frame.entries)


def valid_map(words: Sequence[int]) -> tuple[int, ...]:
    """A fixed map as it is, or none if it could not be sent."""
    lengths = [word & 0xFF for word in words]
    return tuple(words) if all(lengths) and sum(lengths) <= 64 else ()
