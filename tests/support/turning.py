"""A machine with an axis of every family, five of them on one line, and a program that sets all turning."""

from support.generic import eds
from support.machines import axis

_HERE = {"homing": {"method": "here"}}
AXES = {
    "turret": axis("fda7000c", 1, **_HERE),
    "wide": axis("fda6000c", 2, **_HERE),
    "narrow": axis("fda6000c", 3, dialect="standard", **_HERE),
    "indexer": axis("csd5", 4, **_HERE),
    "spindle": axis("fda6000", 5),
    "slide": axis("2eld2", 1, **_HERE),
    "other": axis("cia402", 2, eds=eds(), **_HERE),
}
ON_THE_LINE = [name for name, entry in AXES.items() if entry["bus"] == "rs485"]
OUTPUTS = {
    "devices": {
        "cabinet": {"type": "modbus_io", "bus": "rs485", "address": 9},
        "rack": {"type": "cia401", "bus": "can0", "address": 10},
    },
    "io": {
        "lamp": {"device": "cabinet", "coil": 0},
        "blower": {"device": "rack", "output": 1},
    },
}

PROGRAM = """
from axisloop.runtime import all_of, sleep, until


async def main(turret, wide, narrow, indexer, spindle, slide, other, lamp, blower):
    movers = turret, wide, narrow, indexer, slide, other
    await all_of(*(axis.enable() for axis in (spindle, *movers)))
    await all_of(*(axis.home() for axis in movers))
    lamp.value = blower.value = True
    moves = [axis.move_to(3000, velocity=50) for axis in movers]
    await spindle.move_velocity(50)
    await until(lambda: all(axis.velocity > 45 for axis in movers))
    await sleep(0.1)
    print("turning")
    await until(lambda: ENDS)
    raise ValueError("the program gave up")
"""


def program(ends="False"):
    return PROGRAM.replace("ENDS", ends)
