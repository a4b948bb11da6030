"""Objects of any CANopen device as points, judged at its twin and on the wire."""

import os
from pathlib import Path

import pytest

from axisloop.runtime.errors import InputError, MachineError
from axisloop.runtime.yaml_reader import load_yaml
from support.commissioning import invoke
from support.eds_text import eds_text
from support.machines import Bench, write_machine

ROWS = """
1000 7 ro 0; 1001 5 ro 0; 1008 9 const ab; 1018sub1 7 ro 0x77; 1016sub1 7 rw 0; 1017 6 rw 0
1400sub1 7 rw _; 1400sub2 5 rw _; 1600sub0 5 rw 0; 1600sub1 7 rw 0; 1600sub2 7 rw 0
1800sub1 7 rw _; 1800sub2 5 rw 1; 1A00sub0 5 rw 0; 1A00sub1 7 rw 0; 1A00sub2 7 rw 0
2000 6 rww 0 HighLimit=1000; 2001 3 ro -2; 2002 3 rw 0x0050; 2003 8 rw 1.5 LowLimit=-2 HighLimit=2
2005 5 wo 0 PDOMapping=0; 2006 3 rw 0x0050 PDOMapping=0; 2007 6 ro 9 PDOMapping=0; 2008 6 ro many
2021sub1 3 ro 11; 2021sub1A 3 ro 12; 2022 5 ro 13; 2030 5 rwr 0
"""
HEAD = "[DeviceInfo]\nVendorNumber=0x77\n"
TYPES = {  # CiA 301's data type, and a value that needs all of it
    "1": True, "2": -128, "3": -300, "4": -(2**31), "5": 255, "6": 65535, "7": 2**32 - 1, "8": -1.5,
    "10": -(2**23), "11": 0.1, "12": -(2**39), "13": -(2**47), "14": -(2**55), "15": -(2**63),
    "16": 2**24 - 1, "18": 2**40 - 1, "19": 2**48 - 1, "1A": 2**55, "1B": 2**62,
}  # fmt: skip
MAPPED, UNMAPPED = 0x2002, 0x2006
both_ways = pytest.mark.parametrize("index", [MAPPED, UNMAPPED], ids=["pdo", "sdo"])


@pytest.fixture
def sections(tmp_path):
    def make(io, rows="", device=None, twin=None, head=HEAD, base=ROWS):
        path = tmp_path / "box.eds"
        path.write_text(eds_text(f"{base}\n{rows}", head))
        entry = {"type": "canopen", "eds": str(path), "bus": "can0", "address": 10, **(device or {})}
        points = {name: {"device": "box", **point} for name, point in io.items()}
        return {"devices": {"box": entry}, "io": points, "simulation": {"devices": {"box": twin or {}}}}

    return make


@pytest.fixture
def build(sections):
    return lambda *arguments, **keys: Bench({}, **sections(*arguments, **keys))


@pytest.fixture
def started(build):
    def start(*arguments, **keys):
        bench = build(*arguments, **keys)
        bench.start()
        bench.run_for(0.05)
        return bench

    return start


def write(bench, **values):
    for name, value in values.items():
        bench[name].value = value
    bench.run_for(0.1)


def held(bench, index):
    return bench.output("box", index << 8)


def warnings(bench):
    return [event.text for event in bench.events if event.level == "warning"]


def tap(bench):
    log = bench.rig.wires["can0"].log = []
    return lambda can_id: [frame[1] for _, _, frame in log if frame[0] == can_id]


def last_resort(bench):
    for frame in bench["box"]._module.last_resort().stop:
        bench.rig.advance(bench.rig.now_ns + 5_000_000)
        bench.rig.ports["can0"].send(*frame)
    bench.rig.advance(bench.rig.now_ns + 5_000_000)


# Points


def test_an_object_goes_by_any_usual_spelling(started, tmp_path):
    spellings = {
        "0x2021:01": 11, "2021:1": 11, "2021sub1A": 12, "2021h:1ah": 12, "0x202101": 11, "'2021.1'": 11,
        "0x2022": 13, "2022": 13, "2022:00": 13, "object 2022": 13, "Object 2021.Object 2021sub1": 11,
    }  # fmt: skip
    path = tmp_path / "points.yaml"
    path.write_text("".join(f"p{n}: {{object: {text}}}\n" for n, text in enumerate(spellings)))
    io = load_yaml(path).plain()
    bench = started(io)
    assert [bench[name].value for name in io] == list(spellings.values())


