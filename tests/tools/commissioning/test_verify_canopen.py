"""`verify` tells apart the ways in which CANopen drives differ, and the drives' pages say what it tries."""

import os
import re
from pathlib import Path

import pytest
from pytest import approx

from axisloop.tools.commissioning.contact import find_joint
from axisloop.tools.commissioning.verify.eld2 import Eld2Trial
from axisloop.tools.commissioning.verify.generic import GenericTrial
from axisloop.tools.host.assembly import assemble, read
from axisloop.tools.twins.cia402 import cyclic
from support.commissioning import shop  # noqa: F401
from support.generic import IN_RPM, RPM, TENTHS_OF_A_DEGREE, eds, mode_bits
from support.machines import BUSES, Bench, axis
from support.verifying import Verification

# ruff: noqa: F811

DOCS = Path(__file__).parents[3] / "docs"
DATA = os.environ.get("AXISLOOP_TEST_DATA")
FILES = sorted(Path(DATA).glob("eds*/*.[ed][dc][sf]")) if DATA else []
MAKERS = [path for path in FILES if "[6040]" in path.read_text("latin-1")]
SPARE = {(0x2100, 0): 0, (0x2101, 0): 0, (0x2102, 0): 0}
OLD_MODES = {"modes": mode_bits(1, 2, 7)}
STUCK_1006 = {(0x1006, 0): {"value": 1000, "access": "ro"}}


def described(shop, keys=None, behaviour=None, **file):
    return Verification(shop, "cia402", {"eds": eds(**file), **(keys or {})}, behaviour=behaviour or {})


def to_the_end(run):
    """It is left as it was found, but for its controlword, its record of errors and a write-only command."""
    values = run.rig.twins["x"].values
    before = dict(values)
    run.move()
    assert (run.report["troubles"], run.report["not_put_back"]) == ([], {}), run.text
    changed = {
        key >> 8 for key, value in values.items() if before.get(key, value) != value and key != 0x60C406
    }
    assert {hex(index) for index in changed if index & ~0x3800 != 0x4040} <= {"0x1001", "0x1003"}
    run.assert_safe()
    return run


def problems(run):
    return {key for key in run.report["points"] if run.verdict(key) == "problem"}


def moves_as_advised(run, **sections):
    bench = Bench({"x": run.advised()}, simulation={"axes": {"x": run.twin}}, **sections).ready()
    bench.run(bench["x"].move_by(5))
    assert (bench.true_position("x"), bench.faults) == (approx(5, abs=0.1), [])
    bench.close()


@pytest.mark.parametrize(("page", "trial"), [("2eld2.md", Eld2Trial), ("cia402.md", GenericTrial)])
def test_what_a_drives_page_says_is_tried_is_a_point_of_its_trial(page, trial):
    section = (DOCS / page).read_text().partition("## Not yet tried on hardware")[2]
    cells = [line.split("|")[-2].strip() for line in section.splitlines() if line.startswith("|")][2:]
    assert len(cells) > 10 and all(cell.startswith(("Yes: `", "No: ")) for cell in cells)
    tried = {key for cell in cells if cell.startswith("Yes") for key in re.findall(r"`(\w+)`", cell)}
    assert tried <= {key for key, point in trial.points.items() if not point.never}


@pytest.mark.parametrize("path", MAKERS, ids=lambda path: path.name)
def test_each_makers_drive_is_verified_with_no_setting(shop, path):
    run = to_the_end(Verification(shop, "cia402", {"eds": str(path)}))
    drive = find_joint(assemble(read(shop.path), ()), "x").drive
    unwatched = any("will NOT stop" in remark for remark in drive.remarks())
    assert (run.report["settings"], problems(run)) == ({}, {"heartbeat"} if unwatched else set()), run.text
    assert run["velocity_per_rev"] == drive.velocity_per_rev


def test_a_2eld2_with_the_dictionary_of_its_eds_is_left_as_it_was(shop):
    run = to_the_end(Verification(shop, "2eld2", behaviour={"defaults": "eds", "start_stopped": True}))
    assert (run.status, run["velocity_cap"], run["motor_speed_cap"], run["heartbeat"]) == (0, *[True] * 3)


# Units and caps


@pytest.mark.parametrize("real", [60, 600])
def test_stated_units_are_held_against_the_real_ones(shop, real):
    behaviour = {"velocity_per_rev": real, "acceleration_per_rev": 60}
    run = to_the_end(described(shop, behaviour=behaviour, units=(TENTHS_OF_A_DEGREE, RPM, None)))
    assert run["stated_units"] is (real == 60)
    assert run.report["settings"] == ({} if real == 60 else {"velocity_per_rev": 600})
    assert run.fastest < 0.7


