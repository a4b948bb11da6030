"""Set-up on drives that refuse things: it reads first, writes what differs, and falls back."""

import pytest
from pytest import approx

from axisloop.runtime import InputError, MachineError
from support.canopen import holds, one_axis, warnings, works, written
from support.generic import eds, mode_bits
from support.machines import BUSES, Bench, axis

RO = {"access": "ro"}
TPDOS, RPDOS = range(0x1800, 0x1804), range(0x1400, 0x1404)
TIMERS = {(index, sub): {"type": "H"} for index in TPDOS for sub in (3, 5)}
DRIVES = {"manual": (None, {}), "eds": (None, {"defaults": "eds"}), "generic": ({"objects": TIMERS}, {})}
QUIRKS = [
    {},
    {"fixed_cob_ids": True},
    {"cob_id_bit30": True},
    {"tpdo_types": [1, 253, 255]},
    {"tpdo_types": [255]},
    {"rpdo_types": [255]},
    {"pad_tpdos": True},
    {"start_stopped": True},
    {"unmappable": [0x607A, 0x6060, 0x606C]},
    {"first_enable_ms": 3000},
]


@pytest.mark.parametrize("quirk", QUIRKS, ids=str)
@pytest.mark.parametrize("drive", DRIVES)
def test_a_drive_with_a_quirk_works(drive, quirk):
    file, behaviour = DRIVES[drive]
    b = one_axis(file, behaviour | quirk).ready()
    works(b)
    b.close()
    assert not b.faults and not warnings(b) and b["can0.errors"].value == 0


@pytest.mark.parametrize("drive", DRIVES)
def test_a_second_set_up_writes_no_setting_again(drive):
    b = one_axis(*DRIVES[drive]).ready()
    b.run(b["x"].disable())
    b.log.clear()
    b.inject("silent", axis="x", duration=0.15)
    b.run_for(0.5)
    b.run(b["x"].reset())
    assert {index for index, _ in written(b)} == {0x1016, 0x6040}


def test_positions_that_come_by_a_timer_are_carried_forward_to_the_scan():
    b = one_axis({"objects": TIMERS}, {"tpdo_types": [255]}, sections={"cycle": "9.5 ms"}).ready()
    b.run(b["x"].move_velocity(200))
    for _ in range(30):
        b.run_for(0.009)
        assert b["x"].position == approx(b.true_position("x"), abs=0.15)


@pytest.mark.parametrize("access", ["ro", "rw"])
@pytest.mark.parametrize("refusal", ["free", "abort", "ignore"])
def test_the_default_maps_of_cia_402_will_do(access, refusal):
    works(one_axis({"default_maps": access}, {"pdo_map": refusal}).ready())


def test_a_start_bit_never_overtakes_a_target_in_another_frame():
    b = one_axis({"default_maps": "ro"}, {"rpdo_types": [255]}).ready()
    b.run(b["x"].move_to(40))
    b["x"].move_to(-40, velocity=100)
    b.run_for(0.3)
    b.run(b["x"].halt())
    b.log.clear()
    b.run(b["x"].move_to(60))
    frames = [frame for _, _, frame in b.log if frame[0] in (0x301, 0x401, 0x501)]
    target = next(n for n, (_, data) in enumerate(frames) if data[2:] == (60_000).to_bytes(4, "little"))
    assert target < next(n for n, (_, data) in enumerate(frames) if data[0] & 0x10)


def test_read_only_objects_that_suit_are_not_written():
    suits = {(0x605A, 0): 2, (0x605D, 0): 1, (0x60C2, 2): -3, (0x6007, 0): 1}
    suits |= {(index, 2): 255 for index in RPDOS}
    b = one_axis({"objects": {key: RO | {"value": value} for key, value in suits.items()}}).ready()
    works(b)
    assert not suits.keys() & set(written(b)) and not warnings(b)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [((0x605A, 0), 0, "a quick stop lets the motor coast"), ((0x605D, 0), 2, "a halt does not go by")],
)
def test_a_read_only_option_that_only_just_does_is_told(key, value, words):
    b = one_axis({"objects": {key: RO | {"value": value}}}).ready()
    works(b)
    assert words in warnings(b)[0]


def test_a_period_that_cannot_be_the_cycle_leaves_paths_to_velocity_mode():
    group = {"groups": {"g": {"type": "virtual", "max_velocity": 100, "max_acceleration": 1000}}}
    for changes, mode in (({}, 8), ({(0x60C2, 1): RO}, 3)):
        b = one_axis({"objects": changes}, sections=group).ready()
        b.run(b["x"].gear_in(b["g"], 1))
        b.run(b["g"].move_to(20))
        b.run_for(0.2)
        assert holds(b, "0x6061") == mode and b.true_position("x") == approx(20, abs=0.03)


