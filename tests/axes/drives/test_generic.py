"""Any CiA 402 drive, from its description."""

import math
from pathlib import Path

import pytest
from pytest import approx

from axisloop.axes.drives.cia402.objects import SUPPORTED_MODES
from axisloop.runtime import InputError
from axisloop.runtime.canopen.description import Description
from support.canopen import VENDORS, one_axis, vendor_file, warnings
from support.generic import eds, mode_bits
from support.machines import Bench, axis

MECHANICS = {"start": 20, "home_switch": [-9, 0], "limit_switches": [-300, 300]}


SPARSE = {
    "without": (0x603F, 0x6084, 0x6071, 0x60FE, 0x605A),
    "entries": 2,
    "unmappable": (0x6060, 0x6061, 0x6081),
}
GENTLE = {"max_acceleration": 500, "max_jerk": 20000}
"""One drive is shipped with a torque limit of 10 %."""
NO_SPEED_LIMIT = ("copley.eds", "nanotec-cl3.eds")
"""They declare a torque mode, but have no 6080 to limit its speed."""


@pytest.fixture(params=[*VENDORS, "complete", "sparse"])
def description(request):
    return (
        vendor_file(request.param)
        if request.param in VENDORS
        else eds(**SPARSE if request.param == "sparse" else {})
    )


def declares(path, *modes):
    """None if the file gives no value for 6502."""
    file = Description(Path(path), 1)
    bits = file.value(SUPPORTED_MODES)
    return bool(bits & mode_bits(*modes)) if bits else None


def test_it_homes_moves_turns_and_recovers_from_an_alarm(description):
    homes = declares(description, 6) is not False
    homing = {"method": "switch", "velocity": 50} if homes else None
    b = one_axis(
        description, twin=MECHANICS if homes else {}, counts_per_rev=1000, homing=homing, **GENTLE
    ).ready()
    x = b["x"]
    x.move_to(160, velocity=50)
    b.run_until(lambda: b.true_position("x") > 60)
    assert b.true_velocity("x") == approx(50, rel=0.03)
    b.run(x.move_to(-15))
    assert b.true_position("x") == approx(-15, abs=0.03)
    b.run(x.move_velocity(80))
    b.inject("alarm", axis="x", code=0x3210, duration=0.1)
    b.run_for(2)
    assert "error 0x3210, DC link overvoltage" in b.faults[0] and b.true_velocity("x") == approx(0, abs=0.1)
    b.run(x.reset()), b.run(x.enable()), b.run(x.move_to(5))
    assert b.true_position("x") == approx(5, abs=0.03)
    b.close()
    assert len(b.faults) == 1


@pytest.mark.parametrize("name", VENDORS)
def test_it_pushes_if_its_file_declares_a_torque_mode(name):
    b = one_axis(path := vendor_file(name)).ready()
    push = b["x"].move_torque(8, velocity_limit=20)
    b.run_for(0.5)
    if name in NO_SPEED_LIMIT:
        assert "has no object 0x6080, so nothing would limit its speed" in push.reason
        assert any("move_torque will be refused" in text for text in b.joints["x"].drive.remarks())
    elif push.error:
        assert not declares(path, 4, 10)
    else:
        assert push.done and b.true_velocity("x") == approx(20, rel=0.03)


def test_a_low_torque_limit_is_told_since_no_acceleration_follows_from_it():
    file = {"objects": {(0x6072, 0): 100}}
    assert "0x6072 limits the torque to 10 %" in warnings(one_axis(file).ready())[0]
    assert not warnings(one_axis(file, max_torque=10).ready())


def test_two_of_them_draw_a_circle_in_cyclic_position_where_they_have_it(description):
    axes = {
        name: axis("cia402", n + 1, eds=description, counts_per_rev=4096, **GENTLE)
        for n, name in enumerate("xy")
    }
    b = Bench(axes, groups={"xy": {"type": "cartesian", "axes": ["x", "y"]}}).ready()
    circle, errors, modes = b["xy"].arc_to((0, 0), center=(50, 0), clockwise=True, velocity=80), [], set()
    while circle.busy:
        b.run_for(0.004)
        errors.append(abs(math.hypot(b.true_position("x") - 50, b.true_position("y")) - 50))
        modes.add(b.joints["x"].drive.mode_shown)
    assert circle.done and max(errors) < 0.1, circle.reason
    offered = b.run(b["x"].read_parameter("0x6502"))
    assert (8 in modes) == bool(offered & 0x80) and (7 in modes) == (offered & 0xC4 == 0x40)
    b["xy"].line_to((100, 0))
    b.run_for(0.3)
    b.run(b["x"].stop())
    b.run(b["x"].move_to(3))
    assert b.true_position("x") == approx(3, abs=0.02)


@pytest.mark.parametrize(
    ("description", "command", "cause"),
    [
        ({"without": [0x6071]}, lambda x: x.move_torque(5), "has no object 0x6071"),
        ({"without": [0x6072]}, lambda x: x.limit_torque(5), "has no object 0x6072"),
        ({"without": [0x60FF]}, lambda x: x.move_velocity(5), "has no object 0x60FF"),
        ({"without": [0x1010]}, lambda x: x.save_parameters(), "has no object 0x1010:01"),
        ({"modes": 0x25}, lambda x: x.move_torque(5), "no mode 4 (profile torque)"),
    ],
)
def test_a_command_that_needs_what_is_missing_is_refused_by_name(description, command, cause):
    b = Bench({"x": axis("cia402", eds=eds(**description))}).ready()
    assert cause in command(b["x"]).reason


def test_the_drives_own_torque_and_speed_limits_are_kept_and_put_back():
    b = Bench({"x": axis("cia402", eds=eds())}).ready()
    assert "beyond max_torque, 250" in b["x"].move_torque(260).reason
    b.run(b["x"].move_torque(20, velocity_limit=30))
    b.run_for(0.3)
    assert b.true_velocity("x") == approx(30, rel=0.02)
    b.close()
    assert [b.run(b["x"].read_parameter(name)) for name in ("0x6072", "0x6080")] == [2500, 4000]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"eds": "nowhere.eds"}, "axes.x.eds names .*nowhere.eds, which is not a file"),
        ({"eds": eds(without=[0x6041])}, "describes no CiA 402 servo drive: it lacks 0x6041"),
        ({"eds": eds(unmappable=[0x6064])}, "no way to put controlword, statusword and position into PDOs"),
        ({"eds": eds(modes=5), "homing": {"method": "limit"}}, r"no mode 6 \(homing\)"),
        ({"eds": eds(), "homing": {"method": "hard_stop"}}, "Give its number"),
    ],
)
def test_a_description_that_will_not_do_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Bench({"x": axis("cia402", **settings)})
