"""Each uncertain behaviour is flipped in the twin, and `verify` must tell which way it was set."""

import pytest
from pytest import approx

from support.commissioning import shop  # noqa: F401
from support.machines import Bench
from support.verifying import DRIVES, Verification

# ruff: noqa: F811

CAN, POSITIONERS = "2eld2 cia402", "fda6000c narrow fda7000c"
FDA, WIDE = f"fda6000 {POSITIONERS}", "fda6000 fda6000c fda7000c"
FINE = {"encoder_counts": 131072}
PROMPT = approx(0, abs=5)


def late(ms):
    return approx(ms - 8, abs=10)


# Families, the point, its answer on the twin as it comes, the behaviour that is flipped, and the answer then.
# fmt: off
FLIPS = [
    ("2eld2", "acknowledge", "never", {"acknowledge": "normal"}, "normal"),
    ("2eld2", "acknowledge", "never", {"acknowledge": "stuck"}, "stuck"),
    ("cia402", "acknowledge", "normal", {"acknowledge": "never"}, "never"),
    ("cia402", "acknowledge_delay", PROMPT, {"acknowledge_delay_ms": 60}, late(60)),
    (CAN, "stale_status", PROMPT, {"stale_status_ms": 80}, late(80)),
    (CAN, "mode_delay", PROMPT, {"mode_delay_ms": 40}, late(40)),
    (CAN, "boot_time", approx(120, abs=5), {"boot_ms": 400}, approx(400, abs=5)),
    (CAN, "halt_resumes", True, {"halt_resumes": False}, False),
    (CAN, "mode_follows", True, {"mode_follows": False}, False),
    (CAN, "cob_id_bit30", False, {"cob_id_bit30": True}, True),
    (CAN, "pdo_map", "free", {"pdo_map": "abort"}, "fixed"),
    (CAN, "pdo_map", "free", {"pdo_map": "ignore"}, "fixed, though writes are acknowledged"),
    (CAN, "unmappable", "none", {"unmappable": [0x6081, 0x60FD]}, "0x6081, 0x60FD"),
    (CAN, "pdo_ids", "free", {"fixed_cob_ids": True}, "fixed"),
    (CAN, "tpdo_types", "1, 2, 254, 255", {"tpdo_types": [1, 253, 255]}, "1, 255"),
    (CAN, "rpdo_types", "0, 1, 254, 255", {"rpdo_types": [255]}, "255"),
    (CAN, "enable_time", PROMPT, {"first_enable_ms": 700}, late(700)),
    ("cia402", "missed_target", "none", {"cyclic_needs_rpdo": True}, "several"),
    ("2eld2", "status_bit14", True, {"status_bit14": False}, False),
    ("cia402", "status_bit14", False, {"status_bit14": True}, True),
    ("2eld2", "mode_display_needs_start", True, {"mode_display_needs_start": False}, False),
    ("cia402", "mode_display_needs_start", False, {"mode_display_needs_start": True}, True),
    ("2eld2", "mode_zero_faults", True, {"mode_zero_faults": False}, False),
    ("2eld2", "pv_velocity_unit", "encoder", {"pv_velocity_unit": "command"}, "command"),
    ("2eld2", "pv_velocity_unit", "encoder", FINE, "encoder"),
    ("2eld2", "pv_velocity_unit", "encoder", {**FINE, "pv_velocity_unit": "command"}, "command"),
    ("2eld2", "watchdog_fed_by", "any", {"watchdog_fed_by": "own"}, "own"),
    ("2eld2", "eds_defaults", False, {"defaults": "eds"}, True),
    ("2eld2", "sdo_length", True, {"sdo_length": "strict"}, False),

    ("csd5", "half_reads", True, {"half_reads": False}, False),
    ("csd5", "half_writes", False, {"half_writes": True}, True),
    ("csd5", "address_514_is_low_word", True, {"address_514_is_low_word": False}, False),
    ("csd5", "address_514_is_low_word", True, {"half_reads": False, "half_writes": True}, True),
    ("csd5", "address_514_is_low_word", True, {"half_writes": True}, None),
    ("csd5", "address_5012_exists", True, {"address_5012_exists": False}, False),
    ("csd5", "fault_codes", "internal", {"panel_fault_codes": True}, "panel"),
    ("csd5", "misprinted_unit", 0.01, {"misprinted_rates": True}, 100),
    ("csd5 presets", "acceleration_unit", 0.01, {"all_rates_as_misprinted": True}, 100),
    ("csd5 presets", "brake_shows_enable", True, {"brake_follows_servo": False}, False),
    ("csd5 presets", "input_delay", PROMPT, {"input_delay_ns": 60_000_000}, approx(50, abs=15)),
    ("csd5 presets", "jog_needs_servo_off", True, {"jog_needs_servo_off": False}, False),
    ("csd5", "start_on_edge", True, {"start_on_edge": False}, False),
    ("csd5", "incremental_needs_home", True, {"incremental_needs_home": False}, False),
    ("csd5", "held_servo_on_refused", True, {"held_servo_on_refused": False}, False),
    ("csd5", "reset_enables", True, {"reset_enables": False}, False),
    ("csd5", "index_output", "begun", {"index_output_on_completion": True}, "finished"),
    ("presets", "preset_needs_start", False, {"preset_needs_start": True}, True),

    ("fda6000 fda6000c narrow", "command_register", "0x03E8", {"command_address": "example"}, "0x044C"),
    ("fda7000c", "status_register", "0x001C", {"status_address": "example"}, "0x001A"),
    (FDA, "command_active_low", True, {"command_active_low": False}, False),
    (FDA, "outputs_as_printed", False, {"outputs_rotated": True}, True),
    (FDA, "input_delay", PROMPT, {"input_delay_ms": 70}, late(70)),
    (FDA, "ready_needs_servo", False, {"ready_needs_servo": True}, True),
    (FDA, "limits_swapped", False, {"limits_swapped": True}, True),
    (FDA, "ramp_reference", 3000, {"ramp_reference": "commanded"}, "commanded"),
    (FDA, "ramp_reference", 3000, {"ramp_reference": "max"}, approx(5000, rel=0.05)),
    (FDA, "servo_outputs", True, {"servo_on_ms": 3000}, False),
    ("fda6000 fda7000c", "long_integers", True, {"long_integers": False}, False),
    ("fda6000 fda7000c", "long_integers", True, {"long_integers": False, "upper_half": "junk"}, False),
    (WIDE, "jog_keys_swapped", False, {"jog_keys_swapped": True}, True),
    (WIDE, "jog_with_servo_on", True, {"jog_needs": "servo_off"}, False),
    (POSITIONERS, "comsel_from", 0, {"comsel": "from_one"}, 1),
    (POSITIONERS, "comsel_settles", True, {"comsel_settle_ms": 60}, False),
    (POSITIONERS, "speed_groups", "blocks", {"slot_groups": "interleaved"}, "interleaved"),
    ("fda6000c", "speed_groups", "blocks", {"slot_groups": "first"}, "first"),
    ("fda7000c", "speed_groups", "blocks", {"slot_groups": "last"}, "last"),
    (POSITIONERS, "drive_units_per_rev", 10, {"gear_inverted": True}, 10),
    ("fda7000c", "start_needs_origin", False, {"start_needs_origin": True}, True),
    ("fda7000c", "float_positions", False, {"whole_positions": False}, True),
    ("narrow", "status_outputs_first", False, {"standard_status": "outputs_first"}, True),
    ("narrow", "status_outputs_first", False, {"standard_status": "outputs_only"}, None),
    ("narrow", "write_multiple", False, {"standard_write_multiple": True}, True),
    ("narrow", "tenths", True, {"tenths": "truncate"}, False),
    ("narrow", "special_codes", False, {"standard_special_codes": True}, True),
    ("narrow", "full_map", True, {"standard_full_map": False}, False),
]
# fmt: on
HARMLESS = {"limits_swapped", "jog_with_servo_on", "start_on_edge", "tenths"}
"""Problems that leave plain moves working."""
ALONE = {"mode_follows", "pdo_map", "servo_outputs", "start_needs_origin", "incremental_needs_home"}
ALONE |= {"acceleration_unit", "brake_shows_enable", "address_514_is_low_word", "comsel_settles"}
ALONE |= {"tenths", "pdo_ids", "acknowledge_delay", "jog_with_servo_on"}
"""Flips that end the trial, or hide another's effect."""
CASES = [(family, *rest) for families, *rest in FLIPS for family in families.split()]


