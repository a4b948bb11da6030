"""Reads a device description (EDS or DCF, CiA 306) as vendors and editors really save them.

The canopen library builds the dictionary. It wants exact spelling, and passes over a number that it
cannot read, so the text is first put in the one form that it understands and its numbers are checked.
"""

import configparser
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path

from canopen import ObjectDictionary
from canopen.objectdictionary import ODVariable, datatypes
from canopen.objectdictionary.eds import import_eds

from axisloop.runtime.errors import InputError
from axisloop.runtime.files import marked_encoding, read_bytes

LARGEST_BYTES = 8 << 20
MOST_ENTRIES = 20_000
"""Objects and sub-objects, with compact arrays written out."""
_MOST_LINES = 15 * MOST_ENTRIES

_Section = dict[str, str]
_NUMBERS = "ObjectType", "DataType", "PDOMapping", "CompactSubObj"
_VALUES = "DefaultValue", "ParameterValue", "LowLimit", "HighLimit"
_DEVICE_NUMBERS = "VendorNumber", "ProductNumber", "RevisionNumber", "NrOfRXPDO", "NrOfTXPDO", "Granularity"
_DEVICE_TEXTS = "VendorName", "ProductName", "OrderCode"
_SPELLINGS = {
    key.lower(): key
    for key in (*_NUMBERS, *_VALUES, *_DEVICE_NUMBERS, *_DEVICE_TEXTS, "ParameterName", "AccessType")
}
_ACCESS_TYPES = "ro", "wo", "rw", "rwr", "rww", "const"
_SIGNED_BITS = {2: 8, 3: 16, 4: 32, 0x10: 24, 0x12: 40, 0x13: 48, 0x14: 56, 0x15: 64}
_ARRAY, _RECORD = "8", "9"


def load_eds(path: str | os.PathLike[str], node_id: int) -> ObjectDictionary:
    """The dictionary of this node, with `$NODEID` filled in. Raises `InputError` with the cause."""
    text = _read(Path(path))
    try:
        tidy = configparser.RawConfigParser()
        tidy.optionxform = str  # type: ignore[assignment,method-assign]
        tidy.read_dict(_tidy(_sections(text), node_id))
        tidy.write(buffer := io.StringIO())
        buffer.seek(0)
        dictionary: ObjectDictionary = import_eds(buffer, node_id)  # type: ignore[no-untyped-call]
    except (ValueError, configparser.Error) as error:
        raise InputError(f"{path}: {error}") from None
    dictionary.node_id = node_id
    return dictionary


def variables(dictionary: ObjectDictionary) -> list[ODVariable]:
    """Every object and sub-object, in order."""
    return [
        variable
        for item in dictionary.values()
        for variable in ([item] if isinstance(item, ODVariable) else item.subindices.values())
    ]


def _read(path: Path) -> str:
    data = read_bytes(path, LARGEST_BYTES)
    try:
        return data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError:  # only names are touched by a wrong guess: all that matters is ASCII
        return data.decode("cp1252", "replace")


def _lines(text: str) -> Iterator[str]:
    """The parser would go on after a bad line, ever more slowly."""
    lines = [line.strip().strip("\x1a") for line in re.split(r"\r\n?|\n", text, maxsplit=_MOST_LINES)]
    if len(lines) > _MOST_LINES:
        raise ValueError(f"over the limit of {_MOST_LINES:,} lines.")
    if sum(line.startswith("[") for line in lines) > MOST_ENTRIES:
        raise ValueError(f"over the limit of {MOST_ENTRIES:,} entries.")
    for line in lines:
        yield line
        if line and not re.match(r"[;#]|\[.+\]|[^=]+=", line):
            return


def _sections(text: str) -> dict[str, _Section]:
    parser = configparser.RawConfigParser(delimiters=("=",), inline_comment_prefixes=(";",))
    try:
        parser.read_file(_lines(text))
    except configparser.MissingSectionHeaderError as error:
        raise ValueError(f"not an EDS or DCF: line {error.lineno} comes before any [section].") from None
    except configparser.DuplicateSectionError as error:
        raise ValueError(f"line {error.lineno} repeats the section [{error.section}].") from None
    except configparser.DuplicateOptionError as error:
        raise ValueError(f"line {error.lineno} repeats {error.option} in [{error.section}].") from None
    except configparser.ParsingError as error:
        raise ValueError(f"line {error.errors[0][0]} is neither a [section] nor key=value.") from None
    return {
        name.strip().lower(): {_SPELLINGS.get(key, key): value for key, value in parser.items(name) if value}
        for name in parser.sections()
    }


