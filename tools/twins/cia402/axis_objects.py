"""Where each axis of a node has its objects (CiA 301, 7.4.1: up to eight, 0x800 apart).

An axis's code names every object by the first axis's key. What lies outside the profile is shared.
"""

from collections.abc import Iterable, Iterator, MutableMapping
from typing import TypeVar

PROFILE = range(0x6000_00, 0x6800_00)
OFFSETS = {number: (number - 1) * len(PROFILE) for number in range(1, 9)}

T = TypeVar("T")


class _Shifted(MutableMapping[int, T]):
    def __init__(self, table: dict[int, T], offset: int) -> None:
        self._table, self._offset = table, offset

    def __getitem__(self, key: int) -> T:
        return self._table[node_key(key, self._offset)]

    def __setitem__(self, key: int, value: T) -> None:
        self._table[node_key(key, self._offset)] = value

    def __delitem__(self, key: int) -> None:
        del self._table[node_key(key, self._offset)]

    def __iter__(self) -> Iterator[int]:
        shared = [key for key in self._table if key < PROFILE.start]
        return iter(shared + axis_keys(self._table, self._offset))

    def __len__(self) -> int:
        return sum(1 for _ in self)


def seen_from(offset: int, table: dict[int, T]) -> MutableMapping[int, T]:
    """A node's table of objects, as the axis at this offset reads and writes it."""
    return _Shifted(table, offset) if offset else table


def node_key(key: int, offset: int) -> int:
    return key + offset if key in PROFILE else key


def axis_keys(keys: Iterable[int], offset: int) -> list[int]:
    """Those of a node's keys that belong to the axis at this offset, as it names them."""
    return [key - offset for key in keys if key - offset in PROFILE]
