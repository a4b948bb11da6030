"""Rule 2: stop wins."""

from support.campaign.rules.allowances import REST, STILL
from support.campaign.steps import BRAKING, MOTION


def _stops(trace):
    return [call for call in trace.calls if call.verb == "stop"]


def holds_for_its_scan(trace):
    for stop in _stops(trace):
        if stop.handle.refused:
            yield stop.scan, stop.handle.reason
        for call in trace.commands(stop.axes, stop.scan, stop.scan, MOTION):
            if call.handle.ended > stop.scan + 1:
                yield stop.scan, f"{call} goes on, though {stop} was called in the same scan"


def holds_until_done(trace):
    for stop in _stops(trace):
        if stop.accepted:
            for call in trace.commands(stop.axes, stop.scan + 1, stop.handle.ended - 1, MOTION):
                takes_member = call.target != stop.target and stop.handle.outcome == "aborted"
                waits = "buffered" in call.options
                if call.accepted and call.handle.ended > call.scan + 1 and not (waits or takes_member):
                    yield call.scan, f"{call} was accepted while {stop} was busy"


def done_at_rest(trace):
    for call in trace.calls:
        ended = call.handle.ended
        if call.accepted and call.verb in BRAKING | {"pause"} and call.handle.outcome == "done":
            if call.verb == "pause" and any(
                c.target != call.target for c in trace.commands(call.axes, 0, ended)
            ):
                continue  # A pause holds only the group's own motions.
            for name in call.axes:
                velocity = trace.at(name, ended).velocity
                if abs(velocity) > REST and not trace.injected(name, ended, ended, ["jam"]):
                    yield ended, f"{call} is done while {name} runs at {velocity:.1f}"


def nothing_creeps(trace):
    for name in trace.machine.axes:
        anchor = last = None
        for stop in trace.commands({name}, 0, trace.last, {"stop"}):
            if last is None or stop.scan > last + 1 or trace.injected(name, stop.scan, stop.scan):
                anchor = None
            last, position = stop.scan, trace.at(name, stop.scan).position
            if anchor is None and stop.handle.outcome == "done" and stop.handle.ended <= stop.scan:
                anchor = position
            if anchor is not None and abs(position - anchor) > STILL:
                yield stop.scan, f"{name} crept by {position - anchor:.2f} under {stop}"


CHECKS = [holds_for_its_scan, holds_until_done, done_at_rest, nothing_creeps]
