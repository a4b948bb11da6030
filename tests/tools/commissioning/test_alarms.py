import pytest

from axisloop.runtime.faults import Event
from axisloop.tools.commissioning import contact
from axisloop.tools.host.state.journal import Journal
from support.commissioning import ALL, FAMILIES, shop  # noqa: F401
from support.machines import Bench, axis

# ruff: noqa: F811

ALARMS = {
    "2eld2": (0x180, "Er180"),
    "csd5": (0x51, "E.019"),
    "fda6000": (3, "AL-03"),
    "fda6000c": (3, "AL-03"),
    "narrow": (3, "AL-??"),
    "fda7000c": (3, "AL-03"),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_an_alarm_is_shown_and_clears_only_once_its_cause_has_gone(shop, family):
    code, shown = ALARMS[family]
    end = shop.build({"x": FAMILIES[family]}).rig.inject("alarm", axis="x", code=code)
    shop.wait(0.1)
    result = shop("alarms")
    assert (result.exit_code, shop.writes()) == (1, [])
    _, alarm, remedy, *_ = result.stdout.splitlines()
    assert alarm.startswith(f"  now   {shown}") and remedy.strip().endswith(".")
    assert shop("alarms", "--clear").exit_code == 1
    end()
    assert shop("alarms", "--clear").exit_code == 0
    result = shop("alarms")
    assert "no alarm" in result.stdout
    assert (f"past  {shown}" in result.stdout) == (family != "narrow")
    erased = shop("alarms", "x", "--clear-history")
    assert erased.exit_code == (2 if family in ("csd5", "narrow") else 0)
    assert erased.exit_code or "past" not in shop("alarms").stdout


@pytest.mark.parametrize(("drive", "keys"), [("fda6000", {}), ("csd5", {"mode": "velocity"}), ("2eld2", {})])
def test_clearing_does_not_revive_a_motor_that_a_dead_master_left_running(shop, monkeypatch, drive, keys):
    axes = {"x": axis(drive, **keys)}
    bench = Bench(axes).ready()
    bench.run(bench["x"].move_velocity(100))
    shop.build(axes).rig = bench.rig
    monkeypatch.setattr(contact, "build_rig", lambda machine: bench.rig)
    bench.rig.inject("alarm", axis="x", duration=0.1)
    shop.wait(5)
    at = bench.true_position("x")
    assert "Cleared" in shop("alarms", "--clear").stdout
    shop.wait(1)
    assert bench.true_position("x") == pytest.approx(at, abs=0.001)


def test_a_silent_drive_does_not_hide_the_others_and_a_sound_one_is_not_touched(shop):
    shop.build(ALL).rig.inject("silent", axis="xcsd5")
    result = shop("alarms", "--clear")
    assert (result.exit_code, result.stdout.count("no alarm"), shop.writes()) == (1, 5, [])
    assert "xcsd5 (csd5, rs485 unit 4): it does not answer" in result.stderr


def test_the_journals_faults_follow(shop):
    shop.build({"x": axis(), "y": axis(address=2)})
    Journal(shop.folder).append(
        [
            Event(1, "fault", "x", "x: first\x1b[2J", "Look for a jam."),
            Event(2, "fault", "y", "y: other"),
            Event(3, "request", "web", "a request"),
            Event(4, "fault", "can0", "can0: last"),
        ]
    )
    lines = shop("alarms", "x", "--state-dir", shop.folder).stdout.splitlines()[2:]
    assert [line.split("  ")[-1] for line in lines] == ["can0: last", "x: first[2J", "Look for a jam."]
    assert shop("alarms", "--state-dir", shop.folder / "absent").exit_code == 2
