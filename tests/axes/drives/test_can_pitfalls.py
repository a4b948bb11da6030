"""What goes wrong between a CANopen master and its drives."""

from itertools import pairwise

import pytest
from pytest import approx

from axisloop.axes import CommandFailed, State
from axisloop.runtime import MachineError, next_scan
from axisloop.runtime.ports import FOREIGN
from axisloop.tools.twins.wire import Delayed
from support.generic import eds
from support.machines import Bench, axis

pitfall = pytest.mark.pitfall
MS = 1_000_000
TWO = {"x": axis(homing={"method": "here"}), "y": axis(address=2)}


def bench(behaviour=None, mechanics=None, **settings):
    twin = {"behaviour": behaviour or {}, **(mechanics or {})}
    return Bench({"x": axis(**settings)}, simulation={"axes": {"x": twin}})


def wire(b):
    return b.rig.wires["can0"]


def drop(b, *can_ids):
    wire(b).filter = lambda _, frame: None if frame[0] in can_ids else frame


def visit(b, *targets, **rates):
    for target in targets:
        b.run(b["x"].move_to(target, **rates))
        assert b.true_position("x") == approx(target, abs=0.011)


def extent(b, seconds, name="x"):
    """How far the mechanics stray in this time."""
    start, end, seen = b.true_position(name), b.time + seconds, []
    b.run_until(lambda: seen.append(abs(b.true_position(name) - start)) or b.time >= end)
    return max(seen)


@pitfall(1)
@pytest.mark.parametrize("lost", [1, 3, 8, 14])
@pytest.mark.parametrize("trails", [False, True])
def test_moves_arrive_though_the_frames_with_the_target_are_lost_or_late(lost, trails):
    b = bench().ready()
    for target in (30, -10, 55):
        fates = iter(range(lost))

        def screen(_, frame, fates=fates):
            if frame[0] == 0x201 and next(fates, None) is not None:
                return Delayed(frame, 5 * MS) if trails else None
            return frame

        wire(b).filter = screen
        visit(b, target)


@pitfall(1)
def test_a_lost_profile_does_not_leave_a_move_at_the_old_speed():
    b = bench().ready()
    visit(b, 50)
    fates = iter(range(2))
    wire(b).filter = lambda _, frame: None if frame[0] == 0x401 and next(fates, None) is not None else frame
    b["x"].move_to(0, velocity=10)
    b.run_for(0.5)
    assert b.true_velocity("x") == approx(-10, rel=0.02)


@pitfall(2)
@pytest.mark.parametrize("acknowledge", ["normal", "never", "stuck"])
@pytest.mark.parametrize("late_ms", [0, 4, 12, 20])
def test_moves_arrive_whatever_the_acknowledge_does(acknowledge, late_ms):
    b = bench({"acknowledge": acknowledge, "acknowledge_delay_ms": late_ms}).ready()
    visit(b, 20, 20.5, -5)


@pitfall(3)
@pytest.mark.parametrize("acknowledge", ["normal", "never"])
def test_a_new_move_every_scan_ends_at_the_last(acknowledge):
    b = bench({"acknowledge": acknowledge}).ready()

    async def hurry(x):
        moves = []
        for step in range(1, 51):
            moves.append(x.move_to(step))
            await next_scan()
        assert b.true_position("x") > 10
        await moves[-1]
        return moves

    moves = b.run(hurry)
    assert [move.aborted for move in moves] == [True] * 49 + [False]
    assert b.true_position("x") == approx(50, abs=0.011)
    b.run(b["x"].move_by(5))
    b.run(b["x"].move_by(5))
    assert b.true_position("x") == approx(60, abs=0.011)
    visit(b, 3)


@pitfall(4)
def test_a_stale_target_reached_is_no_arrival_and_neither_is_a_halt():
    b = bench({"stale_status_ms": 150}).ready()
    visit(b, 0, 5, 5, 5.05, 80)
    move = b["x"].move_to(0)
    b.run_for(0.2)
    b.run(b["x"].halt())
    assert move.aborted and not move.done and b.true_position("x") > 20


