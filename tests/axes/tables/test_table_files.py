"""Tables as people and spreadsheets save them, and writing a taught position back."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from axisloop.axes import TableRow
from axisloop.axes.tables import numbers
from axisloop.axes.tables.sheet import read_sheet
from axisloop.axes.tables.teach import save_position
from axisloop.runtime import InputError, MachineError
from axisloop.tools.host.assembly import assemble, read
from support.machines import JOBS, Bench, axis, write_machine

CLEAN = (JOBS / "turret/steps.csv").read_text()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [
    TableRow(0, "load", "absolute", 40, 100, 1000, None, 0.2, "next", 1),
    TableRow(1, "peck", "incremental", 12.5, 50, 1000, None, 0.1, "next", 3),
    TableRow(2, "unused", "absolute", 200, 100, 1000),
    TableRow(3, "unload", "absolute", 15, 150, 1500),
]


@pytest.fixture
def sheet(tmp_path):
    def load(content, **options):
        path = tmp_path / "steps.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_sheet("steps", path, **options)

    return load


@pytest.fixture
def machine(tmp_path):
    def load(table, csv=CLEAN, axes=None):
        (tmp_path / "steps.csv").write_bytes(csv if isinstance(csv, bytes) else csv.encode())
        return assemble(read(write_machine(tmp_path, axes, tables={"steps": table}))).names["steps"]

    return load


SAME = {
    "clean": CLEAN,
    "semicolons": GERMAN,
    "semicolons with points": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "unicode text": GERMAN.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "bom": CLEAN.encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r").rstrip(),
    "quoted decimal commas": CLEAN.replace("12.5", '"12,5"').replace("0.2", '"0,2"'),
    "all quoted and spaced": re.sub(r"([^,\n]+)", r' "\1" ', CLEAN),
    "stray spaces": CLEAN.replace(",", "\xa0 , "),
    "empty rows": ",,,\n\n" + CLEAN.replace("\n", "\n,,,,,,,,\n\n"),
    "title": 'sep=;\nPosition;;\n"Steps, 12"" slide\nrev. B";;\n\n' + GERMAN,
    "title with a stray quote": '"Steps\n' + CLEAN,
    "korean title": ("위치 표 똠\n" + CLEAN).encode("cp949"),
    "western title": ("Größe – Prüfung\n" + GERMAN).encode("cp1252"),  # noqa: RUF001
    "indented by a column": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "short rows": CLEAN.replace("stop,", "stop"),
    "comments": CLEAN.replace("\n1,", "\n# slowly, now\n1,"),
    "remarks": CLEAN.replace("next\n", "next,Notes,# tool\n").replace("next,1", "next,1,first,T4"),
    "next by name": CLEAN.replace("next,3", "next,Unload"),
    "formatted numbers": CLEAN.replace("1000", '"1,000.00"')
    .replace("1500", "1.5E+03")
    .replace("\n3", "\n3.0"),
    "spaced thousands": GERMAN.replace("1500", "1\u202f500"),
    "full-width digits": CLEAN.replace("40", "\uff14\uff10"),
    "dwell in ms": CLEAN.replace("dwell", "Dwell [ms]").replace("0.2", "200").replace("0.1", "0.1 s"),
}


@pytest.mark.parametrize("form", SAME)
def test_a_spreadsheets_file_gives_the_rows_of_the_clean_one(sheet, form):
    assert list(sheet(SAME[form])) == ROWS


def test_letter_case_changes_nothing(sheet):
    table = sheet(CLEAN.upper())
    assert (table["peck"].type, table["load"].then, table["Load"].next) == ("incremental", "next", 1)


REFUSED = [
    (
        CLEAN.replace("40", '"1,250"'),
        r'steps.csv:2: cell D2 \(position\) is "1,250", which may be 1.25 or 1250',
    ),
    (GERMAN.replace("40", "1,250"), "cell D2 .* may be 1.25 or 1250"),
    (GERMAN.replace("1500", "1.500"), "cell F5 .* may be 1.5 or 1500"),
    ("index\tposition\n0\t1.250\n", "cell B2 .* may be"),
    (CLEAN.replace("200,100", "1,200,100"), "steps.csv:4: this row has more cells"),
    (CLEAN.replace("40", "40,5"), "cell J2 .* no heading. Is there a comma in a number"),
    (CLEAN.replace("next,3", "next,7"), r'cell I3 \(next\) is "7", but there is no such row'),
    (CLEAN.replace("next,3", "wait,"), 'cell H3 .* names no "next" row'),
    (CLEAN.replace("next,3", "next,2").replace("unload", "2"), "index of one row and the name of another"),
    (CLEAN.replace("\n2,", "\n1,"), r"cell A4 \(index\) .*steps.csv:3 already has"),
    (CLEAN.replace("unused", "LOAD"), r"cell B4 \(name\) .*steps.csv:2 already has"),
    (CLEAN.replace("\n2,", "\n2.5,"), "cell A4 .* whole number"),
    (CLEAN.replace("\n2,", "\n#REF!,"), "cell A4 .* not a number"),
    (CLEAN.replace("velocity", "velocty"), 'cell E1 .* Did you mean "velocity"'),
    (CLEAN.replace("dwell", "Speed"), "cell G1 .* already has that column"),
    (CLEAN.replace("velocity", "velocity (mm/min)"), "cell E1 .* per second"),
    (CLEAN.replace("incremental", ""), r"cell C3 \(type\) is empty"),
    (CLEAN.replace(",40,", ",,"), r"cell D2 \(position\) is empty"),
    *(
        (CLEAN.replace("40", text), "cell D2")
        for text in ("nan", "inf", "4_0", "4 0", "4²", "1e99", "=A1", "-")
    ),
    (CLEAN.replace(",50,", ",0,"), "cell E3 .* above 0"),
    (CLEAN.replace("0.2", "-1"), "cell G2 .* negative"),
    (CLEAN.replace("load", "x" * 101), "limit of 100 characters"),
    ("", "no header row"),
    (CLEAN.splitlines()[0], "no row below the header"),
    ("index,name\n0,a\n", 'no "position" column'),
    (b"PK\x03\x04\x14\x00", "workbook"),
    (CLEAN.encode("utf-16")[:-1], "not utf-16"),
    ("name,position\n" + ",1\n" * 1001, "steps.csv:1002: .* limit of 1,000 rows"),
    (CLEAN + "a," * 2000, "limit of 1,024 columns"),
    (CLEAN + "\n" * (1 << 20), "larger than the limit"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=range(len(REFUSED)))
def test_what_is_ambiguous_or_wrong_is_refused_with_its_place(sheet, content, message):
    with pytest.raises(InputError, match=message):
        sheet(content)


def test_a_declared_decimal_mark_settles_it(sheet):
    text = "index;position;velocity\n0;1,250;1.250\n"
    assert [(r.position, r.velocity) for r in sheet(text, decimal=",")] == [(1.25, 1250)]
    assert [(r.position, r.velocity) for r in sheet(text, decimal=".")] == [(1250, 1.25)]
    assert sheet(CLEAN.replace("40", "1.250"))[0].position == 1.25
    with pytest.raises(InputError, match='decimal mark is ","'):
        sheet(CLEAN, decimal=",")


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("적재", "cp949"),
        ("똠방", "cp949"),
        ("Größe", "cp1252"),
        ("Загрузка", "cp1251"),
        ("表示", "cp932"),
        ("装载", "gbk"),
    ],
)
def test_a_name_is_found_whichever_code_page_it_was_saved_in(sheet, name, page):
    content = CLEAN.replace("peck", name).encode(page)
    assert sheet(content)[name].index == 1
    assert sheet(content, encoding=page)[1].name == name


def test_an_assumed_code_page_is_told_and_a_declared_one_is_not(tmp_path):
    path = tmp_path / "steps.csv"
    path.write_bytes(CLEAN.replace("peck", "적재").encode("cp949"))
    bench = Bench(tables={"guessed": str(path), "known": {"file": str(path), "encoding": "CP949"}})
    bench.start()
    assert bench["guessed"][1].name == "적재"
    assert [event.source for event in bench.events if "code page" in event.text] == ["guessed"]


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(
        st.tuples(st.integers(0, len(CLEAN)), st.binary(max_size=3) | st.sampled_from([b'"', b",", b"\n"]))
    )
)
def test_no_damage_gives_a_traceback(tmp_path_factory, edits):
    data, path = CLEAN.encode(), tmp_path_factory.getbasetemp() / "damaged.csv"
    for at, piece in edits:
        data = data[:at] + piece + data[at + 1 :]
    path.write_bytes(data)
    try:
        table = read_sheet("steps", path)
    except InputError as error:
        assert "damaged.csv" in str(error)
    else:
        assert all(row.next is None or row.next in table for row in table)


@settings(derandomize=True, deadline=None)
@given(st.integers(-(10**9), 10**9), st.sampled_from(".,"))
def test_a_written_number_reads_back_in_one_way(thousandths, mark):
    assert numbers.parse(numbers.spell(thousandths / 1000, mark), None, False) == thousandths / 1000


# The machine file


def test_inline_rows_take_defaults(machine):
    rows = [{"position": 5, "dwell": "200 ms", "next": "b"}, {"name": "b", "type": "Inc", "position": 1.25}]
    expected = [
        TableRow(0, "", "absolute", 5, dwell=0.2, then="next", next=1),
        TableRow(1, "b", "incremental", 1.25),
    ]
    assert list(machine(rows)) == list(machine({"rows": rows, "axes": "x"})) == expected


TWO = {"x": axis(limits=[0, 100]), "y": axis(address=2, limits=[0, 300]), "s": axis("fda6000")}


@pytest.mark.parametrize(
    ("table", "axes", "message"),
    [
        ([{"position": "1,250"}], None, r"machine.yaml:\d+: tables.steps.0.position .* may be 1.25 or 1250"),
        ([{"position": 1, "velocty": 2}], None, 'Did you mean "velocity"'),
        ([{"position": True}], None, "should be a number"),
        ([{"name": "a"}], None, 'needs the setting "position"'),
        ([], None, "list of rows"),
        ({"axes": ["x"]}, None, 'either "file" or "rows"'),
        ("absent.csv", None, "not a file"),
        ({"file": "steps.csv", "encoding": "rot13"}, None, "should be an encoding"),
        ({"file": "steps.csv", "axes": ["z"]}, None, "no such axis"),
        ({"file": "steps.csv", "axes": ["s"]}, TWO, "cannot run this table.*fda6000"),
        (
            {"file": "steps.csv", "axes": ["y", "x"]},
            TWO,
            'steps.csv:4: row 2 "unused" .* x: 200 mm is outside',
        ),
        ([{"position": 301}], TWO, "no axis. x: 301 mm is outside .* y: 301"),
        ([{"position": 301, "type": "inc"}], TWO, "does not fit"),
        (
            [{"position": 290, "next": 1}, {"position": 11, "type": "inc"}],
            {"y": TWO["y"]},
            "row 1 .* after row 0",
        ),
        ([{"position": 1, "velocity": 201}], None, "velocity should be .* at most 200"),
        ("steps.csv", {"s": TWO["s"]}, "can be run by no axis"),
    ],
)
def test_a_table_that_cannot_run_is_refused_at_load(machine, table, axes, message):
    with pytest.raises(InputError, match=message):
        machine(table, axes=axes)


def test_a_row_that_one_axis_can_run_loads(machine):
    assert len(machine("steps.csv", axes=TWO)) == 4


def test_a_headers_unit_must_be_the_axiss(machine):
    assert len(machine("steps.csv", CLEAN.replace("acceleration", "Acceleration (mm/s²)"))) == 4
    with pytest.raises(InputError, match="is in in, not in mm"):
        machine("steps.csv", CLEAN.replace("position", "position (in)"))


def test_a_misspelt_row_is_met_with_the_nearest(sheet):
    with pytest.raises(MachineError, match='Did you mean "unload"'):
        sheet(CLEAN)["unlaod"]


# Writing back


@pytest.mark.parametrize(
    ("text", "encoding", "old", "new"),
    [
        (CLEAN, "utf-8", ",15,", ",17.1250,"),
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig", ",15,", ",17.1250,"),
        ("Größe;;\n" + GERMAN, "cp1252", ";15;", ";17,1250;"),
        ("위치 똠\n" + CLEAN.replace(",15,", ",  15 ,"), "cp949", " 15 ", " 17.1250 "),
        ("\ufeff" + GERMAN.replace(";", "\t"), "utf-16-be", "\t15\t", "\t17,1250\t"),
        (re.sub(r"(\d+)\.(\d)", r'"\1,\2"', CLEAN), "utf-8", ",15,", ',"17,1250",'),
    ],
    ids=range(6),
)
def test_teaching_changes_one_cell_and_no_other_byte(sheet, tmp_path, text, encoding, old, new):
    table, path = sheet(text.encode(encoding)), tmp_path / "steps.csv"
    path.chmod(0o640)
    assert save_position(table, "unload", 17.125) == path
    assert path.read_bytes() == text.replace(old, new).encode(encoding)
    assert read_sheet("steps", path)["unload"].position == table["unload"].position == 17.125
    assert (path.stat().st_mode & 0o777, list(tmp_path.iterdir())) == (0o640, [path])


INLINE = """\ufeff# Größe
buses: {can0: {type: can, channel: can0, bitrate: 500000}}
axes:
  x: {drive: 2eld2, bus: can0, address: 1, units_per_rev: 10, counts_per_rev: 10000,
      max_velocity: 9, max_acceleration: 9}
