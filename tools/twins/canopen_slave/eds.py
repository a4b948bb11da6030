"""A twin's objects, as a maker's EDS or DCF declares them."""

from dataclasses import replace

from canopen.objectdictionary import ObjectDictionary, ODVariable

from axisloop.runtime.eds import variables
from axisloop.tools.twins.canopen_slave.dictionary import BYTES, Entries, Entry, fit

KINDS = {1: "B", 2: "b", 3: "h", 4: "i", 5: "B", 6: "H", 7: "I", 0x15: "q", 0x1B: "Q"}
DIRECTIONS = {"ro": "t", "const": "t", "rwr": "t", "wo": "r", "rww": "r", "rw": "rt"}


def entries_of(dictionary: ObjectDictionary) -> Entries:
    found = [variable for variable in variables(dictionary) if variable.index >= 0x1000]
    entries = {variable.index << 8 | variable.subindex: _entry(variable) for variable in found}
    device = dictionary.device_information
    for key, value in {0x1018_01: device.vendor_number, 0x1018_02: device.product_number}.items():
        if key in entries and not entries[key].default:
            entries[key] = replace(entries[key], default=value or 0)
    # Files give limits that would forbid any node ID in a heartbeat consumer.
    for key, entry in entries.items():
        if key >> 8 == 0x1016 and entry.high == 0xFFFF:
            entries[key] = replace(entry, low=None, high=None)
    return entries


def _entry(variable: ODVariable) -> Entry:
    access = {"const": "ro", "rwr": "rw", "rww": "rw"}.get(variable.access_type, variable.access_type)
    value: object = variable.default if variable.value is None else variable.value
    if (kind := KINDS.get(variable.data_type or 0)) is None:
        empty = bytes(len(variable) // 8 if variable.data_type in variable.STRUCT_TYPES else 0)
        content = value.encode("ascii", "replace") if isinstance(value, str) else empty
        return Entry(BYTES, access, content=value if isinstance(value, bytes) else content)
    directions = DIRECTIONS[variable.access_type] if variable.pdo_mappable else ""
    low, high = variable.min, variable.max
    if low is not None and high is not None and low > high:  # such as 0 to 255 for a signed byte
        low = high = None
    default = fit(value, kind) if isinstance(value, int) else max(low or 0, 0)
    return Entry(kind, access, default, low, high, directions)
