"""Clearing a drive's alarm without setting it up."""

from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.device import Cia402Device
from axisloop.axes.drives.contract import Drive
from axisloop.runtime.tasks import NOW, sleep, within

_SECONDS = 30.0
_RESET_NS = 1_000_000_000


async def clear(drive: Drive) -> None:
    """The drive is disabled first: a servo-on left by another master would revive the motor."""
    await within(_SECONDS, drive.make_safe())
    await within(_SECONDS, _reset_by_sdo(drive) if isinstance(drive, Cia402Device) else drive.reset())


async def _reset_by_sdo(drive: Cia402Device) -> None:
    """The driver's own reset goes by PDO, which would take a whole set-up."""
    node, end_ns = drive.node, NOW.ns + _RESET_NS
    await sleep(0.02)
    await node.write(o.CONTROLWORD, o.FAULT_RESET)
    while NOW.ns < end_ns and await node.read(o.STATUSWORD) & o.FAULT:
        await sleep(0.02)
    await node.write(o.CONTROLWORD, o.DISABLE_VOLTAGE)
    await sleep(0.02)
