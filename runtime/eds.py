"""Reads a device description (EDS or DCF, CiA 306) as vendors and editors really save them.

Makers' files have faults, mostly in objects that nobody uses. So a value that cannot be read counts as
not given, and an object without a type or an access type as absent. `oddities` tells what was dropped.
"""

import math
import os
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from itertools import takewhile
from pathlib import Path
from typing import TypeVar

from canopen import ObjectDictionary
from canopen.objectdictionary import ODArray, ODRecord, ODVariable, datatypes

from axisloop.runtime.eds_text import MOST_ENTRIES, Section, read_sections
from axisloop.runtime.errors import InputError
from axisloop.runtime.files import marked_encoding, read_bytes

LARGEST_BYTES = 8 << 20

_DEVICE_TEXTS = {"VendorName": "vendor_name", "ProductName": "product_name", "OrderCode": "order_code"}
_DEVICE_NUMBERS = {
    "VendorNumber": "vendor_number",
    "ProductNumber": "product_number",
    "RevisionNumber": "revision_number",
    "NrOfRXPDO": "nr_of_RXPDO",
    "NrOfTXPDO": "nr_of_TXPDO",
    "Granularity": "granularity",
}
_LISTS = "mandatoryobjects", "optionalobjects", "manufacturerobjects"
_ACCESS_TYPES = "ro", "wo", "rw", "rwr", "rww", "const"
_TEXTS = datatypes.VISIBLE_STRING, datatypes.UNICODE_STRING
_WHOLE = datatypes.BOOLEAN, *datatypes.INTEGER_TYPES
_KNOWN = *_WHOLE, *datatypes.FLOAT_TYPES, *datatypes.DATA_TYPES, 0x0C, 0x0D
_STRUCTURES = range(0x20, 0x260)
"""The data types that a profile or a maker may define (CiA 301, 7.4.7.1)."""
_DOMAIN, _DEFINITIONS, _ARRAY, _RECORD = 2, (0, 5, 6), 8, 9
_OBJECT = re.compile("([0-9a-f]{4})(?:sub0*([0-9a-f]{1,2}))?")
_OCTAL = re.compile(r"-?0\d+")
_T = TypeVar("_T")
_FEW = 3
"""So many objects at the end of a file's lists may be missing by the maker's mistake."""


class _Dictionary(ObjectDictionary):
    oddities: dict[tuple[int, int], str]


class _Variable(ODVariable):
    flags = 0


def load_eds(path: str | os.PathLike[str], node_id: int) -> ObjectDictionary:
    """The dictionary of this node, with `$NODEID` filled in. Raises `InputError` with the cause."""
    try:
        return _Builder(*_parse(read_bytes(Path(path), LARGEST_BYTES)), node_id).build()
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def variables(dictionary: ObjectDictionary) -> list[ODVariable]:
    """Every object and sub-object, in order."""
    return [
        variable
        for item in dictionary.values()
        for variable in ([item] if isinstance(item, ODVariable) else item.subindices.values())
    ]


def oddities(dictionary: ObjectDictionary) -> Mapping[tuple[int, int], str]:
    """By index and sub-index, why `load_eds` dropped an object or one of its values.

    Each is a clause, such as `[6083] HighLimit is "-", which is not a number`. A fault of a whole record
    is at its sub-index 0, and one in [DeviceInfo] at index 0.
    """
    return dictionary.oddities if isinstance(dictionary, _Dictionary) else {}


def refuses_download(variable: ODVariable) -> bool:
    """Whether the file tells configuration tools not to write it: bit 0 of ObjFlags."""
    return isinstance(variable, _Variable) and bool(variable.flags & 1)


@lru_cache(maxsize=8)
def _parse(data: bytes) -> tuple[Mapping[str, Section], bool]:
    """The sections, and whether the last line lacks its end. Each axis and each twin asks for them."""
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError:  # only names are touched by a wrong guess: all that matters is ASCII
        text = data.decode("cp1252", "replace")
    return read_sections(text), not text.rstrip(" \t\x1a\0").endswith(("\n", "\r"))


