"""Each kind of CAN controller comes back from bus-off, or the message says how to bring it back."""

import pytest
from pytest import approx

from axisloop.runtime.ports import BUS_STATE, REFUSED
from support.machines import Bench, axis


def bench(recovery, interface="socketcan", axes=("x",)):
    """And a list that gets the time of each reopening."""
    b = Bench(
        {name: axis(address=number) for number, name in enumerate(axes, 1)},
        buses={"can0": {"type": "can", "interface": interface, "channel": "can7", "bitrate": 1000000}},
        simulation={"buses": {"can0": {"bus_off_recovery": recovery}}},
    )
    wire, times = b.rig.wires["can0"], []
    reopen = wire.reopen
    wire.reopen = lambda: (times.append(b.rig.now_ns / 1e9), reopen())
    return b, wire, times


def moves_again(b):
    b.run(b["x"].reset()), b.run(b["x"].enable())
    start = b.true_position("x")
    b.run(b["x"].move_by(5))
    return b.true_position("x") == approx(start + 5, abs=0.02)


@pytest.mark.pitfall(17)
def test_an_adapter_that_tells_nothing_is_opened_once_a_second_and_nothing_resumes():
    b, _, times = bench("reopen", "slcan")
    b.ready()["x"].move_to(2000)
    b.run_for(0.3)
    began = b.rig.now_ns / 1e9
    b.inject("bus_off", bus="can0", duration=1.5)
    b.run_for(1.5)
    rest = b.true_position("x")
    b.run_for(2)
    assert [time - began for time in times] == approx([1.1, 2.1], abs=0.1)
    assert b.true_position("x") == approx(rest, abs=0.01) and moves_again(b)


def test_an_adapter_that_was_left_bus_off_is_opened_again_at_start_up():
    b, _, times = bench("reopen", "slcan")
    b.inject("bus_off", bus="can0", duration=0.01)
    b.ready()
    assert len(times) == 1 and not b.faults


def test_the_adapter_is_left_alone_while_any_node_is_heard():
    b, _, times = bench("reopen", "slcan", axes=("x", "y"))
    b.ready().inject("silent", axis="y")
    b.run_for(2.5)
    assert b.faults and not times


@pytest.mark.pitfall(17)
def test_socketcan_stays_bus_off_until_it_is_restarted_and_the_message_says_how():
    b, wire, _ = bench("restart")
    b.ready().inject("bus_off", bus="can0", duration=0.01)
    b.run_for(0.1)
    wire.reopen = lambda: None  # as with a driver that keeps its carrier
    b.run_for(1.5)
    assert b["can0.state"].value == "bus-off"
    (remedy,) = {event.remedy for event in b.events if "bus-off" in event.text}
    assert '"ip link set can7 type can restart"' in remedy and "bitrate 1000000 restart-ms 100" in remedy
    wire.restart()
    assert moves_again(b)


def test_traffic_ends_bus_off_if_no_report_does():
    b, wire, _ = bench("automatic")
    b.ready()
    wire.inject("rx", (BUS_STATE, b"bus-off"))
    b.run_for(0.2)
    assert "bus-off" in b.faults[0] and b["can0.state"].value == "error-active" and moves_again(b)


def test_refused_frames_are_counted_and_named_once():
    b, wire, _ = bench("automatic", "slcan")
    b.ready()
    for _ in range(3):
        wire.inject("rx", REFUSED)
    b.run_for(0.1)
    assert (b["can0.errors"].value, b["can0.state"].value) == (3, "error-active")
    assert sum("refuses frames" in event.text for event in b.events) == 1