@pitfall(5)
@pytest.mark.parametrize("old", [{"old_mode": 3, "old_velocity": 50000}, {"old_mode": 4, "old_torque": 30}])
def test_a_drive_found_enabled_is_stopped_and_its_old_target_forgotten(old):
    b = bench({"start_enabled": True, **old})
    b.start()
    assert b["x"].state is State.DISABLED and not b["x.enabled"].value
    b["x"].enable()
    assert extent(b, 0.5) < 0.01
    b["x"].move_velocity(0)
    assert extent(b, 0.3) < 0.01
    b["x"].move_torque(0)
    assert extent(b, 0.3) < 0.01


@pitfall(6)
def test_an_axis_pushed_by_hand_does_not_jump_back():
    b = bench().ready()
    visit(b, 10)
    b.run(b["x"].disable())
    b.rig.push("x", 33)
    b["x"].enable()
    assert extent(b, 0.3) < 0.01
    b.run(b["x"].move_velocity(50))
    b.run(b["x"].halt())
    b["x"].move_by(0)
    assert extent(b, 0.3) < 0.05
    b.run(b["x"].move_by(1))
    assert b.true_position("x") > 44


@pitfall(7)
def test_no_start_bit_goes_out_before_the_mode_shows():
    b = bench({"mode_delay_ms": 100}, {"home_switch": [-9, -5]}, homing={"method": "switch"})
    wire(b).log = []
    b.ready()
    b.run(b["x"].move_to(20))
    shown, starts = None, 0
    for _, _, (can_id, data) in wire(b).log:
        if can_id == 0x181:
            shown = data[6]
        elif can_id == 0x201 and data[0] & 0x10:
            starts += 1
            assert data[6] == shown
    assert starts and b.true_position("x") == approx(15, abs=0.03)


@pitfall(7)
def test_a_mode_that_never_follows_is_named_with_the_one_shown():
    b = bench({"mode_follows": False}).ready()
    with pytest.raises(CommandFailed, match=r"mode 1 \(profile position\).* to 3 \(profile velocity\)"):
        b.run(b["x"].move_velocity(50))
    assert b.true_position("x") == approx(0, abs=0.01)


@pitfall(8)
@pytest.mark.parametrize("stale_ms", [0, 200])
def test_homing_again_is_not_done_by_the_last_times_bits(stale_ms):
    homing = {"method": "switch", "velocity": 50}
    b = bench({"stale_status_ms": stale_ms}, {"start": 20, "home_switch": [-9, 0]}, homing=homing).ready()
    b.run(b["x"].home())
    visit(b, 40)
    b.run(b["x"].home())
    assert b.true_position("x") == approx(0, abs=0.03)


@pitfall(8)
def test_homing_may_take_45_seconds_and_its_time_out_is_per_axis():
    homing = {"method": "switch", "velocity": 2, "creep": 2}
    axes = {"x": axis(homing=homing), "y": axis(address=2, homing={**homing, "timeout": 3})}
    mechanics = {"x": {"start": 90, "home_switch": [-9, 0]}}
    b = Bench(axes, cycle="10 ms", simulation={"axes": mechanics}, stop={"groups": [["x"], ["y"]]})
    b.start()
    b.run(b["x"].enable()), b.run(b["y"].enable())
    slow, lost = b["x"].home(), b["y"].home()
    b.run(slow)
    assert b.time > 45 and b["x"].homed
    assert "did not finish within 3 s" in lost.reason and not b["y"].homed
    assert b.true_velocity("y") == approx(0, abs=0.01)


@pitfall(8)
def test_homing_that_finds_only_limit_switches_leaves_the_axis_unhomed():
    with pytest.raises(CommandFailed, match="homing method 27 failed"):
        (b := bench(mechanics={"limit_switches": [-10, 10]}, homing={"method": "switch"})).ready()
    assert not b["x"].homed


