"""Several axes of one node, in a rig."""

import struct

import pytest
from pytest import approx

from axisloop.tools.twins.rig import Rig
from axisloop.tools.twins.settings import SimulationError, SimulationSettings
from support.can_bench import MS, NODE, Bench
from support.cia402_bench import COUNTS, makers_file, write_eds


def rig_of(path, numbers, **simulated):
    entry = {"drive": "cia402", "bus": "can0", "address": NODE, "eds": path, "counts_per_rev": COUNTS}
    machine = {
        "buses": {"can0": {"type": "can", "bitrate": 1_000_000}},
        "axes": {name: {**entry, "axis": number} for name, number in numbers.items()},
    }
    return Rig(machine, SimulationSettings.model_validate({"axes": simulated}), path.parent)


def turn(bench, axis, velocity):
    shift = 0x800 * (axis - 1)
    bench.nmt(0x01)
    bench.set({0x6060 + shift: 3, 0x6083 + shift: 100 * COUNTS, 0x60FF + shift: velocity * COUNTS})
    for word in (0x06, 0x0F):
        bench.write(0x6040 + shift, word)


@pytest.fixture
def path(tmp_path):
    return write_eds(tmp_path, "68FE:1 I 0x20000", axes=3)


@pytest.fixture
def rig(path):
    """Both of its axes turn."""
    rig = rig_of(path, {"y": 2, "x": 1})
    bench = Bench(rig.twins["x"])
    turn(bench, 1, 1)
    turn(bench, 2, -2)
    rig.advance(200 * MS)
    return rig


def velocities(rig):
    rig.advance(rig.now_ns + 300 * MS)
    return approx([rig.true_velocity("x"), rig.true_velocity("y")], abs=0.01)


def test_each_axis_has_its_own_motor_inputs_and_outputs(rig):
    assert (velocities(rig), rig.output("x", 2), rig.output("y", 2)) == ([1, -2], 0, 1)
    rig.set_input("y", 101, 1)
    assert velocities(rig) == [1, 0]


@pytest.mark.parametrize(("fault", "left"), [("alarm", [1, 0]), ("jam", [1, 0]), ("reboot", [0, 0])])
def test_a_fault_hits_an_axis_or_its_whole_node(rig, fault, left):
    rig.inject(fault, axis="y")
    assert velocities(rig) == left


def test_the_node_answers_once_and_falls_silent_as_one(rig):
    def answers():
        rig.ports["can0"].send(0x600 + NODE, struct.pack("<BHB4x", 0x40, 0x6041, 0))
        rig.advance(rig.now_ns + 5 * MS)
        return len(rig.ports["can0"].receive())

    assert answers() == 1
    rig.inject("silent", axis="y")
    assert answers() == 0


def test_one_pdo_carries_objects_of_several_axes_also_of_one_that_is_not_named(path):
    bench = Bench(rig_of(path, {"x": 1}).twins["x"])
    bench.map(0x1400, [0x60FF_0020, 0x70FF_0020])
    bench.map(0x1800, [0x606C_0020, 0x706C_0020])
    turn(bench, 1, 0)
    turn(bench, 3, 0)
    bench.send(0x200 + NODE, struct.pack("<ii", 1000, -3000))
    bench.run(400)
    assert struct.unpack("<ii", bench.heard[-1][1]) == (1000, -3000)


def test_the_error_register_stays_set_while_any_axis_has_a_fault(path):
    rig = rig_of(path, {"x": 1, "y": 2})
    bench = Bench(rig.twins["x"])
    for name, code in (("x", 0x2310), ("y", 0x3210)):
        rig.inject("alarm", axis=name, code=code)()
    assert [bench.read(index) for index in (0x603F, 0x683F, 0x1001)] == [0x2310, 0x3210, 7]
    bench.write(0x6840, 0x80)
    assert [bench.read(index) for index in (0x603F, 0x683F, 0x1001)] == [0x2310, 0, 3]


def test_a_lost_master_faults_the_axes_in_use(path):
    bench = Bench(rig_of(path, {"x": 1, "y": 2}).twins["x"])
    bench.write(0x1016, 0x7F_0032, sub=1)
    bench.send(0x77F, "05")
    bench.wait(60)
    assert [bench.read(index) & 8 for index in (0x6041, 0x6841, 0x7041)] == [8, 8, 0]


def test_the_nodes_settings_may_stand_under_any_axis_and_an_axiss_are_its_own(path):
    y = {"parameters": {"0x6081": 7, "0x1006": 9}, "behaviour": {"pad_tpdos": True, "initial_position": 5}}
    bench = Bench(rig_of(path, {"x": 1, "y": 2}, y=y).twins["x"])
    assert [bench.read(index) for index in (0x6081, 0x6881, 0x1006, 0x6064, 0x6864)] == [40960, 7, 9, 0, 5]
    bench.map(0x1800, [0x6841_0010])
    bench.nmt(0x01)
    assert len(bench.send(0x80)[0][1]) == 8


@pytest.mark.parametrize(
    ("number", "behaviour", "cause"),
    [
        (4, {}, "has no axis 4: it has no object 7840"),
        (9, {}, "axes 1 to 8, not 9"),
        (1, {}, "Two axes are axis 1"),
        (2, {"boot_ms": 7}, "boot_ms is of the whole node"),
        (2, {"wrapp": "long"}, 'No behaviour is called "wrapp"'),
    ],
)
def test_what_cannot_be_is_refused(path, number, behaviour, cause):
    with pytest.raises(SimulationError, match=cause):
        rig_of(path, {"x": 1, "y": number}, x={"behaviour": {"boot_ms": 5}}, y={"behaviour": behaviour})


@pytest.mark.parametrize(("name", "last"), [("roboteq.eds", 3), ("trinamic-6212.eds", 6)])
def test_the_last_axis_of_a_makers_file_turns_alone(name, last):
    rig = rig_of(makers_file(f"eds-more/{name}"), {"x": 1, "y": last})
    turn(Bench(rig.twins["x"]), last, 2)
    assert velocities(rig) == [0, 2]
