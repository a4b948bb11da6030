"""The register map: which signal is at which address, and in what form."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, get_args

from axisloop.axes.core.state import State
from axisloop.runtime.document import Node
from axisloop.runtime.machine import Machine
from axisloop.runtime.registers import Format, WordOrder, from_words, to_words, width
from axisloop.runtime.variables import FLOAT32_MAX, RANGES, Variable, is_writable
from axisloop.tools.gateways.panel.settings import PanelSettings, Served

_DEFAULT_TYPES = {"int": "int32", "float": "float32", "str": "int16"}


class Slot(NamedTuple):
    """One signal's place. It is made of plain values, so that it can go to the server's process."""

    name: str
    address: int
    type: str
    scale: float
    values: tuple[str, ...]
    writable: bool
    unit: str

    @property
    def coil(self) -> bool:
        return self.type == "bool"

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + width(self.type))

    def encode(self, value: Any, order: WordOrder) -> tuple[int, ...]:
        """A number that does not fit is shown as the nearest that does. It never wraps."""
        if self.coil:
            return (int(bool(value)),)
        if isinstance(value, str):
            value = self.values.index(value) if value in self.values else -1
        elif self.scale != 1:
            value /= self.scale
        low, high = RANGES.get(self.type, (-FLOAT32_MAX, FLOAT32_MAX))
        value = min(max(value, low), high)
        if self.type != "float32":
            value = 0 if math.isnan(value) else round(value)
        return to_words(value, self.type, order)

    def decode(self, words: Sequence[int], order: WordOrder) -> float:
        value = from_words(words, self.type, order)
        # Twelve digits keep 3 counts of 0.1 from becoming 0.30000000000000004.
        return value if self.scale == 1 else float(f"{value * self.scale:.12g}")


class RegisterMap:
    def __init__(self, machine: Machine, section: Node) -> None:
        self._machine = machine
        self.settings = section.parse(PanelSettings)
        self.slots: list[Slot] = []
        self.readers: list[Callable[[], Any]] = []
        """For each slot, what gives its value."""
        self._owners: dict[tuple[bool, int], Node] = {}
        for name, variable in machine.all(Variable).items():
            if (address := variable.settings.modbus) is not None:
                self._add(name, Served(modbus=address), machine.file["variables"][name])
        for name, node in section["signals"].items():
            self._add(name, self.settings.signals[name], node)

    def _add(self, name: str, served: Served, node: Node) -> None:
        image, stem = self._machine.image, name.removesuffix(".valid")
        if name not in image and stem in image:
            source = image[stem]
            kind, unit, writable = "bool", "", False
            self.readers.append(lambda: source.valid)
        else:
            signal = Node(name, node.where, node.path, node.folder).choose(image, "signal")
            kind, unit, writable = signal.type, signal.unit, is_writable(signal)
            self.readers.append(lambda: signal.value)
        values = served.values
        if kind == "str" and not values and name.removesuffix(".state") in self._machine.file["axes"]:
            values = tuple(state.value for state in State)
        form = served.type or _DEFAULT_TYPES.get(kind, kind)
        for key, wrong, problem in (
            ("values", kind == "str" and not values, "should list the texts that the signal can hold"),
            ("values", kind != "str" and values, f"is only for a text, and {name} is of type {kind}"),
            ("type", kind == "str" and form != "int16", "should be int16 for a text"),
            ("type", form == "bool" and kind != "bool", f"should be one of {', '.join(get_args(Format))}"),
            ("scale", kind in ("bool", "str") and served.scale != 1, "is only for a number"),
            ("modbus", served.modbus + width(form) > 0x10000, f"leaves no room for a {form}"),
        ):
            if wrong:
                raise node[key].error(f"{problem}.")
        slot = Slot(name, served.modbus, form, served.scale, values, writable, unit)
        for address in slot.addresses:
            if (owner := self._owners.setdefault((slot.coil, address), node)) is not node:
                place = f"{'coil' if slot.coil else 'holding register'} {address}"
                hint = " A 32-bit value takes two." * (address != slot.address or address != _start(owner))
                raise node["modbus"].error(f"takes {place}, which {owner.path} has ({owner.where}).{hint}")
        self.slots.append(slot)

    def lines(self) -> list[str]:
        """A table for whoever sets the panel up."""
        if not self.slots:
            return []
        rows = []
        for slot in sorted(self.slots, key=lambda slot: (not slot.coil, slot.address)):
            span = "-".join(map(str, slot.addresses))
            note = ", ".join(f"{number} {text}" for number, text in enumerate(slot.values))
            if slot.scale != 1:
                note = f"1 count = {slot.scale:g} {slot.unit}"
            place = f"{'coil' if slot.coil else 'register'} {span}"
            rows.append(
                (place, slot.type, "read/write" if slot.writable else "read", slot.name, note or slot.unit)
            )
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        order = self.settings.word_order.replace("_", " word ")
        table = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return [f"Modbus TCP: addresses count from 0; 32-bit values have the {order}", *table]


def _start(entry: Node) -> int:
    return entry["modbus"].parse(int)