def assert_the_driver_runs(run):
    """With the settings that were printed, on a twin that is set the same way."""
    entry = run.advised()
    bench = Bench({"x": entry}, simulation={"axes": {"x": run.twin}}).ready()
    x, start = bench["x"], bench.true_position("x")
    if not bench.joints["x"].drive.lacks("move"):
        bench.run(x.move_by(-30, velocity=50))
        assert bench.true_position("x") - start == approx(-30, abs=0.6)
    if not bench.joints["x"].drive.lacks("run_velocity"):
        bench.run(x.move_velocity(50))
        bench.run_for(0.3)
        assert bench.true_velocity("x") == approx(50, rel=0.05)
    bench.close()
    assert bench.faults == []


@pytest.mark.parametrize("family", DRIVES)
def test_a_twin_as_it_comes_needs_no_setting_and_is_left_as_it_was_found(shop, family):
    run = Verification(shop, family)
    assert shop("params", "backup", "x", shop.folder / "before.yaml").exit_code == 0
    run.move()
    assert (run.status, run.report["settings"], run.report["troubles"]) == (0, {}, [])
    expected = {point: answer for name, point, answer, *_ in CASES if name == family}
    assert {point: run[point] for point in expected} == expected
    assert all(len(point["evidence"]) > 8 for point in run.report["points"].values())
    assert "ended before" not in run.text
    run.assert_safe()
    assert 0.1 < run.farthest < 0.5 and run.fastest < 1.3
    assert run.rig.true_position("x") == approx(0, abs=1.5)
    assert shop("params", "diff", "x", shop.folder / "before.yaml").exit_code == 0
    assert getattr(run.rig.twins["x"], "flash_writes", 0) == 0