tables:
  a:
    - {name: load,   position: 40}   # by the door
    - &shared {position: 41}
    - {<<: *shared, dwell: 1}
  b:
    rows:
    - position:   42 # taught
""".replace("\n", "\r\n")


def test_teaching_a_file_that_shows_no_delimiter_writes_no_comma(sheet, tmp_path):
    table = sheet("position\n10\n20\n")
    assert save_position(table, 0, 12.5).read_text() == "position\n12.5\n20\n"


def test_teaching_inline_rows_keeps_comments_layout_and_links(tmp_path):
    real, path = tmp_path / "real.yaml", tmp_path / "machine.yaml"
    real.write_bytes(INLINE.encode())
    path.symlink_to(real)
    tables = assemble(read(path)).names
    save_position(tables["a"], "load", -3.5)
    save_position(tables["b"], 0, 7)
    expected = INLINE.replace("40}", "-3.5}").replace("42 #", "7 #").encode()
    assert real.read_bytes() == expected
    for row, message in ((1, "other values depend"), (2, "from elsewhere")):
        with pytest.raises(InputError, match=message):
            save_position(tables["a"], row, 1)
    assert (real.read_bytes(), path.is_symlink()) == (expected, True)


def test_teaching_keeps_edits_made_since_and_never_hits_another_row(sheet, tmp_path):
    table, path = sheet(CLEAN), tmp_path / "steps.csv"
    edited = "New title\n" + CLEAN.replace("unused", "spare")
    path.write_text(edited)
    save_position(table, "load", 41)
    for row, message in (("unused", "no longer holds"), ("peck", "incremental"), ("nothing", "no row")):
        with pytest.raises(InputError, match=message):
            save_position(table, row, 1)
    assert path.read_text() == edited.replace(",40,", ",41,")


def test_a_full_disk_leaves_the_file_as_it_was(sheet, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    table = sheet(CLEAN)
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space left"):
        save_position(table, "load", 41)
    assert [path.read_text() for path in tmp_path.iterdir()] == [CLEAN]


def test_a_column_of_positions_alone_is_a_table(sheet):
    def positions(text):
        return [row.position for row in sheet(text)]

    assert positions("Position\n12,5\n3\n") == positions("Stops\nposition (mm)\n12.5\n3\n") == [12.5, 3]
    for text, message in (("position\n1.250\n", "1.25 or 1250"), ("position,velocty\n1,2\n", "Did you mean")):
        with pytest.raises(InputError, match=message):
            positions(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,position\n# old,10\nnew,20\n", "cell A2.* a row or a comment"),
        ("note,position\n# old,10\nnew,20\n", "cell A2.* a row or a comment"),
        ("position\n#REF!\n20\n", "cell A2.* a formula's error"),
        ("position;velocity\n10;5\n#NV;\n", "cell A3.* a formula's error"),
    ],
)
def test_what_only_looks_like_a_comment_is_neither_run_nor_dropped(sheet, text, cause):
    with pytest.raises(InputError, match=cause):
        sheet(text)


def test_a_row_of_numbers_can_be_commented_out(sheet):
    assert [row.position for row in sheet("position,velocity\n# 10,50\n20,50\n")] == [20]
