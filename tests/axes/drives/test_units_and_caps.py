"""Units and caps come from the drive, and overspeed is judged by positions."""

import pytest
from pytest import approx

from axisloop.axes.drives.generic import units
from axisloop.runtime import InputError
from axisloop.tools.twins.wire import Delayed
from support.canopen import holds, one_axis, warnings, works
from support.commissioning import invoke
from support.generic import COUNTS, IN_RPM, RPM, TENTHS_OF_A_DEGREE, eds
from support.machines import Bench, axis, write_machine

OLD_RPM = {(0x608A, 0): {"type": "B", "value": 0xAC}, (0x608C, 0): {"type": "B", "value": 0xA4}}


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ((0, 0, 0), [None, None, None]),
        (IN_RPM, [None, 60, 60]),
        ((COUNTS, 0xFDB44700, 0x00C00300), [None, 60_000, 60]),
        ((TENTHS_OF_A_DEGREE, RPM, 0), [3600, 60, 60]),
        ((0xFD410000, 0x00410300, 0x01B45700), [360_000, 360, 0.1]),
        ((0xFA010000, 0xFD010300, 0x00015700), [None, 4.096, 0.004096]),
        ((TENTHS_OF_A_DEGREE, 0xFFB50300, 0), [3600, 40_960, 40_960]),
        ((COUNTS, 0x00010300, 0), [None, None, None]),
    ],
)
def test_si_unit_words(words, expected):
    found = units.stated(dict(zip(units.WORDS, words, strict=True)), 4096)
    assert [unit and unit.per_rev for unit in found] == expected


@pytest.mark.parametrize(
    ("file", "settings"),
    [
        ({"units": IN_RPM}, {}),
        ({"units": IN_RPM}, {"velocity_per_rev": 60, "acceleration_per_rev": 60}),
        ({"units": (TENTHS_OF_A_DEGREE, RPM)}, {"counts_per_rev": 3600}),
        ({"objects": OLD_RPM}, {}),
        ({}, {"velocity_per_rev": 60, "acceleration_per_rev": 60}),
    ],
)
def test_the_motor_does_what_was_asked_in_any_unit(file, settings):
    b = one_axis(file, **settings).ready()
    works(b)
    b["x"].move_velocity(100, acceleration=200)
    b.run_for(0.3)
    assert b.true_velocity("x") == approx(57, abs=4) and holds(b, "0x60FF") == 600 and not warnings(b)


def test_the_drives_own_words_count_and_not_those_of_its_file():
    b = one_axis({"units": IN_RPM}, twin={"parameters": {"0x60A9": 0xFDB44700}}).ready()
    works(b)
    b.run(b["x"].move_velocity(10))
    assert holds(b, "0x60FF") == 60_000


@pytest.mark.parametrize(
    ("file", "settings", "words"),
    [
        ({"units": (TENTHS_OF_A_DEGREE,)}, {}, "0x60A8 says that counts_per_rev is 3600, not 10000. 3600 is"),
        (
            {"units": IN_RPM},
            {"velocity_per_rev": 30},
            "0x60A9 says that velocity_per_rev is 60, not 30. 30 is",
        ),
        ({"units": (0, 0x00E70300)}, {}, 'a unit that we do not know. Give "velocity_per_rev"'),
        ({"objects": {(0x6096, 1): 3, (0x6096, 2): 1}}, {}, "The factor 0x6096 is not 1"),
    ],
)
def test_a_doubt_about_a_unit_is_told_by_check_and_at_start_up(file, settings, words):
    b = one_axis(file, **settings)
    assert words in b.joints["x"].drive.remarks()[0]
    b.start()
    assert words in warnings(b)[0]


def test_a_slow_move_in_whole_rpm_is_not_taken_to_lag():
    b = one_axis({"units": IN_RPM}, move_timeout=0.1, sections={"cycle": "20 ms"}).ready()
    b.run(b["x"].move_by(3, velocity=0.245))
    assert holds(b, "0x6081") == 2