@pytest.mark.parametrize("act", [True, False])
def test_caps_that_act_are_told_from_caps_that_do_not(shop, act):
    run = described(shop, units=IN_RPM, objects=SPARE)
    for index, other in () if act else ((0x607F, 0x2100), (0x6080, 0x2101), (0x60C5, 0x2102)):
        run.divert(index, other)
    to_the_end(run)
    assert [run[key] for key in ("velocity_cap", "motor_speed_cap", "acceleration_cap")] == [act] * 3
    assert run.status == 0


def test_a_speed_cap_that_counts_finer_than_rpm_is_a_problem(shop):
    run = described(shop)
    assert problems(to_the_end(run.divert(0x6080, 0x607F))) == {"motor_speed_cap"}


def test_low_caps_slow_the_trial_and_too_low_ones_forbid_it(shop):
    run = to_the_end(described(shop, units=IN_RPM, caps=(12, 60, 60)))
    assert (run.status, run["velocity_per_rev"]) == (0, 60) and run.fastest < 0.2
    run = described(shop, units=IN_RPM, caps=(3,)).move()
    assert "0x607F allows too little velocity" in run.text and shop.writes() == []


# A lost master


@pytest.mark.parametrize(
    ("key", "file", "parameters", "stops"),
    [
        ("life_guarding", {}, {}, True),
        ("heartbeat", {}, {"0x6007": 0}, False),
        ("life_guarding", {"objects": {(0x6007, 0): {"access": "ro"}}}, {}, False),
        ("heartbeat", {"without": (0x6007,), "objects": {(0x1029, 1): {"type": "B", "value": 2}}}, {}, True),
    ],
    ids=["6007 as set up", "6007 chosen", "6007 stuck", "no 6007"],
)
def test_whether_a_lost_master_stops_it_is_told(shop, key, file, parameters, stops):
    run = described(shop, {"parameters": parameters}, guarding=key == "life_guarding", modes=5, **file)
    assert (to_the_end(run)[key], problems(run)) == (stops, set() if stops else {key}), run.text


def test_a_drive_with_no_6007_that_misses_nobody_is_a_problem(shop):
    run = described(shop, without=(0x6007,), objects={(0x2100, 1): 0}).divert(0x1016, 0x2100)
    assert problems(to_the_end(run)) == {"heartbeat"} and "no 0x6007, it stayed on" in run.text


# PDOs


@pytest.mark.parametrize(("timer", "found"), [(True, set()), (False, {"tpdo_types"})])
def test_a_drive_that_takes_no_synchronous_type_needs_an_event_timer(shop, timer, found):
    timers = {(0x1800 + number, 5): {"type": "H"} for number in range(4 * timer)}
    run = to_the_end(described(shop, behaviour={"tpdo_types": [255]}, objects=timers))
    assert (run["tpdo_types"], problems(run)) == ("255", found)
    if timer:
        moves_as_advised(run)


def test_fixed_maps_and_identifiers_are_no_problem_if_they_carry_what_is_needed(shop):
    run = to_the_end(described(shop, behaviour={"fixed_cob_ids": True}, default_maps="ro"))
    assert (run.status, run["pdo_map"], run["pdo_ids"], run["cyclic_position"]) == (0, "fixed", "fixed", True)
    moves_as_advised(run)


# Time


def test_slow_replies_are_borne_within_the_travel_and_a_time_out_is_advised(shop):
    run = to_the_end(described(shop, behaviour={"sdo_delay_ms": 150}, modes=5))
    assert (run["sdo_time"], run["velocity_per_rev"]) == (approx(150, abs=5), 10_000)
    assert run.printed() == {"buses": {"can0": {"sdo_timeout": "350 ms"}}}
    moves_as_advised(run, buses={"can0": BUSES["can0"] | run.printed()["buses"]["can0"]})


def test_a_slow_first_enable_is_waited_for_and_a_time_out_is_advised(shop):
    run = to_the_end(described(shop, {"enable_timeout": "1 s"}, {"first_enable_ms": 1500}))
    assert run.report["settings"] == {"enable_timeout": "3 s"}
    moves_as_advised(run)


# Power and inputs


@pytest.mark.parametrize("odd", [False, True])
def test_disable_operation_and_the_interlock_bit_are_told(shop, odd):
    run = described(shop, objects={(0x2100, 0): 8})

    def stay_enabled(way, frame):
        word = b"\x2b\x40\x60\x00"
        kept = frame[1].replace(word + b"\x07\x01", word + b"\x0f\x01")
        return frame if run.motor.mode == "off" else (frame[0], kept)

    if odd:
        run.on_frame = stay_enabled
        run.divert(0x60FD, 0x2100)
    to_the_end(run)
    assert (run["disable_operation"], run["interlock_bit"]) == (not odd, odd)
    assert problems(run) == ({"disable_operation"} if odd else set())