class _Builder:
    def __init__(self, sections: Mapping[str, Section], ragged: bool, node_id: int) -> None:
        self._sections, self._ragged, self._node_id = sections, ragged, node_id
        self._odd: dict[tuple[int, int], str] = {}
        self._absent: set[str] = set()
        self._place = (0, 0)
        self._entries = 0

    def build(self) -> ObjectDictionary:
        dictionary = _Dictionary()  # type: ignore[no-untyped-call]
        dictionary.node_id, dictionary.oddities = self._node_id, self._odd
        device = self._sections.get("deviceinfo", Section("DeviceInfo"))
        for key, attribute in _DEVICE_TEXTS.items():
            setattr(dictionary.device_information, attribute, device.values.get(key.lower()))
        for key, attribute in _DEVICE_NUMBERS.items():
            setattr(dictionary.device_information, attribute, self._get(device, key, self._integer))
        members: dict[int, dict[int, Section]] = {}
        for name, section in self._sections.items():
            if found := _OBJECT.fullmatch(name):
                subs = members.setdefault(int(found[1], 16), {})
                if found[2]:
                    subs[int(found[2], 16)] = section
        for index in sorted(members):
            if (item := self._object(index, members[index])) is not None:
                dictionary.add_object(item)
        if not dictionary:
            cause = next(iter(self._odd.values()), "it describes no object, such as [1000]")
            raise ValueError(f"not an EDS or DCF, or cut short: {cause}.")
        self._require_end(members)
        return dictionary

    def _require_end(self, described: Mapping[int, object]) -> None:
        """A file has no end mark. But it lists its objects before it describes them."""
        name, last = [*self._sections.items()][-1]
        listed = [
            text
            for title, section in self._sections.items()
            if title in _LISTS
            for key, text in section.values.items()
            if key.isdigit() and re.fullmatch("0[xX][0-9a-fA-F]{4}", text)
        ]
        missing = list(takewhile(lambda text: int(text, 16) not in described, reversed(listed)))
        if last.values and name not in _LISTS and not _OBJECT.fullmatch(name):
            return
        signs = bool(missing) + self._ragged + (last.name in self._absent or not last.values)
        if signs > 1 or len(missing) > _FEW:
            lacks = f", and does not describe {missing[-1]}, which it lists" if missing else ""
            raise ValueError(f"the file is cut short: it ends in [{last.name[:40]}]{lacks}.")

    def _object(self, index: int, subs: Mapping[int, Section]) -> ODVariable | ODArray | ODRecord | None:
        self._place = (index, 0)
        head = self._sections.get(f"{index:04x}", Section(f"{index:04X}"))
        kind = self._get(head, "ObjectType", self._integer)
        if kind in _DEFINITIONS and index < 0x1000:
            return None
        if kind not in (_ARRAY, _RECORD) and not any(subs) and (not subs or "datatype" in head.values):
            return self._variable(head, index, 0)
        if not (subs := subs or self._expand(head)):
            self._drop(head, "has no sub-objects")
            return None
        name = head.values.get("parametername", head.name)
        group = ODArray(name, index) if kind == _ARRAY else ODRecord(name, index)
        for sub in sorted(subs):
            if (variable := self._variable(subs[sub], index, sub)) is not None:
                group.add_member(variable)
        return group if group.subindices else None

    def _expand(self, array: Section) -> dict[int, Section]:
        """The members of an array that is written in the compact form (CiA 306, 4.6.3.4)."""
        count = self._get(array, "CompactSubObj", self._integer) or 0
        if not 0 < count <= 255:
            return {}
        names, values = (
            self._sections.get(array.name.lower() + suffix, Section("")).values
            for suffix in ("name", "value")
        )
        first = {"parametername": "Count", "datatype": "5", "accesstype": "ro", "defaultvalue": str(count)}
        subs = {0: Section(array.name, first)}
        for sub in range(1, count + 1):
            name = names.get(str(sub), f"{array.values.get('parametername', array.name)}{sub}")
            own = {"parametervalue": values[str(sub)]} if str(sub) in values else {}
            subs[sub] = Section(array.name, array.values | own | {"parametername": name}, array.disputed)
        return subs

    def _variable(self, section: Section, index: int, sub: int) -> ODVariable | None:
        self._place, self._entries = (index, sub), self._entries + 1
        if self._entries > MOST_ENTRIES:
            raise ValueError(f"over the limit of {MOST_ENTRIES:,} entries, with compact arrays written out.")
        if section.stray:
            self._note(section, f"line {section.stray} is neither a [section] nor key=value")
        data_type = self._get(section, "DataType", self._data_type)
        access = self._get(section, "AccessType", _access)
        if None in (data_type, access) and self._get(section, "ObjectType", self._integer) == _DOMAIN:
            data_type, access = data_type or datatypes.DOMAIN, access or "rw"
        if data_type is None or access is None:
            self._drop(section, f"has no {'DataType' if data_type is None else 'AccessType'}")
            return None
        item = _Variable(section.values.get("parametername", section.name), index, sub)
        item.data_type, item.access_type = data_type, access
        item.pdo_mappable = bool(self._get(section, "PDOMapping", self._integer))
        item.flags = self._get(section, "ObjFlags", self._flags) or 0
        item.relative = "$nodeid" in section.values.get("defaultvalue", "").lower()
        for key, attribute in (("DefaultValue", "default"), ("ParameterValue", "value")):
            setattr(item, attribute, self._get(section, key, lambda text: self._value(item, text)))
        if data_type in _WHOLE:
            self._limit(section, item)
        elif data_type in datatypes.FLOAT_TYPES:
            for key, attribute in (("LowLimit", "min"), ("HighLimit", "max")):
                setattr(item, attribute, self._get(section, key, _real))
        return item

    def _limit(self, section: Section, item: ODVariable) -> None:
        """A limit beyond the data type limits nothing, so nothing is lost with it."""
        span = _span(item)
        low, high = (self._get(section, key, self._integer) for key in ("LowLimit", "HighLimit"))
        if low is not None and (low := _signed(low, span)) in span:
            item.min = low
        # Editors give a signed object the top of the unsigned type, which is no two's complement.
        negative = (item.min or 0) < 0 and (item.default or 0) < 0
        if high is not None and (high := _signed(high, span) if negative else high) in span:
            item.max = high

    def _get(self, section: Section, key: str, convert: Callable[[str], _T]) -> _T | None:
        if (text := section.values.get(lower := key.lower())) is None:
            return None
        if lower in section.disputed:
            self._note(section, f"has a second {key} with another value, on line {section.disputed[lower]}")
            return None
        try:
            return convert(text)
        except ValueError as error:
            self._note(section, f'{key} is "{text[:40]}", which is {error}')
            return None

    def _note(self, section: Section, fault: str) -> None:
        self._odd.setdefault(self._place, f"[{section.name}] {fault}")

    def _drop(self, section: Section, fault: str) -> None:
        self._note(section, fault)
        self._absent.add(section.name)

    def _integer(self, text: str) -> int:
        terms = "".join(text.lower().split()).replace("$nodeid", str(self._node_id)).removeprefix("+")
        try:
            return sum(int(term, 8 if _OCTAL.fullmatch(term) else 0) for term in terms.split("+"))
        except ValueError:
            whole = re.fullmatch(r"-?\d+[.,]\d*", terms)
            raise ValueError("not a whole number" if whole else "not a number") from None

    def _flags(self, text: str) -> int:
        """No driver needs them, so odd ones are not worth a refusal."""
        try:
            return self._integer(text)
        except ValueError:
            return 0

    def _data_type(self, text: str) -> int:
        if (number := self._integer(text)) in _STRUCTURES:
            return datatypes.DOMAIN
        if number not in _KNOWN:
            raise ValueError("no data type of CiA 301")
        return number

    def _value(self, item: ODVariable, text: str) -> int | float | str | bytes:
        if item.data_type in _TEXTS:
            return text
        if item.data_type in datatypes.FLOAT_TYPES:
            return _real(text)
        if item.data_type not in _WHOLE:
            try:
                return b"" if text == "0" else bytes.fromhex(text.lower().removeprefix("0x"))
            except ValueError:
                raise ValueError("not bytes in hexadecimal") from None
        span = _span(item)
        number = _signed(self._integer({"false": "0", "true": "1"}.get(text.lower(), text)), span)
        if number not in span:
            raise ValueError("outside its data type")
        return number


def _access(text: str) -> str:
    if text.lower() not in _ACCESS_TYPES:
        raise ValueError(f"not one of {', '.join(_ACCESS_TYPES)}")
    return text.lower()


def _real(text: str) -> float:
    """Hexadecimal might be the number or its bits, unless it is zero."""
    try:
        if math.isfinite(number := 0.0 if re.fullmatch("0[xX]0+", text) else float(text)):
            return number
    except ValueError:
        pass
    raise ValueError("not a decimal number")


def _span(item: ODVariable) -> range:
    half = 1 << len(item) - 1
    return range(-half, half) if item.data_type in datatypes.SIGNED_TYPES else range(2 * half)


def _signed(number: int, span: range) -> int:
    """A signed value may be written as its two's complement."""
    return number - 2 * span.stop if span.start and span.stop <= number < 2 * span.stop else number
