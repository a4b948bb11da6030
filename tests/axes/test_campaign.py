"""A share of the fault campaign, and proof that it can fail."""

import pytest

from axisloop.axes.core.command import Outcome
from axisloop.axes.drives.cia402.drive import Cia402Drive
from axisloop.axes.drives.csd5 import Csd5
from axisloop.axes.drives.fda import Fda6000c
from axisloop.axes.drives.modbus import ModbusDrive
from axisloop.runtime.canopen.node import Node
from support.campaign import Violation, trial


@pytest.mark.parametrize("first", range(0, 60, 10))
def test_random_programs_under_random_faults_keep_every_rule(first):
    assert sum(trial(seed) for seed in range(first, first + 10)) > 0


async def nothing(*_):
    pass


def resuming(reset):
    async def planted(drive):
        await reset(drive)
        await drive.enable()
        await drive._give_set_point(drive.counts + 9000)

    return planted


def twice(move):
    return lambda drive, target, *rest: move(drive, 2 * target - drive.position, *rest)


@pytest.mark.parametrize(
    ("drive", "fault", "owner", "name", "plant", "caught"),
    [
        ("2eld2", "loss", Cia402Drive, "_arrive", lambda _: nothing, "is done at|no command"),
        ("2eld2", "alarm", Cia402Drive, "reset", resuming, "no command|after a fault"),
        ("2eld2", "silent", Node, "watch", lambda _: lambda *_: None, "unnoticed|claims to be"),
        ("2eld2", "alarm", Outcome, "fail", lambda _: lambda *_: None, "hangs"),
        ("csd5", "loss", Csd5, "stop", lambda _: nothing, "no command|after a fault"),
        ("csd5", "silent", ModbusDrive, "lose", lambda _: lambda *_: None, "unnoticed|claims to be homed"),
        ("fda6000c", "loss", Fda6000c, "move", twice, "strayed|is done at"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_the_campaign_catches_a_planted_fault(monkeypatch, drive, fault, owner, name, plant, caught):
    monkeypatch.setattr(owner, name, plant(getattr(owner, name)))
    with pytest.raises(Violation, match=caught):
        for seed in range(100):
            trial(seed, families=[{"drive": drive}], faults=[fault])
