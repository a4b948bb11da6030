"""What a line can carry, worked out from its polls without opening the port."""

from axisloop.runtime.modbus.frames import Request
from axisloop.runtime.modbus.line import Line
from axisloop.runtime.modbus.settings import ModbusSettings

TURNAROUND_NS = 1_000_000
"""A guess at a unit's time to answer. The drives' manuals give none."""


def transaction_ns(settings: ModbusSettings, request: Request, turnaround_ns: int = TURNAROUND_NS) -> int:
    characters = len(request.frame) + request.reply_bytes
    return characters * settings.character_ns + turnaround_ns + settings.gap_ns


def round_ns(line: Line, turnaround_ns: int = TURNAROUND_NS) -> int:
    """The time from one reading of a continuous poll to the next, while no commands are sent.

    Polls with an interval take their share of the line, but at most one turn a round.
    """
    costs = [
        (block.every_ns, transaction_ns(line.settings, block.request, turnaround_ns))
        for unit in line.units.values()
        for block in unit.blocks
    ]
    total_ns = float(sum(cost_ns for _, cost_ns in costs))
    if all(every_ns for every_ns, _ in costs):
        return round(total_ns)
    for _ in range(50):  # falls steadily towards the round in which every share is just met
        total_ns = sum(cost_ns * total_ns / max(every_ns, total_ns) for every_ns, cost_ns in costs)
    return round(total_ns)
