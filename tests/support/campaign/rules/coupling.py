"""Rule 5: coupled axes stop in step."""

import math

from support.campaign.player import CAM
from support.campaign.rules.allowances import path_braking_time
from support.campaign.steps import BRAKING, COUPLING, MOTION
from support.campaign.trace import NEVER
from support.groups import off_lines

SLIP, OFF_PATH, OFF_CURVE = 2.0, 0.6, 0.6


def _healthy_until(trace, scan):
    """Up to the first fault that is not a controlled stop input."""
    controlled = trace.machine.sections["stop"]["inputs"]["door"]["reaction"] == "controlled"
    faults = [f.scan for f in trace.faults if f.scan >= scan and not (controlled and f.kind == "input")]
    return min([*faults, trace.first_injection(), trace.last])


def _reset_after(trace, name, scan):
    samples = trace.samples[name]
    left = (
        n for n in range(scan + 1, len(samples)) if samples[n - 1].state == "error_stop" != samples[n].state
    )
    return next(left, NEVER)


def a_follower_stays_with_its_master(trace):
    for call in trace.calls:
        if call.verb not in COUPLING or not call.accepted or call.handle.outcome != "done":
            continue
        law = CAM if call.verb == "cam_in" else lambda master, ratio=call.args[1]: master * ratio
        first = call.handle.ended
        last = min(
            trace.next_command(call), _healthy_until(trace, call.scan), _reset_after(trace, "x", first)
        )
        pairs = zip(trace.samples["x"][first:last], trace.samples["master"][first:last], strict=True)
        phases = [x.position - x.zero - law(master.position - master.zero) for x, master in pairs]
        for scan, phase in enumerate(phases, first):
            if abs(phase - (0 if call.verb == "cam_in" else phases[0])) > SLIP:
                yield scan, f"after {call}, x slips by {max(phases) - min(phases):.1f}"


def a_virtual_master_stops(trace):
    if trace.machine.type_of("master") != "virtual":
        return
    for fault in trace.faults[:1]:
        calls = [call for call in trace.commands({"x"}, 0, fault.scan) if call.accepted]
        if not calls or calls[-1].verb not in COUPLING or calls[-1].handle.ended >= fault.scan:
            continue
        if calls[-1].handle.outcome != "done":
            continue
        speed = trace.at("master", fault.scan).velocity
        due = trace.after(fault.scan, path_braking_time(trace.machine, {"master": speed}))
        old = {
            (call.verb, tuple(call.options))
            for call in trace.commands({"master"}, fault.scan - 1, fault.scan - 1)
        }
        since = trace.commands({"master"}, fault.scan, due, MOTION)
        unbroken = [call.scan for call in since] == list(range(fault.scan, fault.scan + len(since)))
        nothing_new = unbroken and all((call.verb, tuple(call.options)) in old for call in since)
        if due <= trace.last and nothing_new and trace.at("x", due).state == "error_stop":
            if abs(velocity := trace.at("master", due).velocity) > 0.1:
                yield due, f"x was stopped by a fault, and its master runs at {velocity:.1f}"


def _off(point, start, call):
    if call.verb == "arc_to":
        center = call.options["center"]
        return abs(math.dist(point, center) - math.dist(call.args[0], center))
    corners = list(dict.fromkeys([start, *(call.args[0] if call.verb == "follow" else call.args)]))
    if call.verb == "follow" and corners[-1] != call.args[0][-1]:
        corners.append(call.args[0][-1])
    return off_lines(point, corners) if len(corners) > 1 else math.dist(point, start)


def a_group_stays_on_its_path(trace):
    """Lines and arcs are judged all along. Drives trail their own profiles, so `move_to` only at rest."""
    if trace.machine.kind != "cartesian" or not trace.machine.on_can("y"):
        return
    points = [(x.position, y.position) for x, y in zip(trace.samples["x"], trace.samples["y"], strict=True)]
    moves = [call for call in trace.calls if call.target == "group" and call.queues and call.accepted]
    own = [call.scan for call in trace.calls if call.target != "group" and call.verb in MOTION | BRAKING]
    legs, before = [], None
    for call in moves:
        queued = before and before.handle.ended > call.scan
        end = before and (before.args[0][-1] if before.verb == "follow" else before.args[0])
        legs += [(start, call) for start in ([end] if queued else []) + [points[call.scan]]]
        before = call
    last = min([*own, _healthy_until(trace, 0)])
    for scan in range(moves[0].scan if moves else last, last, 3):
        resting = math.dist(points[scan], points[scan - 1]) < 0.005
        begun = [(start, call) for start, call in legs if call.scan <= scan]
        if resting or all(call.verb != "move_to" for _, call in begun):
            if (off := min(_off(points[scan], *leg) for leg in begun)) > OFF_PATH:
                yield scan, f"the group is off its path by {off:.2f}"


def a_vehicle_stays_on_its_curve(trace):
    """From a steady `drive` to rest, the wheels roll in proportion and the steering stands."""
    for call in trace.calls:
        first = call.handle.ended
        if call.verb != "drive" or not call.accepted or call.handle.outcome != "done":
            continue
        own = [
            c.scan
            for c in trace.commands(call.axes, 0, trace.last)
            if c.target != "cart" and c.accepted and c.handle.ended >= call.scan
        ]
        last = min([*own, trace.next_command(call, MOTION), _healthy_until(trace, call.scan)])
        wheels = sorted(call.axes - {"steering"})
        speeds = [trace.at(name, first).velocity for name in wheels]
        if last <= first or (speed := math.hypot(*speeds)) < 10:
            continue
        braking = max(
            n
            for n in range(first, last + 1)
            if math.hypot(*(trace.at(w, n).velocity for w in wheels)) > 0.98 * speed
        )
        speeds = [trace.at(name, braking).velocity for name in wheels]
        ways = [trace.at(name, last).position - trace.at(name, braking).position for name in wheels]
        along = sum(way * v for way, v in zip(ways, speeds, strict=True)) / math.hypot(*speeds)
        off = math.sqrt(max(math.hypot(*ways) ** 2 - along**2, 0))
        if "steering" in call.axes:
            rolling = [n for n in range(braking, last + 1) if abs(trace.at("wheel", n).velocity) > 5]
            angles = [trace.at("steering", n).position for n in rolling]
            off = max(angles) - min(angles)
        if off > OFF_CURVE:
            yield last, f"braking from {call}, the vehicle left its curve by {off:.1f}"


CHECKS = [
    a_follower_stays_with_its_master,
    a_virtual_master_stops,
    a_group_stays_on_its_path,
    a_vehicle_stays_on_its_curve,
]
