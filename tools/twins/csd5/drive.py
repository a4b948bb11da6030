"""The CSD5 as its serial line and its connector see it."""

import struct
from collections.abc import Callable, Sequence
from functools import partial

from axisloop.tools.twins.csd5 import codes, monitors, wiring
from axisloop.tools.twins.csd5.behaviour import MS, Behaviour
from axisloop.tools.twins.csd5.codes import Refused
from axisloop.tools.twins.csd5.commands import Commands
from axisloop.tools.twins.csd5.firmware import Firmware
from axisloop.tools.twins.csd5.memory import Memory, Write
from axisloop.tools.twins.csd5.parameters import DEFAULTS, INDEXING, PRESET_VELOCITY, REGISTERS, digit
from axisloop.tools.twins.device import Installation
from axisloop.tools.twins.motor import Motor
from axisloop.tools.twins.rtu_slave import Refusal, RtuSlave, intact, seal, unpack

BAUDS = (9600, 14400, 19200, 38400, 56000, 57600)
PARITIES = ("none", "even", "odd")
PORT_CHANGE_NS = 50 * MS
LONGEST_FRAME = 256

INPUTS, SPECIAL = range(3000, 3004), 3003


class Csd5:
    def __init__(self, installation: Installation, motor: Motor) -> None:
        self.motor = motor
        self.behaviour = behaviour = Behaviour.chosen(installation.behaviour)
        self.turnaround_ns = behaviour.turnaround_ns
        self.busy_answers = behaviour.busy_answers
        """So many more requests will get exception 06."""

        baud, parity = installation.bus.get("baud", BAUDS[-1]), installation.bus.get("parity", "none")
        self._line = (baud, parity)
        bits = 9 + (parity != "none") + (2 if installation.bus.get("stop_bits") == 2 else 1)
        self._character_ns = bits * 10**9 // int(str(baud))
        port = BAUDS.index(baud) if baud in BAUDS else DEFAULTS["Ft-0.09"]
        installed = {
            "Ft-0.00": PRESET_VELOCITY if installation.axis.get("mode") == "velocity" else INDEXING,
            "Ft-0.07": installation.address,
            "Ft-0.09": 0x1100 | PARITIES.index(str(parity)) << 4 | port,
            "Ft-0.32": 0x11,
        }
        self._memory = Memory(
            {**installed, **wiring.switch_allocation(motor.mechanics), **installation.parameters}, behaviour
        )
        counts_per_rev = installation.counts_per_rev or 131072
        self._firmware = Firmware(motor, counts_per_rev, behaviour, self._memory.in_force)
        self._monitors = monitors.Monitors(self._firmware)
        self._commands = Commands(self._firmware, self._memory, self._restart)
        handlers = {3: self._read_holding, 4: self._read_monitors, 6: self._write_one, 16: self._write_many}
        self._rtu = RtuSlave(installation.address, dict.fromkeys(range(128), self._unknown) | handlers)
        self._inputs = 0
        self._listening = self._changed = False
        self._line_free_ns = -behaviour.frame_gap_ns - 10**9
        self._power_up(behaviour.start_counts)

    @property
    def parameters(self) -> dict[str, int]:
        """A copy of what RAM holds, by name."""
        return dict(self._memory.ram)

    @property
    def writes(self) -> list[Write]:
        """Each parameter write that was taken, whether or not it changed the value."""
        return self._memory.writes

    @property
    def flash_writes(self) -> int:
        return self._memory.flash_writes

    def advance(self, now_ns: int) -> None:
        firmware, motor = self._firmware, self.motor
        if not motor.at_rest or (firmware.timers and firmware.timers[0][0] <= now_ns):
            self._changed = True
        if not self._changed:
            motor.step(now_ns)
            return
        sample_ns = now_ns - now_ns % (self.behaviour.status_period_ns or 1)
        if sample_ns > motor.time_ns:
            firmware.run(sample_ns)
            self._monitors.sample()
            due = firmware.timers and firmware.timers[0][0] <= now_ns
            self._changed = bool(due) or not motor.at_rest
        firmware.run(now_ns)

    def answer(self, now_ns: int, frame: bytes) -> bytes | None:
        gap_ns = now_ns - len(frame) * self._character_ns - self._line_free_ns
        self._line_free_ns = now_ns
        if not self._listening:
            self.advance(now_ns)  # it may have booted by now, and with another address
        if len(frame) < 4 or frame[0] not in (0, self._rtu.address):
            return None
        self.advance(now_ns)
        if not self._listening or (self.behaviour.frame_gap_ns and gap_ns < self.behaviour.frame_gap_ns):
            return None
        if refused := self._objection(frame):
            reply = seal(bytes([frame[0], frame[1] | 0x80, refused])) if frame[0] else None
        else:
            reply = self._rtu.answer(frame)
        if reply:
            self._line_free_ns += self.turnaround_ns + len(reply) * self._character_ns
        return reply

    def alarm(self, now_ns: int, active: bool, code: int | None = None) -> None:
        """`code` is one of appendix C's internal codes."""
        if code is not None and code not in codes.FAULTS:
            known = ", ".join(f"{fault:#04x}" for fault in codes.FAULTS)
            raise ValueError(f"a CSD5 has no fault with the internal code {code:#04x}. It has: {known}")
        self._touch(now_ns)
        self._firmware.cause = (code or codes.DRIVE_TOO_HOT) if active else 0
        self._firmware.obey()

    def warn(self, now_ns: int, warnings: int) -> None:
        """Bring about these warnings, as the bits of register 101, and take the others away."""
        self._touch(now_ns)
        self._monitors.raised_warnings = warnings & codes.ALL_WARNINGS

    def reboot(self, now_ns: int) -> None:
        self._touch(now_ns)
        self._restart()

    def set_input(self, now_ns: int, number: int, value: float) -> None:
        if not 1 <= number <= wiring.EMERGENCY_INPUT:
            raise ValueError(f"a CSD5 has inputs 1 to 10, and 11 for the emergency stop, but no {number}")
        self._touch(now_ns)
        self._firmware.levels[number] = bool(value)
        self._soon(self._firmware.read_wires)

    def output(self, number: int) -> float:
        if not 1 <= number <= 6:
            raise ValueError(f"a CSD5 has outputs 1 to 6, but no {number}")
        return float(self._monitors.pin(number))

    def _touch(self, now_ns: int) -> None:
        self.advance(now_ns)
        self._changed = True

    def _soon(self, action: Callable[[], object]) -> None:
        self._firmware.after(self.behaviour.input_delay_ns, action)

    def _restart(self) -> None:
        self._listening = False
        self._commands.power_down()
        self._firmware.power_down()
        counts = None if self.behaviour.absolute_encoder else 0
        self._firmware.after(self.behaviour.boot_ns, partial(self._power_up, counts))

    def _power_up(self, counts: int | None) -> None:
        firmware = self._firmware
        self._memory.load()
        self._inputs, self._rtu.address = firmware.commanded, firmware.settings["Ft-0.07"]
        self._open_port()
        firmware.powered = True
        firmware.configure()
        if counts is not None:
            firmware.set_counter(firmware.position, counts)
        self._monitors.sample()
        self._changed = True

    def _open_port(self) -> None:
        port = self._memory.in_force["Ft-0.09"]
        rtu_on_rs485 = port >> 8 == 0x11
        self._listening = rtu_on_rs485 and (BAUDS[digit(port, 0)], PARITIES[digit(port, 1) % 3]) == self._line

    def _objection(self, frame: bytes) -> Refused | None:
        """What is wrong before the request itself is looked at."""
        if not intact(frame):
            return Refused.CRC if self.behaviour.answers_bad_crc else None
        if len(frame) > LONGEST_FRAME:
            return Refused.FRAME
        if self.busy_answers or self.motor.time_ns < self._commands.tuning_until_ns:
            self.busy_answers = max(self.busy_answers - 1, 0)
            return Refused.BUSY
        return None

    def _unknown(self, data: bytes) -> bytes:
        """The manual's example answers function 01 at an undefined address with exception 02."""
        undefined = len(data) >= 4 and int.from_bytes(data[:2]) not in REGISTERS
        raise Refusal(Refused.ADDRESS if undefined else Refused.FUNCTION)

    def _read_monitors(self, data: bytes) -> bytes:
        first, count = _span(data)
        for block in (monitors.DISPLAY, monitors.OUTPUTS, monitors.ALARMS):
            if first in block and (first + count <= block.stop or self.behaviour.reserved_reads_zero):
                if not self.behaviour.half_reads and {first - 1, first + count - 1} & monitors.LOW_WORDS:
                    raise Refusal(Refused.SEQUENCE)
                words = self._monitors.block(block)[2 * (first - block.start) :][: 2 * count]
                return bytes([2 * count]) + words.ljust(2 * count, b"\0")
        raise Refusal(Refused.ADDRESS)

    def _read_holding(self, data: bytes) -> bytes:
        first, count = _span(data)
        if first in INPUTS and first + count <= INPUTS.stop:
            words = [self._inputs >> 16 * (first - INPUTS.start + n) & 0xFFFF for n in range(count)]
        else:
            words = self._memory.read(first, count)
        return struct.pack(f">B{count}H", 2 * count, *words)

    def _write_one(self, data: bytes) -> bytes:
        address, word = unpack(">HH", data)
        self._write(address, [word])
        return data

    def _write_many(self, data: bytes) -> bytes:
        first, count, size = unpack(">HHB", data[:5])
        if not count or size != 2 * count:
            raise Refusal(Refused.LENGTH)
        self._write(first, unpack(f">{count}H", data[5:]))
        return data[:4]

    def _write(self, first: int, words: Sequence[int]) -> None:
        self._changed = True
        if first in INPUTS and first + len(words) <= INPUTS.stop:
            self._write_inputs(first, words)
        elif first in self._commands.handlers:
            self._commands.write(first, words)
        else:
            settings = self._memory.in_force
            port = settings["Ft-0.09"]
            self._memory.write(first, words, self._firmware.enabled)
            if settings["Ft-0.09"] != port:
                self._firmware.after(PORT_CHANGE_NS, self._open_port)
            self._rtu.address = settings["Ft-0.07"]
            if first < 4000:  # the indexing parameters are looked up when they are needed
                self._firmware.configure()

    def _write_inputs(self, first: int, words: Sequence[int]) -> None:
        firmware, behaviour = self._firmware, self.behaviour
        authority = digit(firmware.settings["Ft-0.32"], 0)
        if not authority:
            raise Refusal(Refused.CONTROL)
        if first + len(words) > SPECIAL if authority == 1 else first < SPECIAL:
            raise Refusal(Refused.COMMAND if behaviour.wrong_authority_is_0f else Refused.CONTROL)
        if first == SPECIAL:
            self._special(words[0])
            return
        inputs = self._inputs
        for place, word in enumerate(words, first - INPUTS.start):
            inputs = inputs & ~(0xFFFF << 16 * place) | word << 16 * place
        turns_on = behaviour.held_servo_on_refused or not self._inputs & codes.SV_ON
        if firmware.fault and first == INPUTS.start and inputs & codes.SV_ON and turns_on:
            raise Refusal(Refused.SERVO_ERROR)
        self._inputs = inputs
        self._soon(partial(firmware.command, inputs))

    def _special(self, word: int) -> None:
        firmware = self._firmware
        if word > 0xF:
            raise Refusal(Refused.RANGE)
        forbidden = {"index": 0b1100, "home": 0b0011}.get(firmware.activity, 0) if firmware.enabled else 0xF
        if word & forbidden:
            raise Refusal(Refused.COMMAND)
        functions = sum(function for bit, function in enumerate(codes.SPECIAL_FUNCTIONS) if word >> bit & 1)
        self._soon(partial(firmware.trigger, functions))


def _span(data: bytes) -> tuple[int, int]:
    first, count = unpack(">HH", data)
    if not 1 <= count <= 125:
        raise Refusal(Refused.LENGTH)
    return first, count
