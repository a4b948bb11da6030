import os
from pathlib import Path

import pytest

from axisloop.runtime.errors import MachineError
from axisloop.runtime.yaml_reader import load_yaml
from axisloop.tools.commissioning.contact import reach
from axisloop.tools.commissioning.parameters import Parameters, check, settings_of
from axisloop.tools.host.assembly import assemble, read
from support.commissioning import ALL, CHANGES, FAMILIES, invoke, shop, vendors_eds  # noqa: F401
from support.generic import eds as own_eds
from support.machines import Bench, axis, write_machine
from support.processes import Processes

# ruff: noqa: F811

every_family = pytest.mark.parametrize("family", FAMILIES)


def backup_of(folder, drive, *lines):
    path = folder / "written.yaml"
    head = ["format: axisloop parameters", "version: 1", f"drive: {drive}", "parameters:"]
    path.write_text("\n".join([*head, *(f"  {line}" for line in lines)]))
    return path


def round_trip(params, name, value, folder, brief=False):
    """`params(action, *arguments)` runs the command. If `brief`, 30 of the backup's lines are used."""
    before, after = folder / "before.yaml", folder / "after.yaml"
    assert params("backup", before).exit_code == 0
    if brief:
        lines = before.read_text().splitlines()
        before.write_text("\n".join(lines[:30] + [line for line in lines[30:] if f" {name}:" in line]))
    assert params("set", name, value).exit_code == 0
    assert params("get", name).stdout.startswith(f"{name} = {value}")
    differing = params("diff", before)
    assert differing.exit_code == 1
    assert [line.split(": ")[0] for line in differing.stdout.splitlines()[:-1]] == [name]
    assert params("restore", before).exit_code == 0
    assert params("diff", before).exit_code == 0
    if not brief:
        assert params("backup", after).exit_code == 0
        assert load_yaml(before).plain() == load_yaml(after).plain()


@every_family
def test_backup_change_diff_and_restore_write_exactly_twice(shop, family):
    shop.build({"x": FAMILIES[family]})
    round_trip(lambda action, *rest: shop("params", action, "x", *rest), *CHANGES[family], shop.folder)
    assert len(shop.writes()) == 2
    for action in ("diff", "restore"):
        assert shop("params", action, "x", shop.folder / "before.yaml").exit_code == 0
    assert shop.writes() == []


@pytest.mark.parametrize("family", [*FAMILIES, "maxon-epos2.eds", "leadshine-ld2-can.eds"])
def test_every_value_that_a_drive_ships_with_can_be_written_back(shop, family):
    shop.build({"x": FAMILIES.get(family) or axis("cia402", eds=vendors_eds(family))})
    with reach(assemble(read(shop.path), ()), "x", sim=True) as contact:
        link = Parameters(contact)
        for row in settings_of(contact.drive):
            if (value := link.read(row)) is not None:
                check(contact.drive, row, value)
                assert link.write(row, value)


@pytest.mark.parametrize(
    ("family", "name"),
    [("fda6000", "P2-07"), ("fda6000c", "P2-06"), ("narrow", "P4-02"), ("2eld2", "Pr1.37")],
)
def test_a_default_that_the_manual_prints_oddly_is_restored(shop, family, name):
    shop.build({"x": FAMILIES[family]})
    round_trip(lambda action, *rest: shop("params", action, "x", *rest), name, 2, shop.folder, brief=True)


def test_every_family_is_found_and_restored_through_axisloop_sim(tmp_path):
    families = {**FAMILIES, "cia402": axis("cia402", 5, eds=own_eds())}
    changes = {**CHANGES, "cia402": ("0x6083", 4321)}
    with Processes(tmp_path) as processes:
        sim = processes.sim(write_machine(tmp_path, {**ALL, "other": families["cia402"]}))
        buses = load_yaml(sim.machine).plain()["buses"]
        ports = "--can", buses["can0"]["channel"], "--serial", buses["rs485"]["port"]
        found = invoke(
            "discover", *ports, "--addresses=3-7,31", "--timeout=500ms", "--eds", families["cia402"]["eds"]
        )
        (draft := tmp_path / "draft.yaml").write_text(found.stdout)
        names = {
            (entry["drive"], entry["address"]): name
            for name, entry in load_yaml(draft).plain()["axes"].items()
        }
        assert len(names) == len(families)
        for family, entry in families.items():

            def params(action, *rest, name=names[entry["drive"], entry["address"]]):
                return invoke("params", draft, action, name, *rest, "--set=buses.rs485.timeout=2s")

            round_trip(params, *changes[family], tmp_path, brief=True)
        assert invoke("alarms", draft, "--set=buses.rs485.timeout=2s").stdout.count("no alarm") == len(names)