def runs():
    """Flips that have nothing to do with each other share a run."""
    shared = []
    for family, point, _, flip, answer in CASES:
        alone = point in ALONE or answer is None or (family, point) == ("fda6000", "outputs_as_printed")
        for name, behaviour, answers, closed in shared:
            if name == family and not (alone or closed or point in answers or behaviour.keys() & flip.keys()):
                behaviour.update(flip)
                answers[point] = answer
                break
        else:
            shared.append((family, dict(flip), {point: answer}, alone))
    return [pytest.param(*run[:3], id="-".join([run[0], *run[2]])) for run in shared]


@pytest.mark.parametrize(("family", "behaviour", "answers"), runs())
def test_flipped_behaviours_are_told_and_the_printed_settings_work(shop, family, behaviour, answers):
    run = Verification(shop, family, behaviour=behaviour).move()
    assert {point: run[point] for point in answers} == answers, run.text
    assert run.report["not_put_back"] == {}
    run.assert_safe()
    problems = {key for key in run.report["points"] if run.verdict(key) == "problem"}
    assert problems <= answers.keys(), run.text
    if not (problems - HARMLESS or "outputs_only" in behaviour.values()):
        assert run.report["troubles"] == []
        assert_the_driver_runs(run)


def test_settings_that_are_wrong_for_a_plain_drive_are_taken_back(shop):
    wrong = {
        "command_active_low": False,
        "outputs_as_printed": True,
        "comsel_from": 1,
        "float_positions": True,
    }
    wrong |= {
        "status_register": 0x1A,
        "command_register": 0x7CF,
        "drive_units_per_rev": 100,
        "ramp_rpm": 1000,
    }
    run = Verification(shop, "fda7000c", {**wrong, "speed_groups": "interleaved"}).move()
    assert (run.status, run.report["settings"].keys()) == (1, {*wrong, "speed_groups"}), run.text
    run.assert_safe()
    assert_the_driver_runs(run)


@pytest.mark.parametrize(("family", "dialect"), [("fda6000c", "standard"), ("narrow", "wide")])
def test_the_other_dialect_is_found_and_spoken(shop, family, dialect):
    run = Verification(shop, family).move(f"--set=axes.x.dialect={dialect}")
    assert run.report["settings"] == {"dialect": DRIVES[family].get("dialect", "wide")}
    assert run["absolute"] is True


@pytest.mark.parametrize("selects", [True, False])
def test_whether_modbus_type_selects_the_dialect_is_read(shop, selects):
    twin = {"parameters": {"P01-20": 1}, "behaviour": {"modbus_type_selects_dialect": selects}}
    run = Verification(shop, "fda7000c", **twin).run()
    assert (run["dialect"], run.verdict("dialect")) == (
        ("standard", "problem") if selects else ("wide", "ok")
    )


