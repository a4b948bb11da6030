"""What a CiA 402 drive exchanges in every scan: its PDOs, and the feedback that comes of them.

TPDO1 brings the statusword, the position and the mode display on every SYNC, so that status bits are
always read with the mode that gives them their meaning. RPDO1 carries the controlword with the target
position, so that a start bit can never arrive without its target. A node that allows less gets the nearest
layout that it does allow.
"""

import math

from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402.access import AxisObjects
from axisloop.axes.drives.cia402.estimates import LimitEstimate, Urge, VelocityEstimate
from axisloop.axes.drives.cia402.objects import Mode
from axisloop.axes.drives.cia402.scaling import INT32, Cia402Scaling, Cia402Settings
from axisloop.runtime.canopen.description import Description
from axisloop.runtime.canopen.layout import Capacity
from axisloop.runtime.canopen.pdo import Entry, Rate
from axisloop.runtime.canopen.pdo_set import PdoSet
from axisloop.runtime.canopen.process_data import ProcessData
from axisloop.runtime.document import Node
from axisloop.runtime.errors import MachineError
from axisloop.runtime.machine import Machine
from axisloop.runtime.tasks import NOW

_INPUTS = (o.STATUSWORD, o.POSITION, o.MODE_DISPLAY, o.VELOCITY, o.TORQUE, o.DIGITAL_INPUTS)
_TORQUE_RAMP = 0.5
"""Rev/s² that any torque which is not met by the load gives at least."""
STILL = 0.05
"""Revolutions a second that count as rest."""


def wrap(counts: int) -> int:
    return (counts + INT32) % (2 * INT32) - INT32


class _Nodes(dict[tuple[str, int], tuple[PdoSet, list["Cia402Cyclic"]]]):
    """By bus and address, with their axes."""