@pytest.mark.parametrize("mappable", [1, 0], ids=["pdo", "sdo"])
def test_every_numeric_type_is_written_read_and_made_safe_by_the_guardian(started, mappable):
    for data_type, value in TYPES.items():
        io = {"out": {"object": "0x3000"}, "back": {"object": "0x3000", "read_only": True}}
        bench = started(io, f"3000 {data_type} rw 0 PDOMapping={mappable}")
        frames = tap(bench)
        write(bench, out=value)
        assert (held(bench, 0x3000), bench["back"].value) == (value, value), data_type
        assert type(bench["back"].value) is type(value) and bool(frames(0x60A)) != mappable
        last_resort(bench)
        assert held(bench, 0x3000) == 0 and not bench.faults


def test_an_integer_beyond_a_signal_is_not_valid_but_its_bits_are(started):
    bench = started({"all": {"object": 0x3000}, "top": {"object": 0x3000, "bit": 63}}, f"3000 1B ro {2**63}")
    assert not bench["all"].valid and bench["top"].value


@both_ways
def test_bit_outputs_keep_the_bits_that_are_not_theirs(build, index):
    bench = build({"low": {"object": index, "bit": 0, "safe": True}, "sign": {"object": index, "bit": 15}})
    bench.set_input("box", index << 8, 0x0300)
    assert not bench["box"]._module.last_resort().stop
    bench.start()
    assert held(bench, index) == 0x0301
    write(bench, low=False, sign=True)
    assert held(bench, index) == 0x8300 - 0x10000
    last_resort(bench)
    assert held(bench, index) == 0x0301


def test_an_output_keeps_within_the_limits_of_the_file(started):
    bench = started({"flow": {"object": 0x2000, "scale": 0.1}, "gain": {"object": 0x2003}})
    for name, value in (("flow", 100.1), ("flow", -1), ("gain", 2.5)):
        with pytest.raises(ValueError, match=f"{name} is the output 0x200., which takes raw values from"):
            bench[name].value = value
    write(bench, flow=100, gain=-2)
    assert (held(bench, 0x2000), held(bench, 0x2003)) == (1000, -2)


def test_each_input_has_its_own_age(started):
    polled = {f"p{n}": {"object": 0x3000 + n} for n in range(8)}
    bench = started(
        {"fast": {"object": 0x2001}, **polled}, ";".join(f"300{n} 5 ro 0 PDOMapping=0" for n in range(8))
    )
    bench.run_until(lambda: bench["p0"].age < 0.02, 1)
    bench.set_input("box", 0x300000, 1)
    bench.run_for(0.08)
    assert bench["fast"].age <= 0.004 and bench["p0"].age > 0.08 and bench["p0"].value == 0
    bench.run_for(0.08)
    assert bench["p0"].value == 1 and bench["p0"].age < 0.08


def test_the_age_of_a_failed_device_s_input_grows_though_its_pdos_still_come(started):
    bench = started({"seen": {"object": 0x2001}})
    bench.inject("alarm", device="box")
    bench.run_for(0.5)
    assert not bench["seen"].valid and bench["seen"].age == pytest.approx(0.5, abs=0.02)


def test_a_safe_value_never_waits_behind_older_writes(started):
    bench = started({"out": {"object": UNMAPPED}}, twin={"behaviour": {"sdo_delay_ms": 30}})
    for value in range(1, 50):
        bench["out"].value = value
        bench.run_for(0.004)
    assert held(bench, UNMAPPED) > 30
    bench.machine.programs.stop()
    bench.run_for(0.08)
    assert held(bench, UNMAPPED) == 0


# Failures


@pytest.mark.parametrize(("fault", "kind"), [("silent", "link"), ("reboot", "reboot"), ("alarm", "alarm")])
@both_ways
def test_a_failed_device_is_a_fault_and_comes_back_safe(started, index, fault, kind):
    io = {"out": {"object": index, "safe": 7}, "seen": {"object": 0x2007}}
    bench = started(io, twin={"behaviour": {"start_stopped": True}})
    write(bench, out=100)
    bench.inject(fault, device="box", **({} if fault == "reboot" else {"duration": 1}))
    bench.run_until(lambda: bench.faults, 0.6)
    assert [f.kind for f in bench.machine.faults.active] == [kind] and not bench["seen"].valid
    bench.run(bench["box"].reset())
    assert held(bench, index) == 7 and bench["seen"].valid
    bench.run_for(0.02)
    write(bench, out=5)
    assert held(bench, index) == 5
    bench.close()
    assert held(bench, index) == 7 and len(bench.faults) == 1


