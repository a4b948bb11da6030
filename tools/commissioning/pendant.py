"""What each key of `axisloop jog` does. This runs in the scan, and so does the dead-man.

A terminal reports no key's release, only its repeats. Each key quotes a scan time from before it was
pressed, and an arrow keeps the axis going until `RELEASE` after that time.
"""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from axisloop.axes.axis import Axis, joint_of
from axisloop.axes.core.command import Command
from axisloop.axes.trajectory.index_table import IndexTable, TableRow
from axisloop.runtime.errors import MachineError
from axisloop.runtime.machine import Machine
from axisloop.runtime.tasks import NOW, all_of
from axisloop.tools.host.jog import Jog, fastest
from axisloop.tools.host.manual import gantries, heed, rests

RELEASE = 0.2
"""Seconds. Keyboards repeat every 25 to 100 ms."""

KEYS = """\
e enable   d disable   h home   r reset   space stop   q quit
left, right  jog while held        up, down  double or halve the speed
, .          one step back or on   [ ]       a smaller or a larger step"""
TEACH_KEYS = "p n          previous or next row  t         teach it the present position"

_ALWAYS_TAKEN = (" ", "d", "q")


class Pendant:
    def __init__(
        self, machine: Machine, name: str, velocity: float | None, table: IndexTable | None = None
    ) -> None:
        self._machine, self._table = machine, table
        self._axis = machine.all(Axis)[name]
        self._joint = joint = joint_of(self._axis)
        sides = next((sides for sides in gantries(machine).values() if name in sides), [name])
        self._axes = [machine.all(Axis)[side] for side in sides]
        self._jog = Jog(machine, self._axes)
        self._release = max(RELEASE, 4 * machine.cycle)
        self.velocity = velocity or min(joint.settings.max_velocity / 10, fastest(joint, False))
        self._step = 10.0 ** round(math.log10(joint.settings.units_per_rev / 100))
        self._rows = [row.index for row in table or () if row.type == "absolute"]
        self._place = self._number = self._direction = 0
        self._seen = self._ended = 0.0
        self._asked = False
        self._refusal = ""
        self.save: Callable[[int, float], object] = lambda index, position: None
        """Hands a taught position to whoever writes the file."""
        self._keys: dict[str, Callable[[], object]] = {
            "e": lambda: self._follow([axis.enable() for axis in self._axes]),
            "d": lambda: self._follow([axis.disable() for axis in self._axes]),
            "r": lambda: self._follow([axis.reset() for axis in machine.all(Axis).values()]),
            " ": lambda: self._follow([axis.stop() for axis in self._axes if not rests(axis)]),
            "q": lambda: machine.handlers["stop"](0),
            "h": self._home,
            "up": lambda: self._scale_speed(2),
            "down": lambda: self._scale_speed(0.5),
            ",": lambda: self._take_step(-1),
            ".": lambda: self._take_step(1),
            "[": lambda: self._scale_step(0.1),
            "]": lambda: self._scale_step(10),
        }
        if self._rows:
            self._keys |= {"p": lambda: self._choose(-1), "n": lambda: self._choose(1), "t": self._ask}
        machine.handlers["jog"] = self.handle
        machine.coordinators.append(self._watch)

    def handle(self, request: tuple[Any, ...]) -> None:
        """("key", name, seen), ("tell", level, text), or ("lost", exit status)."""
        kind, *arguments = request
        if kind == "tell":
            self._machine.faults.tell(arguments[0], "jog", arguments[1])
        elif kind == "lost":
            self._jog.end()
            self._machine.faults.tell("warning", "jog", "The terminal has gone, so the jog ends.")
            self._machine.handlers["stop"](arguments[0])
        else:
            try:
                self._press(*arguments)
            except MachineError as error:
                self._refuse(error)

    def _press(self, key: str, seen: float) -> None:
        direction = {"left": -1, "right": 1}.get(key, 0)
        if self._jog.active and direction != self._direction:
            self._let_go()
        stale = NOW.ns / 1e9 - seen > self._release
        if key not in _ALWAYS_TAKEN and (stale or not self._machine.started):
            return
        asked, self._asked = self._asked, False
        if direction:
            self._hold(direction, seen)
        elif key == "enter" and asked:
            self._machine.background.start(self._teach())
        elif key in self._keys:
            self._refusal = "" if key not in ",." else self._refusal
            self._keys[key]()

    def _hold(self, direction: int, seen: float) -> None:
        if self._jog.active:
            self._jog.hold(self._number, seen)
        elif seen >= self._ended:
            self._number += 1
            self._jog.begin(self._number, direction * self._speed, seen)
            self._direction, self._refusal = direction, ""
        self._seen = seen

    def _watch(self) -> None:
        if self._jog.active and NOW.ns / 1e9 - self._seen > self._release:
            self._let_go()

    def _let_go(self) -> None:
        self._jog.end()
        self._ended = NOW.ns / 1e9

    @property
    def _speed(self) -> float:
        return min(self.velocity, *(fastest(j, j.referenced) for j in map(joint_of, self._axes)))

    def _tell(self, text: str) -> None:
        self._machine.faults.tell("info", "jog", text)

    def _refuse(self, error: MachineError) -> None:
        """Once, however often the key repeats."""
        if str(error) != self._refusal:
            self._refusal = str(error)
            text = re.sub(r"(?:Await|[Cc]all) \w+\.(e|h|r)(?:nable|ome|eset)\(\)", r"Press \1", str(error))
            self._machine.faults.tell("warning", "jog", text + "." * (text[-1] not in ".?"))

    def _follow(self, commands: Sequence[Command]) -> None:
        async def outcome() -> None:
            try:
                await all_of(*commands)
            except MachineError as error:
                if any(command.error for command in commands):
                    self._refuse(error)

        heed(commands)
        self._machine.background.start(outcome())

    def _home(self) -> None:
        if all(map(rests, self._axes)):
            for axis in self._axes:  # All or none: one side of a gantry must not set off alone.
                joint_of(axis).require_free("home")
            self._follow([axis.home() for axis in self._axes])

    def _take_step(self, direction: int) -> None:
        """Repeats that come during a step are dropped, so that none is left to run after the release."""
        distance = direction * self._step
        for joint in map(joint_of, self._axes):
            joint.require_free("move", direction)
            if joint.referenced:
                joint.require_within_limits(joint.position + distance, joint.position)
        if all(map(rests, self._axes)):
            self._follow([axis.move_by(distance, velocity=self._speed) for axis in self._axes])

    def _scale_speed(self, factor: float) -> None:
        most = fastest(self._joint, self._joint.referenced)
        self.velocity = min(max(self._speed * factor, self._joint.settings.max_velocity / 10_000), most)
        self._tell(f"Speed: {self.velocity:.4g} {self._axis.unit}/s{', the most' * (self.velocity == most)}.")

    def _scale_step(self, factor: float) -> None:
        """A step has no dead-man, so it is never more than a turn of the motor."""
        per_rev = self._joint.settings.units_per_rev
        if per_rev / 20_000 < self._step * factor <= per_rev * (1 + 1e-9):
            self._step *= factor
        self._tell(f"Step: {self._step:g} {self._axis.unit}.")

    # Teaching

    @property
    def _row(self) -> TableRow:
        assert self._table is not None
        return self._table[self._rows[self._place]]

    def _choose(self, way: int) -> None:
        self._place = (self._place + way) % len(self._rows)
        self._tell(f"Chosen: {self._row}, at {self._row.position:g} {self._axis.unit}.")

    def _ask(self) -> None:
        self._asked = True
        change = f"from {self._row.position:g} to {self._axis.position:.6g} {self._axis.unit}"
        self._tell(f"Press Enter to change {self._row} {change}.")

    async def _teach(self) -> None:
        assert self._table is not None
        row = self._row
        teaching = self._axis.teach(self._table, row)
        self._follow([teaching])
        with suppress(MachineError):
            self.save(row.index, await teaching)