@pytest.mark.parametrize("words", [IN_RPM, ()])
def test_discover_asks_for_units_only_if_the_file_states_none(tmp_path, words):
    file = eds(units=words)
    draft = invoke(
        "discover", write_machine(tmp_path, {"x": axis("cia402", eds=file)}), "--sim", "--addresses", "1"
    ).stdout
    assert file in draft and ("velocity_per_rev: 60" in draft) == (not words)


def test_a_rate_is_checked_in_the_drives_unit():
    with pytest.raises(InputError, match=r"max_velocity comes to 0\.6 of the drive's units"):
        one_axis({"units": IN_RPM}, max_velocity=0.1)


CAPPED = {
    "607F and 60C5": ({"units": IN_RPM, "caps": (480, 1800, 0)}, {}, "0x607F", "0x60C5"),
    "6080 and 60C6": ({"caps": (0, 0, 300_000)}, {"0x6080": 480}, "0x6080", "0x60C6"),
    "ranges": (
        {"objects": {(0x6081, 0): {"high": 80_000}, (0x6083, 0): {"high": 300_000}}},
        {},
        "the range of 0x6081",
        "the range of 0x6083",
    ),
    "2eld2": (None, {"Pr3.24": 480, "0x60C6": 300_000}, "Pr3.24", "0x60C6"),
}


@pytest.mark.parametrize("case", CAPPED)
def test_an_axis_keeps_within_its_drives_caps_and_its_soft_limits(case):
    file, parameters, speed, ramp = CAPPED[case]
    b = one_axis(file, twin={"parameters": parameters}, limits=[-100, 300]).ready()
    x = b["x"]
    assert f"{speed} caps the velocity at 80 mm/s, below max_velocity, 200" in warnings(b)[0]
    assert f"{ramp} caps the acceleration at 300 mm/s²" in warnings(b)[1]
    assert f"80 (capped by {speed})" in x.move_velocity(81).reason
    assert f"300 (capped by {ramp})" in x.move_to(5, acceleration=301).reason
    b.run(x.move_to(200))
    x.move_velocity(80)
    b.run_for(3)
    assert 280 < b.true_position("x") <= 300 and "soft limit" in b.faults[0]
    assert all(holds(b, name) == value for name, value in parameters.items())


def test_a_program_that_raises_a_cap_gets_its_limit_back():
    b = one_axis({"caps": (50_000, 0, 0)}).ready()
    assert b["x"].move_velocity(100).error
    b.run(b["x"].write_parameter("0x607F", 10**6))
    b.run(b["x"].move_velocity(200))
    assert b["x"].move_velocity(201).error and b.true_velocity("x") == approx(200, rel=0.02)


def test_the_warning_gives_the_value_that_would_raise_the_cap():
    b = one_axis({"units": IN_RPM, "caps": (0, 5000, 0)}).ready()
    assert 'in every stop too. Lower max_acceleration, or raise the cap to 12000 with "para' in warnings(b)[0]
    assert not warnings(
        one_axis(b.joints["x"].settings.eds, parameters={"0x60C5": 12000}, apply_parameters=True).ready()
    )


@pytest.mark.parametrize(
    ("key", "limits", "command", "words"),
    [
        (0x6081, {"low": 50_000}, lambda x: x.move_to(9, velocity=10), "0x6081 begins at 50"),
        (0x6083, {"low": 500_000}, lambda x: x.move_velocity(9, acceleration=10), "0x6083 begins at 500"),
        (0x607A, {"low": -100, "high": 50_000}, lambda x: x.move_to(60), "0x607A takes -100 to 50000"),
        (0x60FF, {"low": -20_000}, lambda x: x.move_velocity(-30), "20 (capped by the range of 0x60FF)"),
        (0x6085, {"high": 10**5}, lambda x: x.move_to(9, acceleration=101), "the range of 0x6085"),
    ],
)
def test_a_command_outside_an_objects_range_is_refused(key, limits, command, words):
    b = one_axis({"objects": {(key, 0): limits}}).ready()
    assert words in command(b["x"]).reason


