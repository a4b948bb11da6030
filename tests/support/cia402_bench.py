"""The generic CiA 402 twin on a bench, built from a small file of our own or from a maker's."""

import os
from pathlib import Path

import pytest

from axisloop.tools.twins.cia402 import Cia402
from axisloop.tools.twins.device import Installation
from axisloop.tools.twins.motor import Mechanics, Motor
from support.can_bench import NODE, Bench

COUNTS = 4096
TYPES = {"b": 2, "h": 3, "i": 4, "B": 5, "H": 6, "I": 7}
NODE_OBJECTS = """1001 B ro; 1006 I; 100C H; 100D B; 1016:1 I; 1017 H
1400:1 I $NODEID+0x80000200; 1400:2 B 1; 1600:0 B; 1600:1 I; 1600:2 I; 1600:3 I
1800:1 I $NODEID+0x80000180; 1800:2 B 1; 1A00:0 B; 1A00:1 I; 1A00:2 I"""
AXIS_OBJECTS = """603F H ro; 6040 H; 6041 H ro; 6060 b; 6061 b ro; 6064 i ro; 606C i ro; 6071 h; 607A i
6081 I 40960; 6083 I 409600; 6084 I 409600; 6085 I 4096000; 6098 b; 60C1:1 i; 60C2:1 B 10; 60C2:2 b -3
60FD I ro; 60FF i; 6502 I ro 0x3EF"""


def write_eds(folder, more="", axes=1):
    """Each object is "ADDRESS TYPE [ro] [VALUE] [LOW..HIGH]". One in `more` with no type is left out."""
    rows = {}
    for text, count in ((NODE_OBJECTS, 1), (AXIS_OBJECTS, axes), (more, 1)):
        for address, *words in filter(None, map(str.split, text.replace("\n", ";").split(";"))):
            index, _, sub = address.partition(":")
            for axis in range(count):
                rows[int(index, 16) + 0x800 * axis, int(sub, 16) if sub else None] = words
    rows = {address: words for address, words in rows.items() if words}
    records = {index for index, sub in rows if sub}
    text = "".join(f"[{index:04X}]\nParameterName=Record\nObjectType=9\n" for index in records)
    for (index, sub), (kind, *words) in ({(index, 0): ["B", "ro"] for index in records} | rows).items():
        text += f"[{index:04X}{'' if sub is None else f'sub{sub:X}'}]\nParameterName=Object {sub}\n"
        text += f"DataType={TYPES[kind]}\nAccessType={'ro' if 'ro' in words else 'rw'}\nPDOMapping=1\n"
        for word in words:
            if ".." in word:
                text += "LowLimit={}\nHighLimit={}\n".format(*word.split(".."))
            elif word != "ro":
                text += f"DefaultValue={word}\n"
    (folder / "drive.eds").write_text(text)
    return folder / "drive.eds"


def makers_file(name):
    if not (shared := os.environ.get("AXISLOOP_TEST_DATA")):
        pytest.skip("AXISLOOP_TEST_DATA does not name the folder with the vendors' files")
    return Path(shared, name)


def bench_of(path, mechanics=None, keys=None, parameters=None, **behaviour):
    """`keys` are those of its entry in the machine file."""
    installation = Installation(
        NODE, COUNTS, axis={"eds": path, **(keys or {})}, parameters=parameters or {}, behaviour=behaviour
    )
    return Bench(Cia402(installation, Motor(mechanics or Mechanics())))


def stream(bench, values, size=4):
    """An RPDO and a SYNC for each value, 10 ms apart. None is a lost RPDO. Returns the velocities."""
    velocities = []
    for value in values:
        if value is not None:
            bench.send(0x200 + NODE, round(value).to_bytes(size, "little", signed=True))
        bench.send(0x80)
        bench.wait(10)
        velocities.append(bench.motor.velocity)
    return velocities
