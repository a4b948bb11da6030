"""From an action's parameters as they were sent, to the arguments that its function asks for."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from axisloop.runtime.errors import MachineError
from axisloop.tools.gateways.fleet.errors import Json

Wanted = Mapping[str, tuple[type | None, bool]]
"""By each argument's name: its type if it has one, and whether it is optional."""
_KINDS: dict[type, tuple[str, str]] = {
    bool: ("BOOL", "true or false"),
    int: ("INTEGER", "a whole number"),
    float: ("FLOAT", "a number"),
    str: ("STRING", "a string"),
    list: ("ARRAY", "an array"),
    dict: ("OBJECT", "an object"),
}


@cache
def camel(name: str) -> str:
    """start_charging is startCharging."""
    return re.sub(r"(?<=[^_])_([a-z0-9])", lambda match: match[1].upper(), name)


def arguments(wanted: Wanted, given: Json) -> Json:
    """Raises `MachineError`, so that a wrong value never reaches the program."""
    found = {}
    for name, (kind, optional) in wanted.items():
        key = camel(name)
        if (value := given.get(key, given.get(name))) is not None:
            found[name] = value if kind is None else _convert(key, value, kind)
        elif not optional:
            raise MachineError(f'the parameter "{key}" is missing')
    return found


def describe(wanted: Wanted) -> list[Json]:
    """For the factsheet."""
    return [
        {"key": camel(name), "valueDataType": _KINDS[kind or dict][0], "isOptional": optional}
        for name, (kind, optional) in wanted.items()
    ]


def _convert(key: str, value: Any, kind: type) -> Any:
    """Some fleet managers send every parameter as a string."""
    if type(value) is kind:
        return value
    if kind is bool and isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    if kind in (int, float) and type(value) in (int, float, str):
        with suppress(ValueError, OverflowError):
            number = float(value)
            if math.isfinite(number) and (kind is float or (number.is_integer() and abs(number) < 2**53)):
                return kind(number)
    raise MachineError(f'the parameter "{key}" should be {_KINDS[kind][1]}')
