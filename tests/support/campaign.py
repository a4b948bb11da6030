"""Random programs under random faults, in virtual time, judged by the twins' mechanics.

    PYTHONPATH=tests .venv/bin/python -m support.campaign 10000

The judge knows only the commands given, their handles, the faults injected and the true positions.
"""

import random
import sys
from concurrent.futures import ProcessPoolExecutor

from axisloop.runtime import sleep, until
from support.machines import Bench, axis

FAMILIES = [
    *[{"drive": "2eld2"}] * 4,
    *[{"drive": "csd5"}] * 2,
    {"drive": "fda6000c"},
    {"drive": "fda6000c", "dialect": "standard"},
    {"drive": "fda7000c"},
    {"drive": "fda6000"},
]
FAULTS = ("alarm", "silent", "reboot", "jam", "loss", "stall", "unplug", "hold", "queue_full", "bus_off")
VELOCITY, ACCELERATION = 100, 1000
NOTICE = {"can0": 0.25, "rs485": 1.0}
"""Seconds from a fault to the stop, as docs/failures.md states them. Braking comes on top."""
BRAKING = RECOIL = 0.25
HANDLE_SECONDS = 20
STILL, ARRIVED = 0.25, 0.15


class Violation(AssertionError):
    pass


class Judge:
    """Watches one axis."""

    def __init__(self, bench, name, bus):
        self.bench, self.name, self.bus = bench, name, bus
        self.handles = []
        self.licences = []
        """Motion commands that have not ended, or that keep the axis moving after they are done."""
        self.free_until = 0.0
        self.stop_by = None
        self.cut_off = 0
        """How many faults now keep a stop from reaching the drive."""
        self.anchor = bench.true_position(name)
        self.zero = 0.0
        self.jammed = False
        """A servo that is let go overshoots."""
        self.recoils_until = 0.0
        """It does so even at a commanded speed of zero, as its integrator unwinds."""
        self.expected = None
        self.agreed = 0.0
        """When the position that a homed axis shows was last true, or excused."""

    def fail(self, text):
        raise Violation(f"{self.name} at {self.bench.time:.3f} s: {text}")

    def note(self, handle, moves=False, lasts=False, target=None):
        self.handles.append((handle, self.bench.time))
        if handle.error:
            return handle
        if moves:
            self.licences = [entry for entry in self.licences if entry[0].busy] + [(handle, lasts)]
            self.expected = None if target is None else (handle, self.bench.true_position(self.name), target)
        return handle

    def must_stop(self):
        """Something has happened that stops every axis."""
        self.stop_by = self.stop_by or self.bench.time + NOTICE[self.bus] + BRAKING

    def check(self):
        bench = self.bench
        now, position = bench.time, bench.true_position(self.name)
        stopped = bench[self.name].state == "error_stop"
        if self.cut_off and self.stop_by:
            self.stop_by = now + 2 * NOTICE[self.bus] + BRAKING
        if self.stop_by and now >= self.stop_by:
            self.stop_by = None
            if not stopped:
                self.fail("a fault went unnoticed")
            if abs(bench.true_velocity(self.name)) > 1:
                self.fail(f"still at {bench.true_velocity(self.name):.1f} mm/s after a fault")

        if self.licences:
            self.free_until = now + NOTICE[self.bus] + BRAKING
            self.licences = [
                (h, lasts) for h, lasts in self.licences if h.busy or (lasts and h.done and not stopped)
            ]
            if not self.licences and not stopped:
                self.free_until = now + 0.1
        elif self.cut_off and now <= self.free_until:
            self.free_until = now + 2 * NOTICE[self.bus] + BRAKING
        if now <= max(self.free_until, self.recoils_until):
            self.anchor = position
        elif abs(position - self.anchor) > STILL:
            self.fail(f"moved by {position - self.anchor:.2f} mm with no command")

        x, moving = bench[self.name], abs(bench.true_velocity(self.name)) > 0.5
        excused = not x.homed or stopped or moving or self.cut_off
        if excused or abs(x.position + self.zero - position) <= ARRIVED:
            self.agreed = now
        elif now - self.agreed > NOTICE[self.bus]:
            self.fail(f"claims to be homed at {x.position:.2f}, and is at {position - self.zero:.2f}")

        if self.expected:
            handle, start, target = self.expected
            if handle.done and abs(position - target) > ARRIVED:
                self.fail(f"{handle} is done at {position:.2f}, not {target:.2f}")
            if (
                start is not None
                and not self.jammed
                and not min(start, target) - 1 <= position <= max(start, target) + 1
            ):
                self.fail(f"{handle} strayed to {position:.2f}, from {start:.2f} to {target:.2f}")
            if not handle.busy:
                self.expected = None
        for handle, given in self.handles:
            if handle.busy and now - given > HANDLE_SECONDS:
                self.fail(f"{handle} hangs")
            if handle.busy + handle.done + handle.aborted + handle.error != 1:
                self.fail(f"{handle} has no single outcome")
        self.handles = [entry for entry in self.handles if entry[0].busy]


