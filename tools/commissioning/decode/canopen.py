"""One CAN bus's frames as events. PDO maps are taken from the log's own SDOs, over any that were given."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from axisloop.axes.drives.alarms import Alarm
from axisloop.axes.drives.cia402 import objects as o
from axisloop.axes.drives.cia402 import parameter_access
from axisloop.axes.drives.cia402.access import AXIS_STEP
from axisloop.axes.drives.cia402.alarms import standard_alarm
from axisloop.axes.drives.cia402.device import Cia402Device
from axisloop.axes.drives.descriptor import CanDescriptor
from axisloop.axes.drives.parameters import Parameter, show
from axisloop.axes.drives.register_map import bits
from axisloop.axes.drives.registry import families
from axisloop.runtime.adapters import controller_report
from axisloop.runtime.canopen.mapping import INVALID
from axisloop.runtime.canopen.node import Node, emergency_code
from axisloop.runtime.canopen.sdo import ABORTS, object_name
from axisloop.tools.commissioning.decode.events import Event
from axisloop.tools.commissioning.decode.logs import Logged

_BY_VENDOR = {family.vendor: family for family in families(CanDescriptor) if family.vendor}
_STANDARD = {
    row.address: replace(row, unit="" if "count" in row.unit else row.unit)  # Makers count in their own ways.
    for family in _BY_VENDOR.values()
    for row in family.driver.parameters
    if not 0x2000 <= row.address >> 8 < 0x6000
}
_MORE_TITLES = {
    0x1003: "past errors", 0x1008: "device name", 0x1010: "store parameters", 0x1011: "restore defaults",
    0x1016: "heartbeat consumer", 0x1018: "identity", 0x60C2: "interpolation period",
}  # fmt: skip
_PDO_OBJECTS = {0x1400: "RPDO{}", 0x1600: "RPDO{} map", 0x1800: "TPDO{}", 0x1A00: "TPDO{} map"}
_PDO_SETTINGS = {1: "COB-ID", 2: "transmission type", 3: "inhibit time", 5: "event timer"}
_COMMANDS = {1: "start", 2: "stop", 0x80: "enter pre-operational", 0x81: "reset", 0x82: "reset communication"}
_STATES = {0: "boot-up", 4: "stopped", 5: "operational", 0x7F: "pre-operational"}
_CONTROLS = (  # mask, pattern, name
    (0x80, 0x80, "fault reset"), (0x02, 0x00, "disable voltage"), (0x06, 0x02, "quick stop"),
    (0x07, 0x06, "shut down"), (0x0F, 0x07, "switch on"), (0x0F, 0x0F, "enable operation"),
)  # fmt: skip
_CONTROL_BITS = {4: "start", 5: "immediately", 6: "relative", 8: "halt"}
_STATUS_BITS = {7: "warning", 10: "target reached", 11: "limit active", 12: "bit 12", 13: "bit 13"}
_HEXADECIMAL = {0x1000, 0x1001, 0x1003, 0x1016, 0x1018, 0x60FD, 0x60FE, 0x6502}
_OTHER_MODES = {9: "cyclic velocity"}
"""Those of CiA 402 that we do not command."""
_AXIS_STEP = AXIS_STEP << 8
"""From the key of an object to that of the node's next axis (CiA 301: logical devices)."""


@dataclass
class _Transfer:
    key: int
    writing: bool
    data: bytes = b""
    ended: bool = False
    """All the data of a write has been sent."""


