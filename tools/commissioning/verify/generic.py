"""What is asked of a drive that is known only by its EDS."""

from typing import ClassVar

from axisloop.axes.drives.cia402 import objects as o
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.canopen.sdo import SdoAborted
from axisloop.tools.commissioning.verify.cia402 import MotionTrial
from axisloop.tools.commissioning.verify.findings import Point


class GenericTrial(MotionTrial):
    caution = "Those bounds are only as right as counts_per_rev, which nothing can check."
    points: ClassVar[dict[str, Point]] = {
        "objects": Point("Which described objects that the driver uses are missing?"),
        **MotionTrial.points,
        "counts_per_rev": Point(
            "Is counts_per_rev right?",
            "all here is measured in its counts. Mark the shaft, and jog it by one turn",
        ),
        "torque_speed_limit": Point("Does 6080 count rpm?", "a torque has no bounded travel"),
    }

    async def read(self) -> None:
        await self.read_node(self.drive.vendor)
        used = [entry for entry in vars(o).values() if isinstance(entry, Entry) and entry.address >= 0x6000]
        missing = []
        for entry in filter(self.drive.has, used):
            try:
                await self.node.read(entry)
            except SdoAborted as abort:
                missing += [str(entry)] * (abort.code in (0x06020000, 0x06090011))
        remedy = "Get the description for this drive's firmware." * bool(missing)
        self.found.answer("objects", ", ".join(missing) or "none", "Each was read", remedy=remedy)
        if missing:
            self.forbid("it is not as its description says")
        self.likely += [self.drive.velocity_per_rev]

    def judge_unit(self, key: str, units: float, evidence: str) -> None:
        self.found.answer(key, units, evidence, {key: units} if units != getattr(self.drive, key) else {})

    def judge_velocity_mode(self, units: float, evidence: str) -> None:
        same = abs(units / self.velocity_per_rev - 1) < 0.15
        remedy = "The driver takes both to count alike. Set the drive so, or do not use velocities and paths."
        answer = "as 6081 does" if same else f"{units:g} in a turn a second"
        self.found.answer("pv_velocity_unit", answer, evidence, remedy=remedy * (not same))


make_trial = GenericTrial