def test_a_refused_write_is_a_fault_that_makes_the_other_outputs_safe(started):
    bench = started({"out": {"object": 0x2005}, "other": {"object": UNMAPPED}})
    write(bench, other=3)
    refusal = bytes.fromhex("80 05 20 00 22 00 00 08")
    bench.rig.wires["can0"].filter = lambda _, f: (f[0], refusal) if f[1][:3] == b"\x60\x05\x20" else f
    write(bench, out=1)
    assert "refused writing 01h to 0x2005" in bench.faults[0] and held(bench, UNMAPPED) == 0


def test_an_emergency_with_a_clear_error_register_is_a_warning(started):
    bench = started({"seen": {"object": 0x2001}})
    wire = bench.rig.wires["can0"]
    wire.filter = lambda _, frame: (0x8A, frame[1][:2] + bytes(6)) if frame[0] == 0x8A else frame
    bench.inject("alarm", device="box", code=0x4200)
    bench.run_for(0.1)
    assert not bench.faults and "warns with emergency 0x4200, a temperature" in warnings(bench)[0]


@pytest.mark.parametrize(
    ("watch", "text"),
    [
        ("1016sub1 7 rw 0", "by heartbeat, but takes no standard error value for 0x2000"),
        ("100C 6 rw 0; 100D 5 rw 0", "by life guarding"),
        ("", "cannot notice"),
    ],
)
def test_start_up_says_what_is_known_of_outputs_without_a_master(started, watch, text):
    bench = started({"out": {"object": 0x2000}}, base=ROWS.replace("1016sub1 7 rw 0", watch))
    (warning,) = warnings(bench)
    assert "may not make its outputs safe" in warning and text in warning


def test_a_described_cia401_module_is_given_error_values_for_our_bits(started):
    rows = "1000 7 ro 401; 6200sub1 5 rw 0; 6206sub1 5 rw 0x10; 6207sub1 5 rw 0x20"
    bench = started({"out": {"object": "6200:01", "bit": 1, "safe": True}}, rows)
    assert [bench.output("box", key) for key in (0x620601, 0x620701)] == [0x12, 0x22] and not warnings(bench)


def test_another_vendor_s_device_is_not_written_to(build):
    bench = build({"out": {"object": MAPPED}}, head=HEAD.replace("77", "78"))
    bench.set_input("box", 0x101801, 0x77)
    with pytest.raises(MachineError, match=r"vendor ID is 0x77, but box\.eds is for 0x78"):
        bench.start()
    bench.close()
    assert held(bench, MAPPED) == 0x50


def test_parameters_are_checked_or_applied_and_come_back_after_a_restart(build, started):
    parameters = {"parameters": {"0x2003": 0.1, "Object 2006": -4}}
    with pytest.raises(
        MachineError, match=r"0x2003 \(Object 2003\) is 1.5, but the machine file asks for 0.1"
    ):
        build({}, device=parameters).start()
    bench = started({}, device=parameters | {"apply_parameters": True})
    bench.inject("reboot", device="box")
    bench.run_until(lambda: bench.faults, 1)
    bench.run(bench["box"].reset())
    assert (held(bench, 0x2003), held(bench, 0x2006)) == (pytest.approx(0.1), -4)


# The machine file and the tools


