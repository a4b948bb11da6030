"""The `axes:` and `stop:` sections, and the register of drive families."""

from difflib import get_close_matches
from pkgutil import resolve_name

from axisloop.axes.axis import Axis
from axisloop.axes.core.fault_handler import FaultHandler
from axisloop.axes.core.joint import Joint
from axisloop.axes.core.stop_groups import StopGroups
from axisloop.axes.drives.contract import Drive
from axisloop.axes.drives.parameters import EACH_MOVE, find
from axisloop.axes.drives.registry import FAMILIES
from axisloop.axes.motions.homing import homing_of
from axisloop.runtime.document import Node
from axisloop.runtime.errors import MachineError
from axisloop.runtime.machine import Machine
from axisloop.runtime.tasks import NOW


class _Handlers(dict[str, FaultHandler]):
    """Of every axis, by its name."""


def _handlers(machine: Machine) -> _Handlers:
    return machine.part_or_new(_Handlers, _Handlers)


def joints(machine: Machine) -> dict[str, Joint]:
    return {name: handler.joint for name, handler in _handlers(machine).items()}


def install_axes(machine: Machine, section: Node) -> None:
    for name, node in section.items():
        node.items()  # Refuses what is no mapping.
        if "drive" not in node:
            for key in get_close_matches("drive", dict(node.items()), n=1):
                raise node.unknown(key, ["drive"])
        family: type[Drive] = resolve_name(node["drive"].choose(FAMILIES, "drive")).driver
        settings = node.parse(family.settings_type)
        machine.claim_address(node, family.bus_type, settings.address, settings.axis_of_node)
        joint = Joint(name, settings, family(name, settings, machine, node), machine)
        _check_against_drive(joint, node)
        handler = _handlers(machine)[name] = FaultHandler(joint)
        machine.name(name, Axis(handler), node)
        machine.openers.append(handler.start)
        machine.starters.append(handler.has_started)
        machine.closers.append(handler.close)
    _join_scan(machine, list(joints(machine).values()))


def _join_scan(machine: Machine, all_joints: list[Joint]) -> None:
    reads, supervisors = (
        [joint.drive.read for joint in all_joints],
        [joint.supervisor for joint in all_joints],
    )
    arbiters = {joint.drive: joint.arbiter for joint in all_joints}
    drives = tuple(arbiters)

    def read() -> None:
        now_ns = NOW.ns
        for read_drive in reads:
            read_drive()
        for supervisor in supervisors:
            if supervisor.due_ns <= now_ns:
                supervisor.check()

    def step() -> None:
        for drive in drives:
            if not drive.asleep:
                drive.asleep = arbiters[drive].step()

    machine.inputs.append(read)
    machine.outputs.append(step)


def install_stops(machine: Machine, section: Node) -> None:
    """After every section that adds signals which an input may name."""
    machine.parts.append(StopGroups(machine, _handlers(machine), section))
    for name, joint in joints(machine).items():
        if joint.settings.interlock is not None:
            joint.interlock = machine.file["axes"][name]["interlock"].choose(machine.image, "signal")


def _check_against_drive(joint: Joint, node: Node) -> None:
    if joint.settings.homing:
        try:
            joint.require_able("home")
            joint.drive.check_homing(homing_of(joint))
        except MachineError as error:
            raise node["homing"]["method"].error(f"cannot be used: {str(error).rstrip('.')}.") from None
    for name, value in joint.settings.parameters.items():
        try:
            parameter = find(joint.drive.parameters, name)
            parameter.check(value)
            if parameter.role == "command":
                raise ValueError("it commands the drive")
            if (key := joint.drive.own_parameters().get(parameter.name)) not in (None, EACH_MOVE):
                raise ValueError("the driver writes it." + f' Use "{key}".' * bool(key))
        except ValueError as error:
            raise node["parameters"][name].error(f"cannot be set: {error}") from None
