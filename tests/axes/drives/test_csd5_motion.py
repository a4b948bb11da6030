import random

import pytest

from axisloop.runtime.errors import InputError, MachineError
from axisloop.tools.twins.csd5.behaviour import Behaviour
from support.csd5_axis import HERE, SWITCH, Csd5Bench, near

TRACK = {"start": 25, "home_switch": [-8, 0], "limit_switches": [-40, 300], "index_offset": 3}
DEFAULTS = vars(Behaviour())
OTHER_WAYS = [{name: not value} for name, value in DEFAULTS.items() if isinstance(value, bool)] + [
    {},
    {"busy_answers": 5},
    {"turnaround_ns": 15_000_000},
    {"input_delay_ns": 4_000_000, "status_period_ns": 5_000_000},
    {"start_counts": 2**31 - 1000},
]
SETTINGS_FOR = {
    "panel_fault_codes": {"assume": {"fault_codes": "panel"}},
    "misprinted_rates": {"assume": {"misprinted_unit": 100}},
    "index_output_on_completion": {"assume": {"index_output": "finished"}},
    "brake_follows_servo": {"assume": {"brake_shows_enable": False}},
    "position_gain_in_hertz": {"max_velocity": 120},
}


@pytest.mark.parametrize("behaviour", OTHER_WAYS, ids=lambda behaviour: "-".join(behaviour) or "default")
def test_a_day_of_work_goes_right_whichever_way_the_drive_behaves(behaviour):
    settings = SETTINGS_FOR.get(next(iter(behaviour), ""), {})
    b = Csd5Bench(TRACK | {"behaviour": behaviour}, homing=SWITCH, jog=True, **settings)
    b.do("enable", ("move_by", -15))
    assert b.place == near(10)
    b.do("home")
    b.run_for(0.3)
    home = b.place
    assert home == near(0, 0.05)
    b.x.move_to(100)
    b.run_for(0.2)
    b.do(("move_to", 5), ("move_by", 2), ("move_by", 2))
    assert b.place == near(home + 9)

    seen = []
    rows = b.rows((3, "to", 20, "next", 0), (0, "by", 12.5, "next", 9), (9, "by", -2, "stop", None))
    b.run(b.drive.download_table(rows))
    b.joints["x"].supervisor.following_error = 1e9  # the table runs behind the axis's back
    b.run(b.drive.run_stored(3, seen.append))
    assert (seen, b.place) == ([3, 0, 9], near(home + 30.5))

    b.do(("run_command", "jog", -20), "halt")
    assert (b.speed, b.faults) == (near(0, 1), [])

    b.x.move_to(100)
    b.run_for(0.15)
    end = b.inject("alarm", axis="x", code=0x24)
    b.run_for(1)
    assert len(b.faults) == 1
    assert "E.036, the drive is too hot" in b.faults[0]
    end()
    stopped = b.place
    b.do("reset")
    b.run_for(0.2)
    assert (b.x.enabled, b.place) == (False, near(stopped))
    b.do("enable", ("move_to", stopped - home - 5), "disable", "save_parameters")
    assert (b.place, b.twin.flash_writes, len(b.faults)) == (near(stopped - 5), 1, 1)


@pytest.mark.parametrize(
    ("homing", "number", "place"),
    [
        ({"method": "here"}, 0, 25),
        ({"method": "switch", "index": True}, 1, 3),
        ({"method": "limit", "index": True}, 2, -37),
        ({"method": 3}, 3, -7),
        ({"method": 4}, 4, -47),
        ({"method": "hard_stop"}, 5, -60),
        ({"method": "hard_stop", "index": True}, 6, -57),
        ({"method": 7}, 7, -7),
        ({"method": "index", "direction": "positive"}, 8, 33),
        ({"method": "switch"}, 9, 0),
        ({"method": "limit"}, 10, -40),
    ],
)
def test_every_homing_type_finds_its_place_twice(homing, number, place):
    track = TRACK | {"hard_stops": [-60, 400]} | ({"limit_switches": None} if number in (5, 6) else {})
    b = Csd5Bench(track, homing={"velocity": 60, "creep": 10, "position": 7} | homing).ready()
    assert (b.twin.parameters["IN01.00"], b.place, b.x.position) == (number, near(place, 0.1), near(7))
    b.do(("move_to", 7 if number == 0 else 2 if number == 8 else 22), "home")
    assert (b.place, b.x.position, b.faults) == (near(place, 0.1), near(7), [])


