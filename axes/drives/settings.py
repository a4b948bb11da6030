"""An entry of the `axes:` section: the keys that every drive family shares. All are in the axis's unit."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from axisloop.runtime.errors import suggest
from axisloop.runtime.settings import Duration, KeyProblem, Positive, Settings

Travel = Literal["shortest", "forward", "backward"]
Rate = Literal["velocity", "acceleration"]
_METHODS = ("here", "switch", "limit", "hard_stop", "index")


def _method(value: object) -> object:
    if value in _METHODS or type(value) is int:
        return value
    raise ValueError(f"should be a homing method or the vendor's number. {suggest(str(value), _METHODS)}")


class HomingSettings(Settings):
    method: Annotated[
        Literal["here", "switch", "limit", "hard_stop", "index"] | int, BeforeValidator(_method)
    ]
    direction: Literal["negative", "positive"] = "negative"
    index: bool = False
    """After the switch, limit or hard stop, go on to the encoder's next index pulse."""
    velocity: Positive | None = None
    creep: Positive | None = None
    acceleration: Positive | None = None
    position: float = 0.0
    """What the axis reads at the home point."""
    park: float | None = None
    stage: int = 0
    timeout: Duration = 120.0


class AxisSettings(Settings):
    drive: str
    bus: str
    address: Annotated[int, Field(ge=1, le=247)]
    unit: str = "units"
    units_per_rev: Positive
    reverse: bool = False
    max_velocity: Positive
    max_acceleration: Positive
    max_jerk: Positive | None = None
    """Holds on paths that the runtime computes. The drives' own profiles are trapezoids."""
    quick_deceleration: Positive | None = None
    limits: tuple[float, float] | None = None
    tolerance: Positive | None = None
    following_error: Positive | None = None
    move_timeout: Duration = 2.0
    """How much longer than its profile a move may take."""
    homing: HomingSettings | None = None
    absolute_encoder: bool = False
    modulo: Positive | None = None
    travel: Travel = "shortest"
    stations: Annotated[int, Field(ge=1, le=10_000)] | dict[str, float] | None = None
    interlock: str | None = None
    parameters: dict[str, float] = Field(default_factory=dict)
    apply_parameters: bool = False

    @property
    def axis_of_node(self) -> int | None:
        """From 1, in a family whose drives may have several axes at one address."""
        return None

    @model_validator(mode="before")
    @classmethod
    def _name_turns(cls, keys: object) -> object:
        return {"unit": "rev"} | keys if isinstance(keys, dict) and keys.get("units_per_rev") == 1 else keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, problem in self.problems():
            raise KeyProblem(key, problem)
        return self

    def capped(self, rate: Rate, most: float) -> Self:
        """These settings, with no velocity, or no acceleration, above `most`."""

        def lower(settings: Settings, *keys: str) -> dict[str, object]:
            return {key: most for key in keys if (getattr(settings, key) or 0) > most * (1 + 1e-9)}

        changes = lower(self, f"max_{rate}", *["quick_deceleration"] * (rate == "acceleration"))
        if self.homing:
            homing = lower(self.homing, rate, *["creep"] * (rate == "velocity"))
            changes["homing"] = self.homing.model_copy(update=homing)
        return self.model_copy(update=changes)

    def capping(self, rate: Rate, most: float, by: str, per_rev: float) -> str:
        """What to tell the user when `capped` changes something. `per_rev` is as in `Cap`."""
        key = f"max_{rate}" if most < getattr(self, f"max_{rate}") else "quick_deceleration"
        unit = f"{self.unit}/s{'²' * (rate == 'acceleration')}"
        needed = math.ceil(getattr(self, key) / self.units_per_rev * per_rev - 1e-6)
        return (
            f"{by} caps the {rate} at {most:.4g} {unit}, below {key}, {getattr(self, key):g}. "
            f"The axis keeps to that cap{', in every stop too' * (rate == 'acceleration')}. Lower {key}"
            + (f', or raise the cap to {needed} with "parameters".' if per_rev else ".")
        )

    def problems(self) -> list[tuple[str, str]]:
        """Keys that contradict others, each with the rest of a sentence about it."""
        found = []
        low, high = self.limits or (-float("inf"), float("inf"))
        homing = self.homing or HomingSettings(method="here")
        if low >= high:
            found.append(("limits", "should be [lowest, highest]"))
        if self.limits and self.modulo:
            found.append(("limits", 'should not be set: "modulo" makes the axis endless'))
        if not self.modulo and (isinstance(self.stations, int) or self.travel != "shortest"):
            found.append(("stations" if self.travel == "shortest" else "travel", 'needs "modulo"'))
        for key, limit in (
            ("velocity", "max_velocity"),
            ("creep", "max_velocity"),
            ("acceleration", "max_acceleration"),
        ):
            if (getattr(homing, key) or 0) > getattr(self, limit):
                found.append((f"homing.{key}", f"should not be above {limit}"))
        places = {"homing.park": homing.park}
        if isinstance(self.stations, dict):
            places |= {f"stations.{name}": at for name, at in self.stations.items()}
        found += [
            (key, "should be inside the limits")
            for key, at in places.items()
            if at is not None and not low <= at <= high
        ]
        return found
