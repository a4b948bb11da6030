"""A 2ELD2 whose encoder has other counts than the machine file, with velocities counting either."""

import pytest
from pytest import approx

from axisloop.runtime.errors import MachineError
from support.machines import Bench, axis

ENCODER = 131_072


def bench(real_unit, **keys):
    behaviour = {"encoder_counts": ENCODER, "pv_velocity_unit": real_unit}
    entry = axis(max_acceleration=200, quick_deceleration=400, **keys)
    return Bench({"x": entry}, simulation={"axes": {"x": {"behaviour": behaviour}}})


@pytest.mark.parametrize(
    ("real_unit", "keys"),
    [
        ("encoder", {"counts_per_rev": ENCODER}),
        ("command", {"counts_per_rev": ENCODER}),
        ("command", {"counts_per_rev": 10_000, "velocity_unit": "command"}),
    ],
)
def test_speeds_ramps_and_feedback_are_true_in_both_modes(real_unit, keys):
    b = bench(real_unit, **keys).ready()
    x = b["x"]
    for start in (lambda: x.move_velocity(100), lambda: x.move_by(500, velocity=100)):
        start()
        b.run_for(0.3)
        assert b.true_velocity("x") == approx(55, abs=6)
        b.run_for(0.7)
        assert (b.true_velocity("x"), x.velocity) == approx((100, 100), rel=0.02)
        before = b.true_position("x")
        b.run(x.halt())
        assert b.true_position("x") - before == approx(27, abs=3)
    assert b.faults == []


@pytest.mark.parametrize("real_unit", ["encoder", "command"])
def test_a_gear_is_refused_unless_velocities_are_said_to_go_through_it(real_unit):
    with pytest.raises(MachineError, match=f"Set counts_per_rev to {ENCODER}"):
        bench(real_unit, counts_per_rev=10_000).start()
