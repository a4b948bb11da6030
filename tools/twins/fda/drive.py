"""An FDA drive as the line sees it: function codes, addresses and exceptions."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

from axisloop.tools.twins.device import Installation
from axisloop.tools.twins.fda.behaviour import ns
from axisloop.tools.twins.fda.firmware import HISTORY_LENGTH, OUTPUT_COUNT, Firmware
from axisloop.tools.twins.fda.registers import StandardDialect, WideDialect, single
from axisloop.tools.twins.motor import Motor
from axisloop.tools.twins.rtu_slave import (
    BUSY,
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    Handler,
    Refusal,
    RtuSlave,
    unpack,
)

Readings = dict[str, Callable[[], float]]

_READ_COILS, _READ, _WRITE, _WRITE_MULTIPLE = 0x01, 0x03, 0x06, 0x10
_MOST_BYTES = 250
_STANDARD_MAP_END = 0x0213  # the last address that the 16-bit manual prints


class FdaDrive(Firmware):
    def __init__(self, installation: Installation, motor: Motor) -> None:
        dialect = installation.axis.get("dialect") or "wide"
        if dialect not in ("wide", "standard"):
            raise ValueError(f'the dialect is "wide" or "standard", not {dialect!r}')
        self._standard = dialect == "standard"
        super().__init__(installation, motor)
        self.turnaround_ns = ns(self.behaviour.turnaround_ms)
        self._gap_ns = ns(self.behaviour.frame_gap_ms)
        self._character_ns = round(10e9 / float(str(installation.bus.get("baud") or 9600)))
        self._quiet_ns = -(1 << 62)
        self._open_port()

    def answer(self, now_ns: int, frame: bytes) -> bytes | None:
        heard = not self._gap_ns or now_ns - len(frame) * self._character_ns - self._quiet_ns >= self._gap_ns
        self._quiet_ns = now_ns
        if not heard or now_ns < self._awake_ns or not frame or frame[0] not in (self._rtu.address, 0):
            return None
        self.advance(now_ns)
        reply = self._rtu.answer(frame)
        if reply:
            self._quiet_ns += self.turnaround_ns + len(reply) * self._character_ns
        return reply

    def reboot(self, now_ns: int) -> None:
        super().reboot(now_ns)
        self._open_port()

    @abstractmethod
    def _readings(self) -> Readings:
        """How to work out each status register. One that is left out keeps its default."""

    @abstractmethod
    def _jog_step(self, direction: int) -> None: ...

    def _speaks_standard(self) -> bool:
        return self._standard

    def _open_port(self) -> None:
        """Settle what holds until the next power cycle: address, dialect and function codes."""
        model, behaviour, standard = self.MODEL, self.behaviour, self._speaks_standard()
        self._dialect = StandardDialect(behaviour) if standard else WideDialect(behaviour)
        self._registers = {
            address: register
            for address, register in self.parameters.registers.items()
            if address <= _STANDARD_MAP_END or not standard or behaviour.standard_full_map
        }
        self._busy_ns = 0
        self._ports: dict[int, Callable[[bytes], None]] = {
            model.command_address[behaviour.command_address]: self._command
        }
        """Write-only registers that are not parameters."""

        readings = self._readings()
        self._readers: dict[int, Callable[[], bytes]] = {
            address: partial(self._encode, address, readings.get(register.name))
            for address, register in self._registers.items()
        }
        halves = {"inputs_first": (0, 2), "outputs_first": (2, 0), "outputs_only": (2,)}
        status = model.status_address[behaviour.status_address]
        for number, start in enumerate(halves[behaviour.standard_status] if standard else (0,)):
            self._readers[status + number] = partial(self._status_bytes, start)

        handlers: dict[int, Handler] = {_READ_COILS: _no_coils, _READ: self._read, _WRITE: self._write}
        if not standard or behaviour.standard_write_multiple:
            handlers[_WRITE_MULTIPLE] = self._write_multiple
        if not standard or behaviour.standard_special_codes:
            handlers |= {function: partial(self._special, function) for function, _ in model.keys}
        broadcast = (_WRITE, _WRITE_MULTIPLE) if behaviour.broadcast else ()
        self._rtu = RtuSlave(int(self.parameters["address"]), handlers, broadcast)

    def _encode(self, address: int, reading: Callable[[], float] | None) -> bytes:
        register = self._registers[address]
        if register.masked:
            return b"\xff" * self._dialect.width
        return self._dialect.encode(register, reading() if reading else self.parameters.held[register.name])

    def _status_bytes(self, start: int) -> bytes:
        word = self._status_word()
        if self.behaviour.outputs_rotated:  # as the tables print them: the last output in bit 0
            word = word & ~0xFFFF | (word & 0xFF) << 1 | word >> OUTPUT_COUNT - 1 & 1
        return word.to_bytes(4)[start : start + self._dialect.width]

    def _read(self, data: bytes) -> bytes:
        first, count = unpack(">HH", data)
        readers, width = self._readers, self._dialect.width
        if not 0 < count * width <= _MOST_BYTES:
            raise Refusal(ILLEGAL_VALUE)
        if first not in readers:
            raise Refusal(ILLEGAL_ADDRESS)
        self._require_idle()
        values = [readers[at]() if at in readers else b"\xff" * width for at in range(first, first + count)]
        return bytes([count * width]) + b"".join(values)

    def _write(self, data: bytes) -> bytes:
        address, value = unpack(f">H{self._dialect.width}s", data)
        self._store(address, [value])
        return data

    def _write_multiple(self, data: bytes) -> bytes:
        first, count, size = unpack(">HHB", data[:5])
        width = self._dialect.width
        if not 0 < size == count * width == len(data) - 5:
            raise Refusal(ILLEGAL_VALUE)
        self._store(first, [data[at : at + width] for at in range(5, len(data), width)])
        return data[:4]

    def _store(self, first: int, values: list[bytes]) -> None:
        self._require_idle()
        pairs = list(enumerate(values, first))
        if all(address in self._ports for address, _ in pairs):
            for address, value in pairs:
                self._ports[address](value)
            return
        writes = []
        for address, value in pairs:
            register = self._registers.get(address)
            if register is None or not register.writable:
                raise Refusal(ILLEGAL_ADDRESS)
            writes.append((register, self._dialect.decode(register, value)))
        if self._dialect.width == 2 and any(
            r.name == "P4-02" and value < 1 and value != single(r.default) for r, value in writes
        ):
            raise Refusal(ILLEGAL_VALUE)  # the 16-bit manual gives In Position a floor of its own
        self.parameters.write(self.motor.time_ns, writes, servo_on=self._live)
        self._busy_ns = self.motor.time_ns + ns(self.behaviour.write_busy_ms)
        self._settle()

    def _require_idle(self) -> None:
        if self.motor.time_ns < self._busy_ns:
            raise Refusal(BUSY)

    def _command(self, value: bytes) -> None:
        self._after(self.behaviour.input_delay_ms, partial(self._take_command, int.from_bytes(value[-2:])))

    def _special(self, function: int, data: bytes) -> bytes:
        width = self._dialect.width
        address, value = unpack(f">H{width}s", data)
        if (function, address) not in self.MODEL.keys:
            raise Refusal(ILLEGAL_ADDRESS)
        expected, key = self.MODEL.keys[function, address]
        if int.from_bytes(value[-2:]) != expected:
            raise Refusal(ILLEGAL_VALUE)
        self._require_idle()
        if key == "read alarm":
            codes = [self._alarm or 0]
        elif key == "read history":
            codes = [*self.history] + [0] * (HISTORY_LENGTH - len(self.history))
        else:
            self._press(key)
            self._settle()
            return data
        return bytes([len(codes) * width]) + b"".join(code.to_bytes(width) for code in codes)

    def _press(self, key: str) -> None:
        match key.split():
            case ["reset", "alarm"]:
                self._reset_alarm()
            case ["clear", "history"]:
                self.history.clear()
            case ["simulation", state]:
                self._simulate(state == "on")
            case ["jog", "off"]:
                self._set_jogging(False)
            case [*auto, "jog", "on"]:
                self._require_jog_allowed()
                self._set_jogging(True)
                if auto:
                    self._auto_jog(0)
            case _ if not self._jogging:
                raise Refusal(DEVICE_FAILURE)
            case [kind, way]:
                direction = {"cw": -1, "stop": 0, "ccw": 1}[way] * (-1) ** self.behaviour.jog_keys_swapped
                if kind == "step":
                    self._jog_step(direction)
                else:
                    self._jog(direction * self.parameters["jog_speed"])

    def _require_jog_allowed(self) -> None:
        needs = self.behaviour.jog_needs
        if needs == "servo_off" and self._live and not self._jogging:
            raise Refusal(self.MODEL.servo_on_refusal)
        if self._alarm is not None or (needs == "servo_on" and not self._live):
            raise Refusal(DEVICE_FAILURE)


def _no_coils(data: bytes) -> bytes:
    """The manuals' example (7.3) answers function 01 with exception 02, not 01."""
    raise Refusal(ILLEGAL_ADDRESS)
