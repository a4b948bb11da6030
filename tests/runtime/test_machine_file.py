"""A wrong machine file gives file, line and cause. A right one reads the same however it was saved."""

import codecs

import pytest

from axisloop.runtime import InputError
from axisloop.runtime.yaml_reader import load_yaml
from axisloop.tools.host.assembly import assemble, read
from support.machines import JOBS, Bench, axis, write_machine

FIRST = (JOBS / "first" / "machine.yaml").read_text()


def load(tmp_path, content, *overrides):
    path = tmp_path / "machine.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return assemble(read(path, overrides), ())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "max_velocity: 300",
            "max_velocty: 300",
            ':17: axes.x has no setting "max_velocty". Did you mean "max_velocity"?',
        ),
        ("creep: 5", "crep: 5", ':20: axes.x.homing has no setting "crep". Did you mean "creep"?'),
        ("buses:", "busses:", ':5: the file has no setting "busses". Did you mean "buses"?'),
        ("    drive: 2eld2", "    driv: 2eld2", ':11: axes.x has no setting "driv". Did you mean "drive"?'),
        (
            "drive: 2eld2",
            "drive: 2eld",
            ':11: axes.x.drive is "2eld", but there is no such drive. Did you mean "2eld2"?',
        ),
        ("    max_velocity: 300\n", "", ':10: axes.x needs the setting "max_velocity".'),
        (
            "max_velocity: 300",
            "max_velocity: -3",
            ':17: axes.x.max_velocity is "-3", but should be greater than 0.',
        ),
        (
            "max_velocity: 300",
            "max_velocity: .nan",
            ':17: axes.x.max_velocity is ".nan", but should be a valid number.',
        ),
        ("max_velocity: 300", "max_velocity: nan", "but should be a finite number."),
        (
            "max_velocity: 300",
            "max_velocity: 300,5",
            ':17: axes.x.max_velocity is "300,5", but should be a valid number.',
        ),
        (
            "units_per_rev: 10",
            "units_per_rev: true",
            ":15: axes.x.units_per_rev is true, but should be a number.",
        ),
        (
            "max_velocity: 300",
            "max_velocity:",
            ":17: axes.x.max_velocity is empty, but should be a valid number.",
        ),
        ("max_velocity: 300", "max_velocity: 3.0e+9", ":17: axes.x.max_velocity comes to 3e+12 counts"),
        ("[-2, 400]", "[400, -2]", ":19: axes.x.limits should be [lowest, highest]."),
        ("[-2, 400]", "[400]", ":19: axes.x.limits needs more values."),
        ("velocity: 40", "velocity: 400", ":20: axes.x.homing.velocity should not be above max_velocity."),
        ("method: switch", "method: swich", 'Did you mean "switch"?'),
        ("method: switch", "method: 16", ":20: axes.x.homing.method cannot be used: the 2ELD2's methods are"),
        ("address: 2", "address: 1", ":24: axes.roller.address is 1, which axes.x already has on can0."),
        ("address: 2", "address: 127", "not the master's own 127"),
        ("bus: can0", "bus: rs485", ':12: axes.x.bus is "rs485", but should be a bus of type can.'),
        ("bus: can0", "bus: can1", 'there is no such bus. Did you mean "can0"?'),
        (
            "cycle: 4 ms",
            "cycle: 4 parsecs",
            ':2: cycle is "4 parsecs", but should be a duration such as "4 ms"',
        ),
        ("unit: mm", "unit: 1.10", "unit reads as a number, which may change its spelling"),
        ("cycle: 4 ms", "cycle: 4", ':2: cycle is "4", but should be from 0.25 ms to 250 ms'),
        ("parity: none", "parity: 8E1", ':7: buses.rs485.parity is "8E1", but should be'),
        ("  roller:", "  x:", ":21: axes.x is already set at"),
        ("  roller:", "  my-roller:", ":21: axes.my-roller needs a name that a program can use"),
        ("  roller:", "  can0:", "already used by buses.can0"),
        ("    unit: mm", "\tunit: mm", ":14: bad YAML: "),
        ("unit: mm", "unit:mm", ":14: bad YAML: could not find expected ':'. Write"),
        ("    unit: mm", "   unit: mm", "Indent this line as far as its neighbours."),
        ("    unit: mm", "     unit: mm", "Check the indent"),
        ("limits: [-2, 400]", "limits: [-2, 400", ":20: bad YAML: "),
        ("unit: mm", "unit: !!python/name:os.system", ":14: YAML tags such as"),
        ("unit: mm", "unit: *nothing", ":14: *nothing has no finished &nothing"),
        ("cycle: 4 ms", "version: 2", ":2: version should be 1."),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError) as error:
        load(tmp_path, FIRST.replace(old, new, 1))
    assert message in str(error.value) and str(error.value).startswith(str(tmp_path / "machine.yaml"))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_yaml_reads_the_same_however_an_editor_saved_it(tmp_path, encoding, ending):
    text = FIRST.replace("unit: deg", "unit: °")
    assert (
        load(tmp_path, text.replace("\n", ending).encode(encoding)).file.plain()
        == load(tmp_path, text).file.plain()
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "describes no machine"),
        (b"- 1\n", 'should hold "name: value" entries'),
        (b"cycle: 4 ms\n# \xb0\n", ":2: this is not UTF-8 text"),
        (codecs.BOM_UTF16_LE + b"a", "not UTF-16 text"),
        (b"a: 1\nb: \x01\n", ":2: there is a control character"),
        (b"a: 1\n---\nb: 2\n", "a second document"),
        (b"#" * 600_000, "larger than the limit of 512 KiB"),
        (b"[" * 100_000, "deeper than the limit of 32"),
        (b"a: &a [*a]", "no finished &a"),
        (
            b"a0: &a0 [1]\n"
            + b"".join(b"a%d: &a%d [*a%d, *a%d, *a%d]\n" % (n + 1, n + 1, n, n, n) for n in range(25)),
            "over the limit of 100,000 values",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_machine_file_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


def test_text_that_looks_like_a_number_stays_text(tmp_path):
    (tmp_path / "f.yaml").write_text("[007, 8E1, on, 0x10, 1.5, '3', 2024-01-01, TRUE]")
    assert load_yaml(tmp_path / "f.yaml").plain() == ["007", "8E1", "on", 16, 1.5, "3", "2024-01-01", True]


@pytest.mark.parametrize(("units_per_rev", "unit"), [(1, "rev"), (10, "units")])
def test_positions_with_no_unit_are_called_turns_only_if_they_are(units_per_rev, unit):
    b = Bench({"x": axis(unit=None, units_per_rev=units_per_rev, max_velocity=10)})
    assert b.machine.image["x.position"].unit == unit


def test_set_changes_one_copy_of_an_alias():
    file = read(JOBS / "gantry" / "machine.yaml", ["axes.y.limits.1=50", "realtime.priority=0"])
    assert (file["axes"]["x"]["limits"].plain(), file["axes"]["y"]["limits"].plain()) == (
        [-300, 300],
        [-300, 50],
    )
    assert file["realtime"].plain() == {"priority": 0}


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("cycle", "write it as dotted.key=VALUE"),
        ("cycle.x=1", 'cycle has no entry "x"'),
        ("axes.x.sped=1", '--set axes.x.sped=1: axes.x has no setting "sped"'),
        ("axes.x.max_velocity=fast", "--set axes.x.max_velocity=fast: axes.x.max_velocity is"),
    ],
)
def test_a_wrong_set_is_blamed_and_not_the_file(tmp_path, override, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, FIRST, override)


def test_a_cycle_that_the_bus_cannot_carry_is_refused_with_one_that_fits(tmp_path):
    path = write_machine(tmp_path, {f"a{n}": axis(address=n) for n in range(1, 13)})
    with pytest.raises(
        InputError, match=r"cycle of 1 ms is too short for can0.* A cycle of 2.5 ms would fit"
    ):
        assemble(read(path, ["cycle=1ms"]))
    assert assemble(read(path, ["cycle=2.5ms"])).masters["can0"].budget.planned_load <= 0.85
    with pytest.raises(InputError):
        assemble(read(path, ["cycle=2.25ms"]))