async def program(rng, x, judge, end):
    bench = judge.bench

    async def do(handle):
        await until(lambda: not handle.busy)
        return handle.done

    while bench.time < end:
        if x.state == "error_stop":
            await until(lambda: judge.stop_by is None)
            if not await do(judge.note(x.reset())):
                await sleep(0.1)
            await sleep(rng.choice([0, 0.3]))
            continue
        if not x.enabled:
            await do(judge.note(x.enable()))
            await sleep(rng.choice([0, 0, 0.3]))
            continue
        resting = x.state == "standstill" and abs(bench.true_velocity(x.name)) < 0.5
        if not x.homed and resting and bench.joints[x.name].settings.homing:
            if await do(judge.note(x.home())):
                judge.zero = bench.true_position(x.name)
            continue
        place, speed = rng.uniform(-20, 20), rng.uniform(30, VELOCITY)
        choice = rng.choice(
            ["to", "to", "by", "by", "queue", "velocity", "torque", "halt", "stop", "disable"]
        )
        if choice == "to":
            handle = judge.note(x.move_to(place, velocity=speed), moves=True, target=place + judge.zero)
            if not resting and judge.expected and judge.expected[0] is handle:
                judge.expected = handle, None, place + judge.zero
        elif choice == "by":
            target = bench.true_position(x.name) + place if resting else None
            handle = judge.note(x.move_by(place, velocity=speed), moves=True, target=target)
        elif choice == "queue":
            handle = judge.note(x.move_to(place, buffered=True), moves=True)
        elif choice == "velocity":
            handle = judge.note(x.move_velocity(speed * rng.choice([-1, 1])), moves=True, lasts=True)
        elif choice == "torque":
            handle = judge.note(x.move_torque(place, velocity_limit=speed), moves=True, lasts=True)
        else:
            handle = judge.note(getattr(x, choice)(), moves=bool(judge.licences))
        await (do(handle) if rng.random() < 0.6 else sleep(rng.choice([0, 0.01, 0.05, 0.2])))
        await sleep(0)
    await do(judge.note(x.halt(), moves=bool(judge.licences)))