@pitfall(9)
def test_reset_is_a_real_edge_each_time_and_never_enables_or_resumes():
    b = bench().ready()
    x = b["x"]
    move = x.move_to(300)
    b.run_for(0.3)
    end = b.inject("alarm", axis="x", code=0x180)
    b.run_for(1)
    assert "Er180, position deviation too large" in move.reason and "during move_to(300)" in x.fault
    wire(b).log = []
    for _ in range(2):
        with pytest.raises(CommandFailed, match=r"Er180.*still there"):
            b.run(x.reset())
        assert x.state is State.ERROR_STOP and x.enable().error
    end()
    b.run(x.reset())
    bits = [data[0] >> 7 for _, _, (can_id, data) in wire(b).log if can_id == 0x201]
    assert sum(after > before for before, after in pairwise([0, *bits])) == 3
    assert x.state is State.DISABLED and not b["x.enabled"].value
    x.enable()
    assert extent(b, 0.5) < 0.01


def test_an_alarm_is_named_even_if_its_emergency_is_lost():
    b = bench().ready()
    drop(b, 0x81)
    b.inject("alarm", axis="x", code=0x180)
    b.run_for(0.1)
    assert len(b.faults) == 1 and "Er180" in b.faults[0]


@pitfall(10)
@pytest.mark.parametrize("batched", [False, True])
def test_a_reboot_faults_unhomes_and_is_set_up_again_beside_a_moving_axis(batched):
    twins = {"axes": {"x": {"behaviour": {"boot_ms": 5}}}}
    b = Bench(TWO, simulation=twins, stop={"groups": [["x"], ["y"]]}).ready()
    move, other = b["x"].move_to(300), b["y"].move_to(600)
    b.run_for(0.3)
    b.inject("reboot", axis="x")
    if batched:
        drop(b, 0x701)
        b.run_for(0.012)
        wire(b).filter = None
        wire(b).inject("rx", (0x701, b"\x00")), wire(b).inject("rx", (0x701, b"\x05"))
    b.run(other)
    assert "restarted" in move.reason and not b["x"].homed and len(b.faults) == 1
    assert b.true_position("y") == approx(600, abs=0.011) and b["scan.overruns"].value == 0
    b.run(b["x"].reset()), b.run(b["x"].enable())
    assert "not homed" in b["x"].move_to(0).reason
    start = b.true_position("x")
    b.run(b["x"].move_by(10))
    assert b.true_position("x") == approx(start + 10, abs=0.02)


@pitfall(11)
@pytest.mark.parametrize(
    ("can_id", "name", "limit"),
    [(0x701, "heartbeat", 0.225), (0x181, "TPDO1", 0.125), (0x281, "TPDO2", 0.125), (0x381, "TPDO3", 0.145)],
)
def test_one_missing_message_faults_stops_and_invalidates(can_id, name, limit):
    b = bench().ready()
    b.run(b["x"].move_velocity(100))
    drop(b, can_id)
    b.run_for(limit)
    assert f"no {name} for" in b.faults[0] and not b["x.position"].valid
    b.run_for(0.2)
    assert b.true_velocity("x") == approx(0, abs=0.1) and b["x.position"].age > 0.19
    wire(b).filter = None
    b.run(b["x"].reset())
    assert b["x.position"].valid and b["x"].state is State.DISABLED


@pitfall(12)
def test_the_drives_own_watchdog_stops_it_when_the_master_freezes():
    b = Bench(TWO).ready()
    b.run(b["x"].move_velocity(100))
    b.clock.stall(190 * MS - 50 * MS)
    assert b.true_velocity("x") == approx(100, rel=0.02)
    b.clock.stall(400 * MS)
    assert b.true_velocity("x") == approx(0, abs=0.1)
    assert extent(b, 2) < 0.01 and b["x"].state is State.ERROR_STOP