@pytest.mark.parametrize(
    ("point", "text"),
    [
        ({"object": 0x2040}, r"is 0x2040, but box\.eds has no such object"),
        ({"object": "2021:02"}, r"no such object. It has 0x2021:01 \(Object 2021sub1\)"),
        ({"object": 0x2021}, "needs a sub-index"),
        ({"object": "Objekt 2022"}, 'Did you mean "Object 2022"'),
        ({"object": -1}, "Write it as"),
        ({"object": 2021.1}, "Put it in quotes"),
        ({"object": True}, "should be a number"),
        ({"object": 0x1008}, r"0x1008 \(Object 1008\), which is a string"),
        ({"object": 0x2008}, r"0x2008, which box\.eds does not describe clearly: \[2008\]"),
        ({"object": 0x2022, "bit": 8}, "has bits 0 to 7"),
        ({"object": 0x2003, "bit": 0}, "real number"),
        ({"object": 0x2000, "bit": 10}, "1000, has no bit 10"),
        ({"object": 0x2030, "safe": 1}, "only for an output, and this is the input 0x2030"),
        ({"object": 0x2022, "read_only": False}, "is read-only"),
        ({"object": 0x2005, "read_only": True}, "is write-only"),
        ({"object": 0x2022, "format": "int16"}, "only for a Modbus register"),
        ({"object": 0x2000, "safe": 1001}, "does not fit"),
        ({"object": 0x1017}, "belongs to the master"),
        ({"object": UNMAPPED}, r"belongs to devices\.box\.parameters"),
        ({"object": MAPPED}, r"already written by io\.first"),
        ({"object": MAPPED, "bit": 3}, r"already written by io\.first"),
        ({"input": 1}, "Choose from: object"),
    ],
)
def test_a_wrong_point_is_refused_by_name(build, point, text):
    with pytest.raises(InputError, match=rf"machine\.yaml:\d+: io\.bad.*{text}"):
        build({"first": {"object": MAPPED, "bit": 3}, "bad": point}, device={"parameters": {"2006": 1}})


@pytest.mark.parametrize(
    ("parameters", "text"),
    [
        ({"0x2000": 1001}, "whole numbers from 0 to 1000"),
        ({"0x2000": 0.5}, "whole numbers"),
        ({"0x2005": 1}, "write-only"),
        ({"0x1017": 1}, "belongs to the master"),
        ({"0x2000": 1, "2000": 1}, "given twice"),
    ],
)
def test_a_wrong_parameter_is_refused_by_name(build, parameters, text):
    with pytest.raises(InputError, match=rf"devices\.box\.parameters.*{text}"):
        build({}, device={"parameters": parameters})


def test_a_recording_replays_without_the_description(sections, tmp_path):
    program = "from axisloop.runtime import sleep\nasync def main(seen, out):\n    out.value = seen.value\n"
    io = {"seen": {"object": 0x2007}, "out": {"object": MAPPED}}
    path = write_machine(tmp_path, {}, program + "    await sleep(0.1)\n", **sections(io))
    recorded = invoke("run", path, "--sim", "--fast", "--record", tmp_path / "run.rec")
    assert recorded.exit_code == 0, recorded.stderr
    (tmp_path / "box.eds").unlink()
    replayed = invoke("replay", tmp_path / "run.rec")
    assert replayed.exit_code == 0, replayed.stderr


def test_decode_gives_a_device_s_objects_their_types(sections, tmp_path):
    path = write_machine(tmp_path, {}, **sections({"a": {"object": 0x2001}}))
    (log := tmp_path / "can.log").write_text("(0.1) can0 18A#DDFF\n")
    assert "= -35" in invoke("decode", log, "--machine", path).stdout


def test_discover_drafts_the_device_if_it_has_the_description(sections, tmp_path):
    path = write_machine(tmp_path, {}, **sections({}))
    found = invoke("discover", path, "--sim", "--addresses", "10")
    (draft := tmp_path / "draft.yaml").write_text(found.stdout)
    assert load_yaml(draft)["devices"].plain() == {"can0_10": sections({})["devices"]["box"]}
    assert invoke("check", draft).exit_code == 0


def test_a_vendor_s_line_sensor_sends_its_fixed_map_by_its_own_timer():
    eds = Path(os.environ.get("AXISLOOP_TEST_DATA", "/nowhere"), "eds-more", "sick-mls.eds")
    if not eds.is_file():
        pytest.skip("AXISLOOP_TEST_DATA does not have the vendor's file")
    io = {
        "track": {"device": "line", "object": "SSP2", "scale": 0.001, "unit": "m"},
        "on_line": {"device": "line", "object": 0x2022, "bit": 0},
    }
    bench = Bench(devices={"line": {"type": "canopen", "eds": str(eds), "bus": "can0", "address": 10}}, io=io)
    bench.start()
    frames = tap(bench)
    bench.set_input("line", 0x202102, -35)
    bench.set_input("line", 0x202200, 1)
    bench.run_for(0.012)
    assert (bench["track"].value, bench["on_line"].value) == (pytest.approx(-0.035), True)
    bench.run_for(1)
    assert bench["track"].age <= 0.008 and not frames(0x60A) and not bench.faults and not warnings(bench)
