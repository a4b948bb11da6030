"""Slips in a program that Python would let pass, or would show only in mid-move."""

import pytest

from axisloop.runtime import InputError, MachineError
from support.machines import Bench, axis

HEAD = """from axisloop.runtime import TON, R_TRIG, cyclic, until
async def helper(x): await x.enable()
"""
MAIN = "async def main(x, count, flag):\n    "
CYCLIC = "@cyclic\ndef rung(flag):\n    "
VARIABLES = {"count": {"type": "int16"}, "flag": {"type": "bool"}, "spare": {"type": "bool"}}


def bench(program):
    return Bench(program=HEAD + program, variables=VARIABLES)


@pytest.mark.parametrize(
    ("program", "message"),
    [
        (MAIN + "flag = True", "leaves the signal as it is. Assign to flag.value."),
        (MAIN + "count += 1", "Assign to count.value."),
        (CYCLIC + "flag = not 1", "Assign to flag.value."),
        (MAIN + "await until(lambda: count == 3)", "its value is count.value"),
        (MAIN + "print(x.position != count)", "its value is count.value"),
        (MAIN + "print(0 < count < 5)", "its value is count.value"),
        (MAIN + "await x.move_by(2 * count)", "its value is count.value"),
        (MAIN + "while not flag: pass", "its value is flag.value"),
        (MAIN + "if flag: pass", "its value is flag.value"),
        (MAIN + "print(flag and 1)", "its value is flag.value"),
        (MAIN + "x.stop", 'x.stop does nothing until it is called. Write "x.stop(...)".'),
        (MAIN + "await x.home", "x.home does nothing until it is called"),
        (MAIN + "x.position = 0", "x.position can only be read."),
        (MAIN + "print(x.position())", "x.position is a value."),
        (MAIN + "await x.move_by(3, speed=4)", "argument 'speed'. It takes (distance, *, velocity, "),
        (MAIN + "await x.move_to(3, 100)", "too many positional arguments"),
        (MAIN + "await x.move_to()", "missing a required argument: 'position'"),
        (MAIN + "print(x.state == 'Standstill')", 'never "Standstill". Did you mean "standstill"?'),
        (MAIN + "helper(x)", 'helper() does not wait by itself. Write "await helper(...)".'),
        (MAIN + "spare.value = True", '"spare" is not defined. Add it to the function\'s parameters.'),
        (MAIN + "await sleep(1)", 'is not defined. Write "from axisloop.runtime import sleep".'),
        (MAIN + "await until(lambda: cuont.value)", '"cuont" is not defined.'),
        (CYCLIC + "delay = TON(1); flag.value = delay(True)", "this TON is made anew in every scan"),
        (CYCLIC + "flag.value = R_TRIG()(True)", "this R_TRIG is made anew in every scan"),
        ("from axisloop import Axis", 'Write "from axisloop.axes import Axis".'),
        ("from axisloop.axes import sleep", 'Write "from axisloop.runtime import sleep".'),
        ("delay = TOF(1)", 'Write "from axisloop.runtime import TOF".'),
    ],
)
def test_a_slip_is_refused_with_its_line_before_anything_runs(program, message):
    with pytest.raises(InputError) as error:
        bench(program)
    line = (HEAD + program).count("\n") + 1
    assert f"program.py:{line}: " in str(error.value) and message in str(error.value)


@pytest.mark.parametrize(
    "program",
    [
        MAIN + "count = count.value; count = count + 1; assert count == 1",
        MAIN + "assert flag is not None and flag in [count, flag] and {flag: 1}[flag] and '%s' % flag",
        MAIN + "assert [count == 1 for count in range(2)] == [False, True]",
        MAIN + "def inner():\n        flag = 3\n        return flag\n    assert inner() == 3",
        MAIN + "await helper(x); await x.move_by(*[1], **{'velocity': 50}); assert x.state == 'standstill'",
        MAIN + "stop = x.stop; delay = TON(0.1); await until(lambda: delay(True))",
        MAIN + "global late; late = 1; assert (lambda: late)()",
        "delay = None\n" + CYCLIC + "global delay\n    if delay is None: delay = TON(1)\n" + MAIN + "pass",
    ],
)
def test_what_only_looks_like_a_slip_runs(program):
    b = bench(program)
    b.run()
    assert not b.faults


@pytest.mark.parametrize(("last", "warned"), [("x.move_by(50)", True), ("await x.move_by(50)", False)])
def test_a_move_that_the_end_of_main_cuts_short_is_told(last, warned):
    with bench(MAIN + f"await x.enable()\n    {last}") as b:
        b.run()
    assert (b.true_position("x") < 49) == warned
    assert any("main returned while x.move_by(50)" in event.text for event in b.events) == warned


def test_homing_that_finds_no_switch_points_at_the_switch():
    b = Bench({"x": axis(homing={"method": "switch", "direction": "negative", "velocity": 40, "timeout": 1})})
    with pytest.raises(MachineError, match="did not finish"):
        b.ready()
    assert "switch" in b.machine.faults.active[0].remedy
