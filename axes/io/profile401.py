"""What CiA 401 adds to a CANopen device: error values for its outputs, and a switch for analog events."""

from collections.abc import Iterable

from axisloop.runtime.canopen.node import Node
from axisloop.runtime.canopen.pdo import Entry

NUMBER = 401
DIGITAL_INPUTS, DIGITAL_OUTPUTS, ANALOG_INPUTS, ANALOG_OUTPUTS = 0x6000, 0x6200, 0x6401, 0x6411
EMERGENCIES = {  # by the code's first digits
    "231": "too much current at an output",
    "232": "a short circuit at an output",
    "233": "an output's load is missing",
}

_ANALOG_EVENTS = Entry(0x6423, 0, "B")
_ERROR_OBJECTS = {  # the error value, and the error mode that switches it on
    DIGITAL_OUTPUTS: (0x6207, 0x6206),
    0x6300: (0x6307, 0x6306),
    0x6320: (0x6327, 0x6326),
    ANALOG_OUTPUTS: (0x6444, 0x6443),
}


async def enable_inputs(node: Node, inputs: Iterable[Entry]) -> None:
    """While 0x6423 is 0, a module warns when it is started, and may send no event-driven analog PDO."""
    if any(0x6400 <= entry.address <= 0x6404 for entry in inputs):
        await node.prefer(_ANALOG_EVENTS, [1])


async def set_error_value(node: Node, output: Entry, value: float, mask: int | None) -> bool:
    """Says whether the output now takes this value on an error. `mask` has our bits, if others have some."""
    if output.address not in _ERROR_OBJECTS:
        return False
    value_at, mode_at = _ERROR_OBJECTS[output.address]
    if output.address == ANALOG_OUTPUTS:
        words = {Entry(value_at, output.sub, "i"): int(value), Entry(mode_at, output.sub, "B"): 1}
    else:
        words = {
            output._replace(address=value_at): int(value),
            output._replace(address=mode_at): output.span[1],
        }
    for entry, word in words.items():
        held = await node.get(entry)
        if mask is not None and output.address != ANALOG_OUTPUTS:
            word = (held or 0) & ~mask | word & mask
        if held != word and not await node.offer(entry, word):
            return False
    return True