@dataclass
class Peer:
    """What is known of a node."""

    name: str
    rows: dict[int, Parameter] = field(default_factory=_STANDARD.copy)
    alarm_of: Callable[[int, bytes | None], Alarm] = lambda code, emergency: standard_alarm(code)
    objects: dict[int, int] = field(default_factory=dict)
    """Those that describe its PDOs, by index times 256 plus sub-index."""
    transfer: _Transfer | None = None
    guarded: bool = False
    """A guard request awaits its reply."""
    toggle: int | None = None

    def learn(self, node: Node, drive: Cia402Device | None) -> None:
        """From a machine file: the maps that a run would write."""
        for pdo in (*node.rpdos, *node.tpdos):
            index = (0x1800 if pdo.rate else 0x1400) + pdo.number
            self.objects[index << 8 | 1] = pdo.can_id
            for sub, value in enumerate((len(pdo.entries), *(entry.mapping for entry in pdo.entries))):
                self.objects[index + 0x200 << 8 | sub] = value
        if drive:
            self.rows |= {row.address: row for row in drive.parameters}
            self.alarm_of = drive.alarm_of

    def adopt(self, family: CanDescriptor) -> None:
        """The log has shown its vendor ID."""
        self.rows = {row.address: row for row in family.driver.parameters}
        self.alarm_of = lambda code, data: (family.own_alarm(data) if data else None) or standard_alarm(code)

    def row(self, key: int) -> Parameter | None:
        """An object of a further axis is like that of the first."""
        first, axis = _first_axis(key)
        if axis > 1 and (row := self.rows.get(first) or self.rows.get(key)):
            return replace(row, name=object_name(*divmod(key, 256)), title=f"{row.title} of axis {axis}")
        return self.rows.get(key)

    def title(self, key: int) -> str:
        index, sub = divmod(key, 256)
        name, row, kind = object_name(index, sub), self.row(key), _PDO_OBJECTS.get(index & 0xFE00)
        if kind:
            part = ("entry" if sub else "length") if index & 0x200 else _PDO_SETTINGS.get(sub, "")
            return f"{name} {kind.format(index % 0x200 + 1)} {part}".rstrip()
        return f"{row.name} {row.title}" if row else f"{name} {_MORE_TITLES.get(index, '')}".rstrip()

    def value(self, key: int, data: bytes, taken: bool = True) -> str:
        index, row = _first_axis(key)[0] >> 8, self.row(key)
        if row and (row.type == "bool" or not row.numeric) and index != 0x1008:
            return show(row, parameter_access.decode(row, data))
        if (len(data) > 4 and not row) or index in (0x1008, 0x1010, 0x1011):
            return ascii(data.rstrip(b"\0").decode("latin-1"))
        data = data[: int(row.type[1:]) // 8] if row else data
        if row and row.real and 8 * len(data) == int(row.type[1:]):
            return show(row, parameter_access.decode(row, data))
        number = int.from_bytes(data, "little", signed=bool(row and row.type[0] == "i"))
        if index == o.CONTROLWORD.address:
            command = next(name for mask, pattern, name in _CONTROLS if number & mask == pattern)
            return f"0x{number:04X} ({', '.join([command, *bits(number, _CONTROL_BITS)])})"
        if index == o.STATUSWORD.address:
            return f"0x{number:04X} ({', '.join([str(o.Power.of(number)), *bits(number, _STATUS_BITS)])})"
        if index in (o.MODE.address, o.MODE_DISPLAY.address):
            other = taken and _OTHER_MODES.get(number)
            return f"{number} ({other})" if other else o.mode_name(number)
        if index == o.ERROR_CODE.address and number:
            alarm = self.alarm_of(number, None)
            return f"0x{number:04X} ({alarm.code}, {alarm.name})"
        if 0x1400 <= index < 0x1C00 and len(data) == 4:
            return f"0x{number:08X} ({self._pdo_setting(index, number)})"
        return f"0x{number:X}" if index in _HEXADECIMAL else show(row, number) if row else str(number)

    def _pdo_setting(self, index: int, number: int) -> str:
        if index & 0x200:
            return f"{self.title(number >> 8)}, {number & 0xFF} bits"
        return "off" if number & INVALID else "on"


class CanDecoder:
    def __init__(self) -> None:
        self._peers: dict[int, Peer] = {}
        self._routes: dict[int, tuple[Peer, int]] | None = None

    def peer(self, node_id: int) -> Peer:
        if node_id not in self._peers:
            self._peers[node_id] = Peer(f"node {node_id}")
        return self._peers[node_id]

    def take(self, frame: Logged) -> Iterator[Event]:
        can_id, data = frame.can_id, frame.data
        function, node_id = can_id & ~0x7F, can_id & 0x7F
        if frame.kind == "error":
            state = controller_report(can_id, data)[1].decode()
            yield Event("", f"error frame{': the controller is ' * bool(state)}{state}")
        elif frame.kind == "remote" and node_id and function == 0x700:
            self.peer(node_id).guarded = True
            yield Event(self.peer(node_id).name, "guard request", ("request", can_id))
        elif frame.kind != "data":
            yield Event("", f"{frame.kind} frame 0x{can_id:X} {data.hex(' ').upper()}".rstrip(), can_id)
        elif can_id == 0 and len(data) == 2:
            whom = self.peer(data[1]).name if data[1] else "all nodes"
            yield Event(whom, f"NMT {_COMMANDS.get(data[0], f'command 0x{data[0]:02X}')}")
        elif can_id == 0x80:
            yield Event("", "SYNC", can_id)
        elif node_id and function == 0x700 and len(data) == 1:
            yield self._state(self.peer(node_id), can_id, data[0])
        elif function == 0x80 and len(data) == 8:
            yield self._emergency(self.peer(node_id), data)
        elif node_id and function in (0x580, 0x600) and len(data) == 8:
            peer = self.peer(node_id)
            for text in (self._request if function == 0x600 else self._reply)(peer, data):
                yield Event(peer.name, text)
        else:
            yield self._pdo(can_id, data)

    def finish(self) -> Iterator[Event]:
        for peer in self._peers.values():
            yield from (Event(peer.name, text) for text in self._abandon(peer))

    def _state(self, peer: Peer, can_id: int, byte: int) -> Event:
        state, toggle = _STATES.get(byte & 0x7F, f"state 0x{byte:02X}"), byte >> 7
        guarded, peer.guarded = peer.guarded, False
        if not byte:
            peer.toggle = None
            return Event(peer.name, state, can_id, always=True)
        if not (guarded or toggle):
            return Event(peer.name, f"heartbeat: {state}", can_id)
        stuck, peer.toggle = " again" * (toggle == peer.toggle), toggle
        return Event(peer.name, f"guard reply: {state}, toggle {toggle}{stuck}", can_id, gist=state + stuck)

    def _emergency(self, peer: Peer, data: bytes) -> Event:
        if not (code := emergency_code(data)):
            return Event(peer.name, "EMCY: no error")
        if code < 0x100:  # CiA 301 gives all of 00xx to "error reset or no error".
            return Event(peer.name, f"EMCY 0x{code:04X}: a warning, and no error")
        alarm = peer.alarm_of(code, data)
        return Event(peer.name, f"EMCY 0x{code:04X}: {alarm.code}, {alarm.name}. {alarm.remedy}")

    # SDO: one event for a whole transfer (CiA 301, 7.2.4)

    def _abandon(self, peer: Peer, why: str = "no reply") -> Iterator[str]:
        if transfer := peer.transfer:
            peer.transfer = None
            value = f" = {peer.value(transfer.key, transfer.data, taken=False)}" if transfer.ended else ""
            yield f"{'write' if transfer.writing else 'read'} {peer.title(transfer.key)}{value}: {why}"

    def _request(self, peer: Peer, data: bytes) -> Iterator[str]:
        command, transfer = data[0] >> 5, peer.transfer
        if command in (1, 2):
            yield from self._abandon(peer)
            expedited = command == 1 and bool(data[0] & 2)
            peer.transfer = _Transfer(_key(data), command == 1, _expedited(data) * expedited, expedited)
        elif command == 0 and transfer and transfer.writing:
            transfer.data, transfer.ended = transfer.data + _segment(data), bool(data[0] & 1)
        elif command == 4:
            yield from self._abandon(peer, f"given up: {_abort(data)}")
        elif command != 3:
            yield f"SDO request {data.hex(' ').upper()}"

    def _reply(self, peer: Peer, data: bytes) -> Iterator[str]:
        command, transfer = data[0] >> 5, peer.transfer
        if command in (2, 3, 4) and not (transfer and transfer.key == _key(data)):
            what = f" = {peer.value(_key(data), _expedited(data))}" if data[0] & 0xE2 == 0x42 else ""
            what = f": refused: {_abort(data)}" if command == 4 else what
            yield f"reply with no request in the log: {peer.title(_key(data))}{what}"
        elif transfer is None or command > 4:
            yield f"SDO reply {data.hex(' ').upper()}"
        elif command == 4:
            yield from self._abandon(peer, f"refused: {_abort(data)}")
        elif transfer.writing:
            if transfer.ended and command in (1, 3):
                yield self._complete(peer, transfer)
        elif command == 0 or (command == 2 and data[0] & 2):
            transfer.data += _expedited(data) if command else _segment(data)
            if command or data[0] & 1:
                yield self._complete(peer, transfer)

    def _complete(self, peer: Peer, transfer: _Transfer) -> str:
        key, number = transfer.key, int.from_bytes(transfer.data[:4], "little")
        peer.transfer = None
        if 0x1400 <= key >> 8 < 0x1C00:
            peer.objects[key], self._routes = number, None
        elif key == 0x1018_01 and number in _BY_VENDOR and peer.rows == _STANDARD:
            peer.adopt(_BY_VENDOR[number])
        return (
            f"{'write' if transfer.writing else 'read'} {peer.title(key)} = {peer.value(key, transfer.data)}"
        )

    # PDO

    def _route(self, can_id: int) -> tuple[Peer, int] | None:
        """The node, and the index of the PDO's communication object."""
        if self._routes is None:
            self._routes = {
                cob_id & 0x7FF: (peer, key >> 8)
                for peer in self._peers.values()
                for key, cob_id in peer.objects.items()
                if key & 0x200FF == 1 and not cob_id & INVALID
            }
        if can_id in self._routes or not (0x180 < can_id < 0x580 and can_id & 0x7F):
            return self._routes.get(can_id)
        number, receives = divmod(can_id - 0x180 >> 7, 2)
        return self.peer(can_id & 0x7F), (0x1400 if receives else 0x1800) + number

    def _pdo(self, can_id: int, data: bytes) -> Event:
        raw = data.hex(" ").upper()
        if (route := self._route(can_id)) is None:
            return Event("", f"frame 0x{can_id:03X} {raw}".rstrip(), can_id)
        peer, index = route
        name, first = _PDO_OBJECTS[index & 0xFE00].format(index % 0x200 + 1), index + 0x200 << 8
        count = min(peer.objects.get(first, 0) & 0xFF, 64)
        entries = [peer.objects.get(first + sub + 1, 0) for sub in range(count)]
        lengths = [entry & 0xFF for entry in entries]
        if not entries or not all(lengths):
            return Event(peer.name, f"{name}: {raw} (its map is not known)", can_id)
        if (size := (sum(lengths) + 7) // 8) > len(data):
            return Event(peer.name, f"{name}: {raw} (its map has {size} bytes)", can_id)
        word, parts = int.from_bytes(data, "little"), []
        for entry, length in zip(entries, lengths, strict=True):
            value, word = (word & (1 << length) - 1).to_bytes((length + 7) // 8, "little"), word >> length
            row = peer.row(entry >> 8)
            parts.append(f"{row.title if row else peer.title(entry >> 8)} = {peer.value(entry >> 8, value)}")
        rest = f" (beyond its map: {data[size:].hex(' ').upper()})" * (len(data) > size)
        return Event(peer.name, f"{name}: {'; '.join(parts)}{rest}", can_id)


def _first_axis(key: int) -> tuple[int, int]:
    """The key that the object would have on the node's first axis, and the number of its own axis."""
    further = (key - 0x6000_00) // _AXIS_STEP if 0x6000_00 <= key < 0xA000_00 else 0
    return key - further * _AXIS_STEP, further + 1


def _key(data: bytes) -> int:
    index, sub = struct.unpack_from("<HB", data, 1)
    return int(index << 8 | sub)


def _expedited(data: bytes) -> bytes:
    return data[4 : 8 - (data[0] >> 2 & 3 if data[0] & 1 else 0)]


def _segment(data: bytes) -> bytes:
    return data[1 : 8 - (data[0] >> 1 & 7)]


def _abort(data: bytes) -> str:
    code = int.from_bytes(data[4:], "little")
    return f"{ABORTS.get(code, 'unknown cause')} (0x{code:08X})"
