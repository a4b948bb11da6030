"""The CSD5's connector: which pin carries which function (Ft-0.10 to Ft-0.27)."""

from collections.abc import Mapping

from axisloop.tools.twins.csd5 import codes
from axisloop.tools.twins.csd5.parameters import digit
from axisloop.tools.twins.motor import Mechanics, Motor

# The machine's switches go to inputs that the factory leaves free.
FORWARD_LIMIT_INPUT, REVERSE_LIMIT_INPUT, HOME_INPUT = 2, 3, 8
EMERGENCY_INPUT = 11
"""The emergency stop has a pin of its own. It is numbered after the ten that can be allocated."""

_ALWAYS_ON = 0xB
_ON_WHEN_UNMAPPED = codes.SV_ON | codes.P_OT | codes.N_OT


def switch_allocation(mechanics: Mechanics) -> dict[str, int]:
    """The parameters with which an installer makes the drive heed the switches that the machine has."""
    parameters = {}
    if mechanics.limit_switches:
        parameters["Ft-0.10"] = 0x4001 | FORWARD_LIMIT_INPUT << 4 | REVERSE_LIMIT_INPUT << 8
    if mechanics.home_switch:
        parameters["Ft-0.16"] = HOME_INPUT
    return parameters


def switch_levels(motor: Motor, forward: int) -> dict[int, bool]:
    """Limit switches are normally closed."""
    levels = {}
    if motor.mechanics.limit_switches:
        ahead, behind = (motor.positive_limit, motor.negative_limit)[::forward]
        levels = {FORWARD_LIMIT_INPUT: not ahead, REVERSE_LIMIT_INPUT: not behind}
    if motor.mechanics.home_switch:
        levels[HOME_INPUT] = motor.home
    return levels


def input_functions(settings: Mapping[str, int], levels: Mapping[int, bool]) -> int:
    active = 0
    for name, functions in codes.INPUT_ALLOCATION.items():
        for place, function in enumerate(functions):
            pin = digit(settings[name], place)
            if (pin == _ALWAYS_ON or levels.get(pin)) if pin else function & _ON_WHEN_UNMAPPED:
                active |= function
    return active


def output_functions(settings: Mapping[str, int]) -> list[int]:
    """For each of outputs 1 to 6, at its own number, the functions that turn it on."""
    masks = [0] * 7
    for name, functions in codes.OUTPUT_ALLOCATION.items():
        for place, function in enumerate(functions):
            masks[digit(settings[name], place)] |= function
    return masks
