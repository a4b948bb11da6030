"""Run these with pytest. They use twins and virtual time, so they need no hardware."""

from pathlib import Path

import pytest

from axisloop.axes import CommandFailed
from axisloop.tools.testing import Simulation

MACHINE = Path(__file__).with_name("machine.yaml")


def test_it_cuts_by_itself_and_waits_while_there_is_no_strip() -> None:
    with Simulation(MACHINE, settings={"variables.per_bin.initial": 1}) as sim:
        sim.run_until(lambda: sim["parts"].value == 2)
        sim.set_input("cabinet", 1, 0)
        sim.run_for(2)
        assert sim.true_position("feeder") == pytest.approx(240, abs=0.05)
        assert sim.true_position("carousel") == pytest.approx(90, abs=0.1)
        assert sim.output("cabinet", 1) == 0  # the run lamp
    assert not sim.faults


def test_opening_the_guard_stops_the_knife_and_opens_the_clamp() -> None:
    with Simulation(MACHINE) as sim:
        sim.run_until(lambda: sim["clamp"].value and sim["knife"].position > 2)
        sim.set_input("rack", 1, 0)
        with pytest.raises(CommandFailed, match="guard_closed"):
            sim.run()
        sim.run_for(0.3)
        assert sim.true_position("knife") < 25
        assert sim.output("feeder", 1) == 0