@pytest.mark.parametrize("modes", [(1, 3, 8), (1, 8), (1, 2, 7)], ids=str)
def test_a_cyclic_mode_gets_its_target_in_every_period_and_1006_is_put_back(modes):
    group = {"groups": {"g": {"type": "virtual", "max_velocity": 100, "max_acceleration": 1000}}}
    strict = {"cyclic_needs_rpdo": True, "period_must_match": True}
    b = one_axis({"modes": mode_bits(*modes), "sync_period": True}, strict, sections=group).ready()
    b.run(b["x"].gear_in(b["g"], 1))
    b.run_for(0.3)
    b.run(b["g"].move_to(20))
    b.run_for(0.3)
    assert holds(b, "0x6061") == modes[-1] and b.true_position("x") == approx(20, abs=0.03)
    b["g"].move_velocity(60)
    b.run_for(0.3)
    b.run(b["x"].stop())
    b.run(b["x"].move_to(0))
    b.close()
    assert not b.faults and holds(b, "0x1006") == 0


def test_velocity_mode_serves_where_there_is_no_profile_velocity():
    b = one_axis({"modes": mode_bits(1, 2)}).ready()
    works(b)
    b.run(b["x"].move_velocity(-100))
    start = b.true_position("x")
    b.run(b["x"].halt(deceleration=200))
    assert start - b.true_position("x") == approx(25, abs=3) and not warnings(b)


def test_cyclic_torque_serves_where_there_is_no_profile_torque():
    file = {"modes": mode_bits(1, 3, 10)}
    b = one_axis(file, {"cyclic_needs_rpdo": True}, {"hard_stops": [-5, 20]}, torque_slope=100).ready()
    push = b["x"].move_torque(30, velocity_limit=40)
    b.run_for(0.2)
    assert push.busy and 10 < holds(b, "0x6071") / 10 < 25
    b.run(push)
    assert b.true_velocity("x") == approx(40, rel=0.05)
    b.run_for(0.6)
    assert b["x"].torque == approx(30, abs=1)
    b.run(b["x"].move_to(0))
    assert not b.faults


@pytest.mark.parametrize(
    "file",
    [
        {"without": [0x606C, 0x60FD, 0x1017]},
        {"objects": {(0x6060, 0): {"type": "h"}, (0x6072, 0): {"type": "I"}, (0x605A, 0): {"type": "B"}}},
        {"objects": {(0x6085, 0): RO | {"value": 10**6}, (0x6087, 0): RO}},
    ],
    ids=["lacking", "other widths", "read-only ramps"],
)
def test_an_unusual_dictionary_works(file):
    works(one_axis(file).ready())


@pytest.mark.parametrize(
    ("changes", "settings", "words"),
    [
        ({(0x6060, 0): RO}, {}, "it has 0x6060 read-only"),
        ({(0x6084, 0): RO}, {}, "it has 0x6084 read-only"),
        ({(0x605D, 0): RO}, {}, "0x605D allows no halt by a ramp"),
        ({(0x607E, 0): RO | {"value": 0x40}}, {}, "reverses only one mode, and it is read-only"),
        ({(index, 2): RO for index in TPDOS}, {}, r"no way to put .* into PDOs \(0x6041, 0x6064\)"),
        ({(0x6072, 0): {"high": 1000}}, {"max_torque": 150}, "max_torque should be at most 100"),
        ({(0x60E3, 1): 37, (0x60E3, 2): 17}, {"homing": {"method": "switch"}}, "27, .* lists only 17, 37"),
        ({(0x6098, 0): {"low": 1, "high": 14}}, {"homing": {"method": "limit"}}, "outside the range"),
        ({(0x6099, 1): RO}, {"homing": {"method": "limit"}}, "has 0x6099:01 read-only"),
        ({(0x6083, 0): RO}, {}, "neither position nor run at a velocity: .* has 0x6083 read-only"),
        ({}, {"axis": 2}, "axis is 2, but .* has no 0x6840"),
    ],
)
def test_what_cannot_work_is_refused_before_a_port_opens(changes, settings, words):
    with pytest.raises(InputError, match=words):
        one_axis({"objects": changes}, **settings)


