"""Every way in which a CiA 402 twin can be told to go where real drives differ."""

from typing import Literal

from pydantic import Field, NonNegativeFloat

from axisloop.tools.twins.canopen_slave.behaviour import NodeBehaviour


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
    first_enable_ms: NonNegativeFloat = 0  # the first "enable operation" after power-up takes this long
    brake_needs_disable_operation: bool = False  # "disable voltage" and "shutdown" close the brake late
    cyclic_needs_rpdo: bool = False  # a cyclic or interpolated mode trips when its targets stop coming
    cyclic_ignores_halt: bool = True  # in the cyclic synchronous modes
    period_must_match: bool = False  # a cyclic or interpolated mode trips unless 1006 equals 60C2


class Cia402Behaviour(DriveBehaviour):
    """Of a drive that is built from its EDS."""

    velocity_per_rev: NonNegativeFloat = 0  # what it really counts, whatever the files say; 0 for off
    acceleration_per_rev: NonNegativeFloat = 0
