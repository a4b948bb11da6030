"""The 2ELD2 twin as a CiA 301 node: the bytes on the wire, and what it refuses."""

import contextlib
import random
import time

import canopen
import pytest
from canopen.objectdictionary import ODVariable, datatypes
from canopen.profiles.p402 import BaseNode402
from pytest import approx

from axisloop.tools.twins.motor import Mechanics
from support.can_bench import MS, NODE, BenchNetwork, Refused, brisk_eld2, eld2

TPDO1, RPDO1, HEARTBEAT = 0x180 + NODE, 0x200 + NODE, 0x700 + NODE


def library_node(bench):
    dictionary = canopen.ObjectDictionary()
    types = {
        datatypes.UNSIGNED16: (0x6040, 0x6041),
        datatypes.INTEGER8: (0x6060, 0x6061, 0x6098),
        datatypes.INTEGER32: (0x6064, 0x607A),
        datatypes.UNSIGNED32: (0x6081, 0x6502),
        datatypes.VISIBLE_STRING: (0x1008,),
    }
    for data_type, indexes in types.items():
        for index in indexes:
            variable = ODVariable(f"{index:X}", index)
            variable.data_type = data_type
            dictionary.add_object(variable)
    node = BaseNode402(NODE, dictionary)
    BenchNetwork(bench).add_node(node)
    return node


def test_canopens_own_master_enables_homes_and_moves_it(monkeypatch):
    bench = brisk_eld2(Mechanics(home_switch=(1, 3)))
    monkeypatch.setattr(time, "monotonic", lambda: bench.now_ns / 1e9)
    node = library_node(bench)
    node.nmt.state = "OPERATIONAL"
    node.state = "OPERATION ENABLED"
    node.sdo[0x6098].raw = 19
    assert node.homing()
    node.op_mode = "PROFILED POSITION"
    node.sdo[0x607A].raw = -30_000
    node.controlword = 0x0F
    node.controlword = 0x1F
    bench.run(1000)
    assert (node.state, node.sdo[0x6064].raw) == ("OPERATION ENABLED", -30_000)
    assert bench.motor.position == approx(1 - 3, abs=1e-4)


def test_segmented_transfers_work_both_ways():
    node = library_node(bench := eld2())
    assert node.sdo[0x1008].raw == "2ELD2-CAN"
    node.sdo.download(0x6081, 0, (123_456).to_bytes(4, "little"), force_segment=True)
    assert bench.read(0x6081) == 123_456


@pytest.mark.parametrize(
    ("requests", "code"),
    [
        (["40 65 60 00"], "06020000"),  # no following error window
        (["40 99 60 03"], "06090011"),
        (["2B 41 60 00 01"], "06010002"),
        (["23 40 60 00 06"], "06070012"),
        (["2B 04 20 00 64"], "06070013"),  # parameters are 32 bits
        (["23 03 20 00 52"], "06090031"),
        (["23 03 20 00 31"], "06090032"),
        (["2F 60 60 00 08"], "06090030"),  # no cyclic position mode
        (["2B 5A 60 00 04"], "06090030"),
        (["23 10 10 04 73 61 76 55"], "08000020"),  # appendix 1's misprint of "save"
        (["23 02 20 00 01", "23 01 21 00 64"], "08000022"),  # a gain, under automatic tuning
        (["C0 81 60 00"], "05040001"),
        (["60"], "05040001"),
        (["40 08 10 00", "70"], "05030000"),
        (["21 81 60 00 04", "0B 01 02"], "06070010"),
        (["23 16 10 01 64 00 7F", "23 16 10 02 C8 00 7F"], "06040043"),
        (["2F 00 1A 00 00"], "06010000"),  # the PDO is still valid
        (["23 00 18 01 90 01"], "06090030"),
        (["2F 00 18 02 F5"], "06090030"),
        (["23 00 18 01 83 01 00 80", "23 00 1A 01 20 00 64 60"], "06010000"),  # the map is not cleared
    ],
)
def test_bad_requests_get_their_abort_codes(requests, code):
    bench = eld2()
    *before, last = [bytes.fromhex(request).ljust(8, b"\0") for request in requests]
    for request in before:
        bench.sdo(request)
    with pytest.raises(Refused, match=code):
        bench.sdo(last)


