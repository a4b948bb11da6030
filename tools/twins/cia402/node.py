"""A CANopen node with one or more CiA 402 axes behind it."""

from collections.abc import Sequence

from axisloop.tools.twins.canopen_slave.dictionary import REALS
from axisloop.tools.twins.canopen_slave.node import OPERATIONAL, Node
from axisloop.tools.twins.canopen_slave.pdo import Pdo
from axisloop.tools.twins.cia402.axis_objects import PROFILE, axis_keys
from axisloop.tools.twins.cia402.description import clamped
from axisloop.tools.twins.cia402.drive import Drive
from axisloop.tools.twins.motor import Motor

CODES = 0x6040_00, 0x6060_00, 0x6098_00
"""Objects that hold no amount. The nearest value in their range would be another command."""


class DriveNode(Node):
    """As a device in a rig it is its first axis. Each further `Drive` is a device of its own."""

    drives: Sequence[Drive]
    _operational = _watches_rpdos = False

    @property
    def motor(self) -> Motor:
        return self.drives[0].motor

    @property
    def state(self) -> int:
        return self.drives[0].state

    def power_up(self) -> None:
        self._watches_rpdos = any(drive.behaviour.cyclic_needs_rpdo for drive in self.drives)
        codes = {key + drive.offset for key in CODES for drive in self.drives}
        self._limited = {
            key: entry
            for key, entry in self.store.entries.items()
            if key >= PROFILE.start and key not in codes and entry.kind not in REALS
            if "r" in entry.pdo and (entry.low, entry.high) != (None, None)
        }
        if len(self.drives) == 1:  # these two come in every cycle, and one axis needs no sorting out
            self.written = self.drives[0].written  # type: ignore[method-assign]
            self.synchronised = self.drives[0].synchronised  # type: ignore[method-assign]
        super().power_up()
        for drive in self.drives:
            if drive.behaviour.start_enabled:
                drive.start_enabled()
                self.settle()

    def alarm(self, now_ns: int, active: bool, code: int | None = None) -> None:
        self.drives[0].alarm(now_ns, active, code)

    def set_input(self, now_ns: int, number: int, value: float) -> None:
        self.drives[0].set_input(now_ns, number, value)

    def output(self, number: int) -> float:
        return self.drives[0].output(number)

    def run(self, now_ns: int) -> None:
        for drive in self.drives:
            drive.run(now_ns)
        self.now_ns = now_ns

    def restart(self) -> None:
        for drive in self.drives:
            drive.restart()

    def written(self, keys: list[int], by_pdo: bool) -> None:
        for drive in self.drives:
            if own := axis_keys(keys, drive.offset):
                drive.written(own, by_pdo)

    def _apply(self, frames: dict[Pdo, bytes]) -> None:
        """An RPDO cannot be refused, so an amount beyond its limits is clamped."""
        limited = self._limited
        for pdo, data in frames.items():
            if not limited.keys().isdisjoint(pdo.keys):
                pairs = zip(pdo.keys, pdo.codec.unpack_from(data), strict=True)
                frames[pdo] = pdo.codec.pack(
                    *[clamped(limited[k], v) if k in limited else v for k, v in pairs]
                )
        super()._apply(frames)
        # `written` hears only of new values, and an RPDO that repeats a target counts as well.
        if self._watches_rpdos:
            keys = [key for pdo in frames for key in pdo.keys]
            for drive in self.drives:
                drive.mode.received(axis_keys(keys, drive.offset))

    def synchronised(self) -> None:
        for drive in self.drives:
            drive.synchronised()

    def nmt_changed(self) -> None:
        left, self._operational = self._operational, self.nmt == OPERATIONAL
        for drive in self.drives:
            drive.show_mode()
            if left:
                drive.left_operational()

    def poll_ns(self) -> int:
        return min([drive.poll_ns() for drive in self.drives])

    def due_ns(self) -> int:
        return min([drive.due_ns() for drive in self.drives])

    def expire(self) -> None:
        for drive in self.drives:
            drive.expire()
