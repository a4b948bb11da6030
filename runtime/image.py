"""The process image: every signal under a dotted name.

The image copies nothing. A signal is a view of an attribute that its owner updates once a scan, and
a snapshot is one C call for each owner.
"""

from collections.abc import Callable, Iterator, Mapping
from operator import attrgetter
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from axisloop.runtime.errors import suggest
from axisloop.runtime.tasks import NOW

T = TypeVar("T")
Snapshot = list[tuple[Any, ...]]


class Source(Protocol):
    """Where an input comes from: a drive or a module."""

    @property
    def valid(self) -> bool: ...

    @property
    def updated_ns(self) -> int: ...


class Column(NamedTuple):
    type: str
    """One of "bool", "int", "float" and "str", or a variable's own type."""
    unit: str = ""
    attribute: str = ""
    """The owner's attribute, if it is not the signal's last name. It may be dotted."""


class Signal(Generic[T]):
    """One value of the process image."""

    def __init__(self, name: str, column: Column, owner: object, source: Source | None = None) -> None:
        self.name, self.type, self.unit = name, column.type, column.unit
        self._get = attrgetter(column.attribute or name.rpartition(".")[2])
        self._owner, self._source = owner, source

    @property
    def value(self) -> T:
        return self._get(self._owner)  # type: ignore[no-any-return]

    @value.setter
    def value(self, value: T) -> None:
        self._write(value)

    @property
    def valid(self) -> bool:
        """False until the value has been read, and again once it is too old to trust."""
        return self._source is None or self._source.valid

    @property
    def age(self) -> float:
        """Seconds since the value was read."""
        return 0.0 if self._source is None else max(NOW.ns - self._source.updated_ns, 0) / 1e9

    def _write(self, value: T) -> None:
        raise AttributeError(f"{self.name} is an input: it cannot be written")

    def _not_a_value(self) -> TypeError:
        return TypeError(f"{self.name} is a signal; its value is {self.name}.value")

    def __bool__(self) -> bool:
        raise self._not_a_value()

    def __eq__(self, other: object) -> bool:
        if isinstance(other, int | float | str):
            raise self._not_a_value()
        return self is other

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return f"<Signal {self.name} = {self.value!r}>"


class Image(Mapping[str, Signal[Any]]):
    """Signals in the order of their snapshot. Values are plain bools, ints, floats and strs."""

    def __init__(self) -> None:
        self._signals: dict[str, Signal[Any]] = {}
        self._readers: list[tuple[Callable[[Any], Any], object]] = []

    def publish(self, name: str, owner: object, source: Source | None = None, **columns: Column) -> None:
        """Show attributes of `owner` as NAME.KEY."""
        signals = [Signal[Any](f"{name}.{key}", column, owner, source) for key, column in columns.items()]
        self._signals.update((signal.name, signal) for signal in signals)
        get = attrgetter(*(column.attribute or key.rpartition(".")[2] for key, column in columns.items()))
        self._readers.append((get if len(signals) > 1 else lambda owner: (get(owner),), owner))

    def add(self, signal: Signal[Any]) -> None:
        """Show a signal that holds its own value."""
        self._signals[signal.name] = signal
        self._readers.append((lambda signal: (signal.value,), signal))

    def snapshot(self) -> Snapshot:
        """All values, grouped by owner. Flattening is left to whoever reads it, outside the scan."""
        return [get(owner) for get, owner in self._readers]

    def describe(self) -> list[tuple[str, str, str]]:
        """Name, type and unit, in the order of a flattened snapshot."""
        return [(signal.name, signal.type, signal.unit) for signal in self._signals.values()]

    def __getitem__(self, name: str) -> Signal[Any]:
        if name not in self._signals:
            raise KeyError(f'there is no signal "{name}". {suggest(name, self._signals)}')
        return self._signals[name]

    def __contains__(self, name: object) -> bool:
        return name in self._signals

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)

    def __len__(self) -> int:
        return len(self._signals)


def flatten(snapshot: Snapshot) -> list[Any]:
    return [value for group in snapshot for value in group]
