"""The twin of any CANopen device, and with it the CiA 301 rules that all CANopen twins share."""

import math
import os
import struct
from pathlib import Path

import canopen
import pytest

from axisloop.runtime.eds import load_eds, variables
from axisloop.runtime.ports import REMOTE
from axisloop.tools.twins.canopen_device import CanopenDevice
from axisloop.tools.twins.device import Installation
from support.can_bench import NODE, Bench, BenchNetwork, Refused
from support.eds_text import eds_text

EMCY, TPDO1, RPDO1, SDO_REQUEST, SDO_REPLY = (base + NODE for base in (0x80, 0x180, 0x200, 0x600, 0x580))
LOST, ERROR_RESET = "30 81 11 00 00 00 00 00", "00 00 00 00 00 00 00 00"
READ_2000 = "40 00 20 00 00 00 00 00"
ROWS = """
1001 5 ro _; 1003sub0 5 rw _; 1003sub1 7 ro _; 1010sub1 7 rw _; 1011sub1 7 rw _; 1014 7 rw _
100C 6 rw 0; 100D 5 rw 0; 1016sub1 7 rw 0; 1016sub2 7 rw 0; 1017 6 rw 0
1400sub1 7 rw _; 1400sub2 5 rw _; 1600sub0 5 rw 1; 1600sub1 7 rw 0x20000010
1600sub2 7 rw 0; 1600sub3 7 rw 0; 1600sub4 7 rw 0
1800sub1 7 rw _; 1800sub2 5 rw 1; 1800sub3 6 rw 0; 1800sub5 6 rw 0
1A00sub0 5 rw 1; 1A00sub1 7 rw 0x20010010; 1A00sub2 7 rw 0; 1A00sub3 7 rw 0
1840sub1 7 rw _; 1840sub2 5 rw 1; 1A40sub0 5 rw 0 HighLimit=1; 1A40sub1 7 rw 0; 1A40sub2 7 rw 0
2000 6 rww 0 HighLimit=1000; 2001 3 ro -2 LowLimit=-100; 2002 1 rw 0; 2003 8 rw 1.5 LowLimit=-2 HighLimit=2
2004 10 rw -1; 2005 5 wo 0; 2006 5 const 7; 2007 5 rw 0 PDOMapping=0; 2008 9 rw ab; 2009 5 rwr 0
"""


@pytest.fixture
def device(tmp_path):
    def build(rows="", head="", base=ROWS, parameters=None, **behaviour):
        path = tmp_path / "device.eds"
        path.write_text(eds_text(f"{base}\n{rows}", head))
        installation = Installation(
            NODE, axis={"eds": path}, parameters=parameters or {}, behaviour=behaviour
        )
        return Bench(CanopenDevice(installation))

    return build


def master(bench, path):
    node = canopen.RemoteNode(NODE, load_eds(path, NODE))
    BenchNetwork(bench).add_node(node)
    return node


def refusal(action, *args):
    with pytest.raises(Refused) as caught:
        action(*args)
    return str(caught.value)


def power_cut(bench):
    bench.twin.reboot(bench.now_ns)
    return bench.wait(120)


TYPES = [
    ("1", "1", True, False),
    ("10", "-5", -5, -(2**23)),
    ("12", "-5", -5, 2**39 - 1),
    ("13", "-5", -5, -(2**47)),
    ("14", "-5", -5, -(2**55)),
    ("15", "-5", -5, -(2**63)),
    ("16", "5", 5, 2**24 - 1),
    ("18", "5", 5, 2**40 - 1),
    ("19", "5", 5, 2**48 - 1),
    ("1A", "5", 5, 2**56 - 1),
    ("1B", "5", 5, 2**64 - 1),
    ("8", "1.5", 1.5, -0.25),
    ("11", "0.1", 0.1, 1e300),
    ("9", "name", "name", "a longer name"),
    ("A", "01FF", b"\x01\xff", b"\0" * 9),
    ("B", "für", "für", "Größe"),
    ("F", "_", b"", bytes(range(100))),
]


def test_every_data_type_is_read_written_saved_and_restored_by_canopens_master(device, tmp_path):
    bench = device(";".join(f"{0x3000 + n:X} {row[0]} rw {row[1]}" for n, row in enumerate(TYPES)))
    node = master(bench, tmp_path / "device.eds")

    def values():
        return [node.sdo[0x3000 + n].raw for n in range(len(TYPES))]

    assert values() == [row[2] for row in TYPES]
    for n, row in enumerate(TYPES):
        node.sdo[0x3000 + n].raw = row[3]
    node.store()
    power_cut(bench)
    assert values() == [row[3] for row in TYPES]
    node.restore()
    power_cut(bench)
    assert values() == [row[2] for row in TYPES]