@pitfall(13)
def test_a_late_sdo_reply_is_not_taken_for_the_next_requests():
    b = bench().ready()
    node, held = b.joints["x"].drive.node, []

    def screen(_, frame):
        if frame[0] == 0x581 and not held:
            return held.append(frame)
        if frame[0] == 0x601 and frame[1][1:3] == b"\x92\x60":
            wire(b)._inbox.append(held[0])
        return frame

    wire(b).filter, wire(b).log = screen, []
    first = node.upload(0x1018, 1, tries=1)
    b.run_until(lambda: first.done)
    assert int.from_bytes(b.run(node.upload(0x6092, 1)), "little") == 10000
    assert "no answer" in str(first.error) and b["can0.errors"].value == 1
    syncs = [time for time, _, frame in wire(b).log if frame[0] == 0x80]
    assert {after - before for before, after in pairwise(syncs)} == {4 * MS}


@pitfall(14)
@pytest.mark.parametrize(
    "behaviour", [{"cob_id_bit30": True}, {"unmappable": [0x6081, 0x6084, 0x60FD, 0x6071]}]
)
def test_a_particular_drive_is_mapped_as_it_allows(behaviour):
    b = bench(behaviour).ready()
    b["x"].move_to(50, velocity=40)
    b.run_for(0.6)
    assert b.true_velocity("x") == approx(40, rel=0.02)
    visit(b, -5)


@pitfall(14)
@pytest.mark.parametrize("fixed", ["abort", "ignore"])
def test_a_fixed_map_is_read_back_and_used_as_it_is(fixed):
    visit(bench({"pdo_map": fixed}).ready(), 30, -5)


@pitfall(14)
@pytest.mark.parametrize("fixed", ["abort", "ignore"])
def test_a_fixed_map_that_will_not_do_blocks_enabling(fixed):
    twin = {"behaviour": {"pdo_map": fixed}}
    b = Bench({"x": axis("cia402", eds=eds())}, simulation={"axes": {"x": twin}})
    with pytest.raises(MachineError, match=r"no PDO can carry 0x6041, .*the map of RPDO1 reads back as"):
        b.start()
    assert b["x"].enable().error


@pitfall(15)
def test_a_queue_that_is_full_once_is_counted_and_the_setpoint_arrives():
    b = bench().ready()
    b.inject("queue_full", bus="can0", duration=0.01)
    visit(b, 20)
    assert b["can0.errors"].value > 0 and not b.faults


@pitfall(15)
def test_eight_axes_start_together_through_the_kernels_ten_frames():
    axes = {f"a{n}": axis(address=n) for n in range(1, 9)}
    b = Bench(axes, simulation={"buses": {"can0": {"tx_queue": 10}}}).ready()
    for move in [b[name].move_to(30, velocity=77, acceleration=999) for name in axes]:
        b.run(move)
    assert [b.true_position(name) for name in axes] == approx([30] * 8, abs=0.011) and not b.faults


@pitfall(15)
def test_a_queue_that_stays_full_is_a_bus_fault():
    b = bench().ready()
    b.inject("queue_full", bus="can0")
    b.run_for(0.15)
    assert "can0: no frame can be sent" in b.faults[0] and b["x"].state is State.ERROR_STOP


@pitfall(16)
def test_commands_that_the_bus_held_for_two_seconds_move_nothing():
    b = bench().ready()
    b.inject("hold", bus="can0", duration=2)
    move = b["x"].move_to(100)
    assert extent(b, 5) < 0.01 and move.error