def test_homing_here_takes_method_37_where_35_is_gone():
    listed = {(0x60E3, 1): {"type": "b", "value": 37, "access": "ro"}}
    b = one_axis({"objects": listed}, homing={"method": "here"}, absolute_encoder=True).ready()
    assert holds(b, "0x6098") == 37 and b["x"].homed


def test_bits_and_entries_that_are_not_ours_are_kept():
    theirs = {(0x60FE, 1): 0x40001, (0x60FE, 2): 0x40001, (0x1016, 1): 0x0A0064, (0x1016, 2): 0}
    b = one_axis({"objects": theirs}, sections={"io": {"lamp": {"axis": "x", "output": 1}}}).ready()
    b["lamp"].value = True
    b.run_for(0.05)
    names = ("0x60FE:01", "0x60FE:02", "0x1016:01", "0x1016:02")
    assert [holds(b, name) for name in names] == [0x50001, 0x50001, 0x0A0064, 0x7F00C8]
    b.close()
    assert holds(b, "0x60FE:01") == 0x40001


def test_a_slow_sdo_server_needs_the_setting():
    with pytest.raises(MachineError, match="sdo_timeout"):
        one_axis(None, {"sdo_delay_ms": 450}).start()
    buses = {"buses": {"can0": BUSES["can0"] | {"sdo_timeout": "500 ms"}}, "cycle": "20 ms"}
    b = one_axis(None, {"sdo_delay_ms": 450}, sections=buses).ready()
    b.run(b["x"].move_to(10))
    b.close()
    assert not b.faults


@pytest.mark.parametrize("drive", DRIVES)
def test_a_loaded_axis_does_not_drop_when_it_is_disabled(drive):
    file, behaviour = DRIVES[drive]
    b = one_axis(file, behaviour | {"brake_needs_disable_operation": True}, {"load": -40}).ready()
    b.run(b["x"].move_to(10))
    b.run(b["x"].disable())
    b.run_for(0.3)
    assert b.true_position("x") == approx(10, abs=0.05)


def refuse(b, index, code=0x06010002, reads=False):
    """The node aborts writes of an object, and with `reads` those too, whatever its file says."""
    wire = b.rig.wires["can0"]

    def relay(_, frame):
        can_id, data = frame
        if can_id == 0x601 and data[1:3] == index.to_bytes(2, "little") and (reads or data[0] != 0x40):
            return wire.inject("rx", (0x581, b"\x80" + data[1:4] + code.to_bytes(4, "little")))
        return frame

    wire.filter = relay


@pytest.mark.parametrize("absent", [False, True])
@pytest.mark.parametrize("index", [0x6071, 0x6072, 0x6077, 0x6080, 0x6085, 0x6087, 0x606C, 0x60FD], ids=hex)
@pytest.mark.parametrize("drive", ["manual", "generic"])
def test_an_object_that_the_node_refuses_costs_only_what_needs_it(drive, index, absent):
    b = one_axis(*DRIVES[drive], max_torque=200)
    refuse(b, index, *[0x06020000, True] * absent)
    works(b.ready())
    if index in (0x6071, 0x6080) and absent:
        assert f"{index:X}: the object does not exist" in b["x"].move_torque(5).reason


def test_what_cannot_be_read_counts_as_it_is_shipped_and_never_as_zero():
    objects = {(0x60FE, 1): {"value": 1, "access": "wo"}, (0x6080, 0): {"access": "wo"}}
    b = one_axis({"objects": objects}, sections={"io": {"lamp": {"axis": "x", "output": 1}}}).ready()
    values = b.rig.twins["x"].values
    assert (values[0x60FE01], values[0x608000]) == (1, 4000)


@pytest.mark.parametrize("file", [{"modes": mode_bits(3, 6)}, {"without": [0x607A, 0x6081], "modes": 0x24}])
def test_a_drive_that_cannot_position_still_homes_and_turns(file):
    b = one_axis(file, homing={"method": "index"}).ready()
    assert "cannot move to a position" in b.joints["x"].drive.remarks()[-1] and b["x"].move_to(5).error
    b.run(b["x"].move_velocity(50)), b.run(b["x"].halt())
    assert b["x"].homed and not b.faults


def test_writes_by_sdo_do_not_pile_up():
    b = one_axis({"unmappable": [0x60FF]}, {"sdo_delay_ms": 10}).ready()
    for step in range(200):
        b["x"].move_velocity(10 + step / 2)
        b.run_for(0.004)
    assert len(b.joints["x"].drive.node.sdo.queue) <= 2 and b.true_velocity("x") == approx(109, abs=6)