@pytest.mark.parametrize(
    ("rows", "asked", "code"),
    [
        ("", "2B 01 20 00", "06010002"),
        ("", "2F 06 20 00", "06010002"),
        ("", "40 05 20 00", "06010001"),
        ("", "2B 00 20 00 E9 03", "06090031"),
        ("", "2F 02 20 00 02", "06090030"),
        ("", "23 03 20 00" + struct.pack("<f", 2.5).hex(), "06090031"),
        ("", "23 03 20 00" + struct.pack("<f", math.nan).hex(), "06090032"),
        ("", "2B 03 20 00", "06070013"),
        ("", "23 04 20 00", "06070012"),
        ("", "40 03 10 01", "08000024"),
        ("", "23 14 10 00 90", "06090030"),
        ("", "2F 40 1A 00 02", "06090031"),
        ("", "23 40 18 01 E5 06", "06090030"),
        ("", "23 00 18 01 90 01", "06090030"),
        ("", "2B 00 18 03 0A", "06090030"),
        ("", "2F 00 14 02 FD", "06090030"),
        ("", "23 16 10 01 64 00 7F 01", "06090030"),
        ("1016sub1 7 rw 0 HighLimit=0xFFFF", "23 16 10 01 64 00 7F", "06090031"),
        ("1016sub1 7 rw 0x7F0064", "23 16 10 02 C8 00 7F", "06040043"),
        ("1800sub2 5 rw 1 HighLimit=1", "2F 00 18 02 02", "06090031"),
        ("1800sub2 5 ro 255", "2F 00 18 02 01", "06010002"),
        ("1A40sub1 7 const 0", "23 40 1A 01 10 00 01 20", "06010002"),
    ],
)
def test_what_the_file_or_the_standard_forbids_is_refused(device, rows, asked, code):
    assert refusal(device(rows).sdo, bytes.fromhex(asked).ljust(8, b"\0")) == code


def test_empty_values_are_the_standards(device):
    bench = device()
    addresses = (0x1014, 0), (0x1400, 1), (0x1400, 2), (0x1800, 0), (0x1840, 1), (0x1010, 1), (0x1003, 0)
    assert [bench.read(*at, signed=False) for at in addresses] == [EMCY, RPDO1, 255, 5, 1 << 31, 1, 0]


def test_the_identifiers_in_a_dcf_of_another_node_follow_the_node_id(device):
    bench = device("1014 7 ro 0x81; 1800sub1 7 rw 0x40000181; 1400sub1 7 rw 0x222")
    assert [bench.read(0x1014), bench.read(0x1800, 1), bench.read(0x1400, 1)] == [
        EMCY,
        1 << 30 | TPDO1,
        0x222,
    ]


def test_a_pdo_beyond_the_first_four_runs_on_the_id_that_it_is_given(device):
    bench = device()
    bench.set({(0x1A40, 1): 0x2006_0008, 0x1A40: 1, (0x1840, 1): 0x690})
    bench.nmt(0x01)
    assert bench.send(0x80) == [(TPDO1, b"\xfe\xff"), (0x690, b"\x07")]


@pytest.mark.parametrize(
    "how",
    [{"rows": "1800sub1 7 ro $NODEID+0x180"}, {"rows": "1800sub1 7 rw 0x80000199", "fixed_cob_ids": True}],
)
def test_a_pdo_with_a_fixed_cob_id_is_remapped_through_its_count(device, how):
    bench = device(**how)
    bench.nmt(0x01)
    assert refusal(bench.write, 0x1800, 1 << 31 | TPDO1, 1) == "06010002"
    assert refusal(bench.write, 0x1A00, 0x2006_0008, 1) == "06010000"
    bench.write(0x1A00, 0)
    assert bench.send(0x80) == []
    bench.set({(0x1A00, 1): 0x2006_0008, 0x1A00: 1})
    assert bench.send(0x80) == [(TPDO1, b"\x07")]


@pytest.mark.parametrize(
    ("index", "slot"),
    [
        (0x1400, 0x2001_0010),  # read-only
        (0x1400, 0x2009_0008),  # rwr
        (0x1800, 0x2000_0010),  # rww
        (0x1800, 0x2005_0008),  # write-only
        (0x1800, 0x2007_0008),  # not mappable
        (0x1800, 0x2001_0008),  # half of it
        (0x1800, 0x2002_0001),  # below the granularity
        (0x1800, 0x0005_0008),  # a dummy entry
    ],
)
def test_what_a_pdo_cannot_carry_is_refused(device, index, slot):
    assert refusal(device().map, index, [slot]) == "06040041"