class Cia402Cyclic(Cia402Scaling):
    bus_type = "can"
    first_output_bit = 16
    commanded_velocity = 0.0
    """In the modes that a family adds."""
    limited_torque: float | None = None
    """What the program has asked for."""
    _limit_estimate: LimitEstimate

    def __init__(
        self,
        name: str,
        settings: Cia402Settings,
        machine: Machine,
        node: Node,
        file: Description | None = None,
    ) -> None:
        super().__init__(name, settings, machine, node)
        self.settings, self.max_torque, self.file = settings, settings.max_torque, file
        self.master = machine.masters[settings.bus]
        self.enable_time = settings.enable_timeout
        self.reply_time = self.master.sdo_timeout * ("sdo_timeout" in self.master.settings.model_fields_set)
        self._join_node(node)
        self.raw = self.counts = self.mode_shown = 0
        self.claimed_outputs = self.other_outputs = 0
        """Bits of 60FE:01. The others, such as the brake's, stay as they were found."""
        self.mode = Mode.PROFILE_POSITION
        self._velocity_estimate: VelocityEstimate | None = None
        self.begin_in_counts()

    def _join_node(self, node: Node) -> None:
        settings, nodes = self.settings, self.machine.part_or_new(_Nodes, _Nodes)
        if (place := (settings.bus, settings.address)) not in nodes:
            capacity = self.file.capacity() if self.file else Capacity.usual(4)
            nodes[place] = PdoSet(self.master.add(settings.address), capacity), []
        pdos, axes = nodes[place]
        for other in axes:
            if other.file and self.file and not other.file.path.samefile(self.file.path):
                raise node["eds"].error(f"should be the file of {other.name}, which is the same node.")
            other.siblings = [*other.siblings, self]
        self.siblings = axes.copy()
        axes.append(self)
        self.node, number = pdos.node, settings.axis_of_node or 1
        self.node.on_lost.append(self.lose)
        self.objects = AxisObjects(self.node, number, self.file)
        self.data = ProcessData(self.name, pdos, number - 1, self.objects.at)

    def has(self, entry: Entry) -> bool:
        return self.objects.has(entry)

    # Outputs

    def more_targets(self) -> list[Entry]:
        """Of the modes that a family adds. The first may change in every scan."""
        return []

    def streamed(self) -> list[Entry]:
        """The targets that a path may change in every scan."""
        return [o.TARGET_VELOCITY]

    def lay_out(self) -> None:
        def inputs(*entries: Entry) -> list[Entry]:
            return list(filter(self.has, entries))

        def outputs(*entries: Entry) -> list[Entry]:
            return list(filter(self.objects.writable, entries))

        digital = [o.DIGITAL_OUTPUTS] * bool(self.claimed_outputs)
        self.data.declare(
            inputs=[
                (Rate.EVERY_SCAN, inputs(o.STATUSWORD, o.POSITION, o.MODE_DISPLAY)),
                (Rate.OFTEN, inputs(o.VELOCITY, o.TORQUE)),
                (Rate.SLOW, inputs(o.DIGITAL_INPUTS)),
            ],
            outputs=[
                outputs(o.CONTROLWORD, o.TARGET_POSITION, o.MODE),
                outputs(*self.more_targets(), o.TARGET_VELOCITY, *digital),
                outputs(o.PROFILE_VELOCITY, o.ACCELERATION),
                outputs(o.DECELERATION, o.TARGET_TORQUE),
            ],
            essential=(o.STATUSWORD, o.POSITION, o.CONTROLWORD),
            streamed=self.streamed(),
        )

    def claim_output(self, number: int) -> None:
        self.claimed_outputs |= 1 << self.first_output_bit + number - 1
        self.lay_out()

    def set_output(self, number: int, on: bool) -> None:
        self.outputs = self.outputs & ~(1 << number - 1) | on << number - 1
        if self.node.running:
            self.data.set(o.DIGITAL_OUTPUTS, self.output_word(self.outputs))

    def output_word(self, outputs: int) -> int:
        """For 60FE:01."""
        return self.other_outputs | outputs << self.first_output_bit

    def command(self, control: int) -> None:
        self.control = control
        self.data.set(o.CONTROLWORD, control)

    def set_mode(self, mode: Mode) -> None:
        self.mode = mode
        self.data.set(o.MODE, int(mode))
        self.feed_cyclic_mode()

    def feed_cyclic_mode(self) -> None:
        """In a cyclic mode a drive expects a target in every period, and some trip without one."""
        modes = (self.mode, self.mode_shown)
        self.data.send_every_scan([target for mode, target in o.CYCLIC_TARGETS.items() if mode in modes])

    # Feedback

    def read(self) -> None:
        if not self.valid:
            return
        status, raw, self.mode_shown, velocity, torque, digital = self._pick(self.data.values)
        if step := raw - self.raw:
            if not self._fast_back <= step <= self._fast_step:
                step = self._read_long_step(step)
            self.raw = raw
            self.counts = counts = self.counts + step
            self.position = counts / self.per_rev
        self.velocity = velocity / self.velocity_per_rev
        self.torque = torque / 10
        if self._position_pdo.sync == self.master.count:
            self.updated_ns = NOW.ns
        if status != self.status or self._asking:
            self.read_status(status)
            self._makeshift |= bool(status & o.LIMIT_ACTIVE)
        if digital != self.digital:
            self.read_inputs(digital)
        if self._makeshift:
            self._make_up_for_pdos()

    def _read_long_step(self, step: int) -> int:
        step = wrap(step)
        seconds = max((NOW.ns - self.updated_ns) / 1e9, self.machine.cycle)
        self.on_fast_travel(abs(step) / self.per_rev, seconds)
        return step

    def _make_up_for_pdos(self) -> None:
        """For a drive whose PDOs bring less than we wish, or bring it too late."""
        if self.data.polled:
            self.data.poll()
        pdo = self._position_pdo
        if pdo.timed and pdo.sync >= self.master.count - 1:
            # It was sampled between two scans. A path would take its age for an error.
            ahead = self.velocity * (NOW.ns - pdo.arrived_ns) / 1e9 * (abs(self.velocity) > STILL)
            self.position, self.updated_ns = self.counts / self.per_rev + ahead, NOW.ns
        if self._velocity_estimate:
            sampled_ns = pdo.arrived_ns if pdo.timed else self.updated_ns
            velocity = self._velocity_estimate.update(sampled_ns, self.counts / self.per_rev)
            most = (
                self.fastest.velocity if self.mode is Mode.HOMING else math.inf
            )  # It sets the counter anew.
            self.velocity = min(max(velocity, -most), most)
        estimate, limited = self._limit_estimate, bool(self.status & o.LIMIT_ACTIVE)
        if limited or estimate.busy:
            new_inputs = self._inputs_pdo is not None and self._inputs_pdo.sync == self.master.count
            urge = self._urge() if self.enabled and not self.control & o.HALT else Urge()
            way = estimate.update(self.updated_ns, limited, new_inputs, self.counts, self.velocity, urge)
            self.blocked = self.switches or (way,) * abs(way)
            if way and urge.velocity:
                self.on_switch()
        elif not self._inputs_pdo:
            estimate.free_velocity = self.velocity
        self._makeshift = self._lacks_pdos or estimate.busy

    def _urge(self) -> Urge:
        """There is no urge while the motor pushes with all that it may: that sets bit 11 too."""
        data, mode, most = self.data, self.mode, self.limited_torque or self.max_torque
        most = min(most, self.torque_cap.rate) if self.torque_cap else most
        rising = (
            math.inf
            if mode in o.CYCLIC_TARGETS
            else (data.held(o.ACCELERATION) or 1) / self.acceleration_per_rev
        )
        if mode in (Mode.PROFILE_TORQUE, Mode.CYCLIC_TORQUE):
            torque = data.held(o.TARGET_TORQUE) / 10
            wanted, most = math.copysign(math.inf, torque) if torque else 0.0, abs(torque) / 2
            rising = _TORQUE_RAMP
        elif mode is Mode.PROFILE_VELOCITY:
            wanted = data.held(o.TARGET_VELOCITY) / self.velocity_per_rev
        elif mode is Mode.PROFILE_POSITION:
            left = wrap(data.held(o.TARGET_POSITION) - self.raw) / self.per_rev
            ramp = (data.held(o.DECELERATION) or data.held(o.ACCELERATION)) / self.acceleration_per_rev
            cruise = data.held(o.PROFILE_VELOCITY) / self.velocity_per_rev
            wanted = math.copysign(min(math.sqrt(ramp * abs(left)), cruise), left) * (
                abs(left) > self.tolerance
            )
        else:
            wanted = self.commanded_velocity * (mode is not Mode.HOMING)
        return Urge() if math.copysign(1, wanted) * self.torque >= 0.9 * most else Urge(wanted, rising)

    def recount(self) -> None:
        """Take the drive's counter as it is, after it has jumped."""
        self.counts = self.raw
        self.position = self.counts / self.per_rev
        if self._velocity_estimate:
            self._velocity_estimate.clear()

    def _begin_reading(self) -> None:
        """Once the PDOs are mapped."""
        data = self.data
        status, position = data.tpdo(o.STATUSWORD), data.tpdo(o.POSITION)
        if not (status and position and status.every == position.every == 1):
            raise MachineError("it cannot send its statusword and its position in every cycle")
        self._status_pdo, self._position_pdo, self._pick = status, position, data.picker(*_INPUTS)
        self._velocity_estimate = None if self.has(o.VELOCITY) else VelocityEstimate(self.machine.cycle)
        self._inputs_pdo = data.tpdo(o.DIGITAL_INPUTS)
        complete = self._inputs_pdo and not (data.polled or position.timed or self._velocity_estimate)
        self._makeshift = self._lacks_pdos = not complete
        top = self.settings.max_velocity / self.settings.units_per_rev
        self._fast_step = min(int(1.1 * top * self.machine.cycle * self.per_rev) + 1, INT32 - 1)
        self._fast_back = -self._fast_step
        velocity = data.tpdo(o.VELOCITY)
        often = velocity.every if velocity else self.master.budget.every[Rate.OFTEN]
        self.latency = (2 + often + position.timed) * self.machine.cycle
        self._limit_estimate = LimitEstimate(self._inputs_pdo is not None, self.latency, 1 / self.per_rev)
        self.valid, self.raw = True, data.values[data.place(o.POSITION)]
        self.forget_status()
        self.recount()
        data.set(o.DIGITAL_OUTPUTS, self.output_word(self.outputs))
        self.read()
