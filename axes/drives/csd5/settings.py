"""The machine-file keys of a CSD5 axis."""

from typing import Annotated, Literal

from pydantic import Field

from axisloop.axes.drives.settings import AxisSettings
from axisloop.runtime.settings import Duration, Positive, Settings

FASTEST_RPM = 6000


class Assumptions(Settings):
    """Where the manual is silent or contradicts itself."""

    acceleration_unit: Positive = 0.01
    """In rev/s²."""
    misprinted_unit: Positive | None = None
    """That of In00.01 and In01.04 if it differs: the manual prints 100 for them."""
    brake_shows_enable: bool = True
    """No status bit says that the servo is on. BK, which releases the brake, comes nearest."""
    enable_time: Annotated[Duration, Field(le=3)] = 0.2
    """Waited for in place of BK."""
    input_time: Annotated[Duration, Field(le=0.1)] = 0.01
    """Until the drive has seen a change of its inputs, and its status shows that."""
    standstill_rpm: Annotated[int, Field(ge=0, le=100)] = 5
    save_time: Annotated[Duration, Field(le=30)] = 1.0
    """Nothing shows when a save to flash has ended."""
    jog_follows_polarity: bool = True
    """The jog's "CW" is the positive direction, even if Ft-0.02 makes that anticlockwise."""
    fault_codes: Literal["internal", "panel"] = "internal"
    history_starts_with: Literal["newest", "oldest"] = "newest"
    index_output: Literal["begun", "finished"] = "begun"


class Csd5Settings(AxisSettings):
    counts_per_rev: Annotated[int, Field(ge=1, le=1 << 26)]
    mode: Literal["index", "velocity"] = "index"
    moves_before_homing: bool = True
    jog: bool = False
    assume: Assumptions = Assumptions()

    def problems(self) -> list[tuple[str, str]]:
        found = super().problems()
        if self.max_velocity / self.units_per_rev * 60 > FASTEST_RPM:
            most = FASTEST_RPM / 60 * self.units_per_rev
            found.append(("max_velocity", f"should be at most {most:g}, the drive's {FASTEST_RPM} rpm"))
        return found
