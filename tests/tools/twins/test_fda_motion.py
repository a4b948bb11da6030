"""What the FDA twins' motors do."""

import pytest
from pytest import approx

from axisloop.tools.twins.fda import Fda6000, Fda6000c, Fda7000c
from support.fda_twin import CCWLIM, DOG, INPOS, ORGCOM, ORGOUT, START, STOP, SVONEN, Master, Refused

RUN, SPD1, SPD2, DIR, MAY_CCW, TLIM, ESTOP, HOLD, CLEAR = 1, 2, 4, 16, 64, 256, 512, 1024, 2048
POSITIONERS = [(Fda6000c, "wide"), (Fda6000c, "standard"), (Fda7000c, "wide"), (Fda7000c, "standard")]


def test_the_fda6000_at_speed_gives_the_printed_status():
    master = Master(Fda6000, {"P3-01": 600})
    master.inputs(RUN | SPD1, wait=0.3, off=128)
    assert master.motor.velocity == approx(10, abs=0.01)
    assert master.send("0203044C000144DE") == "0203040243002B7940"


def test_presets_direction_ramps_and_stop():
    master = Master(Fda6000, {"P3-08": 3000, "P3-09": 1500})
    master.inputs(RUN | SPD1 | SPD2, wait=0.252)
    assert master.motor.velocity * 60 == approx(250, abs=3)
    master.wait(1.2)
    assert master.read_float(0x000A) == approx(500, abs=0.1)
    master.inputs(RUN | SPD1 | SPD2 | DIR, wait=0.502)
    assert master.motor.velocity * 60 == approx(-250, abs=3)
    master.write(0x012E, 100.0)
    master.wait(0.3)
    assert master.motor.velocity * 60 == approx(-100, abs=0.1)
    master.inputs(RUN | SPD1 | HOLD, wait=0.4)
    assert master.motor.velocity == approx(0, abs=1e-3)


def test_there_is_no_watchdog():
    master = Master(Fda6000)
    master.inputs(RUN | SPD2, wait=10)
    assert master.motor.velocity * 60 == approx(200)


@pytest.mark.parametrize(("inputs", "torque"), [(0, 40), (DIR, -25), (TLIM, 0)])
def test_torque_limits_hold_against_a_jam(inputs, torque):
    master = Master(Fda6000, {"P2-05": 40, "P2-06": 25})
    master.motor.jam(True)
    master.inputs(RUN | SPD2 | inputs, wait=3)
    assert master.motor.torque == torque
    assert master.outputs() & 0x30 == 0x30


def test_the_fda6000_heeds_its_limit_and_emergency_inputs():
    master = Master(Fda6000)
    master.inputs(RUN | SPD2, wait=0.1, off=MAY_CCW)
    assert master.motor.position == 0
    master.inputs(RUN | SPD2, wait=0.1, off=ESTOP)
    assert (master.motor.mode, master.alarm_code(), master.outputs() & 0x20) == ("off", 0, 0)
    master.inputs(RUN | SPD2 | CLEAR, wait=0.1)
    assert master.motor.velocity > 3


def test_a_drive_in_position_mode_ignores_the_presets():
    master = Master(Fda6000, {"P2-01": 2})
    master.inputs(RUN | SPD2, wait=0.2)
    assert (master.motor.mode, master.motor.position) == ("position", 0)


@pytest.mark.parametrize(
    ("kind", "on", "clockwise", "off"),
    [
        (Fda6000, (0x04B0, 0x31), (0x04B2, 0x83), (0x04B1, 0x30)),
        (Fda6000c, (0x04B0, 0x31), (0x04B2, 0x83), (0x04B1, 0x30)),
        (Fda7000c, (0x0898, 1), (0x089A, 3), (0x0899, 2)),
    ],
)
def test_jog(kind, on, clockwise, off):
    master = Master(kind)
    with pytest.raises(Refused, match="04"):
        master.write(*clockwise, function=0x46)
    master.write(*on, function=0x46)
    master.write(*clockwise, function=0x46)
    master.wait(0.4)
    assert master.motor.velocity * 60 == approx(-100, abs=0.1)
    master.write(*off, function=0x46)
    master.wait(0.1)
    assert (master.motor.mode, master.motor.velocity) == ("off", 0)


