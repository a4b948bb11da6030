"""The object that a machine file names: by its number, as manuals and tools write it, or by its name."""

import re

from canopen.objectdictionary import datatypes

from axisloop.runtime.canopen.description import Description
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.canopen.sdo import object_name
from axisloop.runtime.document import Node
from axisloop.runtime.errors import suggest
from axisloop.runtime.variables import FLOAT32_MAX

_NUMBER = re.compile(
    r"(?:0x)?([0-9a-f]{4})h?(?:\s*(?::|\.|/|sub)\s*(?:0x)?([0-9a-f]{1,2})h?)?|0x([0-9a-f]{4})([0-9a-f]{2})"
)
_FORMS = 'Write it as "0x2021:01", in hexadecimal, or give its name in that file.'
_FEW = 8

_Key = tuple[int, int]


def find(file: Description, given: int | str, node: Node) -> Entry:
    """An object that is a number. `node` takes the blame."""
    text = _spelt(file, given, node) if isinstance(given, int) else given.strip()
    key = _by_number(file, text, node) or _by_name(file, text, node)
    name = object_name(*key)
    if oddity := file.oddities.get(key):
        raise node.error(f"is {name}, which {file.name} does not describe clearly: {oddity}.")
    if key not in file.objects:
        raise node.error(f"is {name}, but {file.name} has no such object.{_members(file, key[0])}")
    if (entry := file.entry(*key)) is None:
        raise node.error(f"is {title(file, key)}, which is a string or other data, and not a number.")
    return entry


def title(file: Description, key: tuple[int, ...]) -> str:
    return f"{object_name(*key[:2])} ({file.objects[key[0], key[1]].name})"


def is_boolean(file: Description, entry: Entry) -> bool:
    return bool(file.objects[entry[:2]].data_type == datatypes.BOOLEAN)


def span(file: Description, entry: Entry) -> tuple[float, float]:
    """The values that it takes. As for integers, limits that allow nothing, or only 0, count as not given."""
    if not entry.real:
        return (0, 1) if is_boolean(file, entry) else file.limits(entry)
    item, most = file.objects[entry[:2]], FLOAT32_MAX if entry.bits == 32 else 1e308
    low, high = -most if item.min is None else item.min, most if item.max is None else item.max
    return (-most, most) if low > high or low == high == 0 else (max(low, -most), min(high, most))


def _indexes(file: Description) -> set[int]:
    return {index for index, _ in (*file.objects, *file.oddities)}


def _spelt(file: Description, number: int, node: Node) -> str:
    """YAML makes an integer of 0x2022, and also of 2022, which is meant as hexadecimal all the same."""
    if not 1000 <= number <= 9999:
        return f"0x{number:04X}" if number > 0 else str(number)
    readings = [index for index in (int(str(number), 16), number) if index >= 0x1000]
    present = [index for index in readings if index in _indexes(file)]
    if len(present) == 1 or len(readings) == 1:
        return f"0x{(present or readings)[0]:04X}"
    if present:
        raise node.error("may be 0x{:04X} or 0x{:04X}. Put it in quotes.".format(*present))
    meant = f"0x{number:04X}" if number >= 0x2000 else "0x{:04X} or 0x{:04X}".format(*readings)
    raise node.error(f"is {meant}, but {file.name} has no such object.")


def _by_number(file: Description, text: str, node: Node) -> _Key | None:
    if not (found := _NUMBER.fullmatch(text.lower())):
        return None
    index, sub = int(found[1] or found[3], 16), found[2] or found[4]
    if text.isalpha() and index not in _indexes(file):  # A name, such as "Feed".
        return None
    if sub is None and any(key[0] == index and key[1] for key in file.objects):
        raise node.error(f"is {object_name(index, 0)}, which needs a sub-index.{_members(file, index)}")
    return index, int(sub or "0", 16)


def _by_name(file: Description, text: str, node: Node) -> _Key:
    """A member of a record also goes by "Record.Member"."""
    items = file.objects.items()
    keys = [key for key, item in items if text.lower() == item.qualname.lower()]
    keys = keys or [key for key, item in items if text.lower() == item.name.lower()]
    if len(keys) > 1:
        numbers = ", ".join(object_name(*key) for key in keys[:_FEW]) + ", ..." * (len(keys) > _FEW)
        raise node.error(f'is "{text}", but several objects have that name. Give its number: {numbers}.')
    if not keys:
        hint = suggest(text, [name for _, item in items for name in (item.name, item.qualname)])
        hint = hint if hint.endswith("?") else _FORMS
        raise node.error(f'is "{text[:60]}", but {file.name} has no such object. {hint}')
    return keys[0]


def _members(file: Description, index: int) -> str:
    members = [title(file, key) for key in file.objects if key[0] == index and key[1]]
    more = ", ..." * (len(members) > _FEW)
    return f" It has {', '.join(members[:_FEW])}{more}." if members else ""
