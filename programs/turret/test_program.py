"""Run these with pytest. They use twins and virtual time, so they need no hardware."""

from pathlib import Path

import pytest

from axisloop.axes import CommandFailed
from axisloop.tools.testing import Simulation

MACHINE = Path(__file__).with_name("machine.yaml")


def test_nothing_else_moves_while_the_lift_is_down() -> None:
    with Simulation(MACHINE) as sim:
        sim.run_until(lambda: sim["shuttle"].homed)
        for _ in range(8):  # two tools, each taken and put down twice
            sim.run_until(lambda: sim.true_position("lift") > 10)
            while sim.true_position("lift") > 10:
                assert all(abs(sim.true_velocity(axis)) < 0.5 for axis in ("shuttle", "magazine", "spindle"))
                sim.run_for(0.02)
        sim.run()
        # From pocket 1 to pocket 6 the short way is backwards.
        assert sim.true_position("magazine") == pytest.approx(-360 / 7, abs=0.02)


def test_the_gripper_stays_open_if_the_lift_jams_above_the_tool() -> None:
    with Simulation(MACHINE) as sim:
        sim.run_until(lambda: sim["lift.row"].value == 0 and sim.true_position("lift") > 30)
        sim.inject("jam", axis="lift")
        with pytest.raises(CommandFailed, match="lift"):
            sim.run()
        assert not sim["gripper"].value
