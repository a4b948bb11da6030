"""The CSD5's eleven homing types (Modbus manual, appendix B, group 1)."""

from collections.abc import Callable, Generator

from axisloop.tools.twins.csd5 import codes
from axisloop.tools.twins.csd5.behaviour import MS
from axisloop.tools.twins.csd5.servo import Servo, Task, Trip

Search = Generator[None, None, float]
"""A sequence that returns the position of what it found."""

BACK, ON = -1, 1

# By IN01.00: what to find first, and which way to go from there to the marker, if at all.
TYPES: tuple[tuple[str, int | None], ...] = (
    ("here", None),
    ("sensor", BACK),
    ("limit", BACK),
    ("sensor", ON),
    ("limit", ON),
    ("current", None),
    ("current", BACK),
    ("sensor and move", ON),
    ("marker", None),
    ("sensor", None),
    ("limit", None),
)


class Homing:
    """One run of the homing sequence."""

    def __init__(self, servo: Servo) -> None:
        self._servo = servo
        self._settings = settings = servo.settings
        self._direction = -1 if settings["IN01.02"] < 0 else 1
        self._speed = abs(settings["IN01.02"]) / 60
        self._rate = servo.rate("IN01.04")
        self._open_limit = 0  # the side on which a limit switch is sought, and so is no failure

    def run(self) -> Task:
        servo, limit_s = self._servo, self._settings["IN01.11"]
        servo.homed = False
        end_ns = servo.deadline(limit_s * 1000 * MS)
        for _ in self._sequence():
            late = limit_s and servo.motor.time_ns >= end_ns
            if late or (servo.heading != self._open_limit and servo.at_limit_switch(servo.heading)):
                raise Trip(codes.HOMING_FAILED)
            yield
        servo.homed = True

    def _sequence(self) -> Task:
        servo, settings = self._servo, self._settings
        first, onward = TYPES[settings["IN01.00"]]
        searches: dict[str, Callable[[], Search]] = {
            "here": self._here,
            "sensor": self._sensor,
            "sensor and move": self._sensor_and_move,
            "limit": self._limit,
            "current": self._current,
            "marker": lambda: self._marker(self._direction, self._speed, servo.position),
        }
        found = yield from searches[first]()
        creep = settings["IN01.03"] / 60
        if onward:
            found = yield from self._marker(onward * self._direction, creep, found)
        yield from servo.stop(self._rate)

        end = found + settings["IN01.05"] / servo.counts_per_rev
        speed = creep if onward == BACK else self._speed
        if end != servo.demand:
            while not speed:
                yield
            servo.move_to(end, speed, self._rate, self._rate)
            while not servo.motor.profile.done:
                yield
        servo.set_counter(end if servo.behaviour.home_position_after_offset else found, settings["IN01.07"])

    def _go(self, direction: int, speed: float) -> None:
        self._servo.ramp_to(direction * speed, self._rate, self._rate)

    def _edge(self, *sensors: str) -> float:
        """Where the sensor changed, which the drive latches more finely than its cycle."""
        servo = self._servo
        latched = (servo.forward * edge.position for edge in servo.motor.edges if edge.sensor in sensors)
        return next(latched, servo.position)

    def _on_sensor(self) -> bool:
        return bool(self._servo.inputs & codes.H_SENS) != bool(self._settings["IN01.06"])

    def _here(self) -> Search:
        yield from self._servo.sleep(MS)
        return self._servo.demand

    def _sensor(self) -> Search:
        servo, direction = self._servo, self._direction
        if self._on_sensor():
            self._go(-direction if servo.behaviour.homing_backs_off_sensor else direction, self._speed)
            while self._on_sensor():
                yield
        self._go(direction, self._speed)
        while not self._on_sensor():
            if servo.behaviour.homing_reverses_at_limit and servo.at_limit_switch(direction):
                self._open_limit = direction
                self._go(-direction, self._speed)
                for state in (True, False):
                    while self._on_sensor() != state:
                        yield
                self._open_limit = 0
                self._go(direction, self._speed)
            yield
        return self._edge("home")

    def _sensor_and_move(self) -> Search:
        servo = self._servo
        edge = yield from self._sensor()
        end = edge + self._direction * self._settings["IN01.08"] / servo.counts_per_rev
        while (end - servo.position) * self._direction > 0:
            yield
        return end

    def _limit(self) -> Search:
        servo, direction = self._servo, self._direction
        self._open_limit = direction
        if servo.at_limit_switch(direction):
            self._go(-direction, self._speed)
            while servo.at_limit_switch(direction):
                yield
        self._go(direction, self._speed)
        while not servo.at_limit_switch(direction):
            yield
        return self._edge("positive_limit", "negative_limit")

    def _current(self) -> Search:
        servo, motor = self._servo, self._servo.motor
        motor.control_velocity()  # so that pressing on the stop builds up no following error
        self._go(self._direction, self._speed)
        easy_ns = motor.time_ns
        while motor.time_ns - easy_ns <= self._settings["IN01.10"] * MS:
            yield
            if motor.torque * servo.forward * self._direction < self._settings["IN01.09"]:
                easy_ns = motor.time_ns
        motor.control_position()
        return servo.position

    def _marker(self, direction: int, speed: float, beyond: float) -> Search:
        servo = self._servo
        self._go(direction, speed)
        while True:
            for edge in servo.motor.edges:
                position = servo.forward * edge.position
                passed = edge.sensor == "index" and servo.forward * edge.direction == direction
                if passed and (position - beyond) * direction > 0:
                    return position
            yield