def _tidy(sections: dict[str, _Section], node_id: int) -> dict[str, _Section]:
    indexes = sorted(name for name in sections if re.fullmatch("[0-9a-f]{4}", name))
    if not indexes:
        raise ValueError("not an EDS or DCF: it describes no object, such as [1000].")
    members: dict[str, dict[int, _Section]] = {index: {} for index in indexes}
    for name, section in sections.items():
        if found := re.fullmatch("([0-9a-f]{4})sub([0-9a-f]{1,2})", name):
            if found[1] not in members:
                raise ValueError(f"[{name}] belongs to [{found[1]}], which is missing.")
            members[found[1]][int(found[2], 16)] = section
    device = sections.get("deviceinfo", {})
    tidy = {"DeviceInfo": {key: device[key] for key in _DEVICE_TEXTS if key in device}}
    tidy["DeviceInfo"] |= _numbers("DeviceInfo", device, _DEVICE_NUMBERS, node_id)
    for index in indexes:
        section = {"ParameterName": index, **sections[index]}
        section |= _numbers(index, section, _NUMBERS, node_id)
        if section.get("ObjectType") not in (_ARRAY, _RECORD):
            tidy[index.upper()] = _variable(index, section, node_id)
            continue
        tidy[index.upper()] = {key: section[key] for key in ("ParameterName", "ObjectType")}
        subs = members[index] or _expand(index, section, sections)
        if len(tidy) + len(subs) > MOST_ENTRIES:
            raise ValueError(f"over the limit of {MOST_ENTRIES:,} entries, with compact arrays written out.")
        for sub in sorted(subs):
            tidy[f"{index.upper()}sub{sub:X}"] = _variable(f"{index}sub{sub:x}", subs[sub], node_id)
    return tidy


def _expand(index: str, array: _Section, sections: dict[str, _Section]) -> dict[int, _Section]:
    """The members of an array that is written in the compact form (CiA 306, 4.6.3.4)."""
    count = int(array.get("CompactSubObj", "0"))
    if not 0 < count < 255:
        raise ValueError(f"[{index}] has no sub-objects. Is the file cut short?")
    names, values = sections.get(f"{index}name", {}), sections.get(f"{index}value", {})
    subs = {0: {"ParameterName": "Count", "DataType": "5", "AccessType": "ro", "DefaultValue": str(count)}}
    for sub in range(1, count + 1):
        subs[sub] = {**array, "ParameterName": names.get(str(sub), f"{array['ParameterName']}{sub}")}
        if str(sub) in values:
            subs[sub]["ParameterValue"] = values[str(sub)]
    return subs


def _variable(name: str, section: _Section, node_id: int) -> _Section:
    section = {"ParameterName": name, **section, **_numbers(name, section, _NUMBERS, node_id)}
    section.pop("CompactSubObj", None)
    if section.get("ObjectType") == "2":
        section = {"DataType": str(datatypes.DOMAIN), "AccessType": "rw", **section}
    if "DataType" not in section:
        raise ValueError(f"[{name}] has no DataType.")
    if section.get("AccessType", "").lower() not in _ACCESS_TYPES:
        raise ValueError(f"[{name}] needs an AccessType: one of {', '.join(_ACCESS_TYPES)}.")
    data_type = int(section["DataType"])
    if data_type in datatypes.INTEGER_TYPES:
        section |= _numbers(name, section, _VALUES, node_id, _SIGNED_BITS.get(data_type, 0))
    elif data_type > datatypes.UNSIGNED64:
        section["DataType"] = str(datatypes.DOMAIN)
    return section


def _numbers(
    name: str, section: _Section, keys: tuple[str, ...], node_id: int, signed_bits: int = 0
) -> _Section:
    """These keys' values in plain decimal. A signed value may be written as its two's complement."""
    numbers = {}
    for key in (key for key in keys if key in section):
        terms = "".join(section[key].lower().split()).replace("$nodeid", str(node_id)).removeprefix("+")
        try:
            number = sum(int(term, 8 if re.fullmatch(r"-?0\d+", term) else 0) for term in terms.split("+"))
        except ValueError:
            raise ValueError(f'[{name}] {key} is "{section[key][:40]}", which is not a number.') from None
        if signed_bits and number >> signed_bits - 1 == 1:
            number -= 1 << signed_bits
        numbers[key] = str(number)
    return numbers
