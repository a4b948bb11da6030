"""A stop gets its own deceleration, whatever ramp is running, and arrives however often it is begun again.

The procedures are given to the drive itself, in motor revolutions. One revolution is 10 mm.
"""

from itertools import product

import pytest
from pytest import approx

from axisloop.axes.drives.contract import Homing, Profile, StoredRow
from axisloop.runtime.tasks import next_scan
from support.generic import eds
from support.machines import Bench, axis
from support.tables import FAMILIES, HERE, POSITIONERS

SPEED, MOST, QUICK, LOW = 20, 200, 400, 10
USUAL, SOFT_LANDING = Profile(SPEED, MOST, MOST), Profile(SPEED, MOST, LOW)
CYCLE = 0.004
CAN = ["2eld2", "cia402"]
TURNERS = [*CAN, "csd5 velocity", "fda6000"]
TABLES = [family for family in POSITIONERS if family not in CAN]
JOGGERS = ["csd5", "csd5 velocity", "fda6000", "fda6000c", "fda7000c"]
SEARCH = {"method": "index", "direction": "negative", "velocity": 100, "acceleration": 100}

VARIANTS = {
    **{family: (family, {}, {}) for family in FAMILIES},
    "2eld2 late": ("2eld2", {"mode_delay_ms": 30, "stale_status_ms": 20, "halt_resumes": False}, {}),
    "cia402 late": ("cia402", {"mode_delay_ms": 30, "acknowledge": "never"}, {}),
    "cia402 by SDO": ("cia402", {}, {"eds": eds(unmappable=(0x6083, 0x6084))}),
    "cia402 one ramp": ("cia402", {}, {"eds": eds(without=(0x6084,))}),
    "cia402 only positions": ("cia402", {}, {"eds": eds(modes=0x21)}),
    "csd5 no pause": ("csd5", {"pause_finishes_index": True, "start_replaces_index": True}, {}),
    "csd5 by level": ("csd5", {"start_on_edge": False, "in_motion_while_paused": True}, {}),
    "fda6000 busy": ("fda6000", {"write_busy_ms": 20}, {}),
    "fda6000 commanded": ("fda6000", {"ramp_reference": "commanded"}, {"ramp_to_commanded": True}),
    "fda6000c commanded": ("fda6000c", {"ramp_reference": "commanded"}, {"ramp_to_commanded": True}),
    "fda7000c busy": ("fda7000c", {"write_busy_ms": 20, "start_while_moving": "retarget"}, {}),
}
"""The eight columns of docs/drives.md, and the readings of their manuals that bear on a stop."""


async def no_gate():
    pass


class Stand:
    """An enabled drive whose axis stands by, and does not mind that it moves."""

    def __init__(self, variant, mechanics=None, **settings):
        family, behaviour, keys = VARIANTS[variant]
        self.positions = family in POSITIONERS
        keys = {"quick_deceleration": QUICK * 10, "following_error": 1e6, **FAMILIES[family], **keys}
        x = axis(**{"homing": HERE if self.positions else None, **keys, **settings})
        twin = {"behaviour": behaviour, **(mechanics or {})}
        self.b = b = Bench({"x": x}, simulation={"axes": {"x": twin}})
        b.start()
        b.run(b["x"].enable())
        self.drive, self.procedure = b.joints["x"].drive, None
        b.machine.background.start(self._resume())

    async def _resume(self):
        while True:
            try:
                if self.procedure:
                    self.procedure.send(None)
            except StopIteration:
                self.procedure = None
            await next_scan()

    def begin(self, procedure, seconds=0):
        if self.procedure:
            self.procedure.close()
        self.procedure = procedure
        self.b.run_for(seconds)

    def run(self, procedure):
        """Returns the furthest place on the way."""
        self.begin(procedure)
        places = []
        self.b.run_until(lambda: places.append(self.place) or not self.procedure, 10)
        return max(places)

    @property
    def place(self):
        return self.b.true_position("x") / 10

    @property
    def speed(self):
        return self.b.true_velocity("x") / 10

    @property
    def warnings(self):
        return [event.text for event in self.b.events if "brakes at" in event.text]

    def move(self, target, profile):
        return self.drive.move(target, profile, no_gate)

    def cruise(self, profile=USUAL):
        drive = self.drive
        self.begin(self.move(200, profile) if self.positions else drive.run_velocity(SPEED, profile))
        self.b.run_until(lambda: self.speed > 0.99 * SPEED, 3)
        self.b.run_for(0.1)

    def brakes(self, procedure, deceleration):
        """It rests within the distance that the axis reckons with for a soft limit."""
        start, speed = self.place, abs(self.speed)
        self.begin(procedure)
        ways = []
        self.b.run_until(lambda: ways.append(abs(self.place - start)) or not self.procedure, 10)
        allowed = speed * (speed / (2 * deceleration) + self.drive.latency + 0.05)
        assert max(ways) <= allowed + self.drive.tolerance
        # A quick stop switches a CiA 402 drive off, which the axis that stands by does not expect.
        faults = [fault for fault in self.b.faults if "disabled itself" not in fault]
        assert (self.speed, faults) == (approx(0, abs=0.3), [])
        return max(ways)


