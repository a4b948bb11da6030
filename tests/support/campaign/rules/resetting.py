"""Rule 6: a reset restarts nothing."""

from itertools import pairwise

from support.campaign.machines import COMMAND_TIMEOUT, SPINNERS
from support.campaign.rules.allowances import settings
from support.campaign.steps import BRAKING, MOTION, PRESSES, STREAMS
from support.tables import POSITIONERS


def _resets(trace, axes):
    """The scans in which the resets were called that ended a fault."""
    name = min(axes)
    samples = trace.samples[name]
    for scan in range(1, len(samples)):
        if samples[scan - 1].state == "error_stop" != samples[scan].state:
            calls = [
                call for call in trace.commands({name}, 0, scan, {"reset"}) if call.handle.ended >= scan - 1
            ]
            yield min((call.handle.given for call in calls), default=scan)


def _broke_off(trace, verb, before, scan, slack=-0.03):
    if verb == "drive":
        return trace.times[scan] - trace.times[before] > COMMAND_TIMEOUT + slack
    return scan - before > 1


def _is_zero(call):
    return call.verb in STREAMS and not any([*call.args, call.options.get("sideways")])


def an_old_request_is_refused(trace):
    streams = {}
    for call in trace.calls:
        if call.verb in MOTION and not call.adds_up:
            key = (call.target, call.verb) if call.verb in STREAMS else call.request
            streams.setdefault(key, {}).setdefault(call.scan, []).append(call)
    for stream in streams.values():
        first = next(iter(stream.values()))[0]
        for called in _resets(trace, first.axes):
            begun = [scan for scan in stream if scan < called][-2:]
            scans = begun + [scan for scan in stream if scan >= called] if len(begun) == 2 else []
            for before, scan in pairwise(scans):
                if _broke_off(trace, first.verb, before, scan) or any(
                    map(_is_zero, stream[before] + stream[scan])
                ):
                    break
                if scan >= called and any(call.accepted for call in stream[scan]):
                    yield scan, f"{stream[scan][0]} was repeated through the reset, and is accepted"


def _is_new_and_alone(trace, call):
    earlier = [other for other in trace.commands(call.axes, 0, call.scan) if other is not call]
    zeros = [other.scan for other in earlier if _is_zero(other) and other.request[:2] == call.request[:2]]
    for other in earlier:
        stopping = other.verb in BRAKING and other.scan >= call.scan - 2
        if other.scan == call.scan or stopping or (other.handle.ended > call.scan and not _is_zero(other)):
            return False
        if call.verb not in STREAMS:
            if other.args == call.args:
                return False
        elif other.verb in STREAMS and not _is_zero(other) and other.scan >= max(zeros, default=0):
            if not _broke_off(trace, call.verb, other.scan, call.scan, slack=0.03):
                return False
    return True


def _is_possible(trace, call):
    machine, name = trace.machine, call.target
    samples = [trace.at(axis, call.scan) for axis in call.axes]
    if trace.faulted[call.scan] or any(s.state not in ("standstill", "continuous_motion") for s in samples):
        return False
    for axis in call.axes:
        if trace.injected(axis, call.scan, call.scan, PRESSES, lingers=0.05 + machine.input_lag(axis)):
            return False
    if name == "cart":
        return not trace.injections and all(sample.state == "standstill" for sample in samples)
    limits = machine.axes[name].get("limits")
    if call.verb == "move_to":
        inside = not limits or limits[0] <= call.args[0] <= limits[1]
        return machine.families[name] in POSITIONERS and samples[0].homed and inside
    referenced = samples[0].homed or not limits or "homing" not in machine.axes[name]
    within = abs(call.args[0]) <= settings(machine, name)["max_velocity"]
    return machine.families[name] in SPINNERS and within and referenced


def refusals(trace):
    """The refused calls that were new, within the axis's means, and given alone to a ready machine."""
    for call in trace.calls:
        if call.handle.refused and not call.queues and trace.machine.kind != "gantry":
            if call.verb in ("move_to", "move_velocity", "go_to", "follow", "drive"):
                if _is_possible(trace, call) and _is_new_and_alone(trace, call):
                    yield call


def a_new_request_is_accepted(trace):
    for call in refusals(trace):
        limited = "limits" in trace.machine.axes.get(call.target, {}) and call.verb == "move_velocity"
        if not limited and trace.machine.kind != "switches":
            yield call.scan, call.handle.reason


CHECKS = [an_old_request_is_refused, a_new_request_is_accepted]