def test_with_a_granularity_of_0_no_map_changes(device):
    assert refusal(device(head="[DeviceInfo]\nGranularity=0\n").map, 0x1800, [0x2006_0008]) == "06010002"


def test_a_granularity_of_1_allows_single_bits_and_dummies(device):
    bench = device(head="[DeviceInfo]\nGranularity=1\n")
    bench.map(0x1400, [0x0001_0001, 0x2002_0001, 0x2004_0018, 0x2000_0004], 255)
    bench.map(0x1800, [0x2002_0001, 0x2001_0004])
    bench.nmt(0x01)
    bench.send(RPDO1, (0b10 | 0xFF_FFFD << 2 | 9 << 26).to_bytes(4, "little"))
    assert [bench.twin.output(key) for key in (0x2002_00, 0x2004_00, 0x2000_00)] == [1, -3, 9]
    assert bench.send(0x80) == [(TPDO1, bytes([0b1110_1]))]


def test_pdos_carry_reals_odd_integers_and_strings(device):
    bench = device("2008 A rw 0000")
    bench.map(0x1400, [0x2003_0020, 0x2008_0010], 255)
    bench.map(0x1800, [0x2003_0020, 0x2004_0018])
    bench.nmt(0x01)
    bench.send(RPDO1, struct.pack("<f2s", -0.5, b"hi"))
    assert (bench.twin.output(0x2003_00), bench.read(0x2008)) == (-0.5, int.from_bytes(b"hi", "little"))
    assert bench.send(0x80) == [(TPDO1, struct.pack("<f", -0.5) + b"\xff" * 3)]


@pytest.mark.parametrize(("kind", "before_sync"), [(255, 5), (1, 0)])
def test_a_long_rpdo_is_taken_in_silence(device, kind, before_sync):
    bench = device(f"1400sub2 5 rw {kind}")
    bench.nmt(0x01)
    bench.send(RPDO1, "05 00 FF FF FF FF FF FF")
    assert bench.read(0x2000) == before_sync
    bench.send(0x80)
    assert (bench.read(0x2000), bench.emergencies()) == (5, [])


@pytest.mark.parametrize(("kind", "data"), [(252, b"\xfe\xff"), (253, b"\x09\x00")])
def test_a_tpdo_on_request_waits_for_a_remote_frame(device, kind, data):
    bench = device()
    bench.write(0x1800, kind, 2)
    assert bench.nmt(0x01) + bench.send(0x80) == []
    bench.twin.set_input(0, 0x2001_00, 9)
    assert bench.send(REMOTE | TPDO1, bytes(2)) == [(TPDO1, data)]


def test_guarding_toggles_and_watches_from_the_first_request(device):
    bench = device()
    bench.set({0x100C: 100, 0x100D: 3})
    bench.nmt(0x01)
    assert bench.wait(1000) == []
    assert bench.guard() + bench.guard() + bench.guard() == [0x05, 0x85, 0x05]
    assert bench.wait(299) == []
    bench.wait(1)
    assert (bench.emergencies(), bench.read(0x1001)) == ([LOST], 0x11)
    assert (bench.guard(), bench.emergencies()) == ([0xFF], [LOST, ERROR_RESET])
    bench.guard()
    bench.nmt(0x82)
    bench.wait(1000)
    assert (bench.guard(), len(bench.emergencies())) == ([0x7F], 2)


@pytest.mark.parametrize(("change", "answers"), [({0x1017: 5000}, []), ({0x100D: 0}, [0xFF])])
def test_a_heartbeat_or_a_life_time_of_0_ends_life_guarding(device, change, answers):
    bench = device()
    bench.set({0x100C: 100, 0x100D: 3})
    bench.guard()
    bench.set(change)
    assert (bench.wait(1000), bench.guard(), bench.wait(1000)) == ([], answers, [])


@pytest.mark.parametrize(
    ("rows", "state"), [("", 0x7F), ("1029sub1 5 rw 0", 0x7F), ("1029sub1 5 rw 1", 5), ("1029sub1 5 rw 2", 4)]
)
def test_each_watched_heartbeat_counts_and_1029_gives_the_state_after_its_loss(device, rows, state):
    bench = device(rows)
    bench.set({(0x1016, 1): 0x7F_1000, (0x1016, 2): 0x05_0064})
    bench.nmt(0x01)
    bench.send(0x77F, "05")
    bench.send(0x705, "05")
    bench.wait(100)
    assert (bench.emergencies(), bench.guard()) == ([LOST], [state])