@pytest.mark.parametrize("family", POSITIONERS.split())
@pytest.mark.parametrize("start", [0, 2000])
def test_a_run_mode_that_is_incremental_is_caught_within_the_travel(shop, family, start):
    name = "P08-01" if family == "fda7000c" else "P8-01"
    run = Verification(shop, family, {"run_mode": 2}, parameters={name: 2})
    run.rig.twins["x"]._origin -= start / 10
    assert (run.move()["absolute"], run.status) == (False, 1)
    run.assert_safe()


@pytest.mark.parametrize("family", ["narrow", "fda7000c"])
@pytest.mark.parametrize(
    ("behaviour", "works"),
    [({}, True), ({"turret_travel": "forward"}, False), ({"turret_travel": "backward"}, False)],
)
@pytest.mark.parametrize("cycle", [0, 360])
def test_the_way_round_a_turret_is_told(shop, family, behaviour, works, cycle):
    parameters = {"P07-04" if family == "fda7000c" else "P7-04": cycle}
    run = Verification(shop, family, {"modulo": 360}, behaviour=behaviour, parameters=parameters).move()
    assert (run["turret"], run.report["settings"]) == (works, {} if works else {"turret_cycle": 0}), run.text
    run.assert_safe()


def test_a_turret_cycle_that_needs_a_restart_is_told(shop):
    run = Verification(shop, "fda6000c", {"modulo": 360}, behaviour={"marked_need_reboot": True}).move()
    assert run["turret"] is False
    run.assert_safe()


@pytest.mark.parametrize(("wired", "answer"), [(True, True), (False, None)])
def test_a_pressed_dog_shows_whether_wired_switches_act(shop, wired, answer):
    run = Verification(shop, "fda6000c", home_switch=[-20, 20], behaviour={"wired_switches": wired})
    assert run.move()["wired_switches"] is answer


@pytest.mark.parametrize("follows", [True, False])
def test_the_jogs_direction_is_told_where_the_polarity_is_reversed(shop, follows):
    twin = {"parameters": {"Ft-0.02": 0x100}, "behaviour": {"jog_follows_polarity": follows}}
    assert Verification(shop, "csd5", **twin).move()["jog_follows_polarity"] is follows


@pytest.mark.parametrize(("newest", "answer"), [(True, "newest"), (False, "oldest")])
def test_the_order_of_a_history_that_holds_another_fault_is_told(shop, newest, answer):
    run = Verification(shop, "csd5", behaviour={"history_newest_first": newest})
    run.rig.inject("alarm", axis="x", code=0x51)()
    assert shop("alarms", "--clear").exit_code == 0
    assert run.run()["fault_codes"] == "internal"
    assert run.move()["history_starts_with"] == answer


@pytest.mark.parametrize("family", ["csd5", "presets"])
@pytest.mark.parametrize(("real", "given"), [(10_000, 131_072), (2**23, 10_000)])
def test_a_wrong_counts_per_rev_is_measured_within_the_travel(shop, family, real, given):
    run = Verification(shop, family, {"counts_per_rev": real}).move(f"--set=axes.x.counts_per_rev={given}")
    assert run.report["settings"] == {"counts_per_rev": real}, run.text
    run.assert_safe()


def test_a_drive_that_counts_rpm_is_measured_without_racing(shop):
    run = Verification(shop, "cia402", behaviour={"velocity_per_rev": 60, "acceleration_per_rev": 60})
    assert run.move().report["settings"] == {"velocity_per_rev": 60, "acceleration_per_rev": 60}, run.text
    assert run.fastest < 0.7
    run.assert_safe()


def test_a_drive_that_counts_counts_is_told_from_one_that_counts_rpm(shop):
    keys = ("velocity_per_rev", "acceleration_per_rev")
    run = Verification(shop, "cia402", dict.fromkeys(keys, 60), behaviour=dict.fromkeys(keys, 10_000)).move()
    assert run.report["settings"] == {"velocity_per_rev": 10_000, "acceleration_per_rev": 10_000}, run.text
    assert_the_driver_runs(run)


def test_a_homing_method_that_sets_off_the_other_way_is_told(shop):
    run = Verification(shop, "2eld2")
    method = b"\x2f\x98\x60\x00"
    run.on_frame = lambda way, frame: (frame[0], frame[1].replace(method + b"\x02", method + b"\x01"))
    assert run.move()["homing_directions"] is False
    assert "2 went down, 4 went up, 6 went down" in run.text
