"""Rule 7: what a drive does by itself. Its stop inputs, its watch on the master, and its caps."""

from support.campaign.rules.allowances import REST, WATCHDOG, braking_time, settings
from support.campaign.steps import MOTION, NEGATIVE_LIMIT, POSITIVE_LIMIT, PRESSES
from support.campaign.trace import NEVER


def _held_ways(trace, entry, pressed):
    """The directions in which this press has ended the axis's motion."""
    name, ways = entry.axes[0], {NEGATIVE_LIMIT: -1, POSITIVE_LIMIT: 1}
    if entry.fault != "limit" or len(entry.inputs) > 1:
        return [-1, 1]
    way = ways[entry.inputs[0]] * (-1 if trace.machine.axes[name]["reverse"] else 1)
    sample = trace.at(name, pressed)
    # A search for the home switch turns back at a limit.
    return [way] * (sample.velocity * way > 3 * REST and sample.state != "homing")


def _next_new_motion(trace, name, pressed):
    """A request that was in force at the press, and has been repeated ever since, is not new."""
    last_of, in_force = {}, trace.at(name, pressed).state.endswith("motion")
    for call in trace.commands({name}, 0, trace.last, MOTION):
        before, last_of[call.target, call.verb] = last_of.get((call.target, call.verb), -NEVER), call.scan
        if call.accepted and call.scan >= pressed:
            states = {sample.state for sample in trace.samples[name][pressed : call.scan]}
            if "error_stop" in states or call.adds_up or not (in_force and call.scan - before <= 1):
                return call.scan
    return trace.last + 1


def _is_cut_off(trace, name, scan):
    return any(entry.cuts for entry in trace.injected(name, scan, scan, lingers=0))


def _drops(trace, name, pressed, scan, way):
    late_brake = trace.machine.behaviour(name).get("brake_needs_disable_operation")
    return late_brake and trace.machine.twin(name).get("load", 0) * way and scan <= trace.after(pressed, 0.1)


def a_release_resumes_nothing(trace):
    """It may still be braking then, so it is judged by the least speed that it has had.

    No stop reaches a drive on a dead bus, a servo recoils after braking, and a load drops under STO until
    the brake has closed. None of that is a resumed command.
    """
    for entry in trace.injections:
        if entry.fault not in PRESSES:
            continue
        name, (pressed, released) = entry.axes[0], trace.scans_of(entry)
        for way in _held_ways(trace, entry, pressed):
            least, recoil = float("inf"), max(-0.1 * trace.at(name, released).velocity * way, 0)
            for scan in range(released, _next_new_motion(trace, name, pressed)):
                speed = trace.at(name, scan).velocity * way
                excused = trace.injected(name, scan, scan, ["jam"]) or _is_cut_off(trace, name, scan)
                drops = entry.fault == "sto" and _drops(trace, name, pressed, scan, way)
                if speed > max(least, recoil) + 2 * REST and not (excused or drops):
                    yield scan, f"{name} speeds up to {speed:.1f} after its {entry.fault} input was released"
                least = min(least, max(speed, 0))


def a_drive_that_is_cut_off_comes_to_rest(trace):
    machine = trace.machine
    for entry in trace.injections:
        cut, mended = trace.scans_of(entry)
        for name in filter(machine.on_can, entry.axes if entry.cuts else ()):
            speed = max(abs(sample.velocity) for sample in trace.samples[name][min(cut, trace.last) :])
            seconds = WATCHDOG + braking_time(
                machine, name, speed, settings(machine, name).get("quick_deceleration")
            )
            for scan in range(trace.after(cut, seconds), min(mended, trace.last)):
                velocity = trace.at(name, scan).velocity
                if abs(velocity) > REST and not trace.injected(name, scan, scan, ["jam"]):
                    yield scan, f"{name} still runs at {velocity:.1f}, {seconds:.2f} s after it was cut off"


def a_command_above_a_cap_is_refused(trace):
    for call in trace.calls:
        if call.accepted and (caps := trace.machine.caps.get(call.target)):
            velocity = abs(call.args[0]) if call.verb == "move_velocity" else call.options.get("velocity", 0)
            ramp = max(call.options.get(key, 0) for key in ("acceleration", "deceleration"))
            for key, asked in (("max_velocity", velocity), ("max_acceleration", ramp)):
                if call.verb in MOTION and asked > caps.get(key, asked):
                    yield call.scan, f"{call} was accepted, though the drive caps {key} at {caps[key]:g}"


CHECKS = [a_release_resumes_nothing, a_drive_that_is_cut_off_comes_to_rest, a_command_above_a_cap_is_refused]