@pytest.mark.parametrize(("inputs", "shown"), [((), "none"), ((102,), "positive"), ((101, 102), "both")])
def test_limit_bits_that_are_set_at_rest_are_named(shop, inputs, shown):
    run = described(shop)
    for number in inputs:
        run.rig.twins["x"].set_input(0, number, 1)
    assert (run.run()["limit_bits"], run.status, shop.writes()) == (shown, int(bool(inputs)), [])


@pytest.mark.parametrize("pressed", [False, True])
@pytest.mark.parametrize(("setting", "action"), [(0, "raises Er570"), (1, "holds the motor")])
def test_the_2eld2s_e_stop_is_read(shop, pressed, setting, action):
    run = Verification(shop, "2eld2", parameters={"Pr4.43": setting})
    run.rig.twins["x"].set_input(0, 3, pressed)
    run.move() if pressed else run.run()
    assert (run["estop_bit"], run["estop_action"], run.status, shop.writes()) == (
        pressed,
        action,
        pressed,
        [],
    )


# Other modes


@pytest.mark.parametrize(("key", "file"), [("cyclic_position", {}), ("interpolated_position", OLD_MODES)])
@pytest.mark.parametrize("runs", [True, False])
def test_a_cyclic_mode_that_trips_is_told_from_one_that_runs(shop, key, file, runs):
    strict = {"period_must_match": True, "cyclic_needs_rpdo": True}
    run = described(shop, behaviour=strict, sync_period=True, objects={} if runs else STUCK_1006, **file)
    assert (to_the_end(run)["cyclic_period"], run[key]) == (True, runs), run.text
    assert run.report["settings"] == ({} if runs else {"cyclic_position": False})


def test_a_drive_that_bears_no_missed_target_is_told(shop, monkeypatch):
    monkeypatch.setattr(cyclic, "GRACE_PERIODS", 1.5)
    run = to_the_end(described(shop, behaviour={"cyclic_needs_rpdo": True}))
    assert (run["cyclic_position"], run["missed_target"]) == (True, "one")


def test_a_period_that_cannot_hold_the_cycle_is_told_and_no_sync_is_sent(shop):
    run = to_the_end(described(shop, objects={(0x60C2, 1): {"access": "ro"}}))
    assert (run["cyclic_period"], run["cyclic_position"], run.status) == (False, None, 0)
    assert (0x80, b"") not in shop.sent()


@pytest.mark.parametrize("heeded", [True, False])
def test_whether_velocity_mode_counts_by_its_dimension_factor_is_told(shop, heeded):
    index = 0x604C if heeded else 0x2100
    factor = {(0x604C, 1): 1, (0x604C, 2): 1} | {(index, 1): 1, (index, 2): 10}
    run = to_the_end(described(shop, objects=factor, **OLD_MODES).divert(0x604C, index))
    assert (run["vl_unit"], problems(run)) == (heeded, set() if heeded else {"vl_unit"})


# Further axes


def second_axis(shop, first=None, **behaviour):
    path = eds(axes=2)
    twins = {"x": {"behaviour": behaviour}, "y": {"behaviour": first or {}}}
    others = {"y": axis("cia402", eds=path)}
    return Verification(shop, "cia402", {"eds": path, "axis": 2}, {"simulation": {"axes": twins}}, others)


@pytest.mark.parametrize("fixed", [False, True])
def test_a_further_axis_is_verified_and_the_first_is_only_read(shop, fixed):
    run = second_axis(shop, fixed_cob_ids=fixed).move()
    assert (run.status, run["axis_offset"], run["spare_ids"]) == (0, True, not fixed), run.text
    assert run["velocity_per_rev"] == 10_000 and run.verdict("heartbeat") == "undecided"
    written = {int.from_bytes(data[1:3], "little") for can_id, data in shop.writes() if can_id == 0x601}
    assert 0x6840 in written and not written & set(range(0x6000, 0x6800))
    assert (run.rig.motors["y"].mode, run.rig.true_position("y")) == ("off", 0)
    assert shop("alarms").exit_code == 0
    run.assert_safe()


def test_a_further_axis_that_is_named_alone_is_tried_without_its_master(shop):
    assert to_the_end(described(shop, {"axis": 2}, axes=2))["heartbeat"] is True


def test_a_controlword_that_reaches_another_axis_ends_the_trial_before_any_torque(shop):
    run = second_axis(shop).divert(0x6840, 0x6040).move()
    assert (run["axis_offset"], run.status, run["enable_time"]) == (False, 1, None)
    assert (run.rig.motors["y"].mode, run.rig.true_position("y")) == ("off", 0)


def test_a_node_with_another_axis_enabled_is_only_read(shop):
    run = second_axis(shop, {"start_enabled": True}).move()
    assert "axis 1 of its node is enabled" in run.text and shop.writes() == []
