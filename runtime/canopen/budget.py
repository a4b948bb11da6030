"""How a bus's bits are spent in one cycle, with worst-case stuffing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from axisloop.runtime.canopen.pdo import FRAME_BITS, Pdo, Rate

AIM = 0.70
"""Velocity and torque come less often rather than load the bus beyond this."""
MOST = 0.85
"""The rest is kept for commands, SDOs and emergencies."""
REFRESH = 0.05
"""Seconds between repeats of unchanged RPDOs, one for each node in turn."""
_SLOW = 0.02


@dataclass(frozen=True)
class Traffic:
    """What one node puts on the bus."""

    tpdos: Sequence[Pdo]
    stream_bits: int
    """Of the RPDO that goes in every cycle while the node follows a path."""
    streams: bool
    """Whether the machine file makes it follow paths."""
    guarded: bool = False


@dataclass(frozen=True)
class Budget:
    every: dict[Rate, int]
    load: float
    """The share of the bus in use while the drives make their own profiles."""
    planned_load: float
    """With the members of groups streamed."""
    streaming_load: float
    """With every axis streamed."""
    window_ns: int
    """How long after SYNC the scan waits for TPDOs."""
    room_bits: int
    """What the master may send in a cycle without delaying the next SYNC."""


def plan(nodes: Sequence[Traffic], bitrate: int, cycle: float, heartbeat: float, chosen: int = 0) -> Budget:
    """`chosen` keeps the rate of `Rate.OFTEN`, once nodes have been set to it."""
    capacity = bitrate * cycle
    tpdos = [pdo for node in nodes for pdo in node.tpdos]
    streamed = sum(node.stream_bits for node in nodes)
    refresh = len(nodes) * FRAME_BITS[7] * min(cycle / REFRESH, 1)
    beats = 1 + sum(1 + node.guarded for node in nodes)
    for often in (chosen,) if chosen else (1, 2, 4, 8):
        slow = often * max(math.floor(_SLOW / cycle / often + 1e-9), 1)
        every = {Rate.EVERY_SCAN: 1, Rate.OFTEN: often, Rate.SLOW: slow}
        inbound = FRAME_BITS[0] + beats * FRAME_BITS[1] * cycle / heartbeat
        inbound += sum(pdo.bits / (pdo.forced or every[pdo.rate]) for pdo in tpdos if pdo.rate)
        if inbound + refresh + streamed <= AIM * capacity or 2 * often * cycle > _SLOW:
            break
    awaited = FRAME_BITS[0] + sum(
        pdo.bits for pdo in tpdos if pdo.rate and (pdo.forced or every[pdo.rate]) == 1
    )
    return Budget(
        every=every,
        load=(inbound + refresh) / capacity,
        planned_load=(inbound + refresh + sum(n.stream_bits for n in nodes if n.streams)) / capacity,
        streaming_load=(inbound + refresh + streamed) / capacity,
        window_ns=round(min(max(0.5, 1.15 * awaited / capacity), 0.9) * cycle * 1e9),
        room_bits=max(round(0.92 * capacity - inbound), 1),
    )
