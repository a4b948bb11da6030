"""A device description of our own, for a CiA 402 drive that has everything unless told otherwise."""

import functools
import hashlib
import tempfile
from pathlib import Path

from axisloop.axes.drives.cia402 import objects as o
from axisloop.runtime.canopen.pdo import Entry

COUNTS, TENTHS_OF_A_DEGREE, RPM, RPM_A_SECOND = 0x00B50000, 0xFF410000, 0x00B44700, 0x00C00300
IN_RPM = (COUNTS, RPM, RPM_A_SECOND)
"""Unit words of CiA 303-2, for `units`."""

_TYPES = {"b": 2, "h": 3, "i": 4, "B": 5, "H": 6, "I": 7}
_READ_ONLY = {0x1000, 0x1001, 0x1018, 0x603F, 0x6041, 0x6061, 0x6064, 0x606C, 0x6077, 0x60FD, 0x6502}
_VELOCITY_MODE = {
    Entry(0x6042, 0, "h"): 0,
    Entry(0x6044, 0, "h"): 0,
    Entry(0x6046, 1, "I"): 0,
    Entry(0x6046, 2, "I"): 4000,
    **{Entry(index, 1, "I"): 6000 for index in (0x6048, 0x6049, 0x604A)},
    **{Entry(index, 2, "H"): 1 for index in (0x6048, 0x6049, 0x604A)},
}
_DEFAULT_MAPS = {
    0x1400: (0x200, o.CONTROLWORD, (None, o.MODE, o.TARGET_POSITION, o.TARGET_VELOCITY)),
    0x1800: (0x180, o.STATUSWORD, (None, o.MODE_DISPLAY, o.POSITION, o.VELOCITY)),
}
"""CiA 402's: the first identifier, the word in each PDO, and what follows that word."""
_AXIS_STEP, _INVALID = 0x800, 0x80000000
_FOLDER = tempfile.TemporaryDirectory()


def mode_bits(*modes):
    """For `modes`."""
    return sum(1 << mode - 1 for mode in modes)


def eds(without=(), entries=8, modes=0xAD, unmappable=(), **more):
    """The path of an EDS that lacks these indexes, and whose PDO maps hold this many entries.

    objects       {(index, sub): a value, or a dict of any of value, access, low, high and type}.
                  The type is a `struct` code, "I" for a new object. An index up to 67FF is every axis's
    units         the words in 60A8, 60A9 and 60AA, such as `IN_RPM`. None leaves one out
    caps          the values of 607F, 60C5 and 60C6, in the drive's units. 0 is no cap
    guarding      100C and 100D in place of 1016
    sync_period   it has 1006
    default_maps  "rw" or "ro": CiA 402's default PDOs, with maps of this access type
    axes          how many the node has
    pdo_step      from one axis's four PDOs to the next one's: 0x40, or 4
    """
    more["objects"] = tuple(
        (key, tuple(change.items()) if isinstance(change, dict) else (("value", change),))
        for key, change in sorted(more.get("objects", {}).items())
    )
    more |= {key: tuple(more[key]) for key in ("units", "caps") if key in more}
    return _file(frozenset(without), entries, modes, frozenset(unmappable), **more)


@functools.cache
def _file(without, entries, modes, unmappable, objects, axes=1, pdo_step=0x40, default_maps=None, **more):
    rows = {}
    for (index, sub, code), value in _values(modes, **more).items():
        rows[index, sub] = {"type": code, "value": value, "access": "ro" if index in _READ_ONLY else "rw"}
    for axis in range(axes):
        rows |= _pdos(axis, pdo_step, entries, default_maps)
    _change(rows, [(key, change) for key, change in objects if key[0] < 0x6800])
    rows = {key: row for key, row in rows.items() if key[0] not in without}
    for (index, sub), row in list(rows.items()):
        if index >= 0x6000:
            row["mappable"] = index not in unmappable
            rows |= {(index + _AXIS_STEP * axis, sub): row for axis in range(axes)}
    _change(rows, [(key, change) for key, change in objects if key[0] >= 0x6800])
    text = _text({key: row for key, row in rows.items() if key[0] not in without})
    # Named by its content, because forked processes share the folder.
    path = Path(_FOLDER.name) / f"drive-{hashlib.sha256(text.encode()).hexdigest()[:12]}.eds"
    if not path.exists():
        with tempfile.NamedTemporaryFile("w", dir=_FOLDER.name, delete=False) as file:
            file.write(text)
        Path(file.name).replace(path)
    return str(path)


