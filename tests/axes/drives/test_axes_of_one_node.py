"""Several axes behind one node ID, 0x800 apart."""

import pytest
from pytest import approx

from axisloop.runtime import InputError, MachineError
from support.canopen import vendor_file, works
from support.generic import eds
from support.machines import Bench, axis


def node(file=None, numbers=(1, 2), more=None, **sections):
    file = file or eds(axes=3)
    axes = {name: axis("cia402", eds=file, axis=n) for name, n in zip("xyz", numbers, strict=False)}
    return Bench({name: entry | (more or {}).get(name, {}) for name, entry in axes.items()}, **sections)


@pytest.mark.parametrize(
    ("file", "numbers"),
    [
        ({"axes": 2}, (1, 2)),
        ({"axes": 3, "pdo_step": 4, "guarding": True}, (3, 1)),
        ({"axes": 2, "default_maps": "ro"}, (1, 2)),
        ({"axes": 2}, (2,)),
        ("roboteq.eds", (1, 2, 3)),
        ("trinamic-6212.eds", (1, 4, 6)),
    ],
    ids=str,
)
def test_each_axis_moves_by_itself(file, numbers):
    b = node(vendor_file(file) if isinstance(file, str) else eds(**file), numbers).ready()
    for name in b.joints:
        others = {other: b.true_position(other) for other in b.joints if other != name}
        works(b, name)
        assert {other: b.true_position(other) for other in others} == approx(others, abs=0.1)
    b.close()
    assert not b.faults


@pytest.mark.parametrize("file", [None, "roboteq.eds"])
def test_a_dual_drive_runs_a_vehicle(file):
    vehicle = {"type": "differential", "left": "x", "right": "y", "track": 0.4}
    b = node(file and vendor_file(file), groups={"agv": vehicle}).ready()
    b.run(b["agv"].go_to(0.3, 0))
    assert (b.true_position("x"), b.true_position("y")) == approx((300, 300), abs=5)


def test_alarms_in_one_scan_are_each_named_for_their_axis():
    b = node(stop={"groups": [["x"], ["y"], ["z"]]}, numbers=(1, 2, 3)).ready()
    b.run(b["z"].move_velocity(30))
    b.inject("alarm", axis="x", code=0x3210, duration=0.1)
    b.inject("alarm", axis="y", code=0x4210, duration=0.1)
    b.run_for(0.5)
    x, y = sorted(b.faults)
    assert "node 1): error 0x3210" in x and "node 1 axis 2): error 0x4210" in y
    b.run(b["y"].reset())
    assert b.true_velocity("z") == approx(30, rel=0.02) and len(b.faults) == 2


@pytest.mark.parametrize("fault", ["silent", "reboot"])
@pytest.mark.parametrize("first", ["x", "y"])
def test_the_loss_of_the_node_stops_both_and_both_come_back(fault, first):
    b = node(stop={"groups": [["x"], ["y"]]}).ready()
    b.run(b[first].move_velocity(100))
    b.run(b["y" if first == "x" else "x"].disable())
    b.inject(fault, axis="y", duration=0.3)
    b.run_for(1)
    assert len(b.faults) == 2 and b.true_velocity(first) == approx(0, abs=0.1)
    for name in "xy":
        b.run(b[name].reset()), b.run(b[name].enable()), b.run(b[name].move_velocity(10))
    b.close()
    assert len(b.faults) == 2


def test_a_node_that_only_we_cannot_hear_gets_the_stop_of_each_axis():
    b = node().ready()
    b.run(b["x"].move_velocity(100)), b.run(b["y"].move_velocity(100))
    b.rig.wires["can0"].filter = lambda way, frame: None if way == "rx" else frame
    b.run_for(0.25)
    assert (b.true_velocity("x"), b.true_velocity("y")) == approx((0, 0), abs=1)


def test_the_end_of_a_run_waits_for_the_slower_axis():
    b = node(more={"y": {"max_acceleration": 200}}).ready()
    b.run(b["y"].move_velocity(100))
    start = b.true_position("y")
    b.close()
    assert b.true_position("y") - start == approx(25, abs=3) and not b.faults


def test_an_axis_that_cannot_be_set_up_is_named_by_the_other():
    b = node().ready()

    def refuse(_, frame):
        of_y = frame[0] == 0x581 and frame[1][1:3] == b"\x41\x68"
        return (0x581, bytes.fromhex("8041680000000008")) if of_y else frame

    b.rig.wires["can0"].filter = refuse
    b.inject("reboot", axis="x")
    b.run_for(0.3)
    with pytest.raises(MachineError, match="shares its node with y, which cannot be set up"):
        b.run(b["x"].reset())
    b.rig.wires["can0"].filter = None
    b.run(b["x"].reset()), b.run(b["y"].reset()), b.run(b["x"].enable())
    b.run(b["x"].move_velocity(10))


def test_the_last_resort_and_the_guards_are_each_axis_own():
    b = node().ready()
    assert b.joints["y"].drive.last_resort().stop == [(0x601, bytes.fromhex("2b40680002000000"))]
    assert "the driver depends on it" in b["x"].write_parameter("0x6883", 5).reason


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ({"axis": 1}, 'already has on can0. For a further axis of that drive, add "axis: 2"'),
        ({"eds": eds(axes=2)}, "should be the file of x"),
        ({"axis": 9}, "axis"),
    ],
)
def test_a_wrong_second_axis_is_refused(second, words):
    with pytest.raises(InputError, match=words):
        node(more={"y": second})
