"""Device descriptions, and the CiA 402 twin that is built from one."""

import pytest
from pytest import approx

from axisloop.runtime.eds import LARGEST_BYTES, load_eds, variables
from axisloop.runtime.errors import InputError
from axisloop.tools.twins.cia402 import Cia402
from axisloop.tools.twins.device import Installation
from axisloop.tools.twins.motor import Mechanics, Motor
from support.can_bench import NODE, Bench, Refused

ROWS = """\
1016 - 1016sub0 5 ro 1; 1016sub1 7 rw 0
1400 - 1400sub0 5 ro 2; 1400sub1 7 rw $NODEID+0x200; 1400sub2 5 rw 1
1600 - 1600sub0 5 rw 1; 1600sub1 7 rw 0x607A0020; 1600sub2 7 rw 0
60C2 - 60C2sub0 5 ro 2; 60C2sub1 5 rw 4; 60C2sub2 2 rw 0xFD
6040 6 rww 0; 6041 6 ro 0; 6060 2 rww 0; 6061 2 ro 0; 6064 4 ro 0; 607A 4 rww 0; 60FF 4 rww 0
6081 7 rw 010; 6083 7 rw 1000000; 6502 7 ro 0x81"""


def small_eds():
    text = "[DeviceInfo]\nProductName=Antrieb für Tests\n"
    for line in ROWS.splitlines():
        index, _, members = line.rpartition(" - ")
        text += f"[{index}]\nParameterName=Record {index}\nObjectType=0x9\n" if index else ""
        for name, data_type, access, default in map(str.split, members.split(";")):
            text += f"[{name}]\nParameterName=Object {name}\nDataType=0x{data_type}\n"
            text += f"AccessType={access}\nDefaultValue={default}\nPDOMapping={int(name > '6')}\n"
    return text


@pytest.fixture
def path(tmp_path):
    (tmp_path / "drive.eds").write_text(small_eds(), "utf-8")
    return tmp_path / "drive.eds"


def twin_of(path):
    return Bench(Cia402(Installation(NODE, axis={"eds": str(path)}), Motor(Mechanics(home_switch=(1, 3)))))


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("cp1252"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.lower().encode(),
        lambda text: text.upper().encode(),
        lambda text: text.replace("$NODEID+0x200", "512 + $NodeId ; RPDO").replace("\nD", "\n  D").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(path, saved):
    path.write_bytes(saved(small_eds()))
    dictionary = load_eds(path, 5)
    defaults = dictionary[0x1400][1].default, dictionary[0x60C2][2].default, dictionary[0x6081].default
    assert (defaults, len(variables(dictionary))) == ((0x205, -3, 8), 21)
    assert dictionary.device_information.product_name.lower() == "antrieb für tests"


def test_a_compact_array_gets_all_its_members(path):
    path.write_text("[1003]\nObjectType=8\nCompactSubObj=3\nDataType=7\nAccessType=ro\n[1003Value]\n2=9\n")
    assert [(v.default, v.value) for v in variables(load_eds(path, 1))][::2] == [(3, None), (None, 9)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "describes no object"),
        ("<xml/>", "line 1 comes before any"),
        ("[1000]\nnonsense", "line 2 is neither"),
        ("[1000]\nAccessType=ro", r"\[1000\] has no DataType"),
        ("[1000]\nDataType=7\nAccessType=yes", 'AccessType is "yes"'),
        ("[1000]\nObjectType=9", "cut short"),
        pytest.param(" " * (LARGEST_BYTES + 1), "larger than the limit", id="large"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(path, text, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=f"drive.eds: .*{cause}"):
        load_eds(path, 1)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path, cause in ((tmp_path / "none.eds", "No such file"), (tmp_path, "Is a directory")):
        with pytest.raises(InputError, match=cause):
            load_eds(path, 1)


@pytest.mark.parametrize(
    ("request_", "code"),
    [("40 3F 60 00", "06020000"), ("40 00 16 03", "06090011"), ("2F 60 60 00 03", "06090030")],
)
def test_the_twin_has_only_the_objects_map_slots_and_modes_of_its_file(path, request_, code):
    with pytest.raises(Refused, match=code):
        twin_of(path).sdo(bytes.fromhex(request_).ljust(8, b"\0"))


def test_cyclic_position_follows_a_stream_of_targets_and_stops_with_it(path):
    bench = twin_of(path).enable(8)
    for cycle in range(1, 201):
        bench.send(0x200 + NODE, (100 * cycle).to_bytes(4, "little"))
        bench.wait(4)
        bench.send(0x80)
    assert (bench.motor.position, bench.motor.velocity) == (approx(1.99, abs=1e-3), approx(2.5, rel=0.01))
    bench.wait(500)
    assert bench.motor.position == approx(2)


def test_a_lost_heartbeat_faults_it(path):
    bench = twin_of(path).enable(1)
    bench.write(0x1016, 0x7F_0032, sub=1)
    bench.send(0x77F, "05")
    bench.wait(50)
    assert (bench.state, bench.emergencies()) == ("fault", ["30 81 11 00 00 00 00 00"])