@pytest.mark.parametrize(
    ("index", "slots", "behaviour", "code"),
    [
        (0x1400, [0x6041_0010], {}, "06040041"),
        (0x1800, [0x606B_0020], {}, "06040041"),
        (0x1800, [0x6064_0010], {}, "06040041"),
        (0x1800, [0x6064_0020] * 3, {}, "06040042"),
        (0x1800, [0x6061_0008] * 5, {}, "06020000|06090011"),
        (0x1400, [0x6081_0020], {"unmappable": [0x6081]}, "06040041"),
        (0x1400, [0x6081_0020], {"pdo_map": "abort"}, "06010002"),
    ],
)
def test_bad_maps_are_refused(index, slots, behaviour, code):
    with pytest.raises(Refused, match=code):
        eld2(**behaviour).map(index, slots)


def test_a_fixed_map_may_acknowledge_and_ignore():
    bench = eld2(pdo_map="ignore")
    bench.map(0x1400, [0x6081_0020])
    assert (bench.read(0x1600), bench.read(0x1600, 1)) == (3, 0x6040_0010)


def test_bit_30_of_a_cob_id_may_be_required():
    bench = eld2(cob_id_bit30=True)
    bench.map(0x1800, [0x6064_0020])
    with pytest.raises(Refused, match="06090030"):
        bench.write(0x1800, 1 << 31 | TPDO1, sub=1)


def test_strict_lengths_refuse_the_manuals_own_torque_example():
    with pytest.raises(Refused, match="06070013"):
        eld2(sdo_length="strict").sdo("2B 80 60 00 E8 03 00 00")


def test_the_gear_changes_only_in_pre_operational():
    bench = brisk_eld2(counts_per_rev=131_072)
    bench.write(0x6092, 3600, sub=1)
    bench.enable(1).move(7200)
    bench.run(1000)
    assert (bench.motor.position, bench.read(0x6063)) == (approx(2), 262_144)
    with pytest.raises(Refused, match="08000022"):
        bench.write(0x6092, 10_000, sub=1)


def test_a_synchronous_rpdo_acts_at_the_next_sync_and_shows_at_the_one_after():
    bench = brisk_eld2(status_bit14=False)
    bench.map(0x1400, [0x6040_0010])
    bench.map(0x1800, [0x6041_0010])
    assert bench.send(RPDO1, "06 00") == bench.send(0x80) == []
    bench.nmt(0x01)
    bench.send(RPDO1, "06 00")
    assert bench.state == "disabled"
    assert bench.send(0x80) + bench.send(0x80) == [(TPDO1, b"\x40\x06"), (TPDO1, b"\x21\x06")]


def test_a_short_rpdo_is_reported_and_not_used():
    bench = brisk_eld2()
    bench.nmt(0x01)
    bench.send(RPDO1, "06 00")
    assert (bench.emergencies(), bench.state) == (["10 82 10 00 00 00 00 00"], "disabled")