def test_a_jog_step_moves_a_positioner_by_its_increment():
    master = Master(Fda6000c, {"P6-07": 5})
    master.write(0x04B0, 0x31, function=0x46)
    master.write(0x04B6, 0x90, function=0x46)
    master.wait(1)
    assert master.motor.position == approx(0.5)


def test_auto_jog_cycles_through_three_speeds():
    master = Master(Fda6000, {"tS-15": 1, "tS-16": 1})
    master.write(0x04B7, 0x35, function=0x47)
    speeds = []
    for seconds in (0.5, 1, 1, 1):
        master.wait(seconds)
        speeds.append(round(master.motor.velocity * 60))
    assert speeds == [100, -200, 300, 100]


def test_simulation_mode_shows_a_speed_and_turns_nothing():
    master = Master(Fda6000)
    master.write(0x04B9, 0x31, function=0x48)
    master.inputs(RUN | SPD2, wait=0.3)
    assert (master.read_float(0x000A), master.motor.position) == (approx(200, abs=0.1), 0)
    master.write(0x04BA, 0x30, function=0x48)
    master.wait(0.3)
    assert master.motor.velocity * 60 == approx(200, abs=0.1)


@pytest.mark.parametrize(("kind", "dialect"), POSITIONERS)
def test_a_slot_is_reached_in_the_users_units(kind, dialect):
    master = Master(kind, dialect=dialect, units_per_rev=2.5, mechanics={"start": 3})
    master.write(0x01F4 + 17, -52.5)
    master.start(17, wait=0.1)
    assert not master.outputs() & INPOS
    master.wait(2)
    assert master.motor.position == approx(3 - 21)
    assert master.outputs() & INPOS
    assert master.read_float(0x000B) == -52.5 if kind is Fda6000c else master.read(0x0011) in (-52, -53)


@pytest.mark.parametrize(
    ("mapping", "rpm"), [("blocks", 500), ("interleaved", 1000), ("first", 100), ("last", 1500)]
)
def test_which_speed_group_a_slot_uses(mapping, rpm):
    master = Master(Fda7000c, slot_groups=mapping, units_per_rev=1)
    master.start(10, wait=0.5)
    assert master.motor.velocity * 60 == approx(rpm, abs=1)


@pytest.mark.parametrize(("reference", "rpm"), [("rated", 300), ("commanded", 100), ("max", 500)])
def test_what_a_ramp_time_refers_to(reference, rpm):
    master = Master(Fda6000c, {"P3-01": 1000, "P3-05": 1000, "P5-01": 500}, ramp_reference=reference)
    master.start(0, wait=0.102)
    assert master.motor.profile.velocity * 60 == approx(rpm)


def test_incremental_slots_add_up_once_for_each_edge():
    master = Master(Fda6000c, {"P8-01": 2, "P5-01": 2})
    for _ in range(3):
        master.start(0, wait=0.2)
        master.inputs(SVONEN | START, wait=0.3)
    assert master.motor.position == approx(0.6)


def test_a_slot_chosen_with_the_start_edge_comes_too_late():
    master = Master(Fda6000c)
    master.inputs(SVONEN)
    master.inputs(SVONEN | START | 1, wait=2)
    assert master.motor.position == approx(1)


@pytest.mark.parametrize(("way", "end"), [("ignore", 1), ("retarget", 2)])
def test_a_start_during_a_move(way, end):
    master = Master(Fda6000c, start_while_moving=way)
    master.start(0)
    master.start(1, wait=2)
    assert master.motor.position == approx(end)


@pytest.mark.parametrize("inputs", [{"on": SVONEN | STOP}, {"on": SVONEN, "off": CCWLIM}])
def test_a_stop_or_a_limit_drops_the_move_for_good(inputs):
    master = Master(Fda6000c)
    master.start(0, wait=0.3)
    master.inputs(**inputs)
    master.inputs(SVONEN, wait=1)
    assert master.motor.position == approx(0.5, abs=0.01)
    assert master.outputs() & INPOS


@pytest.mark.parametrize(
    ("settings", "end"),
    [
        ({"parameters": {"P7-02": 100}}, 0.1),
        ({"parameters": {"P7-03": 0}}, -1),
        ({"parameters": {"P8-01": 5}}, 0),
        ({"parameters": {"P8-04": 1}}, 0.2),
        ({"parameters": {"P8-08": 0}, "start_needs_origin": True}, 0),
        ({"gear_inverted": True}, 1),
        ({"servo_on_ms": 50}, 0),
    ],
)
def test_the_settings_decide_where_a_slot_leads(settings, end):
    master = Master(Fda6000c, **settings)
    master.start(0, wait=1.2)
    assert master.motor.position == approx(end)