@pitfall(17)
@pytest.mark.parametrize(("fault", "words"), [("bus_off", "bus-off"), ("unplug", "unplugged")])
def test_a_dead_bus_is_named_stops_modbus_axes_too_and_comes_back(fault, words):
    b = Bench({"x": axis(), "table": axis("csd5")}).ready()
    b["x"].move_to(2000), b["table"].move_by(2000)
    b.run_for(0.8)
    end = b.inject(fault, bus="can0")
    b.run_for(1)
    assert words in b.faults[0] and "can0" in b.faults[0]
    assert [b.true_velocity(name) for name in ("x", "table")] == approx([0, 0], abs=0.1)
    assert b["x"].reset().busy
    end()
    b.run(b["x"].reset()), b.run(b["x"].enable())
    start = b.true_position("x")
    b.run(b["x"].move_by(5))
    assert b.true_position("x") == approx(start + 5, abs=0.02)


@pitfall(17)
def test_error_passive_is_named_and_is_no_fault():
    b = bench().ready()
    b.inject("error_passive", bus="can0")
    visit(b, 5)
    assert b["can0.state"].value == "error-passive" and "error-passive" in b.events[0].text and not b.faults


@pitfall(18)
def test_short_and_foreign_frames_are_counted_and_skipped():
    b = bench().ready()
    for frame in [(0x181, b"\x08\x00"), (0x181, bytes(6)), (0x701, b""), (0x81, b"\x01"), (FOREIGN, b"")]:
        wire(b).inject("rx", frame)
    visit(b, 5)
    assert b["can0.errors"].value == 5 and not b.faults


@pitfall(18)
def test_the_order_of_tpdos_changes_nothing():
    def trace(order):
        b = Bench(TWO).ready()
        receive, rows = wire(b).receive, []
        wire(b).receive = lambda: receive()[::order]
        move = b["x"].move_to(30)
        b.run_until(lambda: rows.append((b["x"].position, b["x"].velocity, b["y"].position)) or move.done)
        return rows

    assert trace(1) == trace(-1)


@pitfall(27)
@pytest.mark.parametrize("wrap", ["long", "short"])
@pytest.mark.parametrize("sign", [1, -1])
def test_position_stays_continuous_across_the_counters_wrap(sign, wrap):
    b = bench({"initial_position": sign * (2**31 - 20000), "wrap": wrap}, homing={"method": "here"}).ready()
    for target in (50, 19.99, 20.01, 0, 20, -5, 20, 20, 45, 20, 19.998, 20.002):
        move, seen = b["x"].move_to(sign * target), [b.true_position("x")]
        while move.busy:
            b.run_for(0.004)
            seen.append(b.true_position("x"))
            assert b["x"].position == approx(seen[-1], abs=1)
        assert move.done and seen[-1] == approx(sign * target, abs=0.015)
        low, high = sorted((seen[0], sign * target))
        assert low - 0.3 < min(seen) and max(seen) < high + 0.3


@pitfall(27)
@pytest.mark.parametrize("turn_at", [8, 11, 14, 17, 19.5, 20.5])
def test_turning_back_just_at_the_wrap_does_not_go_the_long_way(turn_at):
    b = bench({"initial_position": 2**31 - 20000}, homing={"method": "here"}).ready()
    b["x"].move_velocity(200)
    b.run_until(lambda: b["x"].position >= turn_at)
    visit(b, 0)


@pitfall(29)
def test_a_stall_of_ten_periods_is_counted_and_brings_no_burst():
    b = bench().ready()
    move = b["x"].move_to(100)
    wire(b).log = []
    b.run_for(0.1)
    b.clock.stall(41 * MS)
    b.run(move)
    syncs = [time for time, _, frame in wire(b).log if frame[0] == 0x80]
    assert min(after - before for before, after in pairwise(syncs)) > 3.8 * MS
    assert b["scan.overruns"].value == 1 and not b.faults


@pitfall(29)
def test_a_stall_past_the_limit_is_a_fault():
    b = bench().ready()
    b.run(b["x"].move_velocity(100))
    b.clock.stall(120 * MS)
    b.run_for(0.3)
    assert "stalled for 11" in b.faults[0] and b.true_velocity("x") == approx(0, abs=0.1)