@pytest.mark.parametrize(("kind", "sent"), [(0, "100100"), (1, "111111"), (3, "001001")])
def test_synchronous_transmission_types(kind, sent):
    bench, seen = brisk_eld2(), ""
    bench.map(0x1800, [0x607A_0020], kind)
    bench.nmt(0x01)
    for sync in range(6):
        bench.write(0x607A, sync // 3)
        seen += str(len(bench.send(0x80)))
    assert seen == sent


def test_an_event_tpdo_keeps_its_inhibit_time_and_a_timer_in_half_milliseconds():
    bench = brisk_eld2()
    bench.map(0x1800, [0x607A_0020], 255)
    bench.set({(0x1800, 3): 300, (0x1800, 5): 1000})
    assert bench.nmt(0x01) == [(TPDO1, bytes(4))]
    bench.write(0x607A, 1)
    assert [len(bench.wait(ms)) for ms in (29, 1, 499, 1)] == [0, 1, 0, 1]


def test_the_heartbeat_tells_the_state_and_a_stopped_node_answers_nothing():
    bench = brisk_eld2()
    bench.sdo("2B 17 10 00 E8 03 00 00")
    assert (bench.twin.wake_ns, bench.wait(1000)) == (1000 * MS, [(HEARTBEAT, b"\x7f")])
    bench.nmt(0x02)
    assert bench.send(0x600 + NODE, "40 41 60 00 00 00 00 00") + bench.wait(1000) == [(HEARTBEAT, b"\x04")]


def test_only_saved_values_outlast_a_power_cut_until_defaults_are_restored():
    bench = eld2()

    def after_reboot():
        bench.twin.reboot(bench.now_ns)
        assert bench.wait(120) == [(HEARTBEAT, b"\0")]
        return bench.read(0x2004), bench.read(0x6081)

    bench.set({0x2004: 400, 0x6081: 5})
    bench.sdo("23 10 10 04 73 61 76 65")
    assert after_reboot() == (400, 10_000)
    bench.sdo("23 11 10 01 6C 6F 61 64")
    assert (bench.read(0x2004), after_reboot()) == (400, (250, 10_000))


def test_a_reboot_in_mid_move_lets_go_and_forgets_the_position():
    bench = brisk_eld2().enable(1)
    bench.move(100_000)
    bench.run(300)
    bench.twin.reboot(bench.now_ns)
    bench.wait(200)
    assert (bench.state, bench.motor.velocity) == ("disabled", 0)
    assert bench.motor.position > 2 and abs(bench.read(0x6064)) < 500


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"acknowlege": "never"}, '"acknowlege". Did you mean "acknowledge"'),
        ({"wrap": "round"}, "wrap cannot be 'round'"),
        ({"parameters": {"Pr9.99": 1}}, "Pr9.99"),
        ({"parameters": {"Pr0.03": 1}}, "Pr0.03 cannot be 1"),
    ],
)
def test_a_wrong_installation_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        eld2(**arguments)


@pytest.mark.parametrize("seed", range(4))
def test_after_any_traffic_a_reset_brings_back_a_drive_that_moves(seed):
    rng = random.Random(seed)
    bench = eld2(Mechanics(home_switch=(1, 2), limit_switches=(-3, 3), hard_stops=(-4, 4)), boot_ms=0)
    keys = sorted(bench.twin.store.entries)
    for _ in range(1500):
        key, value = rng.choice(keys), rng.choice([0, 1, 2, 6, 255, -1, 10_000, rng.getrandbits(32)])
        with contextlib.suppress(Refused):
            bench.write(key >> 8, value, key & 0xFF)
        bench.send(rng.choice([0, 0x80, RPDO1, 0x600 + NODE]), rng.randbytes(rng.randrange(9)))
        bench.nmt(rng.choice([0x01] * 30 + [0x80] * 9 + [0x81]))
        bench.set({0x6060: rng.choice([1, 3, 4, 6]), 0x6098: rng.randrange(-6, 38)})
        bench.control(*rng.choice([(0x80, 0x06, 0x0F), (0x0F, 0x1F), (0x7F,), (0x10F,), (0x02,)]))
        bench.wait(rng.randrange(8))
    bench.nmt(0x81)
    bench.wait(500)
    start = bench.motor.position
    bench.enable(1).move(-1000 if start > 0 else 1000, 0x40)
    bench.run(1500)
    assert abs(bench.motor.position - start) == approx(0.1, abs=1e-3)
