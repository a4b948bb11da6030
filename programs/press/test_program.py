"""Run these with pytest. They use twins and virtual time, so they need no hardware."""

from pathlib import Path

import pytest

from axisloop.axes import CommandFailed
from axisloop.tools.testing import Simulation

MACHINE = Path(__file__).with_name("machine.yaml")


def test_three_parts_are_pressed(capsys: pytest.CaptureFixture[str]) -> None:
    with Simulation(MACHINE) as sim:
        sim.run()
        assert sim.true_position("table") == pytest.approx(240, abs=0.05)
    assert capsys.readouterr().out.count("pressed to 32.00 mm") == 3


def test_a_jammed_slide_stops_the_machine() -> None:
    with Simulation(MACHINE) as sim:
        sim.run_until(lambda: sim["slide"].position > 40)
        sim.inject("jam", axis="slide")
        with pytest.raises(CommandFailed, match="slide"):
            sim.run()
