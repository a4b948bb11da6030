"""IEC 61131-3's timing diagrams, a character a second."""

import pytest

from axisloop.runtime import CTD, CTU, F_TRIG, R_TRIG, RS, SR, TOF, TON, TP
from axisloop.runtime.tasks import NOW


@pytest.mark.parametrize(
    ("block", "inputs", "output"),
    [
        (TON(2), ["_##_####_#"], "______##__"),
        (TON(0), ["_##_"], "_##_"),
        (TOF(2), ["__#_#____#"], "__#####__#"),
        (TP(2), ["_#___####_#_#_"], "_##__##___##__"),
        (TP(2), ["#_#__#"], "##___#"),
        (R_TRIG(), ["##_#__#"], "#__#__#"),
        (F_TRIG(), ["_##__#_"], "___#__#"),
        (CTU(2), ["#_##_#_#_#", "______#___"], "__####___#"),
        (CTD(2), ["_#_#_#__", "#______#"], "___####_"),
        (SR(), ["_#_#__", "___##_"], "_###__"),
        (RS(), ["_#_#__", "___##_"], "_##___"),
    ],
)
def test_a_block_follows_its_diagram(block, inputs, output):
    seen = ""
    for second, levels in enumerate(zip(*inputs, strict=True)):
        NOW.ns = second * 10**9
        seen += "#" if block(*(level == "#" for level in levels)) else "_"
    assert seen == output


def test_elapsed_time_stops_at_the_preset():
    timer, elapsed = TON(1.5), []
    for second in range(4):
        NOW.ns = second * 10**9
        timer(True)
        elapsed.append(timer.elapsed)
    assert elapsed == [0, 1, 1.5, 1.5]
