"""A CiA 401 I/O module: 16 digital inputs and outputs (1 to 16), and 4 analog ones of each (101 to 104).

Analog values are the raw 16-bit numbers of 6401 and 6411.
"""

import math
from functools import partial
from typing import Literal

from axisloop.tools.twins.canopen_slave import dictionary
from axisloop.tools.twins.canopen_slave.behaviour import NodeBehaviour
from axisloop.tools.twins.canopen_slave.dictionary import (
    BOOLEAN,
    I16,
    I32,
    U8,
    U16,
    U32,
    Entries,
    Entry,
    record,
)
from axisloop.tools.twins.canopen_slave.node import HEARTBEAT_LOST, OPERATIONAL, STOPPED, Node
from axisloop.tools.twins.device import Installation

DIGITAL, ANALOG = range(1, 17), range(101, 105)
BYTES, CHANNELS = range(1, 3), range(1, 5)
OUTPUT_SHORTED, ANALOG_INPUTS_DISABLED = 0x2310, 0x0080


class Cia401Behaviour(NodeBehaviour):
    monitoring: Literal["heartbeat", "guarding", "none"] = "heartbeat"  # it has 1016, 100C and 100D, or none


def _dictionary(node_id: int, monitoring: str) -> Entries:
    entries = {
        0x1000_00: Entry(U32, "ro", 0x000F_0191),
        **dictionary.communication(node_id, consumers=4),
        0x1008_00: dictionary.text("axisloop I/O twin"),
        **record(0x1018, *(Entry(U32, "ro", value) for value in (0, 401, 1, node_id))),
        **record(0x1029, Entry(U8, high=2)),  # on a lost heartbeat: pre-operational, no change, or stopped
        **record(0x6000, *[Entry(U8, "ro", pdo="t")] * 2),
        **record(0x6002, *[Entry(U8)] * 2),  # which inputs are inverted
        0x6005_00: Entry(BOOLEAN, default=1),  # whether a change of a digital input is an event
        **record(0x6200, *[Entry(U8, pdo="rt")] * 2),
        **record(0x6202, *[Entry(U8)] * 2),  # which outputs are inverted
        **record(0x6206, *[Entry(U8, default=0xFF)] * 2),  # which outputs take their error value
        **record(0x6207, *[Entry(U8)] * 2),
        **record(0x6401, *[Entry(I16, "ro", pdo="t")] * 4),
        **record(0x6411, *[Entry(I16, pdo="rt")] * 4),
        0x6423_00: Entry(BOOLEAN),  # whether a change of an analog input is an event
        **record(0x6443, *[Entry(U8, default=1, high=1)] * 4),
        **record(0x6444, *[Entry(I32, low=-0x8000, high=0x7FFF)] * 4),
    }
    if monitoring != "heartbeat":
        entries = {key: entry for key, entry in entries.items() if key >> 8 != 0x1016}
    if monitoring == "guarding":
        entries |= {0x100C_00: Entry(U16), 0x100D_00: Entry(U8)}
    for first, cob_id, digital, analog in ((0x1400, 0x200, 0x6200, 0x6411), (0x1800, 0x180, 0x6000, 0x6401)):
        bits = [digital << 16 | n << 8 | 8 for n in BYTES]
        words = [analog << 16 | n << 8 | 16 for n in CHANNELS]
        for n, slots in enumerate((bits, words, (), ())):
            entries |= dictionary.pdo(first + n, cob_id + 0x100 * n + node_id, slots, room=8)
    return entries


class Cia401(Node):
    def __init__(self, installation: Installation) -> None:
        behaviour = Cia401Behaviour.parse(installation.behaviour)
        super().__init__(
            installation.address, _dictionary(installation.address, behaviour.monitoring), behaviour
        )
        self._inputs = {0x6000_00 + n: 0 for n in BYTES} | {0x6401_00 + n: 0 for n in CHANNELS}
        self._alarm = 0
        self.store.readers |= {0x6000_00 + n: partial(self._digital_inputs, n) for n in BYTES}
        self.store.volatile |= {key for key in self.values if key >> 8 in (0x6200, 0x6411)}
        for name, value in installation.parameters.items():
            self.store.install(name, value)
        self.power_up()

    def alarm(self, now_ns: int, active: bool, code: int | None = None) -> None:
        """The outputs keep their error values while the cause lasts. It needs no reset."""
        self.advance(now_ns)
        if active or self._alarm:
            self._alarm = (code or OUTPUT_SHORTED) if active else 0
            self.emergency(self._alarm, int(active))
            self._fail_safe()
        self.settle()

    def set_input(self, now_ns: int, number: int, value: float) -> None:
        key, mask = _locate(number, 0x6000_00, 0x6401_00)
        if math.isnan(value):
            raise ValueError(f"Input {number} needs a number.")
        self.advance(now_ns)
        if number in DIGITAL:
            self._inputs[key] = self._inputs[key] & ~mask | (mask if value else 0)
        else:
            self._inputs[key] = round(min(max(value, -0x8000), 0x7FFF))
        self.values.update(self._inputs)
        self.settle()

    def output(self, number: int) -> float:
        key, mask = _locate(number, 0x6200_00, 0x6411_00)
        if number in ANALOG:
            return float(self.values[key])
        return float(bool((self.values[key] ^ self.values[0x6202_00 | key & 0xFF]) & mask))

    def restart(self) -> None:
        self.values.update(self._inputs)

    def written(self, keys: list[int], by_pdo: bool) -> None:
        if self._alarm:
            self._fail_safe()

    def change_is_event(self, keys: list[int]) -> bool:
        return any(self.values[0x6423_00 if key >> 8 == 0x6401 else 0x6005_00] for key in keys)

    def nmt_changed(self) -> None:
        if self.nmt == STOPPED:
            self._fail_safe()
        elif self.nmt == OPERATIONAL:
            if self.values[0x1001_00] and not self._alarm:
                self.emergency(0, 0)
            if not self.values[0x6423_00]:
                self.send_emergency(ANALOG_INPUTS_DISABLED, self.values[0x1001_00])

    def heartbeat_lost(self) -> None:
        self.emergency(HEARTBEAT_LOST, 0x11)
        self._fail_safe()

    def _digital_inputs(self, byte: int) -> int:
        return self.values[0x6000_00 + byte] ^ self.values[0x6002_00 + byte]

    def _fail_safe(self) -> None:
        values = self.values
        for n in BYTES:
            chosen = values[0x6206_00 + n]
            values[0x6200_00 + n] = values[0x6200_00 + n] & ~chosen | values[0x6207_00 + n] & chosen
        for n in CHANNELS:
            if values[0x6443_00 + n]:
                values[0x6411_00 + n] = values[0x6444_00 + n]


def _locate(number: int, digital: int, analog: int) -> tuple[int, int]:
    """The key of a point's object, and its bit there if it is digital."""
    if number in DIGITAL:
        return digital + (number + 7) // 8, 1 << (number - 1) % 8
    if number in ANALOG:
        return analog + number - 100, 0
    raise ValueError(f"The I/O module has points 1 to 16 and 101 to 104, not {number}.")