@pytest.mark.parametrize("eds", ["maxon-epos2.eds", "technosoft-ipos.eds", "elmo-gold.dcf"])
def test_a_drive_known_only_by_its_description_is_restored(shop, eds):
    shop.build({"x": axis("cia402", eds=vendors_eds(eds))})
    round_trip(lambda action, *rest: shop("params", action, "x", *rest), "0x6083", 4321, shop.folder)
    shop.build({"x": axis("cia402", eds=vendors_eds("trinamic-tmcm-1270.eds"))})
    path = backup_of(shop.folder, "cia402\nvendor: 0x1\nproduct: 0", "0x6083: 5")
    result = shop("params", "restore", "x", path)
    assert (result.exit_code, shop.writes()) == (2, [])
    assert "another kind of drive" in result.stderr


def test_a_version_1_backup_is_still_read(shop):
    shop.build({"x": axis("csd5")})
    path = Path(__file__).parents[2] / "formats" / "parameters-1.yaml"
    result = shop("params", "restore", "x", path)
    held = shop.rig.twins["x"].parameters
    assert (result.exit_code, held["Ft-0.04"], held["Ft-0.05"], held["Ft-4.06"]) == (0, 250, 0x0100, -7)
    assert "power cycle: Ft-0.05." in result.stdout
    assert shop.rig.twins["x"].flash_writes == 0


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("Ft-1.2: 1", 'no parameter "Ft-1.2"'),
        ("Ft-1.02: 10001", "from 0 to 10000"),
        ("Ft-1.02: 1.5", "whole numbers"),
        ("Ft-1.02: 1,5", "takes a number"),
        ("Ft-1.02: true", "takes a number"),
        ("Ft-1.02: .nan", "takes a number"),
        ("Ft-1.02:", "takes a number"),
        ("Ft-0.32: 0011", "start it with 0x"),
        ("Ft-0.32: 11", "start it with 0x"),
        ("ft-0.04: 1", "already set"),
        ("run-12: 1", "no setting"),
        ("dis-04: 1", "no setting"),
    ],
)
def test_one_bad_line_keeps_the_whole_file_from_being_restored(shop, line, text):
    shop.build({"x": axis("csd5")})
    result = shop("params", "restore", "x", backup_of(shop.folder, "csd5", "Ft-0.04: 250", line))
    assert (result.exit_code, shop.writes()) == (2, [])
    assert "written.yaml:6" in result.stderr and text in result.stderr


def test_a_value_finer_than_the_dialect_is_refused_before_any_write(shop):
    shop.build({"x": FAMILIES["narrow"]})
    result = shop("params", "restore", "x", backup_of(shop.folder, "fda6000c", "P5-01: 1", "P5-02: 1.25"))
    assert (result.exit_code, shop.writes()) == (2, [])
    assert "tenths" in result.stderr


def test_another_familys_file_a_newer_one_and_a_machine_file_are_refused(shop):
    shop.build({"x": axis("fda6000")})
    path = backup_of(shop.folder, "fda6000c", "P3-01: 5")
    (newer := shop.folder / "newer.yaml").write_text(path.read_text().replace("version: 1", "version: 2"))
    for file, text in ((path, "is not for x"), (newer, "newer axisloop"), (shop.path, "is no backup")):
        result = shop("params", "restore", "x", file)
        assert (result.exit_code, shop.sent()) == (2, [])
        assert text in result.stderr


def test_the_address_changes_only_when_asked_and_last(shop):
    twin = shop.build({"x": axis("csd5")}).rig.twins["x"]
    result = shop("params", "restore", "x", backup_of(shop.folder, "csd5", "Ft-0.07: 9", "Ft-1.02: 70"))
    assert (result.exit_code, twin.parameters["Ft-0.07"]) == (0, 1)
    assert "without --link:\nFt-0.07: 1 in the drive, 9 in the file" in result.stdout
    path = backup_of(shop.folder, "csd5", "Ft-0.07: 9", "Ft-1.02: 80")
    assert shop("params", "restore", "x", path, "--link").exit_code == 0
    assert [write[:2] for write in twin.writes[-2:]] == [("Ft-1.02", 80), ("Ft-0.07", 9)]


@pytest.mark.parametrize("family", ["2eld2", "csd5"])
def test_only_save_makes_a_change_outlast_a_power_cycle(shop, family):
    shop.build({"x": FAMILIES[family]})
    name, value = CHANGES[family]
    for save in (False, True):
        shop("params", "set", "x", name, value)
        assert not save or shop("params", "save", "x").exit_code == 0
        shop.rig.inject("reboot", axis="x")
        shop.wait(1)
        assert shop("params", "get", "x", name).stdout.startswith(f"{name} = {value} ") == save


def test_a_write_whose_reply_is_lost_is_not_repeated(shop):
    shop.build({"x": axis("fda7000c")})
    shop.rig.wires["rs485"].filter = lambda way, frame: None if way == "rx" and frame[1] == 6 else frame
    assert shop("params", "set", "x", "P03-06", 12).exit_code == 0
    assert len(shop.writes()) == 1