def _values(modes, units=(), caps=(), guarding=False, sync_period=False):
    values = {entry: 0 for entry in vars(o).values() if isinstance(entry, Entry)}
    values |= {Entry(0x1000, 0, "I"): 0x20192, Entry(0x1001, 0, "B"): 0, Entry(0x1003, 0, "B"): 0}
    values |= {Entry(0x1010, 1, "I"): 1, Entry(0x1017, 0, "H"): 0, Entry(0x2000, 0, "H"): 0}
    values |= {Entry(0x60C2, 1, "B"): 1, Entry(0x60C2, 2, "b"): -3, o.SUPPORTED_MODES: modes}
    values |= {o.MAX_TORQUE: 2500, o.MAX_MOTOR_SPEED: 4000}
    watch = [Entry(0x100C, 0, "H"), Entry(0x100D, 0, "B")] if guarding else [Entry(0x1016, 1, "I")]
    values |= dict.fromkeys(watch + [Entry(0x1006, 0, "I")] * sync_period, 0)
    values |= {Entry(0x60A8 + order, 0, "I"): word for order, word in enumerate(units) if word}
    values |= dict(zip((o.MAX_PROFILE_VELOCITY, o.MAX_ACCELERATION, o.MAX_DECELERATION), caps, strict=False))
    return values | (_VELOCITY_MODE if modes & mode_bits(2) else {})


def _pdos(axis, step, entries, default_maps):
    """Only the first axis has identifiers of its own."""
    rows = {}
    for first, (base, word, seconds) in _DEFAULT_MAPS.items():
        for number, second in enumerate(seconds):
            index, invalid = first + step * axis + number, _INVALID * (not default_maps)
            identifier = f"{_INVALID:#x}" if axis else f"$NODEID+{invalid + base + 0x100 * number:#x}"
            rows[index, 1] = {"type": "I", "value": identifier, "access": "rw"}
            rows[index, 2] = {"type": "B", "value": 255, "access": "rw"}
            mapped = [
                f"0x{entry.address + _AXIS_STEP * axis:04X}{entry.sub:02X}{8 * entry.size:02X}"
                for entry in filter(None, (word, second) if default_maps else ())
            ]
            for sub, value in enumerate([len(mapped), *mapped, *[0] * (entries - len(mapped))]):
                rows[index + 0x200, sub] = {
                    "type": "BI"[sub > 0],
                    "value": value,
                    "access": default_maps or "rw",
                }
    return rows


def _change(rows, changes):
    for key, change in changes:
        new = {"type": "I", "value": 0, "access": "rw", "mappable": key[0] >= 0x6000}
        rows[key] = rows.get(key, new) | dict(change)


def _text(rows):
    records = {index: sub for index, sub in sorted(rows) if sub}
    rows = {
        (index, 0): {"type": "B", "value": last, "access": "rw"} for index, last in records.items()
    } | rows
    text = "".join(f"[{index:04X}]\nParameterName={index:04X}\nObjectType=9\n" for index in records)
    for (index, sub), row in sorted(rows.items()):
        text += f"[{index:04X}{f'sub{sub:X}' * (index in records)}]\nParameterName=Object {index:04X}\n"
        text += f"DataType={_TYPES[row['type']]}\nAccessType={row['access']}\nDefaultValue={row['value']}\n"
        text += "".join(f"{key.title()}Limit={row[key]}\n" for key in ("low", "high") if key in row)
        text += f"PDOMapping={int(row.get('mappable', False))}\n"
    return text
