"""A drive's own inputs and outputs. Its axis sets it up, supervises it and confirms its last values."""

from axisloop.axes.core.joint import Joint
from axisloop.axes.drives.cia402.device import Cia402Device
from axisloop.axes.drives.cia402.objects import DIGITAL_OUTPUTS
from axisloop.axes.drives.contract import LastResort
from axisloop.axes.io.settings import PointSettings, Terminal
from axisloop.axes.io.wiring import Wiring
from axisloop.runtime.canopen.pdo import download_frames
from axisloop.runtime.document import Node


class DriveWiring(Wiring):
    tables = ("input", "output")

    def __init__(self, joint: Joint) -> None:
        super().__init__(joint.name, joint.settings.bus, joint.drive.label)
        self._drive = joint.drive

    @property
    def updated_ns(self) -> int:
        return self._drive.updated_ns

    def locate(self, table: str, number: int, settings: PointSettings, node: Node) -> Terminal:
        output = table == "output"
        count = self._drive.output_count if output else self._drive.input_count
        if number > count:
            has = f"{table}s 1 to {count}" if count else f"no {table} that its bus can reach"
            raise node.error(f"is {number}, but {self.label} has {has}.")
        if output:
            self._drive.claim_output(number)
        return Terminal(table, number, "bool", output)

    def read(self) -> None:
        drive = self._drive
        self.refresh(drive.inputs if drive.valid else None)

    def level(self, terminal: Terminal) -> float:
        return self._drive.inputs >> terminal.number - 1 & 1

    def put(self, terminal: Terminal, level: float, urgent: bool) -> None:
        self._drive.set_output(terminal.number, bool(level))

    def last_resort(self) -> LastResort:
        drive = self._drive
        if not self.safe_levels or not isinstance(drive, Cia402Device):
            return LastResort([], [])
        bits = sum(int(level) << terminal.number - 1 for terminal, level in self.safe_levels.items())
        frames = download_frames(drive.node.id, drive.objects.at(DIGITAL_OUTPUTS), drive.output_word(bits))
        return LastResort(frames, [])
