"""Faults that a helping process finds. They enter the scan as requests, so that a replay has them too."""

from axisloop.runtime.faults import Fault, Kind
from axisloop.runtime.machine import Machine

Report = tuple[str, str] | None
"""The text and remedy of a fault, or None once its cause has gone."""


def prepare(machine: Machine, kind: Kind) -> None:
    """Handle the reports of the source that is named after this kind of fault."""
    present = False

    def handle(report: Report) -> None:
        nonlocal present
        present = report is not None
        if report is not None:
            machine.faults.latch(Fault(kind, kind, *report, persists=lambda: present))

    machine.handlers[kind] = handle
