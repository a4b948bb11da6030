"""A fleet manager that does things at random moments. The vehicle must keep to its base, and get there."""

import cmath
import random
from itertools import pairwise

import pytest

from support.fleet import WITH_ACTIONS, Offline, act, check_against_schemas, instant, order, wait

BLOCKING = ("NONE", "SOFT", "HARD")


def off_the_line(place, corners):
    def off(start, end):
        return abs(start + min(max(((place - start) / (end - start)).real, 0), 1) * (end - start) - place)

    return min(off(*pair) for pair in pairwise(corners))


@pytest.mark.parametrize("seed", range(4))
def test_whatever_happens_it_keeps_to_its_base_and_finishes(seed):
    rng = random.Random(seed)
    variables = WITH_ACTIONS["variables"] | {"button": {"type": "bool"}}
    agv = Offline(program=WITH_ACTIONS["program"], variables=variables, stop={"inputs": {"button": None}})
    bench, corners, direction = agv.bench, [0j], 0.0
    for _ in range(7):
        direction += rng.choice((0, 0, 0.4, -1.2))
        corners.append(corners[-1] + cmath.rect(rng.choice((0.15, 0.5, 1)), direction))
    base = updates = 0

    def extend():
        nonlocal base, updates
        first, base = base, min(base + rng.randint(1, 3), 7)
        message = order([(c.real, c.imag) for c in corners[first:]], first, base, orderUpdateId=updates)
        for element in message["nodes"] + message["edges"]:
            if rng.random() < 0.15:
                element["actions"] = [wait(str(element["sequenceId"]), rng.choice(BLOCKING), 0.2)]
        assert agv.send(message)["orderUpdateId"] == updates
        updates += 1

    def press():
        bench["button"].value = True
        bench.run_for(1)
        bench["button"].value = False
        bench.run(bench["vehicle"].reset())
        bench.run(bench["vehicle"].enable())

    def restart():
        bench.machine.programs.stop()
        bench.run_for(rng.choice((0, 0.05)))
        bench.machine.programs.start()

    def resume():
        agv.send(instant(act("stopPause")))

    events = [extend, press, restart, *[resume] * 5, lambda: agv.send(instant("startPause"))]
    events += [lambda: agv.send(instant(wait(f"instant{rng.random()}", rng.choice(BLOCKING), 0.1)))] * 2
    extend()
    for _ in range(25):
        seen, released = len(agv.truth.trail), corners[: base + 1]
        bench.run_for(rng.choice((0, 0.03, 0.4, 1)))
        assert all(off_the_line(complex(*row[:2]), released) < 0.1 for row in agv.truth.trail[seen:])
        rng.choice(events)()
    while base < 7:
        extend()
    resume()
    agv.until(
        lambda state: (
            not (state["nodeStates"] or state["driving"])
            and all(entry["actionStatus"] in ("FINISHED", "FAILED") for entry in state["actionStates"])
        )
    )
    assert agv.truth.off(corners[-1].real, corners[-1].imag) < 0.02
    passed = [state["lastNodeSequenceId"] for state in agv.states]
    assert passed == sorted(passed)
    check_against_schemas(agv.published[::5])
