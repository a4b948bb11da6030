"""Every way in which the twin can be told to go where the manual is unclear."""

from typing import Literal

from pydantic import Field

from axisloop.tools.twins.cia402.behaviour import DriveBehaviour


class Eld2Behaviour(DriveBehaviour):
    """Of the 2ELD2. The defaults are what has been reported, or else the less forgiving way."""

    acknowledge: Literal["normal", "never", "stuck"] = "never"
    mode_display_needs_start: bool = True
    status_bit14: bool = True
    mode_zero_faults: bool = True  # Er870, for mode 0 while enabled or in any RPDO
    pv_velocity_unit: Literal["encoder", "command"] = "encoder"  # encoder: PV ignores the electronic gear
    encoder_counts: int = Field(0, ge=0, lt=2**31)  # in a turn; 0 for the axis's counts_per_rev
    watchdog_fed_by: Literal["any", "own"] = "any"  # any: other nodes' heartbeats feed it too
    defaults: Literal["manual", "eds"] = "manual"  # whose dictionary it has: the manual's, or the EDS's
    sdo_length: Literal["manual", "strict", "any"] = "manual"  # manual: strict but for the two in 6.6.4
