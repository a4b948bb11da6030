"""What a maker's file says of one axis, and usable values for what it leaves open."""

from collections.abc import Collection, Mapping, MutableMapping
from dataclasses import replace

from axisloop.tools.twins.canopen_slave.dictionary import I8, REALS, SIZES, Entry, fit
from axisloop.tools.twins.cia402.homing import STANDARD_METHODS
from axisloop.tools.twins.cia402.units import Units

MODE_OBJECTS = {
    # Mode: what it cannot do without, and what else shows it in a file with no value for 6502
    1: ((0x607A, 0x6081), ()),
    2: ((0x6042,), ()),
    3: ((0x60FF,), ()),
    4: ((0x6071,), ()),
    6: ((0x6098,), ()),
    7: ((0x60C1,), (0x60C2,)),
    8: ((0x607A,), (0x60C2, 0x60B0)),
    9: ((0x60FF,), (0x60C2, 0x60B1)),
    10: ((0x6071,), (0x60C2, 0x60B2)),
}
METHOD_KEYS = range(0x60E3_01, 0x60E3_FF)


def offered_modes(entries: Mapping[int, Entry]) -> list[int]:
    declared = entries[0x6502_00].default if 0x6502_00 in entries else 0

    def has(indexes: tuple[int, ...]) -> bool:
        return all(index << 8 in entries for index in indexes)

    return [
        mode
        for mode, (needs, signs) in MODE_OBJECTS.items()
        if has(needs) and (declared >> mode - 1 & 1 if declared else has(signs))
    ]


def listed_methods(entries: Mapping[int, Entry]) -> frozenset[int]:
    """The homing methods in 60E3. Some files keep flags above a method's byte."""
    return frozenset(fit(entries[key].default, I8) for key in METHOD_KEYS if key in entries) - {0}


def make_usable(entries: MutableMapping[int, Entry], valueless: Collection[int], units: Units) -> None:
    """`valueless` are the keys for which the file gives no value at all."""
    ramp = 100 * units.acceleration
    if_empty = {0x6007_00: 1, 0x605A_00: 2, 0x605C_00: 1, 0x605D_00: 1, 0x605E_00: 2}
    if_empty |= {0x60C2_01: 1, 0x60C2_02: -3}
    if_zero = {
        0x1000_00: 0x0002_0192,
        0x6046_02: 6000,
        **dict.fromkeys((0x6048_01, 0x6049_01, 0x604A_01), 6000),
        **dict.fromkeys((0x6048_02, 0x6049_02, 0x604A_02, 0x604B_01, 0x604B_02, 0x604C_01, 0x604C_02), 1),
        0x6072_00: 3000,
        0x6073_00: 3000,
        0x6085_00: 10 * ramp,
        0x6087_00: 10_000,
        0x608F_01: units.increments,
        0x6502_00: sum(1 << mode - 1 for mode in offered_modes(entries)),
        **({} if listed_methods(entries) else _standard_list(entries)),
    }
    usable = {
        key: value
        for key, value in {**if_empty, **dict.fromkeys((0x6083_00, 0x6084_00, 0x609A_00), ramp)}.items()
        if key in valueless
    }
    for key, value in if_zero.items():
        if key in entries and (key in valueless or not entries[key].default):
            usable[key] = value
    for key, value in usable.items():
        if (entry := entries[key]).kind in SIZES and entry.kind not in REALS:
            entries[key] = replace(entry, default=_within(entry, round(value)))
    # Files also give limits that would forbid reverse.
    for key in (0x6042_00, 0x6071_00, 0x60FF_00):
        if key in entries and entries[key].low == 0:
            high = entries[key].high
            entries[key] = replace(entries[key], low=-high if high else None, high=high or None)
    if 0x607E_00 in entries and entries[0x607E_00].kind == I8:  # bit 7 is its sign
        entries[0x607E_00] = replace(entries[0x607E_00], low=None)


def _standard_list(entries: Mapping[int, Entry]) -> dict[int, int]:
    """A list too short for them all stays empty."""
    keys = [key for key in METHOD_KEYS if key in entries]
    choice = entries.get(0x6098_00, Entry(I8))
    methods = [method for method in sorted(STANDARD_METHODS) if _within(choice, method) == method]
    return dict(zip(keys, methods, strict=False)) if len(keys) >= len(methods) else {}


def clamped(entry: Entry, value: int) -> int:
    value = value if entry.high is None else min(value, int(entry.high))
    return value if entry.low is None else max(value, int(entry.low))


def _within(entry: Entry, value: int) -> int:
    largest = (1 << 8 * SIZES.get(entry.kind, 8) - entry.kind.islower()) - 1
    return clamped(entry, min(value, largest))
