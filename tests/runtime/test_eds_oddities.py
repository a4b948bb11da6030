import os
from pathlib import Path

import pytest

from axisloop.runtime.eds import load_eds, oddities, variables
from axisloop.runtime.errors import InputError

SOUND = "[1000]\nDataType=7\nAccessType=ro\nDefaultValue=0x192\n"
U16 = "DataType=6\nAccessType=rw\n"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "drive.eds").write_text(text)
        return load_eds(tmp_path / "drive.eds", 5)

    return load


@pytest.mark.parametrize(
    ("lines", "clause"),
    [
        ("HighLimit=-", 'HighLimit is "-", which is not a number'),
        ("DefaultValue=see manual", 'DefaultValue is "see manual", which is not a number'),
        ("DefaultValue=1.5", 'DefaultValue is "1.5", which is not a whole number'),
        ("DefaultValue=70000", 'DefaultValue is "70000", which is outside its data type'),
        ("PDOMapping=maybe", 'PDOMapping is "maybe", which is not a number'),
        ("HighLimit=1\nHighLimit=2", "has a second HighLimit with another value, on line 10"),
        ("HighLimit=1\n[6083]\nHighLimit=2", "has a second HighLimit with another value, on line 11"),
        ("HighLimit 100", "line 9 is neither a [section] nor key=value"),
    ],
)
def test_an_odd_value_counts_as_not_given_and_is_told(load, lines, clause):
    dictionary = load(f"{SOUND}[6083]\n{U16}LowLimit=1\n{lines}\n")
    item = dictionary[0x6083]
    assert (item.min, item.max, item.default, item.pdo_mappable) == (1, None, None, False)
    assert oddities(dictionary) == {(0x6083, 0): f"[6083] {clause}"}


@pytest.mark.parametrize(
    ("lines", "clause"),
    [
        ("AccessType=rw", "has no DataType"),
        ("DataType=6", "has no AccessType"),
        ("DataType=0\nAccessType=rw", 'DataType is "0", which is no data type'),
        ("DataType=6\nAccessType=yes", 'AccessType is "yes", which is not one of ro'),
        (f"{U16}DataType=7", "has a second DataType"),
        ("ObjectType=9\nSubNumber=0", "has no sub-objects"),
    ],
)
def test_an_object_that_is_not_described_is_absent_and_told(load, lines, clause):
    dictionary = load(f"{SOUND}[2000]\n{lines}\n")
    assert list(dictionary) == [0x1000] and oddities(dictionary)[0x2000, 0].startswith(f"[2000] {clause}")


def test_what_has_one_meaning_only_is_taken_without_a_word(load):
    dictionary = load(
        f"A title\n[Comments]\nLine1=two\nlines\n{SOUND}{SOUND}[2000sub1]\n{U16}HighLimit=0xFFFFFFFF\n"
        f"[2001]\nParameterName=No type\n[2001sub01]\n{U16}"
        "[2002]\nDataType=4\nAccessType=rw\nLowLimit=0x80000000\nHighLimit=0xFFFFFFFF\n"
        "[2003]\nDataType=8\nAccessType=rw\nLowLimit=-0.5\nDefaultValue=1e-3\n"
        "[2004]\nDataType=0x10\nAccessType=rw\nLowLimit=0xFFFFF0\nHighLimit=0xFFFFFE\nDefaultValue=-3\n"
    )
    assert not oddities(dictionary)
    assert [(v.index, v.subindex, v.min, v.max, v.default) for v in variables(dictionary)] == [
        (0x1000, 0, None, None, 0x192),
        (0x2000, 1, None, None, None),
        (0x2001, 1, None, None, None),
        (0x2002, 0, -(2**31), None, None),
        (0x2003, 0, -0.5, None, 0.001),
        (0x2004, 0, -16, -2, -3),
    ]


def test_a_file_that_is_cut_short_is_refused_wherever_the_cut_is(load):
    listed = "".join(f"{n + 1}=0x200{n}\n" for n in range(8))
    text = f"{SOUND}[ManufacturerObjects]\n{listed}" + "".join(f"[200{n}]\n{U16}" for n in range(8))
    assert len(load(text)) == 9
    for end in (*range(text.index("[2000]"), text.index("[2004]")), len(text) - 1 - len("w")):
        with pytest.raises(InputError, match="cut short"):
            load(text[:end])


def test_each_load_gives_a_dictionary_of_its_own_from_the_file_as_it_is_now(load):
    load(SOUND)[0x1000].default = 1
    assert (load(SOUND)[0x1000].default, load(SOUND.replace("192", "191"))[0x1000].default) == (0x192, 0x191)


def test_nothing_is_dropped_from_the_vendors_files():
    if not (shared := os.environ.get("AXISLOOP_TEST_DATA")):
        pytest.skip("AXISLOOP_TEST_DATA does not name the folder with the vendors' files")
    paths = [path for path in Path(shared).glob("eds*/*") if path.suffix in (".eds", ".dcf")]
    assert paths and not [clause for path in paths for clause in oddities(load_eds(path, 1)).values()]