def test_padded_tpdos_have_8_bytes(device):
    bench = device(pad_tpdos=True)
    bench.nmt(0x01)
    assert bench.send(0x80) == [(TPDO1, b"\xfe\xff" + bytes(6))]


def test_a_node_found_stopped_answers_no_sdo_until_it_is_woken(device):
    bench = device(start_stopped=True)
    assert (bench.send(SDO_REQUEST, READ_2000), bench.guard()) == ([], [0x04])
    bench.nmt(0x80)
    assert bench.read(0x2006) == 7


def test_a_late_sdo_reply_comes_after_its_delay_unless_the_node_is_reset(device):
    bench = device(sdo_delay_ms=500)
    assert bench.send(SDO_REQUEST, READ_2000) + bench.wait(499) == []
    assert bench.wait(1) == [(SDO_REPLY, bytes.fromhex("4B 00 20 00 00 00 00 00"))]
    bench.send(SDO_REQUEST, READ_2000)
    assert bench.nmt(0x81) + bench.wait(1000) == [(0x700 + NODE, b"\0")]


def test_only_the_listed_transmission_types_are_taken(device):
    bench = device(tpdo_types=[1, 253, 255], rpdo_types=[1])
    bench.set({(0x1800, 2): 253})
    assert bench.read(0x1400, 2) == 1
    assert refusal(bench.write, 0x1800, 2, 2) == refusal(bench.write, 0x1400, 255, 2) == "06090030"


def test_a_stray_emergency_comes_once_and_changes_nothing(device):
    bench = device(stray_emergency=0x8120)
    assert bench.wait(1000) == []
    for command in (0x01, 0x80, 0x01):
        bench.nmt(command)
        bench.wait(100)
    assert (bench.emergencies(), bench.read(0x1001), bench.guard()) == (["20 81 11 00 00 00 00 00"], 0, [5])


def test_an_alarm_is_reported_again_after_a_power_cut_and_cleared_when_it_ends(device):
    bench = device()
    bench.twin.alarm(0, True, 0x4210)
    power_cut(bench)
    assert (bench.read(0x1001), bench.read(0x1003, 1)) == (0x09, 0x4210)
    bench.twin.alarm(bench.now_ns, False)
    assert (bench.emergencies(), bench.read(0x1001)) == (["10 42 09 00 00 00 00 00"] * 2 + [ERROR_RESET], 0)


def test_parameters_and_measured_values_outlast_a_power_cut(device):
    bench = device(parameters={"0x2003": -0.75})
    bench.twin.set_input(0, 0x2001_00, -100)
    bench.twin.set_input(0, 0x2000_00, 4)
    power_cut(bench)
    assert [bench.twin.output(key) for key in (0x2003_00, 0x2001_00, 0x2000_00)] == [-0.75, -100, 0]


@pytest.mark.parametrize(
    ("number", "value", "message"),
    [
        (0x2001, 0, "no object 0020:01. Give index"),
        (0x2001_00, -101, "2001:00 cannot be -101. Its lowest value is -100"),
        (0x2001_00, 0.5, "data type"),
        (0x2001_00, math.nan, "data type"),
        (0x2003_00, 1e39, "data type"),
        (0x2008_00, 1, "a string"),
    ],
)
def test_a_wrong_input_is_named(device, number, value, message):
    with pytest.raises(ValueError, match=message):
        device().twin.set_input(0, number, value)


def test_a_device_with_a_single_object_works(device):
    bench = device(base="2000 6 ro 5")
    bench.nmt(0x01)
    bench.twin.alarm(0, True)
    assert (bench.send(0x80), bench.read(0x2000), bench.emergencies()) == ([], 5, ["00 10 01 00 00 00 00 00"])
    assert power_cut(bench)[0] == (0x700 + NODE, b"\0")


def vendor_files():
    folder = os.environ.get("AXISLOOP_TEST_DATA")
    return sorted(Path(folder).glob("eds*/*.[ed][dc][sf]")) if folder else []


@pytest.mark.parametrize("path", vendor_files(), ids=lambda path: path.name)
def test_a_vendors_device_starts_on_its_own_identifiers_and_gives_each_number_its_length(path):
    bench = Bench(CanopenDevice(Installation(NODE, axis={"eds": path})))
    assert {can_id & 0x7F for can_id, _ in bench.nmt(0x01) + bench.send(0x80)} == {NODE}
    for variable in variables(load_eds(path, NODE)):
        if variable.readable and variable.index > 0x1003 and variable.data_type in range(1, 9):
            reply = bench.sdo(struct.pack("<BHB4x", 0x40, variable.index, variable.subindex))
            assert 8 * (4 - (reply[0] >> 2 & 3)) == len(variable)