# What may be running when the stop comes, and on which drives.
BEFORE = {}


def before(families):
    def register(function):
        BEFORE[function.__name__] = function, families
        return function

    return register


@before(FAMILIES)
def a_stop_with_a_low_deceleration(s):
    s.cruise(SOFT_LANDING)
    s.begin(s.drive.stop(LOW), 0.2)


@before(POSITIONERS)
def a_move_with_a_low_deceleration(s):
    s.cruise(SOFT_LANDING)


@before(POSITIONERS)
def the_last_ramp_of_a_move(s):
    s.begin(s.move(25, SOFT_LANDING))
    s.b.run_until(lambda: s.place > 8, 3)


@before(POSITIONERS)
def a_move_that_turns_back(s):
    s.cruise(SOFT_LANDING)
    s.begin(s.move(0, Profile(SPEED, LOW, LOW)), 0.15)


@before(POSITIONERS)
def a_stop_and_a_move_that_has_only_set_its_ramps(s):
    a_stop_with_a_low_deceleration(s)
    s.begin(s.move(200, USUAL), CYCLE)


@before(TURNERS)
def a_lower_velocity(s):
    s.begin(s.drive.run_velocity(SPEED, USUAL), 0.4)
    s.begin(s.drive.run_velocity(1, SOFT_LANDING), 0.3)


@before(TURNERS)
def velocity_zero(s):
    s.begin(s.drive.run_velocity(SPEED, USUAL), 0.4)
    s.begin(s.drive.run_velocity(0, SOFT_LANDING), 0.2)


@before(CAN)
def a_torque(s):
    s.begin(s.drive.run_torque(30, SPEED), 0.3)


@before(TABLES)
def a_stored_row(s):
    s.run(s.move(0, USUAL))
    s.run(s.drive.download_table([StoredRow(0, True, 200, SOFT_LANDING, 0, "stop", None)]))
    s.begin(s.drive.run_stored(0, lambda row: None), 0.5)


@before(["csd5"])
def a_paused_row(s):
    a_stored_row(s)
    s.b.run(s.drive.pause_stored(True))


CASES = [(family, name, False) for name, (_, families) in BEFORE.items() for family in families]
CASES += [
    (variant, "a_stop_with_a_low_deceleration", False) for variant in VARIANTS if variant not in FAMILIES
]
CASES += [(family, "a_stop_with_a_low_deceleration", True) for family in FAMILIES]


@pytest.mark.parametrize(("variant", "name", "quick"), CASES)
def test_a_stop_gets_its_own_deceleration(variant, name, quick):
    s = Stand(variant)
    BEFORE[name][0](s)
    s.brakes(*((s.drive.quick_stop(), QUICK) if quick else (s.drive.stop(MOST), MOST)))


@pytest.mark.parametrize("variant", [*POSITIONERS, "cia402 only positions"])
def test_a_stop_does_not_brake_by_the_homing_acceleration(variant):
    fda = variant.startswith("fda")
    homing = {**SEARCH, "method": "switch"}
    s = Stand(variant, {"home_switch": [-900, -890]}, homing=homing, dog="wired" if fda else None)
    s.begin(s.drive.home(Homing("switch", -1, False, 10, 1, LOW)))
    s.b.run_until(lambda: s.speed < -9, 3)
    s.brakes(s.drive.stop(MOST), MOST)


@pytest.mark.parametrize("family", CAN)
def test_a_halt_whose_ramp_comes_late_does_not_keep_the_old_one(family):
    s = Stand(family)
    s.cruise(SOFT_LANDING)
    lost = []
    s.b.rig.wires["can0"].filter = lambda _, frame: (
        lost.append(1) if frame[0] == 0x501 and not lost else frame
    )
    s.brakes(s.drive.stop(MOST), MOST)
    assert lost


@pytest.mark.parametrize("family", JOGGERS)
def test_a_stop_of_a_jog_gets_its_own_deceleration(family):
    keys = {"jog": True} if family.startswith("csd5") else {}
    if family in ("fda6000c", "fda7000c"):
        keys = {"homing": {**SEARCH, "method": "switch"}, "dog": "wired"}
    s = Stand(family, **keys)
    s.run(s.drive.specials["jog"].run(100))
    s.begin(s.drive.stop(LOW), 0.05)
    s.brakes(s.drive.stop(MOST), MOST)


@pytest.mark.parametrize("variant", POSITIONERS)
def test_a_move_that_turns_back_brakes_by_its_own_deceleration(variant):
    s = Stand(variant)
    a_stop_with_a_low_deceleration(s)
    start, speed = s.place, abs(s.speed)
    allowed = speed * (speed / (2 * MOST) + s.drive.latency + 0.05) + s.drive.tolerance
    assert s.run(s.move(1, USUAL)) - start <= allowed
    assert s.place == approx(1, abs=0.02)


