"""Files that were pasted together, or that are far beyond real use."""

import pytest

from axisloop.runtime.errors import InputError
from axisloop.runtime.yaml_reader import load_yaml
from axisloop.tools.commissioning.trace_reader import read_trace

MACHINE = """cycle: 4 ms # fast
programs:
  - main.py
axes:
  x: { unit: mm, limits: [ -2, 400 ] }
"""


def load(folder, text):
    (folder / "file.yaml").write_text(text)
    return load_yaml(folder / "file.yaml").plain()


def test_no_break_spaces_from_a_web_page_count_as_spaces_except_within_a_value(tmp_path):
    assert load(tmp_path, MACHINE.replace(" ", "\xa0")) == {
        "cycle": "4\xa0ms",
        "programs": ["main.py"],
        "axes": {"x": {"unit": "mm", "limits": [-2, 400]}},
    }


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("? " + "k" * 100_000 + "\n: [1, 2]", "1,000 characters"),
        (f"a: &a {'x' * 100_000}\nb: [{'*a, ' * 200}]", "100,000 values"),
    ],
    ids=["a long key", "aliases of a long text"],
)
def test_a_small_file_that_would_fill_the_memory_is_refused(tmp_path, text, limit):
    with pytest.raises(InputError, match=f"over the limit of {limit}"):
        load(tmp_path, text)


def test_a_trace_with_an_endless_line_is_refused(tmp_path):
    (tmp_path / "trace.csv").write_text("time,x\n" + "0," * 600_000)
    with pytest.raises(InputError, match="a line is over the limit"):
        read_trace(tmp_path / "trace.csv")
