"""Every way in which a CANopen twin can be told to go where real devices differ."""

from collections.abc import Mapping
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, ValidationError

from axisloop.runtime.errors import suggest
from axisloop.tools.twins.device import InstallationError


class NodeBehaviour(BaseModel):
    """Of any node."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    boot_ms: NonNegativeFloat = 120  # from a reset to the boot-up message
    cob_id_bit30: bool = False  # a PDO's COB-ID is refused without its "no RTR" bit
    pdo_map: Literal["free", "abort", "ignore"] = "free"  # or fixed: writes abort, or seem to succeed
    unmappable: tuple[int, ...] = ()  # indexes that no PDO may carry

    @classmethod
    def parse(cls, options: Mapping[str, object]) -> Self:
        try:
            return cls.model_validate(dict(options))
        except ValidationError as error:
            first = error.errors()[0]
            name = str(first["loc"][0])
            if name not in cls.model_fields:
                hint = suggest(name, cls.model_fields)
                raise InstallationError(f'No behaviour is called "{name}". {hint}', name) from None
            raise InstallationError(
                f"Behaviour {name} cannot be {first['input']!r}. {first['msg']}.", name
            ) from None


class DriveBehaviour(NodeBehaviour):
    """Of any CiA 402 drive."""

    acknowledge: Literal["normal", "never", "stuck"] = "normal"  # stuck: high from enabling to a set-point
    acknowledge_delay_ms: NonNegativeFloat = 0  # both of its edges come this late
    stale_status_ms: NonNegativeFloat = 0  # "target reached" and "homing attained" outlast a command
    mode_delay_ms: NonNegativeFloat = 0  # the mode and its display follow 6060 this late
    mode_follows: bool = True  # false: 6060 is acknowledged and changes nothing
    mode_display_needs_start: bool = False  # 6061 follows only while NMT is operational
    status_bit14: bool = False  # set in normal running
    halt_resumes: bool = True  # a halted move goes on when the halt bit falls
    relative_to: Literal["target", "demand", "actual"] = "target"  # what a relative move adds to
    wrap: Literal["long", "short"] = "long"  # the way to an absolute target across 2**31
    initial_position: int = Field(0, ge=-(2**31), lt=2**31)  # 6064 after each power-up or reset
    start_enabled: bool = False  # an earlier master left it enabled, with the three below
    old_mode: Literal[1, 3, 4] = 1
    old_velocity: int = Field(0, ge=-(2**31), lt=2**31)  # in 60FF
    old_torque: int = Field(0, ge=-5000, le=5000)  # in 6071
