"""Whether a drive follows targets that come in every cycle. This alone needs an RPDO, and SYNC."""

import math
from collections.abc import Iterator
from typing import cast

from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.objects import Mode
from axisloop.runtime.canopen.mapping import Refused
from axisloop.runtime.canopen.pdo import Entry, Pdo
from axisloop.runtime.tasks import any_of, next_scan
from axisloop.tools.commissioning.contact import Unobtrusive
from axisloop.tools.commissioning.verify import pdos
from axisloop.tools.commissioning.verify.cia402 import HELD, MotionTrial
from axisloop.tools.commissioning.verify.findings import Answer, Point, Undecided

POINTS = {
    "cyclic_position": Point("Does it follow targets in cyclic synchronous position mode?"),
    "interpolated_position": Point("Does it follow targets in interpolated position mode?"),
    "missed_target": Point("How many missed targets in a row trip it?"),
}
KEYS = {Mode.CYCLIC_POSITION: "cyclic_position", Mode.INTERPOLATED_POSITION: "interpolated_position"}
_SYNC = 0x80
_STEP_NS = 4_000_000
"""A procedure is resumed at least this often."""
_GAPS = {"one": 1, "several": 6}


class Stream:
    def __init__(self, trial: MotionTrial, mode: Mode, pdo: Pdo) -> None:
        self._trial, self._mode, self._pdo = trial, mode, pdo
        self._target, self._cycle_ns = o.CYCLIC_TARGETS[mode], trial.joint.machine.cycle_ns
        self._values: dict[tuple[int, int], int] = {}
        self._coming: list[int | None] = []
        """The targets of the next cycles. None is one that is left out."""
        self._aim, self._late = 0, False

    async def prepare(self) -> None:
        """The node is pre-operational."""
        trial = self._trial
        theirs = {axis.at(o.CONTROLWORD).address >> 11 for axis in trial.other_axes.values()}
        if any(entry.address >> 11 in theirs for entry in self._pdo.entries):
            raise Undecided(f"its {self._pdo} also commands another axis")
        try:
            await pdos.set_up(trial, self._pdo)
        except Refused as refusal:
            raise Undecided(f"the driver would use another PDO: {refusal}") from None

    async def run(self) -> None:
        """From rest to rest, enabled."""
        trial = self._trial
        await trial.command(HELD)
        self._aim = here = await trial.objects.read(o.POSITION)
        await trial.put(self._target, here)
        self._values = {entry[:2]: await trial.node.get(entry) or 0 for entry in self._pdo.entries}
        trial.expects_fault = True
        with trial.asking(KEYS[self._mode], "missed_target"):
            await any_of(self._send(), self._follow(here))
        if not trial.enabled:
            await trial.recover()
            await trial.enable()
        trial.expects_fault = False
        await trial.go_back()

    def _set(self, entry: Entry, value: int) -> None:
        """The RPDO must not take back what goes by SDO."""
        self._values[self._trial.objects.at(entry)[:2]] = value

    async def _send(self) -> None:
        clock, pdo = self._trial.clock, self._pdo
        port = cast(Unobtrusive, self._trial.master.port).port  # It lets SYNC through.
        due_ns = clock.now()
        while True:
            if due_ns - clock.now() <= _STEP_NS:
                while (now_ns := clock.wait(due_ns)) < due_ns:
                    pass
                if now_ns - due_ns > self._cycle_ns / 2:
                    self._late, due_ns = True, now_ns
                due_ns += self._cycle_ns
                port.send(_SYNC, b"")
                if (target := self._coming.pop(0) if self._coming else self._aim) is not None:
                    self._aim = target
                    self._set(self._target, target)
                    port.send(pdo.can_id, pdo.pack(*(self._values[entry[:2]] for entry in pdo.entries)))
            await next_scan()

    async def _play(self, targets: list[int | None], last: int) -> bool:
        """Says whether the drive is still enabled afterwards."""
        trial = self._trial
        self._coming = [*targets, *[last] * 3]
        await trial.watch(len(self._coming) * self._cycle_ns / 1e9 + 1, lambda: not self._coming)
        await trial.rest()
        return trial.enabled

    async def _change(self, mode: Mode, control: int) -> bool:
        self._set(o.MODE, mode)
        entered = await self._trial.enter(mode) is not None
        self._set(o.CONTROLWORD, control)
        await self._trial.command(control)
        return entered

    def _path(self, here: int, distance: float) -> Iterator[int]:
        """Half a cosine, so that it begins and ends gently."""
        trial = self._trial
        steps = max(round(2e9 * distance / trial.speed / self._cycle_ns), 4)
        for step in range(1, steps + 1):
            yield here + round(distance * trial.per_rev * (1 - math.cos(math.pi * step / steps)) / 2)

    async def _follow(self, here: int) -> None:
        trial, mode = self._trial, self._mode
        distance, start = min(trial.speed / 4, trial.stroke / 2), trial.last.place
        path: list[int | None] = [*self._path(here, distance)]
        end = here + round(distance * trial.per_rev)
        entered = await self._change(
            mode, o.ENABLE_OPERATION | o.START * (mode is Mode.INTERPOLATED_POSITION)
        )
        runs = entered and await self._play(path, end)
        gone = trial.last.place - start
        follows = runs and abs(gone / distance - 1) < 0.2
        evidence = f"It went {gone:.3f} of {distance:.3f} turns" if entered else "6061 did not show the mode"
        trips = "none"
        if follows:
            trial.found.answer(KEYS[mode], True, evidence)
            for name, gap in _GAPS.items():
                if trips == "none" and not await self._play([None] * gap, end):
                    trips = name
        alarm = await trial.alarm()
        self._set(o.CONTROLWORD, HELD)
        await trial.command(HELD)
        await self._change(Mode.PROFILE_POSITION, HELD)
        await trial.look()
        if self._late and not (follows and trips == "none"):
            raise Undecided("this host did not keep the cycle. Try again when it is quiet")
        if not follows:
            without: dict[str, Answer] = {"cyclic_position": False}
            trial.found.answer(KEYS[mode], False, evidence + f", and raised {alarm}" * bool(alarm), without)
            raise Undecided("the mode does not run")
        evidence = f"1 and then {_GAPS['several']} were left out{f': {alarm}' * bool(alarm)}"
        trial.found.answer("missed_target", trips, f"{evidence}. The driver sends one in every cycle")
