"""The CSD5's sequence of indexes (Modbus manual, appendix B, groups 2 to 12)."""

from axisloop.tools.twins.csd5 import codes
from axisloop.tools.twins.csd5.behaviour import MS
from axisloop.tools.twins.csd5.parameters import MOST, digit
from axisloop.tools.twins.csd5.servo import Servo, Task, Trip

STOP, START_NEXT, WAIT_FOR_START = range(3)


class Indexer:
    def __init__(self, servo: Servo) -> None:
        self._servo = servo
        self.shown = 0
        """The index on /O_ISEL0 to /O_ISEL5."""
        self.outputs = 0
        """Those of /IMO, /I-DW and /E_SEQU that are on."""
        self.waiting = False
        """The sequence waits for a start, which clears this."""

    def run(self, index: int) -> Task:
        servo, settings = self._servo, self._servo.settings
        while True:
            option, following = settings[f"IN02.{index:02}"], settings[f"IN12.{index:02}"]
            dwell_ms = settings[f"IN07.{index:02}"]
            self.outputs = 0
            target = self._target(index, incremental=bool(digit(option, 0)))
            while servo.inputs & codes.PAUSE:
                yield
            if servo.overtravel(target - servo.demand):
                return
            if not servo.behaviour.index_output_on_completion:
                self.shown = index
            yield from self._move(index, target)
            self.shown, self.outputs = index, codes.I_DW
            yield from servo.sleep(dwell_ms * MS)
            action = digit(option, 1)
            if action == STOP:
                self.outputs = codes.E_SEQU
                return
            self.outputs, self.waiting = 0, action == WAIT_FOR_START
            while self.waiting:
                yield
            index = following

    def _target(self, index: int, incremental: bool) -> float:
        servo = self._servo
        if not servo.homed and (servo.behaviour.incremental_needs_home or not incremental):
            raise Trip(codes.NOT_HOMED)
        counts, here = servo.settings[f"IN04.{index:02}"], servo.counts(servo.demand)
        if per_rev := servo.settings["IN00.07"]:
            counts = round(counts * servo.counts_per_rev / per_rev)
        end = here + counts if incremental else counts
        if abs(end) > MOST and (servo.behaviour.overflow_alarm or not incremental):
            raise Trip(codes.RANGE_OVERFLOW)
        return servo.demand + (end - here) / servo.counts_per_rev

    def _move(self, index: int, target: float) -> Task:
        servo, behaviour = self._servo, self._servo.behaviour
        speed = servo.settings[f"IN08.{index:02}"] / 60
        acceleration, deceleration = servo.rate(f"IN10.{index:02}"), servo.rate(f"IN11.{index:02}")
        pause = 0 if behaviour.pause_finishes_index else codes.PAUSE
        self.outputs = codes.IMO
        if target == servo.demand and not servo.heading:
            yield from servo.sleep(MS)  # even an empty index takes a cycle
            return
        while not speed:  # it never arrives
            yield from servo.stop(deceleration)
            yield
        while True:
            servo.move_to(target, speed, acceleration, deceleration)
            while not servo.inputs & pause:
                if servo.motor.profile.done:
                    return
                yield
            yield from servo.stop(deceleration)
            self.outputs = codes.IMO if behaviour.in_motion_while_paused else 0
            while servo.inputs & pause:
                yield
            self.outputs = codes.IMO
