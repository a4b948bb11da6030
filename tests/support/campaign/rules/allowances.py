"""What the rules allow for buses and servos. Lengths are in tenths of a motor turn."""

STILL, ARRIVED = 0.25, 0.15
REST = 3.0
"""The speed below which an axis counts as at rest: 3% of its maximum, as a servo rebounds from a ramp."""
RECOIL = 0.25
"""Seconds for which a servo overshoots when a jam lets go."""
WATCHDOG = 0.2
"""Seconds after which a CANopen drive misses its master, as docs/failures.md states them."""


def notice(machine, name):
    """Seconds from a failure to the order to stop, as docs/failures.md states them."""
    return 0.25 if machine.on_can(name) else 1.0


def delay(machine, name):
    """Seconds until an order acts on a healthy drive. On Modbus it takes several rounds of the line."""
    if machine.on_can(name):
        return 0.05
    return 0.05 + 0.1 * sum(not machine.on_can(other) for other in machine.axes)


def set_up_time(machine, name):
    """Seconds by which a slow SDO server may delay the start of a motion. It may never delay a stop.

    The speed limit, the profile velocity and two ramps may be written, behind those of an aborted command.
    """
    return 8 * machine.sdo_time(name) * len(machine.node_of(name)) if name in machine.axes else 0.0


def upset(trace, name, first, last):
    """Seconds by which the injected faults may hold up an order that is given in scan `first`."""
    machine, start, seconds = trace.machine, trace.times[min(first, trace.last)], 0.0
    for entry in trace.injected(name, first, last, lingers=notice(machine, name)):
        if entry.fault in ("jam", "stall") or (entry.cuts and not machine.on_can(name)):
            recovery = RECOIL if entry.fault == "jam" else 2 * notice(machine, name)
            seconds = max(seconds, entry.end - start + recovery)
        elif entry.fault not in ("alarm", "estop", "limit"):
            seconds = max(seconds, max(entry.start - start, 0) + notice(machine, name) + 0.05)
    return seconds


def settings(machine, name):
    """As the drive's caps leave them."""
    entry, caps = machine.axes.get(name) or machine.groups[name], machine.caps.get(name, {})
    hardest = {"quick_deceleration": caps["max_acceleration"]} if "max_acceleration" in caps else {}
    return entry | caps | hardest


def braking_time(machine, name, speed, deceleration=None):
    """With the time that the servo trails its ramp."""
    deceleration = deceleration or settings(machine, name)["max_acceleration"]
    return 1.25 * abs(speed) / deceleration + 0.1


def path_braking_time(machine, speeds):
    """Of coupled axes: the slowest sets the pace, bends take a share of its limits, and jerk counts."""
    return max(1.3 * braking_time(machine, name, speed) for name, speed in speeds.items()) + 0.15