@pytest.mark.pitfall(8)
def test_homing_that_never_finds_its_switch_stops_and_leaves_the_axis_unhomed():
    b = Csd5Bench({"home_switch": [50, 60]}, homing=SWITCH | {"timeout": 1})
    with pytest.raises(MachineError, match="did not finish within 1 s"):
        b.ready()
    b.do("reset")
    assert (b.x.homed, b.speed) == (False, near(0, 1))
    with pytest.raises(MachineError, match=r"no index until it is homed.*disable and enable"):
        b.do(("move_by", 5))
    place = b.place
    b.do("disable", "enable", ("move_by", 5))
    assert b.place == near(place + 5, 0.03)


@pytest.mark.parametrize("reverse", [False, True])
def test_an_axis_without_homing_moves_from_a_position_that_is_set(reverse):
    b = Csd5Bench({"start": 12, "behaviour": {"start_counts": 777_777}}, reverse=reverse).ready()
    b.do(("set_position", 100), ("move_to", 130), ("move_by", 0), ("move_by", -5))
    assert (b.place, b.x.position) == (near(37), near(125))


def test_an_absolute_encoder_keeps_its_count_through_the_first_enable():
    b = Csd5Bench({"behaviour": {"absolute_encoder": True, "start_counts": 131072}}, absolute_encoder=True)
    b.ready().do(("move_to", 30))
    assert (b.place, b.do(("read_parameter", "dis-04"))) == (near(20), near(3 * 131072, 140))


def test_a_move_keeps_to_its_velocity_and_a_halt_to_the_deceleration_of_the_move():
    b = Csd5Bench(homing=HERE).ready()
    move = b.x.move_to(300, velocity=100, deceleration=200)
    b.run_for(0.5)
    assert b.speed == near(100, 1)
    place = b.place
    b.run(b.x.halt(deceleration=200))
    assert (move.aborted, b.place - place, b.speed) == (True, near(27, 2), near(0, 1))


@pytest.mark.pitfall(3)
@pytest.mark.parametrize("scans", [1, 3, 7, 12])
def test_new_moves_in_quick_succession_end_at_the_last_target(scans):
    b = Csd5Bench(homing=HERE).ready()
    moves = []
    for n in range(20):
        moves.append(b.x.move_to(n % 7 * 5 + 1))
        b.run_for(0.004 * scans)
    b.run(moves[-1])
    b.run_for(0.3)
    assert (b.place, b.faults) == (near(26), [])
    assert all(move.aborted for move in moves[:-1])


@pytest.mark.pitfall(22)
@pytest.mark.parametrize("on_edge", [True, False])
@pytest.mark.parametrize("direction", ["tx", "rx"])
@pytest.mark.parametrize("frame", ["01060BBA0001", "01060BBA0000", "01100FA0"])
def test_a_lost_start_or_reply_never_runs_a_relative_move_twice_or_not_at_all(frame, direction, on_edge):
    b = Csd5Bench({"behaviour": {"start_on_edge": on_edge}}, homing=HERE).ready()
    lost = b.lose(direction, frame)
    b.do(("move_by", 0.5), ("move_by", 0.5))
    b.run_for(0.5)
    assert (len(lost), b.place, b.faults) == (1, near(1), [])


@pytest.mark.pitfall(27)
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("homing", "overflow_alarm"), [(HERE, True), (SWITCH, False)])
def test_moves_lead_across_the_end_of_the_counter(way, homing, overflow_alarm):
    mechanics = {"home_switch": [-8, -1], "behaviour": {"overflow_alarm": overflow_alarm}}
    mechanics["parameters"] = {"Ft-5.10": 2**30}
    b = Csd5Bench(mechanics, homing=homing, counts_per_rev=2**26).ready()  # 2^31 counts are 320 mm
    home = b.place
    for target in (200, 400, 330, 100):
        b.do(("move_to", way * target))
        assert (b.place - home, b.x.position) == (near(way * target, 0.02), near(way * target))
    assert b.faults == []


def test_over_travel_ends_a_move_with_a_fault_and_the_axis_can_back_off():
    b = Csd5Bench({"limit_switches": [-10, 20]}, homing=HERE).ready()
    with pytest.raises(MachineError, match=r"4\.9\d* mm short of its target"):
        b.run(b.x.move_to(25, velocity=30))
    assert "Check the limit switches" in b.faults[0]
    b.do("reset", ("move_to", 0))
    assert b.place == near(0)


@pytest.mark.parametrize("needs_start", [False, True])
def test_velocity_mode_turns_reverses_and_halts(needs_start):
    mechanics = {"behaviour": {"preset_needs_start": needs_start}, "parameters": {"Ft-2.05": 900}}
    b = Csd5Bench(mechanics, mode="velocity", reverse=True).ready()
    b.run_for(0.1)
    assert b.place == near(0)
    for velocity in (120, -45):
        b.do(("move_velocity", velocity))
        assert (b.speed, b.x.velocity) == (near(velocity, 2), near(velocity, 2))
    b.do("halt")
    assert (b.speed, b.x.enabled, b.x.position) == (near(0, 1), True, near(b.place, 0.05))


