"""Whatever a vehicle is told, its setpoints keep every joint's limits. The wheels here are ideal."""

import math
import random
from itertools import pairwise

import pytest

from axisloop.axes import Waypoint
from axisloop.axes.trajectory.profile import Limits
from axisloop.axes.vehicles.chassis import FixedWheels, SteeredWheel, arc
from axisloop.axes.vehicles.curves import Mark
from axisloop.axes.vehicles.journey import Journey
from axisloop.axes.vehicles.motions import Cruise, Situation
from axisloop.axes.vehicles.settings import VehicleSettings

CYCLE = 0.04
KINDS = ("differential", "steered", "mecanum")


def random_chassis(kind, rng):
    def limits(scale=1):
        acceleration = scale * rng.uniform(0.7, 3)
        return Limits(scale * rng.uniform(0.7, 2), acceleration, acceleration * rng.uniform(3, 20))

    def partly(limits):
        return Limits(*(rng.choice((limit, math.inf)) for limit in limits))

    size, body = rng.uniform(0.15, 0.8), (partly(limits()), partly(limits(2))._replace(jerk=math.inf))
    if kind == "steered":
        return SteeredWheel(size, [limits(), limits(3)], *body)
    grips = (1, 1) if kind == "differential" else (1 - 1j, 1 + 1j, 1 + 1j, 1 - 1j)
    wheels = [(complex(grip), size * (-1) ** (n + 1)) for n, grip in enumerate(grips)]
    return FixedWheels(wheels, [limits() for _ in wheels], *body)


class Ideal:
    def __init__(self, chassis, motion):
        self.chassis, self.motion = chassis, motion
        self.mark, self.cap = Mark(0.0, 0.0, 0.0, 0.0), math.inf
        self.log = [chassis.still] * 2

    def step(self):
        chassis, mark = self.chassis, self.mark
        self.log.append(self.motion.step(Situation(CYCLE, mark, self.cap)))
        steps = [(a + b) / 2 * CYCLE for a, b in zip(*self.log[-2:], strict=True)]
        steer = steps[1] if chassis.steers else 0.0
        place, heading = arc(mark.place, mark.heading, *chassis.twist(steps, mark.steering + steer / 2))
        self.mark = Mark(place.real, place.imag, heading, mark.steering + steer)
        assert abs(self.mark.steering) < math.pi / 2 + 0.03

    def assert_inside_the_limits(self):
        for values, limits in zip(
            zip(*self.log, *[self.chassis.still] * 2, strict=True), self.chassis.joints, strict=True
        ):
            for limit in limits:
                assert max(map(abs, values)) <= limit * (1 + 1e-6)
                values = [(b - a) / CYCLE for a, b in pairwise(values)]


@pytest.mark.parametrize("kind", KINDS)
def test_no_velocity_command_breaks_a_limit(kind, seeds=range(12)):
    for seed in seeds:
        rng = random.Random(seed)
        chassis = random_chassis(kind, rng)
        cruise = Cruise(chassis, CYCLE)
        ideal = Ideal(chassis, cruise)
        for _ in range(25):
            forwards, left, turn = (rng.choice((0, rng.uniform(-1, 1), rng.uniform(-9, 9))) for _ in range(3))
            cruise.ask(complex(forwards, left * chassis.sidles), turn)
            ideal.cap = rng.choice((math.inf, math.inf, 0.3, 0))
            for _ in range(rng.choice((1, 2, 7, 60))):
                ideal.step()
        cruise.halted = True
        while not cruise.finished:
            ideal.step()
        ideal.assert_inside_the_limits()


def random_waypoints(chassis, rng):
    place, direction = 0j, rng.uniform(-3, 3)
    for _ in range(6):
        direction += rng.choice((0, rng.uniform(-0.1, 0.1), rng.uniform(-1.6, 1.6), rng.uniform(-3.2, 3.2)))
        place += rng.choice((0, 0.05, 0.4, 1, 1, 2.5)) * complex(math.cos(direction), math.sin(direction))
        yield Waypoint(
            place.real,
            place.imag,
            rng.choice((None, None, None, direction, 1.0)),
            velocity=rng.choice((None, None, 0.4)),
            turn_rate=rng.choice((None, None, 0.7)),
            facing=rng.choice((None, None, 0, 0, 0, 1.0 if chassis.sidles else math.pi)),
            deviation=rng.choice((None, 0, 0.1, 0.5, 0.5)),
            stop=rng.random() < 0.1,
        )


@pytest.mark.parametrize("kind", KINDS)
def test_no_route_breaks_a_limit_or_misses_a_waypoint(kind, seeds=range(12)):
    """Waypoints come late, caps come and go, and the pose is corrected."""
    for seed in seeds:
        rng = random.Random(seed)
        chassis = random_chassis(kind, rng)
        journey = Journey(chassis, VehicleSettings(type=kind), CYCLE, lambda waypoint: waypoint)
        ideal, waypoints, given = Ideal(chassis, journey), list(random_waypoints(chassis, rng)), 0
        nearest, upset = [math.inf] * len(waypoints), seed % 3 == 0
        while not journey.failure and (given < len(waypoints) or not journey.finished):
            if given < len(waypoints) and (seed % 2 or journey.finished or rng.random() < 0.02):
                journey.extend([waypoints[given]])
                given += 1
            if rng.random() < 0.02:
                ideal.cap = rng.choice((math.inf, math.inf, math.inf, 0.3, 0))
            if upset and rng.random() < 0.005:
                x, y, heading = (value + rng.uniform(-0.02, 0.02) for value in ideal.mark[:3])
                ideal.mark = Mark(x, y, heading, ideal.mark.steering)
            before = ideal.mark.place
            ideal.step()
            for n in range(max(journey.reached - 1, 0), min(journey.reached + 1, given)):
                off = distance_to_segment(complex(waypoints[n].x, waypoints[n].y), before, ideal.mark.place)
                nearest[n] = min(nearest[n], off)
            assert len(ideal.log) * CYCLE < 300, seed
        while not journey.finished:
            ideal.step()
        ideal.assert_inside_the_limits()
        if not upset:
            assert (journey.failure, journey.reached) == ("", len(waypoints)), seed
            assert all(off <= (w.deviation or 0.02) for off, w in zip(nearest, waypoints, strict=True)), seed


@pytest.mark.parametrize("kind", KINDS)
def test_no_halt_on_a_route_breaks_a_limit(kind, seeds=range(12)):
    for seed in seeds:
        rng = random.Random(seed)
        chassis = random_chassis(kind, rng)
        journey = Journey(chassis, VehicleSettings(type=kind), CYCLE, lambda waypoint: waypoint)
        journey.extend(random_waypoints(chassis, rng))
        ideal = Ideal(chassis, journey)
        for _ in range(rng.randrange(200)):
            if rng.random() < 0.01:
                ideal.mark = ideal.mark._replace(y=ideal.mark.y + 0.02)
            ideal.step()
        journey.halted = True
        while not journey.finished:
            ideal.step()
        ideal.assert_inside_the_limits()


def distance_to_segment(place, start, end):
    share = min(max(((place - start) / (end - start)).real, 0), 1) if end != start else 0
    return abs(start + share * (end - start) - place)