# A lost master


@pytest.mark.parametrize("heard", [True, False], ids=["", "boot-up lost"])
@pytest.mark.parametrize("file", [{"guarding": True}, {"axes": 2}, None], ids=str)
@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
def test_a_restart_during_set_up_never_leaves_the_drive_unwatched(file, share, heard):
    def build():
        drive = {"drive": "cia402", "eds": eds(**file)} if file else {}
        more = {"y": axis(axis=2, **drive)} if file and "axes" in file else {}
        return Bench({"x": axis(**drive), **more}, simulation={"axes": {"x": {"behaviour": {"boot_ms": 5}}}})

    (b := build()).start()
    seconds, b = b.time, build().ready()
    b.rig.wires["can0"].filter = lambda _, frame: frame if heard or frame != (0x701, b"\0") else None
    b.inject("reboot", axis="x")
    b.run_until(lambda: b.faults)
    b.run_for(0.02 + share * seconds)
    b.inject("reboot", axis="x")
    b.run_for(4)
    for name in b.joints:
        b.run(b[name].reset()), b.run(b[name].enable()), b.run(b[name].move_velocity(50))
    b.inject("silent", axis="x")
    b.run_for(1)
    assert [b.true_velocity(name) for name in b.joints] == approx([0] * len(b.joints), abs=0.5)


def test_a_drive_with_no_error_object_tells_a_cut_cable_once():
    b = one_axis({"without": [0x603F, 0x1003], "objects": {(0x6007, 0): 1}}).ready()
    b.inject("silent", axis="x", duration=0.5)
    b.run_for(2)
    assert len(b.faults) == 1 and "no TPDO1" in b.faults[0]


@pytest.mark.parametrize("guarding", [False, True])
@pytest.mark.parametrize("option", [0, 1, 2, 3, None])
def test_the_drive_stops_when_its_cable_is_cut_and_comes_back(guarding, option):
    file = {"without": [0x6007]} if option is None else {"objects": {(0x6007, 0): option}}
    b = one_axis(file | {"guarding": guarding}).ready()
    b.run(b["x"].move_velocity(100))
    b.run_for(0.5)
    mend = b.inject("silent", axis="x")
    b.run_for(0.7)
    assert b.true_velocity("x") == approx(0, abs=0.5) and not warnings(b)
    mend()
    b.run(b["x"].reset()), b.run(b["x"].enable()), b.run(b["x"].move_velocity(20))
    b.close()
    b.inject("silent", axis="x", duration=0.4)
    b.run_for(0.5)
    assert len(b.faults) == 1 and not b.run(b.joints["x"].drive.read_alarms)


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ({"objects": {(0x6007, 0): RO}}, "0x6007"),
        ({"without": [0x1016]}, "neither our heartbeat"),
        ({"objects": {(0x1016, 1): {"high": 0xFFFF}}}, "neither our heartbeat"),
    ],
)
def test_a_drive_that_would_run_on_is_named_by_check_and_at_start_up(file, words):
    b = one_axis(file)
    remark = b.joints["x"].drive.remarks()[-1]
    b.start()
    for text in (remark, *warnings(b)):
        assert "will NOT stop if the cable is cut" in text and words in text
    assert len(warnings(b)) == 1


def test_a_reaction_in_the_machine_file_is_kept():
    b = one_axis({}, parameters={"0x6007": 0}).ready()
    assert holds(b, "0x6007") == 0 and "0x6007 stays 0" in warnings(b)[0]


# Emergencies


@pytest.mark.parametrize("stray", [0x8120, 0x3210, 0xFF01, 0x0080])
@pytest.mark.parametrize("lost", [False, True], ids=["", "its own is lost"])
@pytest.mark.parametrize("file", [None, {}, {"without": [0x603F]}, {"without": [0x603F, 0x1003]}], ids=str)
def test_an_old_emergency_never_names_a_new_alarm(file, stray, lost):
    b = one_axis(file, {"stray_emergency": stray}).ready()
    b.run_for(0.3)
    assert not b.faults
    if lost:
        b.rig.wires["can0"].filter = lambda _, frame: None if frame[0] == 0x81 else frame
    b.inject("alarm", axis="x", code=0x8611)
    b.run_for(0.1)
    reset = b["x"].reset()
    b.run_until(lambda: reset.error)
    expected = ("following error", "Er180", *["no code given"] * lost)
    for text in (b.faults[0], reset.reason):
        assert any(words in text for words in expected), text
