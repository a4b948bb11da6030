"""A vehicle's entry in the `groups:` section. Lengths are in metres and angles in radians."""

from typing import Annotated

from pydantic import Field

from axisloop.axes.groups.base import GroupSettings
from axisloop.runtime.settings import Duration, Positive, Settings


class SpeedCap(Settings):
    velocity: Annotated[float, Field(ge=0)]
    when: bool = True


class VehicleSettings(GroupSettings):
    max_velocity: Positive | None = None
    max_acceleration: Positive | None = None
    max_jerk: Positive | None = None
    max_turn_rate: Positive | None = None
    max_turn_acceleration: Positive | None = None
    command_timeout: Annotated[Duration, Field(gt=0)] = 0.5
    speed_caps: dict[str, SpeedCap] = Field(default_factory=dict)
    calibration: dict[str, Annotated[float, Field(ge=0.8, le=1.25)]] = Field(default_factory=dict)
    """For each wheel, the distance that it truly rolls over the distance that its axis reads."""
    tolerance: Annotated[float, Field(ge=0.001)] = 0.02
    heading_tolerance: Annotated[float, Field(ge=0.0001, le=0.1)] = 0.005
    max_deviation: Positive = 0.5


class DifferentialSettings(VehicleSettings):
    left: str
    right: str
    track: Positive


class SteeredSettings(VehicleSettings):
    wheel: str
    steering: str
    wheelbase: Positive


class MecanumSettings(VehicleSettings):
    front_left: str
    front_right: str
    rear_left: str
    rear_right: str
    track: Positive
    wheelbase: Positive
