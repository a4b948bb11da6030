"""Endless axes: stations, the way round, and drift."""

import pytest
from pytest import approx

from support.machines import Bench, axis
from support.tables import FAMILIES, HERE, POSITIONERS, follow

TURRET = {"unit": "deg", "units_per_rev": 36, "modulo": 360, "max_velocity": 1440, "max_acceleration": 14400}


def turret(family="2eld2", **settings):
    return Bench({"x": axis(**FAMILIES[family], **TURRET | settings, homing=HERE)}).ready()


@pytest.mark.parametrize("family", POSITIONERS)
@pytest.mark.parametrize(
    ("travel", "ends"),
    [
        ("shortest", [-90, 90, 90, 0]),
        ("forward", [270, 450, 450, 720]),
        ("backward", [-90, -270, -270, -360]),
    ],
)
def test_a_turret_takes_the_way_that_its_travel_says(family, travel, ends):
    b = turret(family, stations=4, travel=travel, reverse=travel == "backward")
    for station, end in zip((3, 1, 1, 0), ends, strict=True):
        places = follow(b, b["x"].move_to_station(station))
        low, high = sorted((places[0], end))
        assert low - 0.2 < min(places) <= max(places) < high + 0.2
        assert (places[-1], b["x"].station) == (approx(end, abs=0.11), station)


def test_named_stations_and_a_travel_for_one_move():
    b = turret(stations={"drill": 10, "tap": 350})
    x = b["x"]
    assert x.station is None
    assert follow(b, x.move_to_station("tap", travel="forward"))[-1] == approx(350, abs=0.05)
    assert (follow(b, x.move_to_station("drill"))[-1], x.station) == (approx(370, abs=0.05), "drill")
    assert 'Did you mean "drill"' in x.move_to_station("dril").reason
    assert "travel is one of" in x.move_to(1, travel="left").reason


@pytest.mark.parametrize("station", [7, -1, 1.5, True, "a"])
def test_a_station_that_does_not_exist_is_refused(station):
    assert "numbered from 0 to 6" in turret(stations=7)["x"].move_to_station(station).reason


def test_a_forward_turret_goes_round_again_for_a_target_that_it_cannot_stop_at():
    b = turret(travel="forward")
    b.run(b["x"].move_velocity(1000))
    target = b["x"].position + 10
    places = follow(b, b["x"].move_to(target))
    assert (places[-1], max(places)) == approx((target + 360, target + 360), abs=0.1)


def test_a_forward_turret_that_is_told_its_target_again_while_braking_stays_in_this_turn():
    b = turret(travel="forward")
    b["x"].move_to(200)
    b.run_until(lambda: b["x"].position > 180)
    assert follow(b, b["x"].move_to(200))[-1] == approx(200, abs=0.05)


def test_ten_thousand_indexes_of_seven_stations_leave_no_drift():
    # A seventh of a turn is no whole number of counts.
    fast = {"units_per_rev": 3600, "max_velocity": 72_000, "max_acceleration": 3.6e7, "tolerance": 5}
    x = axis(**TURRET | fast, stations=7, homing=HERE)
    simulation = {
        "axes": {"x": {"inertia": 0, "behaviour": {"acknowledge": "normal"}}}
    }  # for fewer scans a move
    b = Bench({"x": x}, cycle="10 ms", simulation=simulation).ready()

    async def index(x):
        for count in range(1, 10_001):
            await (x.move_to_station(count % 7) if count <= 5000 else x.move_by(360 / 7))

    b.run(index, timeout=1e5)
    b.run_for(0.5)
    assert (b.true_position("x"), b["x"].station) == (approx(10_000 * 360 / 7, abs=0.36), 10_000 % 7)
