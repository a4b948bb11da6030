"""A request: what a program has asked for, as a value that can be compared with the last scan's."""

from collections.abc import Hashable
from enum import Enum, auto
from numbers import Real
from typing import Any, NamedTuple, Self

from axisloop.axes.core.state import State
from axisloop.axes.drives.arguments import is_list

_MOST_FROZEN = 64


class Kind(Enum):
    """What it means when a request comes again."""

    ABSOLUTE = auto()
    """A motion to a place: it is polled."""
    RELATIVE = auto()
    """A motion that adds up."""
    HOMING = auto()
    STREAM = auto()
    """A velocity or a torque, whose values may change from scan to scan."""
    ZERO = auto()
    """A stream's value of zero, which ends it."""
    COUPLING = auto()
    """A gear or a cam."""
    HALT = auto()
    STOP = auto()
    POWER = auto()
    SERVICE = auto()
    """It runs beside motion, and once is enough."""
    READ = auto()
    """It runs beside motion, and is carried out anew once its result has been seen."""

    __hash__ = object.__hash__  # An enum's own is written in Python.


MOTIONS = frozenset((Kind.ABSOLUTE, Kind.RELATIVE, Kind.HOMING, Kind.STREAM, Kind.ZERO, Kind.COUPLING))


class Request(NamedTuple):
    name: str
    kind: Kind
    enters: State | None = None
    arguments: tuple[Any, ...] = ()
    """What it is about, such as the target. Messages show them."""
    options: tuple[Any, ...] = ()
    """All else that makes it another request, such as the rates."""
    buffered: bool = False

    @classmethod
    def stream(
        cls, name: str, values: tuple[Any, ...], options: tuple[Any, ...], buffered: bool = False
    ) -> Self:
        zero = all(isinstance(value, Real) and value == 0 for value in values)
        return cls(
            name, Kind.ZERO if zero else Kind.STREAM, State.CONTINUOUS_MOTION, values, options, buffered
        )

    @property
    def topic(self) -> Hashable:
        """What stays the same while a program repeats it with new values."""
        if self.kind is Kind.STREAM:
            return self.name
        if self.kind in (Kind.COUPLING, Kind.SERVICE):
            return self.name, self.arguments[:1]
        return self.name, self.arguments

    @property
    def adds_up(self) -> bool:
        return self.kind is Kind.RELATIVE or (self.buffered and self.kind in MOTIONS)

    def equals(self, other: "Request | None") -> bool:
        try:
            return self == other
        except ValueError:  # A numpy number does not say whether it equals a tuple.
            return False

    def frozen(self) -> Self:
        """With no list in it, which the program could change afterwards."""
        try:
            hash(self)
        except TypeError:
            return self._replace(arguments=_freeze(self.arguments), options=_freeze(self.options))
        return self

    def __str__(self) -> str:
        return f"{self.name}({', '.join(map(_show, self.arguments))})"


class Points:
    """A list of any length as an argument. It is compared, but not hashed or shown, item by item."""

    name = "..."

    def __init__(self, given: object) -> None:
        self.items: Any = list(given) if is_list(given) else given
        whole = self.items if isinstance(self.items, list) else [self.items]
        self.value = (*_freeze(whole[:_MOST_FROZEN]), *whole[_MOST_FROZEN:])

    def __hash__(self) -> int:
        return len(self.value)

    def __eq__(self, other: object) -> bool:
        try:
            return isinstance(other, Points) and self.value == other.value
        except ValueError:  # Arrays do not say whether they are equal.
            return isinstance(other, Points) and all(map(_same, self.value, other.value))


def _same(first: object, second: object) -> bool:
    return bool(_freeze(first) == _freeze(second))


def _freeze(value: Any, depth: int = 3) -> Any:
    try:
        hash(value)
    except TypeError:
        return tuple(_freeze(item, depth - 1) for item in value) if depth and is_list(value) else repr(value)
    return value


def _show(value: object) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_show, value[:12]))})"
    if isinstance(value, float):
        return f"{value:g}"
    return str(getattr(value, "name", None) or repr(value)[:60])
