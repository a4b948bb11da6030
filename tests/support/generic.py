"""A device description of our own, for a CiA 402 drive that has everything unless told otherwise."""

import tempfile
from pathlib import Path

from axisloop.axes.drives.cia402 import objects
from axisloop.runtime.canopen.pdo import Entry

_TYPES = {"b": 2, "h": 3, "i": 4, "B": 5, "H": 6, "I": 7}
_READ_ONLY = {0x1000, 0x1001, 0x1018, 0x603F, 0x6041, 0x6061, 0x6064, 0x606C, 0x6077, 0x60FD, 0x6502}
_FOLDER = tempfile.TemporaryDirectory()


def eds(without=(), entries=8, modes=0xAD, unmappable=()):
    """The path of an EDS that lacks these indexes, and whose PDO maps hold this many entries."""
    rows = {entry: 0 for entry in vars(objects).values() if isinstance(entry, Entry)}
    rows |= {Entry(0x1000, 0, "I"): 0x20192, Entry(0x1001, 0, "B"): 0, Entry(0x1003, 0, "B"): 0}
    rows |= {
        Entry(0x1010, 1, "I"): 1,
        Entry(0x1016, 1, "I"): 0,
        Entry(0x1017, 0, "H"): 0,
        Entry(0x2000, 0, "H"): 0,
    }
    rows |= {Entry(0x60C2, 1, "B"): 1, Entry(0x60C2, 2, "b"): -3, Entry(0x6502, 0, "I"): modes}
    rows |= {objects.MAX_TORQUE: 2500, objects.MAX_MOTOR_SPEED: 4000}
    for number in range(4):
        for communication, base in ((0x1400, 0x200), (0x1800, 0x180)):
            rows[Entry(communication + number, 1, "I")] = f"$NODEID+{0x80000000 + base + 0x100 * number:#x}"
            rows[Entry(communication + number, 2, "B")] = 255
            rows[Entry(communication + 0x200 + number, 0, "B")] = 0
            rows |= {Entry(communication + 0x200 + number, sub + 1, "I"): 0 for sub in range(entries)}
    records = {entry.address for entry in rows if entry.sub} - set(without)
    for index in records:
        rows.setdefault(Entry(index, 0, "B"), max(entry.sub for entry in rows if entry.address == index))
    text = "".join(f"[{index:04X}]\nParameterName={index:04X}\nObjectType=9\n" for index in sorted(records))
    for (index, sub, code), value in sorted(rows.items()):
        if index not in without:
            text += f"[{index:04X}{f'sub{sub:X}' * (index in records)}]\nParameterName=Object {index:04X}\n"
            text += f"DataType={_TYPES[code]}\nAccessType={'ro' if index in _READ_ONLY else 'rw'}\n"
            text += f"DefaultValue={value}\nPDOMapping={int(index >= 0x6000 and index not in unmappable)}\n"
    path = Path(_FOLDER.name) / f"drive{len(list(Path(_FOLDER.name).iterdir()))}.eds"
    path.write_text(text)
    return str(path)