def test_a_write_that_does_not_take_fails_and_says_what_was_done(shop):
    shop.build({"x": axis()})

    def change(way, frame):
        return (frame[0], frame[1][:4] + b"\x05\0\0\0") if frame[1][:3] == b"\x23\x00\x21" else frame

    shop.rig.wires["can0"].filter = change
    path = backup_of(shop.folder, "2eld2", "Pr0.04: 9", "Pr1.00: 400", "Pr1.01: 100")
    result = shop("params", "restore", "x", path)
    assert result.exit_code == 1
    assert "Pr1.00 reads back as 5" in result.stderr
    assert "1 of 3 parameters were written" in result.stdout


def test_a_backup_keeps_the_file_that_it_would_replace(shop):
    shop.build({"x": FAMILIES["2eld2"]})
    (path := shop.folder / "x.yaml").write_text("my notes")
    assert "x.yaml.~1~" in shop("params", "backup", "x", path).stderr
    delivered = path.read_text()
    shop("params", "set", "x", *CHANGES["2eld2"])
    for _ in range(2):
        assert shop("params", "backup", "x", path).exit_code == 0
    assert [kept.read_text() for kept in sorted(shop.folder.glob("x.yaml.*"))] == ["my notes", delivered]


def test_a_failed_backup_leaves_the_old_file(shop):
    shop.build({"x": axis("csd5")}, simulation={"faults": [{"at": 0.5, "axis": "x", "fault": "silent"}]})
    (path := shop.folder / "old.yaml").write_text("old")
    assert shop("params", "backup", "x", path).exit_code == 1
    assert path.read_text() == "old"
    assert sorted(os.listdir(shop.folder)) == ["machine.yaml", "old.yaml"]


def test_nothing_is_written_to_a_drive_of_another_family(shop):
    shop.build({"x": axis("fda6000c", dialect="standard")})
    write_machine(shop.folder, {"x": axis("csd5")})
    assert (shop("params", "set", "x", "Ft-1.02", 1).exit_code, shop.writes()) == (1, [])


def test_only_the_one_drive_is_spoken_to(shop):
    shop.build(ALL)
    assert shop("params", "get", "xcsd5", "Ft-1.02", "dis-04").exit_code == 0
    assert {frame[0] for frame in shop.sent()} == {4}
    assert shop("params", "get", "x2eld2", "0x6041").exit_code == 0
    assert {can_id for can_id, _ in shop.sent()} == {0x603}


def test_list_and_search_need_no_drive(shop):
    shop.build(ALL)
    assert len(invoke("params", shop.path, "list", "xcsd5").stdout.splitlines()) > 600
    lines = invoke("params", shop.path, "search", "x2eld2", "INERTIA", "ratio").stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["Pr0.04", "Pr6.13"]
    assert lines[0].endswith("0 to 10000 %")
    assert "0x0011" in shop("params", "search", "xcsd5", "Ft-0.32", "--values").stdout


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ("get y Pr0.04", 'no axis "y"'),
        ("get x2eld2 Pr0.4", "Did you mean"),
        ("gte x2eld2 Pr0.04", 'Did you mean "get"'),
        ("set x2eld2 Pr0.04", "NAME VALUE"),
        ("set x2eld2 Pr0.04 -1", "from 0 to 10000"),
        ("set x2eld2 Pr0.04 1e999", "takes a number"),
        ("set x2eld2 0x6041 1", "read-only"),
        ("set x2eld2 0x6040 15", "commands the drive"),
        ("set xfda6000 OPR 0", "commands the drive"),
        ("get xfda6000 OPR", "cannot be read"),
        ("get x2eld2 Pr0.04 --lnik", "--lnik"),
        ("get x2eld2 Pr0.04 --link", "does not go with"),
        ("save xfda6000", "no command to save"),
        ("backup x2eld2 FOLDER/machine.yaml", "it is an input"),
        ("backup x2eld2 FOLDER", "not a plain file"),
        ("backup x2eld2 FOLDER/absent/file", "cannot write"),
        ("diff x2eld2 FOLDER/absent", "cannot read"),
    ],
)
def test_bad_arguments_send_nothing(shop, arguments, text):
    result = shop.build(ALL)("params", *(w.replace("FOLDER", str(shop.folder)) for w in arguments.split()))
    assert (result.exit_code, shop.sent()) == (2, [])
    assert text in result.stderr


@every_family
def test_the_machine_files_parameters_are_checked_or_applied_at_start_up(family):
    name, value = CHANGES[family]
    entry = {**FAMILIES[family], "parameters": {name: value}}
    with pytest.raises(MachineError, match=f"{name} .* asks for {value}"):
        Bench({"x": entry}).start()
    Bench({"x": entry}, simulation={"axes": {"x": {"parameters": {name: value}}}}).start()
    bench = Bench({"x": {**entry, "apply_parameters": True}})
    bench.start()
    assert bench.run(bench["x"].read_parameter(name)) == value