def test_a_user_who_counts_turns_of_another_shaft_keeps_all_three_keys():
    keys = {"counts_per_rev": 18_000, "velocity_per_rev": 300, "acceleration_per_rev": 300}
    b = one_axis({"units": (TENTHS_OF_A_DEGREE, RPM)}, max_velocity=50, **keys).ready()
    b.run(b["x"].move_to(10))
    assert holds(b, "0x6064") == approx(18_000, abs=18)


@pytest.mark.parametrize("every", [2, 3])
def test_positions_that_change_only_now_and_then_are_judged_by_their_mean(every):
    for factor in (1, 5):
        b = one_axis({}, dict.fromkeys(("velocity_per_rev", "acceleration_per_rev"), 10_000 / factor)).ready()
        seen = []

        def stale(_, frame, seen=seen):
            if frame[0] == 0x181:
                seen.append(frame)
                return seen[(len(seen) - 1) // every * every]
            return frame

        b.rig.wires["can0"].filter = stale
        b["x"].move_velocity(200)
        b.run_for(0.08 if factor > 1 else 0.5)
        assert bool(b.faults) == (factor > 1)


def test_a_torque_above_the_current_limit_is_refused():
    b = one_axis({"objects": {(0x6073, 0): 500}}).ready()
    assert "beyond the drive's 0x6073, which allows 50 %" in b["x"].move_torque(-51).reason


def capped_pair(group, **settings):
    files = eds(caps=(80_000, 300_000, 0)), eds()
    axes = {n: axis("cia402", i + 1, eds=files[i], **settings) for i, n in enumerate("xy")}
    return Bench(axes, groups={"g": group}).ready()


def test_a_path_keeps_within_the_caps():
    b = capped_pair({"type": "cartesian", "axes": ["x", "y"]})
    b.run(b["g"].line_to((150, 100)))
    assert b.true_position("x") == approx(150, abs=0.03) and not b.faults


def test_both_sides_of_a_gantry_brake_by_the_lower_cap():
    b = capped_pair({"type": "gantry", "axes": ["x", "y"], "max_skew": 1}, homing={"method": "here"})
    b["g"].move_to(500)
    b.run_for(1)
    b.inject("alarm", axis="x", duration=0.1)
    b.run_for(1)
    assert any("the other side's 0x60C5" in text for text in warnings(b))
    assert holds(b, "0x6085") == 300_000 == b.run(b["y"].read_parameter("0x6085"))


def test_a_vehicle_keeps_within_the_caps():
    b = capped_pair({"type": "differential", "left": "x", "right": "y", "track": 0.4})
    b.run(b["g"].go_to(0.3, 0))
    assert b.true_position("x") == approx(300, abs=5) and not b.faults


@pytest.mark.parametrize("factor", [68, 10, 2])
@pytest.mark.parametrize("phase", [0, 2, 4])
def test_a_wrong_unit_is_an_overspeed_within_20_ms(factor, phase):
    b = one_axis({}, dict.fromkeys(("velocity_per_rev", "acceleration_per_rev"), 10_000 / factor))
    b.ready().run_for(0.004 * phase)
    b["x"].move_velocity(190)
    b.run_until(lambda: b.true_velocity("x") > 252, 2)
    over = b.time
    b.run_until(lambda: b.faults, 1)
    assert "max_velocity is 200" in b.faults[0] and b.time - over <= 0.0201


def test_late_frames_at_full_speed_are_no_overspeed():
    b = one_axis().ready()
    b.run(b["x"].move_velocity(200))
    turns = iter(range(10**6))

    def lag(_, frame):
        return Delayed(frame, 3_900_000) if frame[0] == 0x181 and next(turns) % 7 < 3 else frame

    b.rig.wires["can0"].filter = lag
    b.run_for(1)
    assert not b.faults