@pytest.mark.parametrize(
    ("mode", "command", "reason"),
    [
        ("index", ("move_velocity", 5), 'only with "mode: velocity"'),
        ("index", ("move_torque", 5), "analog input"),
        ("index", ("run_command", "jog", 5), '"jog: true"'),
        ("velocity", ("move_by", 5), "cannot position"),
    ],
)
def test_what_the_drive_cannot_do_is_refused_by_name(mode, command, reason):
    b = Csd5Bench(mode=mode).ready()
    with pytest.raises(MachineError, match=reason):
        b.do(command)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"homing": {"method": 11}}, "homing types 0 to 10"),
        ({"homing": HERE, "mode": "velocity"}, "cannot position"),
        ({"max_velocity": 1001}, "at most 1000"),
        ({"parameters": {"in01.02": 5}}, "homing.velocity"),
        ({"assume": {"input_tim": 1}}, 'Did you mean "input_time"'),
    ],
)
def test_a_wrong_entry_is_refused_before_any_port_opens(settings, message):
    with pytest.raises(InputError, match=message):
        Csd5Bench(**settings)


@pytest.mark.parametrize(("polarity", "follows"), [(0, True), (0x100, True), (0x100, False)])
@pytest.mark.parametrize("mode", ["index", "velocity"])
def test_the_jog_turns_both_ways_and_hands_the_axis_back_enabled(mode, polarity, follows):
    reading = {"jog_follows_polarity": follows}
    mechanics = {"parameters": {"Ft-0.02": polarity}, "behaviour": reading}
    b = Csd5Bench(mechanics, mode=mode, jog=True, assume=reading).ready()
    for velocity in (30, -50):
        b.do(("run_command", "jog", velocity))
        b.run_for(0.1)
        assert (b.x.velocity, abs(b.speed)) == (near(velocity, 1), near(abs(velocity), 1.5))
    b.do(("move_by", 5) if mode == "index" else ("move_velocity", 5), "halt")
    b.run_for(0.2)
    assert (b.speed, b.x.enabled, b.faults) == (near(0, 0.2), True, [])


def test_a_current_limit_holds_through_a_restart_and_is_taken_back_at_the_end():
    b = Csd5Bench({"parameters": {"Ft-4.02": 250}}, mode="velocity").ready()
    b.do(("limit_torque", 40))
    b.inject("reboot", axis="x")
    b.run_for(1.5)
    b.do("reset", "enable")
    b.inject("jam", axis="x")
    b.x.move_velocity(-50)
    b.run_for(0.25)
    assert b.x.torque == near(-40, 1)
    b.close()
    assert [b.twin.parameters[name] for name in ("Ft-4.01", "Ft-4.02")] == [300, 250]


@pytest.mark.parametrize("seed", [*range(12), 363])
def test_commands_cut_short_at_any_point_on_a_lossy_line_leave_the_axis_obedient(seed):
    chance = random.Random(seed)
    mode, homing = [("index", HERE), ("index", SWITCH), ("velocity", None)][seed % 3]
    b = Csd5Bench({"start": 2, "home_switch": [-900, 0]}, mode=mode, homing=homing, jog=True).ready()
    offset, x = b.place - b.x.position, b.x
    last_loss = 0

    def lossy(direction, frame):
        nonlocal last_loss
        if frame[1] != 4 and b.time - last_loss > 0.7 and chance.random() < 0.1:
            last_loss = b.time
            return None
        return frame

    b.wire.filter = lossy
    go = x.move_to if mode == "index" else x.move_velocity
    commands = [x.halt, x.halt, x.stop, x.disable, x.enable, x.enable, x.enable]
    commands += [lambda: go(chance.randint(5, 50))] * 4
    commands += [lambda: x.run_command("jog", chance.choice([-20, 20]))] * 2
    handles = []
    for _ in range(60):
        handles.append(chance.choice(commands)())
        b.run_for(chance.choice([0.004, 0.012, 0.03, 0.06, 0.1, 0.2]))
    b.wire.filter = None
    b.do("stop")
    b.run_until(lambda: not any(handle.busy for handle in handles), timeout=2)
    b.do("enable")
    b.run(go(30))
    b.run_for(0.1)
    assert (b.place - offset if mode == "index" else b.speed) == near(30, 0.02 if mode == "index" else 0.5)
    b.do("halt")
    assert (b.speed, b.faults) == (near(0, 1), [])
