import math
import sys
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from axisloop.runtime.errors import InputError
from axisloop.tools.cli.commands.plot import command
from axisloop.tools.commissioning.plot import _following_errors
from axisloop.tools.commissioning.trace_reader import read_trace

AXES = """\
time,x.position,x.setpoint,x.state,y.position,y.setpoint,door
0.0,0.5,0.5,standstill,0,0,False
0.004,1.25,1.5,synchronized_motion,,1,True
0.008,2.5,2.5,moving,2,2,True
"""
VEHICLE = "time,cart.x,cart.y,cart.heading,cart.command_x,cart.command_y\n0,0,0,0,0,0\n1,1,2,0,1,2\n"


@pytest.fixture
def trace(tmp_path):
    path = tmp_path / "run.csv"
    path.write_text(AXES)
    return path


def plot(*arguments):
    assert CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).exit_code == 0


def words(trace, *arguments):
    picture = trace.with_suffix(".svg")
    plot(trace, "-o", picture, *arguments)
    return {text.text for text in ElementTree.parse(picture).iter("{http://www.w3.org/2000/svg}text")}


def test_the_picture_is_a_png_beside_the_trace(trace):
    plot(trace)
    assert trace.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_axes_get_their_usual_panels_and_their_path(trace):
    assert {"position", "following error", "commanded", "actual", "y.position"} <= words(trace)


@pytest.mark.parametrize(
    ("positions", "errors"), [((357, 359, 1, 3), [2, math.nan, 2, 2]), ((0, 0, 0, 0), [359, 1, 3, 5])]
)
def test_a_wrap_is_no_following_error(trace, positions, errors):
    rows = [f"{time},{a},{b}\n" for time, (a, b) in enumerate(zip((359, 1, 3, 5), positions, strict=True))]
    trace.write_text("time,c.setpoint,c.position\n" + "".join(rows))
    found = _following_errors(read_trace(trace))["c.following_error"].values
    assert list(found) == pytest.approx(errors, nan_ok=True)


def test_values_that_no_axis_can_show_are_left_out(trace):
    trace.write_text("time,x.position\n0,inf\n1,1e308\n2,-1e308\n3,1\n")
    assert {"position", "1.00"} <= words(trace)


def test_a_vehicle_gets_its_path(trace):
    trace.write_text(VEHICLE)
    assert {"commanded", "actual", "cart.x", "cart.y"} <= words(trace)


def test_chosen_signals_are_drawn_alone_and_states_by_name(trace):
    drawn = words(trace, "-s", "*.state", "-s", "door")
    assert {"standstill", "moving", "door"} <= drawn
    assert not {"position", "actual"} & drawn


def test_the_users_text_stays_text(trace):
    trace.write_text("time,_a$x^$.b\n0,1\n1,2\n")
    assert {r"$\oops$ <b>&", "_a$x^$"} <= words(trace, "--title", r"$\oops$ <b>&")


@pytest.mark.parametrize(
    "saved",
    [
        AXES.encode("utf-8-sig"),
        AXES.replace(",", "\t").encode("utf-16"),
        AXES.replace(",", ";").replace("0.", "0,").replace("1.", "1,").replace("\n", "\r\n").encode(),
        f"Monday's run\n\n{AXES},,,\n".encode(),
        f"{AXES}0.012,3.".encode(),
    ],
    ids=["bom", "utf-16", "semicolons", "title and empty rows", "cut short"],
)
def test_a_trace_reads_the_same_however_it_was_saved(trace, saved):
    trace.write_bytes(saved)
    columns = read_trace(trace, first=0.001)
    assert list(columns["time"].values) == [0.004, 0.008]
    assert list(columns["x.position"].values) == [1.25, 2.5]
    assert math.isnan(columns["y.position"].values[0])


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (AXES, ["-s", "x.positon"], 'Did you mean "x.position"'),
        pytest.param("time" + "," * 20_000 + "\n", [], "limit of 16,384 columns", id="wide"),
        (AXES, ["--path", "x,z"], 'no axis "z"'),
        (AXES, ["--path", "x"], "give two"),
        (AXES, ["--from", "5"], "no rows from 5"),
        (AXES, ["-o", "run.jpg"], "must end in .png or .svg"),
        (
            AXES.replace("1.25", "fast"),
            [],
            'run.csv:3: the column x.position mixes numbers with the text "fast"',
        ),
        (AXES.replace("1.25,", ""), [], "run.csv:3: the row has 6 cells"),
        ("", [], "is not a trace"),
    ],
)
def test_bad_input_is_named(trace, text, arguments, message):
    trace.write_text(text)
    with pytest.raises(InputError, match=message):
        plot(trace, *arguments)


def test_without_matplotlib_the_message_names_the_extra(trace, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=r"axisloop\[plot\]"):
        plot(trace)
