"""Every way in which a CANopen twin can be told to go where real devices differ."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, ValidationError

from axisloop.runtime.errors import suggest
from axisloop.tools.twins.device import InstallationError

TransmissionTypes = tuple[Annotated[int, Field(ge=0, le=255)], ...]


class NodeBehaviour(BaseModel):
    """Of any node."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    boot_ms: NonNegativeFloat = 120  # from a reset to the boot-up message
    cob_id_bit30: bool = False  # a PDO's COB-ID is refused without its "no RTR" bit
    pdo_map: Literal["free", "abort", "ignore"] = "free"  # or fixed: writes abort, or seem to succeed
    unmappable: tuple[int, ...] = ()  # indexes that no PDO may carry
    fixed_cob_ids: bool = False  # read-only, with PDOs 1 to 4 valid on their pre-defined IDs
    tpdo_types: TransmissionTypes = ()  # the only ones that it takes. Empty: any
    rpdo_types: TransmissionTypes = ()
    pad_tpdos: bool = False  # to 8 bytes
    start_stopped: bool = False  # an earlier master left it in the NMT state "stopped"
    sdo_delay_ms: NonNegativeFloat = 0  # every SDO reply comes this late
    stray_emergency: int = Field(0, ge=0, le=0xFFFF)  # an error code, sent once, that trips nothing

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