@pytest.mark.parametrize("variant", [*POSITIONERS, "cia402 late", "cia402 one ramp", "fda6000c commanded"])
def test_a_take_over_never_passes_the_target_of_the_move(variant):
    s, running, asked = Stand(variant, quick_deceleration=None), 0.98 * MOST, MOST
    ramp = SPEED**2 / (2 * running)
    for how, left in product(("stop", "move"), (ramp + 0.2, 0.8 * ramp, 0.1 * ramp)):
        target = round(s.place + ramp + 2, 1)
        s.begin(s.move(target, Profile(SPEED, MOST, running)))
        s.b.run_until(lambda end=target - left: s.place >= end, 3)
        next_one = s.drive.stop(asked) if how == "stop" else s.move(target, Profile(SPEED, MOST, asked))
        assert s.run(next_one) - target <= s.drive.tolerance, (how, left)


@pytest.mark.parametrize("variant", [*TURNERS, "csd5"])
def test_a_low_deceleration_is_kept_where_a_later_stop_can_raise_it(variant):
    s = Stand(variant)
    s.cruise(Profile(SPEED, MOST, 40))
    assert (s.brakes(s.drive.stop(40), 40), s.warnings) == (approx(5.3, abs=0.4), [])


@pytest.mark.parametrize("variant", TABLES)
def test_a_stop_at_max_acceleration_leaves_a_quick_stop_its_own(variant):
    s = Stand(variant, max_acceleration=400)
    s.cruise(Profile(SPEED, 40, 40))
    s.begin(s.drive.stop(40), 0.02)
    s.brakes(s.drive.quick_stop(), QUICK)


@pytest.mark.parametrize("variant", TABLES)
def test_a_higher_deceleration_than_was_asked_for_is_told_once(variant):
    s = Stand(variant, quick_deceleration=None)
    for deceleration, count in ((MOST, 0), (LOW, 1), (LOW, 1)):
        s.cruise()
        s.brakes(s.drive.stop(deceleration), MOST)
        assert len(s.warnings) == count
    assert "brakes at 2000 mm/s², not at 100" in s.warnings[0]


@pytest.mark.parametrize("family", ["csd5 velocity", "fda6000"])
def test_the_last_resort_does_not_brake_by_a_low_deceleration(family):
    s = Stand(family)
    a_stop_with_a_low_deceleration(s)
    start = s.place
    for frame in s.drive.last_resort().stop:
        s.b.rig.twins["x"].answer(s.b.clock.now(), frame)
    s.b.run_for(0.2)
    assert s.place - start < 0.7


# Begun again in every scan


def in_every_scan(s, procedure, scans):
    """Says whether one of them returned."""
    returned = False
    for scan in range(scans):
        s.begin(procedure(scan), CYCLE)
        returned |= s.procedure is None
    assert (s.drive.valid, s.b.faults) == (True, [])
    return returned


@pytest.mark.parametrize("step", [0, 0.1])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_stop_in_every_scan_arrives(family, step):
    s = Stand(family)
    s.cruise()
    start = s.place
    returned = in_every_scan(s, lambda scan: s.drive.stop(100 + step * scan), 100)
    assert s.speed == approx(0, abs=0.05)
    assert s.place - start < SPEED * (SPEED / 190 + s.drive.latency + 0.05)
    assert returned or family in CAN


@pytest.mark.parametrize("variant", [*TURNERS, "fda6000 busy"])
def test_the_newest_of_a_velocity_in_every_scan_arrives(variant):
    s = Stand(variant)
    in_every_scan(s, lambda scan: s.drive.run_velocity(1 + scan / 20, USUAL), 200)
    assert 6 < s.speed < 11
    in_every_scan(s, lambda scan: s.drive.run_velocity(-5, USUAL), 150)
    assert s.speed == approx(-5, abs=0.1)


@pytest.mark.parametrize("family", TURNERS)
def test_zero_does_not_wait_for_the_velocities_before_it(family):
    s = Stand(family)
    in_every_scan(s, lambda scan: s.drive.run_velocity(SPEED - scan % 3, USUAL), 110)
    s.brakes(s.drive.run_velocity(0, USUAL), MOST)


@pytest.mark.parametrize("family", TURNERS)
def test_stops_and_velocities_in_turn_leave_room_for_the_feedback(family):
    s = Stand(family)
    in_every_scan(s, lambda scan: s.drive.run_velocity(5 * (scan % 2), USUAL), 200)


@pytest.mark.parametrize("family", ["csd5 velocity", "fda6000"])
def test_a_velocity_whose_procedure_has_gone_is_not_sent_later(family):
    s = Stand(family)
    in_every_scan(s, lambda scan: s.drive.run_velocity(5 + scan, USUAL), 2)
    s.begin(None, 0.1)
    s.run(s.drive.stop(MOST))
    assert s.place == approx(0, abs=0.01)