@pytest.mark.parametrize(("parameters", "code"), [({"P04-08": 5}, 7), ({}, 3)])
def test_a_jam_raises_an_alarm(parameters, code):
    master = Master(Fda7000c, parameters)
    master.start(3, wait=0.1)
    master.motor.jam(True)
    master.wait(3)
    assert (master.alarm_code(), master.motor.mode) == (code, "off")


def test_a_load_pushed_while_off_stays_where_it_was_left():
    master = Master(Fda6000c)
    master.motor.push(1.5)
    master.inputs(SVONEN, wait=0.2)
    assert (master.motor.position, master.read_float(0x000B)) == (1.5, 15)


@pytest.mark.parametrize(
    ("search", "origin"),
    [("dog", -0.5), ("dog_index", 0.25), ("index", -0.75), ("damper", -1), ("here", 0)],
)
def test_origin_search(search, origin):
    mechanics = {"home_switch": (-0.9, -0.5), "hard_stops": (-1, 9)}
    parameters = {"P6-02": 30, "P6-04": 2}
    master = Master(Fda6000c, parameters, mechanics=mechanics, wired_switches=True, origin_search=search)
    master.inputs(SVONEN | ORGCOM, wait=0.05)
    assert not master.outputs() & ORGOUT
    master.wait(3.5)
    assert master.outputs() & ORGOUT
    assert master.motor.position == approx(origin + 0.2)
    assert master.read_float(0x000B) == approx(0, abs=1e-4)


def test_by_default_only_the_command_words_dog_ends_a_search():
    master = Master(Fda7000c, mechanics={"home_switch": (-0.9, -0.5)})
    master.inputs(SVONEN | ORGCOM, wait=2)
    assert master.motor.position < -1.5
    master.inputs(SVONEN | DOG, wait=0.2)
    assert master.motor.velocity > 0
    master.inputs(SVONEN, wait=0.2)
    assert master.outputs() & ORGOUT


@pytest.mark.parametrize(("travel", "ends"), [("shortest", [-45, 90, 0]), ("forward", [315, 450, 720])])
def test_a_turret_goes_round_and_shows_its_station(travel, ends):
    parameters = {"P07-04": 360, "P05-26": 315, "P05-27": 90, "P05-28": 0}
    master = Master(Fda7000c, parameters, units_per_rev=12, turret_travel=travel)
    for slot, end in enumerate(ends, 25):
        master.start(slot)
        assert master.outputs() >> 4 == 0
        master.wait(1.8)
        assert master.motor.position * 12 == approx(end, abs=1e-4)
        assert (master.outputs() >> 4, master.read(0x0011)) == (slot, end % 360)


@pytest.mark.parametrize(("way", "end"), [("ignore", 0), ("obey", 0.3)])
def test_the_fda7000cs_unexplained_position_command(way, end):
    master = Master(Fda7000c, digital_commands=way)
    master.write(0x07D3, 3.0)
    master.start(0, wait=1)
    assert master.motor.position == approx(end)


@pytest.mark.parametrize(("absolute", "position"), [(False, 0), (True, 10)])
def test_only_an_absolute_encoder_keeps_its_place_over_a_power_cycle(absolute, position):
    master = Master(Fda6000c, absolute_encoder=absolute)
    master.start(0, wait=1.2)
    master.twin.reboot(master.now_ns)
    master.wait(0.6)
    assert master.read_float(0x000B) == approx(position)


def test_auto_origin_may_set_off_at_servo_on():
    master = Master(Fda6000c, auto_origin="search", origin_direction=1)
    master.inputs(SVONEN, wait=0.3)
    assert master.motor.velocity * 60 == approx(50, abs=0.1)


def test_a_new_gear_may_wait_for_a_power_cycle():
    master = Master(Fda6000c, marked_need_reboot=True)
    master.write(0x02BD, 20)
    master.start(0, wait=1.2)
    master.twin.reboot(master.now_ns)
    master.wait(0.6)
    master.start(0, wait=1.2)
    assert master.motor.position == approx(1 + 0.5)
