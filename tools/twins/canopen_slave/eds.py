"""A twin's objects, as a maker's EDS or DCF declares them."""

import math
from dataclasses import replace

from canopen.objectdictionary import ObjectDictionary, ODVariable, datatypes

from axisloop.runtime.eds import variables
from axisloop.tools.twins.canopen_slave.dictionary import (
    BOOLEAN,
    BYTES,
    PDO_INVALID,
    PREDEFINED_IDS,
    REAL32,
    REAL64,
    REALS,
    RPDOS,
    TPDOS,
    Abort,
    Entries,
    Entry,
    fit,
)

KINDS = {1: BOOLEAN, 8: REAL32, 0x11: REAL64}
KINDS |= {2: "b", 3: "h", 0x10: "i24", 4: "i", 0x12: "i40", 0x13: "i48", 0x14: "i56", 0x15: "q"}
KINDS |= {5: "B", 6: "H", 0x16: "I24", 7: "I", 0x18: "I40", 0x19: "I48", 0x1A: "I56", 0x1B: "Q"}
KINDS |= {0x0C: "I48", 0x0D: "I48"}  # time of day, time difference
DIRECTIONS = {"ro": "t", "const": "t", "rwr": "t", "wo": "r", "rww": "r", "rw": "rt"}


def entries_of(dictionary: ObjectDictionary) -> Entries:
    found = {v.index << 8 | v.subindex: v for v in variables(dictionary) if v.index >= 0x1000}
    entries = {key: _entry(variable) for key, variable in found.items()}
    node_id, device = dictionary.node_id or 0, dictionary.device_information
    # A zero in these is as good as no value.
    needed = {0x1005_00: 0x80, 0x1018_01: device.vendor_number or 0, 0x1018_02: device.product_number or 0}
    needed |= {index << 8 | 1: PDO_INVALID for index in (*RPDOS, *TPDOS)}
    needed |= {key: base + node_id for key, base in PREDEFINED_IDS.items()}
    values = {key: value for key, value in needed.items() if key in entries and not entries[key].default}
    for key, variable in found.items():
        if _given(variable) is None and (value := _standard_value(key, entries)) is not None:
            values[key] = value
    for key, value in (values | _moved_cob_ids(entries, node_id)).items():
        entries[key] = replace(entries[key], default=value)
    for key in (index + 0x200 << 8 for index in (*RPDOS, *TPDOS)):
        if key in entries and device.granularity is not None:
            entries[key] = replace(entries[key], granularity=device.granularity)
    return entries


def _given(variable: ODVariable) -> object:
    return variable.default if variable.value is None else variable.value


def _entry(variable: ODVariable) -> Entry:
    access = {"const": "ro", "rwr": "rw", "rww": "rw"}.get(variable.access_type, variable.access_type)
    directions = DIRECTIONS[variable.access_type] if variable.pdo_mappable else ""
    value = _given(variable)
    if (kind := KINDS.get(variable.data_type or 0)) is None:
        if isinstance(value, str):
            wide = variable.data_type == datatypes.UNICODE_STRING
            value = value.encode("utf-16-le" if wide else "ascii", "replace")
        content = value if isinstance(value, bytes) else b""
        return Entry(BYTES, access, int.from_bytes(content[:8], "little"), pdo=directions, content=content)
    low, high = variable.min, variable.max
    if low is not None and high is not None and low > high:  # no device refuses every value
        low = high = None
    if not isinstance(value, int | float):
        value = min(max(low or 0, 0), math.inf if high is None else high)
    entry = Entry(kind, access, 0, low, high, directions)
    if kind not in REALS:
        return replace(entry, default=fit(int(value), kind))
    # A limit such as 0.1 is rounded as the value is, so that the limit itself can be written.
    lowest, highest = (None if limit is None else entry.number(_real(entry, limit)) for limit in (low, high))
    return replace(entry, default=_real(entry, value), low=lowest, high=highest)


def _real(entry: Entry, number: float) -> int:
    try:
        return entry.encode(number)
    except Abort:
        return entry.encode(math.copysign(math.inf, number))


def _standard_value(key: int, entries: Entries) -> int | None:
    """For an object whose value the file leaves empty."""
    index, sub = divmod(key, 0x100)
    entry = entries[key]
    if sub == 2 and (index in RPDOS or index in TPDOS):
        return 255 if entry.high is None else min(int(entry.high), 255)
    if sub:
        return 1 if index in (0x1010, 0x1011) else None  # saves on command
    if key + 1 not in entries or index == 0x1003:
        return None
    members = [member for member in range(key + 1, key + 0xFF) if member in entries]
    if index - 0x200 in RPDOS or index - 0x200 in TPDOS:
        return sum(bool(entries[member].default) for member in members) if entry.access == "ro" else None
    return members[-1] & 0xFF


def _moved_cob_ids(entries: Entries, node_id: int) -> dict[int, int]:
    """A DCF may have been saved from a node with another ID. The pre-defined CAN IDs follow the node ID."""
    held = {key: entries[key].default for key in PREDEFINED_IDS if key in entries}
    saved_id = (held.get(0x1200_01) or held.get(0x1014_00, 0)) & 0x7F
    return {
        key: cob_id - saved_id + node_id
        for key, cob_id in held.items()
        if saved_id and cob_id & 0x7FF == PREDEFINED_IDS[key] + saved_id
    }
