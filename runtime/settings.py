"""The base of every machine-file section, and the kinds of value that they share."""

import re
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_DURATION = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([^\W\d]*)\s*", re.IGNORECASE)
_SECONDS = {"": 1, "s": 1, "ms": 1e-3, "us": 1e-6, "\u00b5s": 1e-6, "\u03bcs": 1e-6, "min": 60, "h": 3600}


class Settings(BaseModel):
    """Refuses unknown keys and numbers that are not finite."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )


class KeyProblem(ValueError):
    """Raised by a model's validator to blame one of its keys, which may be dotted."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


def _seconds(value: object) -> object:
    if not isinstance(value, str):
        return value
    match = _DURATION.fullmatch(value)
    if match is None or match[2].lower() not in _SECONDS:
        raise ValueError('should be a duration such as "4 ms" (units: us, ms, s, min, h)')
    return float(match[1]) * _SECONDS[match[2].lower()]


def nanoseconds(seconds: float) -> int:
    return round(seconds * 1e9)


Duration = Annotated[float, BeforeValidator(_seconds), Field(ge=0, le=1e9)]
"""Seconds, written with a unit ("4 ms") or as a bare number."""

Positive = Annotated[float, Field(gt=0)]
