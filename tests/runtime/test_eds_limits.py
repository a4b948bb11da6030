import pytest

from axisloop.runtime.eds import load_eds
from axisloop.runtime.errors import InputError

ARRAY = "[{:04X}]\nObjectType=8\nDataType=7\nAccessType=rw\nCompactSubObj=254\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("".join(map(ARRAY.format, range(0x2000, 0x2100))), "20,000 entries, with compact arrays"),
        ("".join(map(ARRAY.format, range(0x1000, 0x7000))), "20,000 entries"),
        ("[1000]\n" + "x\n" * 250_000, "line 2 is neither"),
        ("[1000]\n" + "\n" * 400_000, "300,000 lines"),
    ],
    ids=["compact arrays", "sections", "bad lines", "lines"],
)
def test_an_eds_far_beyond_real_use_is_refused(tmp_path, text, message):
    (tmp_path / "drive.eds").write_text(text)
    with pytest.raises(InputError, match=message):
        load_eds(tmp_path / "drive.eds", 1)