async def mischief(rng, bench, judges, faults):
    await sleep(rng.uniform(0, 2.5))
    fault, victim = rng.choice(faults), rng.choice(judges)
    seconds, bus = rng.choice([0.005, 0.03, 0.15, 0.4, 1.3]), victim.bus
    if fault == "stall":
        bench.clock.stall(round(min(seconds, 0.4) * 1e9))
        return
    if fault == "loss":
        bench.rig.wires[bus].filter = lambda _, frame: None if rng.random() < 0.03 else frame
        return
    on_axis = fault in ("alarm", "silent", "reboot", "jam")
    if fault == "bus_off" and bus != "can0":
        fault = "silent"
    cuts = fault not in ("alarm", "reboot", "jam") and bus == "rs485"
    cut_off = [judge for judge in judges if cuts and (judge is victim if on_axis else judge.bus == bus)]
    ready = victim.bench[victim.name].state != "error_stop"
    end = bench.inject(fault, **({"axis": victim.name} if on_axis else {"bus": bus}))
    if fault == "reboot" and seconds == 0.03:  # A dip in the supply of all.
        for judge in judges:
            if judge is not victim:
                bench.inject(fault, axis=judge.name)
    victim.jammed |= fault == "jam"
    for judge in cut_off:
        judge.cut_off += 1
    if ready and (fault in ("alarm", "reboot") or (fault != "jam" and seconds > 1)):
        for judge in judges:
            judge.must_stop()
            judge.stop_by += NOTICE[bus] * (judge.bus != bus)
    await sleep(seconds)
    end()
    if fault == "jam":
        victim.recoils_until = bench.time + RECOIL
    for judge in cut_off:
        judge.cut_off -= 1


def trial(seed, show=False, families=FAMILIES, faults=FAULTS, seconds=3.5):
    """Raises `Violation`. Returns the number of faults that the machine latched."""
    rng = random.Random(seed)
    axes, twins = {}, {}
    for number in range(rng.choice([1, 1, 2, 2, 3])):
        family, name = rng.choice(families), "xyz"[number]
        homing = None if family["drive"] == "fda6000" else {"method": "here"}
        limits = {"max_velocity": VELOCITY, "max_acceleration": ACCELERATION}
        axes[name] = axis(address=number + 1, homing=homing, reverse=rng.random() < 0.3, **family, **limits)
        if family["drive"] == "2eld2":
            twins[name] = {
                "behaviour": {
                    "acknowledge": rng.choice(["normal", "never", "stuck"]),
                    "acknowledge_delay_ms": rng.choice([0, 15]),
                    "stale_status_ms": rng.choice([0, 40]),
                    "mode_delay_ms": rng.choice([0, 20]),
                    "halt_resumes": rng.random() < 0.5,
                    "initial_position": rng.choice([0, 2**31 - 5000]),
                }
            }
    bench = Bench(axes, cycle=rng.choice(["4 ms", "10 ms", "10 ms"]), simulation={"axes": twins})
    judges = [Judge(bench, name, entry["bus"]) for name, entry in axes.items()]
    if show:
        print(axes, twins)
        bench.machine.faults.on_event.append(print)
    bench.start()
    background, end = bench.machine.background, bench.time + seconds
    for judge in judges:
        background.start(program(random.Random(rng.random()), bench[judge.name], judge, end))
    for _ in range(rng.choice([0, 1, 1, 2])):
        background.start(mischief(random.Random(rng.random()), bench, judges, faults))

    def judged():
        for judge in judges:
            judge.check()
        return not background.running and not any(judge.stop_by for judge in judges)

    try:
        bench.run_until(judged, timeout=60)
        bench.close()
    except TimeoutError:
        raise Violation("the run never ended") from None
    finally:
        background.cancel()
    bench.clock.stall(500_000_000)
    for judge in judges:
        if abs(bench.true_velocity(judge.name)) > 1:
            judge.fail("still moving after the run")
    return len(bench.faults)


def _outcome(seed):
    try:
        return trial(seed)
    except Exception as error:
        return f"seed {seed}: {type(error).__name__}: {error}"


if __name__ == "__main__":
    count, first = int(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(_outcome, range(first, first + count), chunksize=10))
    failures = [outcome for outcome in outcomes if isinstance(outcome, str)]
    faulted = sum(outcome != 0 for outcome in outcomes if isinstance(outcome, int))
    print(*failures, f"{count} runs, {faulted} with a fault, {len(failures)} violations", sep="\n")
    sys.exit(bool(failures))
